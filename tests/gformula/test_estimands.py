import numpy as np
import pandas as pd
import pytest

import bayes_gcost as bg
from tests.cohorts import estimate, quick_fit


@pytest.fixture(scope="module")
def data():
    """The effect in each of two intervals is age / 10, and 5 more in the north."""
    rng, n = np.random.default_rng(1), 1000
    people = pd.DataFrame(
        {"age": rng.uniform(20, 80, n), "region": rng.choice(["north", "south"], n)}
    )
    rows = people.loc[people.index.repeat(2)].rename_axis("id").reset_index()
    rows["time"], rows["A"] = np.tile([1, 2], n), rng.integers(2, size=2 * n)
    return rows.assign(cost=50 + rows["A"] * gain(rows) + rng.normal(0, 0.1, 2 * n))


def gain(rows):
    return rows["age"] / 10 + 5 * (rows["region"] == "north")


def fit_of(data, **keys):
    cost = bg.Submodel("cost", by_treatment=True)
    return quick_fit(
        data, baseline=["age", "region"], confounders=[], death=None, cost=cost, **keys
    )


def test_discounting_and_a_shorter_horizon_reweigh_the_same_intervals(paper_fit):
    plain = paper_fit.effect(paths=64).cost_by_interval
    discounted = paper_fit.effect(paths=64, discount=0.05, intervals_per_year=4)
    np.testing.assert_allclose(
        discounted.cost, (plain * 1.05 ** (-(plain["interval"] - 1) / 4)).sum("interval")
    )
    short = paper_fit.effect(horizon=3).cost.mean("draw")
    np.testing.assert_allclose(
        short, plain.sel(interval=[1, 2, 3]).sum("interval").mean("draw"), atol=0.03
    )


def test_risk_and_survival_time_come_from_the_survival_curve(paper_fit):
    effect = paper_fit.effect()
    assert effect.survival.dims == ("chain", "draw", "regime", "interval")
    np.testing.assert_allclose(effect["risk"], 1 - effect.survival.sel(interval=6))
    np.testing.assert_allclose(
        effect["rmst"], 1 + effect.survival.sel(interval=slice(1, 5)).sum("interval")
    )


def test_any_regime_can_be_the_reference(paper_fit):
    regimes = {"never": 0, "always": 1, "early": [1, 1, 1, 0, 0, 0]}
    effect = paper_fit.effect(regimes, paths=32)
    for other in (effect.against("early"), paper_fit.effect(regimes, reference="early", paths=32)):
        assert list(other.delta["regime"]) == ["never", "always"]
        np.testing.assert_allclose(
            other.delta.sel(regime="never"), -effect.delta.sel(regime="early")
        )
        np.testing.assert_allclose(
            other["ratio"].sel(regime="never"), 1 / effect["ratio"].sel(regime="early")
        )


def test_subgroups_average_over_their_members(data):
    fit = fit_of(data, subgroups={"north": "region == 'North'"})
    old = fit.effect(subgroup="age > 65")
    assert estimate(old) == pytest.approx(2 * gain(data.query("age > 65")).mean(), abs=0.1)
    both = gain(data.query("age > 65 and region == 'north'")).mean()
    assert estimate(fit.subgroups(old)["north"]) == pytest.approx(2 * both, abs=0.05)


def test_standardising_averages_over_the_other_population(data, tmp_path):
    target = pd.DataFrame({"Age": [30, 40, 80], "region": ["south", "SOUTH ", "north"]})
    target.to_csv(tmp_path / "target.csv", index=False)
    fit_of(data, estimand={"population": tmp_path / "target.csv"}).save(tmp_path / "fit.nc")
    for effect in (fit_of(data).effect(population=target), bg.load(tmp_path / "fit.nc").effect()):
        assert estimate(effect) == pytest.approx(2 * (3 + 4 + 13) / 3, abs=0.05)


def test_extrapolation_warns(data):
    with pytest.warns(bg.TrustWarning, match="extrapolates beyond the 2"):
        effect = fit_of(data).effect(horizon=4)
    assert estimate(effect) == pytest.approx(4 * gain(data).mean(), abs=0.2)
    with pytest.warns(bg.TrustWarning, match="age lies outside the range"):
        fit_of(data).effect(population=data.assign(age=99))


def test_bounds_clip_what_is_simulated(data):
    """A Normal model of skewed costs would go below 0."""
    rows = data.assign(cost=np.random.default_rng(1).exponential(1, len(data)))
    fit = quick_fit(
        rows,
        confounders=[],
        death=None,
        cost=bg.Submodel("cost", first="1", formula="1", bounds=(0, np.inf)),
    )
    mean, sd = rows["cost"].mean(), rows["cost"].std()
    clipped = np.random.default_rng(2).normal(mean, sd, 10**6).clip(0).mean()
    assert estimate(fit.effect(), "cost") == pytest.approx(2 * clipped, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subgroup": "age > 200"}, "is empty"),
        ({"subgroup": "cost > 1"}, "uses 'cost'"),
        ({"subgroup": "age"}, "not true or false"),
        ({"subgroup": "region == 'nort'"}, "Did you mean 'north'"),
        ({"discount": 0.03}, "Add intervals_per_year"),
        ({"reference": "alway"}, "Did you mean 'always'"),
        ({"population": pd.DataFrame({"age": [1]})}, "no column 'region'"),
        ({"population": pd.DataFrame({"age": [1], "region": "east"})}, "missing from the fit"),
        ({"paths": 10**9}, "Too many paths"),
        ({"horizon": 10**6}, "Too many intervals"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_a_bad_question_gets_the_cure(data, options, message):
    with pytest.raises(bg.InputError, match=message):
        fit_of(data).effect(**options)
