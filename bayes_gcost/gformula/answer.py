"""A question answered for every draw of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.integrate import WIDENING, Outcomes, at_centre, integrate, redraw
from bayes_gcost.gformula.quantities import alive_at_start, quantities
from bayes_gcost.gformula.question import Question
from bayes_gcost.gformula.simulator import OVERRIDDEN, SURVIVAL
from bayes_gcost.inference.draws import Draws
from bayes_gcost.inference.fitted import Fitted
from bayes_gcost.runtime.workers import Placement, Workers

OVERRIDE_PATHS = 2**16


@dataclass(frozen=True, eq=False)
class Answer:
    """``fitted`` is the fit ``origin``, with a treatment model if the regimes need one."""

    origin: Fitted
    fitted: Fitted
    question: Question
    outcomes: Outcomes
    seed: int

    @classmethod
    def simulate(
        cls, origin: Fitted, question: Question, seed: int, workers: Workers, paths: int | None
    ) -> "Answer":
        fitted = origin.with_treatment(workers) if question.needs_natural else origin
        plan = question.plan(fitted.system)
        outcomes = integrate(plan, fitted.draws, question.population, seed, workers, paths)
        return cls(origin, fitted, question, outcomes, seed)

    def quantities(self, values: Array, reference: int = 0) -> dict[str, Array]:
        deaths = self.fitted.system.spec.death is not None
        return quantities(values, self.question.calendar, deaths, reference)

    def under(self, draws: Draws, workers: Workers, paths: int) -> Array:
        """The outcomes of other draws around the same centre."""
        plan, population = self.question.plan(self.fitted.system), self.question.population
        return redraw(plan, draws, population, self.seed, workers, self.outcomes.anchor, paths)

    @cached_property
    def overridden(self) -> Array:
        """(regimes,): the share of intervals lived in which a regime departs from the natural
        treatment, at the central parameters."""
        plan = replace(
            self.question.plan(self.fitted.natural_system), outcomes=(OVERRIDDEN, SURVIVAL)
        )
        draws = replace(self.fitted.draws, centre=self.fitted.natural_centre)
        with Placement().open() as workers:
            means = at_centre(
                plan, draws, self.question.population, self.seed, workers, OVERRIDE_PATHS
            )
        return means[:, 0].sum(axis=1) / alive_at_start(means[:, 1]).sum(axis=1)

    @property
    def notes(self) -> list[str]:
        notes = [*self.fitted.notes, *self.question.notes]
        for name, share in self.outcomes.floored.items():
            notes.append(
                f"{100 * share:.2g}% of the simulated means of {name} were not positive under the "
                'identity link, and were raised to just above 0. Use link = "log" to avoid this.'
            )
        if self.outcomes.widening > WIDENING:
            notes.append(
                f"With {self.outcomes.paths:,} paths a draw, simulation noise widens an SD by "
                f"up to {self.outcomes.widening:.1%}. Ask for more paths to narrow it."
            )
        return notes
