"""The change from the central parameters to those of each draw, simulated on shared paths."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.simulator import Noise, simulate
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.system.system import Parameters

WEIGHT_CELLS = 2**21
PILOT_DRAWS = 32


@dataclass(frozen=True)
class Pilot:
    """At a number of paths, the variance of each headline from noise and from the parameters."""

    paths: int
    noise: Array
    signal: Array

    @classmethod
    def run(cls, job: Job, draws: Draws, paths: int, workers: Workers) -> "Pilot":
        positions = np.tile(np.linspace(0, len(draws) - 1, PILOT_DRAWS).astype(int), 2)
        tasks = _tasks(job, draws, positions, paths, Stream.PILOT)
        blocks = workers.map(_departures, (job, None), tasks, "Choosing the number of paths")
        first, second = np.split(job.headlines(np.concatenate([b[0] for b in blocks])), 2)
        noise = np.mean((first - second) ** 2, axis=0) / 2
        signal = np.var((first + second) / 2, axis=0, ddof=1) - noise / 2
        return cls(paths, noise, np.maximum(signal, 1e-3 * noise))


def simulate_draws(
    job: Job, draws: Draws, anchor: Array, paths: int, workers: Workers
) -> tuple[Array, dict[str, float]]:
    """Each draw's outcomes; and by column, the share of means that were not positive."""
    tasks = _tasks(job, draws, np.arange(len(draws)), paths, Stream.PATHS)
    blocks = workers.map(_departures, (job, anchor), tasks, "Simulating the draws")
    tally = sum((block[1] for block in blocks), Counter[str]())
    means = len(draws) * paths * job.plan.horizon * len(job.plan.regimes)
    floored = {name: count / means for name, count in tally.items()}
    return np.concatenate([block[0] for block in blocks]), floored


@dataclass(frozen=True, eq=False)
class _Block:
    positions: Array
    parameters: Parameters
    paths: int
    stream: Stream
    number: int


def _tasks(job: Job, draws: Draws, positions: Array, paths: int, stream: Stream) -> list[_Block]:
    step = max(min(job.block // paths, WEIGHT_CELLS // max(job.population.cohort, 1)), 1)
    chunks = [positions[start : start + step] for start in range(0, len(positions), step)]
    return [
        _Block(chunk, {name: each[chunk] for name, each in draws.values.items()}, paths, stream, n)
        for n, chunk in enumerate(chunks)
    ]


def _departures(shared: tuple[Job, Array | None], block: _Block) -> tuple[Array, Counter[str]]:
    """Of a block of draws, added to the anchor if there is one."""
    job, anchor = shared
    rng = generator(job.seed, block.stream, block.number, block.paths)
    noise = Noise(job.plan, rng, len(block.positions), block.paths)
    shares = job.population.shares(job.weighting, block.positions)
    people = job.population.pick(shares, noise.points[0])
    predictor = Predictor(block.parameters)
    values = simulate(job.plan, predictor, people, noise)
    values -= simulate(job.plan, Predictor(job.centre), people, noise)
    if anchor is not None:
        values += np.tensordot(shares, anchor, axes=1)
    return values, predictor.tally
