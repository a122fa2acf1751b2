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
    they were scaled to 1, and ``effective`` the least effective number of subjects."""

    chances: Chances
    base: Array  # each subject's own weight, and 0 outside the population
    cap: float
    entered: Array
    followed: Array
    handovers: list[Handover] = field(default_factory=list)
    represented: float = 1.0
    effective: float = np.inf

    @classmethod
    def of(
        cls, chances: Chances, regime: Regime, people: Population, horizon: int, cap: float
    ) -> "Following":
        panel = chances.system.panel
        base = np.zeros(panel.subjects)
        base[people.members] = people.even_shares[0]
        self = cls(chances, base, cap, *np.zeros((2, horizon, panel.subjects), np.float32))
        alive, dead, history = 1.0 * (base > 0), np.zeros(panel.subjects), panel.history()
        for j in range(horizon):
            weights = self._scaled(alive, alive * panel.counted[j] / chances.staying[j])
            self._hand_over(j, 0, None, alive - weights)
            self.entered[j] = weights
            for rule in regime.rules.values():
                weights = self._treated(rule, history, j, weights)
            self.followed[j] = weights
            self.effective = min(self.effective, effective_size(base * (weights + dead)))
            alive = weights * panel.survived[j]
            dead += weights - alive
        return self

    def _treated(self, rule: Rule, history: History, j: int, weights: Array) -> Array:
        system, name, levels = self.chances.system, rule.treatment.column, rule.treatment.levels
        position = system.variables.index(system.variable(name)) + 1
        seen, here = system.panel.varying[name][j], np.flatnonzero(weights)
        if rule.leaves_alone(j) or not len(here):
            return weights
        if levels is None:
            raise NoCorrection(f"sets the dose {name}, which no subject follows exactly")
        usual = {level: each[j, here] for level, each in self.chances.of_treatment(name).items()}
        # The regime's chance of the treatment that was given, against that of usual care.
        naturals = usual if rule.needs_natural else {levels.values[0]: np.ones(len(here))}
        regimes_chance = sum(
            natural_chance * chance * (values == seen[here])
            for level, natural_chance in naturals.items()
            for chance, values in asked(rule, history, j, here, np.full(len(seen), level))
        )
        usual_chance = np.sum([each * (seen[here] == level) for level, each in usual.items()], 0)
        after = np.zeros(len(weights))
        after[here] = weights[here] * regimes_chance / np.maximum(usual_chance, SMALLEST)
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
