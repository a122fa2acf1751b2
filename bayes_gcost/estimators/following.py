"""The weights with which those who followed a regime stand for everyone.

A subject's weight changes at each step: on being observed, and on each treatment. Whatever
weight a step takes away or adds is handed to the model, from that point of the history on.
"""

from dataclasses import dataclass, field

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.estimators.asking import NoCorrection, asked
from bayes_gcost.estimators.chances import SMALLEST, Chances
from bayes_gcost.gformula.population import Population
from bayes_gcost.panels.units import effective_size
from bayes_gcost.spec.history import History
from bayes_gcost.spec.regimes import Regime, Rule

UNLIKELY = 0.025


def usual_cap(subjects: int) -> float:
    """The largest weight, where the mean is 1."""
    return float(np.sqrt(subjects) * np.log(subjects) / 5 + 1)


@dataclass(frozen=True, eq=False)
class Handover:
    """Weight for the model's expectation, from just before the variable at ``position`` on."""

    interval: int
    position: int
    treated: float | None
    subjects: Array
    weights: Array


@dataclass(eq=False)
class Following:
    """``entered`` and ``followed`` are (intervals, subjects): the weights before and after an
    interval's treatments. ``represented`` is the share of everyone that they stood for before
    they were scaled to 1, ``effective`` the least effective number of subjects, and ``unlikely``
    the share for whom usual care almost never gives what the regime asks for."""

    chances: Chances
    base: Array  # each subject's own weight, and 0 outside the population
    cap: float
    entered: Array
    followed: Array
    handovers: list[Handover] = field(default_factory=list)
    represented: float = 1.0
    effective: float = np.inf
    unlikely: float = 0.0

    @classmethod
    def of(
        cls, chances: Chances, regime: Regime, people: Population, horizon: int, cap: float
    ) -> "Following":
        """A subgroup that names the first treatment is stood for by everyone, each by their
        chance of being in it."""
        panel = chances.system.panel
        alive = 1.0 * np.isin(np.arange(panel.subjects), people.members)
        base = panel.units.weight * (1 if people.treated else alive)
        base, if_given = base / base.sum(), people.treated.if_given if people.treated else {}
        alive /= (size := base @ alive)
        if_given = {level: each / size for level, each in if_given.items()}
        self = cls(chances, base, cap, *np.zeros((2, horizon, panel.subjects), np.float32))
        dead, history = np.zeros(panel.subjects), panel.history()
        for j in range(horizon):
            weights = self._scaled(alive, alive * panel.counted[j] / chances.staying[j])
            self._hand_over(j, 0, None, alive - weights)
            self.entered[j] = weights
            for rule in regime.rules.values():
                weights, if_given = self._treated(rule, history, j, weights, if_given), {}
            self.followed[j] = weights
            self.effective = min(self.effective, effective_size(base * (weights + dead)))
            alive = weights * panel.survived[j]
            dead += weights - alive
        return self

    def _treated(
        self, rule: Rule, history: History, j: int, weights: Array, if_given: dict[float, Array]
    ) -> Array:
        """``if_given`` are the weights that subjects would have had with each natural level."""
        system, name, levels = self.chances.system, rule.treatment.column, rule.treatment.levels
        position = system.variables.index(system.variable(name)) + 1
        seen = system.panel.varying[name][j]
        here = np.flatnonzero(np.sum([weights, *if_given.values()], axis=0) * ~np.isnan(seen))
        if rule.leaves_alone(j) or not len(here):
            return weights
        if levels is None:
            raise NoCorrection(f"sets the dose {name}, which no subject follows exactly")
        usual = {level: each[j, here] for level, each in self.chances.of_treatment(name).items()}
        naturals = {x: each * if_given.get(x, weights)[here] for x, each in usual.items()}
        whole = np.sum(list(naturals.values()), axis=0)
        naturals = naturals if rule.needs_natural else {levels.values[0]: whole}
        wanted = dict.fromkeys(levels.values, np.zeros(len(here)))
        for natural, weight in naturals.items():
            for chance, values in asked(rule, history, j, here, np.full(len(seen), natural)):
                wanted = {x: each + weight * chance * (values == x) for x, each in wanted.items()}
        # The regime's weight on the treatment that was given, against its chance in usual care.
        after = np.zeros(len(weights))
        for level, weight in wanted.items():
            ratio = weight / np.maximum(usual[level], SMALLEST)
            after[here] += ratio * (seen[here] == level)
            self.unlikely += self.base[here] @ (weight * (ratio * UNLIKELY > whole))
        after = self._scaled(weights, after)
        options = list(asked(rule, history, j, here, seen))
        for level in levels.values:
            handed = -after * (seen == level)
            handed[here] += weights[here] * sum(c * (values == level) for c, values in options)
            self._hand_over(j, position, level, handed)
        return after

    def _scaled(self, before: Array, after: Array) -> Array:
        """Truncated, and with the total of ``before``."""
        total, kept = self.base @ before, self.base @ after
        self.represented *= 1 - (total - kept)
        if not kept or np.array_equal(before, after):
            return after
        after = np.minimum(after * total / kept, self.cap)
        return after * total / (self.base @ after)

    def _hand_over(self, j: int, position: int, treated: float | None, weights: Array) -> None:
        if len(subjects := np.flatnonzero(np.abs(weights) > 1e-5)):
            handed = weights[subjects].astype(np.float32)
            self.handovers.append(Handover(j, position, treated, subjects.astype(np.int32), handed))
