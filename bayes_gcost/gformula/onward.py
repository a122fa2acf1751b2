"""The model at the observed rows: its distributions there, and its outcomes from there on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Conditional, Predictor
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.plan import COST, SURVIVAL, UTILITY_OF_DYING, Noise, Outcome, Plan
from bayes_gcost.gformula.simulator import follow
from bayes_gcost.gformula.walker import Walker
from bayes_gcost.panels.panel import Panel
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.system.system import Parameters, Variable


@dataclass(frozen=True, eq=False)
class Start:
    """Paths that begin just before the variable at ``position``, each from a subject's history.

    ``treated`` replaces the observed value of the variable before that one.
    """

    regime: int
    interval: int
    position: int
    subjects: Array
    treated: float | None = None


class _Apart(Walker):
    """Its totals are (paths, outcomes, intervals)."""

    def __init__(self, plan: Plan, predictor: Predictor, noise: Noise) -> None:
        super().__init__(plan, predictor, noise)
        self.totals = np.moveaxis(np.zeros((*plan.shape[1:], noise.points.shape[1])), -1, 0)

    def average(self, values: Array) -> Array:
        return values[0]


def onward(job: Job, panel: Panel, start: Start, number: int) -> Array:
    """(paths, outcomes, intervals to come), at the centre. ``number`` picks the random numbers."""
    plan, paths = job.plan, len(start.subjects)
    history = panel.history(start.subjects)
    if start.interval == start.position == 0:  # resampled first values are known from the start
        resampled = [v.column for v in plan.variables if v.role == "confounder" and not v.first]
        history.fixed = {**history.fixed, **{name: history.varying[name][0] for name in resampled}}
    if start.treated is not None:
        column = plan.variables[start.position - 1].column
        history.record(column, start.interval, np.asarray(start.treated))
    noise = Noise(plan, generator(job.seed, Stream.ONWARD, number), 1, paths)
    walker = _Apart(plan, Predictor(job.centre), noise)
    totals = follow(plan.regimes[start.regime], history, walker, start.interval, start.position)
    return totals[:, :, start.interval :]


def observed_outcome(plan: Plan, panel: Panel, outcome: Outcome) -> Array:
    """(intervals, subjects) as observed, with 0 where not."""
    if outcome == SURVIVAL:
        return 1.0 * panel.survived[: plan.horizon]
    if outcome == UTILITY_OF_DYING:
        return observed_outcome(plan, panel, plan.utility) * ~panel.survived[: plan.horizon]
    if isinstance(outcome, tuple):
        return 1.0 * (panel.varying[outcome[0]][: plan.horizon] == outcome[1])
    names = plan.costs if outcome == COST else [outcome]
    total = np.sum([panel.varying[name][: plan.horizon] for name in names], axis=0)
    return np.where(panel.observed[: plan.horizon], total, 0)


def observed_conditionals(
    panel: Panel, variable: Variable, parameters: Parameters, chosen: Array | bool = True
) -> Iterator[tuple[int, Array, Conditional]]:
    """Each interval, the ``chosen`` subjects whose value was drawn in it, and its distribution."""
    modelled = np.zeros_like(panel.observed)
    for part in variable.parts():
        modelled |= part.rows & chosen
    for interval in map(int, np.flatnonzero(modelled.any(axis=1))):
        here = np.flatnonzero(modelled[interval])
        with np.errstate(all="ignore"):
            found = Predictor(parameters).unchecked(variable, panel.history(here), interval)
        yield interval, here, found
