import numpy as np
import pytest

import bayes_gcost as bg
from tests.cohorts import trial
from tests.panels.test_dropout import leavers


def test_parts_of_the_cost_and_what_follows_treatment_are_no_confounders(init):
    data, rng = bg.datasets.claims_cohort(600, seed=1, months=4), np.random.default_rng(2)
    data["hosp"] = data["cost"] * rng.random(len(data))
    data["mg"] = data["drug"] * rng.choice([10, 20], len(data))
    data["lifetime"] = data.groupby("id")["cost"].transform("sum")
    data["rows"] = data.groupby("id")["time"].transform("max")
    keys = init(
        data.assign(note="n" + data["id"].astype(str), same=1, year=data["time"] + 2000), "drug"
    )
    assert [each["column"] for each in keys["confounders"]] == ["visit", "severity", "complication"]
    assert keys["baseline"] == list(data.loc[:, "age":"depression"])
    assert (
        keys["confounders"][2]["absorbing"]
        and keys["cost"]["family"] == "hurdle_gamma"
        and keys["death"] == "death"
    )


def test_after_a_fixed_treatment_nothing_that_varies_is_a_confounder(init, cohort):
    assert "confounders" not in init(cohort.assign(A=cohort["id"] % 2))


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (lambda d: d.assign(cost=d["cost"].mask(d.index % 9 == 1)), "gaps"),
        (lambda d: d.assign(time=d["time"] ** 2), "lengths"),
        (lambda d: d.assign(time=d["time"] + d["id"] % 2), "late_entry"),
        (lambda d: d.assign(A=d["A"] * (d["time"] > 1)), "baseline_visit"),
        (lambda d: d.assign(A=d.index % 11), "regimes"),
        (
            lambda d: d.assign(twice=2 * d["x"]).rename(
                columns={"x": 'odd "name"\\', "id": "Patient ID"}
            ),
            "id",
        ),
        (lambda d: d.query("time == 1").drop(columns=["id", "time"]), "baseline"),
    ],
)
@pytest.mark.slow
def test_what_it_writes_fits_at_once(init, tmp_path, change, key):
    assert init(change(trial(300)))[key]
    model = bg.CostModel.from_toml(tmp_path / "m.toml", tmp_path / "data.csv")
    assert np.isfinite(model.fit("laplace", seed=1, draws=50).effect(check=False).delta).all()


def test_an_edited_file_is_replaced_only_on_request(init, tmp_path):
    (tmp_path / "m.toml").write_text("# mine")
    with pytest.raises(AssertionError, match="may hold your edits"):
        init(trial(99))
    assert init(trial(99), "A", "--force")["treatment"] == "A"


@pytest.mark.parametrize("labels", [{0: 0, 1: 1}, {0: "uncensored", 1: "censored"}])
def test_a_column_that_marks_dropout_is_drafted_as_censoring(init, labels):
    data = leavers(300)
    keys = init(data.assign(left=data["left"].map(labels)))
    assert keys["censoring"] == "left"
    assert [each["column"] for each in keys["confounders"]] == ["pain"]


@pytest.mark.parametrize("flags", [(), ("--utility", "u")])
def test_a_study_without_costs_is_drafted(init, flags):
    data = bg.datasets.paper_cohort(300, seed=1)
    keys = init(data.assign(u=np.cos(data["cost"])), "A", *flags, cost=())
    assert "cost" not in keys and keys["death"] == "death"
    assert keys.get("utility") == ("u" if flags else None)
    assert "cost" not in [each["column"] for each in keys["confounders"]]
