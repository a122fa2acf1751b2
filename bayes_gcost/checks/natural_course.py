"""Does the model, left to treat people as they were treated, reproduce the data?

Simulated and observed means come from the same subjects, so they move together. The noise of
their difference is found by reweighting the subjects and following the change on both sides.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayes_gcost.arrays import Array
from bayes_gcost.checks.finding import Finding, figure
from bayes_gcost.estimators.censoring import censoring_weights
from bayes_gcost.gformula.integrate import integrate
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.population import Population
from bayes_gcost.gformula.quantities import alive_at_start
from bayes_gcost.gformula.simulator import SURVIVAL, Outcome, Plan
from bayes_gcost.inference.draws import Draws
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.spec.regimes import NATURAL, bind_regimes
from bayes_gcost.system.system import System

REWEIGHTINGS = 200
WIDENING = 0.05
FEWEST_IN_ARM, FEWEST_OBSERVED, MOST_ARMS, MOST_LEVELS = 20, 5, 8, 5
EVERYONE, TOTAL = "everyone", "total"
# The chance of a false alarm that each set of comparisons may spend: 3.5% in all.
ALPHA_TOTAL, ALPHA_OTHER = 0.02, 0.005
SMALL_SHIFT = 0.1  # in SDs of a covariate: the usual threshold for imbalance


def natural_course(fitted: SystemDraws, workers: Workers) -> pd.DataFrame:
    """Simulated beside observed means, by quantity, group and interval.

    ``noise`` is the SD of the difference, and ``se`` that of the simulated figure.
    """
    system, panel = fitted.natural_system, fitted.system.panel
    draws = Draws(
        "laplace", fitted.draws.seed, 1, {}, fitted.natural_centre, np.arange(REWEIGHTINGS)
    )
    weights = draws.weighting.weights(slice(None), panel.subjects)
    moved = {
        each.part.name: each.reweighted(system, draws.centre[each.part.name], weights)
        for each in fitted.influences(system.parts)
    }
    draws = replace(draws, values=moved)
    weights = np.vstack([np.ones(panel.subjects), weights])  # row 0 is the data as they are

    arms = _arms(system)
    groups = {EVERYONE: np.ones(panel.subjects, dtype=bool)} | arms
    fewest = np.min([panel.observed[:, members].sum(axis=1) for members in groups.values()], axis=0)
    horizon = max(int(np.sum(fewest >= FEWEST_OBSERVED)), 1)
    tracked = _tracked(system)
    regimes = bind_regimes({NATURAL: NATURAL}, system.treatments, (horizon,))
    plan = Plan(system.variables, regimes, horizon, tuple(tracked.values()))
    # Within an arm, each subject starts from their own first confounders and treatment.
    given = tuple(v.column for v in system.variables if v.role in ("confounder", "treatment"))
    uncensored = censoring_weights(system)[:horizon]
    sides = {}
    for group, members in groups.items():
        population = Population.of_cohort(system)
        if group != EVERYONE:
            population = Population.of_cohort(system, given).where(members)
        job = Job.of(plan, draws, population, draws.seed)
        outcomes = integrate(job, draws, workers, widening=WIDENING)
        simulated = np.concatenate([outcomes.centre[None], outcomes.values])[:, 0]
        simulated[:, 2:] /= np.maximum(alive_at_start(simulated[:, 1:2]), 1e-12)
        errors = outcomes.errors[:, 0]
        simulated[1:] += np.resize(errors, simulated[1:].shape) * np.sqrt(len(errors))
        sides[group] = np.stack([simulated, _observed(system, plan, weights, uncensored * members)])
    names = list(arms)
    sides |= {f"{arm} minus {names[0]}": sides[arm] - sides[names[0]] for arm in names[1:]}
    return _table(system, sides, list(tracked), list(sides)[len(groups) :], fewest[0])


def check_natural_course(table: pd.DataFrame, system: System) -> list[Finding]:
    cost = system.spec.cost
    rows = table.reset_index()
    others = ~rows["quantity"].isin(["cost", "survival"])
    mend_cost = (
        "Fit the cost by treatment (by_treatment = true), or try another family or formula."
        if not cost.by_treatment
        else "Try another family or formula for the cost."
    )
    topics = {
        "cost": (rows["quantity"] == "cost", f"The effect may be biased by as much. {mend_cost}"),
        "survival": (
            rows["quantity"] == "survival",
            "Add terms to the death submodel, such as time.",
        ),
        "covariates": (others, "Revise that variable's family or formula."),
    }
    findings = []
    for topic, (chosen, advice) in topics.items():
        part = rows[chosen]
        if part.empty:
            continue
        flagged = part[part["flagged"]]
        if flagged.empty:
            shown = part[part["group"] == EVERYONE].tail(1)
            lead = "No difference is both beyond noise and large enough to matter. "
        else:
            totals = flagged[flagged["interval"] == TOTAL]
            flagged = flagged if totals.empty else totals
            shown = flagged.loc[flagged["difference"].abs().div(flagged["se"]).nlargest(2).index]
            lead = "The model does not reproduce the data. "
        text = lead + " ".join(_sentence(row) for _, row in shown.iterrows())
        findings.append(Finding.of(f"natural course of {topic}", len(flagged), text, advice))
    return findings


def _sentence(row: pd.Series) -> str:
    when = "in total" if row["interval"] == TOTAL else f"in interval {row['interval']}"
    simulated, observed, noise = (
        figure(row[key], 10 * row["noise"]) for key in ("simulated", "observed", "noise")
    )
    return (
        f"For {row['group']}, {row['quantity']} {when} is {simulated} simulated against "
        f"{observed} observed (noise {noise})."
    )


def _arms(system: System) -> dict[str, Array]:
    """The subjects by first treatment. A dose is split at its median."""
    labels = np.full(system.panel.subjects, "", dtype=object)
    for index, treatment in enumerate(system.treatments):
        values, name = system.panel.varying[treatment.column][0], treatment.column
        if treatment.levels:
            codes = np.searchsorted(treatment.levels.values, values)
            texts = [f"{name} = {label}" for label in treatment.levels.labels]
        else:
            middle = np.median(values)
            codes, texts = (values > middle) * 1, [f"{name} {s} {middle:.3g}" for s in "≤>"]
        labels = labels + (", " if index else "") + np.array(texts, dtype=object)[codes]
    counts = pd.Series(labels).value_counts().head(MOST_ARMS)
    arms = sorted(counts.index[counts >= FEWEST_IN_ARM], key=lambda arm: (">" in arm, arm))
    return {arm: labels == arm for arm in arms} if len(arms) > 1 else {}


def _tracked(system: System) -> dict[str, Outcome]:
    """Cost, survival, and then the means of the other variables among the living."""
    tracked: dict[str, Outcome] = {"cost": system.spec.cost.column, "survival": SURVIVAL}
    for variable in system.variables:
        name, levels = variable.column, variable.family.levels
        if variable.role in ("cost", "death") or variable.carried:
            continue
        if levels is None:
            tracked[f"mean {name}"] = name
        for value in levels.values[1 : MOST_LEVELS + 1] if levels else ():
            tracked[f"share {name} = {levels.label_of(value)}"] = (name, value)  # type: ignore[union-attr]
    return tracked


def _values(system: System, outcome: Outcome) -> Array:
    """(intervals, subjects) as observed, with 0 where not."""
    panel = system.panel
    if outcome == SURVIVAL:
        return 1.0 * (panel.varying[panel.death] == 0 if panel.death else panel.observed)
    if isinstance(outcome, tuple):
        return 1.0 * (panel.varying[outcome[0]] == outcome[1])
    return np.nan_to_num(panel.varying[outcome])


def _observed(system: System, plan: Plan, weights: Array, uncensored: Array) -> Array:
    """(weightings, outcomes, intervals), on the same footing as the simulated means."""
    at_risk = weights @ uncensored.T
    sums = [weights @ (uncensored * _values(system, o)[: plan.horizon]).T for o in plan.outcomes]
    means = np.stack(sums, axis=1) / at_risk[:, None]
    means[:, 1] = np.cumprod(means[:, 1], axis=1)
    means[:, 0] *= alive_at_start(means[:, 1])
    return means


def _table(
    system: System, sides: dict[str, Array], quantities: list[str], gaps: list[str], smallest: int
) -> pd.DataFrame:
    """``smallest`` is the number of subjects in the smallest group."""
    tracked, frames = _tracked(system), {}
    for q, quantity in enumerate(quantities):
        if quantity == "survival" and system.panel.death is None:
            continue
        spread = _values(system, tracked[quantity])[system.panel.observed].std()
        # Survival needs a floor, because where nobody dies reweighting shows no noise at all.
        floor = {"cost": 0, "survival": 1 / smallest}.get(quantity, SMALL_SHIFT * spread)
        for group, both in sides.items():
            if q > 1 and group in gaps:
                continue
            both = both[:, :, q]
            intervals: list[object] = list(range(1, both.shape[-1] + 1))
            if quantity == "cost":
                both = np.concatenate([both, both.sum(axis=-1, keepdims=True)], axis=-1)
                intervals.append(TOTAL)
            difference, se = both[0] - both[1], both[0, 1:].std(axis=0, ddof=1)
            columns = {"simulated": both[0, 0], "observed": both[1, 0], "difference": difference[0]}
            columns |= {"noise": difference[1:].std(axis=0, ddof=1), "se": se}
            # What a discrepancy would bias is the total cost, or survival to the horizon.
            columns["matters"] = np.maximum(se[-1] if q < 2 else se, floor)
            frames[quantity, group] = pd.DataFrame(columns, pd.Index(intervals, dtype=object))
    table = pd.concat(frames, names=["quantity", "group", "interval"])
    rows = table.index.to_frame(index=False)
    is_total = (rows["interval"] == TOTAL).to_numpy()
    kinds = (
        rows["quantity"]
        .where(rows["quantity"].isin(["cost", "survival"]), "")
        .mask(is_total, TOTAL)
    )
    alpha = (
        np.where(is_total, ALPHA_TOTAL, ALPHA_OTHER) / kinds.map(kinds.value_counts()).to_numpy()
    )
    size = table["difference"].abs()
    beyond_noise = size > stdtrit(REWEIGHTINGS - 1, 1 - alpha / 2) * table["noise"]
    table["flagged"] = beyond_noise & (size - table["noise"] > table.pop("matters") + 1e-9)
    return table
