"""The answer to a question: each regime's mean cost, and their differences, for every draw."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_gcost.analysis import statements
from bayes_gcost.analysis.result import Result
from bayes_gcost.checks import bias_sources
from bayes_gcost.checks.balance import FIGURES, Balance
from bayes_gcost.checks.recommendation import DOUBLY_ROBUST
from bayes_gcost.economics.cost_effectiveness import CostEffectiveness
from bayes_gcost.errors import DataWarning, InputError, warn
from bayes_gcost.estimators.confounding_function import require_binary
from bayes_gcost.imputation.missingness import missing_information
from bayes_gcost.report import display
from bayes_gcost.results.estimates import COST_AND_DELTA
from bayes_gcost.results.means import means_table
from bayes_gcost.spec.budget import Budget
from bayes_gcost.spec.presentation import Presentation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Effect:
    """What each regime would cost, for every posterior draw or bootstrap replicate.

    Get one from `Fit.effect`. ``effect[name]`` gives the draws of any of `quantities` as a
    DataArray (chain, draw, regime). Contrasts leave out the reference. These are the model's;
    `doubly_robust` gives the corrected ones, and `recommended` says which to report.

    Attributes
    ----------
    reference : str
        The regime with which the others are compared.
    level : float
        The probability of the intervals.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._estimates = result, result.estimates
        self.reference, self.level = result.estimates.reference_name, result.estimates.level

    @property
    def quantities(self) -> list[str]:
        """The names that ``effect[name]`` and `summary` take."""
        return list(self._estimates.quantities)

    def __getitem__(self, name: str) -> xr.DataArray:
        return self._estimates.labelled(name, self._estimates.lookup(name))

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
        return self._estimates.cost_by_interval

    @property
    def cost_by_category(self) -> xr.DataArray:
        """Mean total cost of each cost column, (chain, draw, regime, category)."""
        return self._estimates.cost_by_category(
            self._result.simulation.fitted.system.spec.columns("cost")
        )

    @property
    def risk_by_cause(self) -> xr.DataArray:
        """The risk of each cause, fatal or not, (chain, draw, regime, cause)."""
        return self._estimates.risk_by_cause

    @cached_property
    def means(self) -> pd.DataFrame:
        """Each variable's mean among the living under the model, by regime and interval."""
        simulation = self._result.simulation
        with simulation.placement.open() as workers:
            return means_table(simulation.setup, simulation.fitted.draws, workers)

    @property
    def missing_information(self) -> pd.Series:
        """By quantity and regime, the share of the model's variance that is due to imputation."""
        return missing_information(self._result.simulation)

    @property
    def survival(self) -> xr.DataArray:
        """The probability of being alive at the end, (chain, draw, regime, interval)."""
        return self._estimates.survival

    @property
    def overridden(self) -> pd.Series:
        """By regime, the share of intervals lived in which it overrode the natural value."""
        index = pd.Index(self._estimates.question.names, name="regime")
        return pd.Series(self._result.simulation.overridden, index, name="overridden")

    @property
    def horizon(self) -> int:
        """The number of intervals."""
        return self._estimates.question.horizon

    @property
    def paths(self) -> int:
        """The number of simulated paths for each draw and regime."""
        return self._result.simulation.means.paths

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for doubt that come from the regimes, the estimand or the simulation."""
        return statements.warnings_of(self._result)

    @property
    def recommended(self) -> str | None:
        """``"model"`` or ``"doubly_robust"``, for the comparison as a whole; None if the bias check
        was skipped."""
        return self._result.recommended

    @property
    def recommended_by_regime(self) -> dict[str, str] | None:
        """The same for each regime's contrast with the reference."""
        return self._result.recommended_by_regime

    def doubly_robust(self) -> "Effect":
        """The same question, corrected by weights for treatment and censoring.

        That answer is consistent if either the submodels or the weights are right. A regime that
        has no correction is left out, with a warning. Where no contrast has one, an `InputError`
        says why.
        """
        corrected = Effect(self._result.answer(DOUBLY_ROBUST))
        warn(text for text in corrected.warnings if text not in self.warnings)
        return corrected

    @property
    def effective_size(self) -> pd.Series:
        """By regime, the effective sample size of its inverse probability weights; NaN if it has no
        correction."""
        return self._result.effective_sizes

    def bias(self) -> pd.DataFrame:
        """The model's cost minus the corrected cost, split by submodel and interval.

        There is a column for each regime, which adds up to its whole difference.
        """
        check = self._result.require_bias()
        return bias_sources.table(check.simulation, check.correction, check.sources)

    def balance(self) -> pd.DataFrame:
        """How far each regime's followers are from all who could have followed it.

        Returns
        -------
        DataFrame
            By regime, step (a treatment, or ``"(dropout)"``) and feature of the history: the
            standardised mean difference ``before`` and ``after`` that step's weight, and the
            ``noise`` of the latter. A regime that leaves treatment alone, or has no correction,
            has no rows.
        """
        with self._result.simulation.placement.one_thread():
            return Balance.of(self._result.require_bias().correction).table[FIGURES]

    def plot_balance(self) -> "Figure":
        """The features of `balance` that differ most, before and after weighting, by regime."""
        from bayes_gcost.report.balance_plot import labelled_balance, plot_balance

        if (table := self.balance()).empty:
            raise InputError(
                "There is no balance to plot. It needs a regime that changes treatment, and a "
                "covariate that varies."
            )
        return plot_balance(labelled_balance(table, self._result.simulation.fitted.system))

    def sensitivity(self, confounding: float) -> "Effect":
        """The same answer if there were hidden confounding of this strength.

        At the same recorded history, those who take the treatment are supposed to cost
        ``1 + confounding`` times as much from then on as those who do not, under any one regime.
        """
        require_binary(self._result.simulation.fitted.system)
        return Effect(self._result.confounded(confounding))

    @property
    def tipping_point(self) -> pd.Series:
        """By regime, the strength of hidden confounding at which Δ is 0; NaN if there is none."""
        return self._result.tipping_points.copy()

    def plot_sensitivity(self) -> "Figure":
        """Δ against the strength of hidden confounding."""
        from bayes_gcost.report.effect_plots import plot_sensitivity

        return plot_sensitivity(self._result.against_confounding(), self._estimates, self._words)

    @property
    def _words(self) -> Presentation:
        return self._result.simulation.fitted.system.spec.report

    def against(self, reference: str) -> "Effect":
        """The same draws, compared with another regime."""
        return Effect(self._result.against(reference))

    def summary(self, quantities: str | Sequence[str] = COST_AND_DELTA) -> pd.DataFrame:
        """A row for each quantity and regime.

        Parameters
        ----------
        quantities : str or list of str
            Names from `quantities`, or ``"all"``. In a study without costs, the default gives
            QALYs or else the risk of death, and their difference.

        Returns
        -------
        DataFrame
            ``estimate`` (the posterior mean, or the maximum-likelihood estimate), ``sd``,
            ``lower`` and ``upper`` (equal tails, or Wald), ``p_positive`` (the share of draws
            in which a difference is above 0) and ``mcse``, the Monte Carlo error of the
            estimate. The bootstrap adds percentile intervals and the Wald ``p_value`` against 0.
        """
        return self._estimates.summary(None if quantities is COST_AND_DELTA else quantities)

    def wald_test(self, null: float = 0.0) -> pd.DataFrame:
        """Test Δ = ``null`` for each regime, by the estimate's distance from it in SDs."""
        return self._estimates.wald_test(null)

    def cost_effectiveness(self, outcome: str | None = None) -> CostEffectiveness:
        """Set costs against health.

        Parameters
        ----------
        outcome : {"qaly", "life_years", "rmst"}, optional
            By default, the first of these that the model has.
        """
        return self._result.economics(outcome)

    def budget_impact(
        self,
        regime: str,
        people: ArrayLike,
        uptake: ArrayLike,
        *,
        category: str | None = None,
        after_horizon: Literal["error", "zero"] = "error",
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """What a payer would spend more in each year, if some people followed a regime.

        Those who start in one year go on adding costs in the later ones. Nothing is discounted,
        whatever the effect's own rate. The people are taken to be like the effect's population,
        and so like its subgroup if it has one.

        Parameters
        ----------
        regime : str
            The regime that is followed in place of the reference.
        people : list of float
            ``people[k]`` become eligible at the start of year k + 1. The budget has as many years.
        uptake : list of float, or float
            The share ``uptake[k]`` of those follow ``regime``. One number serves for all years.
        category : str, optional
            A cost column, to count it alone. By default, all costs.
        after_horizon : {"error", "zero"}
            What to do if the budget follows people beyond the horizon: refuse, or take the two
            regimes to cost the same from then on.
        cumulative : bool
            Give the sum up to each year. Its interval is not the sum of the years' intervals.

        Returns
        -------
        DataFrame
            By ``year``, counted from 1: ``estimate``, ``lower`` and ``upper``, as in `summary`.
            Below 0 it is a saving. The interval takes ``people`` and ``uptake`` as known.

        Raises
        ------
        InputError
            If ``intervals_per_year`` is unknown, the horizon is too short, ``regime`` is the
            reference, or ``people`` and ``uptake`` are not counts and shares for the same years.

        Warns
        -----
        DataWarning
            If costs had to be assumed after the horizon, or a long interval split between years.

        Examples
        --------
        >>> effect.budget_impact("always", [1000, 1200], [0.1, 0.25])  # doctest: +SKIP
        """
        if cumulative not in (True, False):
            raise InputError(f"cumulative must be True or False, not {cumulative!r}.")
        yearly: dict[str, Any] = {"people": people, "uptake": uptake}
        budget = Budget(regime=regime, category=category, after_horizon=after_horizon, **yearly)
        impact = self._result.budget_impact(budget)
        warn(impact.schedule.notes, DataWarning)
        return impact.cumulative if cumulative else impact.yearly

    def plot(self) -> "Figure":
        """The distribution of Δ beside the cumulative cost of each regime."""
        from bayes_gcost.report.effect_plots import plot_effect

        return plot_effect(self._estimates, self._words)

    def __str__(self) -> str:
        """The recommended answer in a sentence for each regime, and the other beside it."""
        return statements.sentence(self._result)

    def __repr__(self) -> str:
        return display.as_text(str(self), statements.table(self._result), self.warnings)

    def _repr_html_(self) -> str:
        return display.as_html(str(self), statements.table(self._result), self.warnings)


def result_of(effect: Effect) -> Result:
    """The one way in, for the rest of the package."""
    return effect._result  # noqa: SLF001
