"""From simulated outcomes to the quantities that are reported.

Death happens at the end of its interval, as in the paper, unless a half cycle is asked for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.gformula import plan
from bayes_gcost.gformula.plan import Outcome
from bayes_gcost.spec.estimand import Calendar
from bayes_gcost.system.system import System

COST, SURVIVAL, UTILITY = range(3)  # the first of the outcomes of `Measures`
CONTRASTS = {
    "delta": ("cost", np.subtract),
    "ratio": ("cost", np.divide),
    "risk_difference": ("risk", np.subtract),
    "risk_ratio": ("risk", np.divide),
    "rmst_difference": ("rmst", np.subtract),
    "life_years_difference": ("life_years", np.subtract),
    "qaly_difference": ("qaly", np.subtract),
}


SPLIT = ("delta_survival", "delta_intensity")


@dataclass(frozen=True)
class Measures:
    """The outcomes that a model has. ``causes`` of death and ``categories`` of cost are listed
    only where there are several."""

    deaths: bool
    utility: str
    half_cycle: bool
    causes: dict[str, Outcome]
    categories: list[str]

    @classmethod
    def of(cls, system: System) -> "Measures":
        spec, death = system.spec, system.spec.death_column or ""
        levels, costs = system.panel.levels.get(death), spec.columns("cost")
        pairs = zip(levels.labels[1:], levels.values[1:], strict=True) if levels else ()
        return cls(
            bool(death),
            spec.utility.column if spec.utility else "",
            spec.half_cycle,
            {label: (death, value) for label, value in pairs},
            costs if len(costs) > 1 else [],
        )

    @cached_property
    def outcomes(self) -> tuple[Outcome, ...]:
        health = [self.utility] if self.utility else []
        health += [plan.UTILITY_OF_DYING] if health and self.deaths and self.half_cycle else []
        return plan.COST, plan.SURVIVAL, *health, *self.causes.values(), *self.categories

    @property
    def cause_places(self) -> list[int]:
        return [self.outcomes.index(each) for each in self.causes.values()]

    @property
    def category_places(self) -> list[int]:
        return [self.outcomes.index(each) for each in self.categories]


def alive_at_start(survival: Array) -> Array:
    return np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)


def cost_by_interval(values: Array, calendar: Calendar) -> Array:
    return values[:, :, COST] * calendar.factors(values.shape[-1])


def quantities(
    values: Array, calendar: Calendar, measures: Measures, reference: int
) -> dict[str, Array]:
    """From (sets, regimes, outcomes, intervals) to (sets, regimes) for each quantity.

    Contrasts leave the reference out. Times are in years if the calendar knows them, and
    otherwise in intervals.
    """
    spans, survival = calendar.spans(values.shape[-1]), values[:, :, SURVIVAL]
    discounted = calendar.factors(values.shape[-1], health=True) * spans
    costs, entering = cost_by_interval(values, calendar), alive_at_start(survival)
    found = {"cost": costs.sum(axis=-1)}
    if measures.deaths:
        alive = (entering + survival) / 2 if measures.half_cycle else entering
        found |= {"risk": 1 - survival[..., -1], "rmst": alive @ spans}
        if calendar.intervals_per_year:
            found["life_years"] = alive @ discounted
    if measures.utility:
        found["qaly"] = values[:, :, UTILITY] @ discounted
    if plan.UTILITY_OF_DYING in measures.outcomes:
        found["qaly"] = found["qaly"] - values[:, :, UTILITY + 1] @ discounted / 2
    ordered = {}
    for name, each in found.items():
        ordered[name] = each
        for contrast, (base, compare) in CONTRASTS.items():
            if base == name:
                with np.errstate(all="ignore"):
                    ordered[contrast] = compare(np.delete(each, reference, 1), each[:, [reference]])
    # The split of Basu and Manning: what the reference spends on the living, for the extra lives.
    usual = costs[:, [reference]] / np.maximum(entering[:, [reference]], 1e-12)
    longer = np.delete(np.sum((entering - entering[:, [reference]]) * usual, axis=-1), reference, 1)
    return ordered | dict(zip(SPLIT, (longer, ordered["delta"] - longer), strict=True))


def shared_out(parts: Array, total: Array) -> Array:
    """``parts`` (..., kinds), made to add up to ``total`` where a range was enforced on it."""
    sizes = np.abs(parts) + 1e-300
    return parts + (total - parts.sum(axis=-1))[..., None] * sizes / sizes.sum(
        axis=-1, keepdims=True
    )
