"""The sentences of the first page, for a payer: the question, the answer, and how sure it is."""

from collections.abc import Iterator

import pandas as pd

from bayes_gcost.report import wording
from bayes_gcost.report.document.blocks import Point
from bayes_gcost.report.released import Released
from bayes_gcost.report.strategies import in_words

MOST_STRATEGIES = 4  # with a sentence each; more would not fit on the page, and have their tables
SUREST = 0.99  # a few hundred draws cannot tell a greater chance from certainty
QUESTIONS = {
    "cost": "What would care cost per person",
    "qaly": "How many quality-adjusted life years (QALYs) would a person have",
    "risk": "What would the risk of death be",
}
# By the study's main quantity: what a strategy does if it is above the reference, and below it.
DIRECTIONS = {
    "cost": ("costs more", "saves money"),
    "qaly": ("gives more QALYs", "gives fewer QALYs"),
    "risk": ("raises the risk of death", "lowers the risk of death"),
}


def compared(released: Released) -> list[str]:
    """The strategies other than the reference."""
    estimates = released.results.leading
    return [name for name in estimates.question.names if name != estimates.reference_name]


def told_one_by_one(released: Released) -> bool:
    return len(released.results.leading.question.names) <= MOST_STRATEGIES


def question(released: Released) -> str:
    estimates, others = released.results.leading, compared(released)
    followed = quoted(released, estimates.reference_name)
    if not told_one_by_one(released):
        followed = f"one of {len(others)} other strategies in place of {followed}"
    elif others:
        followed = f"{' or '.join(quoted(released, x) for x in others)} in place of {followed}"
    lasting = released.results.period.lasting(estimates.question.horizon)
    who = f"all {released.subgroup}" if released.subgroup else "everyone"
    whole = " That count is of the whole cohort." if released.subgroup else ""
    return (
        f"{QUESTIONS[estimates.measures.main]} over {lasting}, if {who} followed {followed}? "
        f"{released.evidence}{whole}"
    )


def strategies(released: Released) -> list[Point]:
    results = released.results
    return [
        Point(in_words(each, results.words, results.period), f"{quoted(released, each.name)}:")
        for each in (results.leading.question.regimes if told_one_by_one(released) else [])
    ]


def certainty(released: Released) -> str:
    """Whether each difference could go the other way, and what the answer rests on."""
    estimates = released.results.leading
    rows = estimates.summary(estimates.headline).droplevel(0)
    told = compared(released) and told_one_by_one(released)
    directions = [_direction(released, str(name), row) for name, row in rows.iterrows() if told]
    return " ".join([*directions, *_basis(released)])


def _direction(released: Released, regime: str, row: pd.Series) -> str:
    estimates, name = released.results.leading, quoted(released, regime)
    above, below = DIRECTIONS[estimates.measures.main]
    lower, upper = released.doubtful.get(regime, (row["lower"], row["upper"]))
    likelier = above if row["estimate"] > 0 else below
    if regime in released.doubtful:
        either = f"leaves open whether it {above} or {below}"
        side = either if lower <= 0 <= upper else f"suggests that it {likelier}"
        return (
            f"The figure for {name} is only a best guess. Its range {side}, and the truth may lie "
            "outside even that."
        )
    if lower == upper == 0:
        return f"{name} made no difference in any simulation."
    if lower <= 0 <= upper:
        sentence = f"The data leave open whether {name} {above} or {below}"
    else:
        sentence = f"The whole interval says that {name} {likelier}"
    if not estimates.draws.bayesian:
        return f"{sentence}."
    share = row["p_positive"] if row["estimate"] > 0 else 1 - row["p_positive"]
    return f"{sentence}: if the assumptions hold, the chance that it {likelier} is {chance(share)}."


def _basis(released: Released) -> Iterator[str]:
    answers, words = released.results.answers, released.results.words
    leading, *others = answers
    if not others:
        yield "The answer comes from a statistical model, and no second method could test it."
    elif leading == "model":
        failed = any(each.check == "bias" and each.failed for each in released.findings)
        outcome = "could not confirm it" if failed else "found no clear error, but may miss one"
        yield (
            "The answer comes from a statistical model. A doubly robust method, which leans less "
            f"on that model and is usually less precise, {outcome}."
        )
        if told_one_by_one(released):
            yield wording.beside(others[0], answers[others[0]], words)
    else:
        yield (
            "The answer comes from a statistical model, corrected "
            f"{'where needed ' if leading == 'by_regime' else ''}with what really happened to "
            "patients who followed each strategy (a doubly robust method)."
        )
    if not released.as_recommended:
        yield "The analyst chose this answer. It is not the one that the checks recommend."


def chance(probability: float) -> str:
    if probability > SUREST:
        return f"above {SUREST:.0%}"
    return f"below {1 - SUREST:.0%}" if probability < 1 - SUREST else f"{probability:.0%}"


def quoted(released: Released, regime: str) -> str:
    return f"“{released.results.words.label(regime)}”"
