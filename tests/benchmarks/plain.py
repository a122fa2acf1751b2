"""What an analyst would write without this package: statsmodels, NumPy and plain PyMC."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from tests.literal import algorithm_1

PATHS = 100_000
GAMMA_LOG, LOGISTIC = sm.families.Gamma(sm.families.links.Log()), sm.families.Binomial()


def paper_regressions(data, family="normal"):
    """Each submodel as (name, family, design, response, subject of each row)."""
    last = data.groupby("id")[["L", "A", "cost"]].shift().add_prefix("last_")
    rows = data.join(last).assign(one=1.0)
    formulas = {
        "L": ("normal", [], ["last_L", "last_A", "last_cost"]),
        "cost": (family, ["L", "A"], ["last_L", "L", "last_A", "A", "last_cost"]),
        "death": ("logistic", ["L", "cost"], ["last_L", "L", "cost"]),
    }
    for column, (kind, *stages) in formulas.items():
        for stage, terms in zip(("first", "later"), stages, strict=True):
            part = rows[(rows["time"] == 1) == (stage == "first")]
            x = part[["one", *terms]].to_numpy(float)
            yield (
                f"{column}_{stage}",
                kind,
                x,
                part[column].to_numpy(float),
                part["id"].to_numpy() - 1,
            )


def rand_design(data):
    sites = pd.get_dummies(data["site"], drop_first=True)
    return np.column_stack(
        [np.ones(len(data)), data[["age", "female", "disea", "physlm"]], sites]
    ).astype(float)


def rand_regressions(data):
    x, y, subject = rand_design(data), data["cost"].to_numpy(), data["id"].factorize()[0]
    lagged = np.column_stack([x, np.log1p(data.groupby("id")["cost"].shift())])
    for stage, design in ("first", x), ("later", lagged):
        for arm in (0, 1):
            rows = (((data["time"] == 1) == (stage == "first")) & (data["free"] == arm)).to_numpy()
            name, positive = f"cost_{stage}_free_{arm}", rows & (y > 0)
            yield f"{name}_zero", "logistic", design[rows], 1.0 * (y[rows] == 0), subject[rows]
            yield f"{name}_positive", "gamma_log", design[positive], y[positive], subject[positive]


def refit(regressions, rng):
    """One replicate of Algorithm 2."""
    subjects = max(each[-1].max() for each in regressions) + 1
    counts, parameters = np.bincount(rng.integers(subjects, size=subjects), minlength=subjects), {}
    for name, kind, x, y, subject in regressions:
        rows = np.repeat(np.arange(len(y)), counts[subject])
        family = {"normal": sm.families.Gaussian(), "logistic": LOGISTIC, "gamma_log": GAMMA_LOG}[
            kind
        ]
        fit = sm.GLM(y[rows], x[rows], family).fit()
        # For the Gamma, the shape from the deviance, which is close to maximum likelihood.
        dispersion = {
            "normal": [fit.scale**0.5],
            "logistic": [],
            "gamma_log": [len(rows) / fit.deviance],
        }[kind]
        parameters[name] = [*fit.params, *dispersion]
    return parameters


def paper_delta(parameters, rng):
    """Δ and its Monte Carlo error."""
    never, always = (algorithm_1(parameters, "normal", [a] * 6, PATHS, rng) for a in (0, 1))
    return always.mean() - never.mean(), np.sqrt((never.var() + always.var()) / PATHS)


def rand_delta(parameters, people, rng):
    totals = []
    for arm in (0, 1):
        x, total = people[rng.integers(len(people), size=PATHS)], 0
        design = x
        for stage in ("first", "later", "later"):
            zero, positive = (
                np.asarray(parameters[f"cost_{stage}_free_{arm}_{part}"])
                for part in ("zero", "positive")
            )
            cost = rng.gamma(positive[-1], np.exp(design @ positive[:-1]) / positive[-1])
            cost *= rng.random(PATHS) > expit(design @ zero)
            total, design = total + cost, np.column_stack([x, np.log1p(cost)])
        totals.append(total)
    return totals[1].mean() - totals[0].mean(), np.sqrt(np.var(totals, axis=1).sum() / PATHS)


def pymc_model(regressions, priors):
    """The same posterior as ours: centred predictors, and the given priors by submodel."""
    import pymc as pm

    with pm.Model() as model:
        for name, kind, x, y, _ in regressions:
            x = x - np.r_[0, x.mean(axis=0)[1:]]
            mu, sigma = np.array(priors[name][: x.shape[1]]).T
            eta = pm.math.dot(x, pm.Normal(f"beta_{name}", mu, sigma))
            if kind == "logistic":
                pm.Bernoulli(name, logit_p=eta, observed=y)
                continue
            dispersion = pm.LogNormal(f"dispersion_{name}", *priors[name][-1])
            if kind == "normal":
                pm.Normal(name, eta, dispersion, observed=y)
            else:
                mean = pm.math.exp(eta) if kind == "gamma_log" else eta
                pm.Gamma(name, alpha=dispersion, beta=dispersion / mean, observed=y)
    return model
