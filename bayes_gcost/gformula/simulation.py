"""A question simulated for every draw of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.coupling import coupled
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.integrate import WIDENING, IntervalMeans, integrate
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.linearised import Linearised
from bayes_gcost.gformula.plan import OVERRIDDEN, SURVIVAL
from bayes_gcost.gformula.quantities import alive_at_start
from bayes_gcost.gformula.question import Question
from bayes_gcost.gformula.support import unsupported
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.runtime.workers import Placement

OVERRIDE_PATHS = 2**14


@dataclass(frozen=True, eq=False)
class Simulation:
    """``fitted`` is the fit ``origin``, with a treatment model if the regimes need one.

    What is derived on demand runs at ``placement``.
    """

    origin: SystemDraws
    fitted: SystemDraws
    question: Question
    job: Job
    means: IntervalMeans
    placement: Placement
    borrowed: list[str]

    @classmethod
    def run(
        cls,
        origin: SystemDraws,
        question: Question,
        seed: int,
        placement: Placement,
        paths: int | None,
    ) -> "Simulation":
        with placement.open() as workers:
            fitted = origin.with_treatment(workers) if question.needs_natural else origin
            job = Job.of(question.plan(fitted.system), fitted, question.population, seed)
            borrowed = unsupported(fitted.system, job)
            means = integrate(job, fitted.draws, workers, paths)
            if origin.draws.joint:
                means = replace(means, values=coupled(origin, job, means, workers))
        return cls(origin, fitted, question, job, means, placement, borrowed)

    @cached_property
    def estimates(self) -> Estimates:
        means, deaths = self.means, self.fitted.system.spec.death is not None
        return Estimates(
            self.question,
            self.fitted.draws,
            deaths,
            means.values,
            means.anchor.centre,
            means.errors,
        )

    @cached_property
    def gradient(self) -> Gradient:
        if self.means.gradient is not None:
            return self.means.gradient
        with self.placement.open() as workers:
            return Gradient.of(self.job, workers)

    @cached_property
    def linearised(self) -> Linearised:
        """Of `Estimates.figures`."""
        with self.placement.one_thread():
            return Linearised.of(
                self.fitted, self.gradient, self.question.population, self.means.anchor.values,
                self.estimates.figures,
            )  # fmt: skip

    @cached_property
    def robust_sd(self) -> Array:
        """The SD that each figure would have with the sandwich variance."""
        draws = self.fitted.draws
        sd = self.estimates.figures(self.means.values).std(axis=0, ddof=1)
        if draws.robust or not draws.bayesian:
            return sd
        plain, robust = self.linearised.plain_sd, self.linearised.robust_sd
        return sd * np.divide(robust, plain, out=np.ones_like(sd), where=plain > 0)

    @cached_property
    def overridden(self) -> Array:
        """(regimes,): the share of intervals lived in which a regime departs from the natural
        treatment, at the central parameters."""
        plan = self.question.plan(self.fitted.natural_system)
        job = replace(
            self.job,
            plan=replace(plan, outcomes=(OVERRIDDEN, SURVIVAL)),
            centre=self.fitted.natural_centre,
            population=self.question.population.sample(OVERRIDE_PATHS),
        )
        with self.placement.open() as workers:
            means = Anchor.rough(job, workers, OVERRIDE_PATHS).centre
        return means[:, 0].sum(axis=1) / alive_at_start(means[:, 1]).sum(axis=1)

    @property
    def notes(self) -> list[str]:
        notes = [*self.fitted.notes, *self.question.notes, *self.borrowed]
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
