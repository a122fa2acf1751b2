"""The log likelihood of a large regression near its mode, from a few of its rows.

Its quadratic part is taken from all the rows. What is left is small, and is estimated from a
sample in which the rows that can bend it most are the most likely.
"""

from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.system.regression import Regression

ROWS = 2**13
FROM_ROWS = 4 * ROWS


@dataclass(frozen=True, eq=False)
class Subsample:
    """``gradient`` and ``information`` are what the sample lacks of those of all the rows."""

    sample: Regression
    mode: Array
    gradient: Array
    information: Array

    @classmethod
    def of(
        cls, regression: Regression, mode: Array, root: Array, rng: np.random.Generator
    ) -> "Subsample":
        size = len(regression.y)
        reach = regression.reach(mode, root)
        chance = np.minimum(ROWS * (0.8 * reach / reach.sum() + 0.2 / size), 1)
        rows = np.flatnonzero(rng.random(size) < chance)
        sample = regression.subset(rows, 1 / chance[rows])
        whole, some = (
            each.expand(mode[None], np.ones((1, len(each.y))), exact=True)
            for each in (regression, sample)
        )
        return cls(sample, mode, (whole[1] - some[1])[0], (whole[2] - some[2])[0])

    def log_likelihood(self, theta: Array) -> Array:
        """(sets,), up to a constant."""
        step = theta - self.mode
        lacking = step @ self.gradient - 0.5 * np.sum(step @ self.information * step, axis=1)
        return self.sample.log_likelihood(theta) + lacking
