"""Weights, clusters, visits, causes and the effect on the treated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayes_gcost as bg
from tests.cohorts import (
    METHODS,
    assert_covers,
    estimate,
    failed,
    model_of,
    quick_fit,
    trial,
    trial_fit,
)


def surveyed():
    data, rng = trial(3000, 1), np.random.default_rng(2)
    data = data.assign(w=rng.lognormal(0, 0.6, 3000), home=data["id"] // 6)
    return data.assign(
        cost=data["cost"] + data["A"] * (80 * data["w"] + rng.normal(0, 150, 500)[data["home"]])
    )


@pytest.mark.parametrize("method", METHODS)
def test_weights_and_clusters_give_the_design_based_regression(method, tmp_path):
    data = surveyed()
    theirs = smf.wls("cost ~ A + x", data, weights=data["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": data["home"]}
    )
    trial_fit(data.eval("w = 1000 * w"), method, weights="w", cluster="home", terms="markov").save(
        tmp_path / "fit.nc"
    )
    effect = bg.load(tmp_path / "fit.nc").effect()
    assert estimate(effect) == pytest.approx(theirs.params["A"], abs=0.15 * theirs.bse["A"])
    assert estimate(effect, column="sd") == pytest.approx(theirs.bse["A"], rel=0.12)
    assert_covers(effect.doubly_robust(), theirs.params["A"], widest=1.5 * theirs.bse["A"])


def test_weights_act_on_the_cohort_and_on_another_population():
    data = trial().assign(w=lambda d: np.where(d["x"] > 0, 9, 1))
    fit, truth = trial_fit(data, weights="w"), 3000 + 900 * np.average(data["x"], weights=data["w"])
    for effect in (fit.effect(), fit.effect().doubly_robust(), fit.effect(population=data)):
        assert estimate(effect, "cost", "never") == pytest.approx(truth, abs=25)
    assert fit.natural_course().loc[("cost", "everyone", "total"), "observed"] == pytest.approx(
        3 * np.average(data["cost"], weights=data["w"])
    )


@pytest.mark.parametrize("method", METHODS[:2])
def test_few_clusters_get_the_interval_of_a_t_test_on_their_means(method):
    data, rng = trial(1200, 1), np.random.default_rng(2)
    data = data.assign(site=data["id"] % 12, A=data["id"] % 2)
    data["cost"] = rng.normal(1000 + rng.normal(0, 100, 12)[data["site"]], 50)
    lower, upper = smf.ols("cost ~ A", data.groupby("site").mean()).fit().conf_int().loc["A"]
    size = {"draws" if method == "laplace" else "replicates": 4000}
    effect = (
        bg.CostModel(data, treatment="A", cost="cost", cluster="site")
        .fit(method, seed=1, **size)
        .effect()
    )
    for answer in (effect, effect.doubly_robust()):
        assert estimate(answer, column="upper") - estimate(answer, column="lower") == pytest.approx(
            upper - lower, rel=0.15
        )


@pytest.mark.parametrize(
    ("keys", "column", "warning"),
    [
        ({"cluster": "z"}, lambda d: d["id"] % 6, "Clusters: There are 6"),
        ({"cluster": "z"}, lambda d: d["id"] % 12, None),
        (
            {"weights": "z"},
            lambda d: np.where(d["id"] % 10, 1, 30),
            "Weights: .* effective size of 67",
        ),
        ({"weights": "z"}, lambda d: np.where(d["id"] % 10, 1, 8), None),
    ],
)
def test_very_few_clusters_and_extreme_weights_warn(keys, column, warning):
    found = pd.Series(trial_fit(trial(400).assign(z=column), **keys).warnings, dtype="str")
    assert found.str.contains(warning or "Clusters|Weights").any() == bool(warning)


@pytest.mark.parametrize(
    ("key", "column", "message"),
    [
        ("weights", lambda d: d["x"], "z is negative"),
        ("weights", lambda d: d["id"].mask(d.index == 4), "z is missing"),
        ("weights", lambda d: d["time"], "varies within a subject"),
        ("cluster", lambda d: d["time"], "in two clusters"),
        ("cluster", lambda d: d["id"].mask(d["id"] == 4), "z is missing"),
        ("cluster", lambda d: 1, "only one cluster"),
    ],
)
def test_bad_weights_and_clusters_are_errors(key, column, message):
    with pytest.raises(bg.InputError, match=message):
        trial_fit(trial(50).assign(z=column), **{key: "z"})


def test_a_public_survey_agrees_with_the_weighted_clustered_regression(outside):
    cost = bg.Submodel("exp_tot", formula="ins_unins + age + female + anylim")
    keys = {"baseline": ["age", "female", "anylim"], "weights": "wtdper", "cluster": "duid"}
    effect = trial_fit(outside / "meps.csv", treatment="ins_unins", cost=cost, **keys).effect(
        check=False
    )
    assert (estimate(effect), estimate(effect, column="sd")) == pytest.approx((-2102, 134), abs=12)


def test_a_baseline_visit_is_adjusted_for_and_not_summed():
    data = trial().assign(A=lambda d: d["A"].mask(d["time"] == 1))
    data.loc[data["time"] == 1, "cost"] = 1000 + 300 * data["x"]
    with pytest.raises(bg.InputError, match="baseline_visit = true"):
        trial_fit(data)
    effect = trial_fit(data, baseline=[], baseline_visit=True).effect()
    assert effect.horizon == 2
    assert_covers(effect, 400, widest=10)


@pytest.mark.parametrize("dated", [False, True])
def test_uneven_intervals_count_by_their_lengths(dated):
    data, lengths = trial(intervals=4), np.array([3, 3, 6, 12])
    starts, step = lengths.cumsum() - lengths, data["time"] - 1
    data = data.assign(
        time=starts[step], cost=data["cost"] * lengths[step], q=0.5 + np.sin(data.index) / 100
    )
    if dated:
        data["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(
            30 * data["time"] + data["id"] % 9, "D"
        )
    with pytest.raises(bg.InputError, match="lengths = "):
        trial_fit(data, gaps="censor")
    effect = trial_fit(
        data, lengths=list(lengths), intervals_per_year=12, discount=0.1, utility="q"
    ).effect()
    worth = lengths @ 1.1 ** (-starts / 12)
    assert_covers(effect, 200 * worth, widest=150)
    assert estimate(effect, "qaly") == pytest.approx(0.5 * worth / 12, abs=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_a_treatment_counts_only_where_it_is_offered(method):
    data = trial(intervals=5)
    offered = data["time"].between(2, 4)
    data = data.assign(cost=data["cost"] - 200 * data["A"] * ~offered, A=data["A"].where(offered))
    with pytest.raises(bg.InputError, match="offered_when"):
        trial_fit(data)
    fit = trial_fit(data, method, treatment=bg.Submodel("A", offered_when="2 <= time <= 4"))
    effect = fit.effect({"never": 0, "usual": "natural", "always": 1})
    assert_covers(effect, 600, widest=20)
    assert_covers(effect.doubly_robust(), 600, widest=70)
    assert list(effect.means.loc["always", "A"]) == [0, 1, 1, 1, 0]
    assert not failed(fit, effect) & {"positivity", "propensities", "natural course"}


@pytest.mark.parametrize("method", METHODS)
def test_each_cause_has_its_risk_and_they_add_up(method):
    data, rng = trial(4000), np.random.default_rng(2)
    u = rng.random(len(data))
    data["death"] = np.select([u < 0.1, u > 0.8 + 0.1 * data["A"]], [1, 2], 0)
    data = data[(data["death"] > 0).groupby(data["id"]).cumsum() <= (data["death"] > 0)]
    effect = trial_fit(data, method, death="death").effect()
    for answer in (effect, effect.doubly_robust()):
        np.testing.assert_allclose(answer.risk_by_cause.sum("cause"), answer["risk"])
        expected = np.array([[0.1, 0.2], [0.1, 0.1]]) * np.array(
            [[1 + 0.7 + 0.49], [1 + 0.8 + 0.64]]
        )
        np.testing.assert_allclose(
            answer.risk_by_cause.mean(["chain", "draw"]), expected, atol=0.035
        )


def test_one_row_for_each_patient_needs_no_time_and_no_id():
    data = trial(intervals=1)
    answers = [
        estimate(trial_fit(data.drop(columns=x)).effect()) for x in ([], ["time"], ["time", "id"])
    ]
    assert answers == pytest.approx([answers[0]] * 3)
    with pytest.raises(bg.InputError, match="no column 'time'"):
        trial_fit(trial().drop(columns="time"))


def test_the_effect_on_the_treated_is_theirs_also_when_the_model_is_wrong():
    data = trial(8000, 1)
    data["cost"] += 400 * data["A"] * data["x"]
    truth = 200 + 400 * data.query("A == 1")["x"].mean()
    assert_covers(trial_fit(data).effect(subgroup="A == 1"), truth, widest=10)
    wrong = trial_fit(data, terms="markov")
    effect = wrong.effect(subgroup="A == 1")
    assert estimate(effect) < truth - 60 and "positivity" not in failed(wrong, effect)
    assert_covers(effect.doubly_robust(), truth, widest=12)


def test_the_treated_start_from_their_own_first_confounders(paper_fit):
    treated = bg.datasets.paper_cohort(seed=1).query("time == 1 and A == 1")
    means = paper_fit.effect(subgroup="A == 1", check=False).means
    assert means.loc[("never", 1), "L"] == pytest.approx(treated["L"].mean(), abs=0.01)


def test_means_and_simulated_people_are_those_of_the_regime():
    fit = quick_fit(
        bg.datasets.paper_cohort(20_000, seed=1),
        cost=bg.Submodel("cost", family="gamma", link="identity"),
    )
    truth = bg.datasets.paper_cohort(100_000, seed=2, regime=1, censoring="none")
    people, columns = fit.simulate("always", 50_000, seed=1), ["L", "A", "cost"]
    for means in (
        fit.effect(check=False).means.loc["always"],
        people.groupby("time")[columns].mean(),
    ):
        np.testing.assert_allclose(means[columns], truth.groupby("time")[columns].mean(), atol=0.2)
    assert people["death"].sum() / 50_000 == pytest.approx(truth["death"].sum() / 100_000, abs=0.02)
    assert (
        people.equals(fit.simulate(1, 50_000, seed=1))
        and model_of(fit.simulate(n=300)).cohort["censored"] == 0
    )
