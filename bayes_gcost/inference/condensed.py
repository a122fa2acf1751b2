"""The posterior of `pymc_model` as the smallest PyMC model that has it, compiled for NUTS.

Compiling takes time for each operation, and a gradient pays for each pass over the rows. So
constants are left out of the likelihoods, Normal ones use sufficient statistics, and the data
are inputs of any size: one compiled function serves every model with the same families.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from scipy.linalg import block_diag

from bayes_gcost.arrays import Array
from bayes_gcost.inference.pymc_model import DISTRIBUTIONS
from bayes_gcost.spec.families import Family
from bayes_gcost.spec.priors import Prior
from bayes_gcost.system.newton import posterior_mode
from bayes_gcost.system.regression import Regression
from bayes_gcost.system.system import Parameters, Part, System

GAUSSIAN = ("normal", "lognormal")  # on the working scale
Structure = tuple[tuple[Family, ...], tuple[tuple[int, Prior, bool], ...]]


class Condensed:
    """The log posterior and its gradient, at a point given in standard errors from the mode.

    On that scale the posterior is nearly a standard Normal, so NUTS needs few steps.
    """

    def __init__(self, system: System) -> None:
        self._parts = system.parts
        self._data: list[Array] = []
        self._slices: list[slice] = []
        modes: list[Array] = []
        roots = []
        for part in self._parts:
            regression = Regression.of(system, part)
            mode, root = posterior_mode(regression)
            matrix, y, statistic = part.family.condense(regression.matrix, regression.y)
            arrays = matrix, y, len(regression.y), statistic
            self._data += [np.array(array, dtype=float, order="C") for array in arrays]
            self._slices += _pieces(part, start=sum(map(len, modes)))
            modes.append(mode)
            roots.append(root)
        self._mode, self._root = np.concatenate(modes), block_diag(*roots)
        self.size = len(self._mode)

        priors = [prior for part in self._parts for prior in part.priors]
        logged = [i == part.coefficients for part in self._parts for i in range(len(part.priors))]
        gaussian = [
            (p.values[0], 1 / p.values[1]) if p.name in GAUSSIAN else (0, 0) for p in priors
        ]
        self._data += list(np.array(np.transpose(gaussian), dtype=float, order="C"))
        others = tuple((i, p, logged[i]) for i, p in enumerate(priors) if p.name not in GAUSSIAN)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on performance, from numba and PyTensor
            self._function = _compile((tuple(part.family for part in self._parts), others))
            self(np.zeros(self.size))  # numba compiles on the first call

    def __call__(self, whitened: Array) -> tuple[float, Array]:
        theta = self._mode + self._root @ whitened
        pieces = [theta[piece] for piece in self._slices]
        value, *gradients = self._function(*pieces, *self._data)
        with np.errstate(all="ignore"):  # NUTS rejects a step whose gradient is not finite
            return float(value), np.concatenate(gradients) @ self._root

    def in_user_units(self, whitened: Array) -> Parameters:
        theta = self._mode + whitened @ self._root.T
        ends = np.cumsum([len(part.priors) for part in self._parts])[:-1]
        pairs = zip(self._parts, np.split(theta, ends, axis=1), strict=True)
        return {part.name: part.to_user(piece) for part, piece in pairs}


def _pieces(part: Part, start: int) -> list[slice]:
    """Where the coefficients of each predictor, and the dispersion, lie among all parameters."""
    firsts = range(start, start + len(part.priors), len(part.centre))
    return [
        slice(first, min(first + len(part.centre), start + len(part.priors))) for first in firsts
    ]


def _declare(structure: Structure) -> Any:
    """The model, with placeholders for its data, in the order in which `Condensed` holds them."""
    families, other_priors = structure
    with pm.Model() as model:
        for index, family in enumerate(families):
            matrix = pm.Data(f"matrix_{index}", np.ones((2, 2)))
            y = pm.Data(f"y_{index}", np.ones(2))
            rows, statistic = (pm.Data(f"{name}_{index}", 1.0) for name in ("rows", "statistic"))
            eta = [
                pt.dot(pm.Flat(f"beta_{index}_{k}", shape=matrix.shape[0]), matrix)
                for k in range(family.predictors)
            ]
            dispersion = None
            if family.dispersion_name:
                dispersion = pt.exp(pm.Flat(f"log_dispersion_{index}", shape=1))
            kernel = family.kernel(pm, y, eta, dispersion, rows, statistic)
            pm.Potential(f"likelihood_{index}", kernel)
        theta = pt.concatenate(model.free_RVs)
        means, inverse_sds = (pm.Data(name, np.ones(2)) for name in ("means", "inverse_sds"))
        pm.Potential("gaussian_priors", -0.5 * pt.sqr((theta - means) * inverse_sds))
        for position, prior, logged in other_priors:
            kind, parameters = DISTRIBUTIONS[prior.name](*prior.values)
            x, given = theta[position], kind.dist(**parameters)
            density = pm.logp(given, pt.exp(x)) + x if logged else pm.logp(given, x)
            pm.Potential(f"prior_{position}", density)
    return model


@lru_cache(maxsize=16)
def _compile(structure: Structure) -> Callable[..., Any]:
    """PyTensor keeps this function on disk. nutpie's own wrapper would be rebuilt in every
    process, which takes longer than the sampling."""
    model = _declare(structure)
    inputs = {container: container.type() for container in model.data_vars}
    total = clone_replace(model.logp(vars=model.potentials), inputs)
    function = pytensor.function(
        [*model.value_vars, *inputs.values()],
        [total, *pt.grad(total, model.value_vars)],
        mode="NUMBA",
        on_unused_input="ignore",
    )
    jitted = function.vm.jit_fn
    jitted.targetoptions["nogil"] = True  # so that chains run side by side
    return jitted
