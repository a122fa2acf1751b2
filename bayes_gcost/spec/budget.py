"""Whose costs a budget impact adds up."""

from collections.abc import Mapping, Set
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, counted
from bayes_gcost.spec.declared import Declared


class Budget(Declared):
    """It mirrors the ``[budget_impact]`` table, and the arguments of `Effect.budget_impact`."""

    regime: str
    people: tuple[float, ...]
    uptake: float | tuple[float, ...]
    category: str | None = None
    after_horizon: Literal["error", "zero"] = "error"

    @field_validator("people", mode="before")
    @classmethod
    def _counts(cls, people: Any) -> list[float]:
        return _yearly(people, np.inf, "a finite number from 0 up", "[1000, 1200, 1200]")

    @field_validator("uptake", mode="before")
    @classmethod
    def _shares(cls, uptake: Any) -> float | list[float]:
        single = isinstance(uptake, Real)
        shares = _yearly([uptake] if single else uptake, 1, "a share from 0 to 1", "[0.1, 0.25]")
        return shares[0] if single else shares

    @model_validator(mode="after")
    def _same_years(self) -> Self:
        if isinstance(self.uptake, tuple) and len(self.uptake) != len(self.people):
            raise InputError(
                f"people has {counted(len(self.people), 'year')}, and uptake has "
                f"{len(self.uptake)}. Give both for every year, or uptake as one number."
            )
        return self

    @property
    def starters(self) -> Array:
        """(years,): how many begin the regime at the start of each."""
        return np.multiply(self.people, self.uptake)


def _yearly(given: Any, most: float, wanted: str, example: str) -> list[float]:
    in_order = np.iterable(given) and not isinstance(given, str | bytes | Mapping | Set)
    values = list(given) if in_order else []
    if not values:
        raise InputError(f"Give a list with {wanted} for each year, such as {example}.")
    for year, value in enumerate(values, 1):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and 0 <= value <= most and value < np.inf):
            shown = value if is_number else repr(value)
            raise InputError(f"Year {year} has {shown}. Give {wanted}, as in {example}.")
    return list(map(float, values))
