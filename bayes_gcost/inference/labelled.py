"""Draws as labelled arrays for ArviZ, and the one place where its two generations differ."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_gcost.arrays import Array
from bayes_gcost.inference.draws import Draws
from bayes_gcost.system.system import Parameters, System

SAMPLE = ("chain", "draw")


def sample_coords(draws: Draws) -> dict[str, Array]:
    return {"chain": np.arange(draws.chains), "draw": np.arange(len(draws) // draws.chains)}


def by_chain(values: Array, draws: Draws) -> Array:
    return values.reshape(draws.chains, len(draws) // draws.chains, *values.shape[1:])


def parameter_dataset(system: System, values: Parameters, chains: int) -> xr.Dataset:
    """``beta_PART`` over the dimension ``term_PART``, and each dispersion by its name."""
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {"chain": np.arange(chains)}
    for part in system.parts:
        each = values[part.name].reshape(chains, -1, len(part.priors))
        coords |= {"draw": np.arange(each.shape[1]), f"term_{part.name}": part.labels}
        variables[f"beta_{part.name}"] = (
            (*SAMPLE, f"term_{part.name}"),
            each[..., : part.coefficients],
        )
        if part.family.dispersion_name:
            variables[f"{part.family.dispersion_name}_{part.name}"] = (SAMPLE, each[..., -1])
    return xr.Dataset(variables, coords)


def parameters_from(system: System, dataset: xr.Dataset) -> Parameters:
    """The inverse of `parameter_dataset`."""
    values, size = {}, dataset.sizes["chain"] * dataset.sizes["draw"]
    for part in system.parts:
        names = filter(None, ["beta", part.family.dispersion_name])
        arrays = [dataset[f"{name}_{part.name}"].to_numpy().reshape(size, -1) for name in names]
        values[part.name] = np.hstack(arrays)
    return values


def groups(system: System, draws: Draws) -> dict[str, xr.Dataset]:
    found = {"posterior": parameter_dataset(system, draws.values, draws.chains)}
    if draws.sample_stats:
        statistics = {name: (SAMPLE, values) for name, values in draws.sample_stats.items()}
        found["sample_stats"] = xr.Dataset(statistics, sample_coords(draws))
    return found


def for_arviz(datasets: dict[str, xr.Dataset]) -> Any:
    """``InferenceData`` for ArviZ 0.x, whose summary refuses a ``DataTree``; else a tree."""
    if version("arviz").startswith("0."):
        import arviz

        return arviz.InferenceData(**datasets)
    return xr.DataTree.from_dict(datasets)  # type: ignore[arg-type]
