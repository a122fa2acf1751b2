"""The estimates, as they may be sent. A risk times a number of patients is a count of deaths, and
a mean over a few patients is close to their own values."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.questions.question import Question
from bayes_gcost.report.contents import Results
from bayes_gcost.report.gate.counts import Privacy, crossed
from bayes_gcost.report.gate.patients import hidden_ends
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.results.quantities import SPLIT
from bayes_gcost.system.system import System

RISKS = frozenset({"risk", "risk_difference", "risk_ratio"})
TIMES_ALIVE = frozenset({"rmst", "rmst_difference", "life_years", "life_years_difference", *SPLIT})


@dataclass(frozen=True, eq=False)
class Screened(Estimates):
    """Estimates that lack some quantities, categories and causes, so that no table has them."""

    withheld: frozenset[str] = frozenset()
    withheld_categories: frozenset[str] = frozenset()
    withheld_causes: frozenset[str] = frozenset()

    def derive(self, values: Array) -> dict[str, Array]:
        return {name: x for name, x in super().derive(values).items() if name not in self.withheld}

    def categories(self) -> dict[str, Estimates]:
        found = super().categories()
        return {name: x for name, x in found.items() if name not in self.withheld_categories}

    def causes(self) -> dict[str, Estimates]:
        found = {} if "risk" in self.withheld else super().causes()
        return {name: x for name, x in found.items() if name not in self.withheld_causes}


def screened_results(results: Results, system: System, privacy: Privacy) -> Results:
    if not privacy.on:
        return results
    answers = {kind: _screened(each, system, privacy) for kind, each in results.answers.items()}
    subgroups = {
        name: (results.subgroups[name][0], _screened(results.subgroups[name][1], system, privacy))
        for name in _shown_subgroups(results, system, privacy)
    }
    economics, has = results.economics, next(iter(answers.values())).quantities
    return replace(
        results,
        answers=answers,
        subgroups=subgroups,
        economics=economics if "qaly" in has or "rmst" in has else None,
        confounded=results.confounded and _screened(results.confounded, system, privacy),
    )


def what_is_withheld(exact: Results, shown: Results) -> list[str]:
    """In words. Causes go unnamed, since a rare one may be a patient's own."""
    before, after = exact.leading, shown.leading
    lost = before.quantities.keys() - after.quantities.keys()
    parts = {
        "the risk of death": "risk" in lost,
        "time alive": "rmst" in lost,
        "cost-effectiveness": exact.economics and not shown.economics,
        "some categories of cost": len(after.categories()) < len(before.measures.categories),
        "some causes": len(after.causes()) < len(before.measures.causes),
    }
    subgroups = [name for name in exact.subgroups if name not in shown.subgroups]
    return [
        *(part for part, is_lost in parts.items() if is_lost),
        *(f"the subgroup “{exact.words.label(name)}”" for name in subgroups),
    ]


def rests_on_few(question: Question, system: System, privacy: Privacy) -> bool:
    """Whether the answer itself, which is never withheld, may show the outcomes of a few."""
    rows = rows_of(question, system)
    subjects = np.nonzero(rows)[1]
    columns = system.spec.outcomes or system.spec.columns("death")
    outcome = np.sum([system.panel.varying[name][rows] for name in columns], axis=0)
    treatments = treatments_in(system, rows)
    return bool(privacy.small(len(members_of(question, system)))) or any(
        privacy.reveals(outcome[treatments == each], subjects[treatments == each])
        for each in np.unique(treatments)
    )


def members_of(question: Question, system: System) -> Array:
    """Their places in the cohort, or in the outside population."""
    if question.population.cohort or question.estimand.population is not None:
        return question.population.members
    return np.arange(system.panel.subjects)


def rows_of(question: Question, system: System) -> Array:
    """(intervals, subjects): those of the cohort that the question is about."""
    rows = system.panel.observed.copy()
    rows[question.horizon :] = False
    if question.population.cohort:
        rows &= question.population.eligible
    return rows


def treatments_in(system: System, rows: Array) -> Array:
    """For each marked row, a number for the treatments given in it. Doses do not count."""
    given = [system.panel.varying[each.column][rows] for each in system.treatments if each.levels]
    return crossed(int(rows.sum()), *given)


def _screened(estimates: Estimates, system: System, privacy: Privacy) -> Estimates:
    rows = rows_of(estimates.question, system)
    withheld, causes = _withheld_deaths(estimates, rows, system, privacy)
    withheld -= set(estimates.main_quantities)  # the answer itself: see `rests_on_few`
    return Screened(
        **{field.name: getattr(estimates, field.name) for field in fields(Estimates)},
        withheld=withheld,
        withheld_categories=_withheld_categories(estimates, rows, system, privacy),
        withheld_causes=causes,
    )


def _withheld_deaths(
    estimates: Estimates, rows: Array, system: System, privacy: Privacy
) -> tuple[frozenset[str], frozenset[str]]:
    """Quantities and causes. Patients are grouped by the treatment of their last interval."""
    panel, horizon = system.panel, estimates.question.horizon
    if panel.death is None:
        return frozenset(), frozenset()
    last = rows & ~np.vstack([rows[1:], np.zeros_like(rows[:1])])
    intervals, subjects = np.nonzero(last)
    fates, treatments = np.nan_to_num(panel.varying[panel.death][last]), treatments_in(system, last)
    died = fates > 0 if panel.fatal is None else np.isin(fates, panel.fatal)
    if (
        hidden_ends(panel, privacy)[0]
        or privacy.has_small_cell(subjects, treatments, died)
        or privacy.small(panel.died.sum() - died.sum())  # the flow has the first
    ):
        return RISKS | TIMES_ALIVE, frozenset()
    # Time alive counts the deaths before the last interval. Of two, the risk has the rest.
    early = intervals < horizon - 1
    counted = died if horizon == 2 else died & early
    few = privacy.has_small_cell(subjects[counted], treatments[counted], early[counted])
    levels, hidden = panel.levels.get(panel.death), set()
    for each in np.unique(treatments) if levels else ():
        assert levels is not None
        counts = [np.sum((treatments == each) & (fates == value)) for value in levels.values[1:]]
        hidden |= set(np.array(levels.labels[1:], dtype=object)[privacy.hidden_among(counts)])
    return TIMES_ALIVE if few else frozenset(), frozenset(hidden)


def _withheld_categories(
    estimates: Estimates, rows: Array, system: System, privacy: Privacy
) -> frozenset[str]:
    """One alone would follow from the total, so the cheapest other goes with it."""
    costs = {name: system.panel.varying[name][rows] for name in estimates.measures.categories}
    subjects, treatments = np.nonzero(rows)[1], treatments_in(system, rows)
    hidden = {
        name
        for name, values in costs.items()
        for each in np.unique(treatments)
        if privacy.reveals(values[treatments == each], subjects[treatments == each])
    }
    if len(hidden) == 1:
        hidden.add(min((x for x in costs if x not in hidden), key=lambda x: costs[x].sum()))
    return frozenset(hidden)


def _shown_subgroups(results: Results, system: System, privacy: Privacy) -> list[str]:
    """Not one that is small, or that differs by a few from another group with a known mean: the
    whole, an earlier subgroup, or all who are outside one or all of the earlier ones."""
    whole = members_of(results.leading.question, system)
    known, unclaimed, shown = [whole[:0], whole], whole, []
    for name, (_, estimates) in results.subgroups.items():
        members = members_of(estimates.question, system)
        gaps = [len(np.setxor1d(members, other)) for other in (*known, unclaimed)]
        if privacy.small(gaps).any() or _has_own_small_arm(estimates.question, system, privacy):
            continue
        shown.append(name)
        known += [members, np.setdiff1d(whole, members)]
        unclaimed = np.setdiff1d(unclaimed, members)
    return shown


def _has_own_small_arm(question: Question, system: System, privacy: Privacy) -> bool:
    """Whether few of a subgroup had some treatment, and the model lets its effect vary."""
    outcomes = list(map(system.variable, system.spec.outcomes or system.spec.columns("death")))
    columns = [column for x in outcomes for part in x.parts() for column in part.design.columns]
    varies = any(each.declared.by_treatment for each in outcomes) or any(
        len(column.parts) > 1 for column in columns
    )
    rows = rows_of(question, system)
    return varies and privacy.has_small_cell(np.nonzero(rows)[1], treatments_in(system, rows))
