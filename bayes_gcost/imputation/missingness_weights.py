"""Weights for missing costs and utilities, so that the correction need not trust their imputation.

In the doubly robust estimator, each such value Y is replaced by

    Ỹ = m + (R / π) (Y − m)

    R   the indicator that Y was recorded, and π its probability
    m   the mean of Y where it is recorded: the submodel's, plus what the learners add

Both π and m are given the history, the other values of the interval, and those of the next. Ỹ has
the mean of Y if values are missing at random and either π or m is right. Under a ``missing_scale``
k, the part that stands for the missing, (1 − R) m + R (1 / π − 1) (Y − m), is multiplied by k.
Where the learners have changed π, it is calibrated (`learners.calibration`), since they tend to
overdo π and m for the same people, and the product of those two errors is the bias.
Where a missing value bears on later rows, as a lag or a confounder, the imputed one still serves.

Source: Robins, Rotnitzky and Zhao (1994), "Estimation of regression coefficients when some
regressors are not always observed".
"""

from dataclasses import replace

import numpy as np

from bayes_gcost.arrays import Array
from bayes_gcost.estimators.doubly_robust import Outcomes
from bayes_gcost.estimators.learning import Learning
from bayes_gcost.estimators.propensities import Propensities
from bayes_gcost.estimators.unexplained import has_plain_residuals
from bayes_gcost.gformula.observed import observed_residuals
from bayes_gcost.imputation.delta_adjustment import scaled_values
from bayes_gcost.spec.levels import Levels
from bayes_gcost.system.system import Parameters, System, Variable
from bayes_gcost.thresholds import LEAST_CHANCE_OF_RECORDING


def weighted_columns(system: System, learning: Learning | None) -> list[str]:
    """The costs and the utility that have missing values, and get weights.

    Copies that were imputed elsewhere are taken as they are, since their model may have known
    columns that ours does not.
    """
    if learning is None or system.spec.gaps != "impute":
        return []
    return [
        name
        for name in (*system.spec.columns("cost"), *system.spec.columns("utility"))
        if name in system.panel.incomplete and has_plain_residuals(system, system.variable(name))
    ]


def weighted_outcomes(system: System, centre: Parameters, learning: Learning | None) -> Outcomes:
    """With Ỹ in those columns."""
    columns, unrecorded = {}, {}
    for name in weighted_columns(system, learning):
        assert learning is not None
        columns[name], unrecorded[name] = _weighted(system, system.variable(name), centre, learning)
    return Outcomes(replace(system.panel, varying=system.panel.varying | columns), unrecorded)


def _weighted(
    system: System, variable: Variable, centre: Parameters, learning: Learning
) -> tuple[Array, float]:
    """Ỹ, and the share of rows that stay as imputed, since hardly any like them were recorded."""
    panel, name, position = system.panel, variable.column, system.position(variable.column)
    drawn = np.logical_or.reduce([part.rows for part in variable.parts()])
    recorded = drawn & ~panel.imputed(name)
    wider, further = _with_what_follows(system, position)
    propensities = Propensities(wider, learning)
    treated = position > system.position(system.treatments[0].column)
    strata = propensities.first_treatment() if treated else None
    chance = propensities.of_event(
        ("recorded", name), recorded, drawn, position, strata, further, calibrate=True
    )

    values, residuals = panel.varying[name], observed_residuals(panel, variable, centre)[None]
    mean, features = values - residuals, learning.features(wider, position, further)
    learnt = learning.once(
        ("mean", name), lambda: learning.residual_mean(wider.panel, features, residuals, recorded)
    )
    history = wider.panel.history()
    for j in map(int, np.flatnonzero(drawn.any(axis=1)) if learnt else ()):
        mean[j, drawn[j]] += learnt(history, j, np.flatnonzero(drawn[j]))

    def if_missing(column: Array) -> Array:
        if variable.declared.missing_scale is None:
            return column
        return scaled_values(
            system, replace(panel, varying=panel.varying | {name: column}), variable
        )

    odds = 1 / np.maximum(chance, LEAST_CHANCE_OF_RECORDING) - 1
    weighted = values + odds * (if_missing(values) - if_missing(mean))
    weighted = np.where(recorded, weighted, if_missing(mean))
    hardly = chance < LEAST_CHANCE_OF_RECORDING
    return np.where(drawn & ~hardly, weighted, values), float(hardly[drawn].mean())


def _with_what_follows(system: System, position: int) -> tuple[System, tuple[str, ...]]:
    """With further columns, and their names: the variables after that one in its interval, and all
    of the next interval. They are 0 where there is no such row, which one more column marks."""
    panel, columns, levels = system.panel, dict[str, Array](), dict[str, Levels]()

    def following(values: Array) -> Array:
        return np.vstack([values[1:], np.zeros_like(values[:1])])

    for place, variable in enumerate(system.variables):
        values = np.nan_to_num(panel.varying[variable.column])
        own = {f"{variable.column} (next)": following(values)}
        if place > position:
            own[f"{variable.column} (after)"] = values
        columns |= own
        if variable.column in panel.levels:
            levels |= dict.fromkeys(own, panel.levels[variable.column])
    columns["(has a next row)"] = following(1.0 * panel.entered)
    wider = replace(panel, varying=panel.varying | columns, levels=panel.levels | levels)
    return replace(system, panel=wider), tuple(columns)
