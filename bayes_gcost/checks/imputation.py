"""Has the imputation converged, and how much of the answer rests on it?"""

from typing import Any

import numpy as np
import pandas as pd

from bayes_gcost.checks.finding import Finding
from bayes_gcost.errors import listing
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.inference.draws import Draws
from bayes_gcost.system.rows import drawn_rows
from bayes_gcost.system.system import System

MOST_R_HAT, MOST_STUCK = 1.1, 0.05
MOST_INFORMATION = 0.5
MOST_INFORMATION_PER_COPY = 0.04  # the estimate's error from so few copies is then 0.2 SD


def missing_shares(system: System) -> pd.DataFrame:
    """By interval and column. Values that are only carried forward do not count."""
    panel, columns = system.panel, dict[str, dict[Any, Any]]()
    for name, values in (panel.fixed | panel.varying).items():
        blank = panel.copies.mask(name, values.shape) if panel.copies else np.zeros(values.shape)
        if name in panel.fixed:
            columns[name] = {"baseline": blank.mean()}
            continue
        variable = system.variable(name)
        due = drawn_rows(panel, variable, True) | drawn_rows(panel, variable, False)
        columns[name] = dict(
            enumerate((blank * due).sum(axis=1) / np.maximum(due.sum(axis=1), 1), 1)
        )
    return pd.DataFrame(columns).rename_axis("interval")


def check_chain(draws: Draws) -> list[Finding]:
    chain = draws.diagnostics.get("imputation")
    if not chain:
        return []
    return [
        Finding.of(
            "convergence of the imputation",
            chain["r_hat"] > MOST_R_HAT or chain["stuck"] > MOST_STUCK,
            f"After {chain['sweeps']:,} sweeps, R-hat is at most {chain['r_hat']:.2f}, and "
            f"{chain['stuck']:.1%} of the continuous values never moved.",
            "The data say too little about the missing values for the imputation to settle. "
            "Leave out the columns that are mostly missing, or shorten their formulas.",
        )
    ]


def check_information(simulation: Simulation) -> list[Finding]:
    if simulation.between is None:
        return []
    shares, copies = simulation.missing_information, len(simulation.between.total)
    quantity, what = ("delta", "Δ") if "delta" in shares else ("cost", "the mean cost")
    share, missing = shares[quantity].max(), missing_shares(simulation.fitted.system).mean()
    columns = listing(missing.index[missing > 0])
    return [
        Finding.of(
            "missing values",
            share > min(MOST_INFORMATION, MOST_INFORMATION_PER_COPY * copies),
            f"Values of {columns} were imputed, in {copies} copies. The fraction of missing "
            f"information for {what} is {share:.0%}.",
            "Most of the answer rests on values being missing at random. Try missing_scale."
            if share > MOST_INFORMATION
            else "That needs more copies: about one for each percent.",
        )
    ]
