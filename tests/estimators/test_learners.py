"""The correction with learners, where the submodels and main-effects weights are both wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import bayes_gcost as bg
from tests.cohorts import METHODS, ROOT, assert_covers, estimate, trial, trial_fit

BLIND = bg.Submodel("cost", first="A", formula="A")


def together(n=3000):
    """The product of x and z raises cost and uptake. Over two intervals Δ is 400."""
    data, rng = trial(n, 2), np.random.default_rng(2)
    data["z"] = rng.normal(size=len(data))
    data["A"] = 1 * (rng.random(len(data)) < expit(np.tanh(data["x"] * data["z"])))
    return data.assign(cost=rng.normal(2000 + 200 * data["A"] + 300 * data["x"] * data["z"], 200))


def efficient_sd():
    """That of Δ in `together`, from its efficient influence function."""
    data = together()
    chance = expit(np.tanh(data["x"] * data["z"]))
    inverse = (1 / np.array([chance, 1 - chance])).reshape(2, -1, 2)
    return 200 * np.sqrt(np.sum(inverse.cumprod(axis=2))) / data["id"].nunique()


def markov_fit(data, method="laplace", **keys):
    return trial_fit(data, method, **{"terms": "markov"} | keys)


@pytest.fixture(scope="module")
def product_fit():
    return markov_fit(together(), confounders=["z"])


@pytest.mark.parametrize("method", METHODS)
def test_learners_mend_what_two_sets_of_main_effects_get_wrong(method):
    fit = markov_fit(together(), method, confounders=["z"])
    assert estimate(fit.effect(learners="glm").doubly_robust()) > 600
    assert fit.effect().recommended == "doubly_robust"
    assert_covers(fit.effect().doubly_robust(), 400, widest=1.5 * efficient_sd())


def test_a_classifier_of_the_users_mends_the_weights_alone(product_fit):
    mine = [make_pipeline(PolynomialFeatures(interaction_only=True), LogisticRegression(C=0.01))]
    corrected = product_fit.effect(learners=mine).doubly_robust()
    assert_covers(corrected, 400)
    assert estimate(corrected) < 500  # main effects give over 600


def test_the_seed_fixes_a_random_learner_and_saving_says_that_it_is_lost(tmp_path):
    fit = markov_fit(together(400), confounders=["z"])
    forest = [RandomForestRegressor(5, max_depth=4)]
    first, again = (fit.effect(learners=forest, paths=16) for _ in range(2))
    assert first.doubly_robust().summary().equals(again.doubly_robust().summary())
    with pytest.warns(bg.DataWarning, match="in place of your estimators"):
        fit.save(tmp_path / "fit.nc", first)
    assert bg.load(tmp_path / "fit.nc").effect(paths=16).recommended


def test_a_saved_fit_keeps_its_learners_and_an_earlier_releases_has_none(product_fit, tmp_path):
    for learners in ("auto", "glm"):
        effect = product_fit.effect(learners=learners)
        product_fit.save(tmp_path / "fit.nc", effect)
        loaded = bg.load(tmp_path / "fit.nc").effect().doubly_robust()
        assert estimate(loaded) == pytest.approx(estimate(effect.doubly_robust()))
    old = bg.load(ROOT / "tests" / "saved" / "format_2" / "plain.nc")
    assert old._fitted.system.spec.estimand.learners == "glm"


@pytest.mark.parametrize(
    ("learners", "message"),
    [
        ("forest", "is not a choice"),
        ([], "is not a choice"),
        ([LogisticRegression], "List instances"),
        ([SVC()], "gives no probabilities"),
        ([LogisticRegression(C=-1)], "could not be fitted"),
    ],
)
def test_learners_that_cannot_serve_are_refused_by_name(product_fit, learners, message):
    with pytest.raises(bg.InputError, match=message):
        product_fit.effect(learners=learners, paths=16)


@pytest.mark.parametrize("regime", [1, {"probability": 0.5}])
def test_what_is_learnt_of_the_residuals_restores_the_precision_of_a_right_model(regime):
    """x bears on all three intervals, so this needs the sequential regression."""
    data = trial(3000)
    right, blind = (markov_fit(data, cost=cost) for cost in ("cost", BLIND))
    efficient, learnt, plain = (
        estimate(fit.effect({"it": regime}, learners=learners).doubly_robust(), "cost", "it", "sd")
        for fit, learners in ((right, "glm"), (blind, "auto"), (blind, "glm"))
    )
    assert learnt == pytest.approx(efficient, rel=0.1)
    assert plain > 1.3 * efficient or regime != 1


@pytest.mark.parametrize("deadliness", [0, 2])
@pytest.mark.slow
def test_the_same_holds_for_death_and_for_a_confounder(deadliness):
    """Here x moves cost only through the confounder and through survival."""
    data, rng = trial(4000, 4), np.random.default_rng(2)
    data["L"] = rng.normal(data["x"], 0.3)
    data["cost"] = rng.normal(1000 + 200 * data["A"] - 250 * data["L"], 50)
    data["death"] = 1 * (rng.random(len(data)) < expit(-3 + deadliness * data["x"]))
    data = data[data.groupby("id")["death"].cumsum() == data["death"]]

    def sds(formula, learners):
        keys = {"confounders": [bg.Submodel("L", formula=formula)]}
        keys["death"] = bg.Submodel("death", first=formula, formula=formula)
        corrected = markov_fit(data, **keys).effect(learners=learners).doubly_robust()
        return corrected.summary(["delta", "risk_difference"][: 1 + deadliness])["sd"].to_numpy()

    efficient, learnt, plain = sds("x", "glm"), sds("1", "auto"), sds("1", "glm")
    assert (learnt - efficient < 0.5 * (plain - efficient)).all()


def doses(n=3000):
    """The dose is Normal(20 + 2 x, 4), and the mean cost has 5 times its square."""
    data, rng = trial(n, 2), np.random.default_rng(2)
    data["A"] = rng.normal(20 + 2 * data["x"], 4)
    return data.assign(cost=rng.normal(1000 + 5 * data["A"] ** 2 + 300 * data["x"], 100))


@pytest.fixture(scope="module")
def dose_fit():
    return markov_fit(doses())


def test_the_weights_of_a_shift_are_the_ratio_of_two_normal_densities(dose_fit):
    weights = dose_fit.effect({"up": "natural + 2"})._result.bias.correction.weights[0]
    first = doses().query("time == 1")
    exact = np.exp(2 * (first["A"] - 20 - 2 * first["x"]) / 16 - 4 / 32)
    assert np.std(np.log(weights.final[0] / exact)) < 0.2 * np.std(np.log(exact))


@pytest.mark.parametrize(
    ("rule", "shifted", "share"),
    [
        ("natural + 3", lambda d: d["A"] + 3, 1),
        ("natural * 0.85", lambda d: d["A"] * 0.85, 1),
        ("where(x > 0, natural + 3, natural)", lambda d: d["A"] + 3 * (d["x"] > 0), 1),
        ("natural + 3 * random(0.5)", lambda d: d["A"] + 3, 0.5),
        (["natural", "natural - 3"], lambda d: d["A"] - 3 * (d["time"] == 2), 1),
        (lambda past: past.natural + 3, lambda d: d["A"] + 3, 1),
    ],
)
def test_a_shifted_dose_is_corrected_under_a_straight_line(dose_fit, rule, shifted, share):
    data = doses()
    truth = share * 2 * 5 * np.mean(shifted(data) ** 2 - data["A"] ** 2)
    effect = dose_fit.effect({"usual": "natural", "always": rule}, paths=64)
    assert_covers(effect.doubly_robust(), truth, widest=0.05 * abs(truth))
    assert abs(estimate(effect.doubly_robust()) - truth) < 0.5 * abs(estimate(effect) - truth)


@pytest.mark.parametrize(
    ("rule", "keys", "reason"),
    [
        ("max(natural, 20)", {}, "sets the dose A"),
        ("where(x > 0, 20 + x, natural)", {}, "sets the dose A"),
        ("natural + 3", {"learners": "glm"}, '"glm" has no weights'),
    ],
)
def test_a_dose_without_a_density_ratio_has_no_correction(dose_fit, rule, keys, reason):
    with pytest.warns(bg.TrustWarning, match=reason):
        assert dose_fit.effect({"it": rule}, paths=16, **keys).recommended == "model"


def with_gaps():
    """The treated cost 200 more, and 1,000 more again at either end of x, where theirs often go
    missing. Also gives the mean of what is missing among the treated."""
    data, rng = trial(4000, 1), np.random.default_rng(2)
    dear = data["A"] * (data["x"].abs() > 1)
    cost = rng.normal(1000 + 200 * data["A"] + 1000 * dear, 100)
    gaps = pd.Series(rng.random(len(data)) < 0.1 + 0.6 * dear)
    share = np.mean(data["x"].abs() > 1)
    unseen = 0.7 * share * 2200 + 0.1 * (1 - share) * 1200
    return data.assign(cost=np.where(gaps, np.nan, cost)), 1200 + 1000 * share, unseen


@pytest.mark.parametrize("scale", [None, 1.5])
@pytest.mark.slow
def test_missing_costs_are_weighted_where_their_imputation_is_wrong(scale):
    data, treated, unseen = with_gaps()
    cost = bg.Submodel("cost", missing_scale=scale)
    fit, truth = markov_fit(data, gaps="impute", cost=cost), treated + ((scale or 1) - 1) * unseen
    assert estimate(fit.effect(learners="glm").doubly_robust(), "cost") < truth - 100
    assert_covers(fit.effect().doubly_robust(), truth, "cost", widest=20)
    # A classifier learns no mean, so here the weights alone must do it.
    by_weights = fit.effect(learners=[DecisionTreeClassifier(max_depth=3)]).doubly_robust()
    assert_covers(by_weights, truth, "cost", widest=30)


def test_the_bias_of_an_imputation_is_traced_to_its_submodel():
    sources = markov_fit(with_gaps()[0], gaps="impute").effect().bias()["always"]
    assert sources["cost"].sum() == pytest.approx(sources.sum(), rel=0.2)


def test_costs_that_are_never_recorded_for_some_people_are_not_trusted():
    data = trial(2000, 1)
    data["cost"] = data["cost"].mask(data["x"] > 1.2)
    with pytest.warns(bg.TrustWarning, match="cost is almost never recorded"):
        assert str(markov_fit(data, gaps="impute").effect()).startswith("Neither")


def test_a_heap_of_zeros_can_be_scaled_but_not_shifted():
    fit = markov_fit(doses(1000).assign(A=lambda d: d["A"] * (d["id"] % 2)))
    assert fit.effect({"it": "natural * 1.1"}, paths=16).effective_size["it"] > 300
    with pytest.warns(bg.TrustWarning, match="sets the dose A"):
        fit.effect({"it": "natural + 1"}, paths=16)


def test_a_dose_that_never_changes_is_shifted_once_or_else_warns():
    data = doses(1000)
    data["A"] = data.groupby("id")["A"].transform("first")
    data["cost"] = np.random.default_rng(3).normal(1000 + 10 * data["A"], 20)
    fit = markov_fit(data, cost=bg.Submodel("cost", first="A", formula="A"))
    once = fit.effect({"usual": "natural", "always": "where(time == 1, natural + 2, natural)"})
    assert once.warnings == ()
    assert_covers(once.doubly_robust(), 40, widest=2)
    with pytest.warns(bg.TrustWarning, match="shifts add up"):
        fit.effect({"it": "natural + 2"})


def test_what_is_learnt_of_dropout_is_not_forced_on_an_interval_where_it_does_not_hold():
    """The product of x and z drives dropout, but after the third interval a coin decides."""
    data, rng = trial(3000, 4), np.random.default_rng(2)
    data["z"] = rng.normal(size=len(data))
    stays = np.where(data["time"] == 3, 0.5, expit(1.5 - 2 * np.tanh(data["x"] * data["z"])))
    left = pd.Series(rng.random(len(data)) > stays)
    data = data[left.groupby(data["id"]).cumsum() == left]
    correction = markov_fit(data, confounders=["z"]).effect(paths=16)._result.bias.correction
    propensities = correction.weights[0].propensities
    at_risk = propensities.system.panel.observed
    spread = [propensities.staying[0][j + 1, at_risk[j]].std() for j in range(3)]
    assert min(spread[:2]) > 0.1 and spread[2] < 0.06
