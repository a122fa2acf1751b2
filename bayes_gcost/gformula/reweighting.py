"""What the gradient leaves of each draw's departure, from reweighted central paths.

The paths are simulated at the central parameters, and weighted by their likelihood ratio under
a draw. No path flips, and one design matrix serves a block of draws. The linear part on the same
paths is taken out, so only the small remainder carries their noise.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.conditional import Predictor
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.plan import Noise, Outcome, Plan
from bayes_gcost.gformula.simulator import follow
from bayes_gcost.gformula.walker import Walker
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.spec.history import History
from bayes_gcost.system.system import Variable

SMALL_STEP = 0.02  # of a draw's own step, for the linear part
MOST_PATHS = 2**10  # at a time. So many mean wide draws, whose steps single precision resolves
CELLS = 2**17  # draws × paths at a time
MOST_DRAWS = 128  # that share one set of paths


def remainders(
    job: Job,
    gradient: Gradient,
    anchor: Array,
    steps: Array,
    paths: int,
    piece: int,
    workers: Workers,
) -> tuple[Array, Array, list[slice]]:
    """The remainder of each draw, and the effective share of its paths (0 if it failed); and
    the blocks of draws that shared their paths. ``piece`` picks the random numbers."""
    runs = -(-paths // MOST_PATHS)
    size = min(CELLS // (paths // runs), MOST_DRAWS)
    blocks = [slice(start, start + size) for start in range(0, len(steps), size)]
    tasks = [
        (steps[block], paths // runs, (piece, block.start, run))
        for run in range(runs)
        for block in blocks
    ]
    light = Gradient(gradient.parts, gradient.centre, np.empty(0), np.empty(0))
    found = workers.map(_block, (job, light, anchor), tasks, "Reweighting paths for each draw")
    values, shares = (np.concatenate(each) for each in zip(*found, strict=True))
    values = values.reshape(runs, len(steps), *values.shape[1:]).mean(axis=0)
    return values, shares.reshape(runs, -1).min(axis=0), blocks


class _Reweighting(Walker):
    """Draws at the central parameters, and counts under ``moved``, whose last set is central.

    ``usual`` (outcomes, intervals, paths) is what each path's person usually has. Only the
    difference from it is reweighted, which halves the noise.
    """

    def __init__(
        self,
        plan: Plan,
        predictor: Predictor,
        noise: Noise,
        moved: Predictor,
        sets: int,
        usual: Array,
    ) -> None:
        super().__init__(plan, predictor, noise, sets)
        self._moved, self._usual, self._counted = moved, usual, set[tuple[int, int]]()
        self._log_ratio: Array = np.zeros((sets, noise.points.shape[1]), moved.precision)

    @property
    def effective_share(self) -> Array:
        weights = np.exp(self._log_ratio)
        return weights.mean(axis=1) ** 2 / np.mean(weights**2, axis=1)

    def sample(
        self, variable: Variable, history: History, interval: int, alive: Array, fresh: Array | None
    ) -> tuple[Array, Array]:
        central = self.predictor.conditional(variable, history, interval)
        moved = self._moved.unchecked(variable, history, interval)
        value = central.quantile(self.noise[variable.column, interval])
        density = moved.log_density(value.astype(self._moved.precision))
        change = density - density[-1]
        self._log_ratio += change if fresh is None else change * fresh
        return value, moved.mean if variable.column in self.plan.places else value

    def deaths(
        self, variable: Variable, history: History, interval: int, alive: Array
    ) -> tuple[Array, dict[float, Array]]:
        return self._moved.unchecked(variable, history, interval).fates()

    @contextmanager
    def dying(self, cause: float) -> Iterator[None]:
        before, usual = self._log_ratio.copy(), self._usual
        self._usual = np.empty(0)
        yield
        self._log_ratio, self._usual = before, usual

    def count(self, outcome: Outcome, interval: int, values: Array) -> None:
        for place in self.plan.places.get(outcome, ()):
            weights = np.exp(self._log_ratio)
            total, beyond = weights.sum(axis=1), values.astype(weights.dtype, copy=False)
            if self._usual.size and (place, interval) not in self._counted:
                self._counted.add((place, interval))
                beyond = beyond - self._usual[place, interval]
            weights *= beyond
            self.totals[:, place, interval] += weights.sum(axis=1) / total


@np.errstate(all="ignore")
def _block(
    shared: tuple[Job, Gradient, Array], task: tuple[Array, int, tuple[int, ...]]
) -> tuple[Array, Array]:
    (job, gradient, anchor), (steps, paths, piece) = shared, task
    noise = Noise(job.plan, generator(job.seed, Stream.REWEIGHTING, *piece, paths), 1, paths)
    chosen = job.population.choose(job.population.even_shares, noise.points[0])
    sets = np.vstack([steps, SMALL_STEP * steps, 0 * steps[:1]])
    precision = np.float32 if paths >= MOST_PATHS // 2 else np.float64
    central, moved = Predictor(job.centre), Predictor(gradient.parameters(sets), precision)
    usual: Array = np.ascontiguousarray(np.moveaxis(anchor[chosen[0]], 0, -1), precision)
    totals, share = np.zeros((len(sets), *job.plan.shape)), np.ones(len(sets))
    for r, regime in enumerate(job.plan.regimes):
        walker = _Reweighting(job.plan, central, noise, moved, len(sets), usual[r])
        totals[:, r] = follow(regime, History(job.population.starts(chosen), {}), walker)
        share = np.minimum(share, walker.effective_share)
    whole, small = np.split(totals[:-1] - totals[-1], 2)
    values = (whole - small / SMALL_STEP) / (1 - SMALL_STEP)  # exact for a quadratic
    sound = np.isfinite(values).all(axis=(1, 2, 3)) & (not moved.tally)
    return np.nan_to_num(values), np.where(sound, np.nan_to_num(share[: len(steps)]), 0)
