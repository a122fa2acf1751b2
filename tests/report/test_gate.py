"""A reader of the page, its plots and the workbook tries to recover what was planted."""

import ast
import gc
import html
import re
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_gcost as bg
from bayes_gcost.analysis.contents import contents
from bayes_gcost.effect import result_of
from bayes_gcost.fit import analysis_of
from bayes_gcost.model import system_of
from bayes_gcost.panels.panel import Panel
from bayes_gcost.report import page, pictures
from bayes_gcost.report.gate import curves, patients, submodels
from bayes_gcost.report.gate.counts import Privacy
from bayes_gcost.report.tables import sections
from bayes_gcost.report.workbook import write_workbook

SIZE, OLDEST, DEAREST = 200, 4321.0, 98_765.0
PLACE = np.arange(SIZE)
FORMATTING = r"files\.safe_text|errors|checks\.finding"  # of text and numbers, with no data
FOLDER = Path(page.__file__).parent
RENDERERS = [FOLDER / f"{name}.py" for name in ("page", "word", "pictures", "tables", "workbook")]
RENDERERS += sorted(FOLDER.glob("document/*.py"))


def cohort(few):
    """``few`` die at once, and as many have a flag, a second code, or a rare home.
    One patient has an absurd age, and one a vast cost in the last interval."""
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"id": PLACE, "A": PLACE % 2, "age": rng.normal(60, 10, SIZE)})
    treated = np.where(PLACE % 2, PLACE // 2, -1)
    people["flag"] = 1 * np.isin(treated, 10 + np.arange(few))
    people["code"] = np.where(np.isin(treated, 20 + np.arange(few)), 5.0, 2.0)
    homes = np.where(PLACE % 3, "town", "farm")
    people["home"] = np.where(np.isin(treated, 31 + 3 * np.arange(few)), "Atlantis", homes)
    people["x"] = rng.normal(size=SIZE)
    people.loc[150, "age"] = OLDEST
    data = people.merge(pd.DataFrame({"time": [1, 2]}), how="cross")
    data["care"] = rng.normal(1000 + 200 * data["A"] + 50 * data["x"], 100)
    data["drugs"], data["visits"] = rng.normal(300, 30, (2, len(data)))
    data.loc[len(data) - 1, "visits"] = DEAREST
    data["death"] = 1 * np.isin(treated[data["id"]], np.arange(few))
    return data[(data["time"] == 1) | (data["death"] == 0)]


@cache
def released(few):
    with warnings.catch_warnings(action="ignore"):
        model = bg.CostModel(
            cohort(few),
            baseline=["age", "flag", "code", "home", "x"],
            treatment="A",
            cost=["care", "drugs", "visits"],
            death=bg.Submodel("death", first="A", formula="1"),
            terms="markov",
            subgroups={"flagged": "flag == 1", "unflagged": "flag == 0", "high": "x > 0"},
        )
        fit = model.fit("laplace", draws=100, seed=1, jobs=1, progress=False)
        return contents(analysis_of(fit), result_of(fit.effect(paths=16)))


def tables(few):
    found = [table for section in sections(released(few)).values() for table in section]
    return {table.name: [list(map(str, row)) for row in table.rows] for table in found}


def numbers_in(text):
    return [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?", text)]


@pytest.mark.slow
def test_cohorts_that_differ_in_a_small_count_have_the_same_counts_and_the_same_model():
    three, seven = tables(3), tables(7)
    for name in ("Flow", "Baseline"):
        assert three[name] == seven[name]
    # The last column is the median of a fitted chance, which moves a little with every patient.
    assert [row[:-1] for row in three["Followers"]] == [row[:-1] for row in seven["Followers"]]
    assert released(3).model == released(7).model
    assert released(3).disclosure == released(7).disclosure
    assert [row[:2] for row in three["Parameters"]] == [row[:2] for row in seven["Parameters"]]


def test_no_estimate_or_parameter_of_the_few_is_shown():
    found = tables(3)
    assert {row[1] for row in found["Parameters"] if "care" in row[0]} >= {"A", "x", "sigma"}
    for submodel, term, *_ in found["Parameters"]:
        assert not re.search("flag|code|home|age|Intercept", term), submodel
        assert not submodel.startswith(("death (first", "visits (later"))
    assert "Health" not in found and not any("risk" in row[0] for row in found["All estimates"])
    assert {row[0] for row in found["Subgroups"]} == {"high"}
    assert {row[0] for row in found["Categories"]} == {"care"}
    assert "risk of death" in released(3).disclosure[0] and "dominated" in released(3).disclosure[1]


def test_no_planted_value_is_on_the_page_or_in_a_plot_of_the_data(monkeypatch):
    drawn = {}

    def measure(figure):
        lines = [line.get_ydata() for ax in figure.axes for line in ax.lines]
        drawn[tuple(ax.get_title() for ax in figure.axes)] = np.concatenate([[], *lines])
        plt.close(figure)
        return b""

    monkeypatch.setattr(pictures, "as_png", measure)
    text = html.unescape(
        re.sub(r"<style.*</style>|<[^>]+>", " ", page.render(replace(released(3))), flags=re.S)
    )
    assert "Atlantis" not in text and not re.search(r"normal\(-?\d", text)
    assert not any(abs(x / DEAREST - 1) < 0.02 or x == OLDEST for x in numbers_in(text))
    ages = next(row for row in tables(3)["Baseline"] if row[0].startswith("age"))
    assert ages[1] == "hidden" and numbers_in(ages[2]) == pytest.approx([60, 10], abs=3)
    (course,) = (points for titles, points in drawn.items() if "Cost" in titles)
    assert not any("Survival" in titles for titles in drawn)
    assert course.max() < 1000 + 200 + 600 + DEAREST / SIZE / 2


def test_the_workbook_holds_no_digit_that_it_does_not_show(tmp_path):
    write_workbook(released(3), tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    cells = [x for sheet in book for row in sheet for x in row if isinstance(x.value, int | float)]
    assert len(cells) > 100
    for cell in cells:
        decimals = cell.number_format.partition(".")[2].count("0")
        decimals += 2 if cell.number_format.endswith("%") else 0
        assert cell.value == round(cell.value, decimals)


def test_text_that_is_too_long_for_a_cell_is_cut_with_a_mark(tmp_path):
    write_workbook(replace(released(3), answer="😀" * 20_000), tmp_path / "tables.xlsx")
    text = openpyxl.load_workbook(tmp_path / "tables.xlsx")["Summary"]["B3"].value
    assert text.endswith("😀...") and len(text.encode("utf-16-le")) // 2 <= 32_767


def test_what_is_released_does_not_reach_the_panel():
    seen, waiting = set(), [released(3)]
    while waiting:
        each = waiting.pop()
        assert not isinstance(each, Panel)
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen.add(id(each))
            waiting += gc.get_referents(each)


@pytest.mark.parametrize("renderer", RENDERERS, ids=lambda path: path.stem)
def test_a_renderer_imports_nothing_from_before_the_gate(renderer):
    tree = ast.parse(renderer.read_text())
    modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    for module in (name for name in modules if name.startswith("bayes_gcost")):
        assert re.match(rf"bayes_gcost\.(report(?!\.contents|\.gate)|{FORMATTING})", module)


def system_with(columns, **keys):
    data = pd.DataFrame({"id": PLACE, "time": 1, "A": PLACE % 2} | columns)
    if "cost" not in data:
        data["cost"] = np.random.default_rng(1).normal(1000, 100, SIZE)
    return system_of(bg.CostModel(data, treatment="A", cost="cost", **keys))


def test_a_few_on_a_third_treatment_do_not_follow_from_the_sizes_of_the_arms():
    def sizes(few):
        system = system_with({"A": np.where(np.isin(PLACE, 2 * np.arange(few)), 2, PLACE % 2)})
        return patients.baseline(system, patients.privacy_of(system))[0].rows[0]

    assert sizes(3) == sizes(7) and sum(cell.value for cell in sizes(3)[1:3]) == SIZE


def test_a_logistic_coefficient_does_not_give_the_few_deaths_in_a_common_group():
    sick = PLACE % 4 < 2
    death = 1 * np.where(sick, PLACE < 100, PLACE < 8)
    keys = {"baseline": ["sick"], "death": bg.Submodel("death", first="sick")}
    system = system_with({"sick": 1 * sick, "death": death}, **keys)
    shown = submodels.shown_parameters(system, Privacy(11), set())
    assert shown["cost_first"].all() and not shown["death_first"].any()


def test_a_bend_that_was_chosen_from_the_data_does_not_show_their_extremes():
    rng = np.random.default_rng(1)
    x = np.append(rng.uniform(20, 80, SIZE - 2), [11.0, 97.0])
    system = system_with({"x": x, "cost": rng.normal((x - 50) ** 2, 20)}, baseline=["x"])
    terms = dict(submodels.terms_with_values(system, Privacy(11)))
    assert 97 in numbers_in(" ".join(terms))
    assert not {11, 97} & set(numbers_in(" ".join(terms.values())))


def test_the_plot_of_costs_ends_before_the_dearest_and_the_cheapest_few():
    system = system_with({"cost": 100.0 + PLACE})
    assert curves.cost_range(system, Privacy(11)) == (110, 289)


def test_no_two_points_of_survival_differ_by_a_few_deaths_nor_the_last_from_the_flow():
    deaths = [20, 3, 15, 14, 2]
    when = np.repeat([1, 2, 3, 4, 5, 6], [*deaths, SIZE - sum(deaths)])
    data = pd.DataFrame({"id": PLACE}).merge(pd.DataFrame({"time": range(1, 6)}), how="cross")
    data["death"] = 1 * (data["time"] == when[data["id"]])
    data["cost"] = np.random.default_rng(1).normal(1000, 100, len(data))
    data = data[data["time"] <= when[data["id"]]].assign(A=lambda d: 1 * (d["id"] > SIZE - 6))
    model = bg.CostModel(data, treatment="A", cost="cost", death="death", terms="markov")
    alive = 1 - np.cumsum(deaths) / SIZE
    index = pd.MultiIndex.from_product(
        [["survival"], ["everyone"], range(1, 6)], names=["quantity", "group", "interval"]
    )
    table = pd.DataFrame({"simulated": alive, "observed": alive, "noise": 0.01}, index)
    points = curves.course(table, system_of(model), Privacy(11), set(), horizon=5)
    assert list(points.dropna()["interval"]) == [1, 3, 5]
    assert points["simulated"].isna().equals(points["observed"].isna())
