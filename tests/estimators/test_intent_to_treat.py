import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayes_gcost as bg
from tests.cohorts import model_of


def appendix_c(data):
    """Lin's two estimators and Li's, one interval at a time, with statsmodels."""
    people = data.groupby("id").agg(
        L=("L", "first"), A=("A", "first"), seen=("time", "max"), died=("death", "max")
    )
    costs = data.pivot(index="id", columns="time", values="cost").fillna(0)
    uncensored = {1: 1.0}
    for j in range(2, 7):
        at_risk = (people["seen"] >= j) | ((people["seen"] == j - 1) & (people["died"] == 0))
        uncensored[j] = uncensored[j - 1] * (people["seen"] >= j).sum() / at_risk.sum()
    chance = smf.logit("A ~ L", people).fit(disp=0).predict()
    people["balance"] = np.where(people["A"] == 1, 1 / chance, 1 / (1 - chance))
    lin = li = 0
    for j in range(1, 7):
        known = people.assign(y=costs[j], total=costs.sum(axis=1)).query(
            f"seen >= {j} or died == 1"
        )
        weights = 1 / known["seen"].clip(upper=j).map(uncensored)
        lin += smf.wls("y ~ A + L", known, weights=weights).fit().params["A"]
        li += smf.wls("y ~ A", known, weights=weights * known["balance"]).fit().params["A"]
    return [lin, smf.wls("total ~ A + L", known, weights=weights).fit().params["A"], li]


def test_the_estimators_equal_appendix_c(cohort):
    np.testing.assert_allclose(
        model_of(cohort).intent_to_treat(seed=1)["estimate"], appendix_c(cohort)
    )


def test_a_rule_has_no_intent_to_treat_estimate_and_says_so(cohort):
    with pytest.warns(bg.TrustWarning, match="No intent-to-treat estimate for rule"):
        assert model_of(cohort).intent_to_treat({"never": 0, "rule": "L > 0"}).empty


@pytest.mark.slow
def test_means_and_standard_errors_over_many_cohorts_are_the_known_ones():
    cohorts = (bg.datasets.paper_cohort(1000, seed, family="normal") for seed in range(400))
    tables = [
        model_of(data, terms="markov").intent_to_treat(replicates=50, seed=1).loc["always"]
        for data in cohorts
    ]
    for name, mean, sd in ("lin", 2.41, 1.09), ("li", 2.39, 1.15):
        estimates, errors = np.array([table.loc[name, ["estimate", "sd"]] for table in tables]).T
        assert estimates.mean() == pytest.approx(mean, abs=3 * sd * np.sqrt(1 / 400 + 1 / 1500))
        assert (estimates.std(), errors.mean()) == pytest.approx((sd, sd), rel=0.12)
