"""A simulation's figures to first order: what each subject adds to them, and their variances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayes_gcost.arrays import Array
from bayes_gcost.gformula.gradient import Gradient
from bayes_gcost.gformula.population import Population
from bayes_gcost.inference.sandwich import Influence, meat
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.panels.units import Units


@dataclass(frozen=True, eq=False)
class Linearised:
    """``slopes`` (parameters, figures) are for one posterior SD of each whitened parameter.
    ``people`` (units, figures) is what each unit adds as part of the population."""

    influences: list[Influence]
    slopes: Array
    people: Array

    @classmethod
    def of(
        cls,
        fitted: SystemDraws,
        gradient: Gradient,
        population: Population,
        anchor: Array,
        figures: Callable[[Array], Array],
    ) -> "Linearised":
        """``figures`` is affine, from (sets, regimes, outcomes, intervals) to (sets, figures)."""
        influences = fitted.influences(gradient.parts)
        slopes = figures(gradient.values) - figures(0 * gradient.values[:1])
        root = block_diag(*(each.root for each in influences))
        people = influence_of_members(fitted.system.panel.units, population, figures(anchor))
        return cls(influences, root.T @ slopes, people)

    @cached_property
    def parameters(self) -> Array:
        """(units, figures): what each unit adds through the parameters."""
        ends = np.cumsum([len(each.mode) for each in self.influences])[:-1]
        pairs = zip(self.influences, np.split(self.slopes, ends), strict=True)
        return np.sum([each.scores @ s.astype(each.scores.dtype) for each, s in pairs], axis=0)

    @property
    def total(self) -> Array:
        return self.parameters + self.people

    @property
    def plain_sd(self) -> Array:
        return np.sqrt(np.sum(self.slopes**2, axis=0) + np.sum(self.people**2, axis=0))

    @cached_property
    def robust_sd(self) -> Array:
        own = np.sum(self.slopes * (meat(self.influences) @ self.slopes), axis=0)
        shared = np.sum(self.people * (self.people + 2 * self.parameters), axis=0)
        return np.sqrt(np.maximum(own + shared, 0))


def influence_of_members(units: Units, population: Population, values: Array) -> Array:
    """(units, figures): how each unit moves the population's mean of ``values``."""
    if not population.cohort:
        return np.zeros((units.count, values.shape[1]))
    centred = (values - population.average(values)) * population.even_shares.T
    return units.totals(centred, population.members)
