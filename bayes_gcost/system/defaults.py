"""What a model means where it is silent: families, formulas and priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, listing
from bayes_gcost.panels.panel import Panel
from bayes_gcost.spec.design import INTERCEPT, Design
from bayes_gcost.spec.families import FAMILIES, Family
from bayes_gcost.spec.families.discrete import Count
from bayes_gcost.spec.levels import Levels, fold
from bayes_gcost.spec.model import ModelSpec
from bayes_gcost.spec.priors import FOR_COEFFICIENTS, FOR_DISPERSION, Prior
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.spec.syntax import quote

FEW_LEVELS = 5
PRIOR_WIDTH = 2.5  # in SDs of the response, for a change of one SD in a predictor
DISPERSION_WIDTH = 2.0  # on the log scale


def levels_of(role: str, sub: Submodel, panel: Panel) -> Levels | None:
    """A variable's categories. A numeric treatment has them too, unless it looks like a dose."""
    if sub.column in panel.levels or role != "treatment" or sub.family not in (None, "bernoulli"):
        return panel.levels.get(sub.column)
    seen = np.unique(panel.varying[sub.column][panel.observed])
    return Levels.of_numbers(seen) if len(seen) <= FEW_LEVELS else None


def choose_family(role: str, sub: Submodel, panel: Panel, levels: Levels | None) -> Family:
    values = panel.varying[sub.column][panel.observed]
    binary = role not in ("cost", "utility") and bool(((values == 0) | (values == 1)).all())
    text = bool(levels and levels.text)
    usual = "bernoulli" if binary and not text else "categorical" if levels else "normal"
    name = sub.family or usual
    if (role == "death" or sub.absorbing) and name != "bernoulli":
        raise InputError(f'{sub.column} marks an event, so it takes family = "bernoulli".')
    if role == "death" and (sub.update_when or sub.bounds):
        raise InputError(f"{sub.column} marks deaths. Remove its update_when and bounds.")
    if levels and len(levels.values) < 2:
        raise InputError(f"{sub.column} has only one level. Leave it out of the model.")
    kind = FAMILIES[name]
    if sub.link not in (None, *kind.links):
        raise InputError(
            f"The {name} family of {sub.column} has no link {sub.link!r}. "
            f"Use {listing(kind.links)}."
        )
    return kind(sub.link or kind.links[0], levels if name == "categorical" else None)


def markov_formula(spec: ModelSpec, panel: Panel, position: int, link: str, first: bool) -> str:
    """Algorithm 1: the baseline, what came earlier in the interval, and the previous interval."""

    def term(role: str, sub: Submodel, text: str) -> str:
        levels = levels_of(role, sub, panel)
        if levels and len(levels.values) > 2 and sub.column not in panel.levels:
            return f"C({text})"
        # Fed back raw through a log link, a large cost begets an exponentially larger one.
        unbounded = role == "cost" or issubclass(FAMILIES[sub.family or "normal"], Count)
        tamed = link == "log" and unbounded and np.nanmin(panel.varying[sub.column]) >= 0
        return f"log1p({text})" if tamed else text

    roles = [(role, sub) for role, sub in spec.roles if role != "death"]
    terms = [quote(name) for name in spec.baseline]
    terms += [term(role, sub, quote(sub.column)) for role, sub in roles[:position]]
    if not first:
        terms += [term(role, sub, f"lag({quote(sub.column)})") for role, sub in roles]
    return " + ".join(terms) or "1"


def scaled_priors(family: Family, y: Array, spread: Array) -> tuple[list[Prior], Array]:
    """Weakly informative priors that follow the units of the data, and starting values."""
    intercepts, scale, dispersion = family.start(y)
    start = np.zeros((family.predictors, len(spread)))
    start[:, 0] = intercepts
    widths = PRIOR_WIDTH * scale / spread
    widths[0] = PRIOR_WIDTH * (scale if family.link == "identity" else 1)
    widths = np.tile(widths, family.predictors)
    pairs = zip(start.ravel(), widths, strict=True)
    priors = [Prior("normal", (float(mean), float(width))) for mean, width in pairs]
    if family.dispersion_name is None:
        return priors, start.ravel()
    priors.append(Prior("lognormal", (float(np.log(dispersion)), DISPERSION_WIDTH)))
    return priors, np.append(start, np.log(dispersion))


def overrides(
    given: Mapping[str, Any], family: Family, design: Design, prefixes: list[str]
) -> dict[int, tuple[str, Prior]]:
    """The user's priors for one part, by position, each with the key that set it.

    ``prefixes`` run from the least to the most specific.
    """

    def plain(key: str) -> str:
        return fold(key).replace(" ", "").replace("`", "")

    keys = {plain(key): key for key in given}
    levels = family.levels.labels[1:] if family.levels else ("",)
    slots = [
        (FOR_COEFFICIENTS, [column.term, column.label, f"{level}:{column.label}"])
        for level in levels
        for column in design.columns
    ]
    if family.dispersion_name:
        slots.append((FOR_DISPERSION, [family.dispersion_name]))
    found = {}
    for position, (allowed, names) in enumerate(slots):
        for key in (keys.get(plain(prefix + name)) for prefix in prefixes for name in names):
            if key is not None:
                prior = Prior.parse(given[key])
                if prior.name not in allowed:
                    raise InputError(f"The prior of {key} must be one of: {listing(allowed)}.")
                found[position] = key, prior
    return found


def sets_intercept(found: dict[int, tuple[str, Prior]]) -> bool:
    return any(fold(key).endswith(fold(INTERCEPT)) for key, _ in found.values())
