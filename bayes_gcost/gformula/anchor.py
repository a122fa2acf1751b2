"""Each person's outcomes at the central parameters, simulated once with many paths."""

from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array, precision
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.job import Job, power_of_two, worst
from bayes_gcost.gformula.plan import Noise
from bayes_gcost.gformula.simulator import simulate
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers

SHARE = 0.005  # of a reported variance, that the anchor's noise may take
FINE_SHARE = 0.0002  # the same, where that takes few enough steps for each draw
FINE_STEPS, FINE_DRAWS = 10_000, 500
FEWEST_PATHS, MOST_PATHS = 2**13, 2**22
LARGE_PATHS = 16  # for each member and run, however many members there are
ERROR_GROUPS = 32


@dataclass(frozen=True, eq=False)
class Anchor:
    """Each member's outcomes, and the variances of the headlines."""

    values: Array  # (members, regimes, outcomes, intervals)
    centre: Array  # their mean
    errors: Array  # independent pieces of the error of their mean
    noise: Array  # of their mean, from simulation
    spread: Array  # of their weighted mean from draw to draw
    paths: int

    @classmethod
    def rough(cls, job: Job, workers: Workers, paths: int = FEWEST_PATHS) -> "Anchor":
        """From about ``paths`` paths in all."""
        return _simulate(job, power_of_two(paths / len(job.population) / 2), workers)

    def refined(
        self, job: Job, signal: Array, effort: int, workers: Workers, share: float = 0.0
    ) -> "Anchor":
        """Fine enough beside ``signal``, the variance that the parameters give each headline.

        Its noise shifts every draw alike, so it gets at least a fair part of ``effort``, the
        paths of all the draws.
        """
        anchor, size = self, len(job.population)
        fair = power_of_two(effort / size / 16 + 1e-9)
        finest = min(max(power_of_two(MOST_PATHS / size / 4), LARGE_PATHS), job.block * 4)
        while anchor.paths < finest:
            excess = worst(anchor.noise, signal + anchor.spread) / max(share, SHARE)
            finer = max(anchor.paths * min(power_of_two(excess + 1e-9), 16), fair)
            if finer == anchor.paths:
                break
            anchor = _simulate(job, min(finer, finest), workers)
        return anchor

    def polished(self, job: Job, signal: Array, workers: Workers) -> "Anchor":
        """Finer than the SDs need, for the sake of the estimate, as far as that is cheap."""
        draws, steps = len(job.weighting.numbers), job.plan.horizon * len(job.plan.regimes)
        affordable = FINE_STEPS * max(draws, FINE_DRAWS) / (2 * steps * len(job.population))
        wanted = self.paths * worst(self.noise, signal + self.spread) / FINE_SHARE
        paths = min(power_of_two(wanted + 1e-9), power_of_two(affordable / 1.5), job.block * 4)
        return _simulate(job, paths, workers) if paths > self.paths else self


def _simulate(job: Job, paths: int, workers: Workers) -> Anchor:
    """Two independent runs of ``paths`` for each member, whose difference measures the noise."""
    size, step = len(job.population), max(job.block // (2 * paths), 1)
    tasks = [(start, min(start + step, size), paths) for start in range(0, size, step)]
    values: Array = np.empty((size, *job.plan.shape), precision(size))
    errors, noise = np.zeros((ERROR_GROUPS, *job.plan.shape)), np.asarray(0.0)
    for index, block in workers.in_order(_block, job, tasks, "Simulating each person"):
        values[tasks[index][0] : tasks[index][1]] = block[0]
        errors, noise = errors + block[1], noise + block[2]
    people, figures, spread = job.population, job.headlines(values), noise
    if people.cohort:
        moves = (figures - people.average(figures)) * people.even_shares.T
        spread = np.sum(job.weighting.units.totals(moves, people.members) ** 2, axis=0)
    spread = np.maximum(spread - noise, 0)
    return Anchor(values, people.average(values), errors, noise, spread, paths)


def _block(job: Job, task: tuple[int, int, int]) -> tuple[Array, Array, Array]:
    start, stop, paths = task
    rng = generator(job.seed, Stream.ANCHOR, start, paths)
    noise = Noise(job.plan, rng, 2 * (stop - start), paths)
    people = {name: np.tile(x[start:stop], 2)[:, None] for name, x in job.population.start.items()}
    first, second = np.split(simulate(job.plan, Predictor(job.centre), people, noise), 2)
    error = (first - second) / 2 * job.population.even_shares[0, start:stop, None, None, None]
    grouped = np.zeros((ERROR_GROUPS, *job.plan.shape))
    for offset in range(min(ERROR_GROUPS, len(error))):
        grouped[(start + offset) % ERROR_GROUPS] = error[offset::ERROR_GROUPS].sum(axis=0)
    return (first + second) / 2, grouped, np.sum(job.headlines(error) ** 2, axis=0)
