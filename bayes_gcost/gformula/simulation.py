"""A question answered for every draw of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.departures import simulate_draws
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.integrate import WIDENING, IntervalMeans, integrate
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.quantities import alive_at_start
from bayes_gcost.gformula.question import Question
from bayes_gcost.gformula.simulator import OVERRIDDEN, SURVIVAL
from bayes_gcost.inference.draws import Draws
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.runtime.workers import Placement, Workers

OVERRIDE_PATHS = 2**16


@dataclass(frozen=True, eq=False)
class Simulation:
    """``fitted`` is the fit ``origin``, with a treatment model if the regimes need one."""

    origin: SystemDraws
    fitted: SystemDraws
    question: Question
    means: IntervalMeans
    seed: int

    @classmethod
    def run(
        cls, origin: SystemDraws, question: Question, seed: int, workers: Workers, paths: int | None
    ) -> "Simulation":
        fitted = origin.with_treatment(workers) if question.needs_natural else origin
        job = Job.of(question.plan(fitted.system), fitted.draws, question.population, seed)
        return cls(origin, fitted, question, integrate(job, fitted.draws, workers, paths), seed)

    @cached_property
    def estimates(self) -> Estimates:
        means, deaths = self.means, self.fitted.system.spec.death is not None
        return Estimates(
            self.question, self.fitted.draws, deaths, means.values, means.centre, means.errors
        )

    def under(self, draws: Draws, workers: Workers, paths: int) -> Array:
        """The outcomes of other draws around the same centre."""
        plan, population = self.question.plan(self.fitted.system), self.question.population
        job = Job.of(plan, draws, population, self.seed)
        return simulate_draws(job, draws, self.means.anchor.values, paths, workers)[0]

    @cached_property
    def overridden(self) -> Array:
        """(regimes,): the share of intervals lived in which a regime departs from the natural
        treatment, at the central parameters."""
        plan = replace(
            self.question.plan(self.fitted.natural_system), outcomes=(OVERRIDDEN, SURVIVAL)
        )
        draws = replace(self.fitted.draws, centre=self.fitted.natural_centre)
        job = Job.of(plan, draws, self.question.population, self.seed)
        with Placement().open() as workers:
            means = Anchor.rough(job, workers, OVERRIDE_PATHS).values.mean(axis=0)
        return means[:, 0].sum(axis=1) / alive_at_start(means[:, 1]).sum(axis=1)

    @property
    def notes(self) -> list[str]:
        notes = [*self.fitted.notes, *self.question.notes]
        for name, share in self.means.floored.items():
            notes.append(
                f"{100 * share:.2g}% of the simulated means of {name} were not positive under the "
                'identity link, and were raised to just above 0. Use link = "log" to avoid this.'
            )
        if self.means.widening > WIDENING:
            notes.append(
                f"With {self.means.paths:,} paths a draw, simulation noise widens an SD by "
                f"up to {self.means.widening:.1%}. Ask for more paths to narrow it."
            )
        return notes
