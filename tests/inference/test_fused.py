"""The fused likelihood is PyMC's own, for every family, link, bound and weight."""

import math
from itertools import product

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import bayes_gcost as bg
from bayes_gcost.inference.fused import kernel, layout, operation
from bayes_gcost.inference.labelled import observed_response
from bayes_gcost.kernels import elementary
from bayes_gcost.spec.families import FAMILIES
from bayes_gcost.system.modes import mode_of
from bayes_gcost.system.regression import Regression

DRAW = {
    "normal": lambda rng, mean: rng.normal(mean, 2),
    "gamma": lambda rng, mean: rng.gamma(3, mean / 3),
    "inverse_gaussian": lambda rng, mean: rng.wald(mean, 20),
    "lognormal": lambda rng, mean: mean * rng.lognormal(0, 0.5, len(mean)),
    "hurdle_gamma": lambda rng, mean: rng.gamma(3, mean / 3) * (rng.random(len(mean)) < 0.7),
    "hurdle_lognormal": lambda rng, mean: (
        rng.lognormal(np.log(mean)) * (rng.random(len(mean)) < 0.7)
    ),
    "beta": lambda rng, mean: 10 * rng.beta(mean, 10 - mean),
    "poisson": lambda rng, mean: rng.poisson(mean),
    "negative_binomial": lambda rng, mean: rng.negative_binomial(3, 3 / (3 + mean)),
    "bernoulli": lambda rng, mean: 1 * (rng.random(len(mean)) < mean / 10),
    "categorical": lambda rng, mean: np.array(list("abcd"))[rng.binomial(3, mean / 10)],
}
BOUNDS = {"none": None, "upper": (-np.inf, 8), "lower": (3, np.inf), "both": (3, 8)}
CASES = [
    (name, link, bounds)
    for name, family in FAMILIES.items()
    for link, bounds in product(family.links, BOUNDS)
    if name != "beta"
    and (bounds == "none" or not (family.finite or ("hurdle" in name and bounds != "upper")))
] + [("beta", "logit", "both")]


def model_with(name, link, bounds="none", weighted=False, subjects=300):
    """``y`` has that family. Follow-up is ragged, and the subjects fill more than two blocks."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(product(range(subjects), [1, 2, 3, 4]), columns=["id", "time"])
    data = data[data["time"] <= rng.integers(1, 5, subjects)[data["id"]]]
    data = data.assign(age=rng.normal(60, 5, subjects)[data["id"]], w=1 + data["id"] % 3)
    data = data.assign(x=rng.uniform(-1, 1, len(data)), A=rng.integers(2, size=len(data)))
    y = DRAW[name](rng, (5 + data["x"] + 0.05 * (data["age"] - 60)).to_numpy())
    data = data.assign(
        y=np.clip(y, *BOUNDS[bounds]) if BOUNDS[bounds] else y, cost=rng.normal(size=len(data))
    )
    y = bg.Submodel("y", family=name, link=link, bounds=BOUNDS[bounds], formula="x + age + lag(A)")
    return bg.CostModel(
        data, baseline=["age"], confounders=["x", y], treatment="A", cost="cost", terms="markov",
        weights="w" if weighted else None,
    )  # fmt: skip


def fused(regression, theta, single=False):
    """The log likelihood at working parameters, and its gradient in those of the user."""
    part = regression.part
    user = part.to_user(theta[None])[0]
    dispersion = user[-1] if part.family.dispersion_name else 1.0
    packed = layout.join([np.zeros(3), layout.pack(regression, single)])
    value, slope, *gradient = kernel.log_likelihood(
        user[: part.coefficients], dispersion, packed, 1
    )
    return value, np.append(gradient, slope)[: len(theta)]


def by_pymc(regression, thetas):
    """(sets,): PyMC's plain distribution, on the linear predictors of each set."""
    eta, dispersion = regression.predict(thetas)
    sets, rows = eta[0].shape
    flat = [pm.math.constant(each.ravel()) for each in eta]
    dispersion = np.broadcast_to(dispersion, (sets, rows)).ravel()
    kind, arguments = regression.part.family.distribution(pm, flat, dispersion)
    densities = pm.logp(kind.dist(**arguments), np.tile(observed_response(regression), sets))
    return regression.weighted(densities.eval(mode="FAST_COMPILE").reshape(sets, rows)).sum(axis=1)


def test_the_cases_cover_every_family():
    assert DRAW.keys() == FAMILIES.keys()


@pytest.mark.parametrize("weighted", [False, True], ids=["equal", "weighted"])
@pytest.mark.parametrize(("name", "link", "bounds"), CASES)
def test_value_and_gradient_are_those_of_pymcs_distribution(name, link, bounds, weighted):
    system, rng = model_with(name, link, bounds, weighted)._system, np.random.default_rng(1)
    assert system.variable("y").censored == (bounds != "none" and name != "beta")
    for part in system.variable("y").parts():
        regression, (mode, root) = Regression.of(system, part), mode_of(system, part)
        theta, step = (
            mode + root @ rng.normal(size=len(mode)),
            1e-3 * root @ rng.normal(size=len(mode)),
        )
        points = np.stack([theta, theta + step, theta - step])
        here, ahead, behind = by_pymc(regression, points)
        assert fused(regression, theta)[0] == pytest.approx(
            regression.log_likelihood(points)[0], abs=1e-7
        )
        user_step = np.subtract(*part.to_user(points[1:]))
        for single, error in (False, 1e-7), (True, 1e-3):
            value, gradient = fused(regression, theta, single)
            # PyMC 5 has the Normal's tail to 8 digits, since its √2 is in single precision.
            assert value == pytest.approx(here, abs=error, rel=0 if bounds == "none" else 1e-8)
            assert gradient @ user_step == pytest.approx(ahead - behind, abs=1e-6)


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("bounds", ["none", "both"])
def test_a_mean_below_zero_is_impossible(name, bounds):
    system = model_with(name, "identity", bounds)._system
    (part,) = system.variable("y").parts()
    theta = mode_of(system, part)[0].copy()
    theta[1] = 50
    assert fused(Regression.of(system, part), theta)[0] == -np.inf
    theta[1] = np.nan
    assert fused(Regression.of(system, part), theta)[0] == -np.inf


def test_a_logit_far_from_zero_neither_overflows_nor_loses_its_slope():
    system = model_with("bernoulli", "logit")._system
    (part,) = system.variable("y").parts()
    regression, theta = Regression.of(system, part), np.array([0, 2000.0, 0, 0])
    eta = theta @ regression.matrix
    assert fused(regression, theta)[0] == pytest.approx(
        special.log_expit(eta * (2 * regression.y - 1)).sum()
    )


def test_the_elementary_functions_have_twelve_digits():
    each = numba.njit(
        lambda x: (elementary.exp(math.log(x)), elementary.log(x), elementary.digamma(x))
    )
    x = np.geomspace(1e-200, 1e200, 4001)
    x = np.concatenate([x, np.linspace(0.01, 30, 3000)])
    expected = np.column_stack([x, np.log(x), special.digamma(x)])
    np.testing.assert_allclose([each(one) for one in x], expected, rtol=1e-12, atol=1e-12)


def test_log_gamma_and_its_slope_have_twelve_digits():
    each = numba.njit(lambda x: elementary.log_gamma_with_slope(x))
    x = np.concatenate([np.geomspace(1e-200, 1e200, 4001), np.linspace(0.01, 30, 3000)])
    expected = np.column_stack([special.gammaln(x), special.digamma(x)])
    np.testing.assert_allclose([each(one) for one in x], expected, rtol=1e-12, atol=1e-12)


def test_single_precision_is_taken_only_where_it_is_accurate(monkeypatch):
    def size(system):
        regression = Regression.of(system, next(system.variable("y").parts()))
        packed = operation._packed(regression, *mode_of(system, regression.part))
        return len(packed) / len(layout.pack(regression))

    monkeypatch.setattr(operation, "SINGLE_FROM_ROWS", 0)
    assert size(model_with("gamma", "log")._system) < 0.6
    monkeypatch.setitem(DRAW, "poisson", lambda rng, mean: rng.poisson(1e7 * np.exp(mean / 9)))
    assert size(model_with("poisson", "log")._system) == 1


@pytest.fixture(scope="module")
def both():
    model = model_with("hurdle_gamma", "log", weighted=True, subjects=60)
    return model.to_pymc(), model.to_pymc(fused=False)


def operations(function):
    return [type(node.op) for node in function.maker.fgraph.apply_nodes]


@pytest.mark.slow
def test_a_gradient_takes_one_operation_for_each_regression_and_agrees_with_the_plain_model(both):
    rng = np.random.default_rng(0)
    point = {x.name: rng.normal(size=x.type.shape) for x in both[0].value_vars}
    ours, plain = (model.compile_dlogp(mode="FAST_COMPILE") for model in both)
    assert operations(ours.f).count(operation.FusedLikelihood) == len(both[0].observed_RVs)
    assert operation.FusedLikelihood not in operations(plain.f)
    np.testing.assert_allclose(ours(point), plain(point), atol=1e-8)


@pytest.mark.slow
def test_second_derivatives_are_those_of_the_plain_model(both):
    point = {x.name: np.full(x.type.shape, 0.3) for x in both[0].value_vars}
    ours, plain = (
        model.compile_d2logp(
            [model["beta_y_later_positive"], model["shape_y_later_positive"]],
            negate_output=False,
            mode="FAST_COMPILE",
        )(point)
        for model in both
    )
    assert np.diag(plain).max() < -0.3
    np.testing.assert_allclose(ours, plain, atol=1e-8)


@pytest.mark.slow
def test_other_observed_values_are_not_given_the_packed_ones_likelihood(both):
    values = np.linspace(1, 9, len(both[0].coords["row_y_later_positive"]))
    point = {x.name: np.zeros(x.type.shape) for x in both[0].value_vars}
    ours, plain = (
        pm.observe(model, {"y_later_positive": values}).compile_dlogp(mode="FAST_COMPILE")(point)
        for model in both
    )
    assert np.abs(plain).max() > 1
    np.testing.assert_allclose(ours, plain, atol=1e-8)


def test_a_family_that_the_kernel_lacks_keeps_pymcs_own_distribution(monkeypatch):
    monkeypatch.setattr(operation, "FAMILIES", ("normal",))
    joint = model_with("poisson", "log", subjects=60).to_pymc()
    assert isinstance(joint["y_later"].owner.op, pm.Poisson)
