"""The paper's Algorithm 1, for a block of parameter sets × paths at once.

It differs from the printed algorithm only in ways that lower its noise: survival is carried
as a weight in place of drawing deaths, each interval adds its conditional mean, and all
regimes share one set of Sobol points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.runtime.sobol import ShiftedSobol
from bayes_gcost.spec.families import Uniform
from bayes_gcost.spec.history import History
from bayes_gcost.spec.regimes import Regime, Rule
from bayes_gcost.spec.scope import MOST_RANDOM, natural_name, random_name
from bayes_gcost.system.system import Variable

SURVIVAL, OVERRIDDEN = "`survival`", "`overridden`"
Outcome = str | tuple[str, float]


@dataclass(frozen=True, eq=False)
class Plan:
    """What to simulate.

    ``outcomes`` are columns, a column with one of its levels, `SURVIVAL` (alive at the end of
    the interval) or `OVERRIDDEN` (the regime departs from the natural treatment). The dead count
    as 0 in all of them.
    """

    variables: tuple[Variable, ...]
    regimes: list[Regime]
    horizon: int
    outcomes: tuple[Outcome, ...]

    @cached_property
    def dimensions(self) -> dict[tuple[str, int], int]:
        """The Sobol dimension of each uniform. The first picks subjects; the best come next."""
        drawn = [v.column for v in self.variables if v.role not in ("treatment", "death")]
        treatments = [v.column for v in self.variables if v.role == "treatment"]
        coins = [random_name(name, index) for name in treatments for index in range(MOST_RANDOM)]
        keys = [
            (name, j)
            for names in (drawn, treatments, coins)
            for j in range(self.horizon)
            for name in names
        ]
        return {key: dimension for dimension, key in enumerate(keys, start=1)}

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.regimes), len(self.outcomes), self.horizon


class Noise:
    """The uniforms of one block, kept so that every regime gets the same."""

    def __init__(self, plan: Plan, rng: np.random.Generator, sets: int, paths: int) -> None:
        self.points = ShiftedSobol(rng, sets, paths, len(plan.dimensions) + 1)
        self._dimensions = plan.dimensions
        self._made: dict[tuple[str, int], Uniform] = {}

    def __getitem__(self, key: tuple[str, int]) -> Uniform:
        if key not in self._made:
            self._made[key] = Uniform(self.points[self._dimensions[key]])
        return self._made[key]


@np.errstate(all="ignore")
def simulate(plan: Plan, predictor: Predictor, start: dict[str, Array], noise: Noise) -> Array:
    """Means over the paths, as (sets, regimes, outcomes, intervals).

    ``start`` holds each path's baseline covariates, and any first values that are given.
    """
    means = np.empty((noise.points.shape[0], *plan.shape))
    for r, regime in enumerate(plan.regimes):
        history, alive = History(start, {}), np.ones((1, 1))
        for j in range(plan.horizon):
            expected = {OVERRIDDEN: np.asarray(False)}
            survives = np.ones((1, 1))
            for variable in plan.variables:
                name = variable.column
                if variable.role == "death":
                    survives = 1 - predictor.conditional(variable, history, j).mean
                    continue
                rule = regime.rules.get(name)
                if rule is None or rule.needs_natural or OVERRIDDEN in plan.outcomes:
                    value, expected[name] = _draw(variable, predictor, history, j, noise)
                if rule is not None:
                    natural = value if name in expected else None
                    expected[name] = value = _intervene(rule, natural, history, j, noise)
                    if OVERRIDDEN in plan.outcomes:
                        expected[OVERRIDDEN] = expected[OVERRIDDEN] | (value != natural)
                history.record(name, j, value)
            expected[SURVIVAL] = survives
            for q, outcome in enumerate(plan.outcomes):
                means[:, r, q, j] = (alive * _outcome(outcome, expected, history, j)).mean(axis=1)
            alive = alive * survives
    return means


def _draw(
    variable: Variable, predictor: Predictor, history: History, interval: int, noise: Noise
) -> tuple[Array, Array]:
    """A value for each path, and its expectation given the path so far."""
    name, declared = variable.column, variable.declared
    if interval == 0 and name in history.fixed:
        return history.fixed[name], history.fixed[name]
    if interval and variable.carried:
        return (history.varying[name][interval - 1],) * 2
    conditional = predictor.conditional(variable, history, interval)
    value, mean = conditional.quantile(noise[name, interval]), conditional.mean
    if declared.bounds is not None:
        value = mean = np.clip(value, *declared.bounds)
    if interval and (declared.absorbing or variable.update is not None):
        before = history.varying[name][interval - 1]
        stays = (before == 1) if declared.absorbing else np.asarray(False)
        if variable.update is not None:
            stays = stays | (history.evaluate(variable.update, interval) == 0)
        value, mean = np.where(stays, before, value), np.where(stays, before, mean)
    return value, mean


def _outcome(
    outcome: Outcome, expected: dict[str, Array], history: History, interval: int
) -> Array:
    if isinstance(outcome, str):
        return expected[outcome]
    return history.varying[outcome[0]][interval] == outcome[1]


def _intervene(
    rule: Rule, natural: Array | None, history: History, interval: int, noise: Noise
) -> Array:
    if natural is not None:
        history.record(natural_name(rule.treatment.column), interval, natural)
    for name in rule.randoms:
        history.record(name, interval, noise[name, interval].u)
    return rule.assign(history, interval)
