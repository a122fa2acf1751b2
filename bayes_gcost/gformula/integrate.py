"""The g-formula for every draw, with few paths and a measured Monte Carlo error.

The answer for a draw is split in two:

    its weighted mean of each person's outcome at the central parameters    (the anchor)
  + the change from the central parameters to its own                       (the departure)

The anchor is simulated once, with many paths. Where variables are smooth, a departure is
simulated on a few shared paths, whose noise cancels. Where a change of parameters flips paths,
it is the gradient times the step, plus a remainder from reweighted paths.
"""

from dataclasses import dataclass

import numpy as np

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.departures import Pilot, enough_paths, simulate_draws
from bayes_gcost.gformula.expansion import Expansion
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.job import BLOCK, Job, power_of_two, worst
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.workers import Workers

WIDENING = 0.01  # the most by which simulation noise may widen a reported SD
ALLOWED = (1 + WIDENING) ** 2 - 1  # the same, as a share of the variance
FEWEST_PATHS, MOST_PATHS = 32, 2**14
ANCHOR_TAKES = 0.8  # of the noise that an expansion leaves unspent
CHEAP_PATHS = 256  # up to here, plain simulation is as quick as an expansion


@dataclass(frozen=True, eq=False)
class IntervalMeans:
    """Each array ends in (regimes, outcomes, intervals).

    Attributes
    ----------
    values : one for each draw
    errors : independent pieces of the error that all draws share; their squares add up to its
        variance
    widening : by how much simulation noise widens the worst-affected SD
    floored : by column, the share of simulated means that were not positive
    gradient : if the departures were expanded
    """

    values: Array
    errors: Array
    paths: int
    widening: float
    floored: dict[str, float]
    anchor: Anchor
    gradient: Gradient | None = None


def integrate(job: Job, draws: Draws, workers: Workers, paths: int | None = None) -> IntervalMeans:
    """With ``paths``, simulate each draw on that many. Otherwise take the quicker way."""
    fewest, most = _range_of_paths(job, len(draws), paths)
    anchor = Anchor.rough(job, workers)
    pilot = Pilot.run(job, draws, fewest, workers)
    if paths is None and pilot.wants(anchor.spread, ALLOWED) > CHEAP_PATHS:
        plain_paths = min(pilot.wants(anchor.spread, ALLOWED), most)
        if expansion := Expansion.try_out(job, draws, anchor, ALLOWED, plain_paths, workers):
            return _expanded(job, draws, anchor, expansion, workers)
    pilot = enough_paths(job, draws, pilot, anchor.spread, most, ALLOWED, workers)
    return _simulated(job, draws, anchor, pilot, most, workers)


def _range_of_paths(job: Job, draws: int, paths: int | None) -> tuple[int, int]:
    limits.RESULTS.check(max(draws, len(job.population)) * np.prod(job.plan.shape, dtype=float))
    limits.PATH_STEPS.check((paths or FEWEST_PATHS) * job.steps)
    most = paths or min(MOST_PATHS, 2 ** int(np.log2(limits.PATH_STEPS.most / job.steps)))
    return paths or min(max(FEWEST_PATHS, power_of_two(BLOCK / 4 / draws)), 128, most), most


def _simulated(
    job: Job, draws: Draws, anchor: Anchor, pilot: Pilot, most: int, workers: Workers
) -> IntervalMeans:
    """If the draws show that the pilot asked for too few paths, they are simulated again."""
    anchor = anchor.refined(job, pilot.signal, len(draws) * pilot.paths, workers)
    while True:
        values, floored = simulate_draws(job, draws, anchor.values, pilot.paths, workers)
        variance = job.headlines(values).var(axis=0, ddof=1)
        widening = _widening(pilot.noise, anchor.noise, variance)
        settled = pilot.paths >= most or worst(pilot.noise, variance) < ALLOWED / 4
        if widening <= WIDENING or settled:
            return IntervalMeans(values, anchor.errors, pilot.paths, widening, floored, anchor)
        pilot = Pilot.run(job, draws, min(2 * pilot.paths, most), workers)


def _expanded(
    job: Job, draws: Draws, anchor: Anchor, expansion: Expansion, workers: Workers
) -> IntervalMeans:
    anchor = anchor.polished(job, expansion.signal, workers)
    expansion = expansion.beside(job, anchor, workers)
    spare = ALLOWED - worst(expansion.noise, expansion.signal + anchor.spread)
    anchor = anchor.refined(job, expansion.signal, 0, workers, ANCHOR_TAKES * spare)
    anchored = job.population.means(job.weighting, anchor.values, workers)
    while True:
        values, errors, floored = expansion.run(job, draws, anchored, anchor.values, workers)
        variance = job.headlines(values).var(axis=0, ddof=1)
        widening = _widening(expansion.noise, anchor.noise, variance)
        if widening <= WIDENING or (finer := expansion.finer(job, variance, workers)) is None:
            errors = np.concatenate([anchor.errors, errors])
            return IntervalMeans(
                values, errors, expansion.paths, widening, floored, anchor, expansion.gradient
            )
        expansion = finer


def _widening(noise: Array, anchor_noise: Array, variance: Array) -> float:
    share = worst(noise + anchor_noise, np.maximum(variance - noise, 1e-6 * variance))
    return float(np.sqrt(1 + share) - 1)
