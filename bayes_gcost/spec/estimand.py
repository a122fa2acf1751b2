"""What is asked of a fit, apart from the regimes."""

from typing import Any

import numpy as np
from pydantic import Field

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError
from bayes_gcost.spec.declared import Declared


class Estimand(Declared):
    """For whom, for how long and against what. It mirrors the ``[estimand]`` table."""

    reference: str | None = None
    horizon: int | None = Field(default=None, ge=1)
    subgroup: str | None = None
    population: Any = None
    willingness_to_pay: float | None = Field(default=None, ge=0)


class Calendar(Declared):
    """The length of an interval, and the yearly rate of discount."""

    discount: float = Field(default=0.0, ge=0, lt=1)
    intervals_per_year: float | None = Field(default=None, gt=0)

    def model_post_init(self, context: Any) -> None:
        if self.discount and self.intervals_per_year is None:
            raise InputError(
                "discount is a yearly rate, so it needs the length of an interval. "
                "Add intervals_per_year, such as 12 for months."
            )

    def factors(self, horizon: int) -> Array:
        """The discount factor of each interval."""
        return (1 + self.discount) ** (-np.arange(horizon) / (self.intervals_per_year or 1))
