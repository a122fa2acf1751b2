"""Logistic regressions whose coefficients are shrunk by as much as the data ask for."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayes_gcost.arrays import Array

STEPS = 30
LONGEST_STEP = 4.0  # in the log odds of any row
INTERCEPT_VARIANCE = 25.0
SCALES = np.array([1e-3, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0])  # SDs, as shares of the prior's


@dataclass(frozen=True, eq=False)
class Logistic:
    """``x`` is (features, rows), with ones first. ``y`` may lie between 0 and 1."""

    x: Array
    y: Array
    weight: Array
    offset: Array

    def fit(self, prior: Array, strong: bool = False) -> Array:
        """Coefficients beside the offset. If they may be ``strong``, the shrinkage is chosen
        from the curvature near them, and not from that at 0."""
        beta = np.zeros(len(self.x))
        if strong:
            beta = self._mode(np.append(INTERCEPT_VARIANCE, prior**2), beta)
        gradient, information = self._expand(beta)
        return self._mode(_variances(gradient + information @ beta, information, prior), beta)

    def _expand(self, beta: Array) -> tuple[Array, Array]:
        chance = expit(self.offset + beta.astype(self.x.dtype) @ self.x)
        scaled = self.x * np.sqrt(self.weight * chance * (1 - chance)).astype(self.x.dtype)
        residual = (self.weight * (self.y - chance)).astype(self.x.dtype)
        return (self.x @ residual).astype(float), (scaled @ scaled.T).astype(float)

    def _mode(self, variance: Array, beta: Array) -> Array:
        for _ in range(STEPS):
            gradient, information = self._expand(beta)
            gradient -= beta / variance
            step = np.linalg.solve(information + np.diag(1 / variance), gradient)
            longest = np.abs(step.astype(self.x.dtype) @ self.x).max()
            beta = beta + step * min(1, LONGEST_STEP / (longest + 1e-12))
            if step @ gradient < 0.05:
                break
        return beta


def _variances(score: Array, information: Array, prior: Array) -> Array:
    """Features that stand out keep their prior, one after another. The others are shrunk by
    one scale, chosen by marginal likelihood."""
    wide = np.append(INTERCEPT_VARIANCE, prior**2)
    rest, best = np.ones(len(wide), dtype=bool), 0
    while True:
        rest[best] = False
        share = information[best] / (information[best, best] + 1 / wide[best])
        score, information = (
            score - share * score[best],
            information - np.outer(share, information[best]),
        )
        grown = 1 + wide * np.maximum(np.diag(information), 0)
        log_bayes_factor = np.where(rest, wide * score**2 / grown - np.log(grown), 0) / 2
        if log_bayes_factor[best := int(log_bayes_factor.argmax())] <= np.log(len(wide)):
            break
    widths = np.sqrt(wide[rest])
    values, vectors = np.linalg.eigh(information[np.ix_(rest, rest)] * np.outer(widths, widths))
    along = (vectors.T @ (score[rest] * widths)) ** 2
    grown = 1 + np.outer(SCALES**2, np.maximum(values, 0))
    evidence = SCALES**2 * (along / grown).sum(axis=1) - np.log(grown).sum(axis=1)
    return np.where(rest, SCALES[evidence.argmax()] ** 2, 1) * wide
