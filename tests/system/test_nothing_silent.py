"""What the data cannot estimate, keys without effect, and history before the first interval."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayes_gcost as bg
from tests.cohorts import METHODS, assert_covers, estimate, failed, trial, trial_fit


def test_a_level_that_an_arm_never_saw_is_borrowed_and_said():
    data = trial().assign(region=lambda d: np.where(d["id"] % 4, "town", "island"))
    island = data["region"] == "island"
    data["cost"] += (2000 - 200 * data["A"]) * island
    data["A"] *= ~island
    fit = trial_fit(data, baseline=["x", "region"], cost=bg.Submodel("cost", by_treatment=True))
    with pytest.warns(bg.TrustWarning, match=r"cannot estimate region.*borrowed"):
        # Taking the island's own cost as 0 under treatment would give about -900.
        assert_covers(fit.effect(), 600, widest=50)


def test_a_treatment_that_a_stage_never_saw_is_refused_with_the_key():
    data = trial().assign(A=lambda d: d["A"] * (d["time"] > 1))
    with pytest.raises(bg.InputError, match=r"cannot estimate.*baseline_visit = true"):
        trial_fit(data).effect()


def test_with_one_interval_a_formula_serves_as_the_first():
    data = trial(intervals=1)
    fits = [
        trial_fit(data, cost=bg.Submodel("cost", **{key: "A + I(x ** 2)"}))
        for key in ("first", "formula")
    ]
    assert estimate(fits[0].effect()) == estimate(fits[1].effect())


@pytest.mark.parametrize(
    ("intervals", "keys", "idle"),
    [
        (1, {"cost": {"column": "cost", "first": "A", "formula": "A + x"}}, "formula"),
        (1, {"treatment": {"column": "A", "absorbing": True}}, "absorbing"),
        (2, {"treatment": {"column": "A", "by_treatment": True, "bounds": [0, 1]}}, "bounds"),
        (2, {"estimand": {"willingness_to_pay": 5}}, "willingness_to_pay"),
        (2, {"half_cycle": True}, "half_cycle"),
        (2, {"death_first": True}, "death_first"),
        (2, {"discount_health": 0.1, "intervals_per_year": 1}, "discount_health"),
        (2, {"read": {"labels": ["y"]}}, "labels for y"),
        (2, {"report": {"labels": {"costs": "Costs"}}}, "labels for costs"),
        (2, {"gaps": "impute", "cost": {"column": "cost", "missing_scale": 2}}, "missing_scale"),
    ],
)
def test_a_key_that_cannot_act_is_named(intervals, keys, idle):
    with pytest.warns(bg.DataWarning, match=f"{idle} can have no effect"):
        bg.CostModel(
            trial(200, intervals), **{"baseline": ["x"], "treatment": "A", "cost": "cost"} | keys
        )


@pytest.mark.parametrize(
    ("method", "settings", "idle"),
    [("laplace", {"chains": 2}, "chains"), ("bootstrap", {"replicates": 5}, "priors")],
)
def test_a_setting_that_a_method_ignores_is_named(method, settings, idle):
    model = bg.CostModel(
        trial(100), treatment="A", cost=bg.Submodel("cost", priors={"A": "normal(0, 9)"})
    )
    with pytest.warns(bg.DataWarning, match=f"ignores {idle}"):
        model.fit(method, **settings)


def priced(treatment, values, **keys):
    """Cost is 100 times the treatment, so a regime's cost counts what it gives."""
    data = trial()
    data["A"] = values(data, np.random.default_rng(2))
    data["cost"] = 100 * data["A"] + np.random.default_rng(3).normal(0, 0.1, len(data))
    return trial_fit(data, treatment=bg.Submodel("A", **treatment), **keys)


def test_regimes_obey_absorbing():
    fit = priced(
        {"absorbing": True},
        lambda d, rng: (1 * (d["A"] * rng.random(len(d)) > 0.5)).groupby(d["id"]).cummax(),
    )
    with pytest.warns(bg.TrustWarning, match="asks to stop A"):
        effect = fit.effect({"stop": [0, 1, 0], "coin": {"probability": 0.5}})
    for answer, slack in (effect, 1), (effect.doubly_robust(), 10):
        assert list(answer.summary().loc["cost", "estimate"]) == pytest.approx(
            [200, 50 + 75 + 87.5], abs=slack
        )


def test_regimes_obey_update_when():
    fit = priced({"update_when": "time == 3"}, lambda d, _: d["A"].mask(d["time"] == 2).ffill())
    assert estimate(fit.effect({"it": [1, 0, 0]}), "cost", "it") == pytest.approx(200, abs=1)


def test_regimes_obey_bounds_and_a_dose_has_no_default_ones(tmp_path):
    fit = priced({"bounds": (0, 8)}, lambda d, rng: rng.uniform(2, 8, len(d)))
    assert estimate(fit.effect({"it": "5 * time"}), "cost", "it") == pytest.approx(2100, abs=1)
    with pytest.raises(bg.InputError, match="outside its bounds"):
        fit.effect({"it": 9})
    with pytest.warns(bg.TrustWarning, match="sets A to 1, and the data only run from 2"):
        fit.effect({"it": 1})
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bg.InputError, match=r"is a dose.*Name the regimes"):
        bg.load(tmp_path / "fit.nc").effect()


def with_pressure():
    data = trial(intervals=4)
    data["sbp"] = np.random.default_rng(2).normal(140, 10, len(data))
    return data.assign(
        cost=data["cost"] + 20 * (data.groupby("id")["sbp"].shift(2) - 140).fillna(0)
    )


def test_a_long_lag_does_not_depend_on_the_origin_of_its_scale():
    data, cost = with_pressure(), bg.Submodel("cost", formula="x + A * lag(sbp, 2)")
    fits = [
        trial_fit(each, "bootstrap", confounders=["sbp"], cost=cost, terms="markov")
        for each in (data, data.eval("sbp = sbp - 140"))
    ]
    first, second = (fit.effect(check=False, paths=64).summary()["estimate"] for fit in fits)
    np.testing.assert_allclose(first, second, rtol=1e-4)


@pytest.mark.parametrize(
    "rule",
    [
        "lag(sbp) < 999",
        "lag(sbp) != 5",
        "lag(cummean(sbp)) + 1 > 0",
        lambda past: past.lag("sbp") < 999,
    ],
)
def test_a_rule_finds_no_value_before_the_first_interval_and_says_so(rule):
    fit = trial_fit(with_pressure(), confounders=["sbp"])
    with pytest.warns(bg.TrustWarning, match="before it has a value"):
        effect = fit.effect({"late": [0, 1, 1, 1], "rule": rule}, check=False, paths=16)
    assert np.abs(effect.delta).max() < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_ceiling_is_fitted_as_it_is_simulated(method):
    data = trial(3000, 2)
    data["q"] = np.random.default_rng(2).normal(0.8 + 0.15 * data["A"], 0.2).clip(max=1)
    utility = bg.Submodel("q", first="A", formula="A", bounds=(-np.inf, 1))
    truth = 2 * stats.norm(0.95, 0.2).expect(lambda q: min(q, 1))
    assert_covers(
        trial_fit(data, method, utility=utility, intervals_per_year=1).effect(check=False),
        truth,
        "qaly",
        widest=0.005,
    )


def test_those_censored_at_once_stay_in_the_population():
    data = trial(3000).assign(death=0)
    gone = (data["x"] > 0) & (data["id"] % 2 == 0)
    data = data.assign(cost=data["cost"].mask(gone), death=data["death"].mask(gone))[
        ~gone | (data["time"] == 1)
    ]
    for keys in {"gaps": "censor"}, {"death": "death"}:
        fit = trial_fit(data, **keys)
        assert fit.cohort["subjects"] == 3000
        for answer in (fit.effect(), fit.effect().doubly_robust()):
            assert_covers(answer, 3000, "cost", "never", widest=35)


@pytest.mark.parametrize(("share", "fails"), [(0.02, False), (0.2, True)])
def test_deaths_that_a_gap_cuts_are_counted(share, fails):
    data = bg.datasets.paper_cohort(2000, seed=1)
    dying = data.index[(data["death"] == 1) & (data["time"] > 1)]
    data.loc[dying[: round(share * len(dying))], "L"] = np.nan
    with pytest.warns(bg.DataWarning, match="with a recorded death were censored"):
        fit = trial_fit(data, baseline=[], confounders=["L"], death="death", gaps="censor")
    assert any(text.startswith("Deaths:") for text in fit.warnings) == fails


def test_staggered_entry_gives_the_true_risk_with_no_further_key(tmp_path):
    rng, n = np.random.default_rng(1), 20_000
    arm, leaves = np.arange(n) % 2, rng.integers(1, 300, n)
    death = rng.geometric(0.006 - 0.003 * arm)
    people = pd.DataFrame(
        {"id": range(n), "end": np.minimum(death, leaves), "died": 1 * (death <= leaves), "A": arm}
    )
    records = people[["id"]].assign(
        start=1, stop=people["end"], cost=people["end"] * rng.gamma(9, 1, n)
    )
    bg.intervals(records, subjects=people, width=100, count=2).panel.to_csv(tmp_path / "panel.csv")
    trial_fit(
        tmp_path / "panel.csv", baseline=[], death=bg.Submodel("death", first="A", formula="A")
    ).save(tmp_path / "fit.nc")
    effect = bg.load(tmp_path / "fit.nc").effect()
    for answer in (effect, effect.doubly_robust()):
        assert_covers(answer, 1 - 0.994**200, "risk", "never", widest=0.01)


def rare_deaths(n, seed, treated):
    data = trial(n, seed=seed).assign(A=lambda d: 1 * (d["id"] < treated))
    data["death"] = 1 * (np.random.default_rng([seed, 1]).random(len(data)) < 0.01)
    return data[data.groupby("id")["death"].cumsum() == data["death"]]


@pytest.mark.parametrize("method", ["laplace", "bootstrap"])
def test_risks_and_their_limits_stay_in_range(method):
    effect = trial_fit(rare_deaths(150, 1, 75), method, death="death").effect(paths=64)
    for answer in (effect, effect.doubly_robust()):
        table = answer.summary(["risk", "risk_ratio"])
        assert answer["risk"].min() >= 0 and answer.survival.max() <= 1
        assert (table["lower"] >= 0).all() and (table.loc["risk", "upper"] <= 1).all()


@pytest.mark.slow
def test_robust_intervals_cover_with_rare_events():
    covered = 0
    for seed in range(150):
        fit = trial_fit(
            rare_deaths(500, seed, 40),
            baseline=[],
            death=bg.Submodel("death", first="A", formula="A"),
            terms="markov",
        )
        row = (
            fit.with_sandwich().effect(check=False, paths=16).summary("risk").loc["risk", "always"]
        )
        covered += row["lower"] < 1 - 0.99**3 < row["upper"]
    assert covered >= 0.93 * 150


@pytest.mark.slow
def test_the_robust_sd_is_the_true_one_when_weights_and_parameters_move_together():
    def cohort(seed):
        data, rng = trial(1500, 1, seed), np.random.default_rng([seed, 1])
        return data.assign(
            cost=rng.gamma(3, (200 + 3000 * (data["x"] > 0)) * (1 + data["A"] / 2) / 3)
        )

    def by_statsmodels(data):
        design = np.column_stack([np.ones(len(data)), data["x"], data["A"]])
        family = sm.families.Gamma(sm.families.links.Log())
        beta = sm.GLM(data["cost"].to_numpy(), design, family).fit().params
        return np.exp(beta[0] + beta[1] * data["x"] + beta[2]).mean()

    def robust_sd(data):
        cost = bg.Submodel("cost", family="gamma", first="x + A")
        model = bg.CostModel(data, baseline=["x"], treatment="A", cost=cost)
        effect = model.fit("laplace", seed=1, robust=True, jobs=1).effect(check=False)
        return estimate(effect, "cost", column="sd")

    true = np.std([by_statsmodels(cohort(seed)) for seed in range(1500)])
    claimed = [robust_sd(cohort(seed)) for seed in range(20)]
    assert np.mean(claimed) == pytest.approx(true, rel=0.1)


def test_a_shift_of_the_natural_value_raises_no_alarm():
    fit = priced({}, lambda d, rng: rng.integers(3, size=len(d)))
    effect = fit.effect({"usual": "natural", "lower": "max(natural - 1, 0)"}, paths=256)
    assert_covers(effect, -200, regime="lower", widest=3)
    assert not failed(fit, effect) & {"positivity", "propensities"}


@pytest.mark.parametrize("method", METHODS)
def test_a_category_that_seldom_changes_fits(method):
    data, rng = trial(400), np.random.default_rng(2)
    moves = (rng.random(len(data)) < 0.03) | (data["time"] == 1)
    data["job"] = pd.Series(rng.choice(list("abcde"), len(data))).where(moves).ffill()
    assert_covers(trial_fit(data, method, confounders=["job"]).effect(paths=64), 600, widest=30)


def test_the_advice_for_a_diverging_family_works():
    data = trial(600, 2)
    data["cost"] = np.random.default_rng(2).wald(5000 * np.exp(0.4 * data["x"]), 20)

    def answer(family):
        return trial_fit(data, cost=bg.Submodel("cost", family=family)).effect(paths=64)

    with pytest.raises(bg.FitError, match='use "gamma"'):
        answer("inverse_gaussian")
    assert_covers(answer("gamma"), 0)
