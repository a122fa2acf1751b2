"""Fetch the wanted columns from a file or a frame, with their cells still as they came."""

import warnings
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bayes_gcost import limits
from bayes_gcost.errors import InputError, listing, suggest
from bayes_gcost.files.delimited import read_delimited
from bayes_gcost.files.header import SEARCHED_ROWS, Wanted
from bayes_gcost.spec.levels import fold, match
from bayes_gcost.spec.reading import Reading

FORMATS = "CSV, TSV, Excel (.xlsx), Parquet, Stata (.dta) or SAS (.sas7bdat, .xpt)"


@dataclass(frozen=True)
class Cells:
    """Raw columns, and what the format tells about how to take them."""

    frame: pd.DataFrame
    delimiter: str | None = None
    assumed_encoding: bool = False
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    exact_below: float = 2.0**53  # from here on, an id stored as a float has lost digits


def read_cells(source: Any, wanted: Wanted, reading: Reading) -> Cells:
    """Read a path, a pandas frame or a Polars frame. The source is never changed."""
    if isinstance(source, str | PathLike):
        return _from_file(Path(source), wanted, reading)
    if type(source).__module__.startswith("polars"):
        frame = source.lazy().collect()
        return _from_arrow(frame.to_arrow(), wanted)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"The data are a {type(source).__name__}. Give a pandas or Polars frame, or the path "
            f"of a file: {FORMATS}."
        )
    in_index = [name for name in source.index.names if name and name not in source.columns]
    return Cells(_select(source.reset_index(in_index) if in_index else source, wanted))


def _select(frame: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
    limits.ROWS.check(len(frame))
    positions = wanted.positions(list(frame.columns))
    picked = frame.iloc[:, list(positions.values())]
    return picked.set_axis(list(positions), axis=1).reset_index(drop=True)


def _from_file(path: Path, wanted: Wanted, reading: Reading) -> Cells:
    try:
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or locked Excel file. Save it as plain .xlsx or CSV.")
    suffix = path.suffix.lower()
    try:
        if signature == b"PK\x03\x04":
            return _from_excel(path, wanted, reading.sheet)
        if signature == b"PAR1" or suffix == ".parquet":
            return _from_parquet(path, wanted)
        if suffix in (".dta", ".sas7bdat", ".xpt"):
            return _from_statistical(path, wanted, reading.encoding)
        return Cells(*read_delimited(path, wanted, reading.encoding))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise InputError(
            f"Cannot read {path}: {error}. It may be damaged; export it again as {FORMATS}."
        ) from error


def _from_arrow(table: pa.Table, wanted: Wanted) -> Cells:
    limits.ROWS.check(table.num_rows)
    # Nullable integers keep all 18 digits of an id where some are missing.
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    columns = {}
    for name, position in wanted.positions(table.column_names).items():
        column = table.column(position)
        cells = column.to_pandas(types_mapper=exact.get)
        if pa.types.is_dictionary(column.type) and not column.type.ordered:
            cells = cells.cat.reorder_categories(sorted(cells.cat.categories, key=fold))
        columns[name] = cells
    return Cells(pd.DataFrame(columns))


def _from_parquet(path: Path, wanted: Wanted) -> Cells:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        limits.ROWS.check(file.metadata.num_rows)
        names = file.schema_arrow.names
        table = file.read([names[position] for position in wanted.positions(names).values()])
    return _from_arrow(table, wanted)


def _from_statistical(path: Path, wanted: Wanted, encoding: str | None) -> Cells:
    import pyreadstat

    read = {
        ".dta": pyreadstat.read_dta,
        ".sas7bdat": pyreadstat.read_sas7bdat,
        ".xpt": pyreadstat.read_xport,
    }[path.suffix.lower()]
    _, about = read(str(path), metadataonly=True, encoding=encoding)  # type: ignore[operator]
    limits.ROWS.check(about.number_rows or 0)
    names = {key: about.column_names[i] for key, i in wanted.positions(about.column_names).items()}
    frame, about = read(str(path), usecols=list(names.values()), encoding=encoding)  # type: ignore[operator]
    labels = about.variable_value_labels
    return Cells(
        _select(frame, wanted),
        value_labels={key: labels[name] for key, name in names.items() if name in labels},
    )


def _from_excel(path: Path, wanted: Wanted, sheet: str | None) -> Cells:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        if sheet is not None:
            if (title := match(sheet, pages)) is None:
                raise InputError(f"{path} has no sheet {sheet!r}. {suggest(sheet, pages)}")
            pages = {title: pages[title]}
        for page in pages.values():
            page.reset_dimensions()  # some programs declare too few rows
        found = {
            title: wanted.find_header(islice(page.values, SEARCHED_ROWS))
            for title, page in pages.items()
        }
        best = max(found, key=lambda title: found[title][0])
        rivals = [title for title in found if found[title][0][0] == len(set(wanted.required))]
        if len(rivals) > 1:
            raise InputError(
                f"{path} has the columns on several sheets: {listing(rivals)}. "
                'Choose one with --sheet (sheet = "..." under [read]).'
            )
        rows = islice(pages[best].values, found[best][1], None)
        positions = wanted.positions(next(rows, ()))
        cells = [[row[p] if p < len(row) else None for p in positions.values()] for row in rows]
    return Cells(pd.DataFrame(cells, columns=list(positions), dtype=object), exact_below=1e15)
