"""The balance check, against a literal computation and against weights that are known to fail."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_gcost as bg
from bayes_gcost.analysis.contents import contents
from bayes_gcost.checks.balance import check_balance
from bayes_gcost.effect import result_of
from bayes_gcost.fit import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore")
STATIC = {"never": 0, "always": 1}


def cohort(size=600, intervals=2, product=0.0, seed=1):
    """Treatment and cost depend on x × L by ``product``. The sick drop out."""
    rng, rows = np.random.default_rng(seed), []
    people = pd.DataFrame({"id": range(size), "x": rng.normal(size=size)})
    people = people.assign(w=rng.uniform(0.5, 2, size), clinic=people["id"] % 40)
    for time in range(1, intervals + 1):
        x, L = people["x"], rng.normal(size=len(people))
        A = 1 * (rng.random(len(L)) < expit(0.5 * L + product * x * L))
        cost = rng.normal(900 + 50 * L + 80 * A + 200 * product * x * L, 50)
        rows.append(people.assign(time=time, L=L, A=A, cost=cost))
        people = people[rng.random(len(L)) > expit(L - 2.5)]
    return pd.concat(rows, ignore_index=True)


def fit_of(data, **keys):
    keys = {"baseline": ["x"], "confounders": ["L"], "treatment": "A", "cost": "cost"} | keys
    with warnings.catch_warnings(action="ignore"):
        model = bg.CostModel(data, terms="markov", **keys)
        return model.fit("laplace", draws=50, seed=1, jobs=1, progress=False)


@cache
def plain_fit():
    return fit_of(cohort())


def test_the_figures_are_those_of_a_literal_computation():
    data = cohort()
    effect = fit_of(data, weights="w", cluster="clinic").effect(STATIC, paths=16, learners="glm")
    weights = result_of(effect).bias.correction.weights[1]
    at = (data["time"] - 1, data["id"])
    data["U"], data["W"] = weights.at(0)[at] * data["w"], weights.final[at] * data["w"]
    data = data[data["U"] > 0]
    x, L = ((data[name] - data[name].mean()) / data[name].std() for name in ("x", "L"))
    features = {"L": data["L"], "x × L": x * L, "L is high": 1.0 * (L.quantile(0.9) <= L)}
    for name, values in features.items():
        before = after = squares = unrelated = 0
        by_clinic = np.zeros(40)
        for _, rows in data.assign(f=values).groupby("time"):
            U, W, f = rows["U"], rows["W"] * rows["U"].sum() / rows["W"].sum(), rows["f"]
            mean = np.average(f, weights=U)
            before += U.sum() * (np.average(f, weights=U * rows["A"]) - mean)
            after += U.sum() * (np.average(f, weights=W) - mean)
            squares += U @ (f - mean) ** 2
            unrelated += np.average((f - mean) ** 2, weights=U) * np.sum((W - U) ** 2)
            np.add.at(by_clinic, rows["clinic"], (W - U) * (f - mean))
        noise = np.sqrt(max(by_clinic @ by_clinic, unrelated))
        expected = np.array([before, after, noise]) / np.sqrt(squares * data["U"].sum())
        np.testing.assert_allclose(effect.balance().loc["always", "A", name], expected, atol=1e-5)


@pytest.mark.parametrize("plan", [1, "L > 0", "random(0.3)", "where(L > 0, 1, natural)"], ids=str)
@pytest.mark.slow
def test_right_weights_balance_and_usual_care_has_no_rows(plan):
    effect = plain_fit().effect({"usual": "natural", "other": plan}, paths=16, learners="glm")
    table = effect.balance()
    assert list(table.index.unique("regime")) == ["other"]
    assert (table["after"].abs() < 4 * table["noise"]).all()
    left = table.loc["other", "(dropout)", "last L"]
    assert left["before"] < 0 and abs(left["after"]) < abs(left["before"])


def test_nothing_is_said_where_treatment_is_left_alone():
    effect = plain_fit().effect({"usual": "natural"}, paths=16, learners="glm")
    assert effect.balance().empty
    assert check_balance(result_of(effect).bias) == []
    with pytest.raises(bg.InputError, match="no balance to plot"):
        effect.plot_balance()


def test_the_untreated_are_made_to_resemble_the_treated():
    effect = plain_fit().effect(STATIC, subgroup="A == 1", horizon=1, paths=16, learners="glm")
    row = effect.balance().loc["never", "A", "L"]
    assert row["before"] < -0.3 and abs(row["after"]) < 0.1


def test_a_missed_product_fails_and_is_named():
    fit = fit_of(cohort(intervals=1, product=1.0))
    effect = fit.effect(STATIC, paths=16, learners="glm")
    (finding,) = check_balance(result_of(effect).bias)
    assert finding.failed and "“x × L”" in finding.finding
    figure = effect.plot_balance()
    assert [ax.get_yticklabels()[0].get_text() for ax in figure.axes] == ["x × L"] * 2
    plt.close(figure)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [0, 11])
def test_a_rare_level_is_neither_plotted_nor_named(limit):
    data = cohort(intervals=1)
    data["home"] = np.where(data["id"] % 2, "town", "farm")
    data.loc[data.query("A == 1").index[:9], "home"] = "Atlantis"
    fit = fit_of(data, baseline=["x", "home"], report={"small_cells": limit})
    released = contents(analysis_of(fit), result_of(fit.effect(STATIC, paths=16, learners="glm")))
    (finding,) = (each.finding for each in released.findings if each.check == "balance")
    assert ("home" in finding) == (limit == 0)
    assert released.balance["label"].str.contains("home").any() == (limit == 0)
    assert "L" in set(released.balance["label"])
