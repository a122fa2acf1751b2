"""Validated data: every subject followed without a gap from the first interval."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.spec.history import History
from bayes_gcost.spec.levels import Levels


@dataclass(frozen=True, eq=False)
class Panel:
    """The data of an analysis, without the subjects' ids.

    Attributes
    ----------
    length : (subjects,) the number of intervals observed
    fixed : each baseline covariate, (subjects,)
    varying : each modelled column, (intervals, subjects), NaN once follow-up has ended
    levels : the categories of the columns that have them
    death : the name of the death column, if any
    cut : how many rows or subjects were left out, by reason
    notes : warnings about the data. They name no subject, since reports repeat them.
    """

    length: Array
    fixed: dict[str, Array]
    varying: dict[str, Array]
    levels: dict[str, Levels]
    death: str | None = None
    cut: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def subjects(self) -> int:
        return len(self.length)

    @property
    def intervals(self) -> int:
        return len(self.observed)

    @property
    def rows(self) -> int:
        return int(self.length.sum())

    @cached_property
    def observed(self) -> Array:
        """(intervals, subjects): alive and uncensored at the start of the interval."""
        return np.arange(self.length.max())[:, None] < self.length

    @cached_property
    def died(self) -> Array:
        """(subjects,)"""
        if self.death is None:
            return np.zeros(self.subjects, dtype=bool)
        return (self.varying[self.death] == 1).any(axis=0)

    @property
    def censored(self) -> Array:
        """(subjects,)"""
        return ~self.died & (self.length < self.intervals)

    def history(self) -> History:
        return History(self.fixed, dict(self.varying))

    def never_changes(self, column: str) -> bool:
        """Whether each subject keeps one value throughout."""
        values = self.varying[column]
        return self.intervals > 1 and bool((values == values[0])[self.observed].all())

    def cohort(self) -> dict[str, int]:
        """Counts for people to read."""
        counts = {"subjects": self.subjects, "rows": self.rows, "intervals": self.intervals}
        return (
            counts
            | {"deaths": int(self.died.sum()), "censored": int(self.censored.sum())}
            | self.cut
        )
