"""One part's log posterior and its gradient, as cheaply as NUTS can have them.

The point is given in standard errors from the mode. On that scale the posterior is nearly a
standard Normal, so a draw takes only a few gradients.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.spec.families.base import Kernel
from bayes_gcost.spec.families.censored import Censored
from bayes_gcost.system.regression import Regression

CHUNK_BYTES = 2**21  # of the matrix at a time, so that the way back finds it in the cache
SINGLE_FROM = 10_000  # rows. From here on the step from the mode is taken in single precision
Likelihood = Callable[[Array], tuple[float, Array]]


class Target:
    """Calling it gives the log posterior up to a constant, and its gradient."""

    def __init__(self, regression: Regression, mode: Array, root: Array) -> None:
        self._regression, self.mode, self.root = regression, mode, root
        self._pieces = [
            _from_squares(each) if each.part.family.least_squares else _from_rows(each, mode)
            for each in _split(regression)
        ]

    @np.errstate(all="ignore")  # NUTS rejects a step whose gradient is not finite
    def __call__(self, whitened: Array) -> tuple[float, Array]:
        theta = self.mode + self.root @ whitened
        density, slope, _ = self._regression.log_prior(theta[None])
        value, gradient = float(density[0]), slope[0]
        for piece in self._pieces:
            more, steeper = piece(theta)
            value, gradient = value + more, gradient + steeper
        return value, gradient @ self.root


def _split(regression: Regression) -> list[Regression]:
    """Rows within the bounds of a censored family have its plain likelihood, which is quicker."""
    part, family = regression.part, regression.part.family
    if not isinstance(family, Censored):
        return [regression]
    edge = family.at_bound(regression.y)
    plain = replace(part, component=replace(part.component, family=family.base))
    inside = replace(regression.subset(np.flatnonzero(~edge)), part=plain)
    return [each for each in (inside, regression.subset(np.flatnonzero(edge))) if len(each.y)]


def _from_squares(regression: Regression) -> Likelihood:
    gram, best, least, rows = regression.least_squares

    def likelihood(theta: Array) -> tuple[float, Array]:
        away, precision = theta[:-1] - best, np.exp(-2 * theta[-1])
        pull = gram @ away
        squares = (least + away @ pull) * precision
        return -0.5 * squares - rows * theta[-1], np.append(-precision * pull, squares - rows)

    return likelihood


def _from_rows(regression: Regression, mode: Array) -> Likelihood:
    part, family = regression.part, regression.part.family
    kind = np.float32 if len(regression.y) >= SINGLE_FROM else np.float64
    size = max(CHUNK_BYTES // (len(part.centre) * np.dtype(kind).itemsize), 256)
    chunks: list[tuple[Array, Array, Kernel]] = []
    for start in range(0, len(regression.y), size):
        rows = slice(start, start + size)
        weight = None if regression.weight is None else regression.weight[rows].astype(kind)
        at_mode = np.vstack(regression.predict(mode[None], rows)[0]).astype(kind)
        matrix = np.ascontiguousarray(regression.matrix[:, rows], kind)
        chunks.append((matrix, at_mode, family.kernel(regression.y[rows].astype(kind), weight)))
    count = part.coefficients

    def likelihood(theta: Array) -> tuple[float, Array]:
        step: Array = (theta - mode)[:count].reshape(family.predictors, -1).astype(kind)
        dispersion = float(np.exp(theta[-1])) if family.dispersion_name else 1.0
        value, gradient = 0.0, np.zeros(count + 1)
        for matrix, at_mode, kernel in chunks:
            eta = step @ matrix
            eta += at_mode
            more, scores, slope = kernel(eta, dispersion)
            value += more
            gradient[:count] += (scores @ matrix.T).ravel()
            gradient[-1] += slope
        return value, gradient[: len(theta)]

    return likelihood
