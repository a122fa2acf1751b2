"""A part with its data: the log posterior and its derivatives, for many parameter sets at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.system.matrix import design_matrix
from bayes_gcost.system.system import Part, System

BLOCK = 2**17  # parameter sets × rows worked on at a time, so that arrays stay in the cache
PAIR_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Regression:
    """``theta`` is always (sets, parameters), on the working scale."""

    part: Part
    matrix: Array  # (columns, rows), centred
    y: Array
    subject: Array  # (rows,)

    @classmethod
    def of(cls, system: System, part: Part) -> "Regression":
        matrix = system.matrices.get(part.name)
        if matrix is None:
            matrix = design_matrix(system.panel, part.design, part.rows)
            matrix -= part.centre[:, None]
        y = part.component.response(system.panel.varying[part.column][part.rows])
        return cls(part, matrix, y, np.nonzero(part.rows)[1])

    def predict(self, theta: Array, rows: slice | Array = slice(None)) -> tuple[list[Array], Array]:
        """The linear predictors, each (sets, rows), and the dispersion (sets, 1)."""
        coefficients, log_dispersion = self.part.split(theta)
        has_dispersion = self.part.family.dispersion_name is not None
        dispersion = np.exp(log_dispersion) if has_dispersion else np.ones((1, 1))
        return [each @ self.matrix[:, rows] for each in coefficients], dispersion

    def log_prior(self, theta: Array) -> tuple[Array, Array, Array]:
        """The log density (sets,), and its gradient and curvature (sets, parameters)."""
        terms = [prior.log_density(x) for prior, x in zip(self.part.priors, theta.T, strict=True)]
        density, gradient, curvature = np.array(terms).transpose(1, 2, 0)
        return density.sum(axis=1), gradient, curvature

    @np.errstate(all="ignore")
    def log_likelihood(self, theta: Array) -> Array:
        """(sets,), and minus infinity where a mean is impossible."""
        family = self.part.family
        if (family.name, family.link) == ("normal", "identity"):
            return self._normal_log_likelihood(theta)
        total = np.zeros(len(theta))
        for rows in self._chunks(len(theta)):
            total += family.log_likelihood(self.y[rows], *self.predict(theta, rows))
        return np.where(np.isnan(total), -np.inf, total)

    @np.errstate(all="ignore")
    def expand(self, theta: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The weighted log likelihood, its gradient, and the information matrix.

        ``weights`` is (sets, rows); ``theta`` may be a single set. Mean and dispersion are
        orthogonal in every family, so the information between them is taken as 0.
        """
        family, sets, size = self.part.family, len(weights), theta.shape[1]
        columns = len(self.matrix)
        blocks = [slice(k * columns, (k + 1) * columns) for k in range(family.predictors)]
        value, gradient = np.zeros(sets), np.zeros((sets, size))
        information = np.zeros((sets, size, size))
        for rows in self._chunks(1):
            y, w, (eta, dispersion) = self.y[rows], weights[:, rows], self.predict(theta, rows)
            value += _weighted_sum(w, family.log_density(y, eta, dispersion))
            scores, curvatures = family.derivatives(y, eta, dispersion)
            for k, block in enumerate(blocks):
                gradient[:, block] += (w * scores[k]) @ self.matrix[:, rows].T
                for m in range(k + 1):
                    information[:, block, blocks[m]] += self.gram(w * curvatures[k][m], rows)
                    information[:, blocks[m], block] = information[:, block, blocks[m]]
            if family.dispersion_name:
                score, curvature = family.dispersion_derivatives(y, eta, dispersion)
                gradient[:, -1] += _weighted_sum(w, score)
                information[:, -1, -1] += _weighted_sum(w, curvature)
        return np.where(np.isnan(value), -np.inf, value), gradient, information

    @np.errstate(all="ignore")
    def subject_scores(self, theta: Array, subjects: int) -> Array:
        """(subjects, parameters): each subject's share of the gradient at one set."""
        family, (eta, dispersion) = self.part.family, self.predict(theta)

        def by_subject(values: Array) -> Array:
            return np.bincount(self.subject, values, subjects)

        scores: Sequence[Array] = family.derivatives(self.y, eta, dispersion)[0]
        totals = [by_subject(score[0] * column) for score in scores for column in self.matrix]
        if family.dispersion_name:
            totals.append(by_subject(family.dispersion_derivatives(self.y, eta, dispersion)[0][0]))
        return np.stack(totals, axis=1)

    def gram(self, weights: Array, rows: slice = slice(None)) -> Array:
        """X'WX for each set of weights."""
        columns = len(self.matrix)
        if len(weights) > 1 and columns**2 * len(self.y) <= PAIR_CELLS:
            products, place = self._pairs
            return (weights @ products[:, rows].T)[:, place]
        x = self.matrix[:, rows]
        return np.stack([(x * each) @ x.T for each in weights])

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The product of each pair of columns, and each pair's place among them."""
        upper = np.triu_indices(len(self.matrix))
        place = np.zeros((len(self.matrix),) * 2, dtype=np.intp)
        place[upper] = place.T[upper] = np.arange(len(upper[0]))
        return self.matrix[upper[0]] * self.matrix[upper[1]], place

    @cached_property
    def _least_squares(self) -> tuple[Array, Array, float]:
        gram = self.matrix @ self.matrix.T
        best = np.linalg.solve(gram, self.matrix @ self.y)
        return gram, best, float(np.sum((self.y - best @ self.matrix) ** 2))

    def _normal_log_likelihood(self, theta: Array) -> Array:
        """From sufficient statistics, without a pass over the rows."""
        gram, best, least = self._least_squares
        away, log_sigma = theta[:, :-1] - best, theta[:, -1]
        squares = least + np.sum(away @ gram * away, axis=1)
        constant = len(self.y) * (log_sigma + 0.5 * np.log(2 * np.pi))
        return -0.5 * squares * np.exp(-2 * log_sigma) - constant

    def _chunks(self, sets: int) -> Iterator[slice]:
        size = min(max(BLOCK // 2 // sets, 256), 2**14)
        return (slice(start, start + size) for start in range(0, len(self.y), size))


def _weighted_sum(weights: Array, values: Array) -> Array:
    if values.shape[-1] == 1:
        return weights.sum(axis=1) * values[:, 0]
    total = np.vecdot(weights, values)
    if np.isnan(total).any():  # a row that was not resampled may have an impossible mean
        total = np.vecdot(weights, np.where(weights > 0, values, 0))
    return total
