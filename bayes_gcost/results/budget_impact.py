"""The budget impact: what a payer spends more in each year, if some people follow a regime.

    Bₜ = Σₖ≤ₜ Nₖ uₖ Dₜ₋ₖ₊₁,        Dᵧ = Σⱼ oⱼᵧ (cⱼ − c'ⱼ)

    Nₖ, uₖ   how many become eligible at the start of year k, and the share who follow the regime
    Dᵧ       the extra cost for each of them in their own year y
    cⱼ, c'ⱼ  the mean cost in interval j under the regime and the reference, with the dead at 0
    oⱼᵧ      the share of interval j that lies in year y

Nothing is discounted. Bₜ is found in each draw, since the years' costs are correlated.

Source: Sullivan et al. (2014), "Budget impact analysis: principles of good practice".
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, counted, suggest
from bayes_gcost.questions.outcomes import COST
from bayes_gcost.questions.question import Question
from bayes_gcost.results.estimates import NEEDS, Estimates
from bayes_gcost.spec.budget import Budget
from bayes_gcost.spec.levels import match
from bayes_gcost.thresholds import LONGEST_SPLIT_INTERVAL, MOST_BUDGET_SHORTFALL

YEAR_ROUNDING = 1e-9  # twelve twelfths need not add up to 1 exactly


@dataclass(frozen=True, eq=False)
class Schedule:
    """A budget that suits a question.

    Attributes
    ----------
    category : the cost column as the model spells it, or None for all costs
    overlap : (intervals, years of follow-up), oⱼᵧ for the years that the budget reaches
    notes : what had to be assumed
    """

    budget: Budget
    category: str | None
    overlap: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, budget: Budget, question: Question, reference: str, costs: list[str]) -> "Schedule":
        """``costs`` are the model's cost columns. Raises an `InputError` if it does not suit."""
        if not costs:
            raise InputError(f"A budget impact is about costs. {NEEDS['cost']}")
        _require_contrast(budget.regime, question.names, reference)
        category = None if budget.category is None else match(budget.category, costs)
        if budget.category is not None and category is None:
            raise InputError(
                f"{budget.category!r} is not a cost column. {suggest(budget.category, costs)}"
            )
        if question.calendar.intervals_per_year is None:
            raise InputError(
                "A budget is by year, so it needs the length of an interval. Give the model or "
                "effect() intervals_per_year, such as 12 for months."
            )
        years = len(np.trim_zeros(budget.starters, "f"))  # for which the first starters are seen
        spans = question.calendar.spans(question.horizon)
        return cls(budget, category, *_overlap(spans, years, budget.after_horizon == "zero"))

    @property
    def weights(self) -> Array:
        """(intervals, years of the budget): how many times each interval's cost falls in each."""
        starters = self.budget.starters
        weights = np.zeros((len(self.overlap), len(starters)))
        for year in np.flatnonzero(starters):
            weights[:, year:] += starters[year] * self.overlap[:, : len(starters) - year]
        return weights


@dataclass(frozen=True, eq=False)
class BudgetImpact:
    """Each table has a row for each year: that year's own impact, or the sum up to it."""

    schedule: Schedule
    yearly: pd.DataFrame
    cumulative: pd.DataFrame

    @classmethod
    def of(cls, budget: Budget, estimates: Estimates, costs: list[str]) -> "BudgetImpact":
        schedule = Schedule.of(budget, estimates.question, estimates.reference_name, costs)
        if schedule.category is not None and len(costs) > 1:
            estimates = estimates.categories()[schedule.category]
        cost = np.concatenate([estimates.centre[None, :, COST], estimates.values[:, :, COST]])
        regime = estimates.question.names.index(budget.regime)
        impact = (cost[:, regime] - cost[:, estimates.reference]) @ schedule.weights
        return cls(schedule, *(_summary(x, estimates) for x in (impact, impact.cumsum(axis=1))))


def _summary(impact: Array, estimates: Estimates) -> pd.DataFrame:
    """``impact`` is at the central parameters, and then in each draw. Intervals are as Δ's: equal
    tails of a posterior, and Wald's about the maximum-likelihood estimate for the bootstrap."""
    centre, draws, tail = impact[0], impact[1:], 0.5 + estimates.level / 2
    if estimates.draws.bayesian:
        estimate, (lower, upper) = draws.mean(axis=0), np.quantile(draws, [1 - tail, tail], axis=0)
    else:
        reach = ndtri(tail) * draws.std(axis=0, ddof=1)
        estimate, lower, upper = centre, centre - reach, centre + reach
    years = pd.RangeIndex(1, len(centre) + 1, name="year")
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, years)


def _require_contrast(regime: str, names: list[str], reference: str) -> None:
    if len(names) < 2:
        raise InputError("A budget impact sets a regime against the reference. Give two regimes.")
    if regime == reference:
        raise InputError(
            f"{regime!r} is the reference, so following it changes no budget. Name another "
            "regime, or choose another reference."
        )
    if regime not in names:
        cure = suggest(regime, [name for name in names if name != reference])
        raise InputError(f"{regime!r} is not a regime of this answer. {cure}")


def _overlap(spans: Array, years: int, zero_after: bool) -> tuple[Array, tuple[str, ...]]:
    """oⱼᵧ for intervals that last ``spans`` years, and what it assumes."""
    ends, notes = spans.cumsum(), []
    starts, followed = ends - spans, float(ends[-1])
    short_of_a_year = np.ceil(followed - YEAR_ROUNDING) - followed
    if followed < years and YEAR_ROUNDING < short_of_a_year <= MOST_BUDGET_SHORTFALL:
        ends[-1] += short_of_a_year
        notes.append(
            "The horizon ends a few days short of a whole year. For the budget impact, the costs "
            "of its last interval go on at the same rate for those days."
        )
    if ends[-1] < years - YEAR_ROUNDING:
        if not zero_after:
            raise InputError(
                f"The budget follows people for {counted(years, 'year')}, but the horizon ends "
                f"after {followed:.3g}, so their later costs are unknown. Give fewer years, or a "
                'longer horizon (which may extrapolate), or after_horizon = "zero" if the regimes '
                "cost the same from then on."
            )
        notes.append(
            "The budget runs past the horizon. As asked, it takes the regimes to cost the same "
            "from then on, which the data do not show."
        )
    edges = np.arange(years + 1)
    shared = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    shared = np.where(shared > YEAR_ROUNDING, shared, 0)
    is_split = ((shared > 0) & (shared < spans[:, None] - YEAR_ROUNDING)).any(axis=1)
    if (is_split & (spans > LONGEST_SPLIT_INTERVAL + YEAR_ROUNDING)).any():
        notes.append(
            "A long interval lies in more than one year. The budget impact takes its cost to be "
            "spread evenly over it."
        )
    return shared / spans[:, None], tuple(notes)
