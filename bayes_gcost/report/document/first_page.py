"""The sentences of the first page, for a payer: the question, the answer, and how sure it is."""

from collections.abc import Callable, Iterator

import pandas as pd

from bayes_gcost.checks.finding import measured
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


def question(released: Released) -> str:
    results = released.results
    first, *others = (_quoted(released, name) for name in results.leading.question.names)
    followed = f"{' or '.join(others)} in place of {first}" if others else first
    if len(others) >= MOST_STRATEGIES:
        followed = f"one of {len(others)} other strategies in place of {first}"
    return (
        f"{QUESTIONS[results.leading.measures.main]} over "
        f"{results.period.lasting(results.leading.question.horizon)}, if everyone followed "
        f"{followed}? {released.evidence}"
    )


def strategies(released: Released) -> list[Point]:
    results = released.results
    regimes = results.leading.question.regimes
    return [
        Point(in_words(each, results.words, results.period), f"{_quoted(released, each.name)}:")
        for each in (regimes if len(regimes) <= MOST_STRATEGIES else [])
    ]


def other_results(released: Released) -> list[str]:
    """Health, value for money and the budget, as far as the study has them. Those of a doubtful
    strategy are left to the tables, since their intervals do not allow for the doubt."""
    compared = released.results.leading.question.names[1:]
    found: list[str] = []
    for name in compared if len(compared) < MOST_STRATEGIES else []:
        if name not in released.doubtful:
            found += [*_health(released, name), *_value_for_money(released, name)]
    return [*found, *_budget(released)]


def _health(released: Released, regime: str) -> Iterator[str]:
    estimates, name = released.results.leading, _quoted(released, regime)
    if "qaly" in estimates.quantities and estimates.measures.main != "qaly":
        row = estimates.summary("qaly_difference").loc["qaly_difference", regime]
        gain, interval = _change(row, lambda x: measured(x, row["sd"]), "fewer")
        yield f"With {name}, a person would have {gain} QALYs {interval}."
    elif "risk" in estimates.quantities and estimates.measures.main != "risk":
        row = 100 * estimates.summary("risk_difference").loc["risk_difference", regime]
        deaths, interval = _change(row, lambda x: measured(x, row["sd"]), "fewer")
        yield f"With {name}, there would be {deaths} deaths in every 100 people {interval}."


def _change(row: pd.Series, digits: Callable[[float], str], less: str) -> tuple[str, str]:
    """Without signs, such as "3.1 fewer" and "(from 6.0 fewer to 0.3 more)"."""
    estimate, lower, upper = (
        f"{digits(abs(row[x]))} {less if row[x] < 0 else 'more'}"
        for x in ("estimate", "lower", "upper")
    )
    return estimate, f"(from {lower} to {upper})"


def _value_for_money(released: Released, regime: str) -> Iterator[str]:
    economics, words = released.results.economics, released.results.words
    if economics is None:
        return
    row, name = economics.summary.loc[regime], _quoted(released, regime)
    ratio = wording.money(row["icer"], abs(row["icer"]), words)
    yield {
        "dearer, more effective": f"{name} would cost {ratio} for each {economics.unit} gained.",
        "cheaper, less effective": f"{name} would save {ratio} for each {economics.unit} lost.",
        "dominant": f"On the best estimates, {name} costs no more and gives no less health.",
        "equivalent": f"{name} has the same cost and health as the strategy it is compared with.",
        "dominated": f"On the best estimates, another strategy beats {name} in cost and health.",
        "extendedly dominated": f"A mixture of other strategies is better value than {name}.",
    }[row["verdict"]]
    if economics.net_benefit is not None:
        chance = _chance(economics.net_benefit.loc[regime, "p_positive"])
        reference = _quoted(released, released.results.leading.reference_name)
        yield (
            f"At {words.currency}{economics.price:,.10g} for each {economics.unit}, the chance "
            f"that it is better value than {reference} is {chance}."
        )


def _budget(released: Released) -> Iterator[str]:
    impact, words = released.results.decisions.budget, released.results.words
    if impact is None or impact.schedule.budget.regime in released.doubtful:
        return
    total, schedule = impact.cumulative.iloc[-1], impact.schedule
    sd, years = (total["upper"] - total["lower"]) / 4, len(impact.cumulative)
    spending, interval = _change(total, lambda x: wording.money(x, sd, words), "less")
    on = "" if schedule.category is None else f" on {words.label(schedule.category)}"
    yield (
        f"If {schedule.budget.starters.sum():,.0f} people took up "
        f"{_quoted(released, schedule.budget.regime)}, spending{on} over "
        f"{'a year' if years == 1 else f'{years} years'} would be {spending} {interval}."
    )


def certainty(released: Released) -> str:
    """Whether each difference could go the other way, and what the answer rests on."""
    estimates = released.results.leading
    rows = estimates.summary(estimates.headline).droplevel(0)
    told = 1 < len(estimates.question.names) <= MOST_STRATEGIES
    directions = [_direction(released, str(name), row) for name, row in rows.iterrows() if told]
    return " ".join([*directions, *_basis(released)])


def _direction(released: Released, regime: str, row: pd.Series) -> str:
    estimates, name = released.results.leading, _quoted(released, regime)
    above, below = DIRECTIONS[estimates.measures.main]
    lower, upper = released.doubtful.get(regime, (row["lower"], row["upper"]))
    likelier = above if row["estimate"] > 0 else below
    if regime in released.doubtful:
        either = f"leaves open whether it {above} or {below}"
        side = either if lower <= 0 <= upper else f"suggests that it {likelier}"
        return f"The figure for {name} is only a best guess. Its range {side}, but may miss."
    if lower == upper == 0:
        return f"{name} made no difference in any simulation."
    if lower <= 0 <= upper:
        sentence = f"The data leave open whether {name} {above} or {below}"
    else:
        sentence = f"The whole interval says that {name} {likelier}"
    if not estimates.draws.bayesian:
        return f"{sentence}."
    chance = row["p_positive"] if row["estimate"] > 0 else 1 - row["p_positive"]
    return (
        f"{sentence}: if the assumptions hold, the chance that it {likelier} is {_chance(chance)}."
    )


def _basis(released: Released) -> Iterator[str]:
    answers, words = released.results.answers, released.results.words
    leading, *others = answers
    if not others:
        yield "The answer comes from a statistical model, and no second method could test it."
    elif leading == "model":
        yield (
            "The answer comes from a statistical model. It was tested by a doubly robust method, "
            "which leans less on that model."
        )
        if len(released.results.leading.question.names) <= MOST_STRATEGIES:
            yield wording.beside(others[0], answers[others[0]], words)
    else:
        yield (
            "The answer comes from a statistical model, corrected "
            f"{'where needed ' if leading == 'by_regime' else ''}with what really happened to "
            "patients who followed each strategy (a doubly robust method)."
        )


def _chance(probability: float) -> str:
    if probability > SUREST:
        return f"above {SUREST:.0%}"
    return f"below {1 - SUREST:.0%}" if probability < 1 - SUREST else f"{probability:.0%}"


def _quoted(released: Released, regime: str) -> str:
    return f"“{released.results.words.label(regime)}”"
