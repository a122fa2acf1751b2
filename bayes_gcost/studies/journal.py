"""The results of replicates, kept on disk as they come so that a study can resume."""

import csv
import io
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_gcost.errors import InputError
from bayes_gcost.runtime.files import prepare_folder, replacing
from bayes_gcost.studies.cell import COLUMNS, Cell


class Journal:
    """A CSV file for each cell and seed. Without a folder, results live in memory."""

    def __init__(self, folder: Path | None, seed: int) -> None:
        self._folder = folder and folder / f"replicates-seed-{seed}"
        self._lines: dict[Cell, list[str]] = {}
        if self._folder:
            prepare_folder(self._folder)

    def results(self, cell: Cell) -> pd.DataFrame:
        text = io.StringIO("".join(self._read(cell)))
        return pd.read_csv(text, dtype={"error": "str"}).drop_duplicates(["replicate", "estimator"])

    def add(self, cell: Cell, rows: list[dict[str, Any]]) -> None:
        buffer = io.StringIO()
        writer = csv.DictWriter(buffer, COLUMNS, extrasaction="ignore", lineterminator="\n")
        for row in rows:
            writer.writerow({k: f"{v:.5g}" if isinstance(v, float) else v for k, v in row.items()})
        self._read(cell).append(buffer.getvalue())
        if self._folder:
            with (self._folder / f"{cell.key}.csv").open("a", encoding="utf-8") as file:
                file.write(buffer.getvalue())

    def _read(self, cell: Cell) -> list[str]:
        if cell not in self._lines:
            header = ",".join(COLUMNS) + "\n"
            self._lines[cell] = [header]
            if self._folder:
                self._recover(self._folder / f"{cell.key}.csv", cell)
        return self._lines[cell]

    def _recover(self, path: Path, cell: Cell) -> None:
        """Take over what is on disk, less any replicate that was cut off while being written."""
        text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
        header, *lines = text.splitlines(keepends=True) or self._lines[cell]
        if header != self._lines[cell][0]:
            raise InputError(f"{path} is not a file of this study. Move it, or use another folder.")
        whole = [line for line in lines if line.endswith("\n")]
        self._lines[cell] += whole[: len(whole) - len(whole) % len(cell.estimators)]
        if (kept := "".join(self._lines[cell])) != text:
            with replacing(path) as temporary:
                temporary.write_text(kept, encoding="utf-8")
