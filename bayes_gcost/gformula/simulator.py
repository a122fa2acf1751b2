"""The paper's Algorithm 1, for a block of parameter sets × paths at once.

It differs from the printed algorithm only in ways that lower its noise: survival is carried
as a weight in place of drawing deaths, each interval adds its conditional mean, and all
regimes share one set of Sobol points.
"""

from collections.abc import Sequence

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.plan import SURVIVAL, Noise, Plan
from bayes_gcost.gformula.walker import Walker
from bayes_gcost.spec.history import History
from bayes_gcost.spec.regimes import Regime
from bayes_gcost.system.system import Variable


def simulate(plan: Plan, predictor: Predictor, start: dict[str, Array], noise: Noise) -> Array:
    """Means over the paths, as (sets, regimes, outcomes, intervals).

    ``start`` holds each path's baseline covariates, and any first values that are given.
    """
    means = [
        follow(regime, History(start, {}), Walker(plan, predictor, noise))
        for regime in plan.regimes
    ]
    return np.stack(means, axis=1)


@np.errstate(all="ignore")
def follow(
    regime: Regime, history: History, walker: Walker, interval: int = 0, position: int = 0
) -> Array:
    """The walker's totals, from just before the variable at ``position`` in ``interval`` on."""
    alive = np.ones((1, 1), np.float32)  # exact, and widens to the precision of the hazards
    for j in range(interval, walker.plan.horizon):
        alive = _interval(walker.plan.variables[position:], regime, history, j, alive, walker)
        walker.count(SURVIVAL, j, alive)
        position = 0
    return walker.totals


def _interval(
    variables: Sequence[Variable],
    regime: Regime,
    history: History,
    j: int,
    alive: Array,
    walker: Walker,
) -> Array:
    """Run through one interval, and return the chance of being alive at its end."""
    for k, variable in enumerate(variables):
        if variable.role == "death":
            survives, causes = walker.deaths(variable, history, j, alive)
            for cause, chance in causes.items():
                with walker.dying(cause):  # the rest of the interval, for those who die in it
                    walker.count((variable.column, cause), j, alive * chance)
                    last, rest = history, variables[k + 1 :]
                    if rest:
                        last = history.fork(variable.column, j, np.asarray(cause))
                        _interval(rest, regime, last, j, alive * chance, walker)
                    walker.count_dying(last, j, alive * chance)
            value, alive = np.asarray(0.0), alive * survives
        elif variable.column in regime.rules:
            value = walker.treat(variable, regime, history, j, alive)
        else:
            value = walker.observe(variable, history, j, alive)
        history.record(variable.column, j, value)
    return alive
