"""Double selection: where an outcome is not linear in two features, no propensity need be.

The bias of the doubly robust estimator is a product of two errors,

    E[ (g / ĝ − 1) (m − m̂) ]

    g, ĝ   a true propensity, and the fitted one
    m, m̂   the true mean of an outcome, and the fitted one

A slight bend in g is not worth learning if ĝ is judged by its predictions, so the super learner
leaves it out. Yet it is confounding if m bends sharply in the same place, where m̂ is most in error.
So the outcomes choose terms for the propensities too. For each outcome, the pair of features over
which it is least linear gets a surface f (`learners.surfaces`), and

    logit ĝ(x) = logit g₀(x) + f(x) + fₛ(x)

    g₀   the propensity so far
    fₛ   the deviation from f of the row's stratum, such as those on treatment

The surfaces are shrunk only a little, and fitted to the rows that they will weight. Those who are
weighted then resemble everyone on the surface's whole grid, so the part of m − m̂ that the grid can
describe cancels. If all outcomes are linear, nothing is added.

Source of the idea: Belloni, Chernozhukov and Hansen (2014), "Inference on treatment effects after
selection among high-dimensional controls".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayes_gcost.arrays import Array
from bayes_gcost.estimators.features import Features
from bayes_gcost.estimators.learning import MOST_LEARNING_ROWS, Learning, bounded, log_odds
from bayes_gcost.learners.linear import Line
from bayes_gcost.learners.ridge import Ridge
from bayes_gcost.learners.sample import Sample
from bayes_gcost.learners.surfaces import Surface, find_surface
from bayes_gcost.panels.panel import Panel
from bayes_gcost.system.matrix import thinned
from bayes_gcost.system.system import System, Variable
from bayes_gcost.thresholds import FEWEST_ROWS_TO_LEARN

# Prior SDs of a surface's heights, in log odds. A stronger pattern is the learners' to find.
SURFACE_PRIOR_SD = 0.5
STRATUM_PRIOR_SD = 0.25
MOST_SURFACES = 2  # each one makes the weights a little noisier


@dataclass(frozen=True, eq=False)
class OutcomeSurfaces:
    """``features`` are the pair of each of the ``surfaces`` in turn."""

    features: Features
    surfaces: list[Surface]

    def added_to(
        self, probabilities: Array, panel: Panel, events: Array, strata: list[Array]
    ) -> Array:
        """ĝ from g₀. ``strata`` mark rows. All arrays are (intervals, subjects)."""
        rows = np.logical_or.reduce(strata) & (probabilities > 0) & (probabilities < 1)
        if not self.surfaces or rows.sum() < FEWEST_ROWS_TO_LEARN:
            return probabilities
        strata = strata if len(strata) > 1 else []

        def design(x: Array, inside: list[Array]) -> Array:
            pairs = zip(self.surfaces, x[::2], x[1::2], strict=True)
            basis = np.vstack([surface.basis(u, v) for surface, u, v in pairs])
            return np.vstack([np.ones_like(x[0]), basis, *(basis * each for each in inside)])

        some = thinned(rows, MOST_LEARNING_ROWS)
        x = design(self.features.of_rows(panel, some), [each[some] for each in strata])
        heights = (len(x) - 1) // (1 + len(strata))
        prior = np.repeat([SURFACE_PRIOR_SD, *[STRATUM_PRIOR_SD] * len(strata)], heights)
        weight = panel.units.weight[np.nonzero(some)[1]]
        beta = Ridge(x, events[some], weight, log_odds(probabilities[some])).mode(prior)

        found = probabilities.copy()
        for j, here, values in self.features.by_interval(panel, rows):
            added = beta.astype(np.float32) @ design(values, [each[j, here] for each in strata])
            found[j, here] = expit(log_odds(probabilities[j, here]) + added)
        return bounded(found, probabilities)


def outcome_surfaces(system: System, learning: Learning) -> OutcomeSurfaces:
    """Over what is known before the first treatment of an interval. They are found only once."""
    found = learning.once("surfaces", lambda: _select(system, learning))
    assert isinstance(found, OutcomeSurfaces)
    return found


def _select(system: System, learning: Learning) -> OutcomeSurfaces:
    features = learning.features(system, system.position(system.treatments[0].column))
    by_pair: dict[tuple[int, int], Surface] = {}
    for role in ("cost", "death", "utility"):
        for outcome in (each for each in system.variables if each.role == role):
            if len(by_pair) < MOST_SURFACES and (surface := _surface(system, outcome, learning)):
                by_pair.setdefault(surface.pair, surface)
    places = [k for pair in by_pair for k in pair]
    return OutcomeSurfaces(features.only(places), list(by_pair.values()))


def _surface(system: System, outcome: Variable, learning: Learning) -> Surface | None:
    """From the residuals of a linear regression. Imputed values teach nothing."""
    panel, known = system.panel, system.position(system.treatments[0].column)
    values = panel.varying[outcome.column]
    rows = panel.recorded(outcome.column) & ~panel.imputed(outcome.column)
    if system.position(outcome.column) < known:  # treatment bears on the next interval's
        values, rows = np.roll(values, -1, axis=0), np.vstack([rows[1:], np.zeros_like(rows[:1])])
    rows = thinned(rows, MOST_LEARNING_ROWS)
    y = 1.0 * (values[rows] != 0) if outcome.role == "death" else values[rows]
    if len(y) < FEWEST_ROWS_TO_LEARN or not y.std():
        return None
    features, subject = learning.features(system, known), np.nonzero(rows)[1]
    x, equal = features.of_rows(panel, rows), np.ones(len(y))
    # With this interval's treatments, whose effect would otherwise pass for a pattern.
    treated = system.position(system.treatments[-1].column) + 1
    follows = system.position(outcome.column) >= treated
    linear = learning.features(system, treated).of_rows(panel, rows) if follows else x
    residuals = y - Line.of_mean(linear, y, equal)(linear)
    residuals = residuals / Line.of_spread(linear, residuals, equal)(linear)
    fitted = Line.of_mean(linear, residuals, equal)(linear)
    return find_surface(Sample(x, residuals, fitted, equal, subject, False, features.current))
