"""Every plot of the report."""

import warnings
from collections.abc import Iterator

from matplotlib.figure import Figure

from bayes_gcost.report import check_plots
from bayes_gcost.report.answer_plot import plot_answer
from bayes_gcost.report.balance_plot import plot_balance
from bayes_gcost.report.charts import as_png
from bayes_gcost.report.effect_plots import (
    plot_economics,
    plot_effect,
    plot_sensitivity,
    plot_subgroups,
)
from bayes_gcost.report.released import Released


def pictures(released: Released) -> dict[str, bytes]:
    """As PNG, which holds pixels and none of the numbers behind them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ArviZ and matplotlib; ours are on the page
        return {name: as_png(figure) for name, figure in _figures(released)}


def _figures(released: Released) -> Iterator[tuple[str, Figure]]:
    estimates, words = released.results.leading, released.results.words
    period = released.results.period
    yield "answer", plot_answer(estimates, words, released.doubtful)
    yield "effect", plot_effect(estimates, words)
    if within := {name: own for name, (_, own) in released.results.subgroups.items()}:
        yield "subgroups", plot_subgroups(estimates, within, words)
    if each := released.results.economics:
        yield "economics", plot_economics(
            each.delta_effect, each.delta_cost, each.acceptability, each.evpi, each.unit,
            each.price, words,
        )  # fmt: skip
    if released.sensitivity is not None:
        yield "sensitivity", plot_sensitivity(released.sensitivity, estimates, words)
    if released.percentiles is not None:
        yield "predictive", check_plots.plot_predictive(*released.percentiles, period)
    if released.course is not None and released.course["observed"].notna().any():
        yield "course", check_plots.plot_course(released.course.dropna(subset="observed"), period)
    if released.balance is not None and not released.balance.empty:
        yield "balance", plot_balance(released.balance)
    if released.energy is not None:
        yield "energy", check_plots.plot_energy(released.energy)
    if released.ranked:
        yield "rank", check_plots.plot_ranks(released.ranked)
