"""Build one regression from its formula and rows, and refuse what cannot be fitted."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, counted, listing
from bayes_gcost.panels.panel import Panel
from bayes_gcost.spec.design import Design
from bayes_gcost.spec.families import Component
from bayes_gcost.spec.families.discrete import Bernoulli
from bayes_gcost.spec.scope import Scope
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.spec.syntax import Node, parse_formula
from bayes_gcost.system import defaults
from bayes_gcost.system.matrix import design_matrix, observe, redundancies
from bayes_gcost.system.regression import Regression
from bayes_gcost.system.system import Part


@dataclass(frozen=True)
class Request:
    """All that goes into a part. ``own`` says whether the user wrote the formula."""

    name: str
    title: str
    declared: Submodel
    component: Component
    first: bool
    formula: str
    own: bool
    scope: Scope
    rows: Array
    treatments: frozenset[str] = frozenset()
    stratified: bool = False


def build_part(request: Request, panel: Panel) -> tuple[Part, Array, set[str]]:
    """The part, its centred design matrix, and the keys of the user's priors that it took."""
    component, sub, family = request.component, request.declared, request.component.family
    values = panel.varying[sub.column]
    rows = request.rows & component.rows(values)
    y = component.response(values[rows])
    # Without a single event, or a single non-event, no slope can be learnt.
    unvarying = family.finite and len(y) and np.ptp(y) == 0 and not request.own
    terms = parse_formula("1" if unvarying else request.formula)
    bound = [tuple(request.scope.bind(factor) for factor in term) for term in terms]

    def finite(node: Node) -> Array:
        observed = observe(panel, node, rows)
        _check_finite(request, node.text, observed)
        return observed

    _check_size(request, len(y), 1)
    design = Design.learn(bound, finite)
    _check_size(request, len(y), len(design.columns))
    matrix = design_matrix(panel, design, rows)
    means = matrix.mean(axis=1)
    for position in map(int, np.flatnonzero(~np.isfinite(means))):
        _check_finite(request, design.labels[position], matrix[position])
    means[0] = 0
    matrix -= means[:, None]
    kept, spread = _independent_columns(request, design, matrix, means, y)
    left_out = tuple(label for i, label in enumerate(design.labels) if i not in kept)
    if left_out:
        design, matrix, means = design.keep(kept), matrix[kept], means[kept]

    priors, start = defaults.scaled_priors(family, y, spread)
    stage = "first." if request.first else "later."
    prefixes = (
        ["", stage] if component.tag != "zero" else ["zero.", f"zero.{stage}", f"{stage}zero."]
    )
    own = defaults.overrides(sub.priors, family, design, prefixes)
    for position, (_, prior) in own.items():
        priors[position] = prior
    if defaults.sets_intercept(own):  # the user means the intercept at zero, not at the means
        matrix += means[:, None]
        means = np.zeros_like(means)
    part = Part(
        request.name, request.title, sub.column, component, design, rows, means, spread,
        tuple(priors), start, sub.dispersion == "pearson", left_out,
    )  # fmt: skip
    return part, matrix, {key for key, _ in own.values()}


def logistic(panel: Panel, title: str, events: Array, formula: str, rows: Array) -> Regression:
    """A regression outside the model, of ``events`` (intervals, subjects) on any columns."""
    names, column = tuple(panel.varying), f"({title})"
    scope = Scope(title, None, tuple(panel.fixed), names, len(names), panel.levels)
    component = Component("", Bernoulli("logit"))
    request = Request(column, title, Submodel(column), component, True, formula, False, scope, rows)
    marked = replace(panel, varying=panel.varying | {column: events * 1.0})
    part, matrix, _ = build_part(request, marked)
    return Regression(part, matrix, events[rows] * 1.0, np.nonzero(rows)[1])


def _check_size(request: Request, rows: int, columns: int) -> None:
    if rows < columns + bool(request.component.family.dispersion_name):
        raise InputError(
            f"The submodel for {request.title} has {counted(rows, 'row')} for "
            f"{counted(columns, 'coefficient')}. Use a shorter formula, wider intervals, or one "
            "model for all treatment levels."
        )


def _check_finite(request: Request, term: str, values: Array) -> None:
    if bad := int(np.sum(~np.isfinite(values))):
        raise InputError(
            f"In the formula for {request.title}, {term} is undefined or infinite in "
            f"{counted(bad, 'row')}. Use log1p(x) where x can be 0, and remember that history "
            "before the first interval is 0."
        )


def _independent_columns(
    request: Request, design: Design, matrix: Array, means: Array, y: Array
) -> tuple[list[int], Array]:
    """The columns to keep, and their SDs. Only what the user did not write is left out."""
    centred = y - y.mean()
    across = matrix @ centred
    products = np.block([[matrix @ matrix.T, across[:, None]], [across, centred @ centred]]) / len(
        y
    )
    found = redundancies(products, np.append(means, y.mean()))
    labels, family = design.labels, request.component.family
    causes = found.pop(len(labels), None)
    if causes is not None and family.continuous:
        how = (
            f"follows exactly from {listing(labels[i] for i in causes)}"
            if causes
            else "is constant"
        )
        raise InputError(
            f"{request.title} {how}, which leaves nothing to model. If it is fixed, or only "
            "counts time, list it under baseline and use the time column in formulas."
        )
    problems = []
    for position, others in found.items():
        column = design.columns[position]
        treated = bool(column.uses & request.treatments)
        # Leaving out a treatment that others determine would pass its effect off as theirs.
        confounded = (
            treated
            and others
            and not any(design.columns[i].uses & request.treatments for i in others)
        )
        if (request.own or confounded) and not (request.stratified and treated):
            cause = (
                listing(labels[i] for i in others) if others else "the intercept: it is constant"
            )
            problems.append(f"{column.label} is collinear with {cause}")
    if problems:
        raise InputError(
            f"In the formula for {request.title}, {'; '.join(problems[:5])}. "
            "Remove the redundant terms."
        )
    kept = [position for position in range(len(labels)) if position not in found]
    return kept, np.sqrt(np.diag(products))[kept]
