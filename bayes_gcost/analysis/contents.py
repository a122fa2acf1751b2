"""Gather the plain results that the report shows."""

from contextlib import suppress

from bayes_gcost.analysis.analysis import Analysis
from bayes_gcost.analysis.result import Result
from bayes_gcost.checks.positivity import positivity
from bayes_gcost.errors import BayesGcostError
from bayes_gcost.report.contents import Contents, Economics


def contents(analysis: Analysis, result: Result) -> Contents:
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
        estimates=result.estimates,
        subgroups={name: each.estimates for name, each in subgroups.items()},
        economics=_economics(result) if result.asks_for_economics else None,
        concerns=analysis.concerns(result),
        findings=findings,
        course=assessment.course,
        replicated=assessment.replicated,
        followers=followers,
        overridden=overridden,
        paths=simulation.means.paths,
        seed=simulation.seed,
        versions=analysis.provenance.versions,
    )


def _economics(result: Result) -> Economics:
    each = result.economics()
    price = each.willingness_to_pay
    return Economics(
        each.summary(), None if price is None else each.net_benefit(), each.delta_effect,
        each.delta_cost, each.acceptability(), each.evpi(), each.unit, price,
    )  # fmt: skip
