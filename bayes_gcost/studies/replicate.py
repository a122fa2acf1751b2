"""One replicate of a study: simulate a cohort and analyse it, through the public interface."""

import warnings
from functools import cache
from typing import Any
from zlib import crc32

import numpy as np

from bayes_gcost.datasets.paper import paper_cohort, paper_model
from bayes_gcost.errors import BayesGcostError
from bayes_gcost.model import CostModel
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.studies.designs import Cell

BOOTSTRAP_REPLICATES = 100  # as in the paper
ITT_REPLICATES = 30  # only the mean of their SEs is reported
SETTINGS: dict[str, dict[str, Any]] = {
    "bootstrap": {"replicates": BOOTSTRAP_REPLICATES},
    "laplace": {"draws": 500},
    "nuts": {"draws": 500, "chains": 2},
}
# A study reads only Δ, whose posterior SD this few paths widen by about 0.2% at most. The default
# takes up to eight times as many, for the sake of survival.
POSTERIOR_PATHS = 16
TRUTH_BATCHES, TRUTH_SUBJECTS = 20, 100_000
COLUMNS = [
    "replicate",
    "estimator",
    "estimate",
    "sd",
    "lower",
    "upper",
    "reference",
    "warned",
    "error",
]


def run_replicate(seed: int, task: tuple[Cell, int]) -> list[dict[str, Any]]:
    """A row for each estimator. Every analysis of a cohort's replicate sees the same data."""
    cell, number = task
    rng = generator(seed, Stream.STUDY, crc32(cell.cohort.key.encode()), number)
    data_seed, fit_seed = map(int, rng.integers(2**62, size=2))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rows = _analyse(cell, data_seed, fit_seed)
    except (BayesGcostError, np.linalg.LinAlgError) as error:
        rows = [{"error": " ".join(str(error).split())}] * len(cell.estimators)
    named = zip(cell.estimators, rows, strict=True)
    return [row | {"replicate": number, "estimator": name} for name, row in named]


def _analyse(cell: Cell, data_seed: int, seed: int) -> list[dict[str, Any]]:
    cohort = cell.cohort
    data = paper_cohort(
        cohort.n, data_seed, family=cohort.family, censoring=cohort.censoring, null=cohort.null
    )
    model = CostModel(data, **paper_model(cell.family, cell.by_treatment))
    if cell.method == "itt":
        table = model.intent_to_treat(replicates=ITT_REPLICATES, seed=seed, progress=False)
        return table.to_dict("records")
    fit = model.fit(cell.method, seed=seed, jobs=1, progress=False, **SETTINGS[cell.method])
    if cell.method == "bootstrap":
        effects = [fit.effect()]
    else:
        effects = [each.effect(paths=POSTERIOR_PATHS) for each in (fit, fit.with_sandwich())]
    rows = []
    for effect in effects:
        never, _, delta = effect.summary().to_dict("records")
        rows.append(delta | {"reference": never["estimate"], "warned": int(bool(fit.warnings))})
    return rows


@cache
def truth(family: str, null: bool) -> tuple[float, float, float]:
    """Mean cost under never, Δ, and its Monte Carlo error, by intervening in the generator."""
    totals = np.array(
        [
            [
                paper_cohort(
                    TRUTH_SUBJECTS, batch, family=family, censoring="none", null=null, regime=regime
                )["cost"].sum()
                for regime in (0, 1)
            ]
            for batch in range(TRUTH_BATCHES)
        ]
    )
    never, always = totals.T / TRUTH_SUBJECTS
    error = np.std(always - never, ddof=1) / np.sqrt(TRUTH_BATCHES)
    return float(never.mean()), float(np.mean(always - never)), float(error)
