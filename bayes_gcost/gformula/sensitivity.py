"""What hidden confounding of a given strength would do to each regime's costs.

At the same recorded history, those who take the treatment are supposed to cost 1 + r times as
much from then on as those who do not, under any one regime. The data show a regime's costs only
in those who took what it assigns, so a path's costs are scaled for the share who would not have.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.plan import Noise, Outcome
from bayes_gcost.gformula.quantities import COST
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.gformula.simulator import follow
from bayes_gcost.gformula.walker import Walker
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.spec.history import History
from bayes_gcost.spec.regimes import Regime, Treatment
from bayes_gcost.spec.scope import natural_name
from bayes_gcost.system.system import System, Variable

PATHS = 2**14
SEARCHED = np.expm1(np.geomspace(1e-3, np.log(100), 25))  # up to a hundredfold, either way


def require_binary(system: System) -> Treatment:
    first, *others = system.treatments
    if others or first.levels is None or len(first.levels.values) != 2:
        raise InputError(
            "The sensitivity analysis for hidden confounding needs one treatment with two levels. "
            "Leave it out, or compare two of the levels."
        )
    return first


class _Recorder(Walker):
    """Keeps each path's costs, and the chance that usual care would have treated it otherwise:
    positive where the regime treats, and negative where it does not."""

    def __init__(self, job: Job, noise: Noise, places: list[int]) -> None:
        super().__init__(job.plan, Predictor(job.centre), noise)
        self.otherwise = np.zeros((job.plan.horizon, PATHS), np.float32)
        self.costs = {place: np.zeros_like(self.otherwise) for place in places}

    def treat(
        self, variable: Variable, regime: Regime, history: History, interval: int, alive: Array
    ) -> Array:
        value, name = super().treat(variable, regime, history, interval, alive), variable.column
        assert variable.levels is not None
        treated = variable.levels.values[1]
        if regime.rules[name].needs_natural:
            usual = 1.0 * (history.varying[natural_name(name)][interval] == treated)
        elif interval and variable.carried:
            usual = 1.0 * (history.varying[name][interval - 1] == treated)
        else:
            free, held = variable.structure.unless(history, interval)
            usual = 1.0 * (held == treated)
            if variable.later if interval else variable.first:
                chance = self.predictor.conditional(variable, history, interval).location[-1]
                usual = chance if free is None else np.where(free, chance, usual)
        self.otherwise[interval : interval + 1] = (value == treated) - usual
        return value

    def count(self, outcome: Outcome, interval: int, values: Array) -> None:
        for place in self.costs.keys() & set(self.plan.places.get(outcome, ())):
            self.costs[place][interval : interval + 1] += values


@dataclass(frozen=True, eq=False)
class Confounding:
    """From paths at the central parameters, by regime."""

    recorded: list[_Recorder]

    @classmethod
    def of(cls, simulation: Simulation) -> "Confounding":
        system = simulation.fitted.natural_system
        require_binary(system)
        job = replace(
            simulation.job,
            plan=simulation.question.plan(system),
            centre=simulation.fitted.natural_centre,
        )
        noise = Noise(job.plan, generator(job.seed, Stream.SENSITIVITY), 1, PATHS)
        people = job.population.pick(job.population.even_shares, noise.points[0])
        places = [COST, *simulation.estimates.measures.category_places]
        recorded = [_Recorder(job, noise, places) for _ in job.plan.regimes]
        for regime, recorder in zip(job.plan.regimes, recorded, strict=True):
            follow(regime, History(people, {}), recorder)
        return cls(recorded)

    def factors(self, strength: float) -> Array:
        """(regimes, outcomes, intervals), by which the means are multiplied."""
        if not (isinstance(strength, Real) and -1 < strength < np.inf):
            raise InputError(
                f"The strength of confounding must be a number above -1, not {strength!r}."
            )
        found = np.ones(self.recorded[0].plan.shape)
        for own, each in zip(found, self.recorded, strict=True):
            change = np.where(each.otherwise > 0, strength / (1 + strength), strength)
            scale = np.cumprod(1 - each.otherwise * change, axis=0)
            for place, costs in each.costs.items():
                total = costs.sum(axis=1, dtype=float)
                np.divide(np.sum(costs * scale, axis=1), total, out=own[place], where=total != 0)
        return found

    def adjusted(self, estimates: Estimates, strength: float) -> Estimates:
        factors = self.factors(strength)
        return estimates.transformed(lambda values: values * factors)

    def tipping_points(self, estimates: Estimates) -> pd.Series:
        """By regime, the strength nearest to 0 at which Δ is 0; NaN if there is none."""
        means = estimates.values.mean(axis=0) if estimates.draws.bayesian else estimates.centre

        @cache
        def delta(strength: float) -> Array:
            return estimates.derive((means * self.factors(strength))[None])["delta"][0]

        def root(index: int) -> float:
            for near, far in pairwise([0.0, *SEARCHED]):
                for a, b in (near, far), (-near / (1 + near), -far / (1 + far)):
                    if delta(a)[index] * delta(b)[index] <= 0:
                        return float(brentq(lambda x: delta(x)[index], a, b, xtol=1e-6))
            return np.nan

        names = pd.Index(estimates.regimes("delta"), name="regime")
        return pd.Series(list(map(root, range(len(names)))), names, float, "tipping_point")
