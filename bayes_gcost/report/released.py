"""What has passed the gate, which is the step that hides small counts and patients' own values.
Every format of the report is made from this alone."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_gcost.arrays import Array
from bayes_gcost.checks.finding import Finding
from bayes_gcost.report.cells import Number, Titled
from bayes_gcost.report.contents import Results
from bayes_gcost.report.wording import Description


@dataclass(frozen=True, eq=False)
class Released:
    """It has no panel and no system. What could not be worked out, or may not be shown, is None.

    Attributes
    ----------
    exact : whether hiding is off, so that a file may hold more digits than it shows
    doubtful : the range of each regime for which neither answer can be trusted
    as_recommended : false if the analyst asked for another answer than the recommended one
    subgroup : whom the answer is about, such as "those for whom age is above 70", or nothing
    evidence, unseen : sentences on whose data these are, and on what of them is missing
    disclosure : sentences on what was left out, and on what could not be
    overridden, effective : a cell for each regime
    all_parameters : whether ``parameters`` lacks none
    course, percentiles, ranked, energy : what the plots of `check_plots` take
    balance : what `plot_balance` takes
    """

    exact: bool
    answer: str
    grounds: str
    doubtful: dict[str, tuple[float, float]]
    as_recommended: bool
    subgroup: str
    evidence: str
    unseen: str
    concerns: list[str]
    findings: list[Finding]
    disclosure: list[str]
    results: Results
    sensitivity: pd.DataFrame | None
    patients: list[Titled]
    followers: Titled | None
    overridden: list[Number] | None
    effective: list[Number] | None
    groups: pd.DataFrame
    parameters: pd.DataFrame
    all_parameters: bool
    model: list[Description]
    course: pd.DataFrame | None
    balance: pd.DataFrame | None
    percentiles: tuple[Array, Array] | None
    ranked: dict[str, Array]
    energy: xr.Dataset | None
    methods: str
    protocol: Titled
    checklists: list[Titled]
    method: str
    simulation: str
    versions: dict[str, str]
