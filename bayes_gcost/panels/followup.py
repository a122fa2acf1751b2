"""Decide which rows are follow-up: padding, late entry, the horizon, gaps and missing values."""

from dataclasses import dataclass, field
from typing import SupportsInt

import numpy as np

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.errors import counted
from bayes_gcost.files.table import Table
from bayes_gcost.panels.timeline import number_intervals
from bayes_gcost.spec.model import ModelSpec

CENSOR = 'or set gaps = "censor" to cut each subject there.'


@dataclass
class FollowUp:
    """The rows still in use, sorted by subject and interval, and a count of those cut.

    ``values`` and ``missing`` hold whole columns of the table, and ``rows`` points into them.
    """

    table: Table
    spec: ModelSpec
    values: dict[str, Array]
    missing: dict[str, Array]
    rows: Array
    subject: Array
    interval: Array
    cut: dict[str, int] = field(default_factory=dict)

    @classmethod
    def select(cls, table: Table, spec: ModelSpec, values: dict[str, Array]) -> "FollowUp":
        subject, _ = table.ids(spec.id)
        moments, dates = table.moments(spec.time)
        table.problems.in_rows(
            np.flatnonzero(table.missing(spec.time, moments)),
            f"{spec.time} is missing",
            "Fill it in, or remove the rows.",
        )
        rows = np.flatnonzero((subject >= 0) & np.isfinite(moments))
        rows = rows[np.lexsort((moments[rows], subject[rows]))]
        if not len(rows):
            table.problems.raise_if_any()
        missing = {name: table.missing(name, column) for name, column in values.items()}
        self = cls(table, spec, values, missing, rows, subject[rows], moments[rows])
        self._refuse_repeats()
        self.interval = number_intervals(
            table, spec.time, self.interval, dates, self.rows, self.starts
        )
        self._drop_padding()
        self._settle_late_entry()
        if spec.horizon is not None:
            self._keep(self.interval < spec.horizon, "rows beyond the horizon")
        self._settle_gaps()
        limits.INTERVALS.check(self.interval.max(initial=0) + 1)
        return self

    @property
    def starts(self) -> Array:
        """Which rows are the first of their subject."""
        return np.diff(self.subject, prepend=-1) != 0

    def column(self, name: str) -> Array:
        return self.values[name][self.rows]

    def _keep(self, kept: Array, reason: str | None = None) -> None:
        if reason:
            self._count(reason, np.sum(~kept))
        self.rows, self.subject, self.interval = (
            array[kept] for array in (self.rows, self.subject, self.interval)
        )

    def _count(self, reason: str, number: SupportsInt) -> None:
        if number:
            self.cut[reason] = int(number)

    def _so_far(self, flags: Array) -> Array:
        """For each row, how many of its subject's rows up to and including it are flagged."""
        total, starts = np.cumsum(flags), self.starts
        return total - (total - flags)[starts][np.cumsum(starts) - 1]

    def _anywhere(self, flags: Array) -> Array:
        """For each row, how many of its subject's rows are flagged."""
        return np.bincount(self.subject, flags)[self.subject]

    def _refuse_repeats(self) -> None:
        repeated = ~self.starts & (np.diff(self.interval, prepend=0) == 0)
        self.table.problems.in_rows(
            self.rows[repeated],
            f"{self.spec.id} and {self.spec.time} are repeated",
            "Keep one row for each subject and interval; `bayes-gcost intervals` adds up records.",
        )
        self._keep(~repeated)

    def _drop_padding(self) -> None:
        """Rows of zeros or blanks after death, and blank rows after dropout."""
        cost, death = self.spec.cost.column, self.spec.death_column
        if death:
            died = self.column(death) == 1
            dead = self._so_far(died) > died
            self.table.problems.in_rows(
                self.rows[dead & (np.nan_to_num(self.column(cost)) != 0)],
                f"{cost} is not 0 after {death} = 1",
                "There can be no costs after death. Move them into the interval of death, or "
                "correct the death.",
            )
            self._keep(~dead, "empty rows after death")
        others = [sub.column for role, sub in self.spec.roles if role != "death"]
        blank = np.logical_and.reduce([self.missing[name][self.rows] for name in others])
        if death:
            no_outcomes = (self.missing[cost] & self.missing[death])[self.rows]
            blank = (blank & (self.column(death) != 1)) | no_outcomes
        trailing = blank & (self._so_far(~blank) == self._anywhere(~blank))
        self._keep(~trailing | self.starts, "blank rows after dropout")

    def _settle_late_entry(self) -> None:
        starts = self.starts
        entry = self.interval[starts][np.cumsum(starts) - 1]
        late = starts & (entry > 0)
        if self.spec.late_entry == "error":
            self.table.problems.in_rows(
                self.rows[late],
                f"Late entry: a subject's first {self.spec.time} is after the first interval",
                'Set late_entry = "drop" to leave such subjects out, or late_entry = "reindex" to '
                "count each subject's intervals from their own first row.",
            )
        if self.spec.late_entry == "drop":
            self._count("subjects dropped for late entry", late.sum())
            self._note(late.sum(), "entered late and were dropped")
            self._keep(entry == 0, "rows dropped for late entry")
        else:
            self._count("subjects reindexed for late entry", late.sum())
            self.interval = self.interval - entry

    def _settle_gaps(self) -> None:
        starts = self.starts
        gap = ~starts & (np.diff(self.interval, prepend=0) > 1)
        holes = {name: self.missing[name][self.rows] & starts for name in self.spec.baseline}
        for _, sub in self.spec.roles:
            blank = self.missing[sub.column][self.rows]
            holes[sub.column] = blank & starts if sub.update_when else blank
        if self.spec.gaps == "error":
            self.table.problems.in_rows(
                self.rows[gap],
                f"A gap in {self.spec.time} comes before the row",
                f"Add the missing intervals (with cost 0 if nothing was spent), {CENSOR}",
            )
            for name, hole in holes.items():
                self.table.problems.in_rows(
                    self.rows[hole], f"{name} is missing", f"Fill in the values, {CENSOR}"
                )
            self._keep(self._so_far(gap) == 0)
            return
        breaks = self._so_far(np.logical_or.reduce([gap, *holes.values()]))
        lost = np.sum(starts & (breaks > 0))
        shortened = len(np.unique(self.subject[breaks > 0])) - lost
        self._count("subjects dropped for a missing first value", lost)
        self._note(lost, "had a missing value in the first interval and were dropped")
        self._count("subjects censored at a gap", shortened)
        self._note(shortened, "were censored at their first gap or missing value")
        self._keep(breaks == 0, "rows cut from a gap on")

    def _note(self, subjects: SupportsInt, what: str) -> None:
        if subjects:
            what = what.replace("were", "was") if subjects == 1 else what
            self.table.notes.append(f"{counted(int(subjects), 'subject')} {what}.")
