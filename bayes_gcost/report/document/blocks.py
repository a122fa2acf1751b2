"""What a report is made of, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bayes_gcost.report.cells import Titled

# "answer" stands out, "aside" is small, and the last three are coloured boxes.
Style = Literal["body", "answer", "aside", "warnings", "clear", "disclosure"]
HOW_TO_READ = "How to read it."


@dataclass(frozen=True)
class Heading:
    text: str
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    """``anchor`` is its id on the web page."""

    text: str
    style: Style = "body"
    anchor: str = ""


@dataclass(frozen=True)
class Point:
    """A bullet, whose ``topic`` comes first and in bold."""

    text: str
    topic: str = ""


@dataclass(frozen=True)
class Bullets:
    items: Sequence[Point]
    lead: str = ""
    style: Style = "body"
    anchor: str = ""


@dataclass(frozen=True)
class Table:
    """Its ``content.note`` says how to read it. ``marked`` rows are highlighted."""

    number: int
    content: Titled
    marked: frozenset[int] = frozenset()
    anchor: str = ""


@dataclass(frozen=True)
class Picture:
    number: int
    png: bytes
    title: str
    reading: str


@dataclass(frozen=True)
class Folded:
    """The web page shows its blocks after a click, and Word under a minor heading."""

    title: str
    blocks: Sequence["Block"]


Block = Heading | Paragraph | Bullets | Table | Picture | Folded
