"""The keys evppi and budget_impact, from the model file to the command, the report and the gate."""

import json

import numpy as np
import openpyxl
import pytest

import bayes_gcost as bg
from bayes_gcost.analysis.contents import contents
from bayes_gcost.effect import result_of
from bayes_gcost.fit import analysis_of
from bayes_gcost.report.tables import sections
from tests.economics.worlds import cohort, fit, model, same

BUDGET = {"regime": "always", "people": [1000, 3000], "uptake": [0.1, 0.5]}
MODEL_FILE = """
baseline = ["x"]
treatment = "A"
cost = { column = "cost", first = "A", formula = "A" } # x confounds it, so the correction leads
utility = { column = "utility", first = "A", formula = "A" }
intervals_per_year = 1
estimand = { willingness_to_pay = 1100, learners = "glm" }
subgroups = { high = "x > 0" }
evppi = { gain = "beta_utility_later[A]" }
budget_impact = { regime = "always", people = [1000, 3000], uptake = [0.1, 0.5] }
"""


def released(fitted, effect=None):
    found = contents(analysis_of(fitted), result_of(effect or fitted.effect()))
    return found, {table.name: table for table in sections(found)["results"]}


@pytest.mark.slow
def test_the_command_and_its_files_show_what_python_gives(run, tmp_path):
    cohort(intervals=2).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.toml").write_text(MODEL_FILE)
    command = ["fit", tmp_path / "data.csv", "--model", tmp_path / "model.toml", "--seed", 1]
    command += ["--method", "laplace", "--draws", 300, "--jobs", 1]
    status, printed, _ = run(*command, "--out", tmp_path)
    assert status == 0
    for text in (printed, (tmp_path / "report.html").read_text()):
        assert "What further research could be worth" in text and "of the correction" in text
        assert "in place of “never” (doubly robust answer)" in text and "not discounted" in text

    found = json.loads(run(*command, "--json")[1])
    assert "budget_impact" not in found["subgroups"]["high"]
    effect = bg.load(tmp_path / "fit.nc").effect()
    for part, own in ((found, effect), (found["doubly_robust"], effect.doubly_robust())):
        table = own.budget_impact(**BUDGET)
        assert part["budget_impact"]["years"][1] == pytest.approx({"year": 2, **table.loc[2]})
        value = own.cost_effectiveness().evppi(parameters="beta_utility_later[A]")
        assert part["evppi"]["rows"]["gain"]["evppi"] == pytest.approx(value)
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    estimate, lower, upper = table.loc[2]
    second_digit_of_sd = 1 - int(np.log10((upper - lower) / 4))
    assert book["Budget impact"]["D4"].value == round(estimate, second_digit_of_sd)
    assert book["Value of research"].max_row > 6


def test_the_keys_are_checked_before_sampling():
    for keys, cure in [
        ({"evppi": True, "estimand": {}}, "Add willingness_to_pay"),
        ({"evppi": True, "utility": None}, "a utility or a death column"),
        ({"evppi": ["cost"]}, "Give true, or a table"),
        ({"evppi": {"mine": ["utilty"]}}, "Did you mean 'utility'"),
        ({"evppi": {"cost": ["utility"]}}, "another name"),
        ({"budget_impact": BUDGET, "horizon": 3}, "the horizon ends after 1.5"),
        ({"budget_impact": {"regime": "always", "people": [1]}}, r"uptake = \[0.1"),
    ]:
        with pytest.raises(bg.InputError, match=cure):
            model(**keys)


@pytest.mark.slow
def test_an_effect_that_the_budget_does_not_suit_keeps_its_report():
    fitted = fit(model(confounders=[], evppi=True, budget_impact=BUDGET), draws=200)
    found, tables = released(fitted, fitted.effect(horizon=2))
    assert "Value of research" in tables and "Budget impact" not in tables
    assert any("The budget impact is left out" in each for each in found.concerns)


@pytest.mark.parametrize("small_cells", [11, 0])
def test_the_gate_leaves_out_a_year_and_a_submodel_that_stand_for_a_few(small_cells):
    data = cohort().query("time <= 2 or id < 8")
    data = data.assign(rare=1 * np.isin(data.index, [80, 85, 88, 93]))  # two in each interval
    keys = {"evppi": True, "budget_impact": BUDGET, "report": {"small_cells": small_cells}}
    found, tables = released(fit(model(data, confounders=[same("rare", "1")], **keys), draws=200))
    hidden = small_cells > 0
    assert ("Budget impact" not in tables) == hidden
    assert ("rare" not in [row[0] for row in tables["Value of research"].rows]) == hidden
    assert ("the value of research, the budget impact" in " ".join(found.disclosure)) == hidden
