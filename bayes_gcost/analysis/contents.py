"""Gather the plain results that the report shows."""

from contextlib import suppress
from dataclasses import replace

from bayes_gcost.analysis.analysis import Analysis
from bayes_gcost.analysis.result import Result
from bayes_gcost.checks.positivity import positivity
from bayes_gcost.errors import BayesGcostError
from bayes_gcost.report.contents import Contents, Economics


def contents(analysis: Analysis, result: Result) -> Contents:
    """The report always checks."""
    if not result.checked:
        result = replace(result, checked=True, subgroups={})
    leading, other = result.leading, result.other
    simulation, assessment = result.simulation, analysis.assessment
    subgroups, findings = analysis.subgroups(result), analysis.findings(result)
    followers = overridden = None
    with suppress(BayesGcostError):  # if the treatment model fails, the checks say why
        followers = positivity(analysis.fitted, simulation.question)
        overridden = simulation.overridden
    return Contents(
        system=analysis.fitted.system,
        draws=analysis.fitted.draws,
        answer=result.sentence,
        estimates=leading.estimates,
        answers={each.kind: each.estimates for each in (leading, other) if each},
        effective=result.bias.correction.effective if result.bias else None,
        subgroups={name: each.table() for name, each in subgroups.items()},
        economics=_economics(leading) if result.asks_for_economics else None,
        concerns=analysis.concerns(result),
        findings=findings,
        course=assessment.course,
        replicated=assessment.replicated,
        followers=followers,
        overridden=overridden,
        paths=simulation.means.paths,
        seed=simulation.job.seed,
        versions=analysis.provenance.versions,
    )


def _economics(result: Result) -> Economics:
    each = result.economics()
    price = each.willingness_to_pay
    return Economics(
        each.summary(), None if price is None else each.net_benefit(), each.delta_effect,
        each.delta_cost, each.acceptability(), each.evpi(), each.unit, price,
    )  # fmt: skip
