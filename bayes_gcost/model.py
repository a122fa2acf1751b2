"""The model that users declare and fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_gcost import limits
from bayes_gcost.analysis.analysis import Analysis
from bayes_gcost.analysis.decisions import require_answerable
from bayes_gcost.errors import DataWarning, InputError, suggest, warn
from bayes_gcost.estimators.confounding_function import require_binary
from bayes_gcost.fit import Fit
from bayes_gcost.imputation.imputer import Imputer, resolve
from bayes_gcost.imputation.intent_to_treat import pooled_intent_to_treat
from bayes_gcost.imputation.pooled_fit import POOLED, PooledFit
from bayes_gcost.inference.bootstrap import bootstrap, without_failures
from bayes_gcost.inference.changed import with_changes
from bayes_gcost.inference.draws import FEWEST_DRAWS
from bayes_gcost.inference.laplace import laplace
from bayes_gcost.inference.mixed_draws import refuse_person_terms
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.inference.traces import adjustments_of, read_trace
from bayes_gcost.panels.validate import read_panel
from bayes_gcost.questions.question import Question
from bayes_gcost.report import display, wording
from bayes_gcost.runtime.streams import settle_seed
from bayes_gcost.runtime.workers import Placement
from bayes_gcost.spec.model import ModelSpec, read_model_file
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.storage.saved_fit import Provenance
from bayes_gcost.system.grouping import starts_of
from bayes_gcost.system.system import System

METHODS = ("nuts", "laplace", "bootstrap")
DRAWS = {"nuts": 1000, "laplace": 2000, "bootstrap": 1000}
SETTINGS = {
    "nuts": ("draws", "robust", "priors", "chains", "tune", "target_accept"),
    "laplace": ("draws", "robust", "priors"),
    "bootstrap": ("replicates",),
}
# The PyMC model that users take away, and the draws that they bring back, must agree on the
# completed copies whatever the seed of the fit.
PYMC_IMPUTATION_SEED = 0
Role = str | Submodel | Mapping[str, Any]


class CostModel:
    """Submodels for confounders, cost and death, and the data to fit them to.

    Within an interval the order is confounders, treatment, cost, utility, death. Each of these
    is a column name, which takes all defaults, or a `Submodel`. Print the model to see its
    formulas, families and priors.

    Parameters
    ----------
    data : DataFrame or path
        One row for each subject and interval: a pandas or Polars frame, or a CSV, TSV, Excel,
        Parquet, Stata or SAS file. A subject whose rows stop early without a death is censored.
    id, time : str
        The columns that name the subject and the interval. One row for each subject needs neither.
    baseline : list of str
        Fixed covariates, read from each subject's first row.
    confounders : list of str or Submodel
        In the order in which they occur within an interval.
    treatment : str or Submodel, or a list of them
    cost : str or Submodel, or a list of them, optional
        Several are categories, each of which may depend on those before it. Without any, the
        study is of survival or utility alone.
    death, utility : str or Submodel, optional
    horizon : int, optional
        Later intervals are not used. By default, the longest follow-up.
    regimes : dict, optional
        The default of `Fit.effect`; otherwise never and always.
    **options
        The further keys of a model file, such as ``discount``, ``gaps``, ``weights``, ``cluster``,
        ``groups``, ``baseline_visit``, ``lengths``, ``evppi`` and ``budget_impact``.
    """

    def __init__(
        self,
        data: Any,
        *,
        id: str | None = "id",
        time: str | None = "time",
        baseline: Sequence[str] = (),
        confounders: Sequence[Role] = (),
        treatment: Role | Sequence[Role],
        cost: Role | Sequence[Role] | None = None,
        death: Role | None = None,
        utility: Role | None = None,
        horizon: int | None = None,
        regimes: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        keys: dict[str, Any] = {
            "id": id, "time": time, "baseline": baseline, "confounders": confounders,
            "treatment": treatment, "cost": cost, "death": death, "utility": utility,
            "horizon": horizon, "regimes": regimes,
        }  # fmt: skip
        try:
            spec, panel = read_panel(data, ModelSpec(**keys, **options))
        except UnicodeEncodeError as error:  # pandas cannot hold half a surrogate pair
            raise InputError(
                f"The name or value {error.object!a} is not valid Unicode. Correct it, or read the "
                "data again with their own encoding."
            ) from None
        system = resolve(spec, panel)
        if spec.sensitivity is not None:
            require_binary(system)
        # Bad regimes, subgroups and populations should not wait until after the sampling.
        if regimes is not None or spec.subgroups or spec.estimand.model_fields_set:
            question = Question.default(system)
            for condition in spec.subgroups.values():
                question.within(system, condition)
            with_population = system.spec.model_copy(update={"estimand": question.estimand})
            system = replace(system, spec=with_population)
        require_answerable(system)
        self._system = system
        self._imputer = Imputer(system)
        warn(system.notes, DataWarning)

    @classmethod
    def from_toml(cls, path: str | PathLike[str], data: Any, **overrides: Any) -> "CostModel":
        """Declare the model in a TOML file. Keyword arguments replace its top-level keys."""
        keys = read_model_file(path) | overrides
        ModelSpec(**keys)  # so that a missing key gets our error and not Python's
        return cls(data, **keys)

    @property
    def cohort(self) -> dict[str, int]:
        """The numbers of subjects, rows, deaths and censored subjects, and of all that was cut."""
        return self._system.panel.cohort()

    def to_pymc(self, *, fused: bool = True) -> Any:
        """All the submodels as one new ``pymc.Model``, which you may extend.

        Its variables are named as in `Fit.idata`. Pass it to `fit` as ``pymc_model``, or sample
        it yourself and pass the draws to `from_draws`. With missing values it holds the first
        completed copy, and both of those add the variance between the copies.

        Parameters
        ----------
        fused : bool
            Whether each regression's log likelihood and gradient come from one compiled pass.
            Without that it is the same model, several times slower, in PyMC's own operations.
        """
        from bayes_gcost.inference.pymc_model import declare

        with Placement().open() as workers:
            completed = self._imputer.completed(PYMC_IMPUTATION_SEED, workers)
            joint = declare(completed.system, fused)
        warn(completed.notes_on_first_copy, DataWarning)
        return joint

    def fit(
        self,
        method: str = "nuts",
        *,
        seed: int | None = None,
        draws: int | None = None,
        replicates: int | None = None,
        robust: bool = False,
        chains: int = 4,
        tune: int = 300,
        target_accept: float = 0.8,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
        pymc_model: Any = None,
    ) -> Fit:
        """Estimate the submodels.

        Parameters
        ----------
        method : {"nuts", "laplace", "bootstrap"}
            ``nuts`` samples the joint PyMC model, and ``laplace`` approximates the same
            posterior in a fraction of the time.
            ``bootstrap`` is the paper's maximum partial likelihood, and ignores the priors.
        seed : int, optional
            The same seed gives the same numbers, with any number of workers.
        draws : int, optional
            1,000 for each chain of ``nuts``, or 2,000 in all for ``laplace``.
        replicates : int, optional
            For ``bootstrap``; by default 1,000.
        robust : bool
            Widen or narrow the posterior to the sandwich variance, clustered by subject.
        chains, tune, target_accept
            Settings of NUTS.
        jobs : int, optional
            Local workers. By default one for each core, up to 4.
        scheduler : str, optional
            The address of a Dask scheduler, to run replicates and simulations there.
        progress : bool
            Show the progress of long work on standard error.
        pymc_model : pymc.Model, optional
            For ``nuts``: a model from `to_pymc` that you have extended, to sample in its place.
        """
        if pymc_model is not None and method != "nuts":
            raise InputError(f'Only the method "nuts" can sample a pymc_model, not {method!r}.')
        size = _size(method, draws, replicates)
        if method != "nuts":
            refuse_person_terms(self._system, method)
        given = {"chains": chains != 4, "tune": tune != 300, "target_accept": target_accept != 0.8}
        given |= {
            "draws": draws is not None,
            "replicates": replicates is not None,
            "robust": robust,
        }
        given["priors"] = any(sub.priors for _, sub in self._system.spec.roles)
        idle = [name for name, used in given.items() if used and name not in SETTINGS[method]]
        warn((f"The method {method} ignores {name}." for name in idle), DataWarning)
        system, seed = self._system, settle_seed(seed)
        limits.check_whole("chains", chains, 1)
        limits.DRAWS.check_option("tune", tune)
        limits.check_level(target_accept, "target_accept")
        total = size * (chains if method == "nuts" else 1)
        limits.DRAWS.check(total)
        if method == "bootstrap":  # its counts take an eighth of the room of other numbers
            limits.RESULTS.check(total * system.panel.subjects / 8)
        limits.RESULTS.check(total * sum(len(part.priors) for part in system.parts))
        limits.GROUP_EFFECTS.check(total * starts_of(system.groupings)[1])
        placement = Placement(jobs, scheduler, progress)
        with placement.open() as workers:
            imputer = self._imputer.without_priors if method == "bootstrap" else self._imputer
            completed = imputer.completed(
                seed if pymc_model is None else PYMC_IMPUTATION_SEED, workers
            )
            system = completed.system
            if method == "bootstrap":
                found = without_failures(
                    *bootstrap(system, system.parts, np.arange(size), seed, workers)
                )
            elif method == "laplace":
                found = laplace(system, system.parts, size, seed, workers)
            else:
                from bayes_gcost.inference.nuts import Settings, nuts

                settings = Settings(size, tune, chains, target_accept, jobs)
                found = nuts(system, pymc_model, settings, seed, workers)
            found = replace(found, diagnostics=found.diagnostics | completed.diagnostics)
            fit = _finished(
                PooledFit.from_first_copy(SystemDraws(system, found), workers), robust, placement
            )
        warn(text for text in fit.warnings if text not in system.notes)
        return fit

    def from_draws(
        self,
        idata: Any,
        *,
        seed: int | None = None,
        robust: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> Fit:
        """A fit from the draws of any sampler of `to_pymc`, or of an extension of that model.

        Parameters
        ----------
        idata : InferenceData or DataTree
            Its posterior needs each ``beta_`` variable with its terms, and each dispersion. Any
            other variables stay in `Fit.idata`. Draws that did not converge give a warning.
        seed : int, optional
            For the simulations that follow.
        robust, jobs, scheduler, progress
            As in `fit`.
        """
        seed, placement = settle_seed(seed), Placement(jobs, scheduler, progress)
        with placement.open() as workers:
            completed = self._imputer.completed(PYMC_IMPUTATION_SEED, workers)
            system = completed.system
            found = read_trace(system, idata, "external", seed)
            found = replace(found, diagnostics=found.diagnostics | completed.diagnostics)
            done = adjustments_of(idata)  # to the draws of one of our fits, and not to be repeated
            found = replace(found, robust="sandwich" in done, joint="sandwich" in done)
            if "changed" in done or not done:
                found = with_changes(system, found, "changed" in done, workers)
            fitted = SystemDraws(system, found)
            pooled = (
                PooledFit(fitted) if POOLED in done else PooledFit.from_first_copy(fitted, workers)
            )
            fit = _finished(pooled, robust, placement)
        warn(text for text in fit.warnings if text not in system.notes)
        return fit

    def intent_to_treat(
        self,
        regimes: Mapping[str, Any] | None = None,
        *,
        replicates: int = 200,
        seed: int | None = None,
        level: float = 0.95,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Compare subjects by their first treatment: another estimand than the g-formula's.

        The estimators are ``lin`` (Lin's partitioned regression, weighted for censoring),
        ``lin_complete`` (its complete-case form) and ``li`` (weighted by the propensity too).
        Their standard errors come from resampling subjects. With missing values they are made on
        each completed copy, and pooled by Rubin's rules.
        """
        limits.DRAWS.check_option("replicates", replicates, least=2)
        limits.check_level(level)
        ask, seed = partial(Question.ask, regimes=regimes), settle_seed(seed)
        if not self._system.spec.cost:
            raise InputError("Lin's and Li's estimators are for costs, and the model has none.")
        ask(self._system)  # bad regimes should not wait until after the imputation
        with Placement(progress=progress).open() as workers:
            completed = self._imputer.completed(seed, workers)
        table, notes = pooled_intent_to_treat(
            completed.system, ask, replicates, seed, level, progress
        )
        warn(notes)
        return table

    def __repr__(self) -> str:
        return f"{wording.cohort(self.cohort)}\n\n{wording.model(self._system)}"

    def _repr_html_(self) -> str:
        return display.model_as_html(self._system)


def system_of(model: CostModel) -> System:
    """The one way in, for the rest of the package."""
    return model._system  # noqa: SLF001


def _finished(pooled: PooledFit, robust: bool, placement: Placement) -> Fit:
    """Weights and clusters make a posterior robust without being asked."""
    draws, wanted = pooled.fitted.draws, robust or pooled.fitted.system.spec.design_based
    if wanted and draws.bayesian and not draws.robust:
        pooled = pooled.robust()
    return Fit(Analysis(pooled, placement, Provenance.now()))


def _size(method: str, draws: int | None, replicates: int | None) -> int:
    """How many draws or replicates to make."""
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggest(method, METHODS)}")
    name, size = ("replicates", replicates) if method == "bootstrap" else ("draws", draws)
    size = DRAWS[method] if size is None else size
    limits.DRAWS.check_option(name, size, least=2 if method == "bootstrap" else FEWEST_DRAWS)
    return size
