"""Put a declaration and a panel together into a System."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, listing, suggest
from bayes_gcost.panels.panel import Panel
from bayes_gcost.panels.validate import scope_at
from bayes_gcost.spec.model import ModelSpec
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.spec.syntax import Node, parse_expression, quote
from bayes_gcost.system import defaults
from bayes_gcost.system.matrix import observe
from bayes_gcost.system.parts import Request, build_part
from bayes_gcost.system.rows import drawn_rows, stratum_rows
from bayes_gcost.system.system import Equation, Part, System, Variable

KEPT_CELLS = 2_000_000
STAGES = {True: "first interval", False: "later intervals"}


def assemble(spec: ModelSpec, panel: Panel) -> System:
    """The system that is fitted. A treatment that is only named gets no equations."""
    variables = [_variable(spec, panel, position) for position in range(len(spec.roles))]
    system = System(spec, panel, tuple(variables), _notes(spec, panel))
    named = [role for role in spec.treatment if isinstance(role, str)]
    return _with_equations(system, [v.column for v in variables if v.column not in named])


def with_treatment_model(system: System) -> System:
    """The same system, with default equations for the treatments that have none."""
    missing = [v.column for v in system.variables if v.role == "treatment" and v.first is None]
    return _with_equations(system, missing) if missing else system


def _variable(spec: ModelSpec, panel: Panel, position: int) -> Variable:
    role, sub = spec.roles[position]
    values = panel.varying[sub.column]
    levels = defaults.levels_of(role, sub, panel)
    family = defaults.choose_family(role, sub, panel, levels)
    update = None
    if sub.update_when is not None:
        scope = scope_at(spec, panel, position, f"update_when of {sub.column}")
        update = scope.bind(parse_expression(sub.update_when))
    carried = role == "treatment" and panel.never_changes(sub.column)
    if role == "confounder" and panel.never_changes(sub.column):
        raise InputError(
            f"The confounder {sub.column} never changes within a subject. List it under baseline."
        )
    return Variable(role, sub, family, levels, float(np.nanmax(np.abs(values))), update, carried)


def _notes(spec: ModelSpec, panel: Panel) -> tuple[str, ...]:
    notes = list(panel.notes)
    modelled = [sub.column for sub in spec.confounders if sub.first is not None]
    for earlier, sub in zip(spec.confounders, spec.confounders[1:], strict=False):
        if earlier.column in modelled and sub.first is None:
            notes.append(
                f"The first value of {sub.column} is resampled, but that of {earlier.column} "
                f"before it is modelled, so any dependence between them is lost. Give {sub.column} "
                "a `first` formula too."
            )
    return tuple(notes)


def _with_equations(system: System, columns: list[str]) -> System:
    builder = _Builder(system, {part.name for part in system.parts})
    variables = [
        builder.equip(position) if variable.column in columns else variable
        for position, variable in enumerate(system.variables)
    ]
    return replace(system, variables=tuple(variables))


@dataclass
class _Builder:
    system: System
    names: set[str]
    prior_keys: set[str] = field(default_factory=set)

    def equip(self, position: int) -> Variable:
        variable = self.system.variables[position]
        self.prior_keys = set()
        if variable.role != "confounder" or variable.declared.first is not None:
            variable = replace(variable, first=self._equation(position, first=True))
        if self.system.panel.intervals > 1 and not variable.carried:
            variable = replace(variable, later=self._equation(position, first=False))
        for key in variable.declared.priors.keys() - self.prior_keys:
            known = {label for part in variable.parts() for label in part.design.labels}
            known |= {variable.family.dispersion_name or "Intercept"}
            raise InputError(
                f"The prior for {key!r} applies to no parameter of {variable.column}, or a more "
                f"specific one replaces it everywhere. {suggest(key, sorted(known))}"
            )
        return variable

    def _equation(self, position: int, first: bool) -> Equation:
        variable, panel = self.system.variables[position], self.system.panel
        rows = drawn_rows(panel, variable, first)
        by = self._stratifiers(position, first)
        if not by:
            return Equation(by, {(): self._parts(position, first, rows, {})})
        values = np.stack([observe(panel, node, rows) for node in by], axis=1)
        strata = {}
        for key in np.unique(values, axis=0):
            here = stratum_rows(panel, by, tuple(key), rows)
            labels = {
                n.text: n.levels.label_of(v) for n, v in zip(by, key, strict=True) if n.levels
            }
            strata[tuple(map(float, key))] = self._parts(position, first, here, labels)
        return Equation(by, strata)

    def _stratifiers(self, position: int, first: bool) -> tuple[Node, ...]:
        """The treatments in force: this interval's if already given, else the last interval's."""
        variable, nodes = self.system.variables[position], []
        scope = scope_at(self.system.spec, self.system.panel, position, variable.column)
        for treatment in self.system.treatments if variable.declared.by_treatment else ():
            if treatment.levels is None:
                raise InputError(
                    f"by_treatment needs a treatment with a few levels, but {treatment.column} is "
                    'a dose. Write interactions instead, or give it family = "categorical".'
                )
            given, name = treatment.column in scope.varying[:position], quote(treatment.column)
            if given or not first:
                node = scope.bind(parse_expression(name if given else f"lag({name})"))
                nodes.append(replace(node, levels=treatment.levels))
        return tuple(nodes)

    def _parts(
        self, position: int, first: bool, rows: Array, stratum: dict[str, str]
    ) -> tuple[Part, ...]:
        spec, panel = self.system.spec, self.system.panel
        variable, parts = self.system.variables[position], []
        sub = variable.declared
        for component in variable.family.components:
            own = _own_formula(sub, first, component.tag == "zero")
            default = defaults.markov_formula(spec, panel, position, variable.family.link, first)
            details = [STAGES[first], *(f"{text} = {label}" for text, label in stratum.items())]
            details += [f"{component.tag} part"] if component.tag else []
            title = f"{sub.column} ({listing(details)})"
            words = [
                sub.column,
                "first" if first else "later",
                *sum(stratum.items(), ()),
                component.tag,
            ]
            request = Request(
                self._name(words), title, sub, component, first, own or default, own is not None,
                scope_at(spec, panel, position, f"The formula for {title}"), rows,
                frozenset(spec.columns("treatment")), bool(stratum),
            )  # fmt: skip
            part, matrix, keys = build_part(request, panel)
            self.prior_keys |= keys
            if matrix.size <= KEPT_CELLS:
                self.system.matrices[part.name] = matrix
            parts.append(part)
        return tuple(parts)

    def _name(self, words: list[str]) -> str:
        """An identifier that PyMC and NetCDF accept, whatever the columns are called."""
        name = re.sub(r"[\W_]+", "_", "_".join(words), flags=re.ASCII).strip("_")
        while name in self.names:
            name += "_"
        self.names.add(name)
        return name


def _own_formula(sub: Submodel, first: bool, zero: bool) -> str | None:
    special = (sub.zero_first if first else sub.zero_formula) if zero else None
    return special or (sub.first if first else sub.formula)
