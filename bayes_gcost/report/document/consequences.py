"""What the first page says beside its answer: health, value for money, and the budget."""

from collections.abc import Callable, Iterator

import pandas as pd

from bayes_gcost.checks.finding import measured
from bayes_gcost.report import wording
from bayes_gcost.report.document.first_page import chance, compared, quoted, told_one_by_one
from bayes_gcost.report.released import Released


def paragraphs(released: Released) -> list[str]:
    """One for each strategy, and one for the decision. The figures of a doubtful strategy are left
    to the tables, since their intervals do not allow for the doubt."""
    told = compared(released) if told_one_by_one(released) else []
    found = [
        [*_health(released, name), *_value_for_money(released, name)]
        for name in told
        if name not in released.doubtful
    ]
    found.append([*_best_value(released), *_budget(released)])
    return [" ".join(sentences) for sentences in found if sentences]


def _health(released: Released, regime: str) -> Iterator[str]:
    estimates, name = released.results.leading, quoted(released, regime)
    main = estimates.measures.main
    if "qaly" in estimates.quantities and main != "qaly":
        row = estimates.summary("qaly_difference").loc["qaly_difference", regime]
        gain, interval = _change(released, row, lambda x: measured(x, row["sd"]), "fewer")
        yield f"With {name}, a person would have {gain} QALYs {interval}."
    elif "risk" in estimates.quantities:
        row = 100 * estimates.summary("risk_difference").loc["risk_difference", regime]
        deaths, interval = _change(released, row, lambda x: measured(x, row["sd"]), "fewer")
        yield f"With {name}, there would be {deaths} deaths in every 100 people {interval}."
        if main == "risk":
            base = 100 * estimates.summary("risk").loc["risk", estimates.reference_name]
            reference = quoted(released, estimates.reference_name)
            yield f"With {reference}, {measured(base['estimate'], base['sd'])} in 100 would die."


def _change(
    released: Released, row: pd.Series, digits: Callable[[float], str], less: str
) -> tuple[str, str]:
    """Without signs, such as "3.1 fewer" and "(95% interval 6.0 fewer to 0.3 more)"."""

    def worded(value: float) -> str:
        return f"{digits(abs(value))} {less if value < 0 else 'more'}"

    lower, upper = row["lower"], row["upper"]
    if lower < 0 <= upper:
        ends = f"{worded(lower)} to {worded(upper)}"
    else:
        smaller, larger = sorted((lower, upper), key=abs)
        ends = f"{digits(abs(smaller))} to {worded(larger)}"
    return worded(row["estimate"]), f"({100 * released.results.leading.level:g}% interval {ends})"


def _value_for_money(released: Released, regime: str) -> Iterator[str]:
    economics, words = released.results.economics, released.results.words
    if economics is None:
        return
    row, name, unit = economics.summary.loc[regime], quoted(released, regime), economics.unit
    reference = quoted(released, released.results.leading.reference_name)
    ratio = wording.money(row["icer"], abs(row["icer"]), words)
    against = f"Against {reference}, {name}"
    yield {
        "dearer, more effective": f"{against} costs {ratio} for each {unit} gained.",
        "cheaper, less effective": f"{against} saves {ratio} for each {unit} lost.",
        "dominant": f"On the best estimates, {name} costs no more and gives no less health.",
        "equivalent": f"{name} has the same cost and health as {reference}.",
        "dominated": f"On the best estimates, another strategy beats {name} in cost and health.",
        "extendedly dominated": f"A mixture of other strategies is better value than {name}.",
    }[row["verdict"]]
    if row["efficient"] and pd.notna(row["incremental_icer"]):
        frontier = economics.summary.query("efficient").sort_values("effect").index
        rival = frontier[frontier.get_loc(regime) - 1]
        if rival != released.results.leading.reference_name and rival not in released.doubtful:
            step = wording.money(row["incremental_icer"], row["incremental_icer"], words)
            yield f"Against {quoted(released, rival)}, it costs {step} for each {unit} gained."


def _best_value(released: Released) -> Iterator[str]:
    """Of all the strategies: one that beats the reference may still lose to another."""
    economics, words = released.results.economics, released.results.words
    if economics is None or economics.net_benefit is None or released.doubtful:
        return
    best, probability = _best_strategy(released)
    yield (
        f"At {words.currency}{economics.price:,.10g} for each {economics.unit}, "
        f"{quoted(released, best)} is expected to be the best value, and the chance that it is the "
        f"best is {chance(probability)}."
    )


def _best_strategy(released: Released) -> tuple[str, float]:
    """That with the highest expected net benefit, and the share of draws in which it leads."""
    economics, reference = released.results.economics, released.results.leading.reference_name
    assert economics and economics.net_benefit is not None and economics.price is not None
    expected = {reference: 0.0, **economics.net_benefit["estimate"]}
    best = max(expected, key=expected.__getitem__)
    draws = economics.price * economics.delta_effect - economics.delta_cost
    draws[reference] = 0.0
    return best, float((draws[best] == draws.max(axis=1)).mean())


def _budget(released: Released) -> Iterator[str]:
    impact, words = released.results.decisions.budget, released.results.words
    if impact is None or impact.schedule.budget.regime in released.doubtful:
        return
    total, schedule = impact.cumulative.iloc[-1], impact.schedule
    sd, years = (total["upper"] - total["lower"]) / 4, len(impact.cumulative)
    spending, interval = _change(released, total, lambda x: wording.money(x, sd, words), "less")
    people = "such people" if released.subgroup else "people"
    on = "" if schedule.category is None else f" on {words.label(schedule.category)}"
    when = f", spending{on} over a year"
    if years > 1:
        when = f" in the course of {years} years, undiscounted spending{on} in those years"
    yield (
        f"If {schedule.budget.starters.sum():,.0f} {people} took up "
        f"{quoted(released, schedule.budget.regime)}{when} would be {spending} {interval}."
    )
