"""The HTML report: one page, with no scripts and no links."""

from base64 import b64encode

from markupsafe import Markup

from bayes_gcost.report.characters import NEGATIVE, printable
from bayes_gcost.report.display import templates
from bayes_gcost.report.document.blocks import HOW_TO_READ
from bayes_gcost.report.document.outline import outline
from bayes_gcost.report.released import Released


def render(released: Released) -> str:
    page = {
        "title": released.results.words.title,
        "blocks": outline(released),
        "how_to_read": HOW_TO_READ,
        "signed": _with_signs_attached,
        "kind": lambda block: type(block).__name__,
        "base64": lambda png: b64encode(png).decode(),
    }
    return printable(templates().get_template("report.html").render(page))


def _with_signs_attached(text: str) -> Markup:
    pieces = NEGATIVE.split(text)  # every second one is a negative number
    whole = Markup('<span class="signed">{}</span>')
    return Markup().join(whole.format(x) if place % 2 else x for place, x in enumerate(pieces))
