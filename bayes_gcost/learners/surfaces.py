"""A smooth surface over two features, and the pair over which residuals most clearly form one.

    f(u, v) = Σₖ Σₘ θₖₘ hₖ(u) hₘ(v)

Each hₖ is a linear B-spline: it is 1 at its own knot, and falls to 0 at the knots beside it. So θₖₘ
is the surface's height at one point of a grid. A pair is judged by cutting that grid into cells:

    χ² = Σ_cells (Σᵢ rᵢ)² / max(Σᵢ vᵢ, Σᵢ rᵢ²)

where rᵢ is a row's residual, and vᵢ the variance that it should have.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from bayes_gcost.arrays import Array
from bayes_gcost.learners.sample import Sample

# Five knots allow a valley or a step in each direction, with only 25 heights to estimate.
KNOT_QUANTILES = (0.02, 0.26, 0.5, 0.74, 0.98)
CELL_QUANTILES = (0.1, 0.35, 0.65, 0.9)  # the outer cells are narrow, since products act there
SURFACE_LEVEL = 0.01  # the chance of taking a surface from noise, by Bonferroni's bound
MOST_SURFACE_FEATURES = 16  # their 120 pairs are each a pass through the rows


@dataclass(frozen=True, eq=False)
class Surface:
    """``pair`` has the places of its two features, and ``knots`` those of each."""

    pair: tuple[int, int]
    knots: tuple[Array, Array]

    def basis(self, u: Array, v: Array) -> Array:
        """(heights, rows): the products hₖ(u) hₘ(v)."""
        first, second = (
            np.array([np.interp(x, knots, one) for one in np.eye(len(knots))], np.float32)
            for x, knots in zip((u, v), self.knots, strict=True)
        )
        return np.asarray(first[:, None] * second).reshape(-1, len(u))


def find_surface(sample: Sample) -> Surface | None:
    """Among the `Sample.paired` features. None if even the clearest pattern may be chance."""
    residual, variance = sample.scores()
    squares = residual**2

    def evidence(cell: Array) -> tuple[float, float]:
        """The p-value, and −χ² to decide among those that are rounded to 0."""
        score, *variances = (np.bincount(cell, each) for each in (residual, variance, squares))
        statistic = np.sum(score**2 / (np.maximum(*variances) + 1e-12))
        return float(chdtrc(np.count_nonzero(variances[0]), statistic)), -statistic

    cells = {k: _cells(sample.x[k]) for k in _most_promising(sample)}
    side = len(CELL_QUANTILES) + 1
    found = {(k, m): evidence(side * cells[k] + cells[m]) for k, m in combinations(cells, 2)}
    if not found:
        return None
    pair = min(found, key=found.__getitem__)
    if found[pair][0] > SURFACE_LEVEL / len(found):
        return None
    return Surface(pair, (_knots(sample.x[pair[0]]), _knots(sample.x[pair[1]])))


def _most_promising(sample: Sample) -> list[int]:
    """Of many features, those with the largest score statistic for some product or square."""
    x, residual = sample.x[list(sample.paired)], sample.scores()[0].astype(sample.x.dtype)
    scored = x * residual
    z = np.abs(scored @ x.T) / np.sqrt(scored**2 @ (x**2).T + 1e-12)
    best = np.argsort(-z.max(axis=1, initial=0))[:MOST_SURFACE_FEATURES]
    return [sample.paired[k] for k in sorted(best)]


def _cells(values: Array) -> Array:
    cuts = np.unique(np.quantile(values, CELL_QUANTILES, method="lower"))
    return np.asarray(np.searchsorted(cuts, values))


def _knots(values: Array) -> Array:
    return np.unique(np.quantile(values, KNOT_QUANTILES, method="lower"))
