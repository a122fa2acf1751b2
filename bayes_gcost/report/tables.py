"""Every table of the report, by section."""

from dataclasses import replace

from bayes_gcost.errors import listing
from bayes_gcost.report.cells import Cell, Number, Titled
from bayes_gcost.report.decisions import decision_tables
from bayes_gcost.report.released import Released
from bayes_gcost.report.results import (
    COST_LABELS,
    HEALTH_LABELS,
    OTHER_EXITS,
    result_tables,
    sensitivity_table,
)
from bayes_gcost.report.strategies import capital, in_words
from bayes_gcost.report.wording import side_by_side

# For the columns of a summary: a heading, and what it means where that is not plain.
COLUMNS = {
    "quantity": ("Outcome", ""),
    "regime": ("Strategy", ""),
    "sd": ("SD", "The SD is the uncertainty of the estimate."),
    "p_positive": ("Share above 0", "The share above 0 is of the draws or replicates."),
    "mcse": ("Simulation error", "The simulation error is how far another seed may move it."),
    "mcse_mean": ("Simulation error", "The simulation error is how far another seed may move it."),
    "percentile_lower": ("Lower percentile", "The percentiles are those of the replicates."),
    "percentile_upper": ("Upper percentile", ""),
    "p_value": ("P value", "The P value is for a difference of 0."),
    "ess_bulk": ("Effective draws", "Effective draws should be in the hundreds or more."),
    "ess_tail": ("Effective draws in the tails", ""),
    "r_hat": ("R hat", "R hat is near 1 where the sampler's chains agree."),
}
HEADINGS = {name: heading for name, (heading, _) in COLUMNS.items()}


def sections(released: Released) -> dict[str, list[Titled]]:
    """Unless hiding is off, a number holds no more digits than it shows."""
    results = released.results
    found = {
        "patients": released.patients,
        "strategies": [_strategies(released)],
        "results": [
            *_with_doubt([*result_tables(results), *decision_tables(results)], released),
            *_groups(released),
        ],
        "sensitivity": _with_doubt(list(filter(None, [sensitivity_table(results)])), released),
        "checks": [_checks(released)],
        "protocol": [released.protocol],
        "detail": list(
            filter(None, [released.followers, _estimates(released), _parameters(released)])
        ),
        "formulas": [_formulas(released)],
        "checklists": released.checklists,
    }
    if released.exact:
        return found
    return {name: [table.as_shown() for table in tables] for name, tables in found.items()}


def _with_doubt(tables: list[Titled], released: Released) -> list[Titled]:
    """A table may be copied out of the report, so it carries the first page's doubt itself."""
    if not released.doubtful:
        return tables
    names = listing(f"“{released.results.words.label(name)}”" for name in released.doubtful)
    doubt = (
        f"No method can be fully trusted for {names}. These figures do not allow for that doubt, "
        "so they look surer than they are."
    )
    return [replace(table, note=f"{doubt} {table.note}") for table in tables]


def _meanings(columns: list[str]) -> list[str]:
    return [meaning for name, (_, meaning) in COLUMNS.items() if meaning and name in columns]


def _estimates(released: Released) -> Titled:
    leading = released.results.leading
    labels = COST_LABELS | HEALTH_LABELS | (OTHER_EXITS if leading.measures.fatal else {})
    answers = side_by_side(released.results.answers, list(leading.quantities))
    answers = answers.rename(index=labels, level="quantity")
    answers = answers.rename(index=released.results.words.label, level="regime")
    notes = [f"Lower and upper are the ends of the {100 * leading.level:g}% interval."]
    note = " ".join([*notes, *_meanings(list(answers))])
    return Titled.of_frame("All estimates", "Every estimate", answers, note, HEADINGS)


def _parameters(released: Released) -> Titled:
    notes = [
        "A submodel is one of the regressions that make up the model. Its coefficients are on the "
        "scale of its link, with 95% intervals. They describe one step, and are not the effects of "
        "a strategy.",
        *_meanings(list(released.parameters)),
    ]
    if not released.all_parameters:
        notes += ["Parameters that would give a small count, or the values of a few, are left out."]
    title = "Parameters of the submodels"
    return Titled.of_frame("Parameters", title, released.parameters, " ".join(notes), HEADINGS)


def _formulas(released: Released) -> Titled:
    rows = [
        [
            each.title,
            "\n".join(filter(None, [each.family, each.formula, *each.remarks])),
            "\n".join(each.priors),
        ]
        for each in released.model
    ]
    note = (
        "Each row is a regression, written as in a model file and so with the data's own column "
        "names. lag(x) is the previous value of x, and a colon marks a product."
    )
    if not released.results.leading.draws.bayesian:
        note += " The bootstrap does not use the priors."
    headings = ["Submodel", "Family and formula", "Priors"]
    return Titled("Formulas", "The submodels, with their formulas and priors", headings, rows, note)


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
    reference = words.label(released.results.leading.reference_name)
    notes = [f"Any other strategy is compared with “{reference}”."]
    if released.overridden is not None:
        columns["How often it changes the treatment"] = list(released.overridden)
        notes.append(
            f"How often it changes the treatment is the share of {period.noun}s in which usual "
            "care would treat a patient otherwise, if they had followed the strategy so far. Where "
            "nobody ever changes treatment, it is the share whose first treatment would differ."
        )
    if released.effective is not None:
        columns["Patients' worth of evidence"] = list(released.effective)
        notes.append(
            "The patients who really followed a strategy, once weighted to resemble everyone, "
            "give as much evidence as a trial arm of that size (the effective sample size)."
        )
    rows = list(zip(*columns.values(), strict=True))
    return Titled("Strategies", "The strategies compared", list(columns), rows, " ".join(notes))


def _checks(released: Released) -> Titled:
    rows = [
        ["warning" if x.failed else "ok", capital(x.check), f"{x.finding} {x.advice}".strip()]
        for x in sorted(released.findings, key=lambda x: not x.failed)
    ]
    note = (
        "Each check looks for one way in which the analysis can fail, and those that warn come "
        "first, with what the analyst can do. Δ is the difference between two strategies, and a "
        "regime is a strategy. Passing every check does not rule out hidden confounding."
    )
    headings = ["Result", "Check", "Finding"]
    return Titled("Checks", "Every check, and what it found", headings, rows, note)
