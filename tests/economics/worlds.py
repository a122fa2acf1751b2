"""A cohort in which net benefit is linear in the parameters, and the closed form for that case."""

from functools import cache

import numpy as np
from scipy import stats

import bayes_gcost as bg
from tests.cohorts import trial

PRICE = 2000  # at which treatment about breaks even
SIZES = {"laplace": {"draws": 500}, "bootstrap": {"replicates": 300}, "nuts": {"draws": 250}}


def normal_value(mean, sd):
    """E[max(0, X)] − max(0, E[X]) for a Normal X."""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def cohort(intervals=4, varying=0):
    """Treatment adds 200 to cost, and ``varying`` for each unit of x, and 0.2 to utility. The
    confounder ``idle`` moves nothing."""
    data, rng = trial(300, intervals), np.random.default_rng(2)
    data["cost"] += varying * data["A"] * (data["x"] - data["x"].mean())
    data["utility"] = rng.normal(0.5 + 0.2 * data["A"], 0.05)
    data["pills"] = rng.normal(50 + 30 * data["A"] * data["time"], 5)
    data["site"] = np.array(list("abcdefghij"))[data["id"] % 10]
    return data.assign(idle=rng.normal(size=len(data)))


def same(column, formula, **keys):
    return bg.Submodel(column, first=formula, formula=formula, **keys)


def model(data=None, **keys):
    declared = {
        "baseline": ["x"], "confounders": [same("idle", "bs(x, df=12)")], "treatment": "A",
        "cost": same("cost", "A * x"), "utility": same("utility", "A"), "intervals_per_year": 2,
        "estimand": {"willingness_to_pay": PRICE, "learners": "glm"},
    }  # fmt: skip
    return bg.CostModel(cohort() if data is None else data, **declared | keys)


def fit(declared, method="laplace", **options):
    return declared.fit(method, seed=1, jobs=1, progress=False, **SIZES[method] | options)


@cache
def plain_fit(method="laplace"):
    return fit(model(), method)
