"""The tables of the report as an Excel workbook, in which no text is taken for a formula."""

import re
from itertools import chain
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from bayes_gcost.files.safe_text import LONGEST_EXCEL_CELL, put_text
from bayes_gcost.report.cells import Number, Titled
from bayes_gcost.report.characters import printable, shortened
from bayes_gcost.report.methods import CITATION
from bayes_gcost.report.released import Released
from bayes_gcost.report.tables import sections

WIDEST_SHEET_COLUMN = 80  # characters; longer text wraps, so that a row fits a screen
LONGEST_REPORT_CELL = LONGEST_EXCEL_CELL // 2  # since Excel counts some characters twice


def write_workbook(released: Released, path: Path) -> None:
    book = Workbook()
    book.remove(book.active)
    rows = [["Answer", released.answer], ["Grounds", released.grounds]]
    rows += [["Warning", each] for each in released.concerns]
    rows += [["Small counts", each] for each in released.disclosure]
    rows += [["Methods", released.methods], ["Reference", CITATION]]
    summary = Titled(
        "Summary",
        released.results.words.title,
        ["Part", "Text"],
        [row for row in rows if row[1]],
        "Each of the other sheets is a table of the report.",
    )
    for table in (summary, *chain.from_iterable(sections(released).values())):
        _fill(book.create_sheet(table.name), table)
    book.save(path)


def _fill(sheet: Any, table: Titled) -> None:
    for down, row in enumerate([[table.title], table.headings, *table.rows, [], [table.note]], 1):
        for across, content in enumerate(row, 1):
            cell = sheet.cell(down, across)
            if isinstance(content, Number) and content.value is not None:
                cell.value, cell.number_format = content.value, _format(content.text)
            elif str(content):
                put_text(cell, shortened(printable(str(content)), LONGEST_REPORT_CELL))
            cell.font = Font(bold=down <= 2)
            side = "right" if isinstance(content, Number) else "left"
            cell.alignment = Alignment(side, "top", wrap_text=len(row) > 1)
    for across, column in enumerate(zip(table.headings, *table.rows, strict=True), 1):
        width = min(max(len(str(each)) for each in column) + 3, WIDEST_SHEET_COLUMN)
        sheet.column_dimensions[get_column_letter(across)].width = width
    sheet.freeze_panes = "A3"


def _format(text: str) -> str:
    """With the decimals of the text."""
    decimals = re.search(r"\d\.(\d+)%?$", text)
    pattern = "#,##0." + "0" * len(decimals[1]) if decimals else "#,##0"
    return f"{pattern}%" if text.endswith("%") else pattern
