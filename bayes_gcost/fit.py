"""A fitted model: ask it about regimes, check it, report it, save it."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from copy import deepcopy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_gcost import limits, storage
from bayes_gcost.checks.assessment import Assessment
from bayes_gcost.checks.convergence import check_inference
from bayes_gcost.checks.finding import Finding
from bayes_gcost.checks.positivity import positivity
from bayes_gcost.checks.predictive import log_likelihood
from bayes_gcost.effect import Effect
from bayes_gcost.errors import DataWarning, InputError, listing, warn
from bayes_gcost.gformula.answer import Answer
from bayes_gcost.gformula.question import Question
from bayes_gcost.inference import labelled
from bayes_gcost.inference.fitted import Fitted
from bayes_gcost.report import display, wording
from bayes_gcost.runtime.files import replacing
from bayes_gcost.runtime.streams import settle_seed
from bayes_gcost.runtime.workers import Placement, Workers


class Fit:
    """Parameter draws, with the model and data that they came from.

    Get one from `CostModel.fit` or `load`. With ``method="bootstrap"`` the draws are the
    replicates, as one chain.

    Attributes
    ----------
    method : str
    seed : int
        The seed that was used, also when none was given.
    robust : bool
        Whether the draws are sandwich-adjusted.
    """

    def __init__(
        self, fitted: Fitted, placement: Placement, provenance: storage.Provenance
    ) -> None:
        self._fitted, self._placement, self._provenance = fitted, placement, provenance
        self._assessment = Assessment(fitted)
        self._findings: dict[Answer, list[Finding]] = {}
        self._default: Effect | None = None
        draws = fitted.draws
        self.method, self.seed, self.robust = draws.method, draws.seed, draws.robust

    @cached_property
    def idata(self) -> Any:
        """The draws, in the units of the data, as the installed ArviZ takes them."""
        return labelled.for_arviz(labelled.groups(self._fitted.system, self._fitted.draws))

    @property
    def cohort(self) -> dict[str, int]:
        """The numbers of subjects, rows, deaths and censored subjects, and of all that was cut."""
        return self._fitted.system.panel.cohort()

    @property
    def diagnostics(self) -> dict[str, Any]:
        """What the method reports of itself, by submodel where that applies.

        ``nuts``: ``divergences``. ``laplace``: ``k_hat`` and ``ess``. ``bootstrap``: the
        ``replicates`` asked for, how many ``failed`` or ``separated``, and ``no_peak`` where the
        data themselves separate.
        """
        return deepcopy(self._fitted.draws.diagnostics)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for doubt that come from the data or the method. `check` looks further."""
        system, lost = self._fitted.system, self._provenance.lost_regimes
        findings = check_inference(system, self._fitted.draws)
        notes = [*system.notes, *(str(finding) for finding in findings if finding.failed)]
        return (*notes, _unsaved(lost)) if lost else tuple(notes)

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
        level: float = 0.95,
        paths: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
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
        level : float
            The probability of the intervals.
        paths : int, optional
            Paths for each draw. By default, enough to widen no SD by more than 1%.
        seed : int, optional
            By default, that of the fit.
        jobs, scheduler : optional
            As in `CostModel.fit`, and by default as they were there.
        """
        limits.check_level(level)
        if paths is not None:
            limits.PATHS.check_option("paths", paths)
        options = {
            "reference": reference, "horizon": horizon, "discount": discount,
            "intervals_per_year": intervals_per_year, "subgroup": subgroup,
            "population": population, "willingness_to_pay": willingness_to_pay,
        }  # fmt: skip
        question = Question.ask(self._fitted.system, regimes, **options)
        with self._workers(jobs, scheduler) as workers:
            settled = self.seed if seed is None else settle_seed(seed)
            effect = Effect(Answer.simulate(self._fitted, question, settled, workers, paths), level)
        if level == 0.95 and all(
            given is None for given in (regimes, paths, seed, *options.values())
        ):
            self._default = effect
        warn(effect.warnings)
        return effect

    def subgroups(self, effect: Effect | None = None) -> dict[str, Effect]:
        """The question of ``effect``, asked again in each of the model's ``subgroups``."""
        effect = self._effect(effect)
        if not effect._subgroups:
            asked, found = effect._answer, {}
            with self._workers() as workers:
                for name, condition in self._fitted.system.spec.subgroups.items():
                    question = asked.question.within(self._fitted.system, condition)
                    answer = Answer.simulate(self._fitted, question, asked.seed, workers, None)
                    found[name] = Effect(answer, effect.level).against(effect.reference)
            effect._subgroups = found
            warn(f"In {name}: {text}" for name, each in found.items() for text in each.warnings)
        return dict(effect._subgroups)

    def with_sandwich(self) -> "Fit":
        """The same fit with sandwich-adjusted draws, as ``robust=True`` gives."""
        if self.method == "bootstrap":
            raise InputError("The bootstrap is robust already. Use robust with nuts or laplace.")
        if self.robust:
            return self
        with self._workers():
            return Fit(self._fitted.robust(), self._placement, self._provenance)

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
        findings = self._check(self._effect(effect))
        rows = [(each.check, not each.failed, each.finding, each.advice) for each in findings]
        return display.Prose(rows, columns=display.FINDINGS)

    def natural_course(self) -> pd.DataFrame:
        """Simulated beside observed means, overall and by first treatment.

        Rows are by quantity, group and interval. ``noise`` is the SD of the ``difference``,
        ``se`` that of the simulated figure, and ``flagged`` marks what `check` warns about.
        """
        with self._workers() as workers:
            return self._assessment.natural_course(workers).copy()

    def plot_natural_course(self) -> Any:
        """`natural_course` as a matplotlib figure."""
        from bayes_gcost.report.check_plots import plot_natural_course

        return plot_natural_course(self.natural_course())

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
        """`idata` with the log density of each observed cost, for ``az.loo`` and ``az.compare``."""
        system, draws = self._fitted.system, self._fitted.draws
        if not draws.bayesian:
            raise InputError('LOO needs posterior draws. Fit with method="nuts" or "laplace".')
        observed, densities = log_likelihood(system, draws)
        pointwise = {"cost": ((*labelled.SAMPLE, "row"), labelled.by_chain(densities, draws))}
        rows = {"row": range(len(observed))}
        more = {
            "log_likelihood": xr.Dataset(pointwise, labelled.sample_coords(draws) | rows),
            "observed_data": xr.Dataset({"cost": ("row", observed)}, rows),
        }
        return labelled.for_arviz(labelled.groups(system, draws) | more)

    def report(self, path: str | PathLike[str], effect: Effect | None = None) -> Path:
        """Write one self-contained HTML page, which holds no subject's rows or ids."""
        from bayes_gcost.report.page import render

        with replacing(path) as temporary:
            effect = self._effect(effect)
            subgroups, findings = self.subgroups(effect), self._check(effect)
            concerns, versions = self._concerns(effect), self._provenance.versions
            page = render(effect, subgroups, self._assessment, findings, concerns, versions)
            temporary.write_text(page, encoding="utf-8")
        return Path(path)

    def save(self, path: str | PathLike[str], effect: Effect | None = None) -> None:
        """Write one NetCDF file. It holds the modelled columns of every subject, without ids.

        The question of ``effect``, if given, becomes the default of the loaded fit.
        """
        question = (
            Question.ask(self._fitted.system) if effect is None else self._effect(effect)._question
        )
        if lost := storage.write(path, self._fitted, question, self._provenance):
            warn([_unsaved(tuple(lost))], DataWarning)

    def __repr__(self) -> str:
        return display.as_text(self._title, self.parameters(), self.warnings)

    def _repr_html_(self) -> str:
        return display.as_html(self._title, self.parameters(), self.warnings)

    @property
    def _title(self) -> str:
        return f"{wording.method(self._fitted.draws)} {wording.cohort(self.cohort)}"

    def _workers(
        self, jobs: int | None = None, scheduler: str | None = None
    ) -> AbstractContextManager[Workers]:
        return self._placement.moved(jobs, scheduler).open()

    def _effect(self, effect: Effect | None) -> Effect:
        if effect is None:
            return self._default or self.effect()
        if not isinstance(effect, Effect) or effect._answer.origin is not self._fitted:
            raise InputError("Give an effect that came from this fit's effect(), or none.")
        return effect

    def _check(self, effect: Effect) -> list[Finding]:
        if effect._answer not in self._findings:
            with self._workers() as workers:
                self._findings = {
                    effect._answer: self._assessment.findings(effect._answer, workers)
                }
        return self._findings[effect._answer]

    def _concerns(self, effect: Effect, checked: bool = True) -> list[str]:
        """Every warning about an answer, once."""
        failed = [str(each) for each in self._check(effect) if each.failed] if checked else []
        within = [
            f"In {name}: {text}"
            for name, each in effect._subgroups.items()
            for text in each.warnings
            if text not in effect.warnings
        ]
        return list(dict.fromkeys([*self.warnings, *effect.warnings, *failed, *within]))


def load(path: str | PathLike[str], *, progress: bool = True) -> Fit:
    """Open a saved fit. It answers new regimes without refitting.

    Parameters
    ----------
    path : path
        A file from `Fit.save` or ``bayes-gcost fit --out``.
    progress : bool
        Whether its long work shows progress.
    """
    fitted, provenance = storage.read(path)
    if provenance.lost_regimes:
        warn([_unsaved(provenance.lost_regimes)], DataWarning)
    return Fit(fitted, Placement(progress=progress), provenance)


def _unsaved(regimes: tuple[str, ...]) -> str:
    return (
        f"A saved fit holds no code, so it lacks these regimes written as functions: "
        f"{listing(regimes)}. Pass them to effect() again, or write them as rules."
    )
