"""The one evaluator of expressions. Observed and simulated histories both go through it."""

from collections.abc import Callable, Mapping, MutableMapping
from copy import copy
from functools import reduce
from typing import Any

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.spec.syntax import Node

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "%": np.mod,
    "==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal, "not": np.logical_not, "negative": np.negative, "where": np.where,
    "log": np.log, "log1p": np.log1p, "sqrt": np.sqrt, "exp": np.exp, "abs": np.abs,
    "clip": np.clip,
    "and": lambda *values: reduce(np.logical_and, values),
    "or": lambda *values: reduce(np.logical_or, values),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "I": np.asarray, "C": np.asarray, "bs": np.asarray,
}  # fmt: skip


class History:
    """Values of the variables so far, for many subjects or paths at once.

    Parameters
    ----------
    fixed : each baseline covariate as an array
    varying : for each variable, anything that gives an array when indexed by interval (from 0)

    All arrays must broadcast against each other.
    """

    def __init__(
        self,
        fixed: Mapping[str, Array],
        varying: MutableMapping[str, Any],
        sums: dict[Node, list[Array]] | None = None,
    ) -> None:
        self.fixed = fixed
        self.varying = varying
        self._sums = sums or {}

    def record(self, name: str, interval: int, values: Array) -> None:
        self.varying.setdefault(name, {})[interval] = values

    def fork(self, name: str, interval: int, values: Array) -> "History":
        """A copy in which one value is recorded. It shares all arrays."""
        varying = {key: copy(each) for key, each in self.varying.items()}
        sums = {node: each[:interval] for node, each in self._sums.items()}
        other = History(self.fixed, varying, sums)
        other.record(name, interval, values)
        return other

    def evaluate(self, node: Node, interval: int) -> Array:
        """A bound expression in one interval. Before the first, it is 0 or the reference level."""
        if interval < 0:
            return np.asarray(node.levels.values[0] if node.levels else 0.0)
        match node.op:
            case "varying":
                return self.varying[node.value][interval]
            case "fixed":
                return self.fixed[node.value]
            case "number":
                return np.asarray(node.value)
            case "time":
                return np.asarray(interval + 1.0)
            case "lag":
                return self.evaluate(node.args[0], interval - node.value)
            case "cumsum":
                return self._running_sum(node.args[0], interval)
            case "cummean":
                return self._running_sum(node.args[0], interval) / (interval + 1)
            case "random":
                chance = self.evaluate(node.args[0], interval)
                return np.asarray(self.varying[node.value][interval] < chance, dtype=float)
        arguments = [self.evaluate(argument, interval) for argument in node.args]
        return np.asarray(ELEMENTWISE[node.op](*arguments), dtype=float)

    def _running_sum(self, node: Node, interval: int) -> Array:
        """Sums are kept, so that a pass over the intervals takes linear time."""
        sums = self._sums.setdefault(node, [])
        for step in range(len(sums), interval + 1):
            sums.append((sums[-1] if sums else 0.0) + self.evaluate(node, step))
        return np.asarray(sums[interval])
