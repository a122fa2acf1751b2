"""Cost-effectiveness, from the joint draws of cost and health."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_gcost.arrays import Array
from bayes_gcost.economics.evppi import value_of_knowing
from bayes_gcost.economics.information import ABOUT_THE_CORRECTED_MEAN, Information
from bayes_gcost.errors import InputError, listing, warn
from bayes_gcost.report import display
from bayes_gcost.spec.presentation import Presentation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The default range of willingness to pay.
PRICE_POINTS = 101  # 100 steps, so that a round range has round prices
RANGE_OVER_TYPICAL_ICER = 3  # the curves cross near the ICER, and have room to level off
RANGE_OVER_GIVEN_PRICE = 2  # which puts the user's own willingness to pay in the middle


@dataclass(frozen=True, eq=False, repr=False)
class CostEffectiveness:
    """Costs set against health. Get one from `Effect.cost_effectiveness`.

    A willingness to pay is in the units of cost, for one ``unit`` of health.

    Attributes
    ----------
    costs, effects : DataFrame
        Draws × regimes. Each row is one joint draw.
    """

    costs: pd.DataFrame
    effects: pd.DataFrame
    _estimates: pd.DataFrame
    reference: str
    unit: str
    level: float
    willingness_to_pay: float | None
    _words: Presentation = field(default_factory=Presentation)
    _information: Callable[[], Information] | None = None

    @property
    def delta_cost(self) -> pd.DataFrame:
        """Draws × regimes, against the reference."""
        return self._against_reference(self.costs)

    @property
    def delta_effect(self) -> pd.DataFrame:
        """Draws × regimes, against the reference."""
        return self._against_reference(self.effects)

    def summary(self) -> pd.DataFrame:
        """Each regime's cost and effect, and its ICER against the reference.

        The ICER is a ratio of mean differences. Where it would be negative it is left blank,
        and ``verdict`` names the dominance. ``efficient`` says whether a regime is the best
        choice at some willingness to pay, and ``incremental_icer`` is its ICER against the one
        before it on that frontier. Others are ``dominated`` by a regime, or ``extendedly
        dominated`` by a mixture of two.
        """
        table = self._estimates.rename_axis("regime").copy()
        table[["delta_cost", "delta_effect"]] = (table - table.loc[self.reference]).to_numpy()
        cost, effect = table["delta_cost"], table["delta_effect"]
        table["icer"] = (cost / effect).where(cost * effect > 0)
        efficient = self._efficient()
        verdicts = {  # the first that applies
            "reference": table.index == self.reference,
            "equivalent": (cost == 0) & (effect == 0),
            "dominant": (cost <= 0) & (effect >= 0),
            "dominated": ((cost >= 0) & (effect <= 0)) | self._dominated(),
            "extendedly dominated": ~efficient,
            "dearer, more effective": cost > 0,
        }
        table["verdict"] = np.select(
            list(verdicts.values()), list(verdicts), "cheaper, less effective"
        )
        steps = table.loc[efficient, ["cost", "effect"]].sort_values("effect").diff()
        return table.assign(efficient=efficient, incremental_icer=steps["cost"] / steps["effect"])

    def _dominated(self) -> Array:
        """For each regime, whether another is as good in cost and effect, and better in one."""
        cost, effect = self._estimates["cost"].to_numpy(), self._estimates["effect"].to_numpy()
        as_good = (cost <= cost[:, None]) & (effect >= effect[:, None])
        better = (cost < cost[:, None]) | (effect > effect[:, None])
        return np.asarray((as_good & better).any(axis=1))

    def _efficient(self) -> Array:
        """The best regime can change only at the ICER of some pair."""
        ratios, means = self._ratios(), self._estimates
        between = (np.append(0, ratios[:-1]) + ratios) / 2 if len(ratios) else []
        probes = np.append(between, 2 * ratios.max(initial=1))
        benefit = np.outer(probes, means["effect"]) - means["cost"].to_numpy()
        return np.asarray((benefit == benefit.max(axis=1, keepdims=True)).any(axis=0))

    def net_benefit(self, willingness_to_pay: float | None = None) -> pd.DataFrame:
        """Incremental net monetary benefit against the reference, with its percentile interval."""
        price = self._one_price(willingness_to_pay)
        draws = price * self.delta_effect - self.delta_cost
        benefit = price * self._estimates["effect"] - self._estimates["cost"]
        columns = {
            "estimate": (benefit - benefit[self.reference]).drop(self.reference),
            "sd": draws.std(),
            "lower": draws.quantile(0.5 - self.level / 2),
            "upper": draws.quantile(0.5 + self.level / 2),
            "p_positive": (draws > 0).mean(),
        }
        return pd.DataFrame(columns).rename_axis("regime")

    def acceptability(self, willingness_to_pay: ArrayLike | None = None) -> pd.DataFrame:
        """For each willingness to pay, the probability that each regime has the most net benefit.

        By default the range covers the ICERs. Ties are shared.
        """
        index = self._index(willingness_to_pay)
        shares = []
        for benefit in map(self._benefit, index):
            best = benefit == benefit.max(axis=1, keepdims=True)
            shares.append((best / best.sum(axis=1, keepdims=True)).mean(axis=0))
        return pd.DataFrame(shares, index, self.costs.columns)

    def evpi(self, willingness_to_pay: ArrayLike | None = None) -> pd.Series:
        """The expected value of perfect information for one person."""
        index = self._index(willingness_to_pay)
        return pd.Series([value_of_knowing(self._benefit(x)) for x in index], index, name="evpi")

    @overload
    def evppi(self, price: float | None = None, parameters: None = None) -> pd.DataFrame: ...

    @overload
    def evppi(self, price: float | None = None, *, parameters: str | Sequence[str]) -> float: ...

    @overload
    def evppi(self, price: float | None, parameters: str | Sequence[str]) -> float: ...

    def evppi(
        self, price: float | None = None, parameters: str | Sequence[str] | None = None
    ) -> float | pd.DataFrame:
        """The expected value of partial perfect information, for one person.

        It is what learning some parameters exactly would be worth, and so the most that research
        on them can be. It lies between 0 and `evpi`, and the values of several sets do not add up.

        Parameters
        ----------
        price : float, optional
            The willingness to pay. By default, that of the effect.
        parameters : str or list of str, optional
            What would be learnt, all together: submodels by their column, such as ``"cost"``;
            names in `Fit.idata`, such as ``"beta_utility_later"``; or single elements of those,
            such as ``"beta_utility_later[drug]"``. By default, each submodel in turn.

        Returns
        -------
        float or DataFrame
            With ``parameters``, a number in the units of cost. Without, a row for each submodel:
            ``evppi``, its Monte Carlo error ``mcse``, its ``share_of_evpi``, and the number of
            ``parameters``. A submodel with too many of them for the draws has NaN.

        Raises
        ------
        InputError
            If a name is unknown, or ``parameters`` are too many for the draws.

        Warns
        -----
        TrustWarning
            If the draws are few, the Monte Carlo error is large, or the regression explains too
            little; and for a doubly robust answer, as the notes say.

        Notes
        -----
        Net benefit is regressed on the parameters' draws, and the fitted values are shrunk by
        their own noise. A value of 0 means that the draws cannot tell it from 0. Uncertainty about
        the population's covariates is part of the EVPI, but is no parameter's.

        Doubly robust draws do not depend on the parameters. For that answer the model's draws are
        used, moved to the doubly robust mean.

        References
        ----------
        Strong, Oakley and Brennan (2014), "Estimating multiparameter partial expected value of
        perfect information from a probabilistic sensitivity analysis sample: a nonparametric
        regression approach", Medical Decision Making.

        Examples
        --------
        >>> economics.evppi(50_000)  # doctest: +SKIP
        >>> economics.evppi(50_000, ["death", "beta_utility_later[drug]"])  # doctest: +SKIP
        """
        if self._information is None:
            raise InputError("The EVPPI needs a fit's draws. Use effect.cost_effectiveness().")
        price, information = self._one_price(price), self._information()
        if parameters is None:
            sets = information.submodels()
        else:
            chosen = information.called(parameters)
            sets = {parameters if isinstance(parameters, str) else listing(parameters): chosen}
        table, doubts = information.table(price, self._benefit(price), sets)
        if parameters is not None and table["evppi"].isna().all():
            raise InputError(f"{doubts[0]} Or name fewer parameters.")
        warn([ABOUT_THE_CORRECTED_MEAN, *doubts] if information.corrected else doubts)
        return table if parameters is None else float(table["evppi"].iloc[0])

    def to_bcea(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tables ``eff`` and ``cost``, draws × strategies, in the order that BCEA takes.

        BCEA's ``ref`` is the strategy being appraised, not the comparator: give its position.
        """
        return self.effects.copy(), self.costs.copy()

    def plot(self, willingness_to_pay: ArrayLike | None = None) -> "Figure":
        """The cost-effectiveness plane, the acceptability curves and the EVPI."""
        from bayes_gcost.report.effect_plots import plot_economics

        curves = self.acceptability(willingness_to_pay), self.evpi(willingness_to_pay)
        return plot_economics(
            self.delta_effect,
            self.delta_cost,
            *curves,
            self.unit,
            self.willingness_to_pay,
            self._words,
        )

    def __repr__(self) -> str:
        return display.as_text(self._title, self.summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._title, self.summary())

    @property
    def _title(self) -> str:
        return f"Cost for each {self.unit} gained, against {self.reference}."

    def _against_reference(self, draws: pd.DataFrame) -> pd.DataFrame:
        return draws.drop(columns=self.reference).sub(draws[self.reference], axis=0)

    def _benefit(self, price: float) -> Array:
        return price * self.effects.to_numpy() - self.costs.to_numpy()

    def _ratios(self) -> Array:
        """The positive ICERs of all pairs, sorted."""
        cost, effect = (np.subtract.outer(x, x) for x in self._estimates.to_numpy().T)
        trade = (cost > 0) & (effect > 0)
        return np.unique(cost[trade] / effect[trade])

    def _one_price(self, given: float | None) -> float:
        price = self.willingness_to_pay if given is None else given
        if price is None or np.size(price) > 1:
            raise InputError(
                f"Give a willingness to pay: one number, in the units of cost for each {self.unit}."
            )
        return float(self._prices(price).item())

    def _prices(self, given: ArrayLike) -> Array:
        prices = np.atleast_1d(pd.to_numeric(np.ravel(given), errors="coerce")).astype(float)
        if not len(prices) or not (np.isfinite(prices) & (prices >= 0)).all():
            raise InputError(f"A willingness to pay must be a number from 0 up, not {given!r}.")
        return prices

    def _index(self, given: ArrayLike | None) -> pd.Index:
        if given is None:
            spread = np.abs(self.delta_effect.to_numpy()).mean()
            typical = np.abs(self.delta_cost.to_numpy()).mean() / spread if spread else 1.0
            top = max(
                RANGE_OVER_TYPICAL_ICER * typical,
                RANGE_OVER_GIVEN_PRICE * (self.willingness_to_pay or 0),
            )
            given = np.linspace(0, float(f"{top:.1g}") or 1.0, PRICE_POINTS)
        return pd.Index(self._prices(given), name="willingness_to_pay")
