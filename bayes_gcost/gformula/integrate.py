"""The g-formula for every draw, with few paths and a measured Monte Carlo error.

The answer for a draw is split in two:

    its weighted mean of each person's outcome at the central parameters    (the anchor)
  + the change from the central parameters to its own, on the same paths    (the departure)

The anchor is simulated once, with many paths. A departure needs few, because nearly all of
their noise cancels, and each draw has fresh ones. The sum is unbiased for that draw.
"""

from dataclasses import dataclass

import numpy as np

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.departures import Pilot, simulate_draws
from bayes_gcost.gformula.job import BLOCK, Job, power_of_two, worst
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.workers import Workers

WIDENING = 0.01  # the most by which simulation noise may widen a reported SD
FEWEST_PATHS, MOST_PATHS = 32, 2**14
SETTLED_PATHS = 2**10  # from here on, noise falls as 1 / paths and needs no further pilot


@dataclass(frozen=True, eq=False)
class IntervalMeans:
    """Each array ends in (regimes, outcomes, intervals).

    Attributes
    ----------
    values : one for each draw
    centre : at the central parameters, with all members weighted alike
    errors : independent pieces of the error that all draws share; their squares add up to its
        variance
    widening : by how much simulation noise widens the worst-affected SD
    floored : by column, the share of simulated means that were not positive
    """

    values: Array
    centre: Array
    errors: Array
    paths: int
    widening: float
    floored: dict[str, float]
    anchor: Anchor


def integrate(
    job: Job, draws: Draws, workers: Workers, paths: int | None = None, widening: float = WIDENING
) -> IntervalMeans:
    """Unless ``paths`` is given, use enough to keep within ``widening``."""
    allowed = (1 + widening) ** 2 - 1  # as a share of the variance
    fewest, most = _range_of_paths(job, len(draws), paths)
    anchor = Anchor.rough(job, workers)
    pilot = _enough_paths(job, draws, anchor, (fewest, most), allowed, workers)
    anchor = anchor.refined(job, pilot.signal, len(draws) * pilot.paths, workers)
    while True:
        values, floored = simulate_draws(job, draws, anchor.values, pilot.paths, workers)
        variance = job.headlines(values).var(axis=0, ddof=1)
        share = worst(
            pilot.noise + anchor.noise, np.maximum(variance - pilot.noise, 1e-6 * variance)
        )
        if share <= allowed or pilot.paths >= most or worst(pilot.noise, variance) < allowed / 4:
            break
        pilot = Pilot.run(job, draws, min(2 * pilot.paths, most), workers)
    centre, widened = anchor.values.mean(axis=0), float(np.sqrt(1 + share) - 1)
    return IntervalMeans(values, centre, anchor.errors, pilot.paths, widened, floored, anchor)


def _range_of_paths(job: Job, draws: int, paths: int | None) -> tuple[int, int]:
    limits.RESULTS.check(max(draws, len(job.population)) * np.prod(job.plan.shape, dtype=float))
    limits.PATH_STEPS.check((paths or FEWEST_PATHS) * job.steps)
    most = paths or min(MOST_PATHS, 2 ** int(np.log2(limits.PATH_STEPS.most / job.steps)))
    return paths or min(max(FEWEST_PATHS, power_of_two(BLOCK / 4 / draws)), 128, most), most


def _enough_paths(
    job: Job, draws: Draws, anchor: Anchor, span: tuple[int, int], allowed: float, workers: Workers
) -> Pilot:
    """The pilot is small, so it aims well inside the allowance."""
    pilot, most = Pilot.run(job, draws, span[0], workers), span[1]
    while pilot.paths < most:
        excess = worst(pilot.noise, pilot.signal + anchor.spread) / (allowed / 2)
        if excess <= 1:
            break
        if pilot.paths >= SETTLED_PATHS:
            enough = min(pilot.paths * int(np.ceil(excess * 2 / 3)), most)
            return Pilot(enough, pilot.noise * pilot.paths / enough, pilot.signal)
        pilot = Pilot.run(job, draws, min(pilot.paths * (2 if excess < 3 else 4), most), workers)
    return pilot
