"""The features of a history that the correction uses, whatever the submodels' terms are."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from bayes_gcost.arrays import Array, skewness
from bayes_gcost.panels.panel import Panel
from bayes_gcost.spec.design import Column, Design, evaluate_columns
from bayes_gcost.spec.history import History
from bayes_gcost.spec.scope import Scope
from bayes_gcost.spec.syntax import RUNNING, Node, parse_formula, quote
from bayes_gcost.system.matrix import design_matrix, observe, thinned
from bayes_gcost.system.system import System

FEATURE_SAMPLE_ROWS = 20_000  # enough to settle centres, spreads and knots
# Prior SDs of the log odds, for one SD of a feature. A main one may change the odds severalfold.
# Minor ones, such as bends and older lags, are many and each should do little.
MAIN_PRIOR_SD = 1.0
MINOR_PRIOR_SD = 0.25
LARGEST_FEATURE = 5.0  # in SDs, so that no outlier gets a probability of 0 or 1 from one feature
MOST_VALUES_AS_LEVELS = 8  # a score with so few values gets an indicator for each
SKEWNESS_FOR_LOGARITHM = 2.0  # that of an exponential variable; beyond it a few values would rule
TIME = "(interval)"  # a name for it that no column is likely to have
BEND_QUANTILES = (0.15, 0.5, 0.85)  # the median, and about one SD on either side


@dataclass(frozen=True, eq=False)
class Features:
    """Standardised columns, each with the SD of its prior."""

    columns: tuple[Column, ...]
    centre: Array
    spread: Array
    prior: Array

    @classmethod
    def of(
        cls,
        system: System,
        known: int,
        rows: Array,
        declared: tuple[Column, ...] = (),
        further: tuple[str, ...] = (),
    ) -> "Features":
        """With bends, for a regression on ``rows`` when ``known`` variables of their interval have
        happened. ``further`` are other columns of the panel that may be used."""
        rows = thinned(rows, FEATURE_SAMPLE_ROWS)
        terms = _terms(system, known, later=bool(rows[1:].any()))
        return cls._standardised(system, terms | _further(system.panel, further), rows, declared)

    @classmethod
    def plain(cls, system: System, known: int, further: tuple[str, ...] = ()) -> "Features":
        """Without bends, for learners that find their own, and with the time and the course of
        treatment so far."""
        panel = system.panel
        terms = _terms(system, known, later=panel.intervals > 1, curved=False)
        terms |= dict.fromkeys(_course_of_treatment(system, known), MAIN_PRIOR_SD)
        rows = thinned(panel.observed, FEATURE_SAMPLE_ROWS)
        return cls._standardised(system, terms | _further(panel, further), rows)

    @classmethod
    def _standardised(
        cls,
        system: System,
        widths: dict[str, float],
        rows: Array,
        declared: tuple[Column, ...] = (),
    ) -> "Features":
        (panel, rows), varying = _without_others(system.panel, rows), tuple(system.panel.varying)
        scope = Scope(
            "A weight model", TIME, tuple(panel.fixed), varying, len(varying), panel.levels
        )
        columns, prior = list(declared), [MAIN_PRIOR_SD] * len(declared)

        def seen(node: Node) -> Array:
            return observe(panel, node, rows)

        for text, width in widths.items():
            design = Design.learn([(scope.bind(parse_formula(text)[0][0]),)], seen)
            columns += design.columns[1:]
            prior += [width] * len(design.columns[1:])
        matrix = design_matrix(panel, Design(tuple(columns)), rows)
        centre, spread = matrix.mean(axis=1), matrix.std(axis=1)
        kept = np.flatnonzero(spread > 1e-9 * np.abs(centre))
        return cls(
            tuple(columns[i] for i in kept), centre[kept], spread[kept], np.array(prior)[kept]
        )

    @np.errstate(all="ignore")
    def matrix(self, history: History, interval: int, subjects: Array) -> Array:
        """(features, subjects)"""
        matrix = np.empty((len(self.columns), len(subjects)), np.float32)
        values = evaluate_columns(self.columns, history, interval, subjects)
        for row, column, centre, spread in zip(
            matrix, values, self.centre, self.spread, strict=True
        ):
            row[:] = (column - centre) / spread
        np.clip(matrix, -LARGEST_FEATURE, LARGEST_FEATURE, out=matrix)
        np.copyto(matrix, 0, where=np.isnan(matrix))
        return matrix

    @cached_property
    def current(self) -> tuple[int, ...]:
        """The places of those that are no lags: first this interval's, and then the baseline."""
        places = [
            k
            for k, column in enumerate(self.columns)
            if not any(
                x.op in ("lag", "time", "duration") for f, _ in column.parts for x in f.node.walk()
            )
        ]
        return tuple(sorted(places, key=lambda k: self.columns[k].fixed))

    def only(self, places: list[int]) -> "Features":
        columns = tuple(self.columns[k] for k in places)
        return Features(columns, self.centre[places], self.spread[places], self.prior[places])

    def of_rows(self, panel: Panel, rows: Array) -> Array:
        """(features, rows), for those that are marked, interval after interval."""
        return np.hstack([x for _, _, x in self.by_interval(*_without_others(panel, rows))])

    def by_interval(self, panel: Panel, rows: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each interval with marked ``rows``, their subjects, and their (features, subjects)."""
        history = _RecentHistory(panel.fixed, dict(panel.varying))
        reach = max((_reach(f.node) for each in self.columns for f, _ in each.parts), default=0)
        for j in map(int, np.flatnonzero(rows.any(axis=1))):
            here = np.flatnonzero(rows[j])
            yield j, here, self.matrix(history, j, here)
            history.forget_before(j - reach)


class _RecentHistory(History):
    """For one pass through the intervals. Each running sum would otherwise end up as large as a
    column of the panel."""

    def forget_before(self, interval: int) -> None:
        for sums in self._sums.values():
            for step in range(min(interval, len(sums) - 1) - 1, -1, -1):
                if not sums[step].size:
                    break
                sums[step] = np.empty(0)


def _reach(node: Node) -> int:
    """At most how many intervals back an expression reads, given its running sums so far."""
    return sum(x.value if x.op == "lag" else x.op in RUNNING for x in node.walk())


def _without_others(panel: Panel, rows: Array) -> tuple[Panel, Array]:
    """The panel and the ``rows`` of the subjects who have any, so that a sample costs as little in
    a large cohort as in a small one."""
    subjects = np.flatnonzero(rows.any(axis=0))
    if len(subjects) in (0, panel.subjects):
        return panel, rows
    fixed = {name: values[subjects] for name, values in panel.fixed.items()}
    varying = {name: values.take(subjects, axis=1) for name, values in panel.varying.items()}
    return Panel(panel.length[subjects], fixed, varying, panel.levels), rows[:, subjects]


def _terms(system: System, known: int, later: bool, curved: bool = True) -> dict[str, float]:
    """The baseline, this interval so far, the last two intervals, and the means of the past."""
    panel = system.panel
    terms: dict[str, float] = {}
    for name, values in panel.fixed.items():
        if name not in system.spec.site_columns:
            terms |= _shapes(panel, name, values, "{}", curved)
    for position, variable in enumerate(system.variables):
        name = variable.column
        if variable.role == "death":
            continue
        values = panel.varying[name][panel.recorded(name)]
        values = values[:: max(len(values) // FEATURE_SAMPLE_ROWS, 1)]
        cost = variable.role == "cost"
        if position < known:
            terms |= _shapes(panel, name, values, "{}", curved)
        if later:
            terms |= _shapes(panel, name, values, "lag({})", curved and cost)
            terms |= dict.fromkeys(_shapes(panel, name, values, "lag({}, 2)"), MINOR_PRIOR_SD)
        if later and name not in panel.levels:
            width = MAIN_PRIOR_SD if cost or variable.role == "treatment" else MINOR_PRIOR_SD
            terms[next(iter(_shapes(panel, name, values, "lag(cummean({}))")))] = width
    return terms


def _course_of_treatment(system: System, known: int) -> Iterator[str]:
    """The interval, and each treatment's present spell: the time off it, and the time on it."""
    if system.panel.intervals == 1:
        return
    yield quote(TIME)
    for position, variable in enumerate(system.variables):
        if variable.role == "treatment" and variable.levels and not variable.carried:
            name, first = quote(variable.column), variable.levels.labels[0]
            untreated = repr(first) if variable.levels.text else first
            for side in ("==", "!="):
                spell = f"({name} {side} {untreated}) * duration({name})"
                yield f"I({spell})" if position < known else f"lag({spell})"


def _further(panel: Panel, names: tuple[str, ...]) -> dict[str, float]:
    shapes = (_shapes(panel, name, panel.varying[name][panel.observed], "{}") for name in names)
    return {text: width for each in shapes for text, width in each.items()}


def _shapes(
    panel: Panel, name: str, values: Array, form: str, curved: bool = False
) -> dict[str, float]:
    """A variable as it is, or as a logarithm if it is skewed; and bends, levels and zeros."""
    text, distinct = form.format(quote(name)), np.unique(values)
    if name in panel.levels or len(distinct) <= 2:
        return {text: MAIN_PRIOR_SD}
    if len(distinct) <= MOST_VALUES_AS_LEVELS:
        return {text: MAIN_PRIOR_SD} | {
            f"({text} == {float(x)!r})": MINOR_PRIOR_SD for x in distinct if curved
        }
    shapes = {}
    if curved and np.mean(values == 0) > 0.01:
        shapes[f"({text} == 0)"] = MAIN_PRIOR_SD
    if skewness(values) > SKEWNESS_FOR_LOGARITHM and np.mean(values < 0) < 0.01:
        small = float(np.quantile(values[values > 0], 0.02))
        shapes |= {text: MINOR_PRIOR_SD} if curved else {}
        text, values = f"log1p(max({text}, 0) / {small!r})", np.log1p(values.clip(0) / small)
    knots = np.unique(np.quantile(values, BEND_QUANTILES)) if curved else ()
    return (
        {text: MAIN_PRIOR_SD}
        | shapes
        | {f"max({text}, {float(knot)!r})": MINOR_PRIOR_SD for knot in knots}
    )


def group_log_odds(levels: Array, events: Array, rows: Array) -> Array:
    """(subjects,): the log odds of the event in each one's group, less those of everyone.

    Each group's share is shrunk to the common one p as if it had m further rows, where
    1 / (m + 1) is the moment estimate of the correlation within groups (Kleinman 1973).
    """
    sizes, counts = (np.bincount(levels, each.sum(axis=0)) for each in (rows, rows * events))
    share, used = counts.sum() / sizes.sum(), sizes > 0
    squares = np.sum((counts - sizes * share)[used] ** 2 / sizes[used]) / (share * (1 - share))
    correlation = (squares - used.sum() + 1) / max(sizes.sum() - used.sum(), 1)
    further = 1 / np.clip(correlation, 1e-9, 0.5) - 1
    return np.asarray(logit((counts + further * share) / (sizes + further)) - logit(share))[levels]
