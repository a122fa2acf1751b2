"""Tables for readers: each has a title, and each number its digits and its value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_gcost.checks.finding import measured
from bayes_gcost.report.display import formatted, without_repeats
from bayes_gcost.report.wording import money
from bayes_gcost.spec.presentation import Presentation


@dataclass(frozen=True)
class Number:
    """``value`` is for spreadsheets, and None where the text is all that may be shown.
    ``rounded`` is that value with no more digits than the text."""

    text: str
    value: float | None = None
    rounded: float | None = None

    def __str__(self) -> str:
        return self.text

    @classmethod
    def measured(cls, value: float, sd: float, words: Presentation | None = None) -> "Number":
        """With ``words`` it is money."""
        if not np.isfinite(value):
            return cls("–")
        number = cls.of_text(measured(value, sd), value)
        return replace(number, text=money(value, sd, words)) if words else number

    @classmethod
    def written(cls, value: float, form: str) -> "Number":
        return cls.of_text(format(value, form), value)

    @classmethod
    def of_text(cls, digits: str, value: float) -> "Number":
        """``digits`` is the value as a plain number or a percentage."""
        if not np.isfinite(value):
            return cls("–")
        return cls(digits, float(value), float(digits.replace(",", "").replace("%", "e-2")))


Cell = str | Number


@dataclass(frozen=True)
class Titled:
    """``name`` is short enough for a sheet, and ``note`` says how to read the table. The first
    ``labels`` cells of a row say what it is."""

    name: str
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str
    labels: int = 1

    @classmethod
    def of_frame(
        cls, name: str, title: str, frame: pd.DataFrame, note: str, headings: Mapping[str, str]
    ) -> "Titled":
        """``headings`` are for the columns and levels whose own names would not do."""

        def cell(text: str, value: Any) -> Cell:
            return Number.of_text(text, value) if isinstance(value, float) and text else text

        keys = [key if isinstance(key, tuple) else (key,) for key in frame.index]
        rows = [
            [*map(str, key), *map(cell, texts, values)]
            for key, texts, values in zip(
                keys, formatted(frame).to_numpy(), frame.to_numpy(object), strict=True
            )
        ]
        plain = [headings.get(each, each.capitalize()) for each in (*frame.index.names, *frame)]
        return cls(name, title, plain, rows, note, frame.index.nlevels)

    def as_shown(self) -> "Titled":
        """With no digits behind those of the text, since an exact mean gives its denominator."""
        rows = [
            [
                replace(cell, value=cell.rounded) if isinstance(cell, Number) else cell
                for cell in row
            ]
            for row in self.rows
        ]
        return replace(self, rows=rows)

    @property
    def grid(self) -> dict[str, Any]:
        """As `display.grid` gives it."""
        rows = without_repeats([list(map(str, row)) for row in self.rows], self.labels - 1)
        numeric = [
            any(isinstance(row[i], Number) for row in self.rows) for i in range(len(self.headings))
        ]
        return {"headings": self.headings, "rows": rows, "numeric": numeric}
