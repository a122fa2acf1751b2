"""Robust draws and the weights on subjects, made to move together as they do between samples.

Under a wrong model, a subject who pulls the parameters one way also pulls the population's mean.
The two are drawn apart, so the part of each draw's weights that the scores predict is replaced by
what its parameters imply.
"""

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.integrate import IntervalMeans
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.linearised import influence_of_members
from bayes_gcost.inference.sandwich import meat, standardised
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.runtime.workers import Workers


def coupled(fitted: SystemDraws, job: Job, means: IntervalMeans, workers: Workers) -> Array:
    if not job.population.cohort:
        return means.values
    influences, units = fitted.influences(fitted.system.parts), job.weighting.units
    anchor = means.anchor.values.reshape(len(job.population), -1)
    scores = np.hstack([each.scores for each in influences])
    shared = scores.T @ influence_of_members(units, job.population, anchor)
    slopes = np.linalg.pinv(meat(influences), rcond=1e-8, hermitian=True) @ shared
    tasks = [slice(start, start + 16) for start in range(0, len(fitted.draws), 16)]
    drawn = np.concatenate(workers.map(_drawn, (job, scores), tasks, "Weighting the subjects"))
    change = (standardised(fitted.draws, influences) - drawn + drawn.mean(axis=0)) @ slopes
    return job.within_range(means.values + change.reshape(means.values.shape))


def _drawn(shared: tuple[Job, Array], positions: slice) -> Array:
    """The total score under each draw's weights."""
    job, scores = shared
    return job.weighting.of_units(positions).astype(scores.dtype) @ scores
