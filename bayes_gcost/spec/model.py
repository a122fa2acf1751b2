"""The whole declaration of an analysis. A model file mirrors it key for key."""

import tomllib
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bayes_gcost import limits
from bayes_gcost.errors import InputError
from bayes_gcost.spec.declared import Declared
from bayes_gcost.spec.estimand import Calendar, Estimand
from bayes_gcost.spec.levels import fold
from bayes_gcost.spec.reading import Reading
from bayes_gcost.spec.submodel import Submodel


class ModelSpec(Declared):
    """See `bayes_gcost.CostModel` for the keys."""

    id: str = "id"
    time: str = "time"
    baseline: tuple[str, ...] = ()
    confounders: tuple[Submodel, ...] = ()
    treatment: tuple[Any, ...]  # a name stays a name: only a Submodel joins the fitted model
    cost: Submodel
    utility: Submodel | None = None
    death: Submodel | None = None
    horizon: int | None = Field(default=None, ge=1)
    discount: float = 0.0
    intervals_per_year: float | None = None
    gaps: Literal["error", "censor"] = "error"
    late_entry: Literal["error", "drop", "reindex"] = "error"
    terms: Literal["auto", "markov"] = "auto"
    death_first: bool | None = None
    regimes: dict[str, Any] | None = None
    estimand: Estimand = Field(default_factory=Estimand)
    subgroups: dict[str, str] = Field(default_factory=dict)
    read: Reading = Field(default_factory=Reading)

    @field_validator("cost", "utility", "death", mode="before")
    @classmethod
    def _one_role(cls, role: Any) -> Any:
        return Submodel(role) if isinstance(role, str) else role

    @field_validator("confounders", mode="before")
    @classmethod
    def _many_roles(cls, roles: Any) -> Any:
        return [cls._one_role(role) for role in _as_list(roles)]

    @field_validator("baseline", mode="before")
    @classmethod
    def _names(cls, names: Any) -> Any:
        return _as_list(names)

    @field_validator("treatment", mode="before")
    @classmethod
    def _treatments(cls, given: Any) -> Any:
        roles = [Submodel(**r) if isinstance(r, Mapping) else r for r in _as_list(given)]
        if not roles or not all(isinstance(role, str | Submodel) for role in roles):
            raise InputError("Give a column name, a submodel, or a list of them.")
        return roles

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        columns = [self.id, self.time, *self.baseline, *(sub.column for _, sub in self.roles)]
        for name, times in Counter(columns).items():
            if times > 1:
                raise InputError(f"The column {name!r} has {times} roles. Give it only one.")
        for horizon in (self.horizon, self.estimand.horizon):
            limits.INTERVALS.check(horizon or 0)
        if self.calendar.intervals_per_year is None and self.utility is not None:
            raise InputError(
                "QALYs need the length of an interval. Add intervals_per_year: 12 for months."
            )
        return self

    @property
    def calendar(self) -> Calendar:
        return Calendar(discount=self.discount, intervals_per_year=self.intervals_per_year)

    @property
    def roles(self) -> list[tuple[str, Submodel]]:
        """Each modelled column with its role, in their order within an interval."""
        roles = [("confounder", sub) for sub in self.confounders]
        roles += [("treatment", self._one_role(role)) for role in self.treatment]
        after = [("cost", self.cost)]
        if self.utility is not None and not self._utility_is_confounder:
            after.append(("utility", self.utility))
        death = [("death", self.death)] if self.death else []
        return roles + (death + after if self.dies_first else after + death)

    @property
    def dies_first(self) -> bool:
        """Whether death comes before cost within an interval, as far as is declared."""
        if self.death is None or self.death_first is not None:
            return self.death is not None and bool(self.death_first)
        return any(sub.mentions(self.death.column) for sub in (self.cost, self.utility) if sub)

    @property
    def _utility_is_confounder(self) -> bool:
        given = self.utility and self.utility.model_dump(exclude_defaults=True)
        return any(given == {"column": sub.column} for sub in self.confounders)

    @property
    def death_column(self) -> str | None:
        return self.death.column if self.death else None

    def columns(self, role: str) -> list[str]:
        return [sub.column for kind, sub in self.roles if kind == role]

    def holds_labels(self, column: str) -> bool:
        return fold(column) in map(fold, self.read.labels)


def read_model_file(path: str | PathLike[str]) -> dict[str, Any]:
    """The keys of a TOML model file. A population's path is taken as relative to the file."""
    try:
        raw = Path(path).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        keys = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot open the model file {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"The model file {path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The model file {path} is not valid TOML: {error}.") from None
    estimand = keys.get("estimand")
    if isinstance(estimand, dict) and isinstance(estimand.get("population"), str):
        estimand["population"] = Path(path).parent / estimand["population"]
    return keys


def _as_list(value: Any) -> Any:
    if value is None:
        return []
    single = isinstance(value, str | Mapping | Submodel) or not hasattr(value, "__iter__")
    return [value] if single else list(value)
