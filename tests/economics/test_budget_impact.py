from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_gcost as bg
from tests.economics.worlds import fit, model, plain_fit, same

PEOPLE, UPTAKE = [1000, 3000], [0.1, 0.5]


@cache
def rising():
    """The extra cost of pills is 30 times the interval's number."""
    pills = bg.Submodel("pills", first="A", formula="A * time")
    return fit(model(confounders=[], cost=[same("cost", "A + x"), pills]))


def day_by_day(effect, days, people, uptake):
    """(draws, years), with 360 days in a year and an effect that is not discounted."""
    cost = effect.cost_by_interval.stack(sample=["chain", "draw"]).transpose("sample", ...)
    extra = (cost.sel(regime="always") - cost.sel(regime="never")).to_numpy()
    daily = np.repeat(extra / days, days, axis=1)
    found = np.zeros((len(extra), len(people)))
    for entry, (count, share) in enumerate(zip(people, uptake, strict=True)):
        for day in range(daily.shape[1]):
            if (year := entry + day // 360) < len(people):
                found[:, year] += count * share * daily[:, day]
    return found


def summary(draws):
    return np.column_stack([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)])


@pytest.mark.parametrize("days", [180, 240, 720])
def test_cohorts_accumulate_as_they_do_day_by_day_and_are_not_discounted(days):
    plain, discounted = (
        rising().effect(intervals_per_year=360 / days, discount=rate, paths=32, check=False)
        for rate in (0, 0.2)
    )
    draws = day_by_day(plain, [days] * 4, PEOPLE, UPTAKE)
    table = discounted.budget_impact("always", PEOPLE, UPTAKE)
    assert list(table) == ["estimate", "lower", "upper"] and list(table.index) == [1, 2]
    np.testing.assert_allclose(table, summary(draws), rtol=1e-6)
    total = discounted.budget_impact("always", PEOPLE, UPTAKE, cumulative=True)
    np.testing.assert_allclose(total, summary(draws.cumsum(axis=1)), rtol=1e-6)


def test_uneven_intervals_are_split_by_their_time_in_each_year():
    effect = fit(model(confounders=[], intervals_per_year=12, lengths=[1, 5, 9, 12])).effect()
    with pytest.warns(bg.DataWarning, match="spread evenly"):
        table = effect.budget_impact("always", PEOPLE, UPTAKE)
    draws = day_by_day(effect, [30, 150, 270, 360], PEOPLE, UPTAKE)
    np.testing.assert_allclose(table, summary(draws), rtol=1e-6)


def test_a_category_has_the_known_truth_and_categories_add_up():
    effect = rising().effect(check=False)
    whole, cost, pills = (
        effect.budget_impact("always", PEOPLE, UPTAKE, category=x)["estimate"]
        for x in (None, "cost", "pills")
    )
    np.testing.assert_allclose(pills, [100 * 90, 100 * 210 + 1500 * 90], rtol=0.02)
    np.testing.assert_allclose(cost + pills, whole)


def test_the_bootstrap_has_walds_interval_about_its_estimate():
    effect = plain_fit("bootstrap").effect(level=0.9, check=False)
    delta = effect.summary("delta").iloc[0]
    reach = stats.norm.ppf(0.95) * delta["sd"]
    total = effect.budget_impact("always", [10, 0], 1, cumulative=True).loc[2]
    np.testing.assert_allclose(total, 10 * (delta["estimate"] + np.array([0, -reach, reach])))


def test_every_kind_of_answer_gives_its_own_delta():
    effect = plain_fit().effect()
    answers = [effect.doubly_robust(), effect.sensitivity(0.1), effect.against("always")]
    for each in [*answers, plain_fit().effect(subgroup="x > 0", check=False)]:
        delta = each.summary("delta").loc["delta"]
        total = each.budget_impact(delta.index[0], [1, 0], [1, 1], cumulative=True).loc[2]
        np.testing.assert_allclose(total, delta.iloc[0][["estimate", "lower", "upper"]], rtol=1e-6)


def test_years_beyond_the_horizon_are_never_zero_unless_asked():
    effect = rising().effect(check=False)
    with pytest.raises(bg.InputError, match="3 years, but the horizon ends after 2,"):
        effect.budget_impact("always", [10, 10, 10], 1)
    with pytest.warns(bg.DataWarning, match="runs past the horizon"):
        table = effect.budget_impact("always", [10, 20, 5], 1, after_horizon="zero")
    draws = day_by_day(effect, [180] * 4, [10, 20, 5], [1] * 3)
    np.testing.assert_allclose(table, summary(draws), rtol=1e-6)
    late = effect.budget_impact("always", pd.Series([10, 20, 5]), np.array([0, 1, 1]))
    assert list(late.loc[1]) == [0, 0, 0]  # nobody is followed for a third year
    assert not effect.budget_impact("always", [10, 20, 5], 0).to_numpy().any()


def test_a_few_days_short_of_a_year_go_on_at_the_last_rate():
    effect = rising().effect(intervals_per_year=365 / 90, check=False)
    with pytest.warns(bg.DataWarning, match="a few days short"):
        found = effect.budget_impact("always", [1], [1])["estimate"].item()
    extra = effect.cost_by_interval.mean(["chain", "draw"]).diff("regime").to_numpy().ravel()
    assert found == pytest.approx(extra.sum() + extra[-1] * 5 / 90)


def test_bad_input_is_refused_with_a_cure():
    effect = rising().effect(check=False)
    for keys, cure in [
        ({"regime": "never"}, "is the reference"),
        ({"regime": "alway"}, "Did you mean 'always'"),
        ({"people": [1]}, "people has 1 year, and uptake has 2"),
        ({"people": [1, -1]}, "Year 2 has -1"),
        ({"people": [np.inf, 1]}, "Year 1 has inf"),
        ({"people": [1, "2"]}, "Year 2 has '2'"),
        ({"people": []}, "Give a list"),
        ({"people": 1000}, "Give a list"),
        ({"uptake": [10, 25]}, "a share from 0 to 1"),
        ({"uptake": [0.1, np.nan]}, "Year 2 has nan"),
        ({"category": "pill"}, "Did you mean 'pills'"),
    ]:
        with pytest.raises(bg.InputError, match=cure):
            effect.budget_impact(**{"regime": "always", "people": PEOPLE, "uptake": UPTAKE} | keys)
    budget = {"regime": "always", "people": PEOPLE, "uptake": UPTAKE}
    with pytest.raises(bg.InputError, match="needs the length of an interval"):
        model(utility=None, intervals_per_year=None, budget_impact=budget)
    with pytest.raises(bg.InputError, match="is about costs"):
        model(cost=None, budget_impact=budget)
