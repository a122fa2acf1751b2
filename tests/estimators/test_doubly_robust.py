"""The correction, against truths from intervening and against estimators written out by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import bayes_gcost as bg
from bayes_gcost.studies.worlds import WORLDS
from tests.cohorts import METHODS, assert_covers, estimate, failed, trial, trial_fit

BLIND = bg.Submodel("cost", first="A", formula="A")  # it leaves out the confounder


@pytest.mark.parametrize("method", METHODS)
def test_a_model_without_the_confounder_is_caught_and_corrected(method):
    fit = trial_fit(trial(), method, cost=BLIND)
    effect = fit.effect()
    assert estimate(effect) > 900 and effect.recommended == "doubly_robust"
    assert effect.doubly_robust().delta.shape == effect.delta.shape
    assert_covers(effect.doubly_robust(), 600, widest=130)
    assert "doubly robust answer, which is recommended" in str(effect)
    assert "submodel for cost" in fit.check(effect).set_index("check").loc["bias", "finding"]


def test_one_interval_equals_augmented_inverse_weighting():
    data = trial(4000, 1)
    means = data.groupby("A")["cost"].mean()
    chance = smf.logit("A ~ x", data).fit(disp=0).predict()
    weights = np.where(data["A"], 1 / chance, 1 / (1 - chance))
    residual = data["cost"] - means[data["A"]].to_numpy()
    expected = [means[a] + np.average(residual, weights=weights * (data["A"] == a)) for a in (0, 1)]
    corrected = trial_fit(data, cost=bg.Submodel("cost", first="A")).effect().doubly_robust()
    assert list(corrected.summary().loc["cost", "estimate"]) == pytest.approx(expected, abs=3)


@pytest.mark.parametrize(
    ("regime", "treated"),
    [
        ("x > 0", 0.5),
        ({"probability": 0.3}, 0.3),
        ("max(natural, x > 0)", 0.5 + 0.5 * 0.404),
        (lambda past: past.natural, 0.5),
        ([1, "natural", 0], 0.5),
    ],
)
def test_every_kind_of_regime_is_corrected(regime, treated):
    effect = trial_fit(trial(4000), cost=BLIND).effect({"it": regime})
    assert_covers(effect.doubly_robust(), 3000 + 600 * treated, "cost", "it", widest=60)


def test_several_treatments_a_subgroup_a_horizon_and_discounting():
    data = trial(6000)
    data["B"] = 1 * (
        np.random.default_rng(2).random(len(data)) < expit(data["x"] - data["A"] + 0.5)
    )
    data["cost"] += 100 * data["B"]
    blind = bg.Submodel("cost", first="A + B", formula="A + B")
    effect = trial_fit(data, treatment=["A", "B"], cost=blind).effect(
        {"always": 1}, subgroup="x > 0", horizon=2, discount=0.25, intervals_per_year=1
    )
    truth = 1.8 * (1300 + 300 * data.query("x > 0")["x"].mean())
    assert_covers(effect.doubly_robust(), truth, "cost", widest=25)


@pytest.mark.slow
def test_risk_and_survival_time_are_corrected_when_death_is_modelled_wrongly():
    world = WORLDS["surge before death"]
    keys = world.model | {
        "death": bg.Submodel("death", first="1", formula="1"),
        "intervals_per_year": 1,
    }
    corrected = (
        bg.CostModel(world.cohort(6000, 1), **keys)
        .fit("laplace", seed=1, draws=300)
        .effect()
        .doubly_robust()
    )
    truth = world.cohort(200_000, 2, regime=1)
    assert_covers(corrected, truth["death"].sum() / 200_000, "risk", "treated", widest=0.015)
    assert_covers(corrected, len(truth) / 200_000, "life_years", "treated", widest=0.04)
    assert corrected.cost_effectiveness().costs.shape == (300, 2)


def test_a_confounder_that_is_the_utility_is_corrected():
    data = trial(4000)
    data["q"] = 0.5 + 0.1 * data["x"] + 0.1 * data.groupby("id")["A"].shift(fill_value=0)
    data["q"] += np.random.default_rng(2).normal(0, 0.02, len(data))
    keys = {"confounders": [bg.Submodel("q", formula="1")], "utility": "q", "intervals_per_year": 1}
    assert_covers(trial_fit(data, **keys).effect().doubly_robust(), 1.7, "qaly", widest=0.02)


def test_the_split_of_the_bias_adds_up_and_points_to_the_interval():
    data = trial()
    data["cost"] += 500 * data["A"] * (data["time"] == 3)
    effect = trial_fit(data, terms="markov").effect({"early": [1, 1, 0]})
    table = effect.bias()["early"]
    assert table.sum() == pytest.approx(
        estimate(effect, "cost", "early") - estimate(effect.doubly_robust(), "cost", "early")
    )
    assert table.abs().idxmax() == ("cost", 2)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"horizon": 5}, "horizon lies beyond"),
        ({"population": pd.DataFrame({"x": [0.0]})}, "no outcomes"),
        ({"regimes": {"never": 0, "rare": "x > 0"}, "subgroup": "x > 3"}, "Almost nobody"),
    ],
)
def test_where_no_correction_exists_a_warning_says_why(options, reason):
    with pytest.warns(bg.TrustWarning, match=reason):
        effect = trial_fit(trial()).effect(**options)
    assert effect.recommended == "model"
    with pytest.raises(bg.InputError, match=reason):
        effect.doubly_robust()


def test_a_fixed_dose_has_no_correction():
    data = trial().assign(A=lambda d: np.arange(len(d)) % 17)
    with pytest.warns(bg.TrustWarning, match="sets the dose A"):
        trial_fit(data).effect({"low": 2})


def test_on_the_papers_cohort_few_follow_and_the_model_is_recommended(paper_fit):
    effect = paper_fit.effect()
    assert effect.recommended == "model" and effect.effective_size.min() < 60
    assert estimate(effect.doubly_robust(), column="sd") > 2 * estimate(effect, column="sd")
    assert paper_fit.effect(check=False).recommended is None


@pytest.mark.slow
def test_poor_overlap_under_a_doubtful_model_warns():
    world = WORLDS["poor overlap"]
    assert "bias" in failed(
        bg.CostModel(world.cohort(3000, 1), **world.model).fit("laplace", seed=1, draws=500)
    )
