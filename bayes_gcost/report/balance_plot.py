"""The Love plot of the balance check."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_gcost.checks.balance import DROPOUT
from bayes_gcost.report.charts import colour, literal, new_chart
from bayes_gcost.report.labels import plain_term
from bayes_gcost.system.system import System
from bayes_gcost.thresholds import BALANCE_DIFFERENCE

MOST_FEATURES = 15  # in a panel, whose labels then stay readable


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """Within each regime, by the larger of the differences before and after weighting."""
    size = table[["before", "after"]].abs().max(axis=1).to_numpy()
    regimes = pd.factorize(table.index.get_level_values("regime"))[0]
    return table.iloc[np.lexsort([-size, regimes])]


def labelled_balance(table: pd.DataFrame, system: System) -> pd.DataFrame:
    """The rows that are plotted, with a ``title`` and a ``label`` each."""
    rows = worst_first(table).groupby("regime", sort=False).head(MOST_FEATURES).reset_index()
    several = len(system.treatments) > 1
    labels = [
        f"{feature} (dropout)"
        if step == DROPOUT
        else f"{feature} (at {step})"
        if several
        else feature
        for step, feature in zip(rows["step"], rows["feature"], strict=True)
    ]
    return rows.assign(
        title=rows["regime"].map(system.spec.report.label),
        label=[plain_term(label, system) for label in labels],
    )


def plot_balance(rows: pd.DataFrame) -> Figure:
    """Of rows from `labelled_balance`."""
    regimes = rows.groupby("regime", sort=False)
    across, longest = min(len(regimes), 2), regimes.size().max()
    down = ceil(len(regimes) / across)
    figure, axes = new_chart(down, across, 4 + 3.5 * across, 0.4 + (1 + 0.24 * longest) * down)
    ends = np.append(rows["before"].abs(), rows["after"].abs() + 2 * rows["noise"])
    reach = 1.08 * max(ends.max(), 1.5 * BALANCE_DIFFERENCE)
    for ax, (_, own) in zip(axes, regimes, strict=False):
        y = np.arange(len(own))
        ax.axvspan(-BALANCE_DIFFERENCE, BALANCE_DIFFERENCE, color="0.92")
        ax.axvline(0, color="0.6", lw=0.8)
        ax.plot(own["before"], y, "o", mfc="white", color=colour(2), label="Before weighting")
        ax.errorbar(
            own["after"], y, xerr=2 * own["noise"], fmt="o", ms=5, lw=1, color=colour(1),
            label="After, with twice its noise",
        )  # fmt: skip
        ax.set_yticks(y, map(literal, own["label"]), fontsize=9)
        ax.set(xlim=(-reach, reach), ylim=(longest - 0.4, -0.6))
        ax.set(title=literal(own["title"].iloc[0]), xlabel="Followers less all eligible, in SDs")
    for ax in axes[len(regimes) :]:
        ax.set_visible(False)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure
