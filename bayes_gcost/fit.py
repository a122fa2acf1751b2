"""A fitted model: ask it about regimes, check it, report it, save it."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_gcost import limits
from bayes_gcost.analysis.analysis import Analysis, unsaved
from bayes_gcost.analysis.contents import contents
from bayes_gcost.analysis.log_densities import with_log_densities
from bayes_gcost.analysis.result import Result
from bayes_gcost.checks.positivity import positivity
from bayes_gcost.checks.prior_sensitivity import power_scaled
from bayes_gcost.checks.recommendation import MODEL
from bayes_gcost.effect import Effect, result_of
from bayes_gcost.errors import DataWarning, InputError, warn
from bayes_gcost.imputation.missingness import missing_shares
from bayes_gcost.imputation.pooled_fit import PooledFit
from bayes_gcost.inference import labelled
from bayes_gcost.questions.question import Question
from bayes_gcost.report import display
from bayes_gcost.results.cohort import simulated_cohort
from bayes_gcost.results.groups import group_table
from bayes_gcost.runtime.files import replacing
from bayes_gcost.runtime.streams import settle_seed
from bayes_gcost.runtime.workers import Placement
from bayes_gcost.spec.regimes import DEFAULT_REGIMES
from bayes_gcost.storage import saved_fit


class Fit:
    """Parameter draws, with the model and data that they came from.

    Get one from `CostModel.fit`, `CostModel.from_draws` or `load`. With
    ``method="bootstrap"`` the draws are the
    replicates, as one chain.

    Attributes
    ----------
    method : {"nuts", "laplace", "bootstrap", "external"}
    seed : int
        The seed that was used, also when none was given.
    robust : bool
        Whether the draws are sandwich-adjusted.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._fitted = analysis, analysis.fitted
        self._assessment = analysis.assessment
        self._default: Effect | None = None
        draws = analysis.fitted.draws
        self.method, self.seed, self.robust = draws.method, draws.seed, draws.robust

    @cached_property
    def idata(self) -> Any:
        """The draws, in the units of the data, as the installed ArviZ takes them."""
        return labelled.for_arviz(self._analysis.pooled.groups())

    @property
    def cohort(self) -> dict[str, int]:
        """The numbers of subjects, rows, deaths and censored subjects, and of all that was cut."""
        return self._fitted.system.panel.cohort()

    @property
    def diagnostics(self) -> dict[str, Any]:
        """What the method reports of itself, by submodel where that applies.

        ``nuts``, and ``external`` if its sampler has them: ``divergences``.
        ``laplace``: ``k_hat`` and ``ess``. ``bootstrap``: the
        ``replicates`` asked for, how many ``failed`` or ``separated``, and ``no_peak`` where the
        data themselves separate.
        """
        return deepcopy(self._fitted.draws.diagnostics)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for doubt that come from the data or the method. `check` looks further."""
        return self._analysis.warnings

    def parameters(self) -> pd.DataFrame:
        """The ``estimate`` and ``sd`` of each parameter, by submodel and term.

        The estimate is the posterior mean, or the maximum-likelihood estimate.
        """
        draws, frames = self._fitted.draws, {}
        for part in self._fitted.system.parts:
            values = draws.values[part.name]
            estimate = values.mean(axis=0) if draws.bayesian else draws.centre[part.name][0]
            frames[part.name] = pd.DataFrame(
                {"estimate": estimate, "sd": values.std(axis=0, ddof=1)}, part.parameter_names
            )
        return pd.concat(frames, names=["submodel", "term"])

    def groups(self, level: float = 0.95) -> pd.DataFrame:
        """How much the intercepts and slopes of the group terms vary.

        Returns
        -------
        DataFrame
            A row for each of them: its ``group``, ``submodel`` and ``term``, and its ``sd`` with
            the ``lower`` and ``upper`` ends of an interval. An SD is on the scale of the
            submodel's link. `idata` has the effects and their correlations.
        """
        limits.check_level(level)
        return group_table(self._fitted.system, self._fitted.draws, level)

    def effect(
        self,
        regimes: Mapping[str, Any] | None = None,
        *,
        reference: str | None = None,
        horizon: int | None = None,
        discount: float | None = None,
        intervals_per_year: float | None = None,
        subgroup: str | None = None,
        population: Any = None,
        willingness_to_pay: float | None = None,
        learners: Any = None,
        level: float = 0.95,
        paths: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        check: bool = True,
    ) -> Effect:
        """Simulate each regime under every draw. What is not given comes from the model.

        Parameters
        ----------
        regimes : dict, optional
            By name: a level, a list with one for each interval, a rule such as
            ``"L > 1 or lag(A) == 1"``, ``"natural"``, ``{"probability": p}``, a function of the
            history, or a dict of these by treatment.
        reference : str, optional
            The regime with which the others are compared. By default, the first.
        horizon : int, optional
            The number of intervals.
        discount, intervals_per_year : float, optional
            A yearly rate for costs and health, and the length of an interval.
        subgroup : str, optional
            A condition on the baseline covariates, such as ``"age > 65"``.
        population : DataFrame or path, optional
            Baseline covariates to standardise to, with one row for each person.
        willingness_to_pay : float, optional
            For net benefit, in the units of cost.
        learners : "auto", "glm" or list of scikit-learn estimators, optional
            What the correction stacks on its regressions: products, bends and boosting; nothing;
            or your own learners.
        level : float
            The probability of the intervals.
        paths : int, optional
            Simulate each draw on this many paths. By default, the quickest way is taken that
            widens no SD by more than 1%.
        seed : int, optional
            By default, that of the fit.
        jobs, scheduler : optional
            As in `CostModel.fit`, and by default as they were there.
        check : bool
            Run the bias check, which sets `Effect.recommended`.
        """
        limits.check_level(level)
        if paths is not None:
            limits.PATHS.check_option("paths", paths)
        options = {
            "reference": reference, "horizon": horizon, "discount": discount,
            "intervals_per_year": intervals_per_year, "subgroup": subgroup,
            "population": population, "willingness_to_pay": willingness_to_pay,
            "learners": learners,
        }  # fmt: skip
        question = Question.ask(self._fitted.system, regimes, **options)
        settled = self.seed if seed is None else settle_seed(seed)
        placement = self._analysis.placement.moved(jobs, scheduler)
        effect = Effect(self._analysis.answer(question, settled, placement, level, paths, check))
        if (
            check
            and level == 0.95
            and all(given is None for given in (regimes, paths, seed, *options.values()))
        ):
            self._default = effect
        warn(effect.warnings)
        return effect

    def subgroups(
        self, effect: Effect | None = None, *, by: str | None = None
    ) -> dict[str, Effect]:
        """The question of ``effect``, asked again in each of the model's ``subgroups``.

        With ``by``, the column of a group term, it is asked in each level of that column. Those
        answers are the model's, and are shrunk towards each other.
        """
        result, analysis = self._result(effect), self._analysis
        found = analysis.subgroups(result) if by is None else analysis.in_each_group(result, by)
        return {name: Effect(each) for name, each in found.items()}

    def plot_subgroups(self, effect: Effect | None = None, *, by: str | None = None) -> Any:
        """`subgroups` as a forest plot of Δ, beside that of everyone."""
        from bayes_gcost.report.effect_plots import plot_subgroups

        whole, found = self._result(effect), self.subgroups(effect, by=by)
        if not found:
            raise InputError("The model has no [subgroups]. Declare some, or name a group as by.")
        within = {name: result_of(each).leading.estimates for name, each in found.items()}
        everyone = whole.leading if by is None else whole.answer(MODEL)
        return plot_subgroups(everyone.estimates, within, self._fitted.system.spec.report, by)

    def simulate(
        self, regime: Any = "natural", n: int = 1000, *, seed: int | None = None
    ) -> pd.DataFrame:
        """A panel of ``n`` people under a regime, at the central parameters and uncensored.

        ``regime`` is the name of one of the model's regimes, or anything that `effect` takes as
        one. Baseline covariates are those of real subjects, so protect the panel like the data.
        """
        limits.ROWS.check_option("n", n)
        named = self._fitted.system.spec.regimes or DEFAULT_REGIMES
        plan = named.get(regime, regime) if isinstance(regime, str) else regime
        question = Question.ask(self._fitted.system, {"given": plan})
        system, centre = self._fitted.system, self._fitted.draws.centre
        if question.needs_natural:
            system, centre = self._fitted.natural_system, self._fitted.natural_centre
        warn(question.notes)
        return simulated_cohort(
            system, centre, question, n, self.seed if seed is None else settle_seed(seed)
        )

    def missing(self) -> pd.DataFrame:
        """The share of values that were imputed, by interval and column."""
        return missing_shares(self._fitted.system)

    def with_sandwich(self) -> "Fit":
        """The same fit with sandwich-adjusted draws, as ``robust=True`` gives."""
        if self.method == "bootstrap":
            raise InputError("The bootstrap is robust already. Use robust with nuts or laplace.")
        if self.robust:
            return self
        with self._analysis.placement.one_thread():
            return Fit(replace(self._analysis, pooled=self._analysis.pooled.robust()))

    def check(self, effect: Effect | None = None) -> pd.DataFrame:
        """Look for reasons not to trust the fit.

        Parameters
        ----------
        effect : Effect, optional
            The answer to check. By default, that of the model's own regimes.

        Returns
        -------
        DataFrame
            A row for each finding: ``check``, ``passed``, ``finding`` and ``advice``.
        """
        findings = self._analysis.findings(self._result(effect))
        rows = [(each.check, not each.failed, each.finding, each.advice) for each in findings]
        return display.Prose(rows, columns=display.FINDINGS)

    def natural_course(self) -> pd.DataFrame:
        """Simulated beside observed means, overall and by first treatment.

        Rows are by quantity, group and interval. ``noise`` is the SD of the ``difference``,
        ``se`` that of the simulated figure, and ``flagged`` marks what `check` warns about.
        """
        return self._assessment.natural_course().copy()

    def plot_natural_course(self) -> Any:
        """`natural_course` as a matplotlib figure."""
        from bayes_gcost.report.check_plots import plot_natural_course

        return plot_natural_course(self.natural_course(), self._fitted.system)

    def positivity(self, regimes: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """By regime and interval, how many subjects follow it, and how likely that is.

        ``eligible`` subjects followed it until the interval before. The ``p_`` columns give the
        spread of their fitted probability of the regime's treatment, and ``unlikely`` counts
        those who departed from it with a probability of following below 0.01.
        """
        return positivity(self._fitted, Question.ask(self._fitted.system, regimes))

    def predictive(self, prior: bool = False) -> pd.DataFrame:
        """The mean, share of zeros and upper tail of cost: observed, and under the model."""
        return (
            self._assessment.prior_predictive.copy()
            if prior
            else self._assessment.replicated.table()
        )

    def with_log_likelihood(self) -> Any:
        """`idata` with the groups ``log_likelihood`` and ``log_prior``.

        The first has the log density of each recorded cost, for ``az.loo`` and ``az.compare``.
        The second has that of the declared priors, for ArviZ's power-scaling.
        """
        return labelled.for_arviz(with_log_densities(self._analysis.pooled))

    def prior_sensitivity(self, effect: Effect | None = None) -> pd.DataFrame:
        """How far the model's Δ moves when each submodel's priors are power-scaled.

        Parameters
        ----------
        effect : Effect, optional
            By default, that of the model's own regimes. Of a single regime, the cost is taken.

        Returns
        -------
        DataFrame
            By submodel and regime: the ``estimate`` and ``sd`` of Δ, the estimate under
            ``weaker`` priors (raised to the power 0.8) and under ``stronger`` ones (1.25), and
            ArviZ's ``sensitivity``. Above 0.05, the priors matter beside the data.
        """
        if not self._fitted.draws.bayesian:
            raise InputError('The bootstrap has no priors. Fit with method="nuts" or "laplace".')
        result = self._result(effect).answer(MODEL)
        with self._analysis.placement.one_thread():
            return power_scaled(result.pooled, result.simulation, result.confounded(0).estimates)

    def report(self, path: str | PathLike[str], effect: Effect | None = None) -> Path:
        """Write the report, which holds no subject's rows or ids, and hides small counts.

        Parameters
        ----------
        path : str or path
            One that ends in ``.docx`` gets a Word document, and any other a self-contained HTML
            page.
        effect : Effect, optional
            By default, that of the model's own regimes.

        Returns
        -------
        Path
            The file that was written.
        """
        from bayes_gcost.report.formats import writer_for

        write = writer_for(Path(path))
        with replacing(path) as temporary:
            write(contents(self._analysis, self._result(effect)), temporary)
        return Path(path)

    def workbook(self, path: str | PathLike[str], effect: Effect | None = None) -> Path:
        """Write the tables of the report as one Excel workbook."""
        from bayes_gcost.report.workbook import write_workbook

        with replacing(path) as temporary:
            write_workbook(contents(self._analysis, self._result(effect)), temporary)
        return Path(path)

    def save(self, path: str | PathLike[str], effect: Effect | None = None) -> None:
        """Write one NetCDF file. It holds the modelled columns of every subject, without ids.

        The question of ``effect``, if given, becomes the default of the loaded fit.
        """
        question = (
            Question.default(self._fitted.system)
            if effect is None
            else self._result(effect).question
        )
        if lost := saved_fit.write(
            path, self._analysis.pooled, question, self._analysis.provenance
        ):
            warn([unsaved(tuple(lost))], DataWarning)
        if not isinstance(question.estimand.learners, str):
            warn([saved_fit.LOSES_LEARNERS], DataWarning)
        if any(each.of_people for each in self._fitted.system.groupings):
            warn([saved_fit.HOLDS_EFFECTS_OF_PEOPLE], DataWarning)

    def __repr__(self) -> str:
        return display.as_text(self._analysis.title, self.parameters(), self.warnings)

    def _repr_html_(self) -> str:
        return display.as_html(self._analysis.title, self.parameters(), self.warnings)

    def _result(self, effect: Effect | None) -> Result:
        if effect is None:
            return result_of(self._default or self.effect())
        if not isinstance(effect, Effect) or result_of(effect).pooled is not self._analysis.pooled:
            raise InputError("Give an effect that came from this fit's effect(), or none.")
        return result_of(effect)


def analysis_of(fit: Fit) -> Analysis:
    """The one way in, for the rest of the package."""
    return fit._analysis  # noqa: SLF001


def load(path: str | PathLike[str], *, progress: bool = True) -> Fit:
    """Open a saved fit. It answers new regimes without refitting.

    Parameters
    ----------
    path : path
        A file from `Fit.save` or ``bayes-gcost fit --out``.
    progress : bool
        Whether its long work shows progress.
    """
    fitted, provenance = saved_fit.read(path)
    if provenance.lost_regimes:
        warn([unsaved(provenance.lost_regimes)], DataWarning)
    return Fit(Analysis(PooledFit(fitted), Placement(progress=progress), provenance))
