"""The tables for decisions: what research would be worth, and the budget impact."""

import pandas as pd

from bayes_gcost.report.cells import Cell, Number, Titled
from bayes_gcost.report.contents import Research, Results
from bayes_gcost.report.wording import ANSWER_NAMES
from bayes_gcost.results.budget_impact import BudgetImpact
from bayes_gcost.spec.presentation import Presentation

READING_THE_EVPPI = (
    "Each row is the most that research on that part of the model could be worth for each patient "
    "whom the decision affects (the EVPPI). The rows need not add up. The last one also counts "
    "uncertainty about the mix of patients."
)
WHEN_CORRECTED = (
    "The rows above it take the model's uncertainty about the corrected estimate, so they leave "
    "out the uncertainty of the correction."
)
WHEN_INCOMPLETE = "Rows that rest on a few patients are left out, and may be the largest."
WHEN_CERTAIN = "At this price the same strategy is best in every draw, so all are 0."


def decision_tables(results: Results) -> list[Titled]:
    research, budget = results.decisions.research, results.decisions.budget
    tables = [] if research is None else [_research(research, results.words)]
    return tables if budget is None else [*tables, _budget(budget, results)]


def _research(research: Research, words: Presentation) -> Titled:
    def money(value: float) -> Number:
        return Number.measured(value, research.evpi / 10, words)

    rows: list[list[Cell]] = [
        [words.label(name), *map(money, row[["evppi", "mcse"]]), _share(row["share_of_evpi"])]
        for name, row in research.table.sort_values("evppi", ascending=False).iterrows()
    ]
    whole = _share(1.0) if research.evpi else Number("–")
    rows.append(["Everything (the EVPI)", money(research.evpi), Number("–"), whole])
    notes = [READING_THE_EVPPI]
    notes += [WHEN_CORRECTED] if research.corrected else []
    notes += [] if research.complete else [WHEN_INCOMPLETE]
    notes += [] if research.evpi else [WHEN_CERTAIN]
    price = f"{words.currency}{research.price:,.10g}"
    return Titled(
        "Value of research",
        f"What further research could be worth, at {price} for each {research.unit}",
        ["If this were known exactly", "Value per patient", "Monte Carlo error", "Share of EVPI"],
        rows,
        " ".join(notes),
    )


def _share(value: float) -> Number:
    return Number.written(value, ".0%")


def _budget(impact: BudgetImpact, results: Results) -> Titled:
    words, budget, category = results.words, impact.schedule.budget, impact.schedule.category

    def row(label: str, people: float, starters: float, figures: pd.Series) -> list[Cell]:
        sd = (figures["upper"] - figures["lower"]) / 4
        counts = [Number.written(round(each, 2), ",.12g") for each in (people, starters)]
        return [label, *counts, *(Number.measured(each, sd, words) for each in figures)]

    rows = [
        row(f"Year {year}", budget.people[year - 1], budget.starters[year - 1], figures)
        for year, figures in impact.yearly.iterrows()
    ]
    total = impact.cumulative.iloc[-1]
    rows.append(row("All years", sum(budget.people), budget.starters.sum(), total))
    regime, reference = map(words.label, (budget.regime, results.leading.reference_name))
    title = f"Budget impact of “{regime}” in place of “{reference}”"
    if category is not None:
        title += f", on {words.label(category)}"
    if len(results.answers) > 1:
        title += f" ({ANSWER_NAMES[next(iter(results.answers))]} answer)"
    level = f"{100 * results.leading.level:g}%"
    headings = ["Period", "Newly eligible", "Starting it", "Extra spending"]
    note = (
        "Each year's extra spending is on all who have started by then, and is not discounted. "
        "Below 0 it is a saving. The interval takes the numbers of people as known."
    )
    return Titled(
        "Budget impact", title, [*headings, f"Lower {level}", f"Upper {level}"], rows, note
    )
