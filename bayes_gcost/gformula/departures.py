"""The change from the central parameters to those of each draw, simulated on shared paths."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.job import Job, worst
from bayes_gcost.gformula.plan import Noise
from bayes_gcost.gformula.population import WEIGHT_CELLS
from bayes_gcost.gformula.simulator import simulate
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.system.system import Parameters

PILOT_DRAWS = 32
SETTLED_PATHS = 2**10  # from here on, noise falls as 1 / paths and needs no further pilot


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

    def wants(self, spread: Array, allowed: float) -> int:
        """The paths that keep noise within a share of the variance, if it falls as 1 / paths.
        A pilot is small, so it aims well inside the allowance."""
        return int(np.ceil(self.paths * worst(self.noise, self.signal + spread) / (allowed / 2)))


def enough_paths(
    job: Job, draws: Draws, pilot: Pilot, spread: Array, most: int, allowed: float, workers: Workers
) -> Pilot:
    while pilot.paths < most and (excess := pilot.wants(spread, allowed) / pilot.paths) > 1:
        if pilot.paths >= SETTLED_PATHS:
            enough = min(pilot.paths * int(np.ceil(excess * 2 / 3)), most)
            return Pilot(enough, pilot.noise * pilot.paths / enough, pilot.signal)
        pilot = Pilot.run(job, draws, min(pilot.paths * (2 if excess < 3 else 4), most), workers)
    return pilot


def simulate_draws(
    job: Job,
    draws: Draws,
    anchor: Array | None,
    paths: int,
    workers: Workers,
    positions: Array | None = None,
) -> tuple[Array, dict[str, float]]:
    """Each draw's outcomes, or without an anchor its departure; and by column, the share of
    means that were not positive."""
    positions = np.arange(len(draws)) if positions is None else positions
    tasks = _tasks(job, draws, positions, paths, Stream.PATHS)
    blocks = workers.map(_departures, (job, anchor), tasks, "Simulating the draws")
    tally = sum((block[1] for block in blocks), Counter[str]())
    means = len(positions) * paths * job.plan.horizon * len(job.plan.regimes)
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
    own = simulate(job.plan, predictor, people, noise)
    values = own - simulate(job.plan, Predictor(job.centre), people, noise)
    if anchor is not None:
        values += np.tensordot(shares.astype(anchor.dtype), anchor, axes=1)
        # Far from the centre the noise does not cancel, and the draw's own paths serve better.
        values = job.within_range(
            np.where(job.impossible(values)[:, None, None, None], own, values)
        )
    return values, predictor.tally
