"""All the checks of a fit. A new check is one file, and one line in `Assessment.findings`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayes_gcost.checks import convergence, natural_course, positivity, predictive, priors, width
from bayes_gcost.checks.finding import Finding
from bayes_gcost.errors import BayesGcostError
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.runtime.workers import Workers


@dataclass(eq=False)
class Assessment:
    """Keeps the evidence that does not depend on the regimes, so that it is gathered once."""

    fitted: SystemDraws
    course: pd.DataFrame | None = None

    def natural_course(self, workers: Workers) -> pd.DataFrame:
        if self.course is None:
            self.course = natural_course.natural_course(self.fitted, workers)
        return self.course

    @cached_property
    def replicated(self) -> predictive.Replicated:
        return predictive.Replicated.posterior(self.fitted.system, self.fitted.draws)

    @cached_property
    def prior_predictive(self) -> pd.DataFrame:
        return predictive.Replicated.prior(self.fitted.system, self.fitted.draws.seed).table()

    def findings(self, simulation: Simulation, workers: Workers) -> list[Finding]:
        fitted, question = self.fitted, simulation.question
        system, draws = fitted.system, fitted.draws
        checks: dict[str, Callable[[], list[Finding]]] = {
            "convergence": lambda: convergence.check_inference(system, draws) + _mixing(simulation),
            "natural course": lambda: natural_course.check_natural_course(
                self.natural_course(workers), system
            ),
            "width": lambda: width.check_width(simulation, workers),
            "positivity": lambda: positivity.check_followers(system, question),
            "propensities": lambda: positivity.check_propensities(
                positivity.positivity(fitted, question)
            ),
            "predictive": lambda: predictive.check_posterior_predictive(self.replicated.table()),
        }
        if draws.bayesian:
            checks["prior predictive"] = lambda: predictive.check_prior_predictive(
                self.prior_predictive
            )
            checks["priors"] = lambda: priors.check_priors(fitted)
        findings = []
        for name, check in checks.items():
            try:
                findings += check()
            except BayesGcostError as error:
                advice = "Until it can, the result is unchecked in this respect."
                findings.append(Finding(name, f"This check could not run. {error}", advice))
        return findings


def _mixing(simulation: Simulation) -> list[Finding]:
    draws, names = simulation.fitted.draws, simulation.question.names[1:]
    if draws.method != "nuts" or not names:
        return []
    delta = simulation.estimates.derive(simulation.means.values)["delta"]
    return [convergence.check_mixing("convergence of Δ", delta, names, draws)]
