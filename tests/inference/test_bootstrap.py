import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import bayes_gcost as bg
from bayes_gcost.inference.bootstrap import resample
from tests.cohorts import estimate, every_family, every_family_model, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*does not respect the domain")
GLMS = {
    "normal": sm.families.Gaussian,
    "gamma": sm.families.Gamma,
    "inverse_gaussian": sm.families.InverseGaussian,
}
LINKS = {"identity": sm.families.links.Identity, "log": sm.families.links.Log}
FORMULA = "L + A + lag(cost)"


def with_lags(data):
    return data.assign(last=data.groupby("id")["cost"].shift()).query("time > 1")


def glm(data, family, link):
    return smf.glm("cost ~ L + A + last", data, family=GLMS[family](LINKS[link]())).fit(
        tol=1e-14, tol_criterion="params", atol=1e-12
    )


def fitted(data, replicates=2, **cost):
    return model_of(data, cost=bg.Submodel("cost", formula=FORMULA, **cost)).fit(
        "bootstrap", replicates=replicates, seed=1
    )


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", GLMS)
def test_coefficients_and_pearson_dispersion_equal_statsmodels(cohort, family, link):
    ours = (
        fitted(cohort, family=family, link=link, dispersion="pearson")
        .parameters()
        .loc["cost_later", "estimate"]
    )
    theirs = glm(with_lags(cohort), family, link)
    np.testing.assert_allclose(ours[:-1], theirs.params, atol=1e-6, rtol=0)
    assert ours.iloc[-1] == pytest.approx(theirs.scale ** (0.5 if family == "normal" else -1))


def test_gamma_shape_by_maximum_likelihood_maximises_scipys_density(cohort):
    shape = fitted(cohort, family="gamma").parameters().loc[("cost_later", "shape"), "estimate"]
    rows = with_lags(cohort)
    ratio = rows["cost"] / glm(rows, "gamma", "log").fittedvalues
    assert shape == pytest.approx(stats.gamma.fit(ratio, floc=0)[0], rel=1e-6)


def test_the_other_families_equal_statsmodels():
    data = every_family(1500, 1)
    ours = every_family_model(data).fit("bootstrap", replicates=2, seed=1).parameters()["estimate"]
    rows = data.query("time > 1").assign(
        flare=lambda d: 1 * d["flare"], zero=lambda d: 1 * (d["cost"] == 0)
    )
    rows["code"] = rows["stage"].str.len()
    options = {"disp": 0, "method": "newton", "tol": 1e-12}
    counts = (
        smf.negativebinomial("days ~ flare", rows)
        .fit(start_params=[0.5, 0.6, 0.5], **options)
        .params
    )
    expected = {
        "flare_later": smf.logit("flare ~ marker", rows).fit(**options).params,
        "cost_later_zero": smf.logit("zero ~ marker", rows).fit(**options).params,
        "visits_later": smf.poisson("visits ~ marker", rows).fit(**options).params,
        "days_later": [*counts[:2], 1 / counts["alpha"]],
        "stage_later": smf.mnlogit("code ~ marker", rows)
        .fit(**options)
        .params.T.to_numpy()
        .ravel(),
        "weight_later": smf.ols("np.log(weight) ~ marker", rows).fit().params,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(ours[name][: len(values)], values, atol=1e-6, rtol=0)


def test_a_replicate_equals_a_fit_to_copied_subjects(cohort):
    fit = fitted(cohort, replicates=3, family="gamma", link="identity")
    counts = resample(fit._fitted.draws.weighting(fit._fitted.system.panel.units))[2]
    assert counts.sum() == 300
    rows = with_lags(cohort)
    theirs = glm(rows.loc[rows.index.repeat(counts[rows["id"] - 1])], "gamma", "identity")
    ours = fit.idata.posterior["beta_cost_later"].to_numpy()[0, 2]
    assert np.abs((ours - theirs.params) / theirs.bse).max() < 0.002


def test_by_treatment_equals_a_fit_to_each_arm(cohort):
    ours = fitted(cohort, by_treatment=True).parameters()["estimate"]
    for level, rows in with_lags(cohort).groupby("A"):
        theirs = smf.ols("cost ~ L + last", rows).fit().params
        np.testing.assert_allclose(ours[f"cost_later_A_{level}"][:-1], theirs)


def test_wald_and_percentile_intervals_follow_algorithm_2(paper_model):
    effect = paper_model.fit("bootstrap", replicates=200, seed=1).effect(level=0.9)
    row, replicates = effect.summary().loc["delta", "always"], effect.delta.to_numpy().ravel()
    assert effect.delta.shape == (1, 200, 1)
    assert row["sd"] == pytest.approx(replicates.std(ddof=1))
    assert row["upper"] == pytest.approx(row["estimate"] + 1.644854 * row["sd"])
    assert row["percentile_lower"] == pytest.approx(np.percentile(replicates, 5))
    assert effect.wald_test(row["upper"]).loc["always", "p_value"] == pytest.approx(0.1)


def test_a_replicate_that_lacks_a_rare_covariate_level_keeps_its_coefficient(cohort):
    cohort["site"] = np.where(cohort["id"] <= 6, cohort["id"].astype(str) + "th", "main")
    fit = model_of(cohort, baseline=["site"], death=None).fit("bootstrap", replicates=100, seed=1)
    plain = model_of(cohort, death=None).fit("bootstrap", replicates=100, seed=1)
    assert fit.diagnostics["failed"] == {}
    sds = [estimate(each.effect(check=False), column="sd") for each in (fit, plain)]
    assert sds[0] == pytest.approx(sds[1], rel=0.1)


def test_replicates_that_lack_a_rare_treatment_are_counted_and_left_out(cohort):
    rare = cohort["id"].isin(cohort.query("time == 6")["id"].head(2))
    cohort["A"] = np.where(rare, 2, cohort["id"] % 2)
    with pytest.warns(bg.TrustWarning, match=r"\d+ of 100 replicates failed"):
        fit = model_of(cohort, death=None).fit("bootstrap", replicates=100, seed=1)
    kept = fit.effect().delta.sizes["draw"]
    assert stats.binomtest(100 - kept, 100, np.exp(-2)).pvalue > 0.001


def test_separation_is_reported(cohort):
    first = cohort["time"] == 1
    cohort.loc[first, "death"] = (cohort.loc[first, "L"] > 1.8) * 1
    data = cohort[cohort.groupby("id")["death"].cumsum() - cohort["death"] == 0]
    with pytest.warns(bg.TrustWarning, match=r"data separate death \(first interval\)"):
        fit = model_of(data).fit("bootstrap", replicates=50, seed=1)
    assert np.isfinite(estimate(fit.effect()))


def test_an_interval_without_deaths_is_no_failure(cohort):
    data = cohort[~cohort["id"].isin(cohort.query("time == 1 and death == 1")["id"])]
    fit = model_of(data).fit("bootstrap", replicates=50, seed=1)
    assert fit.warnings == ()
    pd.testing.assert_series_equal(
        fit.effect().survival.sel(interval=1).mean(["chain", "draw"]).to_series().round(3),
        pd.Series(1.0, ["never", "always"]),
        check_names=False,
        check_index_type=False,
    )
