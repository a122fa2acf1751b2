"""The value of learning some of a fit's parameters: which draws are regressed on which, and when
the result is in doubt. `evppi` has the estimator.

The draws of a doubly robust answer are means of pseudo-outcomes under weights on subjects, and no
function of the parameters. So the model's draws take their place, moved to that answer's mean:

    NBₛ = NBₛ(model) − mean NB(model) + mean NB(doubly robust)

That is the value of learning the parameters if the model's bias stays what it was estimated to be.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.economics.evppi import evppi, value_of_knowing
from bayes_gcost.economics.parameter_sets import ParameterSet, parameters_called, submodels
from bayes_gcost.errors import counted, listing
from bayes_gcost.inference.mixing import effective_draws
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.results.simulation import Simulation
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.thresholds import (
    ENOUGH_DRAWS_PER_PARAMETER,
    FEWEST_DRAWS_FOR_EVPPI,
    FEWEST_DRAWS_PER_PARAMETER,
    MOST_EVPPI_ERROR,
    MOST_UNEXPLAINED_BENEFIT,
    NEGLIGIBLE_EVPI_SDS,
)

POPULATION = "the population"  # a block of controls; no parameter's name has a space
ABOUT_THE_CORRECTED_MEAN = (
    "The doubly robust draws do not depend on the submodels' parameters. So this EVPPI takes the "
    "model's uncertainty about the corrected estimate, and leaves out that of the correction."
)


@dataclass(frozen=True, eq=False)
class Information:
    """
    Attributes
    ----------
    model : the model's own estimates, whichever answer is asked about
    outcome : the quantity that measures health
    corrected : whether that answer is other than the model's
    imputed : whether the draws are pooled over completed copies
    """

    simulation: Simulation
    model: Estimates
    outcome: str
    corrected: bool
    imputed: bool

    def submodels(self) -> dict[str, ParameterSet]:
        return submodels(self.simulation.fitted.system)

    def called(self, names: Any) -> ParameterSet:
        fitted = self.simulation.fitted
        return parameters_called(names, fitted.system, fitted.draws.added)

    def table(
        self, price: float, answer: Array, sets: dict[str, ParameterSet]
    ) -> tuple[pd.DataFrame, list[str]]:
        """A row for each set, blank if the draws are too few for it, and the reasons for doubt.

        ``answer`` is the net benefit whose mean and EVPI count: (draws, regimes).
        """
        benefit = price * self.model.lookup(self.outcome) - self.model.lookup("cost")
        kept, evpi = self._nearly_independent(benefit), value_of_knowing(answer)
        benefit = benefit[kept] - benefit[kept].mean(axis=0) + answer.mean(axis=0)
        rows, unexplained = [], []
        with self.simulation.placement.one_thread():
            for chosen in sets.values():
                count = sum(map(len, chosen.values()))
                if len(benefit) < FEWEST_DRAWS_PER_PARAMETER * (count + 1):
                    rows.append((np.nan, np.nan, count))
                    continue
                parameters = np.hstack([self._entry(x)[kept][:, at] for x, at in chosen.items()])
                rng = generator(self.simulation.setup.seed, Stream.INFORMATION)
                found = evppi(benefit, parameters, *self._controls(chosen, kept), rng)
                rows.append((min(found.value, evpi), found.mcse, count))
                unexplained.append(found.unexplained)
        index = pd.Index(list(sets), name="submodel")
        table = pd.DataFrame(rows, index, ["evppi", "mcse", "parameters"])
        table.insert(2, "share_of_evpi", table["evppi"] / (evpi or np.inf))
        return table, list(self._doubts(table, answer, len(benefit), min(unexplained, default=0)))

    def _nearly_independent(self, benefit: Array) -> slice:
        """Chains are thinned to their effective size, since the regression would take
        neighbouring draws that are alike for evidence."""
        draws, contrasts = self.simulation.fitted.draws, benefit[:, 1:] - benefit[:, :1]
        varying = contrasts[:, np.ptp(contrasts, axis=0) > 0]
        if not (draws.from_chains and varying.size):
            return slice(None)
        effective = np.nan_to_num(effective_draws(varying, draws), nan=len(draws)).min()
        return slice(None, None, max(round(len(draws) / effective), 1))

    def _entry(self, name: str) -> Array:
        draws = self.simulation.fitted.draws
        if name in draws.values:
            return draws.values[name]
        return draws.added[name].to_numpy().reshape(len(draws), -1).astype(float)

    @cached_property
    def _through_population(self) -> Array:
        """Each draw's costs and health at the central parameters, which differ only by its weights
        on the population's members."""
        setup, control = self.simulation.setup, self.simulation.means.control
        if not setup.population.cohort:
            return np.empty((len(self.simulation.fitted.draws), 0))
        with self.simulation.placement.open() as workers:
            means = setup.population.means(setup.weighting, control.values, workers)
        found = self.model.derive(means)
        return np.hstack([found["cost"], found[self.outcome]])

    def _controls(
        self, chosen: ParameterSet, kept: slice
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The blocks that are independent of the chosen parameters, and those that may not be."""
        draws, independent = self.simulation.fitted.draws, self._independent_of(chosen)
        blocks = {POPULATION: self._through_population[kept]}
        for name, values in draws.values.items():
            if values.shape[1] < len(values):  # or else it could never be fitted
                blocks[name] = np.delete(values[kept], chosen.get(name, []), axis=1)
        return (
            {name: each for name, each in blocks.items() if name in independent},
            {name: each for name, each in blocks.items() if name not in independent},
        )

    def _independent_of(self, chosen: ParameterSet) -> set[str]:
        """The posterior is a product over the regressions, but for those that group terms tie
        together. Robust draws, a changed PyMC model, imputation and the bootstrap tie them all."""
        draws, system = self.simulation.fitted.draws, self.simulation.fitted.system
        found = {POPULATION} if draws.bayesian and not draws.joint else set()
        all_tied = draws.robust or draws.changed or self.imputed
        factorises = draws.method in ("nuts", "laplace") and not all_tied
        if not factorises or not chosen.keys() <= draws.values.keys():
            return found
        untied = {part.name for part in system.parts if not part.groups}
        others = set(draws.values) if chosen.keys() <= untied else untied
        return found | (others - chosen.keys())

    def _doubts(
        self, table: pd.DataFrame, answer: Array, draws: int, unexplained: float
    ) -> Iterator[str]:
        kind = "draws" if self.simulation.fitted.draws.bayesian else "replicates"
        have, cure = counted(draws, "draw"), f"Fit again with more {kind}."
        blank, evpi = table["evppi"].isna(), value_of_knowing(answer)
        crowded = ~blank & (draws < ENOUGH_DRAWS_PER_PARAMETER * table["parameters"])
        spread = (answer - answer[:, [answer.mean(axis=0).argmax()]]).std(axis=0)
        matters = evpi > NEGLIGIBLE_EVPI_SDS * spread[spread > 0].min(initial=np.inf)
        noisy = matters & (table["mcse"] > MOST_EVPPI_ERROR * evpi)
        if blank.any():
            yield (
                f"There is no EVPPI for {listing(table.index[blank])}: the fit is worth {have}, "
                f"too few for so many parameters. {cure}"
            )
        if blank.all():
            return
        if draws < FEWEST_DRAWS_FOR_EVPPI:
            yield f"The EVPPI is rough, since the fit is worth only {have}. {cure}"
        elif crowded.any():
            yield (
                f"The EVPPI of {listing(table.index[crowded])} may be too low: the fit is worth "
                f"{have}, which is few for so many parameters. {cure}"
            )
        elif noisy.any():
            yield (
                f"The Monte Carlo error in the EVPPI of {listing(table.index[noisy])} is large "
                f"beside the EVPI. {cure}"
            )
        if evpi > 0 and unexplained > MOST_UNEXPLAINED_BENEFIT:
            yield (
                "The EVPPI may be too low: its regression leaves much of the uncertainty in net "
                "benefit unexplained. That can come from too few draws, extreme draws, few "
                f"clusters or imputed baseline values. {cure} The EVPI stays an upper bound."
            )
