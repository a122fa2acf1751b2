"""The report from top to bottom."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from weakref import WeakKeyDictionary

from bayes_gcost.report.cells import Titled
from bayes_gcost.report.document import caveats, consequences, first_page
from bayes_gcost.report.document.blocks import (
    Block,
    Bullets,
    Folded,
    Heading,
    Paragraph,
    Picture,
    Point,
    Table,
)
from bayes_gcost.report.document.captions import captions
from bayes_gcost.report.labels import sentence_case
from bayes_gcost.report.methods import CITATION
from bayes_gcost.report.pictures import pictures
from bayes_gcost.report.released import Released
from bayes_gcost.report.tables import sections

AS_WRITTEN = ("Parameters", "Formulas")  # tables of terms, whose first letters must stay
_OUTLINES: WeakKeyDictionary[Released, list[Block]] = WeakKeyDictionary()


def outline(released: Released) -> list[Block]:
    """It is kept, so that the pictures are drawn once for both formats."""
    if released not in _OUTLINES:
        exhibits = Exhibits(released)
        parts = (_first_page, _warnings, _findings, _checks, _methods)
        _OUTLINES[released] = [block for part in parts for block in part(released, exhibits)]
    return _OUTLINES[released]


class Exhibits:
    """The tables and pictures, which are numbered in the order in which they are asked for."""

    def __init__(self, released: Released) -> None:
        self.sections, self.pngs = sections(released), pictures(released)
        self.captions = captions(released)
        self.table_numbers, self.picture_numbers = count(1), count(1)

    def tables(self, section: str) -> list[Table]:
        found = self.sections[section]
        return [
            Table(next(self.table_numbers), each if each.name in AS_WRITTEN else _capitalised(each))
            for each in found
        ]

    def pictures(self, *names: str) -> list[Picture]:
        """Those that the report has."""
        return [
            Picture(next(self.picture_numbers), self.pngs[name], *self.captions[name])
            for name in names
            if name in self.pngs
        ]


def _capitalised(table: Titled) -> Titled:
    rows = [
        [*(sentence_case(str(cell)) for cell in row[: table.labels]), *row[table.labels :]]
        for row in table.rows
    ]
    return replace(table, rows=rows, headings=list(map(sentence_case, table.headings)))


def _first_page(released: Released, exhibits: Exhibits) -> Iterator[Block]:
    yield Heading("The question")
    yield Paragraph(first_page.question(released), anchor="question")
    if strategies := first_page.strategies(released):
        yield Bullets(strategies)
    yield Heading("The answer")
    yield Paragraph(released.answer, "answer", "answer")
    yield from exhibits.pictures("answer")
    yield from map(Paragraph, consequences.paragraphs(released))
    yield Heading("How sure it is")
    yield Paragraph(first_page.certainty(released), anchor="certainty")
    yield Heading("What could overturn it")
    yield Bullets(caveats.assumptions(released), anchor="assumptions")
    if problems := caveats.problems(released):
        lead = "The analysis gave warnings, which are in full in the next section."
        yield Bullets(list(map(Point, problems)), lead, "warnings", "problems")
    yield from (Paragraph(note, "disclosure") for note in released.disclosure)


def _warnings(released: Released, _: Exhibits) -> Iterator[Block]:
    yield Heading("Warnings, and the choice of answer", new_page=True)
    if released.grounds:
        yield Paragraph(f"{released.answer} {released.grounds}")
    if released.concerns:
        lead = "Read this before you use the result."
        yield Bullets(list(map(Point, released.concerns)), lead, "warnings", "warnings")
    else:
        which = " that bears on this answer" if any(x.failed for x in released.findings) else ""
        yield Paragraph(f"None of the checks found a problem{which}.", "clear", "clear")


def _findings(released: Released, exhibits: Exhibits) -> Iterator[Block]:
    yield Heading("Patients")
    yield from exhibits.tables("patients")
    yield Heading("Strategies")
    yield from exhibits.tables("strategies")
    yield Heading("Results")
    yield from exhibits.pictures("effect")
    yield from exhibits.tables("results")
    yield from exhibits.pictures("subgroups", "economics")
    yield Heading("Sensitivity")
    yield from exhibits.tables("sensitivity")
    yield from exhibits.pictures("sensitivity")
    if released.results.tipping_points is None:
        yield Paragraph(
            "Hidden confounding was not assessed. That needs costs, two strategies, and one "
            "treatment with two levels whose use can be modelled."
        )


def _checks(released: Released, exhibits: Exhibits) -> Iterator[Block]:
    checks, failed = len(released.findings), sum(each.failed for each in released.findings)
    where = " Those that bear on the answer are among the warnings, and all are listed below."
    yield Heading("Checks")
    yield Paragraph(f"{checks - failed} of the {checks} checks passed.{where if failed else ''}")
    yield from exhibits.pictures("course", "balance")
    (table,) = exhibits.tables("checks")  # the failed ones come first
    yield Folded("Every check", [replace(table, marked=frozenset(range(failed)), anchor="checks")])


def _methods(released: Released, exhibits: Exhibits) -> Iterator[Block]:
    yield Heading("Methods")
    yield Paragraph(released.methods, anchor="methods")
    yield Paragraph(CITATION, "aside")
    yield from exhibits.tables("protocol")
    yield Heading("Technical detail")
    yield from (Folded(table.content.title, [table]) for table in exhibits.tables("detail"))
    if plots := exhibits.pictures("predictive", "rank", "energy"):
        yield Folded("Diagnostic plots", plots)
    yield Folded("Formulas and priors", exhibits.tables("formulas"))
    versions = ", ".join(f"{name} {number}" for name, number in released.versions.items())
    how = Paragraph(f"{released.method} {released.simulation}")
    yield Folded("Reproducing this", [how, Paragraph(f"{versions}.", "aside")])
    yield Heading("Appendix: reporting guidelines")
    yield from exhibits.tables("checklists")
