"""How the answer differs between the completed copies of data with missing values."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.anchor import Anchor
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.question import Question, population_of
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Between:
    """Arrays are (copies, regimes, outcomes, intervals), against the panel's own copy. The draws
    already hold the share of the ``parameters``, but not that of the ``population``."""

    parameters: Array
    population: Array

    @classmethod
    def of(
        cls,
        fitted: SystemDraws,
        question: Question,
        job: Job,
        centre: Array,
        gradient: Gradient,
        workers: Workers,
    ) -> "Between":
        offsets = fitted.offsets(gradient.parts, workers)
        parameters = gradient.linear(np.hstack([offsets[part.name] for part in gradient.parts]))
        system, population = fitted.system, np.zeros_like(parameters)
        panel, imputed = system.panel, np.zeros(system.panel.subjects, dtype=bool)
        assert panel.copies is not None
        for name in job.population.start if job.population.cohort else ():
            cells = panel.copies.cells.get(name, np.empty(0, int))
            imputed[cells[cells < panel.subjects]] = True
        for number in range(len(population) if imputed.any() else 0):
            people = population_of(
                replace(system, panel=panel.completed(number)), question.estimand
            )
            if (chosen := imputed[people.members]).any():
                means = Anchor.rough(replace(job, population=people.where(chosen)), workers).centre
                population[number] = (means - centre) * people.even_shares[0, chosen].sum()
        return cls(parameters, population - population[0])

    @property
    def total(self) -> Array:
        return self.parameters + self.population


def errors_of_mean(copies: Array) -> Array:
    """Pieces of the Monte Carlo error that comes from having so few copies."""
    return (copies - copies.mean(axis=0)) / np.sqrt(len(copies) * (len(copies) - 1))
