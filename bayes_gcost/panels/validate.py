"""From a table with one row for each subject and interval to a Panel, or to all its problems."""

from typing import Any

import numpy as np

from bayes_gcost import limits
from bayes_gcost.arrays import Array
from bayes_gcost.errors import InputError, counted
from bayes_gcost.files.header import Wanted
from bayes_gcost.files.table import Table
from bayes_gcost.panels.followup import FollowUp
from bayes_gcost.panels.panel import Panel
from bayes_gcost.spec.families import FAMILIES
from bayes_gcost.spec.levels import Levels
from bayes_gcost.spec.model import ModelSpec
from bayes_gcost.spec.scope import Scope
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.spec.syntax import parse_expression


def read_panel(source: Any, spec: ModelSpec) -> Panel:
    """Read and check the columns that the model names."""
    modelled = [sub.column for _, sub in spec.roles]
    wanted = Wanted((spec.id, spec.time, *spec.baseline, *modelled))
    table = Table(source, wanted, spec.read, keys=(spec.id, spec.time))
    read = {name: table.variable(name) for name in spec.baseline}
    for role, sub in spec.roles:
        if role in ("confounder", "treatment") and sub.family in (None, "auto", "categorical"):
            read[sub.column] = table.variable(sub.column, sub.family == "categorical")
        else:
            read[sub.column] = table.numbers(sub.column), None
    kept = FollowUp.select(table, spec, {name: values for name, (values, _) in read.items()})
    for role, sub in spec.roles:
        _check_values(kept, role, sub)
    table.problems.raise_if_any()
    starts = kept.starts
    if starts.sum() < 2:
        raise InputError("Fewer than two subjects are left. Check the id column, gaps and entry.")

    subject = np.cumsum(starts) - 1
    shape = (int(kept.interval.max()) + 1, int(starts.sum()))
    limits.CELLS.check(shape[0] * shape[1])
    places = np.full(shape, -1)
    places[kept.interval, subject] = kept.rows
    categorical = {sub.column for _, sub in spec.roles if sub.family == "categorical"}
    fixed, varying, levels = {}, {}, {}
    for name, (_, known) in read.items():
        values = kept.column(name)
        if name in spec.baseline:
            _note_changes(table, name, values, subject, starts)
            values = values[starts]
        if known or name in categorical:
            values, levels[name] = _levels_in_use(name, values, known)
        if name in spec.baseline:
            fixed[name] = values
        else:
            varying[name] = np.full(shape, np.nan)
            varying[name][kept.interval, subject] = values
    death = spec.death_column
    panel = Panel(np.bincount(subject), fixed, varying, levels, death, kept.cut, tuple(table.notes))
    for position, (_, sub) in enumerate(spec.roles):
        _check_structure(panel, spec, position, sub, table, places)
    table.problems.raise_if_any()
    return panel


def scope_at(spec: ModelSpec, panel: Panel, position: int, owner: str) -> Scope:
    """What is known just before the modelled column at ``position``."""
    varying = tuple(sub.column for role, sub in spec.roles if role != "death" or spec.dies_first)
    return Scope(owner, spec.time, spec.baseline, varying, position, panel.levels)


def _check_values(kept: FollowUp, role: str, sub: Submodel) -> None:
    name, problems = sub.column, kept.table.problems
    values = kept.column(name)
    known = ~np.isnan(values)
    if role == "treatment" and known.any() and np.ptp(values[known]) == 0:
        problems.add(
            f"The treatment {name} never varies: it is the same in every row, so the data say "
            "nothing about other regimes. Use data with treated and untreated subjects."
        )
    if sub.bounds is not None:
        problems.in_rows(
            kept.rows[(values < sub.bounds[0]) | (values > sub.bounds[1])],
            f"{name} is outside its bounds {list(sub.bounds)}",
            "Correct the values, or widen the bounds.",
        )
    family = "bernoulli" if role == "death" or sub.absorbing else sub.family
    if family in (None, "auto"):
        return
    kind = FAMILIES[str(family)]
    refused = known & ~kind(kind.links[0]).admits(values)
    why = f", which the {family} family cannot fit"
    if not kind.continuous:
        cure = f"It takes {kind.support}: correct the values, or choose another family."
        problems.in_rows(kept.rows[refused], f"{name} has other values", cure, why)
        return
    hurdle = "hurdle_lognormal" if family == "lognormal" else "hurdle_gamma"
    problems.in_rows(
        kept.rows[refused & (values == 0)], f"{name} is 0", f'Use family = "{hurdle}".', why
    )
    problems.in_rows(
        kept.rows[refused & (values < 0)],
        f"{name} is negative",
        'Net refunds against the charges that they repay, or use family = "normal".',
        why,
    )


def _note_changes(table: Table, name: str, values: Array, subject: Array, starts: Array) -> None:
    changed = ~np.isnan(values) & (values != values[starts][subject])
    if changed.any():
        table.notes.append(
            f"The baseline covariate {name} varies within "
            f"{counted(len(np.unique(subject[changed])), 'subject')}; only the first row's value "
            "is used. If its changes matter, declare it as a confounder."
        )


def _levels_in_use(name: str, values: Array, known: Levels | None) -> tuple[Array, Levels]:
    used = np.unique(values[~np.isnan(values)])
    limits.LEVELS.check(len(used), f" in {name}")
    if known is None or not known.text:
        return values, Levels.of_numbers(used)
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(used, values))
    return codes, Levels.of_text(known.labels[int(code)] for code in used)


def _check_structure(
    panel: Panel, spec: ModelSpec, position: int, sub: Submodel, table: Table, places: Array
) -> None:
    """Hold the data to what the model declares, and fill in values that are carried forward."""
    name, values = sub.column, panel.varying[sub.column]
    if sub.update_when is not None:
        scope = scope_at(spec, panel, position, f"update_when of {name}")
        condition, history = scope.bind(parse_expression(sub.update_when)), panel.history()
        unmeasured, changed = np.zeros((2, *values.shape), dtype=bool)
        for interval in range(1, panel.intervals):
            with np.errstate(all="ignore"):
                due = history.evaluate(condition, interval) != 0
            now, before, here = values[interval], values[interval - 1], panel.observed[interval]
            unmeasured[interval] = here & due & np.isnan(now)
            np.copyto(now, before, where=here & np.isnan(now))
            changed[interval] = here & ~due & (now != before)
        table.problems.in_rows(
            places[unmeasured],
            f"{name} is missing although {sub.update_when}",
            "Fill in the values, or correct update_when.",
        )
        table.problems.in_rows(
            places[changed],
            f"{name} changes although {sub.update_when} is false",
            "Leave it blank or unchanged there, or correct update_when.",
        )
    if sub.absorbing:
        table.problems.in_rows(
            places[1:][(values[:-1] == 1) & (values[1:] == 0)],
            f"{name} is absorbing, but returns from 1 to 0",
            "Correct the values, or remove absorbing = true.",
        )
