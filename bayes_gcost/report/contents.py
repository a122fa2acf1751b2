"""What the report is given: results only, with nothing left to compute."""

from dataclasses import dataclass

import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.checks.finding import Finding
from bayes_gcost.checks.predictive import Replicated
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.inference.draws import Draws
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
class Contents:
    """What could not be worked out is None, and a finding says why."""

    system: System
    draws: Draws
    answer: str
    estimates: Estimates
    answers: dict[str, Estimates]  # by kind, with `estimates` first
    effective: Array | None
    subgroups: dict[str, pd.DataFrame]
    economics: Economics | None
    concerns: list[str]
    findings: list[Finding]
    course: pd.DataFrame | None
    replicated: Replicated
    followers: pd.DataFrame | None
    overridden: Array | None
    paths: int
    seed: int
    versions: dict[str, str]
