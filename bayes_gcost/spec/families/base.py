"""What a family must know: its likelihood, its derivatives, and how to simulate it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from bayes_gcost.arrays import Array
from bayes_gcost.spec.levels import Levels

Predictors = Sequence[Array]  # one array for each linear predictor; most families have one


# Stands in for the spread of the response under a log link. It makes the default prior of a slope
# a factor of e for each SD of its predictor.
LOG_SPREAD = 0.4


class Uniform:
    """Points in (0, 1) at which to take quantiles, and other scales made on demand."""

    def __init__(self, u: Array) -> None:
        self.u = u

    @cached_property
    def z(self) -> Array:
        return ndtri(self.u)

    @cached_property
    def log_odds(self) -> Array:
        return np.log(self.u / (1 - self.u))


@dataclass(frozen=True)
class Component:
    """A regression within a family: the rows that it takes, and what it predicts there."""

    tag: str
    family: "Family"

    def rows(self, y: Array) -> Array:
        return y > 0 if self.tag == "positive" else np.ones(y.shape, dtype=bool)

    def response(self, y: Array) -> Array:
        return (y == 0).astype(float) if self.tag == "zero" else y


@dataclass(frozen=True)
class Family:
    """A distribution for a column, given linear predictors ``eta`` and perhaps a dispersion.

    In fitting, ``y`` is (rows,), each ``eta`` is (sets, rows) and ``dispersion`` is (sets, 1),
    for several sets of parameters at once. In simulation, draws take the place of sets and
    paths that of rows.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the first is the default
    dispersion_name: ClassVar[str | None] = None
    support: ClassVar[str] = "any number"
    positive_mean: ClassVar[bool] = False
    finite: ClassVar[bool] = False  # whether it takes a few fixed values
    continuous: ClassVar[bool] = True

    link: str
    levels: Levels | None = None

    @property
    def predictors(self) -> int:
        return 1

    @property
    def components(self) -> tuple[Component, ...]:
        return (Component("", self),)

    def admits(self, y: Array) -> Array:
        """Which values lie in the support."""
        return np.ones(y.shape, dtype=bool)

    # Fitting

    def start(self, y: Array) -> tuple[Array, float, float]:
        """Intercepts, the spread of ``y`` on their scale, and a dispersion, all without terms."""
        raise NotImplementedError

    def log_density(self, y: Array, eta: Predictors, dispersion: Array) -> Array:
        raise NotImplementedError

    def log_likelihood(self, y: Array, eta: Predictors, dispersion: Array) -> Array:
        """(sets,): the log density summed over rows. A family may know a faster way."""
        return self.log_density(y, eta, dispersion).sum(axis=1)

    def derivatives(
        self, y: Array, eta: Predictors, dispersion: Array
    ) -> tuple[Sequence[Array], Sequence[Sequence[Array]]]:
        """The gradient of the log density in ``eta``, and minus its Hessian."""
        raise NotImplementedError

    def dispersion_derivatives(
        self, y: Array, eta: Predictors, dispersion: Array
    ) -> tuple[Array, Array]:
        """The slope of the log density in log dispersion, and a positive curvature."""
        raise NotImplementedError

    def pearson(self, y: Array, eta: Predictors) -> tuple[Array, float] | None:
        """Squared Pearson residuals, and the power that makes their mean a dispersion."""
        return None

    # PyMC, which is passed in as ``pm`` so that importing a family does not load it

    def distribution(self, pm: Any, eta: Any, dispersion: Any) -> tuple[Any, dict[str, Any]]:
        """The PyMC distribution and its parameters."""
        raise NotImplementedError

    def condense(self, matrix: Array, y: Array) -> tuple[Array, Array, float]:
        """The least that `kernel` needs: a design matrix, a response, and one statistic."""
        return matrix, y, 0.0

    def kernel(self, pm: Any, y: Any, eta: Any, dispersion: Any, rows: Any, statistic: Any) -> Any:
        """The symbolic log likelihood of condensed data, up to a constant."""
        kind, parameters = self.distribution(pm, eta, dispersion)
        return pm.logp(kind.dist(**parameters), y if self.continuous else y.astype("int64")).sum()

    # Simulation

    def locate(self, eta: Predictors) -> list[Array]:
        """The parameters that `mean` and `quantile` take: by default, the mean alone."""
        return [np.exp(eta[0]) if self.link == "log" else eta[0]]

    def mean(self, location: Predictors, dispersion: Array) -> Array:
        return location[0]

    def quantile(self, at: Uniform, location: Predictors, dispersion: Array) -> Array:
        raise NotImplementedError
