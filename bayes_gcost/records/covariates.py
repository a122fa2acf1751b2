"""Turn dated events into the panel's columns, each by (subject, interval)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.records import charlson
from bayes_gcost.records.carried import last_known
from bayes_gcost.records.cohort import Cohort
from bayes_gcost.records.dispensings import Dispensings
from bayes_gcost.records.events import Diagnoses, Events, Values
from bayes_gcost.records.grid import Grid
from bayes_gcost.records.spans import Spans
from bayes_gcost.records.spreading import INTERVAL_ROUNDING
from bayes_gcost.spec.claims import Condition
from bayes_gcost.thresholds import MOST_SHARE_DISPENSED_UNTREATED

DAY_ROUNDING = 1e-6  # far below a day, and far above what adding up days can lose


@dataclass(frozen=True, eq=False)
class Covariates:
    cohort: Cohort
    grid: Grid
    lookback: int | None

    def column(self, events: Events) -> Array:
        if isinstance(events, Dispensings):
            return self._exposure(events)
        if isinstance(events, Values):
            return self._measurement(events)
        if isinstance(events, Diagnoses):
            return self._score(events)
        assert isinstance(events.origin, Condition)
        subject, day = self._of_cohort(events.found, "day")
        return self.grid.covered(subject, day, day + (events.origin.lookback or np.inf) - 1)

    def untreated_note(self, drug: Dispensings, treated: Array) -> list[str]:
        subject, day = self._of_cohort(drug.supplies, "day")
        interval = np.floor((day - 1) / self.grid.width + INTERVAL_ROUNDING)
        inside = (interval >= 0) & (interval < self.grid.kept[subject])
        untreated = ~treated[subject[inside], interval[inside].astype(np.intp)]
        if not inside.any() or untreated.mean() <= MOST_SHARE_DISPENSED_UNTREATED:
            return []
        return [
            f"{untreated.mean():.0%} of the dispensings of {drug.origin.name} fall in intervals "
            "that are marked untreated. What is paid for them counts as a cost of going without, "
            "so the drug will seem cheaper than it is. Start new users at their first dispensing, "
            "bridge late refills with grace, or use narrower intervals. See "
            "docs/how-to/build-a-cohort.md."
        ]

    def _of_cohort(self, events: pd.DataFrame, *days: str) -> list[Array]:
        """Each one's subject, and these dates as days of follow-up, where entry is day 1."""
        subject = self.cohort.places[events["person"].to_numpy()]
        inside = subject >= 0
        entry = self.grid.people.origin[subject[inside]]
        return [subject[inside], *(events[x].to_numpy()[inside] - entry + 1 for x in days)]

    def _exposure(self, drug: Dispensings) -> Array:
        subject, first, last = self._of_cohort(drug.supplies, "first", "last")
        grid, rule = self.grid, drug.origin.rule
        if rule == "first_day":
            return grid.covered(subject, first, last)
        spans, spreader = Spans.joined(subject, first, last), grid.spreader()
        begin = np.maximum(spans.first - 1, 0)
        finish = np.minimum(spans.last, grid.people.end[spans.person])
        spreader.add(spans.person, begin, finish, np.where(finish > begin, finish - begin, np.nan))
        covered = spreader.result()[0]
        left = grid.people.end[:, None] - grid.width * np.arange(grid.count)
        needed = 0 if isinstance(rule, str) else rule * np.clip(left, 0, grid.width)
        return np.asarray((covered > DAY_ROUNDING) & (covered > needed - DAY_ROUNDING))

    def _measurement(self, values: Values) -> Array:
        """Several values of one day give their mean."""
        daily = values.found.groupby(["person", "day"], as_index=False)["value"].mean().dropna()
        daily = daily[self.cohort.included[daily["person"]]]
        subject, day = self._of_cohort(daily, "day")
        grid = self.grid
        latest = last_known(subject, day, daily["value"].to_numpy(), grid.shape, grid.width)[0]
        if lookback := values.origin.lookback:
            latest[~grid.covered(subject, day, day + lookback - 1)] = np.nan
        return latest

    def _score(self, diagnoses: Diagnoses) -> Array:
        """From the look-back, or without one from all the claims before day 1."""
        found = diagnoses.found[self.cohort.included[diagnoses.found["person"]]]
        subject, day = self._of_cohort(found, "day")
        counts = (day < 1) & (day >= 1 - (self.lookback or np.inf))
        conditions = np.zeros(self.grid.shape[0], dtype=np.uint32)
        np.bitwise_or.at(conditions, subject[counts], found["code"].to_numpy()[counts])
        return charlson.index_of(conditions)[:, None]
