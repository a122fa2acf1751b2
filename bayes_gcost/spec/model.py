"""The whole declaration of an analysis. A model file mirrors it key for key."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bayes_gcost import limits
from bayes_gcost.errors import InputError
from bayes_gcost.spec.budget import Budget
from bayes_gcost.spec.declared import Declared, read_toml
from bayes_gcost.spec.estimand import Calendar, Estimand, Sensitivity
from bayes_gcost.spec.levels import fold
from bayes_gcost.spec.presentation import Presentation
from bayes_gcost.spec.reading import Reading
from bayes_gcost.spec.submodel import Submodel


class ModelSpec(Declared):
    """See `bayes_gcost.CostModel` for the keys."""

    id: str | None = "id"
    time: str | None = "time"
    baseline: tuple[str, ...] = ()
    confounders: tuple[Submodel, ...] = ()
    treatment: tuple[Any, ...]  # a name stays a name: only a Submodel joins the fitted model
    cost: tuple[Submodel, ...] = ()
    utility: Submodel | None = None
    death: Submodel | None = None
    fatal: tuple[int, ...] | None = Field(default=None, min_length=1)
    censoring: str | None = None
    qaly: Literal["interval", "trapezoid"] = "interval"
    utility_at_death: Literal["recorded", "zero"] | None = None
    scale_dropouts: bool = True
    horizon: int | None = Field(default=None, ge=1)
    discount: float = 0.0
    intervals_per_year: float | None = None
    discount_health: float | None = None
    lengths: tuple[float, ...] | None = None
    half_cycle: bool = False
    baseline_visit: bool = False
    weights: str | None = None
    cluster: str | None = None
    imputation: str | None = None
    gaps: Literal["error", "censor", "impute"] = "error"
    late_entry: Literal["error", "drop", "reindex"] = "error"
    terms: Literal["auto", "markov"] = "auto"
    death_first: bool | None = None
    groups: tuple[str, ...] = ()
    correlated: bool = True
    lkj: float = Field(default=2.0, gt=0, allow_inf_nan=False)
    regimes: dict[str, Any] | None = None
    estimand: Estimand = Field(default_factory=Estimand)
    subgroups: dict[str, str] = Field(default_factory=dict)
    sensitivity: Sensitivity | None = None
    evppi: bool | dict[str, tuple[str, ...]] = False
    budget_impact: Budget | None = None
    report: Presentation = Field(default_factory=Presentation)
    read: Reading = Field(default_factory=Reading)
    wide: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    attrition: tuple[tuple[str, int], ...] = ()
    unconfirmed: tuple[str, ...] = ()

    @field_validator("utility", "death", mode="before")
    @classmethod
    def _one_role(cls, role: Any) -> Any:
        return Submodel(role) if isinstance(role, str) else role

    @field_validator("confounders", "cost", mode="before")
    @classmethod
    def _many_roles(cls, roles: Any) -> Any:
        return [cls._one_role(role) for role in _as_list(roles)]

    @field_validator("baseline", "groups", "unconfirmed", mode="before")
    @classmethod
    def _names(cls, names: Any) -> Any:
        return _as_list(names)

    @field_validator("fatal", mode="before")
    @classmethod
    def _causes(cls, causes: Any) -> Any:
        return None if causes is None else _as_list(causes)

    @field_validator("treatment", mode="before")
    @classmethod
    def _treatments(cls, given: Any) -> Any:
        roles = [Submodel(**r) if isinstance(r, Mapping) else r for r in _as_list(given)]
        if not roles or not all(isinstance(role, str | Submodel) for role in roles):
            raise InputError("Give a column name, a submodel, or a list of them.")
        return roles

    @field_validator("evppi", mode="before")
    @classmethod
    def _named_sets(cls, given: Any) -> Any:
        if isinstance(given, bool):
            return given
        sets = {k: _as_list(x) for k, x in given.items()} if isinstance(given, Mapping) else None
        if sets is None or not all(isinstance(x, str) for names in sets.values() for x in names):
            raise InputError(
                "Give true, or a table of named lists of parameters, such as "
                '{ outcomes = ["cost", "death"] }.'
            )
        return sets

    @field_validator("wide")
    @classmethod
    def _same_intervals(cls, wide: dict[str, tuple[str, ...]]) -> Any:
        if len(set(map(len, wide.values()))) > 1 or not all(map(any, wide.values())):
            raise InputError(
                'Give each variable a column for every interval, with "" where it has none.'
            )
        return wide

    @field_validator("attrition")
    @classmethod
    def _never_rises(cls, steps: tuple[tuple[str, int], ...]) -> Any:
        if any(after > before for (_, before), (_, after) in pairwise(steps)):
            raise InputError("Give the number who remained after each step, which cannot rise.")
        return steps

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        columns = [self.id, self.time, self.imputation, self.censoring, *self.covariates]
        columns += [sub.column for _, sub in self.roles]
        for name, times in Counter(filter(None, columns)).items():
            if times > 1:
                raise InputError(f"The column {name!r} has {times} roles. Give it only one.")
        for horizon in (self.horizon, self.estimand.horizon):
            limits.INTERVALS.check(horizon or 0)
        if self.calendar.intervals_per_year is None and self.utility is not None:
            raise InputError(
                "QALYs need the length of an interval. Add intervals_per_year: 12 for months."
            )
        if self.imputation and self.gaps == "impute":
            raise InputError('imputation names completed copies, so leave out gaps = "impute".')
        for role, sub in self.roles:
            if sub.offered_when and role != "treatment":
                raise InputError(
                    f"offered_when is for treatments. For {sub.column}, use update_when."
                )
            if sub.missing_scale is not None and self.gaps != "impute":
                raise InputError(f'The missing_scale of {sub.column} needs gaps = "impute".')
            if sub.equals and role != "cost":
                raise InputError(f"equals is for costs. Remove it from {sub.column}.")
        return self

    @model_validator(mode="after")
    def _outcomes_are_spread(self) -> Self:
        if not self.wide:
            return self
        if not (self.id and self.time):
            raise InputError("[wide] makes the columns id and time, so they need names. Give both.")
        spread = set(map(fold, self.wide))
        for role, sub in self.roles:
            if role in ("cost", "utility", "death") and fold(sub.column) not in spread:
                raise InputError(
                    f"The file is wide, but {sub.column} has one column, which would count again "
                    "in every interval. Give it a column for each interval."
                )
        return self

    @model_validator(mode="after")
    def _groups_are_fixed(self) -> Self:
        changing = [*(sub.column for _, sub in self.roles), *filter(None, [self.time])]
        for name in self.grouping_columns:
            if name in changing:
                raise InputError(
                    f"A group term needs a column that is fixed for each subject, and {name} "
                    f"changes. Use a baseline column, or write C({name}) as an ordinary term."
                )
        if self.weights and self.id in self.grouping_columns:
            raise InputError(
                f"weights cannot be used with a term such as (1 | {self.id}): a weighted person "
                "would seem to have more rows than they do. Leave out one of the two."
            )
        return self

    @model_validator(mode="after")
    def _outcomes_agree(self) -> Self:
        if not (self.cost or self.utility or self.death):
            raise InputError("The model has no outcome. Name a cost, utility or death column.")
        if self.fatal is not None and self.death is None:
            raise InputError("fatal lists the causes that are deaths, so it needs a death column.")
        if self.sensitivity is not None and not self.cost:
            raise InputError("[sensitivity] is about costs. Name a cost column, or remove it.")
        if self.qaly == "trapezoid" and not (self.utility and self.baseline_visit):
            raise InputError(
                'qaly = "trapezoid" needs a utility column, and baseline_visit = true for its '
                "value at the start of the curve."
            )
        at_the_end = self.qaly == "trapezoid" or self.utility_at_death == "zero"
        if at_the_end and self.utility_is_confounder:
            raise InputError(
                'Under qaly = "trapezoid" or utility_at_death = "zero", a utility is measured at '
                "the end of its interval. Remove it from the confounders: its lag is used anyway."
            )
        if self.qaly == "trapezoid" and self.utility_at_death == "recorded":
            raise InputError(
                'Under qaly = "trapezoid" the curve ends at 0: remove utility_at_death.'
            )
        return self

    @model_validator(mode="after")
    def _research_has_a_price(self) -> Self:
        if self.evppi is False:
            return self
        if not (self.cost and (self.utility or self.death)):
            raise InputError("evppi needs a cost column, and a utility or a death column.")
        if self.estimand.willingness_to_pay is None:
            raise InputError("evppi needs a price. Add willingness_to_pay under [estimand].")
        return self

    @property
    def calendar(self) -> Calendar:
        return Calendar(**{key: getattr(self, key) for key in Calendar.model_fields})

    @property
    def at_visit(self) -> dict[str, str]:
        """The covariates that a baseline visit gives, each with its column."""
        measured = [sub.column for role, sub in self.roles if role not in ("treatment", "death")]
        return {at_visit(name): name for name in measured} if self.baseline_visit else {}

    @property
    def covariates(self) -> tuple[str, ...]:
        return *self.baseline, *self.at_visit

    @property
    def grouping_columns(self) -> list[str]:
        """Those that a group term names, the id among them."""
        written = [each.column for _, sub in self.roles for each in sub.group_terms]
        return list(dict.fromkeys(map(self.column_called, (*self.groups, *written))))

    @property
    def site_columns(self) -> list[str]:
        """The grouping columns that several subjects share."""
        return [name for name in self.grouping_columns if name != self.id]

    @property
    def fixed_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.covariates, *self.site_columns]))

    def column_called(self, name: str) -> str:
        """As it is spelt where it was first declared."""
        known = [self.id, self.time, *self.baseline, *(sub.column for _, sub in self.roles)]
        known += [*self.groups, *(x.column for _, sub in self.roles for x in sub.group_terms)]
        declared = [each for each in known if each and fold(each) == fold(name)]
        return name if name in self.baseline else next(iter(declared), name)

    @property
    def design_based(self) -> bool:
        return bool(self.weights or self.cluster)

    @property
    def roles(self) -> list[tuple[str, Submodel]]:
        """Each modelled column with its role, in their order within an interval."""
        roles = [("confounder", sub) for sub in self.confounders]
        roles += [("treatment", self._one_role(role)) for role in self.treatment]
        costs, utility = [("cost", sub) for sub in self.cost], []
        if self.utility is not None and not self.utility_is_confounder:
            utility = [("utility", self.utility)]
        death = [("death", self.death)] if self.death else []
        if self.dies_first:
            return roles + death + costs + utility
        if self.utility_of_survivors:
            return roles + costs + death + utility
        return roles + costs + utility + death

    @property
    def outcomes(self) -> list[str]:
        """The columns without which an interval was not observed: the costs, or else a utility."""
        return self.columns("cost") or self.columns("utility")

    @property
    def utility_of_survivors(self) -> bool:
        """Whether only those who survive an interval have a utility in it."""
        at_the_end = self.utility_at_death == "zero" or self.qaly == "trapezoid"
        return at_the_end and self.death is not None and self.utility is not None

    @property
    def dies_first(self) -> bool:
        """Whether death comes before cost within an interval, as far as is declared."""
        if self.death is None or self.death_first is not None:
            return self.death is not None and bool(self.death_first)
        return any(sub.mentions(self.death.column) for sub in (*self.cost, self.utility) if sub)

    @property
    def utility_is_confounder(self) -> bool:
        given = self.utility and self.utility.model_dump(exclude_defaults=True)
        return any(given == {"column": sub.column} for sub in self.confounders)

    @property
    def death_column(self) -> str | None:
        return self.death.column if self.death else None

    def columns(self, role: str) -> list[str]:
        return [sub.column for kind, sub in self.roles if kind == role]

    def without_priors(self) -> Self:
        def plain(role: Any) -> Any:
            if isinstance(role, tuple):
                return tuple(map(plain, role))
            return role.model_copy(update={"priors": {}}) if isinstance(role, Submodel) else role

        keys = ("confounders", "treatment", "cost", "utility", "death")
        return self.model_copy(update={key: plain(getattr(self, key)) for key in keys})

    def holds_labels(self, column: str) -> bool:
        return fold(column) in map(fold, self.read.labels)


def at_visit(column: str) -> str:
    """The covariate that holds a column's value at the baseline visit."""
    return f"baseline_{column}"


def read_model_file(path: str | PathLike[str]) -> dict[str, Any]:
    """The keys of a TOML model file. A population's path is taken as relative to the file."""
    keys = read_toml(path, "model file")
    estimand = keys.get("estimand")
    if isinstance(estimand, dict) and isinstance(estimand.get("population"), str):
        estimand["population"] = Path(path).parent / estimand["population"]
    return keys


def _as_list(value: Any) -> Any:
    if value is None:
        return []
    single = isinstance(value, str | Mapping | Submodel) or not hasattr(value, "__iter__")
    return [value] if single else list(value)
