"""Cohorts and models that several tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import bayes_gcost as bg

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "models"
RAND_BASELINE = "age + female + disea + physlm + C(site)"
PLANS = np.array(["a_none", "b_pill", "c_shot"])


def model_of(data, **keys):
    """The paper's columns with all defaults, except for ``keys``."""
    roles = {"confounders": ["L"], "treatment": "A", "cost": "cost", "death": "death"}
    return bg.CostModel(data, **roles | keys)


def quick_fit(data, **keys):
    return model_of(data, **keys).fit("laplace", seed=1, draws=500)


def rand_model(data, family, lagged="log1p(lag(cost))", **keys):
    first = f"{RAND_BASELINE} + free"
    cost = bg.Submodel("cost", family=family, first=first, formula=f"{first} + {lagged}", **keys)
    baseline = ["age", "female", "disea", "physlm", "site"]
    return bg.CostModel(data, baseline=baseline, treatment="free", cost=cost)


def estimate(effect, quantity="delta", regime="always", column="estimate"):
    return effect.summary(quantity).loc[(quantity, regime), column]


def every_family(n, seed, policy=None):
    """Four intervals with a three-level treatment that changes survival.

    ``policy(marker, last_plan)`` assigns the plan's code, and switches censoring off.
    """
    rng = np.random.default_rng(seed)

    def choose(*logits):
        chances = softmax(np.stack([np.zeros(n), *logits], axis=1), axis=1)
        return (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)

    age, present, frames = rng.normal(0, 1, n), np.ones(n, dtype=bool), []
    marker, plan, cost = np.zeros(n), np.zeros(n, dtype=int), np.zeros(n)
    for time in range(1, 5):
        marker = rng.normal(0.3 * age + 0.5 * marker - 0.4 * (plan == 1) - 0.8 * (plan == 2), 1)
        flare = rng.random(n) < expit(-1 + 0.5 * marker)
        visits = rng.poisson(np.exp(0.3 + 0.3 * marker))
        days = rng.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.6 * flare)))
        stage = choose(0.5 * marker, -1 + marker)
        weight = rng.lognormal(0.1 * marker, 0.3)
        load = rng.gamma(4, np.exp(0.2 * flare) / 4)
        wait = rng.wald(np.exp(0.1 * age), 5)
        usual = choose(0.5 * marker + (plan == 1), -0.5 + 0.8 * marker + (plan == 2))
        plan = usual if policy is None else np.broadcast_to(policy(marker, plan), n)
        level = 0.1 * visits + 0.05 * days + 0.3 * (stage == 2) + 0.2 * (weight + load - wait)
        level += 0.2 * (plan == 1) + 0.6 * (plan == 2) + 0.1 * np.log1p(cost)
        cost = (rng.random(n) > expit(-1 - 0.5 * marker)) * rng.lognormal(3 + level, 0.6)
        death = rng.random(n) < expit(-2.3 + 0.5 * marker - 0.7 * (plan == 2))
        columns = {"id": np.arange(n), "time": time, "age": age, "marker": marker, "flare": flare}
        columns |= {"visits": visits, "days": days, "stage": np.array(["i", "ii", "iii"])[stage]}
        columns |= {"weight": weight, "load": load, "wait": wait, "plan": PLANS[plan]}
        frames.append(pd.DataFrame(columns | {"cost": cost, "death": death})[present])
        leaves = rng.random(n) < expit(-3 + 0.5 * marker)
        present = present & ~death & ~(leaves & (policy is None))
    return pd.concat(frames, ignore_index=True)


def every_family_model(data, **keys):
    def same(column, formula, family=None):
        return bg.Submodel(column, family=family, first=formula, formula=formula)

    level = "visits + days + stage + weight + load + wait + plan"
    cost = bg.Submodel(
        "cost", family="hurdle_lognormal", first=level, formula=f"{level} + log1p(lag(cost))",
        zero_first="marker", zero_formula="marker",
    )  # fmt: skip
    confounders = [
        bg.Submodel("marker", first="age", formula="age + lag(marker) + lag(plan)"),
        same("flare", "marker"),
        same("visits", "marker", "poisson"),
        same("days", "flare", "negative_binomial"),
        same("stage", "marker"),
        same("weight", "marker", "lognormal"),
        same("load", "flare", "gamma"),
        same("wait", "age", "inverse_gaussian"),
    ]
    roles = {"confounders": confounders, "cost": cost, "death": same("death", "marker + plan")}
    return bg.CostModel(data, **{"baseline": ["age"], "treatment": "plan"} | roles | keys)


def assert_same_panel(model, other):
    one, two = model._system.panel, other._system.panel
    np.testing.assert_array_equal(one.length, two.length)
    for name, values in (two.fixed | two.varying).items():
        np.testing.assert_allclose(
            (one.fixed | one.varying)[name], values, rtol=1e-12, err_msg=name
        )


def trial(n=2000, intervals=3, seed=1):
    """Cost is 1,000, plus 200 under treatment and 300 for each unit of x, which confounds."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"id": np.repeat(np.arange(n), intervals), "time": np.tile(np.arange(intervals) + 1, n)}
    )
    data["x"] = rng.normal(size=n)[data["id"]]
    data["A"] = 1 * (rng.random(len(data)) < expit(0.5 * data["x"]))
    return data.assign(cost=rng.normal(1000 + 200 * data["A"] + 300 * data["x"], 100))


def trial_fit(data, method="laplace", **keys):
    size = {"laplace": {"draws": 500}, "bootstrap": {"replicates": 200}, "nuts": {"draws": 250}}[
        method
    ]
    model = bg.CostModel(data, **{"baseline": ["x"], "treatment": "A", "cost": "cost"} | keys)
    return model.fit(method, seed=1, progress=False, **size)


def assert_covers(effect, truth, quantity="delta", regime="always", widest=np.inf):
    """Within 3.5 SDs, where the SD is at most ``widest``."""
    row = effect.summary(quantity).loc[quantity, regime]
    assert row["sd"] <= widest and abs(row["estimate"] - truth) <= 3.5 * row["sd"], (row, truth)


def failed(fit, effect=None):
    return set(fit.check(effect).query("not passed")["check"])


METHODS = ["laplace", "bootstrap", pytest.param("nuts", marks=pytest.mark.slow)]
