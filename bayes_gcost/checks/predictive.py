"""Costs drawn from the model, row by row given the observed history, beside the observed ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.checks.finding import Finding, figure
from bayes_gcost.gformula.conditional import Conditional, Predictor
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.spec.families import Uniform
from bayes_gcost.spec.history import History
from bayes_gcost.system.system import Parameters, System

DRAWS, MOST_ROWS = 200, 20_000
BEYOND_NOISE = 3.5  # SDs
MEAN, MEDIAN, ZEROS, TAIL = "mean", "median of nonzero", "share of zeros", "99th percentile"
# How far off a statistic must be to matter: relative for the mean and tail, absolute for zeros.
MATTERS = {MEAN: 0.1, ZEROS: 0.02, TAIL: 0.5}


@dataclass(frozen=True)
class Replicated:
    """Observed costs (rows,) and replicates of them (draws, rows)."""

    observed: Array
    replicates: Array

    @classmethod
    def of(cls, system: System, parameters: Parameters, seed: int) -> "Replicated":
        """Large cohorts are represented by a random sample of subjects."""
        rng, panel = generator(seed, Stream.CHECKS, 0), system.panel
        chosen = rng.random(panel.subjects) < MOST_ROWS / panel.rows
        observed, replicates = [], []
        for y, conditional in _conditionals(system, parameters, chosen):
            sets = len(next(iter(parameters.values())))
            uniform = Uniform(rng.uniform(1e-9, 1 - 1e-9, (sets, len(y))))
            with np.errstate(all="ignore"):
                replicates.append(np.nan_to_num(conditional.quantile(uniform)).clip(-1e100, 1e100))
            observed.append(y)
        return cls(np.concatenate(observed), np.hstack(replicates))

    @classmethod
    def posterior(cls, system: System, draws: Draws) -> "Replicated":
        return cls.of(system, draws.thinned(DRAWS).values, draws.seed)

    @classmethod
    def prior(cls, system: System, seed: int) -> "Replicated":
        rng = generator(seed, Stream.CHECKS, 1)
        parameters = {
            part.name: part.to_user(np.stack([p.draw(rng, DRAWS) for p in part.priors], axis=1))
            for part in system.variable(system.spec.cost.column).parts()
        }
        return cls.of(system, parameters, seed)

    def table(self) -> pd.DataFrame:
        both = np.vstack([self.observed, self.replicates])
        medians = [np.median(row[row != 0]) if row.any() else 0.0 for row in both]
        values = np.stack(
            [both.mean(axis=1), (both == 0).mean(axis=1), np.quantile(both, 0.99, axis=1), medians]
        )
        lower, median, upper = np.quantile(values[:, 1:], [0.025, 0.5, 0.975], axis=1)
        columns = {"observed": values[:, 0], "predicted": median, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index([*MATTERS, MEDIAN], name="statistic"))


def check_posterior_predictive(table: pd.DataFrame) -> list[Finding]:
    advice = {
        MEAN: "The family does not preserve the mean, which is what a cost analysis needs. "
        "Prefer the normal, gamma or hurdle_gamma family.",
        ZEROS: 'Use a family with zeros, such as family = "hurdle_gamma".',
        TAIL: "The family's tail is wrong, so its posterior may have the wrong width. Try another "
        "family, and fit with robust=True (--robust).",
    }
    findings = []
    for name, row in table.drop(MEDIAN).iterrows():
        off, noise = abs(row["predicted"] - row["observed"]), (row["upper"] - row["lower"]) / 3.92
        matters = MATTERS[name] * (1 if name == ZEROS else abs(row["observed"]))
        text = f"For cost, the {name} is {_describe(row)}"
        failed = off > BEYOND_NOISE * noise and off > matters
        findings.append(Finding.of(f"predictive {name}", failed, text, advice[name]))
    return findings


def check_prior_predictive(table: pd.DataFrame) -> list[Finding]:
    """A wide prior is harmless; one that rules out the data is not.

    The median is judged, since under a log link wide priors always expect a vast mean.
    """
    observed, lower, upper = table.loc[MEDIAN, ["observed", "lower", "upper"]]
    return [
        Finding.of(
            "prior predictive",
            not lower <= observed <= upper,
            f"The median nonzero cost is {figure(observed)}; the priors expect "
            f"{figure(lower, observed)} to {figure(upper, observed)}.",
            "The priors conflict with the data. Check their units, or widen them.",
        )
    ]


def log_likelihood(system: System, draws: Draws) -> tuple[Array, Array]:
    """Each observed cost (rows,), and its log density under each draw (draws, rows)."""
    limits.POINTWISE.check(len(draws) * system.panel.rows)
    everyone, observed, densities = np.ones(system.panel.subjects, dtype=bool), [], []
    for y, each in _conditionals(system, draws.values, everyone):
        observed.append(y)
        with np.errstate(all="ignore"):
            densities.append(each.family.log_density(y, each.eta, each.dispersion))
    return np.concatenate(observed), np.hstack(densities)


def _conditionals(
    system: System, parameters: Parameters, chosen: Array
) -> Iterator[tuple[Array, Conditional]]:
    panel, variable = system.panel, system.variable(system.spec.cost.column)
    modelled = np.logical_or.reduce([part.rows for part in variable.parts()]) & chosen
    for interval in map(int, np.flatnonzero(modelled.any(axis=1))):
        here = modelled[interval]
        fixed = {name: values[here] for name, values in panel.fixed.items()}
        varying = {name: values[: interval + 1, here] for name, values in panel.varying.items()}
        with np.errstate(all="ignore"):
            conditional = Predictor(parameters).unchecked(
                variable, History(fixed, varying), interval
            )
        yield varying[variable.column][interval], conditional


def _describe(row: pd.Series) -> str:
    scale = max(abs(row["observed"]), abs(row["predicted"]))
    observed, predicted, lower, upper = (figure(value, scale) for value in row)
    return f"{observed} observed and {predicted} predicted ({lower} to {upper})."
