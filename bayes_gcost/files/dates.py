"""Dates as people write them, as days since 1970."""

import warnings

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.files.readings import Readings

CLOCK = r"(?:[ T:]\d{1,2}:\d{2}.*)?"
YEAR_LAST = rf"^(\d{{1,2}})[/.-] ?(\d{{1,2}})[/.-] ?(\d{{4}}|\d{{2}}){CLOCK}$"
YEAR_FIRST = rf"^(\d{{4}})[/.-](\d{{1,2}})(?:[/.-](\d{{1,2}}))?{CLOCK}$"
NAMED = r"(?i).*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d\d.*|\d{4}-?q[1-4]"


def to_days(stamps: pd.Series) -> Array:
    """Timestamps as whole days, in their own time zone; NaN where missing."""
    if stamps.dt.tz is not None:
        stamps = stamps.dt.tz_localize(None)
    days = stamps.to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(float))


def from_digits(numbers: Array) -> Array | None:
    """Numbers such as 20200304 as days, if all of them are dates of that kind."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or known.min() < 19000101 or known.max() > 21001231:
        return None
    days = _days(numbers // 10000, numbers // 100 % 100, numbers % 100)
    return days if np.array_equal(np.isnan(days), np.isnan(numbers)) else None


def read_dates(texts: pd.Series) -> Readings:
    """With the day first, and with the month first."""
    year, month, day = texts.str.extract(YEAR_FIRST).astype(float).to_numpy().T
    plain = _days(year, month, np.where(np.isnan(day), 1, day))
    named = texts.str.fullmatch(NAMED).to_numpy(bool)
    if named.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            bare = texts[named].str.replace(r"[ :]\d{1,2}:\d{2}.*$", "", regex=True)
            plain[named] = to_days(pd.to_datetime(bare, format="mixed", errors="coerce"))
    a, b, year = texts.str.extract(YEAR_LAST).astype(float).to_numpy().T
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))  # as POSIX
    orders = {"dmy": _days(year, b, a), "mdy": _days(year, a, b)}
    return Readings({order: np.fmax(plain, days) for order, days in orders.items()})


def _days(year: Array, month: Array, day: Array) -> Array:
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int)
    start, end = (
        (months + step).astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for step in (0, 1)
    )
    return np.where(valid & (start + day <= end), start + day - 1, np.nan)
