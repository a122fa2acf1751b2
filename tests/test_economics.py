import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_gcost as bg
from tests.cohorts import MODELS, quick_fit


def analysis(means, sd=0.0):
    """Regimes with these (cost, effect), the costs of all but the first uncertain."""
    noise = sd * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    costs = pd.DataFrame(
        {name: cost + noise * (name != "usual") for name, (cost, _) in means.items()}
    )
    effects = pd.DataFrame({name: effect + 0 * noise for name, (_, effect) in means.items()})
    estimates = pd.DataFrame(means, ["cost", "effect"], dtype=float).T
    return bg.CostEffectiveness(costs, effects, estimates, "usual", "QALY", 0.95, None)


def test_dominance_is_named_and_never_a_negative_ratio():
    means = {
        "usual": (10, 1),
        "better": (9, 2),
        "worse": (12, 0.5),
        "dear": (40, 4),
        "cheap": (2, 0.5),
        "between": (35, 3),
    }
    table = analysis(means).summary()
    assert list(table["verdict"][:5]) == [
        "reference",
        "dominant",
        "dominated",
        "dearer, more effective",
        "cheaper, less effective",
    ]
    assert analysis(means).summary().loc["between", "verdict"] == "extendedly dominated"
    assert table["incremental_icer"].dropna().to_dict() == pytest.approx(
        {"better": 7 / 1.5, "dear": 31 / 2}
    )
    np.testing.assert_allclose(table["icer"], [np.nan, np.nan, np.nan, 10, 16, 12.5])
    assert list(table.query("efficient").index) == ["better", "dear", "cheap"]


def test_net_benefit_acceptability_and_evpi_equal_their_normal_closed_forms():
    economics, prices = analysis({"usual": (0, 0), "new": (100, 2)}, sd=30), np.array([20, 50, 70])
    z = (2 * prices - 100) / 30
    np.testing.assert_allclose(economics.acceptability(prices)["new"], stats.norm.cdf(z), atol=1e-3)
    np.testing.assert_allclose(
        economics.evpi(prices), 30 * (stats.norm.pdf(z) - abs(z) * stats.norm.sf(abs(z))), atol=0.01
    )
    assert list(economics.net_benefit(70).loc["new"][:3]) == pytest.approx(
        [40, 30, 40 - 1.96 * 30], abs=0.05
    )


def test_the_tables_for_bcea_are_the_joint_draws():
    model = bg.CostModel.from_toml(
        MODELS / "claims.toml", bg.datasets.claims_cohort(400, seed=1, months=3)
    )
    effect = model.fit("laplace", seed=1, draws=50).effect(paths=32)
    health, cost = effect.cost_effectiveness().to_bcea()
    assert list(cost) == list(health) == ["never", "when_severe", "always"]
    np.testing.assert_array_equal(cost, effect.cost[0])
    np.testing.assert_array_equal(health, effect["qaly"][0])
    assert len(effect.cost_effectiveness().plot().axes) == 3


def test_a_confounder_can_be_the_utility(cohort):
    fit = quick_fit(cohort, utility="L", intervals_per_year=2, death=None)
    first = fit.effect(horizon=1)["qaly"].mean()
    assert first == pytest.approx(cohort.query("time == 1")["L"].mean() / 2, abs=0.005)


def test_what_is_missing_for_cost_effectiveness_is_named(cohort, paper_fit):
    with pytest.raises(bg.InputError, match="needs a utility or a death column"):
        quick_fit(cohort, death=None).effect().cost_effectiveness()
    with pytest.raises(bg.InputError, match="QALYs need a utility column"):
        paper_fit.effect().cost_effectiveness("qaly")
    with pytest.raises(bg.InputError, match="Give a willingness to pay"):
        paper_fit.effect().cost_effectiveness().net_benefit()
