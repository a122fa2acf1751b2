"""The super learner on the rows of a panel, for all the regressions that the correction needs."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayes_gcost.arrays import Array
from bayes_gcost.estimators.features import Features
from bayes_gcost.learners.calibration import calibrated
from bayes_gcost.learners.linear import Line
from bayes_gcost.learners.sample import Sample
from bayes_gcost.learners.super_learner import Stack, SuperLearner
from bayes_gcost.panels.panel import Panel
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.spec.history import History
from bayes_gcost.system.matrix import thinned
from bayes_gcost.system.system import System
from bayes_gcost.thresholds import LEAST_LEARNT_PROBABILITY

MOST_LEARNING_ROWS = 40_000  # a pattern that so many do not show moves an answer by very little
INTERVAL_SHARE_SD = 0.5  # of its prior about 1, so that 0 is within two SDs
SMALLEST_PROBABILITY = 1e-6  # only to keep log odds and weights finite; truncation acts far sooner


@dataclass(frozen=True, eq=False)
class ResidualMean:
    """What the features say of a submodel's residual: its ``spread``, times what the ``stack``
    predicts for the residual over that spread."""

    features: Features
    spread: Line
    stack: Stack

    def of_features(self, x: Array, subjects: Array) -> Array:
        return self.spread(x) * self.stack.increment(x, np.zeros(len(subjects)), subjects)

    def __call__(self, history: History, interval: int, subjects: Array) -> Array:
        return self.of_features(self.features.matrix(history, interval, subjects), subjects)


@dataclass(frozen=True, eq=False)
class Learning:
    """What has been ``learnt`` is kept under a key. So one fit serves all questions, and all
    completed copies."""

    learner: SuperLearner
    workers: Workers
    learnt: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, panel: Panel, estimators: tuple[Any, ...], seed: int, workers: Workers
    ) -> "Learning":
        unit = np.arange(panel.subjects) if panel.cluster is None else panel.cluster
        return cls(SuperLearner.of(unit, estimators, seed), workers)

    def within_a_task(self) -> "Learning":
        """A copy that can be sent to a worker, and that fits all its folds there."""
        return Learning(self.learner, Workers(), dict(self.learnt))

    def once(self, key: Hashable, work: Callable[[], Any]) -> Any:
        if key not in self.learnt:
            self.learnt[key] = work()
        return self.learnt[key]

    def features(self, system: System, known: int, further: tuple[str, ...] = ()) -> Features:
        found = self.once(
            ("features", known, further), lambda: Features.plain(system, known, further)
        )
        assert isinstance(found, Features)
        return found

    def probabilities(
        self,
        key: Hashable,
        panel: Panel,
        features: Features,
        events: Array,
        rows: Array,
        simple: Array,
        calibrate: bool = False,
    ) -> Array:
        """Those of the ``events`` in ``rows``, improved from the ``simple`` regression's. All are
        (intervals, subjects). With ``calibrate``, they are calibrated if the learners changed them.
        """
        rows = rows & (simple > 0) & (simple < 1)  # the others are certain

        def learn() -> Stack | None:
            some = thinned(rows, MOST_LEARNING_ROWS)
            subject = np.nonzero(some)[1]
            sample = Sample(
                features.of_rows(panel, some), events[some], log_odds(simple[some]),
                panel.units.weight[subject], subject, True, features.current,
            )  # fmt: skip
            return self.learner.fit(sample, self.workers)

        if not rows.any() or (stack := self.once(key, learn)) is None:
            return simple
        found, weight = simple.copy(), panel.units.weight
        for j, here, x in features.by_interval(panel, rows):
            eta = log_odds(simple[j, here])
            increment = stack.increment(x, eta, here)
            own = Sample(np.empty((0, len(here))), events[j, here], eta, weight[here], here, True)
            found[j, here] = expit(eta + _share_in_interval(own, increment) * increment)
        found = bounded(found, simple)
        if calibrate:
            found[rows] = calibrated(found[rows], events[rows], weight[np.nonzero(rows)[1]])
        return found

    def residual_mean(
        self, panel: Panel, features: Features, residuals: Array, rows: Array
    ) -> ResidualMean | None:
        """From ``residuals`` (intervals, subjects). None if the features say nothing of them."""
        some = thinned(rows, MOST_LEARNING_ROWS)
        subject, y = np.nonzero(some)[1], residuals[some]
        if not y.any():
            return None
        x, weight = features.of_rows(panel, some), panel.units.weight[subject]
        spread = Line.of_spread(x, y, weight)
        sample = Sample(
            x, y / spread(x), np.zeros(len(y)), weight, subject, False, features.current
        )
        stack = self.learner.fit(sample, self.workers)
        return None if stack is None else ResidualMean(features, spread, stack)


def log_odds(probabilities: Array) -> Array:
    inside = probabilities.astype(float).clip(SMALLEST_PROBABILITY, 1 - SMALLEST_PROBABILITY)
    return np.asarray(logit(inside))


def bounded(learnt: Array, simple: Array) -> Array:
    """Learners may not make a rare event rarer, since one such row could outweigh all others."""
    lowest, highest = LEAST_LEARNT_PROBABILITY, 1 - LEAST_LEARNT_PROBABILITY
    return np.clip(learnt, np.minimum(simple, lowest), np.maximum(simple, highest))


def _share_in_interval(rows: Sample, increment: Array) -> float:
    """How much of what was learnt from all intervals holds in this one, by one step of Newton's
    method. Illness may explain dropout in most intervals, and not in the one where a contract ends.
    """
    residual, information = rows.scores(increment)
    step = residual @ increment / (information @ increment**2 + INTERVAL_SHARE_SD**-2)
    return float(np.clip(1 + step, 0, 1))
