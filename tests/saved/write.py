"""Write small saved fits, and the numbers that they give, with whichever release is imported.

In a checkout of that release: ``PYTHONPATH=. python .../write.py FOLDER [NAME ...]``. Format 1 is
that of commit 39f1317, and format 2 that of 36f34b4.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayes_gcost as bg

PATHS = 64
WITH_CORRECTION = ("plain", "imputed", "stacked", "clustered", "categories", "sites", "frailty")


def cases():
    """A name, a model, the arguments of its fit, and regimes that it was not saved with."""
    paper = bg.datasets.paper_cohort(250, seed=3).query("time <= 4")
    roles = {"confounders": ["L"], "treatment": "A", "cost": "cost", "death": "death"}
    rules = {"usual": "natural", "rule": "L > 1 or lag(A) == 1", "early": [1, 1, 0, 0]}
    laplace = {"method": "laplace", "draws": 60}
    # Costs fall steeply with time, which later defaults notice and those of format 1 do not.
    falling = paper.assign(cost=paper["cost"] * (1 + 20 / paper["time"] ** 2))
    yield "defaults", bg.CostModel(falling, **roles), laplace, rules

    gamma = {"cost": bg.Submodel("cost", family="gamma")}
    nuts = {"method": "nuts", "draws": 30, "chains": 2}
    yield "nuts", bg.CostModel(falling, **roles | gamma), nuts, rules

    spline = bg.Submodel("cost", first="bs(L, df=4) + A", formula="bs(L, df=4) + A + lag(L, 2)")
    bootstrap = {"method": "bootstrap", "replicates": 40}
    yield "spline", bg.CostModel(paper, **roles | {"cost": spline}), bootstrap, rules

    fixed = paper.assign(A=paper["id"] % 2, site=np.array(["x", "y", "z"])[paper["id"] % 3])
    by_arm = {"cost": bg.Submodel("cost", family="gamma", by_treatment=True), "baseline": ["site"]}
    robust = laplace | {"robust": True}
    yield "fixed_treatment", bg.CostModel(fixed, **roles | by_arm), robust, {"usual": "natural"}

    claims = bg.datasets.claims_cohort(300, seed=3, months=4)
    claims["utility"] = claims["utility"].clip(upper=0.78)
    model = bg.CostModel(
        claims,
        baseline=["age", "region"],
        confounders=[
            "visit",
            bg.Submodel("severity", update_when="visit == 1"),
            bg.Submodel("complication", absorbing=True),
        ],
        treatment="drug",
        cost=bg.Submodel("cost", family="hurdle_gamma", priors={"drug": "normal(0.5, 0.3)"}),
        utility=bg.Submodel("utility", bounds=(-np.inf, 0.78)),
        death=bg.Submodel("death", first="1", formula="severity"),
        intervals_per_year=12,
        discount=0.03,
    )
    yield "hurdle_and_bounds", model, laplace, {"usual": "natural", "coin": {"probability": 0.5}}


def later_cases():
    """With the keys that came with format 2."""
    data = bg.datasets.claims_cohort(250, seed=3, months=4)
    rng = np.random.default_rng(3)
    data = data.assign(
        site=data["id"] % 25, w=1 + data["id"] % 3, pills=rng.gamma(2, 10, len(data))
    )
    data["death"] *= (1 + data["id"] % 2) * (data["time"] > 1)
    data.loc[(rng.random(len(data)) < 0.1), ["severity", "pills"]] = np.nan
    model = bg.CostModel(
        data, baseline=["age"], confounders=["severity"], treatment="drug", utility="utility",
        cost=[bg.Submodel("cost", family="auto"), bg.Submodel("pills", missing_scale=1.1)],
        death=bg.Submodel("death", first="1", formula="1"), gaps="impute", weights="w",
        cluster="site", baseline_visit=True, lengths=[1, 1, 2], intervals_per_year=12,
        half_cycle=True, discount_health=0.05, sensitivity={"confounding": 0.1},
        report={"currency": "£"},
    )  # fmt: skip
    yield "designs", model, {"method": "laplace", "draws": 60}, {"usual": "natural"}

    paper = bg.datasets.paper_cohort(300, seed=4).query("time <= 3")
    roles = {"confounders": ["L"], "treatment": "A", "cost": "cost", "death": "death"}
    laplace, rule = {"method": "laplace", "draws": 60}, {"never": 0, "rule": "L > 1"}
    yield "plain", bg.CostModel(paper, **roles), laplace, rule

    holes = paper.copy()
    holes.loc[rng.random(len(holes)) < 0.1, ["L", "cost"]] = np.nan
    yield "imputed", bg.CostModel(holes, gaps="impute", **roles), laplace, rule

    copies = [
        paper.assign(copy=k, L=paper["L"] + holes["L"].isna() * rng.normal(size=len(paper)))
        for k in (1, 2, 3)
    ]
    model = bg.CostModel(pd.concat(copies), imputation="copy", **roles)
    yield "stacked", model, {"method": "bootstrap", "replicates": 40}, rule

    model = bg.CostModel(paper.assign(site=paper["id"] % 20), cluster="site", **roles)
    yield "clustered", model, laplace, rule

    split = paper.assign(pills=rng.gamma(2, 1 + paper["A"]))
    costs = {"cost": ["cost", bg.Submodel("pills", family="gamma")]}
    yield "categories", bg.CostModel(split, **roles | costs), laplace, rule


def format_3_cases():
    data = bg.datasets.paper_cohort(250, seed=5).query("time <= 3")
    rng, site = np.random.default_rng(5), data["id"] % 12
    data = data.assign(site=site, u=(1.1 * rng.beta(8, 3, len(data))).clip(max=1))
    data["cost"] += rng.uniform(0, 4, 12)[site]
    roles = {"confounders": ["L"], "treatment": "A", "cost": "cost", "death": "death"}
    laplace, rule = {"method": "laplace", "draws": 60}, {"never": 0, "rule": "L > 1"}
    nuts = {"method": "nuts", "draws": 20, "chains": 2}

    roles["estimand"] = {"learners": "glm"}  # boosted trees may differ with LightGBM's version
    slopes = {"cost": bg.Submodel("cost", formula="L + A + (1 + A | site)")}
    beta = {"utility": bg.Submodel("u", family="beta"), "intervals_per_year": 4}
    yield "sites", bg.CostModel(data, groups=["site"], **roles | slopes | beta), laplace, rule

    frailty = {x: bg.Submodel(x, formula="L + A + (1 | id)") for x in ("cost", "death")}
    yield "frailty", bg.CostModel(data, **roles | frailty), nuts, rule

    left = (data["time"] == 3) & (data["id"] % 5 == 0)
    partial = data.assign(**{x: data[x].mask(left) for x in ("cost", "u", "death")})
    keys = {"cost": None, "utility": "u", "intervals_per_year": 4, "utility_at_death": "zero"}
    yield "no_cost", bg.CostModel(partial, **roles | keys), laplace, rule

    keys = {"utility": "u", "intervals_per_year": 1, "evppi": True}
    keys["estimand"] = {"learners": "glm", "willingness_to_pay": 20}
    keys["budget_impact"] = {"regime": "always", "people": [100, 200], "uptake": [0.1, 0.3]}
    yield "decisions", bg.CostModel(data, **roles | keys), laplace | {"draws": 200}, rule

    model = bg.CostModel(data, **roles)
    with model.to_pymc() as changed:
        terms = changed.coords["term_cost_later"]
        pm.Potential("evidence", -(changed["beta_cost_later"][terms.index("A")] ** 2))
    yield "changed", model, nuts | {"pymc_model": changed}, rule


def corrected(fit):
    """The doubly robust estimate and SD of each cost and Δ."""
    summary = fit.effect(paths=PATHS).doubly_robust().summary()
    return summary[["estimate", "sd"]].to_numpy().tolist()


def figures(fit, regimes, paths=PATHS):
    """The estimate and SD of every quantity that the first release has."""
    effect = fit.effect(regimes, paths=paths, **{"check": False} if hasattr(bg, "panel") else {})
    summary = effect.summary([name for name in effect.quantities if not name.startswith("delta_")])
    return summary[["estimate", "sd"]].to_numpy().tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, model, settings, regimes in [
        *cases(),
        *(later_cases() if hasattr(bg, "panel") else ()),
        *(format_3_cases() if hasattr(bg.Fit, "groups") else ()),
    ]:
        if sys.argv[2:] and name not in sys.argv[2:]:
            continue
        path = Path(sys.argv[1]) / f"{name}.nc"
        model.fit(seed=1, progress=False, **settings).save(path)
        fit = bg.load(path, progress=False)
        expected = {"cohort": fit.cohort, "model": repr(model), "regimes": regimes}
        expected |= {"own": figures(fit, None), "new": figures(fit, regimes)}
        if name in WITH_CORRECTION:
            expected["corrected"] = corrected(fit)
        path.with_suffix(".json").write_text(json.dumps(expected))
