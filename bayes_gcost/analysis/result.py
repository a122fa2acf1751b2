"""A question's simulation, with its two answers and the doubts about them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from bayes_gcost.analysis.by_regime import by_regime
from bayes_gcost.checks.bias import BiasCheck, check_bias
from bayes_gcost.checks.recommendation import BY_REGIME, DOUBLY_ROBUST, MODEL, Verdict
from bayes_gcost.economics.cost_effectiveness import CostEffectiveness
from bayes_gcost.economics.information import Information
from bayes_gcost.errors import InputError
from bayes_gcost.estimators.confounding_function import ConfoundingFunction
from bayes_gcost.estimators.doubly_robust import Correction
from bayes_gcost.estimators.interventions import NoCorrection
from bayes_gcost.imputation.dropouts import DropoutAdjustment
from bayes_gcost.imputation.pooled_fit import PooledFit
from bayes_gcost.questions.question import Question
from bayes_gcost.results.budget_impact import BudgetImpact
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.results.simulation import Simulation
from bayes_gcost.spec.budget import Budget

PLOTTED_STRENGTHS = 17  # enough for a smooth curve
HEALTH = ("qaly", "life_years", "rmst")


@dataclass(frozen=True, eq=False)
class Result:
    """What an `Effect` holds. ``estimates`` are those of its ``kind`` of answer.

    ``subgroups`` is filled in when they are first asked for.
    """

    pooled: PooledFit
    simulation: Simulation
    correction: Callable[[], Correction | str]  # or why there is none; worked out when needed
    bias_against: Callable[[str], BiasCheck | str]  # the same, for each reference
    confounding_function: Callable[[], ConfoundingFunction]
    dropouts: DropoutAdjustment
    estimates: Estimates
    checked: bool
    kind: str = MODEL
    confounding: float = 0.0  # the strength of hidden confounding that the estimates allow for
    subgroups: dict[str, "Result"] = field(default_factory=dict)

    @classmethod
    def of(cls, pooled: PooledFit, simulation: Simulation, level: float, checked: bool) -> "Result":
        correction = cache(partial(_correction, pooled, simulation))
        bias_against = cache(lambda reference: check_bias(correction(), reference))
        confounding_function = cache(partial(ConfoundingFunction.of, simulation))
        with simulation.placement.one_thread():
            dropouts = DropoutAdjustment.of(simulation, pooled.propensities)
        estimates = dropouts.adjusted(replace(simulation.estimates, level=level))
        return cls(
            pooled, simulation, correction, bias_against, confounding_function, dropouts, estimates,
            checked,
        )  # fmt: skip

    def against(self, reference: str) -> "Result":
        return replace(self, estimates=self.estimates.against(reference), subgroups={})

    def bias_check(self) -> BiasCheck | str:
        return self.bias_against(self.estimates.reference_name)

    @property
    def question(self) -> Question:
        """What was asked, with this result's own reference."""
        question = self.simulation.question
        estimand = question.estimand.model_copy(update={"reference": self.estimates.reference_name})
        return replace(question, estimand=estimand)

    @property
    def bias(self) -> BiasCheck | None:
        """None if it was skipped, or if there is no correction."""
        found = self.bias_check() if self.checked else None
        return found if isinstance(found, BiasCheck) else None

    def require_bias(self) -> BiasCheck:
        found = self.bias_check()
        if isinstance(found, str):
            raise InputError(found)
        return found

    @property
    def recommended(self) -> str | None:
        return self.bias.recommended if self.bias else MODEL if self.checked else None

    @property
    def effective_sizes(self) -> pd.Series:
        """By regime, that of its weights; NaN if it has no correction."""
        correction = self.require_bias().correction
        sizes = pd.Series(correction.effective_sizes, correction.simulation.question.names)
        return sizes.reindex(pd.Index(self.simulation.question.names, name="regime")).rename("ess")

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each of this result's contrasts, if there is a bias check."""
        names, bias = self.estimates.regimes(self.estimates.headline), self.bias
        return {name: bias.verdicts[name] for name in names} if bias else {}

    @property
    def is_corrected(self) -> bool:
        """Whether a correction that can be trusted leads in every contrast."""
        return self.bias is not None and self.bias.mended

    @property
    def recommended_by_regime(self) -> dict[str, str] | None:
        if not self.checked:
            return None
        names = self.estimates.regimes(self.estimates.headline)
        return dict.fromkeys(names, MODEL) | {name: x.kind for name, x in self.verdicts.items()}

    def answer(self, kind: str) -> "Result":
        """The model's answer, or the recommended one of each contrast; or the doubly robust
        answer, without the regimes that have none."""
        if kind == self.kind:
            return self
        start = self
        if kind == DOUBLY_ROBUST and self.require_bias().correction.lacking:
            start = self.of_corrected_regimes.against(self.estimates.reference_name)
        return replace(start, kind=kind, checked=True).confounded(self.confounding)

    @cached_property
    def of_corrected_regimes(self) -> "Result":
        """The model's answer for the regimes that have a correction."""
        correction = self.correction()
        assert isinstance(correction, Correction)
        own = Result.of(self.pooled, correction.simulation, self.estimates.level, True)
        return replace(own, correction=self.correction, bias_against=self.bias_against)

    def confounded(self, strength: float) -> "Result":
        """The same kind of answer, under hidden confounding of that strength."""
        source = self.simulation.estimates
        if self.kind == DOUBLY_ROBUST:
            source = self.require_bias().correction.estimates
        elif self.kind == BY_REGIME:
            source = by_regime(self.simulation, self.require_bias())
        own = self.estimates
        estimates = replace(source, level=own.level, reference=own.reference)
        estimates = self.dropouts.adjusted(estimates)
        if strength != 0:
            estimates = self.confounding_function().adjusted(estimates, strength)
        return replace(self, estimates=estimates, confounding=strength, subgroups={})

    @cached_property
    def tipping_points(self) -> pd.Series:
        return self.confounding_function().tipping_points(self.confounded(0).estimates)

    def against_confounding(self) -> pd.DataFrame:
        """Δ and its interval by regime, at strengths that reach past the tipping points."""
        asked = self.simulation.fitted.system.spec.sensitivity
        marks = [*self.tipping_points.dropna(), self.confounding, asked.confounding if asked else 0]
        ends = np.clip(1.3 * np.log1p([min(-0.1, *marks), max(0.1, *marks)]), -np.log(5), np.log(5))
        few = self.confounded(0).estimates
        tables = {
            float(r): self.confounding_function()
            .adjusted(few, float(r))
            .summary("delta")
            .loc["delta"]
            for r in np.expm1(np.linspace(ends[0], ends[1], PLOTTED_STRENGTHS))
        }
        return pd.concat(tables, names=["confounding"])[["estimate", "lower", "upper"]]

    @cached_property
    def leading(self) -> "Result":
        """The answer to show first: the recommended one, unless the corrected was asked for."""
        kinds = {each.kind for each in self.verdicts.values()}
        if self.kind != MODEL or not kinds:
            return self
        return self.answer(kinds.pop() if len(kinds) == 1 else BY_REGIME)

    @cached_property
    def other(self) -> "Result | None":
        """The answer to show beside the leading one."""
        if self.bias is None:
            return None
        return self.answer(DOUBLY_ROBUST if self.leading.kind == MODEL else MODEL)

    @property
    def asks_for_economics(self) -> bool:
        """Whether the model has costs, and either QALYs or deaths and a willingness to pay."""
        question, has = self.simulation.question, self.estimates.quantities
        priced = question.estimand.willingness_to_pay is not None
        has_health = "qaly" in has or (priced and "rmst" in has)
        return len(question.names) > 1 and "cost" in has and has_health

    def _health(self, outcome: str | None) -> str:
        """The quantity that costs are set against."""
        available = [name for name in HEALTH if name in self.estimates.quantities]
        if outcome is None and not available:
            raise InputError("Cost-effectiveness needs a utility or a death column in the model.")
        outcome = outcome or available[0]
        if outcome not in HEALTH or len(self.simulation.question.names) < 2:
            raise InputError(
                'Give two or more regimes, and the outcome "qaly", "life_years" or "rmst".'
            )
        return outcome

    def economics(self, outcome: str | None = None) -> CostEffectiveness:
        each, names, outcome = self.estimates, self.simulation.question.names, self._health(outcome)
        costs, effects = (pd.DataFrame(each.lookup(q), columns=names) for q in ("cost", outcome))
        means = {"cost": each.estimate("cost"), "effect": each.estimate(outcome)}
        in_years = "life_years" in each.quantities
        unit = "life year" if in_years else f"{each.question.calendar.unit} alive"
        return CostEffectiveness(
            costs, effects, pd.DataFrame(means, names), each.reference_name,
            "QALY" if outcome == "qaly" else unit, each.level,
            each.question.estimand.willingness_to_pay, self.simulation.fitted.system.spec.report,
            cache(partial(self.information, outcome)),
        )  # fmt: skip

    def information(self, outcome: str | None = None) -> Information:
        model, imputed = self.answer(MODEL).estimates, bool(self.pooled.copies)
        corrected = self.kind != MODEL
        return Information(self.simulation, model, self._health(outcome), corrected, imputed)

    def budget_impact(self, budget: Budget) -> BudgetImpact:
        system = self.simulation.fitted.system
        if self.kind == DOUBLY_ROBUST and budget.regime in self.require_bias().correction.lacking:
            raise InputError(
                f"The regime {budget.regime} has no doubly robust correction. Take its budget "
                "impact from the model's answer."
            )
        return BudgetImpact.of(budget, self.estimates, system.spec.columns("cost"))


def _correction(pooled: PooledFit, simulation: Simulation) -> Correction | str:
    try:
        with simulation.placement.one_thread():
            return pooled.correct(simulation)
    except NoCorrection as reason:
        return str(reason)
