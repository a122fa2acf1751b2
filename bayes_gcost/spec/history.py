"""The one evaluator of expressions. Observed and simulated histories both go through it."""

from collections.abc import Callable, Mapping, MutableMapping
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

    def __init__(self, fixed: Mapping[str, Array], varying: MutableMapping[str, Any]) -> None:
        self.fixed = fixed
        self.varying = varying
        self._sums: dict[Node, tuple[int, Array]] = {}

    def record(self, name: str, interval: int, values: Array) -> None:
        self.varying.setdefault(name, {})[interval] = values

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
        """Carried on from the last call, so that a pass over the intervals takes linear time."""
        start = (-1, np.asarray(0.0))
        reached, total = self._sums.get(node, start)
        if reached > interval:
            reached, total = start
        for step in range(reached + 1, interval + 1):
            total = total + self.evaluate(node, step)
        self._sums[node] = (interval, total)
        return total
