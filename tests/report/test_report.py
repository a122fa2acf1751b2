import base64
import io
import os
import re
import shutil
import subprocess
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.image
import openpyxl
import pandas as pd
import pytest

import bayes_gcost as bg
from bayes_gcost.report.characters import printable
from bayes_gcost.report.charts import as_png, literal, new_chart
from tests.cohorts import MODELS, model_of

HOSTILE = "<script>document.title='hacked'</script>"
ODD = "=1+$a_{$\\$ \x00\x1b\x85\u202e\uffff[*?:/]\n"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    data = bg.datasets.paper_cohort(300, seed=1).rename(columns={"L": HOSTILE})
    data = data.assign(id=data["id"] + 987_650_000, age=data["id"] % 9 + data["time"]).drop(index=2)
    with pytest.warns(bg.BayesGcostWarning):
        model = model_of(
            data,
            confounders=[HOSTILE],
            baseline=["age"],
            gaps="censor",
            regimes={"$a_{$": 0, "_<i>": 1},
            report={"title": ODD, "currency": ODD, "labels": {"A": ODD * 9}},
        )
        fit = model.fit("bootstrap", replicates=30, seed=1)
        return model, fit, fit.report(tmp_path_factory.mktemp("report") / "report.html")


@pytest.mark.slow
def test_the_page_of_a_posterior_has_the_answer_first_and_every_part(nuts_fit, tmp_path):
    page = Page(nuts_fit.report(tmp_path / "report.html").read_text())
    parts = [
        "Give A, in every interval",
        str(nuts_fit.effect()).split(" This is")[0],
        "which is recommended",
        "None of the checks",
        "Flow of patients",
        "Standardised difference",
        "What it does",
        "Costs per person",
        "Tipping point",
        "checks passed",
        "nested g-formula of Spieker",
        "R hat",
        "Rank plots",
        "energy plot",
        "~ normal(",
        "seed 1",
        "pymc",
        "CHEERS 2022",
    ]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert len(page.sources) == 8
    for source in page.sources:
        picture = matplotlib.image.imread(
            io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))
        )
        assert picture[..., :3].std() > 0.03


@pytest.mark.slow
def test_the_page_of_one_chain_says_that_convergence_is_unknown(tmp_path):
    model = bg.CostModel.from_toml(MODELS / "paper_gamma.toml", bg.datasets.paper_cohort(300, 1))
    with pytest.warns(bg.TrustWarning, match="With one chain there is no R-hat"):
        fit = model.fit(chains=1, draws=200, seed=1)
    text = Page(fit.report(tmp_path / "report.html").read_text()).text
    assert "convergence is unknown" in text and "energy plot" in text and "Rank plots" not in text


def test_many_regimes_get_lines_of_their_own_and_a_legend_clear_of_the_plots(paper_fit):
    regimes = {f"above {x / 4}": f"L > {x / 4}" for x in range(9)}
    figure = paper_fit.effect(regimes, paths=8).plot()
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert len({(line.get_color(), line.get_linestyle()) for line in legend.get_lines()}) == 9
    assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)


def test_users_text_stays_text_and_no_id_appears(hostile):
    page = Page(hostile[2].read_text())
    assert not page.tags & {"script", "i", "link"}
    assert HOSTILE in page.text and "<11 subjects were censored" in page.text
    assert "Read this before" in page.text
    assert not re.search(r"987,?650", page.text)


def test_odd_characters_leave_the_page_and_the_workbook_whole(hostile, tmp_path):
    assert not re.search("[\x00\x1b\x85\u202e\uffff]", hostile[2].read_text())
    book = openpyxl.load_workbook(hostile[1].workbook(tmp_path / "tables.xlsx"))
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert book["Summary"]["A1"].value.startswith("=1+$a_{$")


@pytest.mark.parametrize("text", [ODD, "\ud83d", r"$\frac$", "_" * 5000])
def test_any_text_can_be_drawn_and_written(text):
    figure, (ax,) = new_chart(1, 1, 1, 1)
    ax.set_title(literal(text))
    with warnings.catch_warnings(action="ignore"):
        assert as_png(figure, dpi=20)
    ElementTree.fromstring(f"<cell>{printable(text)}</cell>".encode())


def test_half_a_surrogate_pair_in_a_level_or_a_regime_is_refused_by_name():
    data, half = bg.datasets.paper_cohort(60, seed=1), "a\ud800"
    home = pd.Series([half if number % 2 else "b" for number in data["id"]], dtype=object)
    for keys in ({"baseline": ["home"]}, {"regimes": {half: 1}}):
        with pytest.raises(bg.InputError, match=r"a\\ud800' is not valid Unicode"):
            model_of(data.assign(home=home), terms="markov", **keys)


def test_notebook_displays_escape_too(hostile):
    model, fit, _ = hostile
    for thing in (model, fit, fit.effect(), fit.check()):
        page = Page(thing._repr_html_())
        assert "table" in page.tags and not page.tags & {"script", "i"}


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_renders_the_page_and_runs_nothing(hostile, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run"
    flags += " disable-background-networking disable-component-update disable-sync"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    browser = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]

    def show(*arguments):
        command = [*browser, *arguments, hostile[2].as_uri()]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=120, check=True
        ).stdout

    assert "<title>=1+$a_{$" in show("--dump-dom")
    show(f"--screenshot={tmp_path / 'page.png'}", "--window-size=1100,3000")
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3]
    plot_blue = (abs(pixels - [0, 0x72 / 255, 0xB2 / 255]) < 0.03).all(axis=-1)
    assert plot_blue.sum() > 100
