"""What could overturn the answer, in a payer's words. The warnings follow in full after it."""

import re
from collections.abc import Iterator

import numpy as np

from bayes_gcost.errors import counted
from bayes_gcost.report.document.blocks import Point
from bayes_gcost.report.document.first_page import told_one_by_one
from bayes_gcost.report.released import Released

MOST_QUOTED_WARNINGS = 2  # that are not of a check; more would not fit on the page
# Some checks can fail in several ways, which their advice tells apart.
BY_ADVICE = {
    "Both answers extrapolate": (
        "For some kinds of patient the data say almost nothing, so both methods extrapolate."
    ),
    "has almost no power": "Too few patients followed a strategy for the model to be tested.",
    "Ask for more draws, for an ESS": "The computation was short, so the last digits may be off.",
}
ABOUT_LABELS = "Under [report], "  # how a warning starts that bears on no figure
# What a failed check means for the answer, by how the check's name starts.
FAILED_CHECKS = {
    ("bias",): "A second method disagrees with the model, which may be wrong.",
    ("positivity", "propensities"): (
        "Few patients of some kinds really followed a strategy, so its result is partly an "
        "extrapolation."
    ),
    ("balance",): (
        "Even after adjustment, those who followed a strategy differ from the other patients."
    ),
    ("natural course", "predictive"): (
        "The model does not reproduce some of what happened to the real patients."
    ),
    ("width", "clusters"): "The interval may be too narrow.",
    ("weights",): "A few patients with large sampling weights decide much of the answer.",
    ("deaths",): "Some recorded deaths were not counted, so the risk of death is understated.",
    ("missing values",): "Much of the answer rests on values that were missing.",
    ("prior", "changed model"): (
        "Assumptions from outside these data move the answer, or disagree with the data."
    ),
    ("convergence", "divergences", "laplace", "bootstrap", "separation", "group terms"): (
        "The computation was unstable or approximate, so the figures may be inaccurate."
    ),
}


def assumptions(released: Released) -> list[Point]:
    """Those that no check can test."""
    results = released.results
    found = [Point(" ".join(_hidden_confounding(released)), "Unrecorded differences.")]
    if released.unseen:
        risk = "If they were sicker or healthier than those suggest, the answer would change."
        found.append(Point(f"{released.unseen} {risk}", "Missing data."))
    lasting = results.period.lasting(results.leading.question.horizon)
    return [*found, Point(f"Nothing after {lasting} is counted.", "Later effects.")]


def _hidden_confounding(released: Released) -> Iterator[str]:
    yield (
        "Unless treatment was randomised, something that the data lack may have "
        "driven both treatment and outcome, and no check can rule that out."
    )
    results = released.results
    points, words = results.tipping_points, results.words
    if points is None:
        return
    if not told_one_by_one(released):
        yield "The section on sensitivity says how strong it would have to be."
        return
    for name, point in points.items():
        which = f"The difference for “{words.label(name)}”" if len(points) > 1 else "The difference"
        size = format(abs(point), ".0%" if abs(point) >= 0.1 else ".1%")
        yield (
            f"{which} would vanish if treated patients would anyway cost {size} "
            f"{'more' if point > 0 else 'less'} than untreated ones with the same records."
            if np.isfinite(point)
            else f"{which} did not vanish at any strength that was tried."
        )
    if results.leading.question.horizon > 1 and np.isfinite(points).any():
        yield f"Such a gap arises anew in every {results.period.noun}, so its effects add up."


def problems(released: Released) -> list[str]:
    """A sentence for each kind of failed check, and the first sentence of other warnings."""
    words = released.results.words
    of_subgroups = tuple(f"In {words.label(name)}: " for name in released.results.subgroups)
    own = [text for text in released.concerns if not text.startswith((*of_subgroups, ABOUT_LABELS))]
    meanings = [_meaning(warning) for warning in own]
    others = [text for text, known in zip(own, meanings, strict=True) if not known]
    found = [each for each in (*FAILED_CHECKS.values(), *BY_ADVICE.values()) if each in meanings]
    found += [re.split(r"(?<=\.) (?=[A-Z])", text)[0] for text in others[:MOST_QUOTED_WARNINGS]]
    if unquoted := len(others[MOST_QUOTED_WARNINGS:]):
        found.append(f"The next section has {counted(unquoted, 'more warning')}.")
    if any(text.startswith(of_subgroups) for text in released.concerns):
        found.append("Some results for subgroups are less sure than they look.")
    return found


def _meaning(warning: str) -> str | None:
    """A failed check starts with its name and a colon."""
    check, colon, _ = warning.lower().partition(": ")
    if not colon or re.search(r"[.,]", check):
        return None
    found = [text for advice, text in BY_ADVICE.items() if advice in warning]
    found += [text for names, text in FAILED_CHECKS.items() if check.startswith(names)]
    return found[0] if found else None
