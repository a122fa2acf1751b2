"""The tables in a folder, and the pieces from which each layout writes its claims file."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow.parquet as pq

from bayes_gcost.errors import InputError
from bayes_gcost.files.header import Wanted
from bayes_gcost.files.parts import list_parts
from bayes_gcost.files.table import Table
from bayes_gcost.spec.declared import as_toml
from bayes_gcost.spec.reading import Reading

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".gz", ".zip", ".parquet", ".sas7bdat", ".dta")


@dataclass(frozen=True, eq=False)
class Folder:
    """``beside`` is the folder of the claims file, to which its paths are relative."""

    path: Path
    beside: Path
    reading: Reading

    @cached_property
    def tables(self) -> dict[str, Path]:
        """By their names in lower case, without an ending. A folder may be a Parquet table."""
        found = [
            each
            for each in sorted(self.path.iterdir())
            if each.name[0] not in "._" and (each.is_dir() or each.suffix.lower() in TABLE_ENDINGS)
        ]
        return {each.name.partition(".")[0].lower(): each for each in found}

    def file(self, name: str) -> str:
        """As the claims file writes it."""
        return as_toml(Path(os.path.relpath(self.tables[name], self.beside)).as_posix())

    def read(self, name: str, wanted: Wanted) -> Table:
        try:
            return Table(self.tables[name], wanted, self.reading, may_be_empty=True)
        except InputError as error:
            raise InputError(f"In {self.tables[name].name}: {error}") from None

    def columns(self, name: str) -> list[str]:
        """In lower case. Only Parquet can tell them without being read."""
        path = self.tables[name]
        if path.is_dir():
            parts = list_parts(path)[0]
            names = [*pq.read_schema(parts[0].path).names, *parts[0].values] if parts else []
        elif path.suffix.lower() == ".parquet":
            names = pq.read_schema(path).names
        else:
            names = list(self.read(name, Wanted((), rest=True)).frame)
        return [each.lower() for each in names]


def opening(layout: str, folder: Folder) -> str:
    options = folder.reading.model_dump(exclude_defaults=True)
    pairs = ", ".join(f"{key} = {as_toml(value)}" for key, value in options.items())
    return (
        f"# A claims file, drafted for {layout}. It takes all enrolled people and all costs.\n"
        "# Run it with `bayes-gcost panel`. docs/reference/claims-file.md has every key.\n\n"
        "width = 30 # days in an interval\n"
        "# count = 12 # by default, all follow-up\n" + (f"read = {{ {pairs} }}\n" if pairs else "")
    )


NEW_USERS = """\
# For new users, declare the exposure below, and write these in place of the index above.
# index = { first = "drug", washout = 365 }
# lookback = 365"""
