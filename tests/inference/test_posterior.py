import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayes_gcost as bg
from bayes_gcost.inference.pareto import smooth
from tests.cohorts import (
    METHODS,
    MODELS,
    estimate,
    model_of,
    quick_fit,
)


def test_arviz_takes_the_draws(nuts_fit):
    summary = az.summary(nuts_fit.idata, round_to="none")
    assert nuts_fit.idata.posterior.sizes["chain"] == 4
    assert summary.loc["beta_cost_later[A]", "mean"] == pytest.approx(
        nuts_fit.parameters().loc[("cost_later", "A"), "estimate"]
    )
    assert summary["r_hat"].max() <= 1.01
    assert nuts_fit.warnings == ()


@pytest.mark.slow
def test_laplace_agrees_with_nuts(paper_model):
    # With the default draws the ratio of the two SDs of Δ has a Monte Carlo error near 3%, and
    # NUTS draws differ between machines. With these it is near 1%.
    nuts_fit = paper_model.fit(seed=1, draws=8000, progress=False)
    paper_fit = paper_model.fit("laplace", seed=1, draws=20_000)
    exact, fast = nuts_fit.parameters(), paper_fit.parameters()
    assert ((fast["estimate"] - exact["estimate"]).abs() / exact["sd"]).max() < 0.1
    np.testing.assert_allclose(fast["sd"], exact["sd"], rtol=0.08)
    exact, fast = (fit.effect().summary().loc["delta", "always"] for fit in (nuts_fit, paper_fit))
    assert abs(fast["estimate"] - exact["estimate"]) < 0.1 * exact["sd"]
    assert fast["sd"] == pytest.approx(exact["sd"], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["normal", "gamma", "inverse_gaussian"])
def test_the_posterior_can_replace_the_bootstrap(family):
    data = bg.datasets.paper_cohort(1000, seed=1, family=family)
    model = bg.CostModel.from_toml(MODELS / f"paper_{family}.toml", data)
    fit = model.fit(seed=1, progress=False)
    assert fit.idata.sample_stats["diverging"].sum() == 0
    assert az.summary(fit.idata, round_to="none")["r_hat"].max() <= 1.01
    posterior, bootstrap = fit.effect(), model.fit("bootstrap", replicates=1000, seed=1).effect()
    se = estimate(bootstrap, column="sd")
    assert abs(estimate(posterior) - estimate(bootstrap)) < 0.25 * se
    assert estimate(posterior, column="sd") == pytest.approx(se, rel=0.15)


@pytest.mark.slow
def test_a_short_run_warns_and_the_same_seed_repeats_it(paper_model):
    with pytest.warns(bg.TrustWarning, match="R-hat should be at most"):
        fits = [
            paper_model.fit(seed=3, draws=20, tune=30, progress=False, jobs=jobs) for jobs in (1, 2)
        ]
    assert fits[0].parameters().equals(fits[1].parameters())


@pytest.mark.slow
def test_divergences_warn(paper_model):
    with pytest.warns(bg.TrustWarning, match=r"[1-9]\d* divergent"):
        paper_model.fit(seed=1, draws=100, tune=50, target_accept=0.001, progress=False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_dollars_and_thousands_give_the_same_answer(method):
    data, deltas = bg.datasets.paper_cohort(500, seed=2), []
    for unit in (1, 1000):
        model = bg.CostModel.from_toml(
            MODELS / "paper_gamma.toml", data.assign(cost=data["cost"] * unit)
        )
        effect = model.fit(method, seed=1, progress=False).effect()
        deltas.append(effect.summary().loc["delta", "always"][["estimate", "sd", "mcse"]] / unit)
    # Rounding sends chains of NUTS apart, so they agree only within their Monte Carlo error.
    slack = 4 * np.sqrt(2) * deltas[0]["mcse"] if method == "nuts" else 1e-5
    np.testing.assert_allclose(deltas[0][:2], deltas[1][:2], atol=slack)


def test_a_prior_in_the_users_units_gives_the_conjugate_posterior(cohort):
    priors = {
        "first.Intercept": "normal(mu=15, sigma=0.5)",
        "first.sigma": {"dist": "lognormal", "mu": 2, "sigma": 0.001},
    }
    fit = quick_fit(
        cohort, cost=bg.Submodel("cost", first="A", priors=priors | {"first.A": "normal(10, 1)"})
    )
    rows = cohort.query("time == 1")
    x, prior = np.c_[np.ones(len(rows)), rows["A"]], np.diag([4.0, 1.0])
    covariance = np.linalg.inv(prior + x.T @ x / np.exp(4))
    mean = covariance @ (prior @ [15, 10] + x.T @ rows["cost"] / np.exp(4))
    ours = fit.parameters().loc["cost_first"][:2]
    np.testing.assert_allclose(ours["estimate"], mean, atol=0.05)
    np.testing.assert_allclose(ours["sd"], np.sqrt(np.diag(covariance)), rtol=0.06)


def test_importance_weights_correct_a_skewed_posterior(cohort):
    """Three deaths, so the posterior of their log odds can be had by quadrature."""
    data = cohort.query("time == 1").assign(death=lambda d: 1 * (d["id"] <= 3))
    fit = model_of(data, death=bg.Submodel("death", first="1")).fit("laplace", seed=1, draws=8000)
    grid = np.linspace(-12, 0, 4001)
    density = stats.norm.pdf(grid, np.log(3.5 / 297.5), 2.5) * np.exp(
        3 * grid - 300 * np.log1p(np.exp(grid))
    )
    mean = np.average(grid, weights=density)
    assert abs(mean - grid[density.argmax()]) > 0.1
    assert fit.parameters().loc[("death_first", "Intercept"), "estimate"] == pytest.approx(
        mean, abs=0.02
    )


def test_k_hat_finds_the_tail_of_pareto_weights():
    log_ratios = -0.9 * np.log((np.arange(20_000) + 0.5) / 20_000)
    weights, k_hat = smooth(log_ratios)
    assert k_hat == pytest.approx(0.9, abs=0.05)
    assert weights.argmax() == 0


@pytest.mark.parametrize(("size", "spread"), [(60, 1), (500, 0.1), (2000, 1), (4000, 5)])
def test_smoothed_weights_are_those_of_arviz(size, spread):
    from arviz_stats.base import array_stats

    log_ratios = np.random.default_rng(size).normal(-1000, spread, size)
    log_weights, expected = array_stats.psislw(-log_ratios)  # made for LOO, it negates its input
    weights, k_hat = smooth(log_ratios)
    assert k_hat == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(weights, np.exp(log_weights), rtol=1e-9)


def test_a_poor_approximation_points_to_nuts(cohort):
    first = cohort["time"] == 1
    data = cohort[first].assign(death=lambda d: 1 * (d["L"] > 1))
    priors = dict.fromkeys(["L", "A", "cost"], "student_t(0.3, 0, 1)") | {
        "Intercept": "normal(0, 1e4)"
    }
    with pytest.warns(bg.TrustWarning, match='k-hat.*Use method = "nuts"'):
        quick_fit(data, death=bg.Submodel("death", priors=priors))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nut"}, "Did you mean 'nuts'"),
        ({"draws": 10**9}, "Too many draws"),
        ({"draws": 0}, "at least 10"),
        ({"seed": -1}, "seed must be"),
        ({"jobs": 0}, "jobs must be"),
    ],
)
def test_bad_settings_are_refused(paper_model, options, message):
    with pytest.raises(bg.InputError, match=message):
        paper_model.fit(**options)


def test_a_setting_of_another_method_is_not_ignored_in_silence(paper_model):
    with pytest.warns(bg.DataWarning, match="bootstrap ignores robust"):
        assert not paper_model.fit("bootstrap", replicates=2, robust=True).robust
