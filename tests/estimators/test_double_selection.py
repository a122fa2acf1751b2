"""The outcomes choose terms for the propensities."""

import numpy as np
import pytest
from scipy.special import expit

import bayes_gcost as bg
from bayes_gcost.estimators.double_selection import outcome_surfaces
from bayes_gcost.estimators.learning import Learning
from bayes_gcost.estimators.propensities import Propensities
from bayes_gcost.model import system_of
from bayes_gcost.runtime.workers import Workers
from tests.cohorts import trial


def cohort(seed, in_cost):
    """Where x and z disagree, uptake is higher by too little for the learners to take it up."""
    data, rng = trial(1500, 2), np.random.default_rng(seed)
    data["z"] = rng.normal(size=len(data))
    data["apart"] = np.tanh(np.abs(data["x"] - data["z"]))
    data["A"] = 1 * (rng.random(len(data)) < expit(0.5 * data["apart"] - 0.3))
    return data.assign(cost=rng.normal(2000 + 200 * data["A"] + in_cost * data["apart"], 300))


def propensities(data):
    roles = {"baseline": ["x"], "confounders": ["z"], "treatment": "A", "cost": "cost"}
    system = system_of(bg.CostModel(data, terms="markov", **roles))
    return Propensities(system, Learning.of(system.panel, (), 1, Workers()))


def imbalance(data, fitted):
    """The weighted difference between the treated and the untreated, in SDs of the pattern."""
    chance = fitted.of_treatment("A")[1.0].T.ravel()
    treated, untreated = data["A"] / chance, (1 - data["A"]) / (1 - chance)
    means = [np.average(data["apart"], weights=each) for each in (treated, untreated)]
    return (means[0] - means[1]) / data["apart"].std()


@pytest.mark.parametrize("seed", [1, 2])
def test_a_slight_pattern_in_uptake_is_balanced_only_if_it_is_in_the_cost_too(seed):
    harmless, confounding = cohort(seed, in_cost=0), cohort(seed, in_cost=1000)
    before = imbalance(harmless, propensities(harmless))
    assert before > 0.08  # the true difference is 0.15
    assert abs(imbalance(confounding, propensities(confounding))) < before / 2


def test_a_linear_cost_adds_nothing():
    fitted = propensities(cohort(1, in_cost=0))
    assert outcome_surfaces(fitted.system, fitted.learning).surfaces == []
