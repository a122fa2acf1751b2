"""What a formula or a condition may use at each point within an interval."""

from collections.abc import Mapping

from bayes_gcost.spec.levels import Levels
from bayes_gcost.spec.model import ModelSpec
from bayes_gcost.spec.scope import Scope


def scope_at(spec: ModelSpec, levels: Mapping[str, Levels], position: int, owner: str) -> Scope:
    """What is known just before the modelled column at ``position``."""
    varying = tuple(sub.column for role, sub in spec.roles if role != "death" or spec.dies_first)
    treatments = tuple(spec.columns("treatment"))
    return Scope(owner, spec.time, spec.covariates, varying, position, levels, None, treatments)
