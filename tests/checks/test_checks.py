import arviz as az
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayes_gcost as bg
from tests.cohorts import estimate, failed, model_of, quick_fit


def test_a_right_model_passes_every_check(nuts_fit):
    table = nuts_fit.check()
    assert table["passed"].all()
    assert {"convergence of Δ", "natural course of survival", "width", "prior predictive"} <= set(
        table["check"]
    )


def test_observed_means_are_weighted_for_censoring():
    """The costliest drop out, so plain means of those who stay would be too low."""
    full = bg.datasets.paper_cohort(20_000, seed=1, censoring="none")
    leaves = np.random.default_rng(1).random(len(full)) < 1 / (1 + np.exp(2 - 0.6 * full["L"]))
    data = full[full.assign(x=leaves).groupby("id")["x"].cumsum() - leaves == 0]
    observed = quick_fit(data).natural_course()["observed"]
    truth = full.query("time == 4")["L"].mean()
    assert data.query("time == 4")["L"].mean() < truth - 0.2
    assert observed["mean L", "everyone", 4] == pytest.approx(truth, abs=0.06)
    assert observed["cost", "everyone", "total"] == pytest.approx(
        full["cost"].sum() / 20_000, abs=0.3
    )


@pytest.mark.slow
def test_a_wrong_death_or_confounder_model_is_flagged():
    data = bg.datasets.paper_cohort(3000, seed=1)
    data.loc[data["time"] == 6, "L"] += 1
    assert (
        quick_fit(data, terms="markov").natural_course().loc[("mean L", "everyone", 6), "flagged"]
    )
    lucky = np.random.default_rng(1).random(3001)[data["id"]] < 0.5
    data.loc[(data["time"] == 2) & (data["A"] == 1) & lucky, "death"] = 1
    data = data[data.groupby("id")["death"].cumsum() - data["death"] == 0]
    assert "natural course of survival" in failed(quick_fit(data, terms="markov"))


def test_an_arm_without_deaths_is_no_alarm():
    data = bg.datasets.paper_cohort(250, seed=1).query("time == 1")
    assert list(data.groupby("A")["death"].sum()) == [0, 2]
    assert not quick_fit(data).natural_course()["flagged"].any()


def test_robust_draws_have_the_clustered_sandwich_covariance():
    data = bg.datasets.paper_cohort(2000, seed=1)
    data["cost"] += np.random.default_rng(1).normal(0, 8, 2001)[data["id"]]
    fit = model_of(data, cost=bg.Submodel("cost", formula="L + A")).fit(
        "laplace", seed=1, robust=True
    )
    rows = data.query("time > 1")
    theirs = smf.ols("cost ~ L + A", rows).fit(cov_type="cluster", cov_kwds={"groups": rows["id"]})
    np.testing.assert_allclose(fit.parameters().loc["cost_later", "sd"][:3], theirs.bse, rtol=0.05)
    first, later = (
        fit.idata.posterior[f"beta_cost_{stage}"][0, :, 0] for stage in ("first", "later")
    )
    assert np.corrcoef(first, later)[0, 1] > 0.3


def test_robust_draws_change_little_on_the_papers_cohort(paper_fit):
    plain, robust = (
        estimate(fit.effect(), column="sd") for fit in (paper_fit, paper_fit.with_sandwich())
    )
    assert robust == pytest.approx(plain, rel=0.1)


def test_positivity_counts_followers_and_their_propensities(paper_fit):
    data, table = (
        bg.datasets.paper_cohort(seed=1),
        paper_fit.positivity({"always": 1, "rule": "L > 0"}),
    )
    for name, agrees in ("always", data["A"] == 1), ("rule", data["A"] == (data["L"] > 0)):
        expected = agrees.groupby(data["id"]).cummin().groupby(data["time"]).sum()
        assert list(table.loc[name, "following"]) == list(expected)
    chances = smf.logit("A ~ L", data.query("time == 1")).fit(disp=0).predict()
    assert table.loc[("always", 1), "p_05"] == pytest.approx(np.quantile(chances, 0.05), abs=0.005)


def test_a_treatment_that_some_never_get_is_flagged(cohort):
    cohort.loc[cohort["L"] < 0, "A"] = 0
    treatment = bg.Submodel("A", first="(L < 0)", formula="(L < 0)")
    assert "propensities" in failed(quick_fit(cohort, treatment=treatment))


def test_predictive_checks_notice_zeros_and_priors_in_the_wrong_units(cohort):
    zeros = cohort.assign(cost=cohort["cost"] * (np.arange(len(cohort)) % 4 > 0))
    note = quick_fit(zeros).check().set_index("check").loc["predictive share of zeros"]
    assert note["passed"] and "misfits" in note["finding"]
    table = quick_fit(zeros, cost=bg.Submodel("cost", family="hurdle_gamma")).predictive()
    assert table.loc["share of zeros", "predicted"] == pytest.approx(0.25, abs=0.01)
    priors = {"Intercept": "normal(20000, 100)", "sigma": "lognormal(1, 0.001)"}
    narrow = bg.Submodel("cost", first="A", formula="A", priors=priors)
    assert {"prior predictive", "priors"} <= failed(quick_fit(cohort, cost=narrow))


def test_the_pointwise_log_likelihood_is_scipys_and_ranks_the_true_family_first(cohort):
    fits = {
        name: quick_fit(cohort, cost=bg.Submodel("cost", family=name, link="identity"))
        for name in ("normal", "gamma")
    }
    idata = {name: fit.with_log_likelihood() for name, fit in fits.items()}
    assert az.compare(idata).index[0] == "gamma"
    draw, row = idata["normal"].posterior.sel(chain=0, draw=7), cohort.iloc[0]
    mean = draw["beta_cost_first"].to_numpy() @ [1, row["L"], row["A"]]
    expected = stats.norm.logpdf(row["cost"], mean, draw["sigma_cost_first"])
    assert idata["normal"].log_likelihood["cost"][0, 7, 0] == pytest.approx(expected)


def test_an_effect_of_another_fit_is_refused(paper_fit, cohort):
    with pytest.raises(bg.InputError, match="came from this fit"):
        paper_fit.check(quick_fit(cohort).effect())
