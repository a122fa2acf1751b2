"""The commands that make data: simulate and intervals."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from bayes_gcost.cli import options as opt
from bayes_gcost.cli import output
from bayes_gcost.datasets.paper import CENSORING, FAMILIES, paper_cohort
from bayes_gcost.errors import InputError
from bayes_gcost.records import intervals as from_records
from bayes_gcost.runtime.files import prepare_folder, replacing
from bayes_gcost.runtime.progress import waiting

Out = Annotated[Path, Option(help="The file to write: CSV, TSV, Parquet or Excel, by its ending.")]
EXCEL_ROWS = 2**20 - 1


def simulate(
    out: Out,
    n: Annotated[int, Option("--n", help="Subjects.")] = 1000,
    family: Annotated[str, Option(help=", ".join(FAMILIES) + ".")] = "gamma",
    censoring: Annotated[str, Option(help=", ".join(CENSORING) + ".")] = "dropout",
    null: Annotated[bool, Option("--null", help="Remove every effect of treatment.")] = False,
    seed: opt.Seed = None,
) -> None:
    """Write the paper's simulated cohort."""
    _prepare(out)
    _write(paper_cohort(n, seed, family=family, censoring=censoring, null=null), out)


def intervals(
    records: opt.Data,
    out: Out,
    width: Annotated[float, Option(help="Days in an interval.")],
    count: Annotated[int | None, Option(help="Intervals; by default, all follow-up.")] = None,
    id: Annotated[str, Option(help="Column of the subject.")] = "id",
    start: Annotated[str, Option(help="Column of a record's first day.")] = "start",
    stop: Annotated[str | None, Option(help="Column of its last day.")] = None,
    cost: Annotated[str, Option(help="Column of its cost.")] = "cost",
    end: Annotated[str, Option(help="Column of the last day of follow-up.")] = "end",
    died: Annotated[str | None, Option(help="Column that is 1 if that was a death.")] = None,
    index: Annotated[str | None, Option(help="Column of the date of entry.")] = None,
    first_day: Annotated[int, Option(help="The number of the day of entry.")] = 1,
    subjects: Annotated[Path | None, Option(help="A second table, by subject.")] = None,
    carry: Annotated[
        list[str] | None, Option(help="Column of the records to carry; may be repeated.")
    ] = None,
    dated: Annotated[Path | None, Option(help="A table of dated measurements.")] = None,
    date: Annotated[str, Option(help="Column of their day.")] = "date",
    json: opt.Json = False,
    decimal: opt.Decimal = None,
    dates: opt.Dates = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
) -> None:
    """Turn cost records into one row for each subject and interval."""
    if out.resolve() in [path.resolve() for path in (records, subjects, dated) if path]:
        raise InputError(f"--out would overwrite the input {out}. Name another file.")
    _prepare(out)
    with waiting("Spreading the records", shown=True):
        result = from_records.intervals(
            records, width=width, count=count, id=id, start=start, stop=stop, cost=cost, end=end,
            died=died, index=index, first_day=first_day, subjects=subjects, carry=carry or None,
            dated=dated, date=date,
            read=opt.given(decimal=decimal, dates=dates, encoding=encoding, sheet=sheet),
        )  # fmt: skip
    _write(result.panel, out)
    if json:
        output.show_json(
            result.counts | {"ledger": asdict(result.ledger), "warnings": result.warnings}
        )
    else:
        output.say(repr(result))


def _prepare(out: Path) -> None:
    if out.suffix.lower() in (".xls", ".dta", ".sas7bdat", ".xpt"):
        raise InputError(f"Cannot write {out.suffix} files. Use .csv, .tsv, .parquet or .xlsx.")
    prepare_folder(out.parent, out.name)


def _write(frame: pd.DataFrame, out: Path) -> None:
    endings = [suffix.lower() for suffix in out.suffixes]
    with replacing(out) as temporary:
        if ".parquet" in endings:
            frame.to_parquet(temporary, index=False)
        elif ".xlsx" in endings:
            if len(frame) > EXCEL_ROWS:
                raise InputError(f"{len(frame):,} rows are too many for Excel. Use .parquet.")
            frame.to_excel(temporary, index=False, engine="openpyxl")
        else:
            frame.to_csv(temporary, index=False, sep="\t" if ".tsv" in endings else ",")
    output.mention(f"Wrote {len(frame):,} rows to {out}.")
