"""The report as a Word document, with the same blocks as the web page."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from docx.oxml import OxmlElement
from docx.shared import Emu

from bayes_gcost.report.characters import NEGATIVE, printable
from bayes_gcost.report.document import blocks
from bayes_gcost.report.document.outline import outline
from bayes_gcost.report.released import Released
from bayes_gcost.report.word_styles import BOXES, TEXT_WIDTH, add_field, new_document, shading

TALLEST_PICTURE = 1.25 * TEXT_WIDTH  # which leaves room on its page for the caption
LONGEST_WHOLE_TABLE = 35  # rows; a longer one may break across pages
LONGEST_UNBROKEN = 26  # characters, as in an estimate with its interval; longer text wraps
LONGEST_LINE = 70  # characters; a column of long text must leave room for the others
CELL_PADDING = 3  # characters' room for a cell's margins
CHARACTERS_ACROSS = 115  # of the tables' font, on a line of the page


def write_word(released: Released, path: Path) -> None:
    title = printable(released.results.words.title)
    document = new_document(title)
    document.add_heading(title, 0)
    _add(document, outline(released))
    document.save(str(path))


def _add(document: Any, content: Iterable[blocks.Block]) -> None:
    for block in content:
        match block:
            case blocks.Heading(text, new_page):
                document.add_heading(text, 1).paragraph_format.page_break_before = new_page
            case blocks.Paragraph(text, style):
                _add_text(
                    document.add_paragraph(style=None if style == "body" else style.title()), text
                )
            case blocks.Bullets():
                _add_bullets(document, block)
            case blocks.Table():
                _add_table(document, block)
            case blocks.Picture():
                _add_picture(document, block)
            case blocks.Folded(title, [blocks.Table() as only]) if only.content.title == title:
                _add_table(document, only)
            case blocks.Folded(title, inner):
                document.add_heading(printable(title), 2)
                _add(document, inner)


def _add_text(paragraph: Any, text: str, bold: bool | None = None) -> None:
    """The sign of a negative number becomes a hyphen at which no line can break."""
    for place, piece in enumerate(NEGATIVE.split(printable(text))):
        is_number = place % 2 == 1
        run = paragraph.add_run(piece[1:] if is_number else piece)
        if is_number:
            run._r.insert(0, OxmlElement("w:noBreakHyphen"))
        run.bold = bold


def _add_bullets(document: Any, block: blocks.Bullets) -> None:
    boxed = block.style in BOXES
    if block.lead:
        lead = document.add_paragraph(style=block.style.title() if boxed else None)
        lead.add_run(block.lead).bold = True
        lead.paragraph_format.keep_with_next, lead.paragraph_format.space_after = True, 0
    for item in block.items:
        bullet = document.add_paragraph(style=f"{block.style.title() if boxed else 'List'} Bullet")
        if item.topic:
            bullet.add_run(f"{printable(item.topic)} ").bold = True
        _add_text(bullet, item.text)


def _add_picture(document: Any, block: blocks.Picture) -> None:
    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    shape = paragraph.add_run().add_picture(io.BytesIO(block.png), width=TEXT_WIDTH)
    shrink = min(1, TALLEST_PICTURE / shape.height)
    shape.width, shape.height = Emu(shrink * shape.width), Emu(shrink * shape.height)
    shape._inline.docPr.set("descr", printable(block.title))  # for screen readers
    _add_caption(
        document.add_paragraph(style="Figure Caption"), "Figure", block.number, block.title
    )
    _add_reading(document, block.reading)


def _add_caption(paragraph: Any, kind: str, number: int, title: str) -> None:
    paragraph.add_run(f"{kind} ").bold = True
    add_field(paragraph, f"SEQ {kind}", number)
    paragraph.add_run(".").bold = True
    paragraph.add_run(f" {printable(title)}")


def _add_reading(document: Any, text: str) -> None:
    paragraph = document.add_paragraph(style="Aside")
    paragraph.add_run(blocks.HOW_TO_READ).bold = True
    paragraph.add_run(f" {printable(text)}")


def _add_table(document: Any, block: blocks.Table) -> None:
    grid = block.content.grid
    rows = [grid["headings"], *grid["rows"]]
    _add_caption(
        document.add_paragraph(style="Caption"), "Table", block.number, block.content.title
    )
    table = document.add_table(0, len(grid["headings"]), "Report Table")
    table.autofit = False
    for column, width in zip(table.columns, _widths(grid["headings"], grid["rows"]), strict=True):
        column.width = width
    for place, texts in enumerate(rows, -1):  # the headings are at -1
        row = table.add_row()
        for mark in ("w:cantSplit", "w:tblHeader") if place < 0 else ("w:cantSplit",):
            row._tr.get_or_add_trPr().append(OxmlElement(mark))
        for cell, text, numeric in zip(row.cells, texts, grid["numeric"], strict=True):
            paragraph = cell.paragraphs[0]
            # By its id, since python-docx would search all styles for each of thousands of cells.
            paragraph._p.style = "TableNumber" if numeric else "TableText"
            _add_text(paragraph, text, bold=place < 0 or None)
            paragraph.paragraph_format.keep_with_next = place < 0 or len(rows) < LONGEST_WHOLE_TABLE
            if place in block.marked:
                cell._tc.get_or_add_tcPr().append(shading(BOXES["warnings"]))
    _add_reading(document, block.content.note)


def _widths(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Emu]:
    """Each column first gets room for its longest word or short cell. What is left of the line
    goes to those that would wrap, in proportion to what they lack."""
    least, wanted = np.zeros((2, len(headings)))
    for place, (heading, *cells) in enumerate(zip(headings, *rows, strict=True)):
        longest = max((len(line) for cell in cells for line in cell.splitlines()), default=0)
        longest_word = max(map(len, heading.split()), default=0)
        least[place] = CELL_PADDING + min(max(longest, longest_word), LONGEST_UNBROKEN)
        wanted[place] = CELL_PADDING + min(max(longest, len(heading)), LONGEST_LINE)
    lacking, spare = wanted - least, max(CHARACTERS_ACROSS - least.sum(), 0)
    widths = least + lacking * min(1, spare / max(lacking.sum(), 1))
    return [Emu(x) for x in widths * TEXT_WIDTH / max(widths.sum(), CHARACTERS_ACROSS)]
