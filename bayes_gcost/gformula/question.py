"""A question put to a model: regimes, horizon, discounting and population, all checked."""

from dataclasses import dataclass, replace
from typing import Any

from bayes_gcost import limits
from bayes_gcost.errors import InputError, counted, suggest
from bayes_gcost.gformula.plan import COST, SURVIVAL, Plan
from bayes_gcost.gformula.population import Population
from bayes_gcost.spec.estimand import Calendar, Estimand
from bayes_gcost.spec.regimes import Regime, bind_regimes
from bayes_gcost.system.system import System

SMALL_SUBGROUP = 20


@dataclass(frozen=True, eq=False)
class Question:
    """The reference is the first of ``regimes``. ``given`` has them as the user wrote them."""

    regimes: list[Regime]
    given: dict[str, Any] | None
    horizon: int
    calendar: Calendar
    population: Population
    estimand: Estimand  # its population, if any, is a Population
    notes: tuple[str, ...]

    @classmethod
    def ask(cls, system: System, regimes: Any = None, **options: Any) -> "Question":
        """Options that are None, and the regimes, default to the model's."""
        spec = system.spec
        options = {key: value for key, value in options.items() if value is not None}
        timing = {key: options.pop(key, value) for key, value in spec.calendar}
        inherited = dict(spec.estimand) | ({} if regimes is None else {"reference": None})
        estimand = Estimand(**inherited | options)
        horizon = estimand.horizon or system.horizon
        limits.INTERVALS.check(horizon)
        given = spec.regimes if regimes is None else regimes
        bound = bind_regimes(given, system.treatments, (horizon, system.horizon))
        names = [regime.name for regime in bound]
        if estimand.reference not in (None, *names):
            raise InputError(
                f"The reference {estimand.reference!r} is not a regime. "
                f"{suggest(estimand.reference, names)}"
            )
        bound.sort(key=lambda regime: regime.name != estimand.reference)

        population = Population.of_cohort(system)
        if estimand.population is not None:
            population = estimand.population
            if not isinstance(population, Population):
                population = Population.of_table(system, population)
            estimand = estimand.model_copy(update={"population": population})
        if estimand.subgroup is not None:
            population = population.subgroup(system, estimand.subgroup)
        notes = _notes(system, horizon, estimand, population)
        return cls(bound, given, horizon, Calendar(**timing), population, estimand, notes)

    def within(self, system: System, condition: str) -> "Question":
        """The same question, in a subgroup of its population."""
        population, before = self.population.subgroup(system, condition), self.estimand.subgroup
        both = condition if before is None else f"({before}) and ({condition})"
        estimand = self.estimand.model_copy(update={"subgroup": both})
        notes = _notes(system, self.horizon, estimand, population)
        return replace(self, population=population, estimand=estimand, notes=notes)

    @property
    def names(self) -> list[str]:
        return [regime.name for regime in self.regimes]

    @property
    def needs_natural(self) -> bool:
        return any(regime.needs_natural for regime in self.regimes)

    def plan(self, system: System) -> Plan:
        """Cost, survival and, if there is one, utility."""
        utility = (system.spec.utility.column,) if system.spec.utility else ()
        outcomes = (COST, SURVIVAL, *utility)
        return Plan(system.variables, self.regimes, self.horizon, outcomes)

    def __str__(self) -> str:
        words = [f"over {counted(self.horizon, 'interval')}"]
        if self.calendar.discount:
            words.append(f"discounted at {100 * self.calendar.discount:g}% a year")
        if self.estimand.population is not None:
            words.append(f"standardised to a population of {len(self.estimand.population):,}")
        if self.estimand.subgroup is not None:
            words.append(f"among those with {self.estimand.subgroup}")
        return ", ".join(words)


def _notes(
    system: System, horizon: int, estimand: Estimand, population: Population
) -> tuple[str, ...]:
    notes, panel = [], system.panel
    if horizon > panel.intervals == 1:
        raise InputError(
            "The data have one interval, so nothing is known of later ones. Set the horizon to 1."
        )
    if horizon > panel.intervals:
        notes.append(
            f"The horizon of {horizon} intervals extrapolates beyond the {panel.intervals} in the "
            "data: it assumes that the submodels go on holding."
        )
    if estimand.subgroup is not None and population.cohort and len(population) < SMALL_SUBGROUP:
        notes.append(
            f"The subgroup {estimand.subgroup} has only {counted(len(population), 'subject')}, so "
            "its result rests on the formulas more than on the data."
        )
    if estimand.population is not None:
        for name, values in population.start.items():
            seen = panel.fixed[name] if name in panel.fixed else panel.varying[name][0]
            outside = float(((values < seen.min()) | (values > seen.max())).mean())
            if outside > 0.05:
                notes.append(
                    f"In {outside:.0%} of the population, {name} lies outside the range in the "
                    "data, so the result extrapolates."
                )
    return tuple(notes)
