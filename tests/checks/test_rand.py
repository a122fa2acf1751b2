"""Real costs under randomised plans, against values computed apart with statsmodels."""

import json

import pandas as pd
import pytest

import bayes_gcost as bg
from tests.cohorts import MODELS, estimate, failed, rand_model


def test_the_data_show_the_randomised_difference(rand):
    assert (rand["id"].nunique(), len(rand), round((rand["cost"] == 0).mean(), 2)) == (
        5638,
        16436,
        0.23,
    )
    totals = rand.groupby(["free", "time"])["cost"].mean().groupby("free").sum()
    assert list(totals.round()) == [463, 575]


@pytest.mark.parametrize(
    ("family", "keys", "sharing", "free"),
    [
        ("normal", {"lagged": "lag(cost)"}, 467, 577),
        ("hurdle_gamma", {"by_treatment": True}, 482, 591),
        ("hurdle_gamma", {}, 506, 554),
        ("hurdle_lognormal", {}, 374, 559),
    ],
)
def test_each_cost_model_gives_its_known_means(rand, family, keys, sharing, free):
    effect = rand_model(rand, family, **keys).fit("bootstrap", replicates=100, seed=1).effect()
    assert list(effect.summary().loc["cost", "estimate"]) == pytest.approx([sharing, free], abs=2)


def test_raw_lagged_cost_under_a_log_link_is_an_error_that_names_it(rand):
    fit = rand_model(rand, "hurdle_gamma", "lag(cost)").fit("laplace", seed=1, draws=200)
    with pytest.raises(bg.FitError, match=r"diverges.*term lag\(cost\).*use log1p\(lag\(cost\)\)"):
        fit.effect()


def test_zeros_under_a_gamma_family_point_to_the_hurdle(rand):
    with pytest.raises(
        bg.InputError, match=r'cost is 0 in 3,716 rows \(first: id 125024, time 3.*"hurdle_gamma"'
    ):
        rand_model(rand, "gamma")


@pytest.mark.slow
def test_the_checks_catch_the_pooled_model_by_its_gap(rand):
    fit = rand_model(rand, "hurdle_gamma").fit("laplace", seed=1, draws=600)
    assert failed(fit) == {"bias", "natural course of cost", "width"}
    gap = fit.natural_course().loc["cost", "free = 1 minus free = 0", "total"]
    assert (gap["difference"], gap["noise"]) == pytest.approx((-60, 23), abs=5)


def test_the_checks_catch_the_log_normal(rand):
    fit = rand_model(rand, "hurdle_lognormal").fit("laplace", seed=1, draws=600)
    assert {"natural course of cost", "predictive mean"} <= failed(fit)


@pytest.mark.slow
def test_the_model_by_treatment_is_only_too_narrow_and_robust_draws_mend_that(rand):
    fit = bg.CostModel.from_toml(MODELS / "rand_hie.toml", rand).fit("laplace", seed=1, draws=1000)
    assert failed(fit) == {"width"}
    assert estimate(fit.effect(), regime="free", column="sd") == pytest.approx(19, rel=0.15)
    robust = fit.with_sandwich()
    assert failed(robust) == set()
    assert estimate(robust.effect(), regime="free", column="sd") == pytest.approx(39, rel=0.2)


@pytest.mark.parametrize("method", ["bootstrap", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_command_meets_the_randomised_answer(rand, run, tmp_path, method):
    rand.to_csv(tmp_path / "rand.csv", index=False)
    status, out, _ = run(
        "fit",
        tmp_path / "rand.csv",
        "--model",
        MODELS / "rand_hie.toml",
        "--method",
        method,
        "--seed",
        1,
        "--json",
    )
    result = json.loads(out)
    assert (status, result["subjects"], result["horizon"]) == (0, 5638, 3)
    assert result["delta"]["free"]["estimate"] == pytest.approx(109, abs=3)
    assert any("too narrow" in text for text in result["warnings"]) == (method == "nuts")


BASELINE = ["age", "female", "disea", "physlm", "site"]
FAMILIES = [
    (family, by)
    for family in ("normal", "hurdle_gamma", "hurdle_lognormal", "auto")
    for by in (False, True)
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "by_treatment"), FAMILIES)
@pytest.mark.parametrize(("years", "randomised", "se"), [(3, 112, 38), (5, 203, 59)])
def test_any_family_recommends_the_randomised_answer(family, by_treatment, years, randomised, se):
    cost = bg.Submodel("cost", family=family, by_treatment=by_treatment)
    model = bg.CostModel(
        bg.datasets.rand_hie(years), baseline=BASELINE, treatment="free", cost=cost
    )
    effect = model.fit("laplace", seed=1, draws=500).effect()
    answer = effect.doubly_robust() if effect.recommended == "doubly_robust" else effect
    assert estimate(answer) == pytest.approx(randomised, abs=se / 2)


def test_job_corps_by_defaults_lies_between_its_yardsticks(outside):
    data = pd.read_csv(outside / "job_corps.csv")
    baseline = list(data.columns.drop(["id", "time", "train", "earn"]))
    model = bg.CostModel(data, baseline=baseline, treatment="train", cost="earn")
    effect = model.fit("laplace", seed=1, draws=300).effect({"never": 0, "always": [1, 1, 0, 0]})
    for answer in (effect, effect.doubly_robust()):
        assert 1240 - 662 < estimate(answer) < 2682 + 1067
