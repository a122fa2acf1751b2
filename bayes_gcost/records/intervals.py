"""From dated cost records to one row for each subject and interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.errors import DataWarning, InputError, counted, warn
from bayes_gcost.files.header import Wanted
from bayes_gcost.files.table import Table
from bayes_gcost.records.carried import Carried
from bayes_gcost.records.spreading import Ledger, spread
from bayes_gcost.records.subjects import Subjects
from bayes_gcost.spec.reading import Reading

ROUNDING = 1e-9  # 1461 / 91.3125 must count as 16 whole intervals whatever the last bit says


@dataclass(frozen=True, repr=False)
class Intervals:
    """The result of `intervals`.

    Attributes
    ----------
    panel : DataFrame
        ``id``, ``time`` (from 1), ``cost``, ``death`` and the carried columns.
    ledger : Ledger
        Where the money went: ``total``, ``kept``, ``before_entry``, ``after_end``,
        ``in_dropped_intervals`` and ``beyond_last_interval``.
    warnings : tuple of str
    """

    panel: pd.DataFrame
    ledger: Ledger
    warnings: tuple[str, ...]

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of rows, subjects and deaths in the panel."""
        subjects, deaths = (self.panel["time"] == 1).sum(), self.panel["death"].sum()
        return {"rows": len(self.panel), "subjects": int(subjects), "deaths": int(deaths)}

    def __repr__(self) -> str:
        sizes = (counted(number, name[:-1]) for name, number in self.counts.items())
        return f"{', '.join(sizes)}\n\n{self.ledger}"


def intervals(
    records: Any,
    *,
    width: float,
    count: int | None = None,
    id: str = "id",
    start: str = "start",
    stop: str | None = None,
    cost: str = "cost",
    end: str = "end",
    died: str | None = None,
    index: str | None = None,
    first_day: int = 1,
    subjects: Any = None,
    carry: Sequence[str] | None = None,
    dated: Any = None,
    date: str = "date",
    read: Mapping[str, Any] | None = None,
) -> Intervals:
    """Turn dated cost records into one row for each subject and interval.

    A record is spread evenly over its days, both ends included. The interval of a death is
    kept, and one that censoring cuts short is dropped. Repeated records and refunds count.

    Parameters
    ----------
    records : DataFrame or path
        One row for each charge.
    width : float
        The length of an interval in days.
    count : int, optional
        The number of intervals. By default, enough for the longest follow-up.
    id, start, stop, cost : str
        Columns of the records. Without a stop, a record lasts one day. A column named ``stop``
        is used unless another is given.
    end, died : str
        Columns with the last day of follow-up, and with 1 if that day was a death. A column
        named ``died`` is used unless another is given.
    index : str, optional
        The column with each subject's date of entry, if days are calendar dates.
    first_day : int
        The number of the day of entry, if days are numbers.
    subjects : DataFrame or path, optional
        A second table with ``id``, ``end``, ``died`` and ``index``. Subjects without records
        cost zero. All its other columns are carried.
    carry : list of str, optional
        Columns of the records to carry. One that varies within a subject is dated by ``start``.
        By default, all that are fixed within each subject.
    dated : DataFrame or path, optional
        A table with ``id``, a ``date`` column and measurements. Each is carried as last known
        at the start of the interval.
    read : dict, optional
        The options of a model file's ``[read]`` table.

    Returns
    -------
    Intervals
        The ``panel``, and a ``ledger`` that accounts for all the money.
    """
    if not (isinstance(width, Real) and 0 < float(width) < np.inf):
        raise InputError(f"width must be a positive number of days, not {width!r}.")
    if count is not None:
        limits.INTERVALS.check_option("count", count)
    reading = Reading(**(read or {}))
    carry = [carry] if isinstance(carry, str) else carry
    own = (id, start, cost, *filter(None, [stop]))
    about = (id, end, *filter(None, [died, index]))
    required = own + (about if subjects is None else ()) + tuple(carry or ())
    wanted = Wanted(required, optional=("stop", "died"), rest=carry is None)
    table = roster = Table(records, wanted, reading, (id, start))
    if subjects is not None:
        roster = Table(subjects, Wanted(about, optional=("died",), rest=True), reading, (id,))
        roster.report_with(table)
    stop = stop or ("stop" if "stop" in table.frame else None)
    died = died or ("died" if "died" in roster.frame else None)
    people = Subjects.read(roster, id, end, died, index, first_day)
    subject = people.find(table, id)
    begin, finish, amount = _read_charges(table, people, subject, start, stop, cost)
    table.problems.raise_if_any()

    reached, count = _intervals_reached(people, width, count)
    kept = np.minimum(reached, count).astype(np.intp)
    limits.ROWS.check(kept.sum())
    charged = ~np.isnan(amount)
    charges = (x if charged.all() else x[charged] for x in (subject, begin, finish, amount))
    costs, ledger = spread(*charges, people.end, kept, float(width), count)  # type: ignore[call-arg]

    carried = Carried((len(kept), count), float(width))
    used = (id, start, stop, cost, end, died, index)
    if subjects is not None:
        carried.add_fixed(roster, people.find(roster, id), skip=used)
    varying = carried.add_fixed(table, subject, skip=used, quiet=carry is not None)
    if carry is not None:
        carried.add_dated(table, subject, begin + 1, varying)
    if dated is not None:
        measured = Table(dated, Wanted((id, date), rest=True), reading, (id, date))
        measured.report_with(table)
        who = people.find(measured, id)
        names = [name for name in measured.frame if name not in (id, date)]
        carried.add_dated(measured, who, people.days(measured, date, who), names)
    table.problems.raise_if_any()

    who, when = np.nonzero(np.arange(count) < kept[:, None])
    panel = pd.DataFrame(
        {
            "id": pd.array(people.ids, dtype="str").take(who),
            "time": when + 1,
            "cost": costs[who, when],
            "death": (people.died[who] & (when + 1 == reached[who])).astype(int),
            **carried.columns(who, when),
        }
    )
    notes = (*table.notes, *carried.notes, *_notes(kept, begin, amount, index))
    warn(notes, DataWarning)
    return Intervals(panel, ledger, notes)


def _intervals_reached(people: Subjects, width: float, count: int | None) -> tuple[Array, int]:
    """How many intervals each subject completes or dies in, and how many are wanted."""
    begun = np.ceil(people.end / width - ROUNDING)
    reached = np.where(people.died, begun, np.floor(people.end / width + ROUNDING))
    count = count or int(begun.max())
    limits.INTERVALS.check(count)
    limits.CELLS.check(len(reached) * count)
    if not reached.any():
        raise InputError(f"No subject completes an interval of {width:g} days. Lower the width.")
    return reached, count


def _read_charges(
    table: Table, people: Subjects, subject: Array, start: str, stop: str | None, cost: str
) -> tuple[Array, Array, Array]:
    """When each record begins and finishes, with entry at 0, and its amount.

    A row with neither a day nor a cost stands for a subject without records; its amount is NaN.
    """
    first, amount = people.days(table, start, subject), table.numbers(cost)
    last = first if stop is None else people.days(table, stop, subject)
    last = np.where(np.isnan(last), first, last)
    undated = table.missing(start, first) & ~np.isnan(people.origin[subject])
    for rows, what, cure in (
        (undated & (np.nan_to_num(amount) != 0), f"{start} is missing", "Date these costs."),
        (~undated & table.missing(cost, amount), f"{cost} is missing", "Fill it in, or write 0."),
        (last < first, f"{stop} is before {start}", "Correct the days."),
    ):
        table.problems.in_rows(np.flatnonzero(rows), what, cure)
    return first - 1, last, np.where(undated, np.nan, amount)


def _notes(kept: Array, begin: Array, amount: Array, index: str | None) -> list[str]:
    notes = []
    if lost := int(np.sum(kept == 0)):
        notes.append(
            f"Left out: {counted(lost, 'subject')} censored before the end of the first interval."
        )
    if index is None and np.nanmin(begin, initial=0) == -1:
        notes.append(
            f"{counted(int(np.sum((begin == -1) & (amount != 0))), 'record')} start on the day "
            "before entry, and that day's share is left out. If entry is day 0, pass --first-day 0."
        )
    return notes
