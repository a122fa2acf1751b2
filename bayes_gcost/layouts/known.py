"""Recognise a folder's layout."""

from pathlib import Path

from bayes_gcost.errors import InputError, listing
from bayes_gcost.layouts import omop, synpuf, tuva
from bayes_gcost.layouts.folder import Folder
from bayes_gcost.spec.reading import Reading

LAYOUTS = (omop, tuva, synpuf)  # the last has to open files, and the others go by their names


def draft_claims(path: Path, beside: Path, reading: Reading) -> tuple[str, str]:
    """The layout's name, and a claims file that is to be saved in the folder ``beside``."""
    folder = Folder(path, beside, reading)
    for layout in LAYOUTS:
        if layout.fits(folder):
            return layout.NAME, layout.draft(folder)
    raise InputError(
        f"{path} is in none of the known layouts: {listing(each.NAME for each in LAYOUTS)}. Write "
        "a claims file as in docs/reference/claims-file.md. If the folder is a panel in Parquet, "
        "give --treatment."
    )
