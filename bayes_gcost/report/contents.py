"""The exact results that the gate is given, with nothing left to compute."""

from dataclasses import dataclass

import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.checks.balance import Balance
from bayes_gcost.checks.finding import Finding
from bayes_gcost.checks.predictive import Replicated
from bayes_gcost.inference.draws import Draws
from bayes_gcost.report.periods import Period
from bayes_gcost.results.budget_impact import BudgetImpact
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.spec.presentation import Presentation
from bayes_gcost.system.system import System


@dataclass(frozen=True, eq=False)
class Economics:
    """The tables of a `CostEffectiveness`."""

    summary: pd.DataFrame
    net_benefit: pd.DataFrame | None
    delta_effect: pd.DataFrame
    delta_cost: pd.DataFrame
    acceptability: pd.DataFrame
    evpi: pd.Series
    unit: str
    price: float | None


@dataclass(frozen=True, eq=False)
class Research:
    """The ``table`` of `CostEffectiveness.evppi`. ``sets`` has the parameters of each row, and
    ``corrected`` says whether the answer is other than the model's. It is not ``complete`` if the
    gate has left rows out."""

    table: pd.DataFrame
    sets: dict[str, dict[str, Array]]
    evpi: float
    price: float
    unit: str
    corrected: bool
    complete: bool = True


@dataclass(frozen=True, eq=False)
class Decisions:
    """What the keys ``evppi`` and ``budget_impact`` ask for."""

    research: Research | None
    budget: BudgetImpact | None
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Results:
    """``answers`` are by kind, the leading one first. A subgroup has its own leading one."""

    words: Presentation
    answers: dict[str, Estimates]
    subgroups: dict[str, tuple[str, Estimates]]
    economics: Economics | None
    tipping_points: pd.Series | None
    confounding: float
    confounded: Estimates | None
    decisions: Decisions

    @property
    def leading(self) -> Estimates:
        return next(iter(self.answers.values()))

    @property
    def period(self) -> Period:
        return Period.of(self.leading.question.calendar, self.words)


@dataclass(frozen=True, eq=False)
class Contents:
    """What could not be worked out is None, and a finding says why."""

    system: System
    simulated: System  # which has a model of usual care too, if a regime needs one
    draws: Draws
    answer: str
    grounds: str
    doubtful: dict[str, tuple[float, float]]
    as_recommended: bool
    results: Results
    sensitivity: pd.DataFrame | None
    effective: Array | None
    concerns: list[str]
    findings: list[Finding]
    course: pd.DataFrame | None
    replicated: Replicated | None
    followers: pd.DataFrame | None
    balance: Balance | None
    overridden: Array | None
    missing: pd.DataFrame | None
    groups: pd.DataFrame
    imputations: int  # how many completed copies were pooled, or 0
    paths: int
    seed: int
    versions: dict[str, str]
