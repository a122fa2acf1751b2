"""Run the notebooks. ``make notebooks`` stores their outputs; the tests only run them."""

import os
import sys

import nbformat
from nbclient import NotebookClient

from tests.cohorts import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(
        notebook, timeout=1200, record_timing=False, resources={"metadata": {"path": path.parent}}
    )
    client.execute(env=environment)
    return notebook


if __name__ == "__main__":
    for path in NOTEBOOKS:
        if not sys.argv[1:] or path.name[0] in sys.argv[1:]:
            nbformat.write(execute(path), path)
            print(f"Ran {path.name}")
