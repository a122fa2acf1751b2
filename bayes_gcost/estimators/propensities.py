"""Propensities in usual care: the probabilities of each treatment, and of staying uncensored.

    logit P(event in interval j | history x) = logit p̄ⱼ + x'β + x'δⱼ

p̄ⱼ is the interval's own share of events, β is common to all intervals, and δⱼ is the interval's
deviation from it. Both are shrunk by as much as the data ask for (`ridge`), and x is generous
(`features`); it has the terms of a declared treatment model too. δⱼ may also rescale x'β as a
whole. Subjects on different treatments get separate models, since starting a treatment and staying
on it have different causes. A treatment with several levels has a model for each against the rest.

Large groups, such as sites, each enter by their own shrunken log odds of the event.

Censoring has a model for each point of the interval at which subjects leave, given all that they
had recorded by then.

Unless the learners are "glm", each of these regressions is then the start of a super learner, which
adds products, bends and boosted trees as far as cross-validation supports them. Last come the
surfaces that the outcomes ask for (`double_selection`).
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import takewhile
from math import ceil
from typing import Any, Final

import numpy as np
from scipy.special import expit, logit

from bayes_gcost.arrays import Array
from bayes_gcost.estimators.double_selection import outcome_surfaces
from bayes_gcost.estimators.features import MAIN_PRIOR_SD, Features, group_log_odds
from bayes_gcost.estimators.learning import SMALLEST_PROBABILITY, Learning
from bayes_gcost.learners.ridge import Ridge
from bayes_gcost.panels.groups import levels_of_subjects
from bayes_gcost.runtime.workers import Workers
from bayes_gcost.spec.design import Column
from bayes_gcost.system.matrix import thinned
from bayes_gcost.system.membership import known_to_correction
from bayes_gcost.system.rows import drawn_rows
from bayes_gcost.system.system import Equation, System

# The most rows to which β and each δ are fitted. More would hardly change the weights.
MOST_COMMON_ROWS = 60_000
MOST_INTERVAL_ROWS = 30_000
FEWEST_ROWS_IN_STRATUM = 50  # smaller ones would be shrunk to their mean, and are fitted together
CENSORING: Final = None  # in place of a treatment's column


@dataclass(frozen=True, eq=False)
class Propensities:
    """Arrays are (intervals, subjects), and mean nothing where a subject is not at risk."""

    system: System
    learning: Learning | None = None
    _regressions: dict[Hashable, Array] = field(default_factory=dict)
    _fitted: dict[str | None, dict[Any, Array]] = field(default_factory=dict)  # by column

    def with_learning(self, learning: Learning | None) -> "Propensities":
        """It shares the regressions, which are fitted only once."""
        return Propensities(self.system, learning, self._regressions) if learning else self

    def fit_side_by_side(self, treatments: list[str], workers: Workers) -> None:
        """The models for censoring and for these treatments, each as a task of its own."""
        lacking = [each for each in (*treatments, CENSORING) if each not in self._fitted]
        if len(lacking) < 2:  # one alone has the workers for its folds
            return
        if self.learning is not None:  # found here, or each task would find them again
            outcome_surfaces(self.system, self.learning)
        learning = self.learning and self.learning.within_a_task()
        shared = Propensities(self.system, learning, dict(self._regressions))
        done = workers.map(Propensities._fit_apart, shared, lacking, "Fitting the propensities")
        for column, (fitted, regressions, learnt) in zip(lacking, done, strict=True):
            self._fitted[column] = fitted
            self._regressions.update(regressions)
            if self.learning is not None:
                self.learning.learnt.update(learnt)

    def _fit_apart(self, column: str | None) -> tuple[dict[Any, Any], ...]:
        """The probabilities, the regressions and what was learnt. They are handed back, since a
        worker in another process cannot add them to the original."""
        learning = self.learning and self.learning.within_a_task()
        own = Propensities(self.system, learning, dict(self._regressions))
        fitted = own.staying if column is CENSORING else own.of_treatment(column)
        learnt = _new(learning.learnt, self.learning.learnt) if learning and self.learning else {}
        return fitted, _new(own._regressions, self._regressions), learnt

    @property
    def staying(self) -> dict[int, Array]:
        """By the position of a variable: the probability of staying under observation until it is
        recorded, for those who had come so far. Later positions are listed if someone left there.
        """
        if CENSORING not in self._fitted:
            self._fitted[CENSORING] = self._fit_censoring()
        return self._fitted[CENSORING]

    def _fit_censoring(self) -> dict[int, Array]:
        panel, variables = self.system.panel, self.system.variables
        found = {0: self._entering()}
        given = self.first_treatment()
        for position in range(1, len(variables)):
            at_risk, stays = (
                panel.recorded(v.column) for v in variables[position - 1 : position + 1]
            )
            if (at_risk & ~stays).any():
                strata = given
                if given is not None and not any(
                    v.role == "treatment" for v in variables[:position]
                ):
                    strata = np.vstack([np.full_like(given[:1], -np.inf), given[:-1]])
                fitted = self.of_event(("stays", position), stays, at_risk, position, strata)
                found[position] = np.where(at_risk, np.maximum(fitted, SMALLEST_PROBABILITY), 1)
        return found

    def staying_until(self, position: int) -> Array:
        """The probability of staying from the start until that variable of each interval."""
        found, so_far = np.empty(self.staying[0].shape), np.ones(self.system.panel.subjects)
        for j in range(len(found)):
            for place, staying in self.staying.items():
                so_far *= staying[j]
                if place <= position:
                    found[j] = so_far
        return found

    @property
    def censoring_weights(self) -> Array:
        """The inverse probability of being observed so far, and 0 for those who are not."""
        panel = self.system.panel
        return panel.counted * panel.observed / self.staying_until(len(self.system.variables))

    def first_treatment(self) -> Array | None:
        """Its values, if it has levels by which to stratify."""
        treatment = self.system.treatments[0]
        return self.system.panel.varying[treatment.column] if treatment.levels else None

    def _entering(self) -> Array:
        """The probability of having a row in an interval, for those alive at its start."""
        system, panel = self.system, self.system.panel
        probabilities = np.ones(panel.observed.shape, np.float32)
        if not panel.entered[0].all():  # some left after their baseline visit
            first = np.zeros_like(panel.observed)
            first[0] = True
            known = len(list(takewhile(lambda v: v.column in system.resampled, system.variables)))
            probabilities[0] = self.of_event("enters", panel.entered, first, known, None)[0]

        # Each row that was survived predicts whether there is a next one.
        at_risk, stays = panel.survived.copy(), np.ones(probabilities.shape, np.float32)
        at_risk[-1] = False
        stays[:-1] = panel.counted[1:]
        known = len(system.variables)
        fitted = self.of_event("goes on", stays, at_risk, known, self.first_treatment())
        probabilities[1:] = fitted[:-1]
        return np.clip(probabilities, SMALLEST_PROBABILITY, 1)

    def of_treatment(self, column: str) -> dict[float, Array]:
        """For each level of a discrete treatment."""
        if column not in self._fitted:
            self._fitted[column] = self._fit_treatment(column)
        return self._fitted[column]

    def _fit_treatment(self, column: str) -> dict[float, Array]:
        """Each level against the rest. A declared treatment model's terms join the features."""
        panel, variable = self.system.panel, self.system.variable(column)
        assert variable.levels is not None
        values, levels = panel.varying[column], variable.levels.values
        position = self.system.position(column)
        binary = len(levels) == 2
        # Where a treatment is carried forward or absorbed, what happened was certain.
        found = {level: (values == level).astype(np.float32) for level in levels}
        free = [drawn_rows(panel, variable, first) for first in (True, False)]
        rows, previous, fitted = free[0] | free[1], np.roll(values, 1, axis=0), {}
        strata = [each for each in (free[0], *_strata(free[1], previous)) if each.any()]
        for level in levels[1:] if binary else levels:
            key, events = (column, level), found[level]
            if key not in self._regressions:
                first = self._regress(events, free[0], position, None, _declared(variable.first))
                later = self._regress(
                    events, free[1], position, previous, _declared(variable.later)
                )
                self._regressions[key] = np.where(free[0], first, later)
            fitted[level] = self._improved(key, events, strata, position)[rows]
        if binary:
            fitted[levels[0]] = 1 - fitted[levels[1]]
        total = np.sum(list(fitted.values()), axis=0)
        for level in levels:
            found[level][rows] = fitted[level] / np.maximum(total, SMALLEST_PROBABILITY)
        return found

    def of_event(
        self,
        key: Hashable,
        events: Array,
        rows: Array,
        known: int,
        strata: Array | None,
        further: tuple[str, ...] = (),
        calibrate: bool = False,
    ) -> Array:
        """Its probabilities in ``rows``, given the first ``known`` variables of the interval and
        any ``further`` columns. The ``key`` names the event."""
        events = events.astype(np.float32)
        if key not in self._regressions:
            self._regressions[key] = self._regress(events, rows, known, strata, (), further)
        return self._improved(key, events, _strata(rows, strata), known, further, calibrate)

    def _improved(
        self,
        key: Hashable,
        events: Array,
        strata: list[Array],
        known: int,
        further: tuple[str, ...] = (),
        calibrate: bool = False,
    ) -> Array:
        """The regression with that key, and what the learners add in the rows of the ``strata``."""
        system, learning, simple = self.system, self.learning, self._regressions[key]
        rows = np.logical_or.reduce(strata)
        if learning is None or not rows.any():
            return simple
        features = learning.features(system, known, further)
        found = learning.probabilities(key, system.panel, features, events, rows, simple, calibrate)
        if known < system.position(system.treatments[0].column):  # their features are yet to come
            return found
        return outcome_surfaces(system, learning).added_to(found, system.panel, events, strata)

    def _regress(
        self,
        events: Array,
        rows: Array,
        known: int,
        strata: Array | None,
        declared: tuple[Column, ...],
        further: tuple[str, ...] = (),
    ) -> Array:
        probabilities, features = events.astype(np.float32), None
        for stratum in _strata(rows, strata):
            share = (events * stratum).sum(axis=1, dtype=float) / np.maximum(stratum.sum(axis=1), 1)
            # Where all or none had the event, that is also its probability.
            uncertain = stratum & ((share > 0) & (share < 1))[:, None]
            if uncertain.any():
                features = features or Features.of(self.system, known, rows, declared, further)
                self._fit_stratum(events, uncertain, share, features, probabilities)
        return probabilities

    def _fit_stratum(
        self, events: Array, rows: Array, share: Array, features: Features, probabilities: Array
    ) -> None:
        """Writes into ``probabilities``."""
        panel, weight = self.system.panel, self.system.panel.units.weight
        several_intervals = rows.any(axis=1).sum() > 1
        offset = logit(np.clip(share, SMALLEST_PROBABILITY, 1 - SMALLEST_PROBABILITY))

        known = (
            levels_of_subjects(panel, each.column) for each in known_to_correction(self.system)
        )
        by_group = [group_log_odds(levels, np.nan_to_num(events), rows) for levels in known]
        prior = np.append(features.prior, [MAIN_PRIOR_SD] * len(by_group))

        def design(x: Array, subjects: Array) -> Array:
            ones = np.ones((1, len(subjects)), np.float32)
            groups = [each[subjects].astype(np.float32) for each in by_group]
            return np.vstack([ones, x, *groups])

        sample = thinned(rows, MOST_COMMON_ROWS)
        when, who = np.nonzero(sample)
        sampled = features.of_rows(panel, sample)
        common = Ridge(design(sampled, who), events[sample], weight[who], offset[when])
        beta = common.fit(prior, strong=True).astype(np.float32)
        by_interval = features.by_interval(panel, rows)
        if sample is rows:  # they have been evaluated already
            intervals, starts = np.unique(when, return_index=True)
            pieces = (np.split(each, starts[1:], axis=-1) for each in (who, sampled))
            by_interval = zip(intervals, *pieces, strict=True)
        for j, here, values in by_interval:
            x = design(values, here)
            eta = offset[j] + beta @ x
            if several_intervals:
                x = np.vstack([x, beta[1:] @ x[1:]])  # so that an interval can undo what is common
                some = slice(None, None, ceil(len(here) / MOST_INTERVAL_ROWS))
                own = Ridge(x[:, some].copy(), events[j, here][some], weight[here][some], eta[some])
                eta = eta + own.fit(np.append(prior, 1)).astype(np.float32) @ x
            probabilities[j, here] = expit(eta)


def _new(found: dict[Hashable, Any], known: dict[Hashable, Any]) -> dict[Hashable, Any]:
    return {key: each for key, each in found.items() if key not in known}


def _declared(equation: Equation | None) -> tuple[Column, ...]:
    """The terms of a treatment's own submodel, if it is a single regression."""
    parts = [part for each in equation.strata.values() for part in each] if equation else []
    return tuple(parts[0].design.columns[1:]) if len(parts) == 1 else ()


def _strata(rows: Array, values: Array | None) -> list[Array]:
    """The ``rows`` by their value. Those with rare values form one stratum together."""
    if values is None:
        return [rows]
    strata = [rows & (values == value) for value in np.unique(values[rows])]
    large = [each for each in strata if each.sum() >= FEWEST_ROWS_IN_STRATUM]
    small = [each for each in strata if each.sum() < FEWEST_ROWS_IN_STRATUM]
    return [*large, np.logical_or.reduce(small)] if small else large
