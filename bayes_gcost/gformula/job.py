"""What every block of a simulation shares, and the figures by which its noise is judged."""

from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.population import Population
from bayes_gcost.gformula.simulator import SURVIVAL, Plan
from bayes_gcost.inference.draws import Draws, Weighting
from bayes_gcost.system.system import Parameters

BLOCK = 2**14  # sets × paths at a time
BLOCK_STEPS = 2**22  # the same times intervals and variables, which bounds the working memory


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    population: Population
    centre: Parameters
    weighting: Weighting
    seed: int

    @classmethod
    def of(cls, plan: Plan, draws: Draws, population: Population, seed: int) -> "Job":
        return cls(plan, population, draws.centre, draws.weighting, seed)

    @property
    def steps(self) -> int:
        """The number of values on one path."""
        return self.plan.horizon * len(self.plan.variables)

    @property
    def block(self) -> int:
        return min(BLOCK, BLOCK_STEPS // self.steps)

    def headlines(self, values: Array) -> Array:
        """The reported figures, (sets, figures): totals and final survival, and their contrasts."""
        final = values[:, :, [self.plan.outcomes.index(SURVIVAL)], -1]
        figures = np.concatenate([values.sum(axis=-1), final], axis=2)
        figures = np.concatenate([figures, figures[:, 1:] - figures[:, :1]], axis=1)
        return figures.reshape(len(values), -1)


def worst(noise: Array, variance: Array) -> float:
    """The largest ratio, among the figures that vary by more than rounding."""
    varies = variance > 1e-20
    return float(np.max(noise[varies] / variance[varies], initial=0))


def power_of_two(least: float) -> int:
    return 2 ** max(int(np.ceil(np.log2(least))), 0)
