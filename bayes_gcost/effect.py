"""The answer to a question: each regime's mean cost, and their differences, for every draw."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from bayes_gcost.arrays import Array
from bayes_gcost.checks.convergence import effective_size
from bayes_gcost.checks.positivity import check_followers
from bayes_gcost.economics import CostEffectiveness
from bayes_gcost.errors import InputError, suggest
from bayes_gcost.gformula.answer import Answer
from bayes_gcost.gformula.quantities import CONTRASTS, SURVIVAL, cost_by_interval
from bayes_gcost.gformula.question import Question
from bayes_gcost.inference.labelled import SAMPLE, by_chain, sample_coords
from bayes_gcost.report import display, wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEEDS = {
    "qaly": "QALYs need a utility column in the model.",
    "life_years": "Life years need a death column in the model, and intervals_per_year.",
    "risk": "The risk of death needs a death column in the model.",
    "rmst": "Restricted mean survival needs a death column in the model.",
}


class Effect:
    """What each regime would cost, for every posterior draw or bootstrap replicate.

    Get one from `Fit.effect`. ``effect[name]`` gives the draws of any of `quantities` as a
    DataArray (chain, draw, regime). Contrasts leave out the reference.

    Attributes
    ----------
    reference : str
        The regime with which the others are compared.
    level : float
        The probability of the intervals.
    """

    def __init__(self, answer: Answer, level: float, reference: int = 0) -> None:
        self._answer, self._reference = answer, reference
        self._draws, self._names = answer.fitted.draws, answer.question.names
        self._values = answer.quantities(answer.outcomes.values, reference)
        self._subgroups: dict[str, Effect] = {}
        self.reference, self.level = self._names[reference], level

    @property
    def quantities(self) -> list[str]:
        """The names that ``effect[name]`` and `summary` take."""
        return list(self._values)

    def __getitem__(self, name: str) -> xr.DataArray:
        return self._label(name, self._lookup(name), self._regimes(name))

    @property
    def cost(self) -> xr.DataArray:
        """Mean total cost, (chain, draw, regime)."""
        return self["cost"]

    @property
    def delta(self) -> xr.DataArray:
        """Mean total cost minus that of the reference, (chain, draw, regime)."""
        return self["delta"]

    @property
    def cost_by_interval(self) -> xr.DataArray:
        """Mean cost, with the dead at 0, (chain, draw, regime, interval)."""
        values = cost_by_interval(self._answer.outcomes.values, self._answer.question.calendar)
        return self._label("cost", values, self._names)

    @property
    def survival(self) -> xr.DataArray:
        """The probability of being alive at the end, (chain, draw, regime, interval)."""
        return self._label("survival", self._answer.outcomes.values[:, :, SURVIVAL], self._names)

    @property
    def overridden(self) -> pd.Series:
        """By regime, the share of intervals lived in which it overrode the natural value."""
        index = pd.Index(self._names, name="regime")
        return pd.Series(self._answer.overridden, index, name="overridden")

    @property
    def horizon(self) -> int:
        """The number of intervals."""
        return self._answer.question.horizon

    @property
    def paths(self) -> int:
        """The number of simulated paths for each draw and regime."""
        return self._answer.outcomes.paths

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for doubt that come from the regimes, the estimand or the simulation."""
        followers = check_followers(self._answer.fitted.system, self._answer.question)
        return (*self._answer.notes, *(str(finding) for finding in followers if finding.failed))

    def against(self, reference: str) -> "Effect":
        """The same draws, compared with another regime."""
        if reference not in self._names:
            raise InputError(f"{reference!r} is not a regime. {suggest(reference, self._names)}")
        return Effect(self._answer, self.level, self._names.index(reference))

    def summary(self, quantities: str | Sequence[str] = ("cost", "delta")) -> pd.DataFrame:
        """A row for each quantity and regime.

        Parameters
        ----------
        quantities : str or list of str
            Names from `quantities`, or ``"all"``.

        Returns
        -------
        DataFrame
            ``estimate`` (the posterior mean, or the maximum-likelihood estimate), ``sd``,
            ``lower`` and ``upper`` (equal tails, or Wald), ``p_positive`` (the share of draws
            in which a difference is above 0) and ``mcse``, the Monte Carlo error of the
            estimate. The bootstrap adds percentile intervals and the Wald ``p_value`` against 0.
        """
        if isinstance(quantities, str):
            quantities = self.quantities if quantities == "all" else [quantities]
        frames = {name: self._summarise(name) for name in quantities}
        return pd.concat(frames, names=["quantity", "regime"])

    def wald_test(self, null: float = 0.0) -> pd.DataFrame:
        """Test Δ = ``null`` for each regime, by the estimate's distance from it in SDs."""
        table = self._summarise("delta")[["estimate", "sd"]].assign(null=float(null))
        table["z"] = (table["estimate"] - null) / table["sd"]
        return table.assign(p_value=2 * ndtr(-table["z"].abs()))

    def cost_effectiveness(self, outcome: str | None = None) -> CostEffectiveness:
        """Set costs against health.

        Parameters
        ----------
        outcome : {"qaly", "life_years", "rmst"}, optional
            By default, the first of these that the model has.
        """
        available = [name for name in ("qaly", "life_years", "rmst") if name in self._values]
        if outcome is None and not available:
            raise InputError("Cost-effectiveness needs a utility or a death column in the model.")
        outcome = outcome or available[0]
        if outcome not in ("qaly", "life_years", "rmst") or len(self._names) < 2:
            raise InputError(
                'Give two or more regimes, and the outcome "qaly", "life_years" or "rmst".'
            )
        draws = [
            pd.DataFrame(self._lookup(name), columns=self._names) for name in ("cost", outcome)
        ]
        estimates = pd.DataFrame(
            {"cost": self._estimate("cost"), "effect": self._estimate(outcome)}, self._names
        )
        question = self._answer.question
        unit = (
            "QALY"
            if outcome == "qaly"
            else "life year"
            if "life_years" in available
            else "interval alive"
        )
        return CostEffectiveness(
            draws[0], draws[1], estimates, self.reference, unit, self.level,
            question.estimand.willingness_to_pay,
        )  # fmt: skip

    def plot(self) -> "Figure":
        """The distribution of Δ beside the cumulative cost of each regime."""
        from bayes_gcost.report.effect_plots import plot_effect

        return plot_effect(self.cost_by_interval, self.reference, self.level, self._draws.bayesian)

    def __str__(self) -> str:
        """The answer in a sentence for each regime."""
        scope = str(self._answer.question)
        return wording.answer(
            self.summary(), self.reference, scope, self.level, self._draws.bayesian
        )

    def __repr__(self) -> str:
        return display.as_text(str(self), self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return display.as_html(str(self), self.summary(), self.warnings)

    @property
    def _asks_for_economics(self) -> bool:
        """Whether the model has QALYs, or has deaths and a willingness to pay."""
        priced = self._answer.question.estimand.willingness_to_pay is not None
        return len(self._names) > 1 and (
            "qaly" in self._values or (priced and "rmst" in self._values)
        )

    @property
    def _question(self) -> Question:
        """What was asked, with this effect's own reference."""
        question = self._answer.question
        estimand = question.estimand.model_copy(update={"reference": self.reference})
        return replace(question, estimand=estimand)

    def _lookup(self, name: str) -> Array:
        if name not in self._values:
            cure = NEEDS.get(CONTRASTS.get(name, (name,))[0]) or suggest(name, self._values)
            raise InputError(f"This effect has no {name!r}. {cure}")
        return self._values[name]

    def _regimes(self, name: str) -> list[str]:
        return [each for each in self._names if each != self.reference or name not in CONTRASTS]

    def _label(self, name: str, values: Array, regimes: list[str]) -> xr.DataArray:
        coords = sample_coords(self._draws) | {"regime": np.array(regimes, dtype=object)}
        if values.ndim == 3:
            coords["interval"] = np.arange(1, values.shape[2] + 1)
        dims = (*SAMPLE, "regime", "interval")[: values.ndim + 1]
        return xr.DataArray(by_chain(values, self._draws).copy(), coords, dims, name)

    @cached_property
    def _at_centre(self) -> dict[str, Array]:
        """Each quantity at the central parameters, and then with each piece of its error."""
        outcomes = self._answer.outcomes
        sets = np.concatenate([outcomes.centre[None], outcomes.centre + outcomes.errors])
        return self._answer.quantities(sets, self._reference)

    def _estimate(self, name: str) -> Array:
        return self._values[name].mean(axis=0) if self._draws.bayesian else self._at_centre[name][0]

    @np.errstate(all="ignore")
    def _summarise(self, name: str) -> pd.DataFrame:
        values, tails = self._lookup(name), [0.5 - self.level / 2, 0.5 + self.level / 2]
        estimate, sd = self._estimate(name), values.std(axis=0, ddof=1)
        lower, upper = np.quantile(values, tails, axis=0)
        error = np.sum((self._at_centre[name][1:] - self._at_centre[name][0]) ** 2, axis=0)
        difference = 1 if name in CONTRASTS and CONTRASTS[name][1] is np.subtract else np.nan
        columns = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}
        columns["p_positive"] = (values > 0).mean(axis=0) * difference
        if self._draws.bayesian:
            sampling = np.where(sd > 0, sd**2 / effective_size(values, self._draws), 0)
            columns["mcse"] = np.sqrt(error + sampling)
        else:
            reach = ndtri(tails[1]) * sd
            columns |= {
                "lower": estimate - reach,
                "upper": estimate + reach,
                "mcse": np.sqrt(error),
            }
            columns |= {"percentile_lower": lower, "percentile_upper": upper}
            columns["p_value"] = 2 * ndtr(-np.abs(estimate / sd)) * difference
        return pd.DataFrame(columns, pd.Index(self._regimes(name), name="regime", dtype="str"))
