"""Default formulas grow where the data ask for it, and nowhere else."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_gcost as bg
from bayes_gcost.studies.worlds import WORLDS
from tests.cohorts import assert_covers, model_of, trial


def grown(model, part="cost_later"):
    return " + ".join(next(each for each in model._system.parts if each.name == part).grown)


def declared(data, **keys):
    return bg.CostModel(data, **{"baseline": ["x"], "treatment": "A", "cost": "cost"} | keys)


@pytest.mark.parametrize(
    ("extra", "term"),
    [
        (lambda d: 900 / d["time"] ** 2, "time"),
        (lambda d: 100 * d["x"] ** 2, "clip(x"),
        (lambda d: 100 * d["x"] * d["A"], "x:A"),
        (lambda d: np.random.default_rng(2).normal(0, 150, 2000)[d["id"]], "lag(cummean(cost))"),
        (lambda d: 60 * (d.groupby("id")["A"].cumsum() - d["A"]), "cumsum(A)"),
        (
            lambda d: 200 * (d.groupby("id")["A"].cumsum() - d["A"]) / np.maximum(d["time"] - 1, 1),
            "lag(cummean(A))",
        ),
    ],
)
def test_what_the_data_show_is_added_and_printed(extra, term):
    data = trial(intervals=5)
    data["cost"] += extra(data)
    assert term in grown(declared(data)) and "chosen from the data" in repr(declared(data))
    assert grown(declared(data, terms="markov")) == ""
    assert grown(declared(data, cost=bg.Submodel("cost", formula="x + A"))) == ""


def switching(n=1200, intervals=8):
    """Treatment stops and restarts. ``run`` counts the intervals since it last changed."""
    rng, rows = np.random.default_rng(1), []
    fixed = {"id": np.arange(n), "x": rng.normal(size=n), "z": rng.uniform(40, 80, n)}
    fixed["site"] = rng.choice(["a", "b", "c"], n)
    given, run, total = rng.integers(2, size=n), 0, 0
    for time in range(1, intervals + 1):
        changes = rng.random(n) < 0.25
        given, run = given ^ changes, np.where(changes, 1, run + 1)
        total = total + given
        now = {"time": time, "A": given, "run": run, "total": total}
        rows.append(pd.DataFrame(fixed | now | {"cost": rng.normal(1000, 100, n)}))
    return pd.concat(rows, ignore_index=True)


@pytest.mark.parametrize(
    ("extra", "term"),
    [
        ("5 * x * z", r"clip\(x.*:.*clip\(z"),
        ("80 * x * (site == 'c')", r"clip\(x.*:site == 'c'"),
        ("150 * (z > 71)", r"z > 7[01]"),
        ("150 * A * (run > 3)", r"^A:duration\(A\) > 3$"),
        ("150 * (A == 0) * (total > 0) * (run <= 2)", r"not A\):duration\(A\) <= 2$"),
        ("150 * (total > 4)", r"^cumsum\(A\) > 4$"),
    ],
)
def test_products_cuts_and_spells_are_found(extra, term):
    data = switching()
    data["cost"] += data.eval(extra, engine="python")
    assert re.search(term, grown(declared(data, baseline=["x", "z", "site"])))


def test_a_shift_in_a_skewed_dose_whose_effect_levels_off_is_recovered():
    data, rng = trial(3000, 2), np.random.default_rng(3)
    data["A"] = rng.gamma(3, 2, len(data))
    data["cost"] = rng.normal(500 + 1000 * np.exp(-data["A"] / 3), 50)
    fit = declared(data).fit("laplace", seed=1, draws=200)
    effect = fit.effect({"usual": "natural", "more": "natural + 1"}, check=False)
    truth = 2 * 1000 * (np.exp(-1 / 3) - 1) * (1 + 2 / 3) ** -3  # the gamma's Laplace transform
    assert_covers(effect, truth, "delta", "more", widest=5)


def test_a_product_with_a_dose_cannot_run_away():
    data, rng = trial(1000, 3), np.random.default_rng(3)
    data["A"] = rng.uniform(1, 9, len(data))
    noise = rng.normal(0, 50, len(data))
    last = pd.Series(noise, data.index).groupby(data["id"]).shift(fill_value=0)
    data["cost"] = 1000 + noise + data["A"] * (30 * data["x"] + 0.3 * last)
    terms = grown(declared(data))
    assert "x:clip(A, 1" in terms
    assert not re.search(r"lag\(cost\):(clip\()?A", terms)


@pytest.mark.slow
def test_a_right_formula_seldom_grows_and_a_small_cohort_gets_few_terms():
    assert sum(bool(grown(declared(trial(500, 4, seed)))) for seed in range(30)) <= 8
    world = WORLDS["all together"]
    assert grown(bg.CostModel(world.cohort(40, 1), **world.model)).count("+") == 0


def test_a_term_with_a_prior_keeps_its_meaning():
    data = trial()
    data["cost"] += 100 * data["x"] * data["A"]
    assert "A" not in grown(
        declared(data, cost=bg.Submodel("cost", priors={"A": "normal(0, 500)"}))
    )


def test_a_previous_zero_gets_a_flag():
    data, rng = trial(intervals=4), np.random.default_rng(2)
    data["cost"] = data["cost"].abs() * (rng.random(len(data)) < 0.7)
    data["cost"] *= 1 + 2 * (data.groupby("id")["cost"].shift() == 0)
    model = declared(data, cost=bg.Submodel("cost", family="hurdle_gamma"))
    assert "lag(cost) == 0" in grown(model, "cost_later_positive")


@pytest.mark.parametrize("formula", [None, "A + L + death"])
def test_death_comes_before_a_cost_that_surges_with_it(formula):
    data = bg.datasets.paper_cohort(3000, seed=1)
    data["cost"] *= 1 + 5 * data["death"]
    model = model_of(data, cost=bg.Submodel("cost", family="gamma", formula=formula))
    assert [v.column for v in model._system.variables] == ["L", "A", "death", "cost"]
    truth = (
        bg.datasets.paper_cohort(200_000, 2, regime=0, censoring="none")
        .eval("cost * (1 + 5 * death)")
        .sum()
        / 200_000
    )
    assert_covers(
        model.fit("laplace", seed=1, draws=300).effect(check=False),
        truth,
        "cost",
        "never",
        widest=3,
    )


def test_death_and_cost_cannot_each_come_first(cohort):
    with pytest.raises(bg.InputError, match="looks ahead: cost"):
        model_of(
            cohort,
            cost=bg.Submodel("cost", formula="death"),
            death=bg.Submodel("death", formula="cost"),
        )


@pytest.mark.parametrize(
    ("noise", "family"),
    [
        (lambda rng, n: rng.gamma(1.5, 1, n), "gamma"),
        (lambda rng, n: rng.lognormal(0, 1, n), "lognormal"),
        (lambda rng, n: rng.gamma(1.5, 1, n) * (rng.random(n) < 0.7), "hurdle_gamma"),
        (lambda rng, n: rng.normal(1, 1, n), "normal"),
    ],
)
def test_the_family_is_found(noise, family):
    data = trial()
    data["cost"] = np.exp(6 + 0.3 * data["x"] + 0.2 * data["A"]) * noise(
        np.random.default_rng(2), len(data)
    )
    model = declared(data, cost=bg.Submodel("cost", family="auto"))
    assert model._system.variable("cost").family.name == family


def test_a_family_with_the_best_density_and_the_wrong_mean_is_passed_over():
    data, rng = trial(6000), np.random.default_rng(2)
    data["cost"] = rng.lognormal(6, 0.5 + 0.8 * data["A"])
    assert (
        declared(data, cost=bg.Submodel("cost", family="auto"))._system.variable("cost").family.name
        != "lognormal"
    )
