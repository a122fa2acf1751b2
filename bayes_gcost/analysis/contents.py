"""Gather the plain results that the report shows, and put them through its gate."""

from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

from bayes_gcost.analysis import statements
from bayes_gcost.analysis.analysis import Analysis
from bayes_gcost.analysis.decisions import decisions
from bayes_gcost.analysis.result import Result
from bayes_gcost.checks.balance import Balance
from bayes_gcost.checks.recommendation import DOUBLY_ROBUST
from bayes_gcost.errors import BayesGcostError
from bayes_gcost.imputation.missingness import missing_shares
from bayes_gcost.report.contents import Contents, Economics, Results
from bayes_gcost.report.released import Released
from bayes_gcost.results.groups import group_table

_RELEASED: WeakKeyDictionary[Result, Released] = WeakKeyDictionary()


def results(analysis: Analysis, result: Result, tipping: bool = False) -> Results:
    """``tipping`` asks for the tipping points even if the model does not."""
    spec, leading, points = analysis.fitted.system.spec, result.leading, None
    strength = result.confounding or (spec.sensitivity.confounding if spec.sensitivity else 0)
    if len(result.question.names) > 1 and (tipping or spec.sensitivity):
        try:
            points = leading.tipping_points
        except BayesGcostError:
            if spec.sensitivity:  # the model asked for them, so their failure must be told
                raise
    within = {name: each.leading for name, each in analysis.subgroups(result).items()}
    return Results(
        spec.report if spec.cost else spec.report.without_costs(),
        {each.kind: each.estimates for each in (leading, result.other) if each},
        {name: (each.kind, each.estimates) for name, each in within.items()},
        _economics(leading) if result.asks_for_economics else None,
        points,
        strength,
        leading.confounded(strength).estimates if strength else None,
        decisions(leading),
    )


def contents(analysis: Analysis, result: Result) -> Released:
    """What may be sent, which all formats of the report share. The report always checks."""
    from bayes_gcost.report.gate.release import release  # it loads matplotlib

    if result not in _RELEASED:
        checked = result if result.checked else replace(result, checked=True, subgroups={})
        _RELEASED[result] = release(_gather(analysis, checked))
    return _RELEASED[result]


def _gather(analysis: Analysis, result: Result) -> Contents:
    simulation, assessment, system = result.simulation, analysis.assessment, analysis.fitted.system
    found, findings = results(analysis, result, tipping=True), analysis.findings(result)
    followers = overridden = None
    with suppress(BayesGcostError):  # if the treatment model fails, the checks say why
        followers = assessment.followers(simulation.question)
        overridden = simulation.overridden
    return Contents(
        system=system,
        simulated=simulation.fitted.system,
        draws=analysis.fitted.draws,
        answer=statements.headline(result),
        grounds=statements.grounds(result),
        doubtful=statements.doubtful_ranges(result),
        as_recommended=result.kind != DOUBLY_ROBUST
        or all(each.kind == DOUBLY_ROBUST for each in result.verdicts.values()),
        results=found,
        sensitivity=None if found.tipping_points is None else result.leading.against_confounding(),
        effective=result.effective_sizes.to_numpy() if result.bias else None,
        concerns=analysis.concerns(result),
        findings=findings,
        course=assessment.course,
        replicated=assessment.replicated if system.main_outcome.role == "cost" else None,
        followers=followers,
        balance=Balance.of(result.bias.correction) if result.bias else None,
        overridden=overridden,
        missing=missing_shares(system) if analysis.pooled.copies else None,
        groups=group_table(system, analysis.fitted.draws, result.estimates.level),
        imputations=analysis.pooled.copies,
        paths=simulation.means.paths,
        seed=simulation.setup.seed,
        versions=analysis.provenance.versions,
    )


def _economics(result: Result) -> Economics:
    each = result.economics()
    price = each.willingness_to_pay
    return Economics(
        each.summary(), None if price is None else each.net_benefit(), each.delta_effect,
        each.delta_cost, each.acceptability(), each.evpi(), each.unit, price,
    )  # fmt: skip
