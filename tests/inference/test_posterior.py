import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_gcost as bg
from bayes_gcost.inference.laplace import smooth
from bayes_gcost.inference.target import Target
from bayes_gcost.system.newton import posterior_mode
from bayes_gcost.system.regression import Regression
from tests.cohorts import MODELS, estimate, every_family, every_family_model, model_of, quick_fit

PRIORS = {"A": "student_t(3, 1, 2)", "first.Intercept": "normal(20, 5)", "shape": "gamma(2, 0.1)"}


def models():
    data = bg.datasets.paper_cohort(200, seed=1)
    confounder = bg.Submodel(
        "L", first="1", priors={"first.sigma": "halfnormal(3)", "later.sigma": "exponential(1)"}
    )
    cost = bg.Submodel("cost", family="gamma", link="identity", priors=PRIORS)
    yield model_of(data, confounders=[confounder], cost=cost)
    yield every_family_model(every_family(300, 1))
    capped = data.assign(cost=data["cost"].clip(upper=20), w=1 + data["id"] % 3)
    yield model_of(capped, cost=bg.Submodel("cost", bounds=(-np.inf, 20)), weights="w")


def log_posterior(system, points):
    """Ours, part by part, on the working scale."""
    regressions = [Regression.of(system, part) for part in system.parts]
    pairs = zip(regressions, points, strict=True)
    return sum(
        r.log_likelihood(theta[None])[0] + r.log_prior(theta[None])[0][0] for r, theta in pairs
    )


@pytest.mark.parametrize("which", [0, pytest.param(1, marks=pytest.mark.slow), 2])
def test_laplace_and_nuts_have_the_log_posterior_of_the_pymc_model(which):
    model = list(models())[which]
    system, rng = model._system, np.random.default_rng(0)
    pymc_model = model.to_pymc()
    # Summed here, since PyTensor cannot add more than 32 terms without compiling.
    terms = pymc_model.compile_logp(sum=False, mode="FAST_COMPILE")
    modes = [posterior_mode(Regression.of(system, part)) for part in system.parts]
    targets = [
        Target(Regression.of(system, part), *mode)
        for part, mode in zip(system.parts, modes, strict=True)
    ]
    gaps = []
    for _ in range(3):
        steps = [rng.normal(size=len(mode)) for mode, _ in modes]
        points = [mode + root @ step for (mode, root), step in zip(modes, steps, strict=True)]
        values, jacobian = {}, 0
        for part, (_, root), step, theta in zip(system.parts, modes, steps, points, strict=True):
            values[f"centred_{part.name}_whitened__"] = step[: part.coefficients]
            jacobian += np.log(np.diag(root)[: part.coefficients]).sum()
            if part.family.dispersion_name:
                values[f"{part.family.dispersion_name}_{part.name}_log__"] = theta[-1]
        ours = log_posterior(system, points)
        assert ours == pytest.approx(sum(map(np.sum, terms(values))) - jacobian, abs=1e-4)
        gaps.append(
            ours - sum(target(step)[0] for target, step in zip(targets, steps, strict=True))
        )
    assert np.ptp(gaps) < 1e-4


def test_the_pymc_model_is_plain_and_has_named_dimensions(paper_model):
    model = paper_model.to_pymc()
    assert isinstance(model, pm.Model)
    assert model.coords["term_cost_first"] == ("Intercept", "L", "A")
    assert {rv.name.split("_")[0] for rv in model.observed_RVs} == {"L", "cost", "death"}
    draws = pm.draw(model["beta_cost_first"], 2000, random_seed=1, mode="FAST_COMPILE")
    rows = bg.datasets.paper_cohort(seed=1).query("time == 1")
    assert draws[:, 2].std() == pytest.approx(2.5 * rows["cost"].std() / rows["A"].std(), rel=0.06)


def test_arviz_takes_the_draws(nuts_fit):
    summary = az.summary(nuts_fit.idata, round_to="none")
    assert nuts_fit.idata.posterior.sizes["chain"] == 4
    assert summary.loc["beta_cost_later[A]", "mean"] == pytest.approx(
        nuts_fit.parameters().loc[("cost_later", "A"), "estimate"]
    )
    assert summary["r_hat"].max() <= 1.01
    assert nuts_fit.warnings == ()


def test_laplace_agrees_with_nuts(nuts_fit, paper_fit):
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


def test_a_short_run_warns_and_the_same_seed_repeats_it(paper_model):
    with pytest.warns(bg.TrustWarning, match="R-hat should be at most"):
        fits = [
            paper_model.fit(seed=3, draws=20, tune=30, progress=False, jobs=jobs) for jobs in (1, 2)
        ]
    assert fits[0].parameters().equals(fits[1].parameters())


def test_divergences_warn(paper_model):
    with pytest.warns(bg.TrustWarning, match=r"[1-9]\d* divergent"):
        paper_model.fit(seed=1, draws=100, tune=50, target_accept=0.001, progress=False)


@pytest.mark.parametrize("method", ["nuts", "laplace", "bootstrap"])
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


def test_the_gradient_that_nuts_gets_is_that_of_its_log_posterior():
    for system in (model._system for model in models()):
        for part in system.parts:
            regression = Regression.of(system, part)
            target = Target(regression, *posterior_mode(regression))
            point, way = np.random.default_rng(1).normal(0, 0.5, (2, len(part.priors)))
            slope = (target(point + 1e-4 * way)[0] - target(point - 1e-4 * way)[0]) / 2e-4
            assert target(point)[1] @ way == pytest.approx(slope, abs=1e-4), part.name
