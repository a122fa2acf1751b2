"""The tables for decisions, as they may be sent. An EVPPI follows from the SDs of its parameters,
and a budget impact gives the mean cost of each year of follow-up."""

from dataclasses import replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.report.contents import Research, Results
from bayes_gcost.report.gate.counts import Privacy
from bayes_gcost.report.gate.estimates import rows_of, treatments_in
from bayes_gcost.report.gate.submodels import shown_parameters
from bayes_gcost.results.budget_impact import Schedule
from bayes_gcost.system.system import System


def screened_decisions(
    results: Results, system: System, privacy: Privacy, concealed: set[str]
) -> Results:
    """``results`` are screened already, and the baseline table hides some of ``concealed``."""
    if not privacy.on:
        return results
    research, budget = results.decisions.research, results.decisions.budget
    if research is not None:
        shown = shown_parameters(system, privacy, concealed)
        research = _shown_rows(research, shown) if results.economics else None
    if budget is not None and _reveals(budget.schedule, results, system, privacy):
        budget = None
    return replace(results, decisions=replace(results.decisions, research=research, budget=budget))


def withheld_decisions(exact: Results, shown: Results) -> list[str]:
    """In words."""
    before, after = exact.decisions, shown.decisions
    parts = {
        "the value of research": before.research and not after.research,
        "some rows of the value of research": after.research and not after.research.complete,
        "the budget impact": before.budget and not after.budget,
    }
    return [part for part, is_lost in parts.items() if is_lost]


def _shown_rows(research: Research, shown: dict[str, Array]) -> Research:
    """Those with a coefficient or a dispersion that may be shown itself."""
    kept = {
        name: chosen
        for name, chosen in research.sets.items()
        if any(shown[entry][places].any() for entry, places in chosen.items() if entry in shown)
    }
    complete = len(kept) == len(research.sets)
    return replace(research, table=research.table.loc[list(kept)], sets=kept, complete=complete)


def _reveals(schedule: Schedule, results: Results, system: System, privacy: Privacy) -> bool:
    """Whether its category is withheld, or a year's costs under some treatment stand for a few."""
    leading, category = results.leading, schedule.category
    if category in leading.measures.categories and category not in leading.categories():
        return True
    columns = system.spec.columns("cost") if category is None else [category]
    costs = np.sum([system.panel.varying[name] for name in columns], axis=0)
    observed = rows_of(leading.question, system)
    for year in schedule.overlap.T:
        rows = observed & np.isin(np.arange(len(observed)), np.flatnonzero(year))[:, None]
        subjects, treatments = np.nonzero(rows)[1], treatments_in(system, rows)
        for each in np.unique(treatments):
            own = treatments == each
            if privacy.reveals(costs[rows][own], subjects[own]):
                return True
    return False
