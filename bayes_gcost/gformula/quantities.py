"""From simulated outcomes to the quantities that are reported.

Death happens at the end of its interval, as in the paper: that interval counts in full for
cost, survival time and QALYs.
"""

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.spec.estimand import Calendar

COST, SURVIVAL, UTILITY = range(3)  # the order of outcomes in `Question.plan`
CONTRASTS = {
    "delta": ("cost", np.subtract),
    "ratio": ("cost", np.divide),
    "risk_difference": ("risk", np.subtract),
    "risk_ratio": ("risk", np.divide),
    "rmst_difference": ("rmst", np.subtract),
    "life_years_difference": ("life_years", np.subtract),
    "qaly_difference": ("qaly", np.subtract),
}


def alive_at_start(survival: Array) -> Array:
    return np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)


def cost_by_interval(values: Array, calendar: Calendar) -> Array:
    return values[:, :, COST] * calendar.factors(values.shape[-1])


def quantities(values: Array, calendar: Calendar, deaths: bool, reference: int) -> dict[str, Array]:
    """From (sets, regimes, outcomes, intervals) to (sets, regimes) for each quantity.

    Contrasts leave the reference out. Times are in years if the calendar knows them, and
    otherwise in intervals.
    """
    length = 1 / (calendar.intervals_per_year or 1)
    discounted = calendar.factors(values.shape[-1]) * length
    found = {"cost": cost_by_interval(values, calendar).sum(axis=-1)}
    if deaths:
        alive = alive_at_start(values[:, :, SURVIVAL])
        found |= {"risk": 1 - values[:, :, SURVIVAL, -1], "rmst": alive.sum(axis=-1) * length}
        if calendar.intervals_per_year:
            found["life_years"] = alive @ discounted
    if values.shape[2] > UTILITY:
        found["qaly"] = values[:, :, UTILITY] @ discounted
    ordered = {}
    for name, each in found.items():
        ordered[name] = each
        for contrast, (base, compare) in CONTRASTS.items():
            if base == name:
                with np.errstate(all="ignore"):
                    ordered[contrast] = compare(np.delete(each, reference, 1), each[:, [reference]])
    return ordered
