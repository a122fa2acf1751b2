"""Is the posterior as wide as the data's own variation says that it should be?"""

import numpy as np

from bayes_gcost.checks.finding import Finding, figure
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.runtime.workers import Workers

DRAWS = 400
FEWEST_PATHS = 128
MOST_RATIO = 1.2  # a 95% interval this much too narrow covers 90% of the time


def check_width(simulation: Simulation, workers: Workers) -> list[Finding]:
    """Compare the SD of Δ with that of the same draws, adjusted by the sandwich variance."""
    draws, names = simulation.fitted.draws, simulation.question.names
    if not draws.bayesian:
        return []
    if draws.robust:
        return [Finding("width", "The draws are adjusted to the sandwich variance.")]
    adjusted = simulation.fitted.robust().draws.thinned(DRAWS)
    quantity, what = ("delta", "Δ") if len(names) > 1 else ("cost", "the mean cost")
    plain = simulation.estimates.derive(simulation.means.values)[quantity]
    # The two sets are paired draw by draw, so that a few hundred fix the ratio closely. A ratio
    # also bears more noise than an SD, as long as both sets have the same number of paths.
    paths, twins = simulation.means.paths, plain[adjusted.numbers]
    if paths > 2 * FEWEST_PATHS:
        paths = max(paths // 8, FEWEST_PATHS)
        twins = simulation.estimates.derive(simulation.under(draws.thinned(DRAWS), workers, paths))[
            quantity
        ]
    robust = simulation.estimates.derive(simulation.under(adjusted, workers, paths))[quantity]
    paired = twins.std(axis=0)
    ratios = np.divide(robust.std(axis=0), paired, out=np.ones_like(paired), where=paired > 0)
    worst = int(ratios.argmax())
    sd, ratio = float(plain[:, worst].std(ddof=1)), float(ratios[worst])
    return [
        Finding.of(
            "width",
            ratio > MOST_RATIO,
            f"The posterior SD of {what} for {names[-len(ratios) + worst]} is {figure(sd)}; by the "
            f"sandwich variance, clustered by subject, it is {figure(sd * ratio, sd)}.",
            "The posterior is too narrow, because the data vary more than the families allow. "
            "Fit with robust=True (--robust), or use the bootstrap.",
        )
    ]
