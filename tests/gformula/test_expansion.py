"""The quick simulator against plain simulation of each draw on many paths."""

import numpy as np
import pytest

import bayes_gcost as bg
from bayes_gcost import arrays
from bayes_gcost.precision import control_variate, integrate, taylor
from tests.cohorts import MODELS, every_family, every_family_model

CLAIMS = {
    "never": 0,
    "rule": "severity > 1 or lag(drug) == 1",
    "coin": {"probability": 0.5},
    "more": "max(natural, visit)",
}
PLANS = {"none": "a_none", "rule": "where(marker > 0.5, 'c_shot', 'b_pill')"}


def claims(n, months=4):
    data = bg.datasets.claims_cohort(n, 1, months=months)
    return bg.CostModel.from_toml(MODELS / "claims.toml", data)


def dying_first(n):
    data = bg.datasets.claims_cohort(n, 1, months=4).assign(
        death=lambda d: d["death"] * (1 + d["id"] % 2)
    )
    cost = bg.Submodel(
        "cost", family="hurdle_gamma", formula="severity + drug + C(death) + log1p(lag(cost))"
    )
    return bg.CostModel(
        data,
        confounders=["visit", "severity"],
        treatment="drug",
        cost=cost,
        utility="utility",
        death="death",
        intervals_per_year=12,
        half_cycle=True,
    )


CASES = {
    "bounds, update_when, absorbing": (
        lambda: claims(2500),
        {"method": "laplace", "draws": 300},
        CLAIMS,
        True,
    ),
    "robust": (
        lambda: claims(2500),
        {"method": "laplace", "draws": 300, "robust": True},
        {"never": 0, "always": 1},
        True,
    ),
    "bootstrap": (
        lambda: claims(2500),
        {"method": "bootstrap", "replicates": 300},
        {"never": 0, "always": 1},
        True,
    ),
    "every family": (
        lambda: every_family_model(every_family(2500, 1)),
        {"method": "laplace", "draws": 300},
        PLANS,
        True,
    ),
    "causes, death first": (
        lambda: dying_first(4000),
        {"method": "laplace", "draws": 300},
        {"never": 0, "always": 1},
        True,
    ),
    "a wide posterior": (
        lambda: every_family_model(every_family(100, 1)),
        {"method": "laplace", "draws": 300},
        PLANS,
        False,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_means_and_tails_agree_with_plain_simulation(name, monkeypatch):
    model, settings, regimes, expanded = CASES[name]
    fit = model().fit(seed=1, progress=False, **settings)
    monkeypatch.setattr(integrate, "CHEAP_PATHS", 0)
    monkeypatch.setattr(
        control_variate, "FEWEST_POLISHING_DRAWS", 2000
    )  # as with the default number of draws
    quick = fit.effect(regimes, check=False)
    monkeypatch.setattr(
        control_variate, "CONTROL_NOISE_SHARE", 1e-4
    )  # the yardstick's own error is then 0.01 SD
    plain = fit.effect(regimes, check=False, paths=2**13)
    assert (quick._result.simulation.means.gradient is not None) == expanded
    for quantity in ("cost", "delta"):
        ours, theirs = (each[quantity].to_numpy()[0] for each in (quick, plain))
        sd = theirs.std(axis=0)
        assert np.abs((ours - theirs).mean(axis=0) / sd).max() < 0.05
        # A quantile of so few draws is one draw's noise, so the shift is averaged over each tail.
        order = np.argsort(ours + theirs, axis=0)
        for tail in (order[:30], order[-30:]):
            assert (
                np.abs(np.take_along_axis(ours - theirs, tail, 0).mean(axis=0) / sd).max()
                < 0.05 + 3 * 0.14 / 30**0.5
            )
        assert ours.std(axis=0) / sd == pytest.approx(1, abs=0.01 + 3 * 0.14 / 300**0.5)


@pytest.fixture(scope="module")
def fit():
    return claims(1500).fit("laplace", seed=1, draws=100)


@pytest.mark.slow
def test_an_expansion_is_the_same_on_any_number_of_workers(fit):
    one, two = (fit.effect({"never": 0, "always": 1}, jobs=jobs) for jobs in (1, 3))
    assert one._result.simulation.means.gradient is not None
    assert one.delta.identical(two.delta) and one.doubly_robust().delta.identical(
        two.doubly_robust().delta
    )


@pytest.mark.slow
def test_the_monte_carlo_error_of_an_expansion_is_the_spread_over_seeds(monkeypatch):
    monkeypatch.setattr(integrate, "CHEAP_PATHS", 0)
    fit = claims(4000, months=3).fit("bootstrap", seed=1, replicates=40)
    rows = [
        fit.effect({"never": 0, "always": 1}, seed=seed, check=False).summary().iloc[-1]
        for seed in range(20)
    ]
    spread, claimed = (
        np.std([row["estimate"] for row in rows], ddof=1),
        np.mean([row["mcse"] for row in rows]),
    )
    assert spread == pytest.approx(claimed, rel=0.45)


@pytest.mark.parametrize("single_from", [0, 10**6])
def test_without_deaths_rounding_sends_no_draw_to_plain_simulation(rand, single_from, monkeypatch):
    monkeypatch.setattr(arrays, "LARGE", single_from)
    monkeypatch.setattr(taylor, "simulate_draws", None)
    fit = bg.CostModel.from_toml(MODELS / "rand_hie.toml", rand).fit("laplace", seed=1, draws=300)
    effect = fit.effect(check=False)
    means = effect._result.simulation.means
    assert means.gradient is not None and means.widening < 0.01 and means.paths <= 256
    assert (effect.survival == 1).all()
