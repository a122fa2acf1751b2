"""A question's simulation, with its estimates and the doubts about them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from bayes_gcost.checks.positivity import check_followers
from bayes_gcost.economics import CostEffectiveness
from bayes_gcost.errors import InputError
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.question import Question
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.report import wording

HEALTH = ("qaly", "life_years", "rmst")


@dataclass(frozen=True, eq=False)
class Result:
    """What an `Effect` holds. ``subgroups`` is filled in when they are first asked for."""

    simulation: Simulation
    estimates: Estimates
    subgroups: dict[str, "Result"] = field(default_factory=dict)

    @classmethod
    def of(cls, simulation: Simulation, level: float) -> "Result":
        return cls(simulation, replace(simulation.estimates, level=level))

    def against(self, reference: str) -> "Result":
        return replace(self, estimates=self.estimates.against(reference), subgroups={})

    @property
    def question(self) -> Question:
        """What was asked, with this result's own reference."""
        question = self.simulation.question
        estimand = question.estimand.model_copy(update={"reference": self.estimates.reference_name})
        return replace(question, estimand=estimand)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        followers = check_followers(self.simulation.fitted.system, self.simulation.question)
        return (*self.simulation.notes, *(str(each) for each in followers if each.failed))

    @property
    def sentence(self) -> str:
        each = self.estimates
        return wording.answer(
            each.summary(), each.reference_name, str(each.question), each.level, each.draws.bayesian
        )

    @property
    def asks_for_economics(self) -> bool:
        """Whether the model has QALYs, or has deaths and a willingness to pay."""
        question, has = self.simulation.question, self.estimates.quantities
        priced = question.estimand.willingness_to_pay is not None
        return len(question.names) > 1 and ("qaly" in has or (priced and "rmst" in has))

    def economics(self, outcome: str | None = None) -> CostEffectiveness:
        each, names = self.estimates, self.simulation.question.names
        available = [name for name in HEALTH if name in each.quantities]
        if outcome is None and not available:
            raise InputError("Cost-effectiveness needs a utility or a death column in the model.")
        outcome = outcome or available[0]
        if outcome not in HEALTH or len(names) < 2:
            raise InputError(
                'Give two or more regimes, and the outcome "qaly", "life_years" or "rmst".'
            )
        costs, effects = (pd.DataFrame(each.lookup(q), columns=names) for q in ("cost", outcome))
        means = {"cost": each.estimate("cost"), "effect": each.estimate(outcome)}
        unit = "life year" if "life_years" in available else "interval alive"
        return CostEffectiveness(
            costs, effects, pd.DataFrame(means, names), each.reference_name,
            "QALY" if outcome == "qaly" else unit, each.level,
            each.question.estimand.willingness_to_pay,
        )  # fmt: skip
