"""Users' text, made fit for a page, a sheet or a plot."""

import re

# Controls, and the marks that would reverse the text after them, figures included.
INVISIBLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# Halves of surrogate pairs have no UTF-8, and XML forbids the other two.
UNWRITABLE = re.compile("[\ud800-\udfff\ufffe\uffff]")
# A number with a hyphen for its sign. A line may break there, and "-£660" then reads as "£660".
NEGATIVE = re.compile(r"(?<![^\s(])(-[^\s\d-]{0,5}\N{NO-BREAK SPACE}?\d[\d,.]*)")


def printable(text: str) -> str:
    return UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", INVISIBLE.sub(" ", text))


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - len("...")] + "..."
