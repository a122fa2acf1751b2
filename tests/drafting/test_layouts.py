import numpy as np
import pandas as pd
import pytest

import bayes_gcost as bg
from bayes_gcost.drafting.wide import find_wide
from bayes_gcost.model import system_of
from tests.cohorts import trial

VARYING = ["L", "A", "cost", "death"]


def spread(data, form):
    wide = data.pivot(index="id", columns="time", values=VARYING)
    wide.columns = [form.format(name, time) for name, time in wide.columns]
    return wide.reset_index()


def drafted(tmp_path):
    return bg.CostModel.from_toml(tmp_path / "m.toml", tmp_path / "data.csv")


@pytest.mark.parametrize("form", ["{}{}", "{}_m{}", "t{1}_{0}"])
@pytest.mark.slow
def test_a_wide_file_gives_the_panel_of_its_long_form(init, tmp_path, form):
    long = bg.datasets.paper_cohort(200, seed=1).dropna(subset="cost")[["id", "time", *VARYING]]
    wide = spread(long, form).assign(sex=lambda d: np.where(d["id"] % 2, "f", "m"))
    assert init(wide)["baseline"] == ["sex"]
    found = system_of(drafted(tmp_path)).panel
    same = bg.CostModel(long, confounders=["L"], treatment="A", cost="cost", death="death")
    for name, values in system_of(same).panel.varying.items():
        np.testing.assert_allclose(found.varying[name], values)


@pytest.mark.slow
def test_stacked_copies_of_a_wide_file_without_ids_are_pooled(init, tmp_path):
    long = bg.datasets.paper_cohort(150, seed=1).dropna(subset="cost")
    wide, rng = spread(long, "{}.{}").drop(columns="id"), np.random.default_rng(1)
    copies = [wide.assign(**{".imp": k, "x": rng.normal(size=len(wide))}) for k in (1, 2, 3)]
    assert init(pd.concat(copies))["imputation"] == ".imp"
    assert drafted(tmp_path).cohort["subjects"] == len(wide)


def test_a_single_total_is_not_counted_in_every_interval_of_a_wide_file(init):
    wide = trial(60).pivot(index="id", columns="time", values="A").add_prefix("A")
    with pytest.raises(AssertionError, match="would count again"):
        init(wide.assign(cost=np.arange(1.0, 61)))


def test_shifted_numbers_never_put_a_later_value_before_a_treatment():
    header = ["L0", "L1", "A0", "A1", "cost1", "cost2", "M1", "M2"]
    found = find_wide(header, {"treatment": "A", "cost": "cost"}, "death")
    assert found.columns == {"L": ["L0", "L1"], "A": ["A0", "A1"], "cost": ["cost1", "cost2"]}
    assert found.later == ["M1", "M2"]


@pytest.mark.parametrize(
    ("treatment", "regimes"),
    [
        (lambda d: d["A"].where(d["time"] > 1, 1), ["stop_early", "always"]),
        (lambda d: d["A"].where(d["time"] > 2, 0), ["never", "start_later"]),
        (
            lambda d: d["A"].where(d["time"] > 1, 1).map({0: "old", 1: "new"}),
            ["then_new", "then_old"],
        ),
    ],
)
def test_regimes_begin_as_everyone_does(init, tmp_path, treatment, regimes):
    data = trial(200)
    keys = init(data.assign(A=treatment))
    assert list(keys["regimes"]) == regimes and "baseline_visit" not in keys
    assert drafted(tmp_path).cohort["rows"] == len(data)
