"""All the submodels declared jointly in one PyMC model, with named dimensions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_gcost.arrays import Array
from bayes_gcost.system.newton import posterior_mode
from bayes_gcost.system.regression import Regression
from bayes_gcost.system.system import System

AS_NORMAL = 1e7  # degrees of freedom that let a Normal prior share a vector with Student-t ones
DISTRIBUTIONS: dict[str, Callable[..., tuple[Any, dict[str, float]]]] = {
    "studentt": lambda nu, mu, sigma: (pm.StudentT, {"nu": nu, "mu": mu, "sigma": sigma}),
    "lognormal": lambda mu, sigma: (pm.LogNormal, {"mu": mu, "sigma": sigma}),
    "halfnormal": lambda sigma: (pm.HalfNormal, {"sigma": sigma}),
    "gamma": lambda alpha, beta: (pm.Gamma, {"alpha": alpha, "beta": beta}),
    "exponential": lambda lam: (pm.Exponential, {"lam": lam}),
}


class Whitened(Transform):
    """Let a sampler see coefficients as standard errors from their mode.

    The posterior is the same, but NUTS needs few steps, and a jittered start cannot push a
    mean below 0.
    """

    name = "whitened"

    def __init__(self, mode: Array, root: Array) -> None:
        self.mode, self.root = mode, root

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value - self.mode, np.linalg.inv(self.root).T)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.mode + pt.dot(value, self.root.T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(np.diagonal(self.root))


def declare(system: System) -> Any:
    with pm.Model() as model:
        for part in system.parts:
            _declare_part(model, Regression.of(system, part))
    return model


def _declare_part(model: Any, regression: Regression) -> None:
    part, y = regression.part, regression.y
    name, family, count, columns = part.name, part.family, part.coefficients, len(part.centre)
    terms, rows = f"term_{name}", f"row_{name}"
    model.add_coords({terms: part.labels, rows: np.arange(len(y))})

    mode, root = posterior_mode(regression)
    options = {"dims": terms, "transform": Whitened(mode[:count], root[:count, :count])}
    nu, mu, sigma = np.array([(AS_NORMAL, *prior.values)[-3:] for prior in part.priors[:count]]).T
    if all(prior.name == "normal" for prior in part.priors[:count]):
        centred = pm.Normal(f"centred_{name}", mu, sigma, **options)
    else:
        centred = pm.StudentT(f"centred_{name}", nu=nu, mu=mu, sigma=sigma, **options)
    uncentre = np.eye(columns)
    uncentre[0] -= part.centre
    at_zero = pt.dot(np.kron(np.eye(family.predictors), uncentre), centred)
    pm.Deterministic(f"beta_{name}", at_zero, dims=terms)

    dispersion = None
    if family.dispersion_name:
        kind, parameters = DISTRIBUTIONS[part.priors[-1].name](*part.priors[-1].values)
        dispersion = kind(f"{family.dispersion_name}_{name}", **parameters)
    eta = [pt.dot(centred[k : k + columns], regression.matrix) for k in range(0, count, columns)]
    observed = np.searchsorted(family.levels.values, y) if family.levels else y
    observed = observed if family.continuous else observed.astype(int)
    if regression.weight is None:
        kind, parameters = family.distribution(pm, eta, dispersion)
        kind(name, **parameters, observed=observed, dims=rows)
        return

    def weighted(value: Any, spread: Any, *predictors: Any) -> Any:
        kind, parameters = family.distribution(pm, predictors, spread)
        return regression.weight * pm.logp(kind.dist(**parameters), value)

    given = 1.0 if dispersion is None else dispersion, *eta
    pm.CustomDist(
        name, *given, logp=weighted, observed=observed, dims=rows, dtype=observed.dtype.name
    )
