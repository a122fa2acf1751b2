"""A question's simulation, with its two answers and the doubts about them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import pandas as pd

from bayes_gcost.checks.bias import DOUBLY_ROBUST, MODEL, BiasCheck, check_bias
from bayes_gcost.checks.positivity import check_followers
from bayes_gcost.economics import CostEffectiveness
from bayes_gcost.errors import InputError, listing
from bayes_gcost.estimators.chances import Chances
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.question import Question
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.report import wording

HEALTH = ("qaly", "life_years", "rmst")


@dataclass(frozen=True, eq=False)
class Result:
    """What an `Effect` holds. ``estimates`` are those of its ``kind`` of answer.

    ``subgroups`` is filled in when they are first asked for.
    """

    simulation: Simulation
    verdict: Callable[[], BiasCheck | str]  # worked out once, when first needed
    estimates: Estimates
    checked: bool
    kind: str = MODEL
    subgroups: dict[str, "Result"] = field(default_factory=dict)

    @classmethod
    def of(cls, simulation: Simulation, chances: Chances, level: float, checked: bool) -> "Result":
        verdict = cache(partial(check_bias, simulation, chances))
        return cls(simulation, verdict, replace(simulation.estimates, level=level), checked)

    def against(self, reference: str) -> "Result":
        return replace(self, estimates=self.estimates.against(reference), subgroups={})

    @property
    def question(self) -> Question:
        """What was asked, with this result's own reference."""
        question = self.simulation.question
        estimand = question.estimand.model_copy(update={"reference": self.estimates.reference_name})
        return replace(question, estimand=estimand)

    @property
    def bias(self) -> BiasCheck | None:
        """None if it was skipped, or if there is no correction."""
        found = self.verdict() if self.checked else None
        return found if isinstance(found, BiasCheck) else None

    def require_bias(self) -> BiasCheck:
        found = self.verdict()
        if isinstance(found, str):
            raise InputError(found)
        return found

    @property
    def recommended(self) -> str | None:
        return self.bias.recommended if self.bias else MODEL if self.checked else None

    def answer(self, kind: str) -> "Result":
        """The model's answer, or the doubly robust one."""
        if kind == self.kind:
            return self
        source = self.simulation if kind == MODEL else self.require_bias().correction
        own = self.estimates
        estimates = replace(source.estimates, level=own.level, reference=own.reference)
        return replace(self, estimates=estimates, kind=kind, checked=True, subgroups={})

    @property
    def leading(self) -> "Result":
        """The answer to show first: the recommended one, unless the corrected was asked for."""
        return self.answer(self.recommended or MODEL) if self.kind == MODEL else self

    @property
    def other(self) -> "Result | None":
        """The answer to show beside the leading one."""
        if self.bias is None:
            return None
        return self.answer(DOUBLY_ROBUST if self.leading.kind == MODEL else MODEL)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        simulation, bias = self.simulation, self.bias
        findings = check_followers(simulation.fitted.system, simulation.question)
        findings += [bias.finding] if bias and self.kind == MODEL else []
        notes = [*simulation.notes, *(str(each) for each in findings if each.failed)]
        if self.checked and bias is None:
            notes.append(str(self.verdict()))
        if bias and self.kind == DOUBLY_ROBUST and bias.thin:
            notes.append(f"The doubly robust answer should not be relied on: {bias.thin}.")
        if bias and self.leading.kind == DOUBLY_ROBUST and bias.correction.uncorrected.any():
            pairs = zip(simulation.question.names, bias.correction.uncorrected, strict=True)
            notes.append(
                f"Too few of those who followed {listing(name for name, few in pairs if few)} "
                "died to correct its survival, so its risk and life years are the model's."
            )
        return tuple(notes)

    @property
    def sentence(self) -> str:
        leading, other = self.leading, self.other
        text = wording.answer(leading.estimates)
        if self.bias is None or other is None:
            return text
        chosen = leading.kind == self.bias.recommended
        return f"{text} {wording.beside(leading.kind, chosen, self.bias.reason, other.estimates)}"

    def table(self, quantities: list[str] | tuple[str, ...] = ("cost", "delta")) -> pd.DataFrame:
        """The leading answer, and the other beneath it."""
        if self.other is None:
            return self.estimates.summary(quantities)
        both = {each.kind: each.estimates for each in (self.leading, self.other)}
        return wording.side_by_side(both, quantities)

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
