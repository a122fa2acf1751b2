"""A question simulated for every draw of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.between import Between, errors_of_mean
from bayes_gcost.gformula.coupling import coupled
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.integrate import WIDENING, IntervalMeans, integrate
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.linearised import Linearised
from bayes_gcost.gformula.plan import OVERRIDDEN, SURVIVAL
from bayes_gcost.gformula.quantities import Measures, alive_at_start
from bayes_gcost.gformula.question import Question
from bayes_gcost.gformula.support import unsupported
from bayes_gcost.inference.draws import Draws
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
    between: Between | None = None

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
                means = replace(means, values=coupled(origin.unpooled, job, means, workers))
            between = None
            if fitted.system.panel.copies is not None:
                gradient = means.gradient or Gradient.of(job, workers)
                between = Between.of(fitted, question, job, means.anchor.centre, gradient, workers)
                means = _pooled(replace(means, gradient=gradient), between, fitted.draws, job)
        if (freedom := job.weighting.units.freedom) < np.inf:
            means = _for_few_clusters(means, fitted.draws.stretches(freedom), job)
        return cls(origin, fitted, question, job, means, placement, borrowed, between)

    @cached_property
    def estimates(self) -> Estimates:
        means, measures = self.means, Measures.of(self.fitted.system)
        arrays = means.values, means.anchor.centre, means.errors
        return Estimates(self.question, self.fitted.draws, measures, *arrays)

    @cached_property
    def missing_information(self) -> pd.Series:
        """For each figure, the share of its variance that comes from the imputation."""
        estimates, share = self.estimates, np.zeros(len(self.estimates.figure_names))
        if self.between is not None:
            copies = estimates.figures(estimates.centre + self.between.total)
            variance = estimates.figures(estimates.values).var(axis=0, ddof=1) + 1e-300
            share = np.minimum(copies.var(axis=0, ddof=1) * (1 + 1 / len(copies)) / variance, 1)
        return pd.Series(share, estimates.figure_names, name="missing_information")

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


def _pooled(means: IntervalMeans, between: Between, draws: Draws, job: Job) -> IntervalMeans:
    moves = np.tensordot(draws.mixing(len(between.population)), between.population, axes=1)
    return replace(
        means,
        values=job.within_range(means.values + moves),
        errors=np.concatenate([means.errors, errors_of_mean(between.total)]),
        anchor=replace(means.anchor, centre=means.anchor.centre + between.population.mean(axis=0)),
    )


def _for_few_clusters(means: IntervalMeans, stretches: Array, job: Job) -> IntervalMeans:
    """The variance is itself estimated from the clusters."""
    centre = means.values.mean(axis=0)
    moves = (means.values - centre) * stretches[:, None, None, None]
    return replace(means, values=job.possible(centre + moves - moves.mean(axis=0)))
