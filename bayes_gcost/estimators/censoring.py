"""Weights that let the subjects still observed stand for those who were censored."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from bayes_gcost.arrays import Array
from bayes_gcost.spec.syntax import quote
from bayes_gcost.system.defaults import markov_formula
from bayes_gcost.system.newton import posterior_mode
from bayes_gcost.system.parts import logistic
from bayes_gcost.system.system import System

USUAL = "(log odds of censoring)"
FEWEST_CENSORED = 10
ROWS_PER_TERM = 5


def censoring_weights(system: System) -> Array:
    """(intervals, subjects): inverse probabilities of still being observed, and 0 where not.

    A logistic model gives the chance of leaving after an interval, from the baseline, the first
    treatment, that interval's values and its overall rate of censoring.
    """
    spec, panel = system.spec, system.panel
    last = np.arange(panel.intervals)[:, None] == panel.length - 1
    leaves = last & panel.censored
    rows = panel.observed & ~(last & panel.died) & leaves.any(axis=1, keepdims=True)
    terms = (
        len(spec.baseline) + 2 * len(spec.roles) + sum(len(x.values) for x in panel.levels.values())
    )
    if leaves.sum() < FEWEST_CENSORED or rows.sum() < ROWS_PER_TERM * terms:
        return panel.observed.astype(float)

    usual = logit((leaves.sum(axis=1) + 0.5) / (rows.sum(axis=1) + 1))[:, None]
    first = {f"(first {name})": name for name in spec.columns("treatment")}
    wider = replace(
        panel,
        fixed=panel.fixed | {key: panel.varying[name][0] for key, name in first.items()},
        varying=panel.varying | {USUAL: np.broadcast_to(usual, rows.shape)},
        levels=panel.levels
        | {key: panel.levels[n] for key, n in first.items() if n in panel.levels},
    )
    now = markov_formula(spec, panel, len(spec.roles), "log", first=True)
    formula = " + ".join([now, *map(quote, [*first, USUAL])])
    regression = logistic(wider, "censoring", leaves, formula, rows)
    stays = np.ones(rows.shape)
    stays[rows] = expit(-posterior_mode(regression)[0] @ regression.matrix)
    return panel.observed * stays / np.cumprod(stays, axis=0)
