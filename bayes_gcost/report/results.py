"""The tables of results, for the report, the workbook and the terminal."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from bayes_gcost.report.cells import Cell, Number, Titled
from bayes_gcost.report.contents import Economics, Results
from bayes_gcost.report.wording import ANSWER_NAMES
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.results.quantities import SPLIT
from bayes_gcost.spec.presentation import Presentation

COST_LABELS = {
    "cost": "Mean cost",
    "delta": "Extra cost",
    "delta_survival": "Extra cost from living longer",
    "delta_intensity": "Extra cost while alive",
    "ratio": "Ratio of costs",
}
OTHER_EXITS = {  # where follow-up can end without a death
    "delta_survival": "Extra cost from staying longer",
    "delta_intensity": "Extra cost while staying",
}
HEALTH_LABELS = {
    "risk": "Risk of death",
    "risk_difference": "Difference in risk",
    "risk_ratio": "Ratio of risks",
    "rmst": "Time alive",
    "rmst_difference": "Extra time alive",
    "life_years": "Life years",
    "life_years_difference": "Life years gained",
    "qaly": "QALYs",
    "qaly_difference": "QALYs gained",
}
MONEY = ("cost", "delta", *SPLIT)
Row = list[Cell]


def result_tables(results: Results) -> list[Titled]:
    first, words = results.leading, results.words
    against = f"against “{words.label(first.reference_name)}”"
    tables = [*_costs(results, against), *_health(results, against)]
    if results.subgroups:
        labels = _only(COST_LABELS | HEALTH_LABELS, *first.main_quantities)
        rows = [
            [words.label(name), *row, ANSWER_NAMES[kind].capitalize()]
            for name, (kind, own) in results.subgroups.items()
            for row in _rows([own], labels, words)
        ]
        headings = ["Subgroup", *_headings(first), "Answer"]
        title = f"{'Costs' if first.measures.costs else 'Health'} in subgroups, {against}"
        note = (
            "Each subgroup has its own estimate. Subgroups whose intervals overlap widely may not "
            "really differ. The last column says which method gave the figure."
        )
        tables.append(Titled("Subgroups", title, headings, rows, note, 3))
    return tables + (_economics(results.economics, first, words) if results.economics else [])


def _costs(results: Results, against: str) -> Iterator[Titled]:
    first, words = results.leading, results.words
    labels = {
        name: label
        for name, label in (COST_LABELS | (OTHER_EXITS if first.measures.fatal else {})).items()
        if name in first.quantities and (first.measures.deaths or name not in SPLIT)
    }
    if labels:
        rows = _rows(results.answers.values(), labels, words)
        note = "A mean cost is what a person would cost if everyone followed that strategy."
        if "delta" in labels:
            note += " An extra cost below 0, or a ratio below 1, is a saving."
        if SPLIT[0] in labels:
            note += f" “{labels[SPLIT[0]]}” and “{labels[SPLIT[1]]}” add up to it."
        yield _table(results, "Costs", f"Costs per person, {against}", [], rows, note)
    categories = [each.categories() for each in results.answers.values()]
    if categories[0]:
        rows = _rows_by_name(categories, words.label, _only(COST_LABELS, "cost", "delta"), words)
        title, note = f"Costs by category, {against}", "Each category is a part of the total cost."
        yield _table(results, "Categories", title, ["Category"], rows, note)


def _health(results: Results, against: str) -> Iterator[Titled]:
    first, words = results.leading, results.words
    labels = {name: label for name, label in HEALTH_LABELS.items() if name in first.quantities}
    if "life_years" in labels and not first.question.calendar.health_rate:
        labels = {name: label for name, label in labels.items() if "rmst" not in name}
    if labels:
        rows = _rows(results.answers.values(), labels, words)
        note = " ".join(_health_notes(first, "rmst" in labels, results.period.noun))
        yield _table(results, "Health", f"Health, {against}", [], rows, note)
    causes = [each.causes() for each in results.answers.values()]
    if causes[0]:
        labels = {"risk": "Risk", "risk_difference": HEALTH_LABELS["risk_difference"]}
        rows = _rows_by_name(causes, words.label, labels, words)
        note = "A risk is the share of people whose follow-up would end by that cause."
        yield _table(results, "Causes", f"Risk by cause, {against}", ["Cause"], rows, note)


def _health_notes(estimates: Estimates, has_time_alive: bool, period: str) -> Iterator[str]:
    measures, unit = estimates.measures, estimates.question.calendar.unit
    if "risk" in estimates.quantities:
        yield "A risk is the share who would die by the end, so 0.10 is 10 in 100."
    if "qaly" in estimates.quantities:
        yield "A QALY is a year of life in full health."
    if has_time_alive:
        units = {"year": "undiscounted years", "time unit": "the time unit of the lengths given"}
        yield f"Time alive is in {units.get(unit, period + 's')}."
    if measures.deaths:
        yield f"The {period} of a death counts {'half' if measures.half_cycle else 'in full'}."
    if measures.fatal:
        yield "Those whose follow-up ended by another cause count as alive from then on."
    elif measures.causes:
        yield "Every cause counts as a death."


def _only(labels: dict[str, str], *names: str) -> dict[str, str]:
    return {name: labels[name] for name in names}


def _headings(estimates: Estimates) -> list[str]:
    level = f"{100 * estimates.level:g}%"
    return ["Outcome", "Strategy", "Estimate", f"Lower {level}", f"Upper {level}"]


def _table(
    results: Results, name: str, title: str, outer: list[str], rows: list[Row], note: str
) -> Titled:
    own, *others = (ANSWER_NAMES[kind] for kind in results.answers)
    headings = [*outer, *_headings(results.leading), *(f"{x.capitalize()} answer" for x in others)]
    note += " If the method is right for these data, the truth probably lies from lower to upper."
    if others:
        title += f" ({own} answer)"
        note += " The last column has the other method's answer, for comparison."
    return Titled(name, title, headings, rows, note.strip(), len(outer) + 2)


def _rows(answers: Iterable[Estimates], labels: dict[str, str], words: Presentation) -> list[Row]:
    """Those of the first answer, with any other in a last cell."""
    first, *others = (each.summary(list(labels)) for each in answers)
    rows: list[Row] = []
    for key, row in first.iterrows():
        priced = words if key[0] in MONEY else None
        beside = [
            Number(
                "{} ({} to {})".format(*_interval(each.loc[key], priced))
                if key in each.index
                else "–"
            )
            for each in others
        ]
        rows.append([labels[key[0]], words.label(key[1]), *_interval(row, priced), *beside])
    return rows


def _rows_by_name(
    answers: list[dict[str, Estimates]],
    label: Callable[[str], str],
    labels: dict[str, str],
    words: Presentation,
) -> list[Row]:
    """`_rows` for each category or cause, which a first cell names."""
    return [
        [label(name), *row]
        for name in answers[0]
        for row in _rows([each[name] for each in answers], labels, words)
    ]


def _interval(row: pd.Series, words: Presentation | None) -> list[Number]:
    sd = min(row["sd"], (row["upper"] - row["lower"]) / 3)  # a ratio's SD can be vast
    return [Number.measured(row[key], sd, words) for key in ("estimate", "lower", "upper")]


def _economics(each: Economics, estimates: Estimates, words: Presentation) -> list[Titled]:
    rows: list[Row] = []
    for name, row in each.summary.iterrows():
        sds = [x[name].std() if name in x else np.nan for x in (each.delta_cost, each.delta_effect)]
        own = name != estimates.reference_name
        changes = [
            Number.measured(row["delta_cost"], sds[0], words),
            Number.measured(row["delta_effect"], sds[1]),
        ]
        ratios = [
            Number.measured(row[key], abs(row[key]), words) for key in ("icer", "incremental_icer")
        ]
        rows.append(
            [words.label(name), *(changes if own else [Number("–")] * 2), *ratios, row["verdict"]]
        )
    headings = [
        "Strategy",
        "Extra cost",
        "Gain in health",
        "ICER",
        "ICER on the frontier",
        "Verdict",
    ]
    note = (
        "An ICER is the extra cost divided by the gain in health. The first is against the "
        "reference, and the second against the next less effective strategy that is worth "
        "considering. A dominant strategy is both cheaper and better than the reference. A "
        "dominated one is beaten by another, and an extendedly dominated one by a mixture of two."
    )
    tables = [
        Titled("Cost-effectiveness", f"Cost for each {each.unit} gained", headings, rows, note)
    ]
    if each.net_benefit is not None:
        rows = [
            [words.label(name), *_interval(row, words), Number.written(row["p_positive"], ".0%")]
            for name, row in each.net_benefit.iterrows()
        ]
        title = f"Net benefit, at {words.currency}{each.price:,.10g} for each {each.unit}"
        note = (
            "The net benefit is the gain in health, valued at that price, less the extra cost. "
            "Above 0, the strategy is better value than the reference."
        )
        headings = [*_headings(estimates)[1:], "Chance above 0"]
        tables.append(Titled("Net benefit", title, headings, rows, note))
    return tables


def sensitivity_table(results: Results) -> Titled | None:
    if results.tipping_points is None:
        return None
    words = results.words
    rows: list[Row] = []
    asked = None if results.confounded is None else results.confounded.summary("delta").loc["delta"]
    for name, point in results.tipping_points.items():
        cell = (
            Number.written(point, "+.0%" if abs(point) >= 0.1 else "+.1%")
            if np.isfinite(point)
            else Number("none")
        )
        rows.append(
            [words.label(name), cell, *(() if asked is None else _interval(asked.loc[name], words))]
        )
    headings = ["Strategy", "Tipping point"]
    if asked is not None:
        headings += [
            f"Extra cost at {100 * results.confounding:+g}%",
            *_headings(results.leading)[3:],
        ]
    note = (
        "Suppose that, at the same recorded history, those who take the treatment would cost more "
        "from then on than those who do not, whatever they were given. The tipping point is how "
        "much more (or, with a minus, less) would bring the extra cost to 0. The nearer it is to "
        "0%, the more easily hidden confounding could explain the result."
    )
    return Titled(
        "Sensitivity", "Hidden confounding that would overturn the result", headings, rows, note
    )
