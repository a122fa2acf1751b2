"""The g-formula for every draw, with few paths and a measured Monte Carlo error.

The answer for a draw is split in two:

    its weighted mean of each person's outcome at the central parameters    (the anchor)
  + the change from the central parameters to its own, on the same paths    (the departure)

The anchor is simulated once, with many paths. A departure needs few, because nearly all of
their noise cancels, and each draw has fresh ones. The sum is unbiased for that draw.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.population import Population
from bayes_gcost.gformula.simulator import SURVIVAL, Noise, Plan, simulate
from bayes_gcost.inference.draws import Draws, Weighting
from bayes_gcost.inference.system import Parameters
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers

WIDENING = 0.01  # the most by which simulation noise may widen a reported SD
ANCHOR_SHARE = 0.005  # of a reported variance
BLOCK = 2**14  # sets × paths at a time
BLOCK_STEPS = 2**22  # the same times intervals and variables, which bounds the working memory
WEIGHT_CELLS = 2**21
PILOT_DRAWS = 32
FEWEST_PATHS, MOST_PATHS = 32, 2**14
SETTLED_PATHS = 2**10  # from here on, noise falls as 1 / paths and needs no further pilot
FEWEST_ANCHOR_PATHS, MOST_ANCHOR_PATHS = 2**13, 2**22
ERROR_GROUPS = 32


@dataclass(frozen=True, eq=False)
class Outcomes:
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
    anchor: "Anchor"


@dataclass(frozen=True, eq=False)
class _Job:
    plan: Plan
    population: Population
    centre: Parameters
    weighting: Weighting
    seed: int

    @property
    def block(self) -> int:
        return min(BLOCK, BLOCK_STEPS // (self.plan.horizon * len(self.plan.variables)))


@dataclass(frozen=True, eq=False)
class Anchor:
    """Each member's outcomes at the central parameters, and the variances of the headlines."""

    values: Array
    errors: Array
    noise: Array  # of their mean, from simulation
    spread: Array  # of their weighted mean from draw to draw
    paths: int


def integrate(
    plan: Plan,
    draws: Draws,
    population: Population,
    seed: int,
    workers: Workers,
    paths: int | None = None,
    widening: float = WIDENING,
) -> Outcomes:
    """Unless ``paths`` is given, use enough to keep within ``widening``."""
    limits.RESULTS.check(max(len(draws), len(population)) * np.prod(plan.shape, dtype=float))
    steps = plan.horizon * len(plan.variables)
    limits.PATH_STEPS.check((paths or FEWEST_PATHS) * steps)
    most = paths or min(MOST_PATHS, 2 ** int(np.log2(limits.PATH_STEPS.most / steps)))
    job = _Job(plan, population, draws.centre, draws.weighting, seed)
    allowed = (1 + widening) ** 2 - 1  # as a share of the variance

    anchor = _anchor(job, _power_of_two(FEWEST_ANCHOR_PATHS / len(population) / 2), workers)
    paths = paths or min(max(FEWEST_PATHS, _power_of_two(BLOCK / 4 / len(draws))), 128, most)
    noise, signal = _pilot(job, draws, paths, workers)
    # The pilot is small, so it aims well inside the allowance.
    while (excess := _worst(noise, signal + anchor.spread) / (allowed / 2)) > 1 and paths < most:
        if paths >= SETTLED_PATHS:
            enough = min(paths * int(np.ceil(excess * 2 / 3)), most)
            paths, noise = enough, noise * paths / enough
            break
        paths = min(paths * (2 if excess < 3 else 4), most)
        noise, signal = _pilot(job, draws, paths, workers)
    # The anchor's noise shifts every draw alike, so it gets at least a fair part of the effort.
    fair = _power_of_two(len(draws) * paths / len(population) / 16)
    finest = min(_power_of_two(MOST_ANCHOR_PATHS / len(population) / 4), job.block * 4)
    while anchor.paths < finest:
        excess = _worst(anchor.noise, signal + anchor.spread) / ANCHOR_SHARE
        finer = max(anchor.paths * min(_power_of_two(excess + 1e-9), 16), fair)
        if finer == anchor.paths:
            break
        anchor = _anchor(job, min(finer, finest), workers)

    while True:
        values, floored = _all_draws(job, draws, anchor, paths, workers)
        variance = _headlines(plan, values).var(axis=0, ddof=1)
        share = _worst(noise + anchor.noise, np.maximum(variance - noise, 1e-6 * variance))
        if share <= allowed or paths >= most or _worst(noise, variance) < allowed / 4:
            break
        paths = min(2 * paths, most)
        noise, _ = _pilot(job, draws, paths, workers)
    centre = anchor.values.mean(axis=0)
    widened = float(np.sqrt(1 + share) - 1)
    return Outcomes(values, centre, anchor.errors, paths, widened, floored, anchor)


def redraw(
    plan: Plan,
    draws: Draws,
    population: Population,
    seed: int,
    workers: Workers,
    anchor: Anchor,
    paths: int,
) -> Array:
    """The values of other draws around the same centre, reusing its anchor."""
    job = _Job(plan, population, draws.centre, draws.weighting, seed)
    return _all_draws(job, draws, anchor, paths, workers)[0]


def at_centre(
    plan: Plan, draws: Draws, population: Population, seed: int, workers: Workers, paths: int
) -> Array:
    """The outcomes at the central parameters alone, from about ``paths`` paths in all."""
    job = _Job(plan, population, draws.centre, draws.weighting, seed)
    return _anchor(job, _power_of_two(paths / len(population) / 2), workers).values.mean(axis=0)


def _headlines(plan: Plan, values: Array) -> Array:
    """The reported figures, (sets, figures): totals and final survival, and their contrasts."""
    final = values[:, :, [plan.outcomes.index(SURVIVAL)], -1]
    figures = np.concatenate([values.sum(axis=-1), final], axis=2)
    figures = np.concatenate([figures, figures[:, 1:] - figures[:, :1]], axis=1)
    return figures.reshape(len(values), -1)


def _worst(noise: Array, variance: Array) -> float:
    """The largest ratio, among the figures that vary by more than rounding."""
    varies = variance > 1e-20
    return float(np.max(noise[varies] / variance[varies], initial=0))


def _power_of_two(least: float) -> int:
    return 2 ** max(int(np.ceil(np.log2(least))), 0)


def _anchor(job: _Job, paths: int, workers: Workers) -> Anchor:
    """Two independent runs of ``paths`` for each member, whose difference measures the noise."""
    size, step = len(job.population), max(job.block // (2 * paths), 1)
    tasks = [(start, min(start + step, size), paths) for start in range(0, size, step)]
    values = np.empty((size, *job.plan.shape))
    errors, noises = np.zeros((ERROR_GROUPS, *job.plan.shape)), {}
    blocks = workers.map(_anchor_block, job, tasks, "Simulating each person")
    for index, (start, stop, _) in enumerate(tasks):
        values[start:stop], grouped, noises[index] = blocks[index]
        errors += grouped / size
    noise = np.sum(list(noises.values()), axis=0) / size**2
    spread = _headlines(job.plan, values).var(axis=0) / size if job.population.cohort else noise
    return Anchor(values, errors, noise, np.maximum(spread - noise, 0), paths)


def _anchor_block(job: _Job, task: tuple[int, int, int]) -> tuple[Array, Array, Array]:
    start, stop, paths = task
    noise = Noise(
        job.plan, generator(job.seed, Stream.ANCHOR, start, paths), 2 * (stop - start), paths
    )
    people = {name: np.tile(x[start:stop], 2)[:, None] for name, x in job.population.start.items()}
    first, second = np.split(simulate(job.plan, Predictor(job.centre), people, noise), 2)
    error = (first - second) / 2
    grouped = np.zeros((ERROR_GROUPS, *job.plan.shape))
    for offset in range(min(ERROR_GROUPS, len(error))):
        grouped[(start + offset) % ERROR_GROUPS] = error[offset::ERROR_GROUPS].sum(axis=0)
    return (first + second) / 2, grouped, np.sum(_headlines(job.plan, error) ** 2, axis=0)


def _pilot(job: _Job, draws: Draws, paths: int, workers: Workers) -> tuple[Array, Array]:
    """The variances of the departures from noise and from the parameters, for each headline."""
    positions = np.tile(np.linspace(0, len(draws) - 1, PILOT_DRAWS).astype(int), 2)
    tasks = _tasks(job, draws, positions, paths, Stream.PILOT)
    blocks = workers.map(_departure_block, (job, None), tasks, "Choosing the number of paths")
    first, second = np.split(_headlines(job.plan, np.concatenate([b[0] for b in blocks])), 2)
    noise = np.mean((first - second) ** 2, axis=0) / 2
    return noise, np.maximum(np.var((first + second) / 2, axis=0, ddof=1) - noise / 2, 1e-3 * noise)


def _all_draws(
    job: _Job, draws: Draws, anchor: Anchor, paths: int, workers: Workers
) -> tuple[Array, dict[str, float]]:
    tasks = _tasks(job, draws, np.arange(len(draws)), paths, Stream.PATHS)
    blocks = workers.map(_departure_block, (job, anchor.values), tasks, "Simulating the draws")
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


def _tasks(job: _Job, draws: Draws, positions: Array, paths: int, stream: Stream) -> list[_Block]:
    step = max(min(job.block // paths, WEIGHT_CELLS // max(job.population.cohort, 1)), 1)
    chunks = [positions[start : start + step] for start in range(0, len(positions), step)]
    return [
        _Block(chunk, {name: each[chunk] for name, each in draws.values.items()}, paths, stream, n)
        for n, chunk in enumerate(chunks)
    ]


def _departure_block(
    shared: tuple[_Job, Array | None], block: _Block
) -> tuple[Array, Counter[str]]:
    """The departures of a block of draws, added to the anchor if there is one."""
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
