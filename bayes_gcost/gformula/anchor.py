"""Each person's outcomes at the central parameters, simulated once with many paths."""

from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.job import Job, power_of_two, worst
from bayes_gcost.gformula.simulator import Noise, simulate
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers

SHARE = 0.005  # of a reported variance, that the anchor's noise may take
FEWEST_PATHS, MOST_PATHS = 2**13, 2**22
ERROR_GROUPS = 32


@dataclass(frozen=True, eq=False)
class Anchor:
    """Each member's outcomes, and the variances of the headlines."""

    values: Array  # (members, regimes, outcomes, intervals)
    errors: Array  # independent pieces of the error of their mean
    noise: Array  # of their mean, from simulation
    spread: Array  # of their weighted mean from draw to draw
    paths: int

    @classmethod
    def rough(cls, job: Job, workers: Workers, paths: int = FEWEST_PATHS) -> "Anchor":
        """From about ``paths`` paths in all."""
        return _simulate(job, power_of_two(paths / len(job.population) / 2), workers)

    def refined(self, job: Job, signal: Array, effort: int, workers: Workers) -> "Anchor":
        """Fine enough beside ``signal``, the variance that the parameters give each headline.

        Its noise shifts every draw alike, so it gets at least a fair part of ``effort``, the
        paths of all the draws.
        """
        anchor, size = self, len(job.population)
        fair = power_of_two(effort / size / 16)
        finest = min(power_of_two(MOST_PATHS / size / 4), job.block * 4)
        while anchor.paths < finest:
            excess = worst(anchor.noise, signal + anchor.spread) / SHARE
            finer = max(anchor.paths * min(power_of_two(excess + 1e-9), 16), fair)
            if finer == anchor.paths:
                break
            anchor = _simulate(job, min(finer, finest), workers)
        return anchor


def _simulate(job: Job, paths: int, workers: Workers) -> Anchor:
    """Two independent runs of ``paths`` for each member, whose difference measures the noise."""
    size, step = len(job.population), max(job.block // (2 * paths), 1)
    tasks = [(start, min(start + step, size), paths) for start in range(0, size, step)]
    values = np.empty((size, *job.plan.shape))
    errors, noises = np.zeros((ERROR_GROUPS, *job.plan.shape)), {}
    blocks = workers.map(_block, job, tasks, "Simulating each person")
    for index, (start, stop, _) in enumerate(tasks):
        values[start:stop], grouped, noises[index] = blocks[index]
        errors += grouped / size
    noise = np.sum(list(noises.values()), axis=0) / size**2
    spread = job.headlines(values).var(axis=0) / size if job.population.cohort else noise
    return Anchor(values, errors, noise, np.maximum(spread - noise, 0), paths)


def _block(job: Job, task: tuple[int, int, int]) -> tuple[Array, Array, Array]:
    start, stop, paths = task
    rng = generator(job.seed, Stream.ANCHOR, start, paths)
    noise = Noise(job.plan, rng, 2 * (stop - start), paths)
    people = {name: np.tile(x[start:stop], 2)[:, None] for name, x in job.population.start.items()}
    first, second = np.split(simulate(job.plan, Predictor(job.centre), people, noise), 2)
    error = (first - second) / 2
    grouped = np.zeros((ERROR_GROUPS, *job.plan.shape))
    for offset in range(min(ERROR_GROUPS, len(error))):
        grouped[(start + offset) % ERROR_GROUPS] = error[offset::ERROR_GROUPS].sum(axis=0)
    return (first + second) / 2, grouped, np.sum(job.headlines(error) ** 2, axis=0)
