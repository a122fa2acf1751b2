"""Cost categories, the split of Δ, the half cycle, and hidden confounding."""

import json

import numpy as np
import pytest

import bayes_gcost as bg
from tests.cohorts import METHODS, assert_covers, estimate, trial, trial_fit


@pytest.fixture(scope="module")
def mortal():
    """A fifth die in each interval, or a tenth under treatment. The dying have a utility of 0.4."""
    data, rng = trial(5000), np.random.default_rng(2)
    data["death"] = 1 * (rng.random(len(data)) < 0.2 - 0.1 * data["A"])
    data["q"] = rng.normal(0.8 - 0.4 * data["death"], 0.02)
    data["drugs"] = rng.normal(0.1 * data["cost"] + 50 * data["A"], 10)
    return data[data.groupby("id")["death"].cumsum() == data["death"]]


@pytest.mark.parametrize("method", METHODS)
def test_categories_and_the_split_have_their_true_values_and_add_up(mortal, method, tmp_path):
    trial_fit(mortal, method, cost=["cost", "drugs"], death="death").save(tmp_path / "fit.nc")
    effect, alive = bg.load(tmp_path / "fit.nc").effect(), {"never": 2.44, "always": 2.71}
    for answer in (effect, effect.doubly_robust()):
        np.testing.assert_allclose(answer.cost_by_category.sum("category"), answer.cost)
        np.testing.assert_allclose(
            answer["delta_survival"] + answer["delta_intensity"], answer.delta
        )
        assert answer.cost_by_category.sel(
            regime="always", category="drugs"
        ).mean() == pytest.approx(170 * alive["always"], rel=0.03)
        assert_covers(
            answer, 1100 * (alive["always"] - alive["never"]), "delta_survival", widest=40
        )
        assert_covers(answer, 270 * alive["always"], "delta_intensity", widest=30)


def test_a_half_cycle_and_a_rate_for_health_leave_costs_alone(mortal):
    keys = {"death": "death", "utility": "q", "intervals_per_year": 1}
    plain, half = (
        trial_fit(mortal, **keys, **more).effect()
        for more in ({}, {"half_cycle": True, "discount_health": 0.25})
    )
    worth = 1 + 0.9 * 0.8 + 0.81 * 0.64
    assert estimate(half, "cost") == pytest.approx(estimate(plain, "cost"), abs=3)
    for answer in (half, half.doubly_robust()):
        assert_covers(answer, 0.95 * 2.71, "rmst", widest=0.03)
        assert_covers(answer, 0.95 * worth, "life_years", widest=0.03)
        assert_covers(answer, (0.9 * 0.8 + 0.05 * 0.4) * worth, "qaly", widest=0.02)


def fixed(n, need=0.0):
    """A treatment that a third take for good, and that adds 20%. Hidden need multiplies costs."""
    data, rng = trial(n), np.random.default_rng(2)
    hidden = rng.random(n) < 0.5
    data["A"] = 1 * (rng.random(n) < np.where(hidden, 0.5, 1 / 6))[data["id"]]
    return data.assign(
        cost=rng.gamma(20, 50 * (1 + 0.2 * data["A"]) * (1 + need * hidden[data["id"]]))
    )


@pytest.mark.parametrize("method", METHODS)
def test_hidden_confounding_has_its_closed_form(method):
    data = fixed(2000)
    effect, share = trial_fit(data, method, baseline=[]).effect(), data["A"].mean()
    for answer in (effect, effect.doubly_robust()):
        factors = [1 - share + share * 1.3, share + (1 - share) / 1.3]
        np.testing.assert_allclose(answer.sensitivity(0.3).cost, answer.cost * factors, rtol=1e-3)
        never, always = answer.summary().loc["cost", "estimate"]
        assert answer.tipping_point["always"] == pytest.approx(always / never - 1, abs=1e-3)
        assert answer.sensitivity(0).delta.identical(answer.delta)
    assert (
        effect.sensitivity(0.3)
        .doubly_robust()
        .delta.identical(effect.doubly_robust().sensitivity(0.3).delta)
    )


def test_the_true_strength_recovers_the_effect_when_a_confounder_is_left_out():
    effect = trial_fit(fixed(20_000, need=1), baseline=[]).effect()
    strength = (1 + 0.75) / (1 + 0.375) - 1  # three quarters of the treated have the need
    assert estimate(effect) > 2000
    for answer in (effect, effect.doubly_robust()):
        assert_covers(answer.sensitivity(strength), 3 * 1500 * 0.2, widest=40)


def test_confounding_in_every_interval_compounds_and_spares_usual_care():
    data, rng = trial(20_000, 2), np.random.default_rng(2)
    hidden = rng.random(len(data)) < 0.5
    data["A"] = 1 * (rng.random(len(data)) < np.where(hidden, 0.7, 0.3))
    data["cost"] = rng.gamma(20, 50 * (1 + 1.0 * hidden)) / 1
    data["cost"] *= (1 + 1.0 * np.roll(hidden, 1)) ** (data["time"] == 2)
    effect = trial_fit(data, baseline=[]).effect({"never": 0, "always": 1, "usual": "natural"})
    adjusted = effect.sensitivity(1.7 / 1.3 - 1)
    assert_covers(adjusted, 0, widest=45)
    np.testing.assert_allclose(
        adjusted.cost.sel(regime="usual"), effect.cost.sel(regime="usual"), rtol=1e-5
    )


def test_confounding_needs_two_levels_and_a_strength_above_minus_one(paper_fit):
    with pytest.raises(bg.InputError, match="one treatment with two levels"):
        trial_fit(trial(99).assign(A=lambda d: d.index % 3), sensitivity={"confounding": 0.1})
    with pytest.raises(bg.InputError, match="above -1"):
        paper_fit.effect().sensitivity(-1)


@pytest.mark.slow
def test_the_command_gives_them_for_both_answers(mortal, run, tmp_path):
    mortal.to_csv(tmp_path / "data.csv")
    (tmp_path / "m.toml").write_text(
        'baseline = ["x"]\ntreatment = "A"\ndeath = "death"\n[sensitivity]\nconfounding = 0.1\n'
        '[[cost]]\ncolumn = "cost"\n[[cost]]\ncolumn = "drugs"\n'
    )
    command = [
        "fit",
        tmp_path / "data.csv",
        "--model",
        tmp_path / "m.toml",
        "--method",
        "laplace",
        "--draws",
        200,
        "--json",
    ]
    printed = json.loads(run(*command)[1])
    assert printed["recommended"] in ("model", "doubly_robust") and set(
        printed["doubly_robust"]["ess"]
    ) == {"never", "always"}
    for answer in (printed, printed["doubly_robust"]):
        delta, hidden = answer["delta"]["always"]["estimate"], answer["sensitivity"]
        assert sum(
            x["delta"]["always"]["estimate"] for x in answer["categories"].values()
        ) == pytest.approx(delta)
        assert (
            0 < hidden["delta"]["always"]["estimate"] < delta
            and hidden["tipping_point"]["always"] > hidden["confounding"]
        )
    unchecked = json.loads(run(*command, "--no-checks")[1])
    assert unchecked["recommended"] is None and unchecked["doubly_robust"] is None
    assert run(*command, "--null", "nan")[0] == 2
