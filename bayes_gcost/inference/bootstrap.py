"""Maximum partial likelihood, and the paper's Algorithm 2.

A replicate is a vector of counts over the subjects, not a copy of the data, and its Newton
steps start at the estimate.
"""

from collections.abc import Sequence

import numpy as np

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.errors import FitError, listing
from bayes_gcost.inference.draws import Draws, Weighting
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.system.newton import Solution, maximise, no_maximum
from bayes_gcost.system.regression import BLOCK, Regression
from bayes_gcost.system.system import Part, System

# One more Newton step is taken after this test, which leaves about 0.001 standard errors.
REPLICATE_TOLERANCE = 1e-3


def bootstrap(
    system: System, parts: Sequence[Part], numbers: Array, seed: int, workers: Workers
) -> tuple[Draws, Array]:
    """Refit every part to each resample of subjects. Also returns which replicates succeeded;
    the others hold the estimate."""
    counts = resample(Weighting(seed, numbers, True, system.panel.units))
    centre, values = {}, {}
    succeeded = np.ones(len(numbers), dtype=bool)
    diagnostics: dict[str, dict[str, int]] = {"failed": {}, "separated": {}, "no_peak": {}}
    for part in parts:
        regression = Regression.of(system, part)
        estimate = maximum_likelihood(regression)
        size = max(BLOCK // len(regression.y), 1)
        batches = [counts[start : start + size] for start in range(0, len(counts), size)]
        shared = (regression, estimate.theta[0])
        refits = workers.map(_refit, shared, batches, f"Bootstrapping {part.title}")
        theta, converged, separated = (
            np.concatenate([getattr(refit, name) for refit in refits])
            for name in ("theta", "converged", "separated")
        )
        centre[part.name] = _with_dispersion(
            regression, estimate.theta, np.ones((1, len(regression.y)))
        )
        values[part.name] = np.where(converged[:, None], theta, centre[part.name])
        succeeded &= converged
        if np.ptp(regression.y) > 0:  # an event that never happens has no slopes to doubt
            flags = {"failed": ~converged, "separated": separated, "no_peak": estimate.separated}
            for kind, flagged in flags.items():
                if flagged.any():
                    diagnostics[kind][part.title] = int(flagged.sum())
    return Draws("bootstrap", seed, 1, values, centre, numbers, diagnostics=diagnostics), succeeded


def without_failures(draws: Draws, succeeded: Array) -> Draws:
    """Leave out the replicates that failed, and record how many were asked for."""
    if succeeded.sum() < max(2, len(succeeded) / 2):
        raise FitError(
            f"Only {succeeded.sum()} of {len(succeeded)} bootstrap replicates could be fitted; "
            f"the others failed in {listing(draws.diagnostics['failed'])}. Group rare levels, "
            'shorten the formulas, or use method = "nuts".'
        )
    values = {name: each[succeeded] for name, each in draws.values.items()}
    diagnostics = draws.diagnostics | {"replicates": len(succeeded)}
    return Draws(
        draws.method,
        draws.seed,
        1,
        values,
        draws.centre,
        draws.numbers[succeeded],
        diagnostics=diagnostics,
    )


def resample(weighting: Weighting) -> Array:
    """(replicates, subjects): how often each subject is drawn."""
    subjects = weighting.units.subjects
    limits.RESULTS.check(len(weighting.numbers) * subjects / 8)
    counts = np.empty((len(weighting.numbers), subjects), dtype=np.uint8)
    for start in range(0, len(counts), 16):
        counts[start : start + 16] = weighting.weights(slice(start, start + 16))
    return counts


def maximum_likelihood(regression: Regression) -> Solution:
    weights = np.ones((1, len(regression.y)))
    solution = maximise(regression, regression.part.start, weights, prior=False)
    if not solution.converged[0]:
        raise no_maximum(regression)
    return solution


def _refit(shared: tuple[Regression, Array], counts: Array) -> Solution:
    regression, estimate = shared
    weights = counts[:, regression.subject].astype(float)
    solution = maximise(regression, estimate, weights, prior=False, tolerance=REPLICATE_TOLERANCE)
    # A resample that lacks a rare level says nothing of its coefficient.
    gram = regression.gram(weights) / np.outer(regression.part.spread, regression.part.spread)
    identified = np.linalg.eigvalsh(gram)[:, 0] > 1e-12 * len(regression.y)
    theta = _with_dispersion(regression, solution.theta, weights)
    usable = solution.converged & identified & np.isfinite(theta).all(axis=1)
    return Solution(theta, usable, solution.separated & usable)


@np.errstate(all="ignore")
def _with_dispersion(regression: Regression, theta: Array, weights: Array) -> Array:
    """Parameters in the units of the data, with Pearson's dispersion where it is asked for."""
    part = regression.part
    parameters = part.to_user(theta)
    if part.pearson and (found := part.family.pearson(regression.y, regression.predict(theta)[0])):
        squares, power = found
        weights = regression.weighted(weights)
        freedom = weights.sum(axis=1) - part.coefficients
        parameters[:, -1] = (np.vecdot(weights, squares) / freedom) ** power
    return parameters
