"""Each variable's mean among the living, interval by interval."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.departures import simulate_draws
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.plan import SURVIVAL, Outcome
from bayes_gcost.gformula.quantities import alive_at_start
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.workers import Workers

PATHS = 2**15  # at the centre
SHIFT_DRAWS, SHIFT_PATHS = 128, 256


def mean_over_draws(
    job: Job, draws: Draws, gradient: Gradient, workers: Workers
) -> tuple[Array, Array]:
    """By how much the mean over the draws exceeds the value at the centre, and pieces of the
    error of that. Parts without draws stay at the centre."""
    fixed = {name: np.repeat(each, len(draws), axis=0) for name, each in job.centre.items()}
    draws = replace(draws, values=fixed | draws.values)
    some = draws.thinned(SHIFT_DRAWS)
    departures = simulate_draws(job, some, None, SHIFT_PATHS, workers)[0]
    bends = departures - gradient.linear(gradient.steps(some.values))
    shift = bends.mean(axis=0) + gradient.linear(gradient.steps(draws.values).mean(axis=0))
    return shift, (bends - bends.mean(axis=0)) / len(some)


def means_table(job: Job, draws: Draws, workers: Workers) -> pd.DataFrame:
    """By regime and interval. A category has a column for the share of each level."""
    columns: dict[str, Outcome] = {}
    for v in job.plan.variables:
        if v.role == "death":
            continue
        if v.levels and (v.levels.text or v.family.name == "categorical"):
            pairs = zip(v.levels.labels, v.levels.values, strict=True)
            columns |= {f"{v.column}[{label}]": (v.column, value) for label, value in pairs}
        else:
            columns[v.column] = v.column
    job = replace(job, plan=replace(job.plan, outcomes=(SURVIVAL, *columns.values())))
    values = Anchor.rough(job, workers, 4 * PATHS).centre
    if draws.bayesian:
        values = values + mean_over_draws(job, draws, Gradient.of(job, workers), workers)[0]
    means = values[:, 1:] / np.maximum(alive_at_start(values[:, :1]), 1e-12)
    levels = [[regime.name for regime in job.plan.regimes], range(1, job.plan.horizon + 1)]
    index = pd.MultiIndex.from_product(levels, names=["regime", "interval"])
    return pd.DataFrame(means.swapaxes(1, 2).reshape(len(index), -1), index, list(columns))
