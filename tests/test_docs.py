"""The code in the README, the docs and the notebooks runs, and the docs are complete."""

import inspect
import re
import shlex

import nbformat
import pytest

import bayes_gcost as bg
from bayes_gcost import limits
from bayes_gcost.spec.estimand import Estimand
from bayes_gcost.spec.model import ModelSpec
from bayes_gcost.spec.reading import Reading
from bayes_gcost.thresholds.table import TABLE
from tests import thresholds_page, validation
from tests.cohorts import ROOT
from tests.notebooks import NOTEBOOKS, execute

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\S*)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"^```(python|sh|toml|csv)", re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


def outline(text):
    """Without its figures, whose last digits depend on the machine, and without its layout."""
    return re.sub(r"\s+", " ", re.sub(r"\d[\d,.]*\d|\d", "0", text)).strip()


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if CODE.search(p.read_text())], ids=name_of)
def test_the_code_of_a_page_runs_from_top_to_bottom(page, run, capsys, tmp_path, monkeypatch):
    """A block with a file name is saved under it. Of shell lines, ours are run. What the tutorial
    shows as output must have been printed by the last block that ran."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models").symlink_to(ROOT / "models")
    names, printed = {}, ""
    for language, name, code in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(code)
        elif language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                if line.startswith("bayes-gcost") and "--scheduler" not in line:
                    status, out, error = run(*shlex.split(line, comments=True)[1:])
                    assert status == 0, error
                    printed = out + error
        elif language == "text" and page.stem == "tutorial":
            shown = [line for line in code.splitlines() if line != "..."]
            assert [line for line in shown if outline(line) not in outline(printed)] == []
        else:
            assert language not in ("toml", "csv"), "a file needs a name, for a later block to use"


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_its_pictures(path):
    outputs = [output for cell in execute(path).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_outputs_and_without_local_paths(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert not re.search(r"site-packages|ipykernel_\d|bayes_gcost/\w+\.py", path.read_text())


def test_the_links_of_the_readme_lead_somewhere():
    """`make docs` checks those of the manual."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)", PAGES[0].read_text()):
        assert (ROOT / target).exists(), target
        headings = re.findall(r"^#+ (.*)", (ROOT / target).read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w-]", "", x.lower().replace(" ", "-")) for x in headings]


def test_the_api_reference_has_every_public_name_and_each_has_a_docstring():
    text = (DOCS / "reference" / "api.md").read_text()
    assert [name for name in bg.__all__ if f"bayes_gcost.{name}" not in text] == []
    classes = [bg.CostModel, bg.Fit, bg.Effect, bg.CostEffectiveness, bg.Comparison, bg.Intervals]
    members = {
        f"{each.__name__}.{name}": member
        for each in classes
        for name, member in vars(each).items()
        if name[0] != "_"
    }
    members |= {name: getattr(bg.datasets, name) for name in bg.datasets.__all__}
    assert [name for name, member in members.items() if not inspect.getdoc(member)] == []


def test_the_page_on_warnings_quotes_words_that_the_program_says():
    source = " ".join(path.read_text() for path in (ROOT / "bayes_gcost").rglob("*.py"))
    source = re.sub(r"[\"']\s*\n\s*f?[\"']", "", source)  # a string that runs over several lines
    cells = re.findall(r"^\| ([^|]*) \|", (DOCS / "warnings.md").read_text(), re.M)
    quoted = re.findall(r'"([^"]+)"', " ".join(cells))
    assert len(quoted) > 20 and [words for words in quoted if words not in source] == []


def test_the_docs_have_every_key_and_every_limit():
    text = (DOCS / "reference" / "model-file.md").read_text()
    keys = [
        key for each in (ModelSpec, bg.Submodel, Estimand, Reading) for key in each.model_fields
    ]
    assert [key for key in keys if not re.search(rf"`\[*{key}\]*`", text)] == []
    text = (DOCS / "reference" / "data-files.md").read_text()
    stated = [each for each in vars(limits).values() if isinstance(each, limits.Limit)]
    assert [each.what for each in stated if f"| {each.what} | {each.most:,} |" not in text] == []


def test_the_validation_page_is_what_the_stored_results_give():
    assert (DOCS / "method" / "validation.md").read_text() == validation.page()


def test_the_thresholds_page_is_what_the_table_gives():
    """`python -m tests.thresholds_page` renews it."""
    assert thresholds_page.PATH.read_text(encoding="utf-8") == thresholds_page.page()


def test_each_rule_shows_its_threshold():
    assert [each.rule for each in TABLE if each.rule.format(each.value) == each.rule] == []
