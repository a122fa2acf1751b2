"""The picture of the first page: each estimate with its interval."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from bayes_gcost.report.charts import colour, literal, new_chart
from bayes_gcost.report.wording import amount
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.spec.presentation import Presentation

# By the study's main quantity: the axis for one strategy, and the two sides of a difference.
AXES = {
    "cost": ("Cost per person", "Costs less", "Costs more"),
    "qaly": ("QALYs per person", "Fewer QALYs", "More QALYs"),
    "risk": ("Risk of death", "Lower risk", "Higher risk"),
}


def plot_answer(
    estimates: Estimates, words: Presentation, doubtful: Mapping[str, tuple[float, float]]
) -> Figure:
    """Regimes that are ``doubtful`` get that range, dashed, in place of their interval."""
    rows, names = estimates.summary(estimates.headline).droplevel(0), estimates.question.names
    figure, (ax,) = new_chart(1, 1, 9, 0.75 + 0.45 * len(rows))
    reach = 0.0
    for place, (name, row) in enumerate(rows.iterrows()):
        lower, upper = doubtful.get(name, (row["lower"], row["upper"]))
        shade = colour(names.index(name))
        ax.plot([lower, upper], [place] * 2, "--" if name in doubtful else "-", lw=3, color=shade)
        ax.plot(row["estimate"], place, "o", ms=10, color=shade)
        ax.annotate(
            literal(amount(row["estimate"], row["sd"], estimates, words)),
            (row["estimate"], place), (0, 8), textcoords="offset points", ha="center",
        )  # fmt: skip
        reach = max(reach, abs(lower), abs(upper))
    alone, less, more = AXES[estimates.measures.main]
    unit = f" ({words.currency})" if words.currency and estimates.measures.costs else ""
    if len(names) > 1:
        ax.axvline(0, color="black", lw=0.8)
        ax.set_xlim(-1.1 * (reach or 1), 1.1 * (reach or 1))
        ax.set_xlabel(literal(f"Difference from “{words.label(estimates.reference_name)}”{unit}"))
        for text, side, align in ((f"← {less}", 0.005, "left"), (f"{more} →", 0.995, "right")):
            ax.text(side, 1, text, transform=ax.transAxes, ha=align, va="top", color=colour(0))
    else:
        ax.set_xlabel(literal(alone + unit))
    ax.set_yticks(range(len(rows)), [literal(words.label(name)) for name in rows.index])
    ax.set_ylim(len(rows) - 0.6, -1)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    return figure
