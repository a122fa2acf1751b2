"""An empty Word document with the report's page and styles, which its readers can then edit."""

from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Mm, Pt, RGBColor

A4 = (Mm(210), Mm(297))
MARGIN = Mm(18)
TEXT_WIDTH = A4[0] - 2 * MARGIN
INK, GREY = "1C2530", "566270"
BOXES = {"warnings": "FFF4E5", "clear": "EDF7F2", "disclosure": "F1F4F7"}  # their backgrounds
LONGEST_PROPERTY = 255  # characters, which is all that the format allows
# By name: the size, the colour, whether it is bold, and the points before and after.
PARAGRAPH_STYLES = {
    "Normal": (10, INK, False, 0, 4),
    "Title": (19, INK, True, 0, 2),
    "Heading 1": (13, INK, True, 10, 3),
    "Heading 2": (11, INK, True, 10, 3),
    "Caption": (10, INK, False, 10, 3),
    "Figure Caption": (10, INK, False, 0, 1),
    "Answer": (13, INK, False, 0, 4),
    "Aside": (9, GREY, False, 2, 6),
    "Table Text": (8.5, INK, False, 1, 1),
    "Table Number": (8.5, INK, False, 1, 1),
}
TABLE_STYLE = f"""
<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="ReportTable">
  <w:name w:val="Report Table"/>
  <w:basedOn w:val="TableNormal"/>
  <w:tblPr>
    <w:tblBorders>
      <w:bottom w:val="single" w:sz="4" w:color="AAB3BD"/>
      <w:insideH w:val="single" w:sz="4" w:color="E4E8EC"/>
    </w:tblBorders>
    <w:tblCellMar><w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:tcPr><w:tcBorders><w:bottom w:val="single" w:sz="8" w:color="AAB3BD"/></w:tcBorders></w:tcPr>
  </w:tblStylePr>
</w:style>
"""


def new_document(title: str) -> Any:
    document = docx.Document()
    properties = document.core_properties
    properties.title, properties.author, properties.comments = title[:LONGEST_PROPERTY], "", ""
    properties.created = properties.modified = datetime.now(UTC)
    section = document.sections[0]
    section.page_width, section.page_height = A4
    section.left_margin = section.right_margin = MARGIN
    section.top_margin = section.bottom_margin = MARGIN
    section.footer_distance = Mm(9)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    add_field(footer, "PAGE", 1)
    _define_styles(document.styles)
    return document


def _define_styles(styles: Any) -> None:
    for name, (size, colour, bold, before, after) in PARAGRAPH_STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        font, spacing = styles[name].font, styles[name].paragraph_format
        font.size, font.bold, font.color.rgb = Pt(size), bold, RGBColor.from_string(colour)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
    styles["Normal"].font.name = "Calibri"
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    for name in ("Caption", "Figure Caption"):
        styles[name].paragraph_format.keep_with_next = True
    for name, fill in BOXES.items():
        for suffix, base in (("", "Normal"), (" Bullet", "List Bullet")):
            style = styles.add_style(name.title() + suffix, WD_STYLE_TYPE.PARAGRAPH)
            style.base_style = styles[base]
            style.element.get_or_add_pPr().append(shading(fill))
    styles.element.append(parse_xml(TABLE_STYLE))


def shading(fill: str) -> Any:
    return parse_xml(f'<w:shd {nsdecls("w")} w:val="clear" w:color="auto" w:fill="{fill}"/>')


def add_field(paragraph: Any, instruction: str, number: int) -> None:
    """A bold number that Word keeps up to date, such as that of a page or a table."""
    field = parse_xml(f'<w:fldSimple {nsdecls("w")} w:instr="{instruction}"/>')
    run = paragraph.add_run(str(number))
    run.bold = True
    run.element.addprevious(field)
    field.append(run.element)
