"""Which format a report gets, by the name of its file."""

from collections.abc import Callable
from pathlib import Path

from bayes_gcost.errors import DataWarning, warn
from bayes_gcost.report.page import render
from bayes_gcost.report.released import Released
from bayes_gcost.report.word import write_word

OTHER_DOCUMENTS = (".pdf", ".doc", ".odt", ".rtf", ".xlsx", ".pptx", ".md", ".tex")


def writer_for(path: Path) -> Callable[[Released, Path], None]:
    ending = path.suffix.lower()
    if ending in OTHER_DOCUMENTS:
        message = (
            f"{path.name} will hold HTML, whatever its ending. Name it .html, or .docx for Word, "
            "and print either to get a PDF."
        )
        warn([message], DataWarning)
    return write_word if ending == ".docx" else _write_html


def _write_html(released: Released, path: Path) -> None:
    path.write_text(render(released), encoding="utf-8")
