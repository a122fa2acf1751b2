"""Each draw's departure as a linear part and a remainder, with as much work as each needs."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.departures import simulate_draws
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.job import Job, power_of_two, worst
from bayes_gcost.gformula.reweighting import remainders
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.workers import Workers

PILOT_DRAWS, PILOT_PATHS, PILOT_RUNS = 64, 128, 4
FEWEST_PATHS, MOST_PATHS = 32, 2**13
MOST_BLOCKS = 32
# Of the allowed noise. The remainder also gets most of what the anchor leaves of its quarter.
REMAINDER_SHARE, GRADIENT_SHARE, ANCHOR_SHARE = 0.5, 0.2, 0.25
# An expansion leaves out how a draw's weights on people change its departure. That is about one
# part of the variance in this many, when there are so many subjects for each starting value.
SUBJECTS_PER_VALUE, FEWEST_MEMBERS = 40, 30
USUAL_SHARE, LEAST_SHARE = 0.4, 0.05  # effective shares of the paths: in the median, and in a draw


@dataclass(frozen=True, eq=False)
class Expansion:
    """Variances are of the headlines. A draw that it cannot reach gets ``plain_paths``."""

    gradient: Gradient
    steps: Array
    paths: int
    plain_paths: int
    signal: Array
    remainder_noise: Array  # with one path
    gradient_noise: Array
    allowed: float
    remainder_share: float = REMAINDER_SHARE

    @classmethod
    def try_out(
        cls,
        job: Job,
        draws: Draws,
        anchor: Anchor,
        allowed: float,
        plain_paths: int,
        workers: Workers,
    ) -> "Expansion | None":
        """None where the posterior is too wide for reweighting, or the cohort too small."""
        people, spread = job.population, anchor.spread
        if people.cohort and (
            people.cohort < SUBJECTS_PER_VALUE * len(people.start) or len(people) < FEWEST_MEMBERS
        ):
            return None
        gradient = Gradient.of(job, workers)
        steps = gradient.steps(draws.values)
        chosen = steps[np.linspace(0, len(steps) - 1, PILOT_DRAWS).astype(int)]
        runs = [
            remainders(job, gradient, anchor.values, chosen, PILOT_PATHS, run, workers)
            for run in range(1, 1 + PILOT_RUNS)
        ]
        shares = np.min([run[1] for run in runs], axis=0)
        if np.median(shares) < USUAL_SHARE or not np.isfinite(gradient.values).all():
            return None
        figures = np.stack([job.headlines(run[0][shares >= LEAST_SHARE]) for run in runs])
        noise = PILOT_PATHS * figures.var(axis=0, ddof=1).mean(axis=0)
        linear, error = (
            (steps @ job.headlines(gradient.values)).var(axis=0),
            gradient.noise(job, steps),
        )
        signal = np.maximum(linear - error, 0) + figures.mean(axis=0).var(axis=0)
        if worst(noise, signal + spread) / (REMAINDER_SHARE * allowed) > 4 * plain_paths:
            return None
        return cls(gradient, steps, FEWEST_PATHS, plain_paths, signal, noise, error, allowed)

    def beside(self, job: Job, anchor: Anchor, workers: Workers) -> "Expansion":
        """As fine as it must be, with this anchor."""
        variance = self.signal + anchor.spread
        spare = max(ANCHOR_SHARE - worst(anchor.noise, variance) / self.allowed, 0)
        sized = replace(self, remainder_share=REMAINDER_SHARE + 0.9 * spare)
        return sized.finer(job, variance, workers) or sized

    @property
    def noise(self) -> Array:
        return self.remainder_noise / self.paths + self.gradient_noise

    def finer(self, job: Job, variance: Array, workers: Workers) -> "Expansion | None":
        """With each of its two noises within its share of the allowance; None if that is so."""
        done = len(self.gradient.blocks)
        paths = worst(self.remainder_noise, variance) / (self.remainder_share * self.allowed)
        paths = min(power_of_two(paths + 1e-9), 256 * np.ceil(paths / 256))
        paths = int(np.clip(paths, self.paths, MOST_PATHS))
        excess = worst(self.gradient_noise, variance) / (GRADIENT_SHARE * self.allowed)
        blocks = 2 * np.ceil(done * excess / 2)
        gradient = self.gradient.refined(job, int(min(blocks, MOST_BLOCKS)), workers)
        if paths == self.paths and gradient is self.gradient:
            return None
        noise = gradient.noise(job, self.steps)
        return replace(self, gradient=gradient, paths=paths, gradient_noise=noise)

    def run(
        self, job: Job, draws: Draws, anchored: Array, anchor: Array, workers: Workers
    ) -> tuple[Array, Array, dict[str, float]]:
        """Each draw's outcomes, the pieces of the error of their mean, and the floored shares."""
        rest, shares, blocks = remainders(
            job, self.gradient, anchor, self.steps, self.paths, 0, workers
        )
        values = anchored + self.gradient.linear(self.steps) + rest
        beyond = (shares < LEAST_SHARE) | job.impossible(values)
        floored: dict[str, float] = {}
        if beyond.any():
            values[beyond], floored = simulate_draws(
                job, draws, anchor, self.plain_paths, workers, np.flatnonzero(beyond)
            )
            floored = {name: share * beyond.mean() for name, share in floored.items()}
        # Draws in a block share their paths, so their errors do not average out within it.
        rest = np.where(
            beyond[:, None, None, None], 0, rest - rest[~beyond].sum(axis=0) / len(rest)
        )
        errors = np.stack([rest[block].sum(axis=0) for block in blocks]) / len(rest)
        return job.within_range(values), errors * draws.bayesian, floored
