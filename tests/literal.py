"""The paper's Algorithm 1 exactly as printed, in plain NumPy: the yardstick for the simulator."""

from itertools import pairwise

import numpy as np
from scipy.special import expit

DISPERSIONS = {"normal": np.sqrt(2), "gamma": 8.0, "inverse_gaussian": 40.0}


def true_parameters(family):
    """Appendix B, in the order of the formulas in ``models/``, with any dispersion last."""
    return {
        "L_first": [0, 1],
        "L_later": [-1.09, 0.5, 0.5, 0.04, 2],
        "cost_first": [20, 1, 2, DISPERSIONS[family]],
        "cost_later": [10.65, 0.2, 0.4, 0.2, 0.4, 0.05, DISPERSIONS[family]],
        "death_first": [-5, 0.3, 0.05],
        "death_later": [-3, 0.1, 0.2, 0.03],
    }


def algorithm_1(parameters, family, regime, paths, rng):
    """Each path's total cost under the sequence of treatments ``regime``."""
    a1, a, b1, b, g1, g = (parameters[name] for name in true_parameters(family))

    def draw_cost(mean, dispersion):
        if family == "normal":
            return rng.normal(mean, dispersion)
        if family == "gamma":
            return rng.gamma(dispersion, mean / dispersion)
        return rng.wald(mean, dispersion)

    L = rng.normal(a1[0], a1[1], paths)
    Y = draw_cost(b1[0] + b1[1] * L + b1[2] * regime[0], b1[3])
    alive = rng.random(paths) >= expit(g1[0] + g1[1] * L + g1[2] * Y)
    total = Y.copy()
    for last_A, A in pairwise(regime):
        last_L, last_Y = L, Y
        L = rng.normal(a[0] + a[1] * last_L + a[2] * last_A + a[3] * last_Y, a[4])
        Y = draw_cost(
            b[0] + b[1] * last_L + b[2] * L + b[3] * last_A + b[4] * A + b[5] * last_Y, b[6]
        )
        total += alive * Y
        alive &= rng.random(paths) >= expit(g[0] + g[1] * last_L + g[2] * L + g[3] * Y)
    return total
