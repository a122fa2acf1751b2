"""From the names that a user gives to the parameters that they stand for."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, suggest
from bayes_gcost.inference.labelled import group_coords, group_dims, variable_names
from bayes_gcost.spec.levels import match
from bayes_gcost.system.system import System

# By an entry of `Draws.values`, or a variable that was added in PyMC: the places chosen in it.
ParameterSet = dict[str, Array]


@dataclass(frozen=True, eq=False)
class _Named:
    """A variable of ``idata``: its ``places`` in an ``entry``, and the labels of each dimension."""

    entry: str
    places: Array
    labels: list[Any]

    def element(self, name: str, label: str) -> Array:
        labels = [", ".join(map(str, each)) for each in product(*self.labels)]
        if not self.labels:
            raise InputError(f"{name} is a single number. Leave out [{label}].")
        if (found := match(label, labels)) is None:
            raise InputError(f"{name} has no element {label!r}. {suggest(label, labels)}")
        return self.places[[labels.index(found)]]


def submodels(system: System) -> dict[str, ParameterSet]:
    """By column: the parameters of all its regressions, and of its group terms.

    The effects of single people are left out, since each simulated person draws their own.
    """
    found = {}
    for variable in (each for each in system.variables if any(each.parts())):
        own = {part.name: np.arange(len(part.priors)) for part in variable.parts()}
        for grouping in system.groupings:
            slots = np.array([slot.submodel == variable.column for slot in grouping.slots])
            if slots.any():
                own[grouping.sd] = np.flatnonzero(slots)
                own[grouping.corr] = np.flatnonzero(np.tril(np.outer(slots, slots), -1))
                if not grouping.of_people:
                    own[grouping.effect] = np.flatnonzero(np.tile(slots, grouping.count))
        found[variable.column] = own
    return found


def parameters_called(names: Any, system: System, added: Any = ()) -> ParameterSet:
    """All that ``names`` stand for. ``added`` has the user's own variables, as in `Draws`."""
    names = [names] if isinstance(names, str) else list(names) if np.iterable(names) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            "Give the parameters as a list of names, such as "
            f'["{system.main_outcome.column}", "{variable_names(system.parts[0])[0]}"].'
        )
    variables = _variables(system, added)
    return _union(_called(name, system, variables) for name in names)


def _called(name: str, system: System, variables: dict[str, _Named]) -> ParameterSet:
    whole = submodels(system)
    whole |= {name: {each.entry: each.places} for name, each in variables.items()}
    whole = {part.name: {part.name: np.arange(len(part.priors))} for part in system.parts} | whole
    if (found := name if name in whole else match(name, whole)) is not None:
        return whole[found]
    stem, _, label = name.partition("[")
    if label.endswith("]") and (found := match(stem, variables)) is not None:
        return {variables[found].entry: variables[found].element(found, label[:-1])}
    if match(name, [*system.spec.covariates, *(each.column for each in system.variables)]):
        raise InputError(
            f"{name} has no submodel, so it has no parameters to learn. For its coefficient in "
            f'another, write as in "{variable_names(system.parts[-1])[0]}[TERM]".'
        )
    raise InputError(f"{name!r} is neither a submodel nor a name in idata. {suggest(stem, whole)}")


def _variables(system: System, added: Any) -> dict[str, _Named]:
    found = {}
    for part in system.parts:
        beta, *dispersion = variable_names(part)
        found[beta] = _Named(part.name, np.arange(part.coefficients), [part.labels])
        found |= dict.fromkeys(dispersion, _Named(part.name, np.array([part.coefficients]), []))
    labels: dict[str, list[Any]] = {}
    for grouping in system.groupings:
        coords = group_coords(grouping)
        labels |= {name: [coords[x] for x in dims] for name, dims in group_dims(grouping).items()}
    for name in added:
        labels[str(name)] = [added[dim].to_numpy() for dim in added[name].dims[2:]]
    for name, own in labels.items():
        found[name] = _Named(name, np.arange(np.prod(list(map(len, own)), dtype=int)), own)
    return found


def _union(sets: Iterable[ParameterSet]) -> ParameterSet:
    found: ParameterSet = {}
    for each in sets:
        for entry, places in each.items():
            found[entry] = np.union1d(found.get(entry, places), places)
    return found
