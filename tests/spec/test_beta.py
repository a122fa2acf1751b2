"""The beta family, from the data to the QALYs."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.othermod.betareg import BetaModel

import bayes_gcost as bg
from bayes_gcost.effect import result_of
from bayes_gcost.precision.importance import remainders
from bayes_gcost.precision.score_gradient import ScoreGradient
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.system.newton import maximise
from bayes_gcost.system.regression import Regression
from tests.cohorts import estimate
from tests.report.test_report import Page
from tests.utilities import EQ5D, TRUTH, exact_means, utilities

TRUE_GAIN = np.sum(exact_means(1) - exact_means(0))


def model_of(data, sub=None, **keys):
    sub = {"family": "beta", "bounds": EQ5D, "first": "A", "formula": "A + lag(u)"} | (sub or {})
    keys = {"treatment": "A", "intervals_per_year": 1} | keys
    return bg.CostModel(data, utility=bg.Submodel("u", **sub), **keys)


def fit_of(model, method="laplace", **options):
    return model.fit(method, seed=1, jobs=1, progress=False, **options)


def parts_of(model):
    return {part.name: part for part in model._system.variable("u").parts()}


def exact_qalys(parameters, treated):
    """(sets,)"""

    def one(k):
        first, later = (
            {tag: [*parameters[f"u_{stage}_{tag}"][k], 0] for tag in TRUTH}
            for stage in ("first", "later")
        )
        return exact_means(treated, first, later, parameters["u_first_between"][k, -1]).sum()

    return np.array([one(k) for k in range(len(parameters["u_first_upper"]))])


def assert_near(effect, truth, quantity="qaly_difference"):
    sd = estimate(effect, quantity, column="sd")
    assert estimate(effect, quantity) == pytest.approx(truth, abs=3 * sd)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_three_regressions_are_those_of_statsmodels(weighted):
    """Whole weights are the same as repeated rows."""
    data = utilities(600, 1).assign(w=lambda d: 1 + weighted * (d["id"] % 3))
    model = model_of(data, weights="w" if weighted else None)
    rows = data.assign(last=data.groupby("id")["u"].shift()).query("time == 2")
    rows = rows.loc[rows.index.repeat(rows["w"])]
    x, u = sm.add_constant(rows[["A", "last"]]).to_numpy(), rows["u"].to_numpy()
    below, inner = u < 1, (u < 1) & (u > EQ5D[0])
    expected = {
        "upper": sm.Logit(u == 1, x).fit(disp=0),
        "lower": sm.Logit(u[below] == EQ5D[0], x[below]).fit(disp=0),
        "between": BetaModel((u[inner] + 0.594) / 1.594, x[inner]).fit(method="newton", disp=0),
    }
    for tag, theirs in expected.items():
        part = parts_of(model)[f"u_later_{tag}"]
        regression = Regression.of(model._system, part)
        found = maximise(regression, part.start, np.ones((1, len(regression.y))), prior=False)
        ours = np.append(part.to_user(found.theta)[0, :3], found.theta[0, 3:])
        np.testing.assert_allclose(ours, theirs.params, atol=1e-5)
        if not weighted:
            sds = np.sqrt(np.diag(np.linalg.inv(found.information[0])))
            np.testing.assert_allclose(sds[1:], theirs.bse[1:], rtol=1e-3)


def test_the_maximum_is_found_from_starts_where_the_likelihood_is_not_concave():
    rng = np.random.default_rng(0)
    u = np.minimum(rng.beta(4, 2, 200) * 1.2, 0.994)
    data = pd.DataFrame({"id": range(200), "time": 1, "A": rng.integers(2, size=200), "u": u})
    model = model_of(data, {"bounds": None, "formula": None})
    regression = Regression.of(model._system, parts_of(model)["u_first"])
    theirs = BetaModel(u, sm.add_constant(data["A"].to_numpy())).fit(disp=0)
    for intercept, log_precision in product(np.linspace(0, 2, 9), np.linspace(0, 3, 7)):
        start = np.array([intercept, 0, log_precision])
        found = maximise(regression, start, np.ones((1, 200)), prior=False)
        np.testing.assert_allclose(found.theta[0, 1:], theirs.params[1:], atol=1e-4)


@pytest.fixture(scope="module")
def fit():
    return fit_of(model_of(utilities(400, 1)), draws=500)


@pytest.fixture(scope="module")
def effect(fit):
    return fit.effect()


def test_each_draw_has_the_qalys_of_its_closed_form(effect):
    draws = result_of(effect).simulation.fitted.draws.values
    exact = exact_qalys(draws, 1) - exact_qalys(draws, 0)
    ours = effect["qaly_difference"].sel(regime="always").to_numpy().ravel()
    assert np.sqrt(np.mean((ours - exact) ** 2)) < 0.1 * exact.std()
    assert_near(effect, TRUE_GAIN)
    assert_near(effect.doubly_robust(), TRUE_GAIN)


@pytest.mark.slow
def test_the_taylor_expansion_and_its_remainder_are_those_of_the_closed_form(effect):
    simulation = result_of(effect).simulation
    setup, control = simulation.setup, simulation.means.control.values
    gradient = ScoreGradient.of(setup, Workers()).refined(setup, 16, Workers())
    steps = gradient.steps(simulation.fitted.draws.values)[:16]
    regime = [each.name for each in setup.plan.regimes].index("always")
    (place,) = setup.plan.places[setup.plan.utility]

    def exact(share):
        return exact_qalys(gradient.parameters(share * steps), 1)

    linear = (exact(1e-4) - exact(-1e-4)) / 2e-4
    rest = remainders(setup, gradient, control, steps, 2**16, 0, Workers()).values
    for ours, theirs, error in [
        (gradient.linear(steps), linear, 0.05),
        (rest, exact(1) - exact(0) - linear, 0.2),
    ]:
        gap = ours[:, regime, place].sum(axis=-1) - theirs
        assert np.linalg.norm(gap) < error * np.linalg.norm(theirs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "robust"), [("nuts", False), ("bootstrap", False), ("laplace", True)]
)
def test_the_methods_agree(effect, method, robust):
    other = fit_of(model_of(utilities(400, 1)), method, robust=robust).effect(check=False)
    sd = estimate(effect, "qaly_difference", column="sd")
    assert estimate(other, "qaly_difference", column="sd") == pytest.approx(sd, rel=0.15)
    assert estimate(other, "qaly_difference") == pytest.approx(
        estimate(effect, "qaly_difference"), abs=0.2 * sd
    )


@pytest.mark.slow
def test_the_correction_repairs_a_beta_model_that_misses_the_mean():
    """A cluster of values just below the bound rules the likelihood, but hardly moves the mean."""
    rng, n = np.random.default_rng(1), 4000
    treated = rng.integers(2, size=n)
    u = np.where(treated * (rng.random(n) < 0.2), 0.9999, rng.beta(3, 3, n))
    data = pd.DataFrame({"id": range(n), "time": 1, "A": treated, "u": u})
    effect = fit_of(model_of(data, {"bounds": None, "formula": None})).effect()
    difference = u[treated == 1].mean() - u[treated == 0].mean()
    assert estimate(effect, "qaly_difference") > difference + 0.05
    corrected = estimate(effect.doubly_robust(), "qaly_difference")
    assert corrected == pytest.approx(difference, abs=0.002)
    assert effect.recommended == "doubly_robust"


@pytest.mark.slow
def test_imputation_recovers_utilities_that_are_missing_at_random():
    data = utilities(3000, 1)
    lost = np.random.default_rng(2).random(len(data)) < expit(
        0.5 - 4 * data.groupby("id")["u"].shift()
    )
    fit = fit_of(model_of(data.assign(u=data["u"].mask(lost)), gaps="impute"))
    assert (
        lost.mean() > 0.1
        and fit.check().set_index("check")["passed"]["convergence of the imputation"]
    )
    assert_near(fit.effect(check=False), exact_means(1).sum(), "qaly")


@pytest.mark.slow
def test_the_trapezoid_joins_the_utilities_of_survivors():
    data = utilities(3000, 1, dying=0.2)
    visit = data.query("time == 1").assign(time=0, death=0, u=lambda d: 0.3 + 0.4 * (d["id"] % 2))
    keys = {"death": bg.Submodel("death", first="1", formula="1"), "baseline_visit": True}
    effect = fit_of(model_of(pd.concat([visit, data]), qaly="trapezoid", **keys)).effect()
    first, second = exact_means(1) * [0.8, 0.64]
    assert_near(effect, 0.5 / 2 + first + second / 2, "qaly")
    assert_near(effect.doubly_robust(), 0.5 / 2 + first + second / 2, "qaly")


def test_the_dying_make_no_mass_at_zero_even_where_values_are_imputed():
    data = utilities(200, 1, (0, 1), dying=0.3)
    data["u"] = data["u"].mask(data["u"] == 0)
    keys = {"death": "death", "utility_at_death": "zero", "gaps": "impute", "terms": "markov"}
    model = model_of(data, {"bounds": None}, **keys)
    assert list(parts_of(model)) == [
        f"u_{stage}_{tag}" for stage in ("first", "later") for tag in ("upper", "between")
    ]


@pytest.mark.slow
def test_scaled_values_stop_short_of_a_bound_that_has_no_mass():
    data = utilities(200, 1)
    data["u"] = data["u"].mask(data["u"] == 1)
    fit = fit_of(model_of(data, {"missing_scale": 1.5}, gaps="impute"), draws=100)
    panel = result_of(fit.effect(check=False)).simulation.fitted.system.panel
    assert panel.values("u").max() < 1 and panel.values("u").min() == EQ5D[0]


def test_a_saved_fit_keeps_its_bounds_and_masses(fit, effect, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bg.load(tmp_path / "fit.nc").effect(check=False)
    assert estimate(again, "qaly") == pytest.approx(estimate(effect, "qaly"))


@pytest.mark.slow
def test_the_report_names_the_bounds_and_masses(fit, effect, tmp_path):
    fit.report(tmp_path / "report.html", effect)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "beta regression between -0.594 and 1 with a logit link" in page
    assert "logistic regression for values of exactly 1 or -0.594" in page


def test_the_masses_take_their_own_formula_and_priors():
    priors = {"A": "normal(1, 1)", "zero.A": "normal(2, 1)", "lower": {"later.A": "normal(3, 1)"}}
    model = model_of(utilities(200, 1), {"zero_formula": "A", "priors": priors})
    parts = parts_of(model)
    assert [len(part.labels) for part in parts.values()] == [2, 2, 2, 2, 2, 3]
    assert [part.priors[1].values[0] for part in parts.values()] == [2, 2, 1, 2, 3, 1]
    assert "u (later intervals, between part): beta, logit link" in str(model)
    assert "models the probability of the upper bound" in str(model)


def test_without_values_at_a_bound_it_is_one_regression():
    data = utilities(200, 1, (0.1, 0.9))
    with pytest.warns(bg.DataWarning, match="zero_formula can have no effect: none of its values"):
        model = model_of(data, {"bounds": None, "zero_formula": "A"})
    assert list(parts_of(model)) == ["u_first", "u_later"]


def test_a_bound_stored_in_single_precision_is_the_bound():
    data = utilities(200, 1)
    at_bound = int(np.sum(data["u"] == EQ5D[0]))
    with pytest.warns(bg.DataWarning, match=f"In {at_bound} rows, u differs from its bound -0.594"):
        model = model_of(data.assign(u=data["u"].astype(np.float32).astype(float)))
    assert "u_later_lower" in parts_of(model)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": None}, r"u is outside its bounds \[0.0, 1.0\](?s:.*)bounds = \[-0.594, 1\]"),
        ({"bounds": (-np.inf, 1)}, "needs two finite bounds"),
        ({"link": "log"}, "has no link 'log'. Use logit"),
    ],
)
def test_a_wrong_declaration_is_refused_with_its_cure(keys, message):
    with pytest.raises(bg.InputError, match=message):
        model_of(utilities(100, 1), keys)


@pytest.mark.slow
def test_a_public_trial_agrees_with_a_mixed_model(outside):
    keys = {"treatment": "trt", "cost": "c", "baseline_visit": True, "gaps": "impute"}
    utility = bg.Submodel("e", family="beta", bounds=EQ5D)
    model = bg.CostModel(outside / "pbs.csv", utility=utility, intervals_per_year=2, **keys)
    effect = fit_of(model).effect()
    for answer in effect, effect.doubly_robust():
        assert estimate(answer, "qaly_difference", "2") == pytest.approx(0.112, abs=0.036 / 2)
