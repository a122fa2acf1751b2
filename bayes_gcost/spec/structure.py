"""What a declaration fixes about a variable, for the model's draws and for regimes alike."""

from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.spec.history import History
from bayes_gcost.spec.scope import Scope
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.spec.syntax import Node, parse_expression


@dataclass(frozen=True)
class Structure:
    """When a variable is not free to take a new value."""

    declared: Submodel
    update: Node | None

    @classmethod
    def of(cls, declared: Submodel, scope: Scope) -> "Structure":
        condition = declared.update_when
        return cls(declared, scope.bind(parse_expression(condition)) if condition else None)

    def unless(self, history: History, interval: int) -> tuple[Array | None, Array]:
        """The paths on which it is free (None for all), and its value on the others."""
        if not interval or not (self.declared.absorbing or self.update):
            return None, np.asarray(0.0)
        before = history.varying[self.declared.column][interval - 1]
        free = before != 1 if self.declared.absorbing else np.asarray(True)
        if self.update is not None:
            free = free & (history.evaluate(self.update, interval) != 0)
        return free, before
