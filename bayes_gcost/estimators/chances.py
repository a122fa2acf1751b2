"""The chances, in usual care, of each treatment and of staying under observation.

Each comes from a logistic model that all intervals share, and a deviation from it in each
interval. Subjects on different treatments get separate models.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np
from scipy.special import expit, logit

from bayes_gcost.arrays import Array
from bayes_gcost.estimators.features import Features
from bayes_gcost.estimators.ridge import Logistic
from bayes_gcost.spec.design import Column
from bayes_gcost.system.matrix import thinned
from bayes_gcost.system.rows import drawn_rows
from bayes_gcost.system.system import System

SHARED_ROWS, INTERVAL_ROWS = 60_000, 30_000  # more would change the weights too little to matter
FEWEST_IN_STRATUM = 50
SMALLEST = 1e-6


@dataclass(frozen=True, eq=False)
class Chances:
    """Arrays are (intervals, subjects), and mean nothing where a subject is not at risk."""

    system: System
    _treatments: dict[str, dict[float, Array]] = field(default_factory=dict)

    @cached_property
    def staying(self) -> Array:
        """Of being observed in an interval, for those who were alive at its start."""
        panel, everything = self.system.panel, len(self.system.variables)
        chances = np.ones(panel.observed.shape, np.float32)
        if not panel.observed[0].all():
            rows = np.zeros_like(panel.observed)
            rows[0] = True
            known = takewhile(lambda v: v.column in self.system.resampled, self.system.variables)
            chances[0] = self._fit(panel.observed * 1.0, rows, len(list(known)), None)[0]
        rows, stays = panel.survived.copy(), np.ones(chances.shape, np.float32)
        rows[-1], stays[:-1] = False, panel.counted[1:]
        first = self.system.treatments[0]
        strata = panel.varying[first.column] if first.levels else None
        chances[1:] = self._fit(stays, rows, everything, strata)[:-1]
        return np.maximum(chances, SMALLEST)

    @property
    def uncensored(self) -> Array:
        """The inverse chance of being observed so far, and 0 for those who are not."""
        return self.system.panel.counted / np.cumprod(self.staying, axis=0, dtype=float)

    def of_treatment(self, column: str) -> dict[float, Array]:
        """For each level of a discrete treatment."""
        if column not in self._treatments:
            self._treatments[column] = self._treatment(column)
        return self._treatments[column]

    def _treatment(self, column: str) -> dict[float, Array]:
        panel, variable = self.system.panel, self.system.variable(column)
        assert variable.levels is not None
        values, levels = panel.varying[column], variable.levels.values
        position = self.system.variables.index(variable)
        # Where a treatment is carried forward or absorbed, what happened was certain.
        found = {level: (values == level).astype(np.float32) for level in levels}
        for first, equation in (True, variable.first), (False, variable.later):
            rows = drawn_rows(panel, variable, first)
            parts = [part for each in equation.strata.values() for part in each] if equation else []
            declared = tuple(parts[0].design.columns[1:]) if len(parts) == 1 else ()
            strata = None if first else np.roll(values, 1, axis=0)
            fitted = {
                level: self._fit(found[level], rows, position, strata, declared)[rows]
                for level in levels[len(levels) == 2 :]
            }
            if len(levels) == 2:
                fitted[levels[0]] = 1 - fitted[levels[1]]
            total = np.sum(list(fitted.values()), axis=0)
            for level in levels:
                found[level][rows] = fitted[level] / np.maximum(total, SMALLEST)
        return found

    def _fit(
        self, y: Array, rows: Array, known: int, strata: Array | None, more: tuple[Column, ...] = ()
    ) -> Array:
        chances = y.astype(np.float32)
        groups = [] if strata is None else [rows & (strata == k) for k in np.unique(strata[rows])]
        small = [group for group in groups if group.sum() < FEWEST_IN_STRATUM]
        groups = [group for group in groups if group.sum() >= FEWEST_IN_STRATUM] or [rows]
        if small and groups[0] is not rows:
            groups.append(np.logical_or.reduce(small))
        features = None
        for group in groups:
            share = (y * group).sum(axis=1, dtype=float) / np.maximum(group.sum(axis=1), 1)
            group = group & ((share > 0) & (share < 1))[:, None]
            if group.any():
                features = features or Features.of(self.system, known, rows, more)
                self._fit_group(y, group, share, features, chances)
        return chances

    def _fit_group(
        self, y: Array, rows: Array, share: Array, features: Features, chances: Array
    ) -> None:
        panel, history = self.system.panel, self.system.panel.history()
        intervals = [int(j) for j in np.flatnonzero(rows.any(axis=1))]
        weight, usual = panel.units.weight, logit(np.clip(share, SMALLEST, 1 - SMALLEST))

        def design(interval: int, subjects: Array) -> Array:
            ones = np.ones((1, len(subjects)), np.float32)
            return np.vstack([ones, features.matrix(history, interval, subjects)])

        sample = thinned(rows, SHARED_ROWS)
        when, who = np.nonzero(sample)
        pieces = {j: design(j, who[when == j]) for j in intervals}
        shared = Logistic(np.hstack(list(pieces.values())), y[sample], weight[who], usual[when])
        beta = shared.fit(features.prior, strong=True).astype(np.float32)
        for j in intervals:
            here = np.flatnonzero(rows[j])
            x = pieces[j] if sample is rows else design(j, here)
            eta, some = usual[j] + beta @ x, slice(None, None, -(-len(here) // INTERVAL_ROWS))
            if len(intervals) > 1:
                x = np.vstack([x, beta[1:] @ x[1:]])  # so that an interval can undo what is shared
                own = Logistic(x[:, some].copy(), y[j, here][some], weight[here][some], eta[some])
                eta = eta + own.fit(np.append(features.prior, 1)).astype(np.float32) @ x
            chances[j, here] = expit(eta)
