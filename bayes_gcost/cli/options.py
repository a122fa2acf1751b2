"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Data = Annotated[Path, Argument(help="CSV, TSV, Excel, Parquet, Stata or SAS file.")]
Model = Annotated[Path, Option("--model", help="TOML model file.")]
Method = Annotated[str, Option(help="nuts, laplace or bootstrap.")]
Draws = Annotated[int | None, Option(help="Draws: 1,000 a chain for nuts, 2,000 for laplace.")]
Robust = Annotated[bool, Option("--robust", help="Adjust the posterior to the sandwich variance.")]
Level = Annotated[float, Option(help="Probability of the intervals.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same numbers.")]
Jobs = Annotated[int | None, Option(help="Local workers.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value in place of the tables.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, . or , if it is ambiguous.")]
Dates = Annotated[str | None, Option(help="dmy or mdy, if dates are ambiguous.")]
Encoding = Annotated[str | None, Option(help="The encoding of a text file, such as cp1250.")]
Sheet = Annotated[str | None, Option(help="The sheet of an Excel file.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
