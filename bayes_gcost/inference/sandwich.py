"""How much each subject moves each parameter: the basis of robust draws and of the checks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from bayes_gcost.arrays import Array
from bayes_gcost.inference.draws import Draws
from bayes_gcost.system.newton import maximise, posterior_mode
from bayes_gcost.system.regression import BLOCK, Regression
from bayes_gcost.system.system import Parameters, Part, System


@dataclass(frozen=True, eq=False)
class Influence:
    """A part's scores by subject, in coordinates where its posterior is a standard Normal."""

    part: Part
    mode: Array
    root: Array  # of the model-based covariance, on the working scale
    scores: Array  # (subjects, parameters), centred
    prior: Array  # (parameters, parameters): the prior's share of the precision

    @classmethod
    def of(cls, system: System, part: Part) -> "Influence":
        regression = Regression.of(system, part)
        mode, root = posterior_mode(regression)
        scores = regression.subject_scores(mode[None], system.panel.subjects) @ root
        curvature = regression.log_prior(mode[None])[2][0]
        return cls(part, mode, root, scores - scores.mean(axis=0), (root.T * curvature) @ root)

    def reweighted(self, system: System, centre: Array, weights: Array) -> Array:
        """``centre``, moved as the mode moves under each weighting of the subjects.

        A small part is refitted, since one outlier can carry it beyond a straight line. For a
        large one, a single Newton step is as good.
        """
        shifts = weights @ self.scores @ self.root.T
        if self.part.name in system.matrices:
            regression = Regression.of(system, self.part)
            step = max(BLOCK // len(regression.y), 1)
            for start in range(0, len(weights), step):
                rows = weights[start : start + step, regression.subject]
                refit = maximise(regression, self.mode, rows, prior=True, tolerance=1e-3)
                shifts[start : start + step][refit.converged] = (
                    refit.theta[refit.converged] - self.mode
                )
        return self.part.to_user(self.part.to_working(centre) + shifts)


def sandwich_adjusted(draws: Draws, influences: Sequence[Influence]) -> Draws:
    """Stretch the draws about their mean to the sandwich covariance, clustered by subject.

    All parts are stretched together, since a subject who is unusual in one often is in others.
    The prior's precision joins the meat, so a parameter that only the prior informs keeps its
    width.
    """
    scores = np.hstack([each.scores for each in influences])
    meat = scores.T @ scores + block_diag(*(each.prior for each in influences))
    variances, axes = np.linalg.eigh(meat)
    stretch = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    working = [each.part.to_working(draws.values[each.part.name]) for each in influences]
    means = [theta.mean(axis=0) for theta in working]
    standard = [
        solve_triangular(each.root, (theta - mean).T, lower=True).T
        for each, theta, mean in zip(influences, working, means, strict=True)
    ]
    ends = np.cumsum([len(mean) for mean in means])[:-1]
    stretched = np.split(np.hstack(standard) @ stretch, ends, axis=1)
    values: Parameters = {
        each.part.name: each.part.to_user(mean + z @ each.root.T)
        for each, mean, z in zip(influences, means, stretched, strict=True)
    }
    return replace(draws, values=draws.values | values, robust=True)
