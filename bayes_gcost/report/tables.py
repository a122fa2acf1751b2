"""Every table of the report, by section."""

from bayes_gcost.report.cells import Cell, Number, Titled
from bayes_gcost.report.decisions import decision_tables
from bayes_gcost.report.released import Released
from bayes_gcost.report.results import result_tables, sensitivity_table
from bayes_gcost.report.strategies import capital, in_words
from bayes_gcost.report.wording import side_by_side


def sections(released: Released) -> dict[str, list[Titled]]:
    """Unless hiding is off, a number holds no more digits than it shows."""
    results = released.results
    found = {
        "patients": released.patients,
        "strategies": [_strategies(released)],
        "results": [*result_tables(results), *decision_tables(results), *_groups(released)],
        "sensitivity": list(filter(None, [sensitivity_table(results)])),
        "checks": [_checks(released)],
        "detail": list(
            filter(None, [released.followers, _estimates(released), _parameters(released)])
        ),
        "checklists": released.checklists,
    }
    if released.exact:
        return found
    return {name: [table.as_shown() for table in tables] for name, tables in found.items()}


def _estimates(released: Released) -> Titled:
    answers = side_by_side(released.results.answers, list(released.results.leading.quantities))
    note = (
        "P positive is the share of draws above 0, and Mcse the Monte Carlo error of the estimate."
    )
    return Titled.of_frame("All estimates", "Every estimate", answers, note)


def _parameters(released: Released) -> Titled:
    note = ""
    if not released.all_parameters:
        note = "Parameters that would give a small count, or the values of a few, are left out."
    return Titled.of_frame("Parameters", "Parameters of the submodels", released.parameters, note)


def _groups(released: Released) -> list[Titled]:
    label, rows = released.results.words.label, list[list[Cell]]()
    for row in released.groups.itertuples():
        figures = [
            Number.measured(x, (row.upper - row.lower) / 4) for x in (row.sd, row.lower, row.upper)
        ]
        rows.append([label(row.group), label(row.submodel), label(row.term), *figures])
    level = f"{100 * released.results.leading.level:g}%"
    headings = ["Between levels of", "Submodel", "Term", "SD", f"Lower {level}", f"Upper {level}"]
    note = (
        "Each SD says how much that term differs from one group to the next, on the scale of its "
        "submodel's link: in the outcome's own units, its logarithm or its log odds."
    )
    return [Titled("Groups", "How much groups differ", headings, rows, note, 3)] if rows else []


def _strategies(released: Released) -> Titled:
    words, regimes = released.results.words, released.results.leading.question.regimes
    period = released.results.period
    columns: dict[str, list[Cell]] = {
        "Strategy": [words.label(regime.name) for regime in regimes],
        "What it does": [in_words(regime, words, period) for regime in regimes],
    }
    notes = []
    if released.overridden is not None:
        columns["Usual care overridden"] = list(released.overridden)
        notes.append(
            f"Usual care is overridden in that share of the {period.noun}s lived. It is what would "
            "be given after the treatment so far, or the first choice if nobody ever changes it."
        )
    if released.effective is not None:
        columns["Effective followers"] = list(released.effective)
        notes.append(
            "Those who followed a strategy, once weighted, are worth about that many patients."
        )
    rows = list(zip(*columns.values(), strict=True))
    return Titled("Strategies", "The strategies compared", list(columns), rows, " ".join(notes))


def _checks(released: Released) -> Titled:
    rows = [
        ["warning" if x.failed else "ok", capital(x.check), f"{x.finding} {x.advice}".strip()]
        for x in sorted(released.findings, key=lambda x: not x.failed)
    ]
    return Titled("Checks", "Every check, and what it found", ["Result", "Check", "Finding"], rows)
