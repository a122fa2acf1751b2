"""Logistic regressions whose coefficients are shrunk by as much as the data ask for."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayes_gcost.arrays import Array

STEPS, ADAPTING_STEPS = 30, 8
LONGEST_STEP = 4.0  # in the log odds of any row
INTERCEPT_VARIANCE = 25.0
DEVIATIONS = np.array([1e-3, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0])  # SDs, as shares of the prior's


@dataclass(frozen=True, eq=False)
class Logistic:
    """``x`` is (features, rows), with ones first. ``y`` may lie between 0 and 1."""

    x: Array
    y: Array
    weight: Array
    offset: Array

    def adaptive(self, prior: Array) -> Array:
        """Coefficients, with each prior variance moved towards what its feature shows."""
        variance = np.append(INTERCEPT_VARIANCE, prior**2)
        beta = self._mode(variance, np.zeros(len(variance)))
        gradient, information = self._expand(beta)
        target = gradient + information @ beta
        for _ in range(ADAPTING_STEPS):  # EM, on the quadratic approximation
            covariance = np.linalg.inv(information + np.diag(1 / variance))
            variance[1:] = ((covariance @ target) ** 2 + np.diag(covariance))[1:]
        return self._mode(variance, beta)

    def deviation(self, prior: Array) -> Array:
        """Coefficients beside the offset, with one scale chosen by marginal likelihood."""
        gradient, information = self._expand(np.zeros(len(self.x)))
        # What the intercept would take is left out of the evidence.
        share = information[1:, 0] / (information[0, 0] + 1 / INTERCEPT_VARIANCE)
        slopes = (information[1:, 1:] - np.outer(share, information[0, 1:])) * np.outer(
            prior, prior
        )
        values, vectors = np.linalg.eigh(slopes)
        along = (vectors.T @ ((gradient[1:] - share * gradient[0]) * prior)) ** 2
        grown = 1 + np.outer(DEVIATIONS**2, np.maximum(values, 0))
        evidence = DEVIATIONS**2 * (along / grown).sum(axis=1) - np.log(grown).sum(axis=1)
        variance = np.append(INTERCEPT_VARIANCE, (DEVIATIONS[evidence.argmax()] * prior) ** 2)
        return self._mode(variance, np.zeros(len(variance)))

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
