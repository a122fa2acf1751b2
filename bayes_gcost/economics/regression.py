"""The regression of net benefit on some parameters, with control variates for the rest.

    yₛ = f(φₛ)'a + zₛ'b + εₛ

    yₛ   the contrasts of net benefit in draw s
    φₛ   the parameters in question; f(φ) has them, and any curves and products that predict better
    zₛ   control variates: other things that were drawn, and that move net benefit

The controls take noise out of ε, so that a few hundred draws can fit dozens of coefficients a.
Net benefit is a smooth function of parameters that a cohort has already narrowed, so it is close to
linear in them. What curve there is lies mostly along the linear predictor, as under a log link.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.thresholds import ENOUGH_DRAWS_PER_PARAMETER, EVPPI_CURVE_SES

NEGLIGIBLE_VARIANCE = 1e-10  # of a column's own; with less left, it repeats the columns before it
MOST_COLUMNS_PER_DRAW = 0.8  # controls leave a fifth of the draws, from which to judge the noise
SPLINE_QUANTILES = (0.05, 0.275, 0.5, 0.725, 0.95)  # Harrell's places for five knots
LEAST_UNFITTED = 1e-6  # of 1 − leverage, for a draw that has a column to itself


def basis(columns: Array, beside: Array | None = None) -> Array:
    """Orthonormal columns that span the centred ``columns``, less what ``beside`` spans.

    ``beside`` is such a basis itself. Constant and repeated columns drop out.
    """
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = columns - columns.mean(axis=0)
    columns = columns / np.linalg.norm(columns, axis=0)
    if beside is not None:
        columns = columns - beside @ (beside.T @ columns)
    variances, directions = np.linalg.eigh(columns.T @ columns)
    kept = variances > NEGLIGIBLE_VARIANCE
    return np.asarray(columns @ (directions[:, kept] / np.sqrt(variances[kept])))


@dataclass(frozen=True, eq=False)
class BenefitRegression:
    """Least squares for ``y``, which is (draws, contrasts) and centred.

    Attributes
    ----------
    features : an orthonormal basis of f(φ)
    design : one of f(φ) and the controls together
    controls : by name, those that are in use
    """

    y: Array
    features: Array
    design: Array
    controls: dict[str, Array]

    @classmethod
    def fit(cls, y: Array, parameters: Array, controls: dict[str, Array]) -> "BenefitRegression":
        """Each of ``controls`` is an orthonormal basis, and is taken whole or not at all."""
        linear = basis(parameters)
        fitted = cls(y, linear, linear, {}).with_controls(controls)
        for terms in _curves(parameters, linear @ fitted.coefficients()):
            fitted = fitted.with_terms_if_better(terms)
        return fitted

    @property
    def residuals(self) -> Array:
        return np.asarray(self.y - self.design @ (self.design.T @ self.y))

    @property
    def freedom(self) -> int:
        return int(len(self.y) - 1 - self.design.shape[1])

    @property
    def unfitted(self) -> Array:
        """(draws, 1): one less each draw's leverage."""
        leverage = 1 / len(self.y) + np.sum(self.design**2, axis=1, keepdims=True)
        return np.maximum(1 - leverage, LEAST_UNFITTED)

    def solver(self, names: list[str] | None = None) -> Array:
        """(columns, draws), which times ``y`` gives a; or with ``names``, the b of those."""
        blocks = {"": self.features} | self.controls
        columns = np.hstack(list(blocks.values()))
        owners = np.repeat(list(blocks), [each.shape[1] for each in blocks.values()])
        inverse = np.linalg.pinv(columns.T @ columns, NEGLIGIBLE_VARIANCE, hermitian=True)
        return np.asarray(inverse[np.isin(owners, [""] if names is None else names)] @ columns.T)

    def coefficients(self) -> Array:
        """a, as (features, contrasts)."""
        return np.asarray(self.solver() @ self.y)

    def part_of(self, names: list[str]) -> Array:
        """z'b for those controls, as (draws, contrasts)."""
        columns = np.hstack([each for name, each in self.controls.items() if name in names])
        return np.asarray(columns @ (self.solver(names) @ self.y))

    def with_controls(self, controls: dict[str, Array]) -> "BenefitRegression":
        """The strongest first, each if it lowers the variance of the coefficients a."""

        def strength(name: str) -> float:
            return float(np.mean((controls[name].T @ residuals) ** 2))

        fitted, residuals = self, self.residuals
        for name in sorted(controls, key=strength, reverse=True):
            if fitted.has_room(controls[name]):
                design = np.hstack([fitted.design, basis(controls[name], fitted.design)])
                used = fitted.controls | {name: controls[name]}
                larger = BenefitRegression(self.y, self.features, design, used)
                fitted = min(fitted, larger, key=_log_variance_of_coefficients)
        return fitted

    def with_terms_if_better(self, terms: Array) -> "BenefitRegression":
        if not self.has_room(terms):
            return self
        more = basis(terms, self.features)
        design = np.hstack([self.design, basis(more, self.design)])
        larger = BenefitRegression(self.y, np.hstack([self.features, more]), design, self.controls)
        before, after = (np.sum((x.residuals / x.unfitted) ** 2, axis=1) for x in (self, larger))
        gain = before - after
        return larger if gain.mean() > EVPPI_CURVE_SES * gain.std() / np.sqrt(len(gain)) else self

    def has_room(self, columns: Array) -> bool:
        return bool(self.design.shape[1] + columns.shape[1] <= MOST_COLUMNS_PER_DRAW * len(self.y))


def _log_variance_of_coefficients(fitted: BenefitRegression) -> float:
    """With random regressors it is σ² over the degrees of freedom, averaged here over contrasts."""
    squares = np.sum(fitted.residuals**2, axis=0) + NEGLIGIBLE_VARIANCE
    return float(np.log(squares / fitted.freedom**2).mean())


def _curves(parameters: Array, predictors: Array) -> Iterator[Array]:
    """Sets of terms to try in turn: in the linear ``predictors``, and then in the parameters."""
    most = len(parameters) / ENOUGH_DRAWS_PER_PARAMETER
    for columns in (predictors, parameters):
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        scaled, count = (columns - columns.mean(axis=0)) / columns.std(axis=0), columns.shape[1]
        if 0 < count <= most:
            yield scaled**2
        if 0 < count * (count - 1) / 2 <= most:
            yield np.column_stack([one * other for one, other in combinations(scaled.T, 2)])
        if 0 < count * (len(SPLINE_QUANTILES) - 2) <= most:
            yield np.hstack([_natural_spline(each) for each in scaled.T])


def _natural_spline(x: Array) -> Array:
    """The terms that a restricted cubic spline has beside x. They are linear in the tails."""
    knots = np.quantile(x, SPLINE_QUANTILES)
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    gaps = knots[-1] - knots[:-1]
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / np.where(gaps > 0, gaps, np.inf)
    return np.asarray(slopes[:, :-1] - slopes[:, -1:])
