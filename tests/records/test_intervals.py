from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_gcost as bg

RECORDS = pd.DataFrame(
    [
        ("01", 1, 1, 100),
        ("01", 1, 1, 100),
        ("01", 6, 25, 200),
        ("01", 12, None, -30),
        ("02", 24, 28, 50),
    ],
    columns=["id", "start", "stop", "cost"],
)
SUBJECTS = pd.DataFrame(
    {"id": ["01", "02", "03"], "end": [22, 25, 30], "died": [1, 0, 0], "arm": list("aba")}
)
OPTIONS = {"width": 10, "stop": "stop", "died": "died"}
EXPECTED = pd.DataFrame(
    {
        "id": ["01"] * 3 + ["02"] * 2 + ["03"] * 3,
        "time": [1, 2, 3, 1, 2, 1, 2, 3],
        "cost": [250.0, 70, 20, 0, 0, 0, 0, 0],
        "death": [0, 0, 1, 0, 0, 0, 0, 0],
        "arm": list("aaabbaaa"),
        "interval_weight": [1, 1, 0.5, 1, 1, 1, 1, 1],  # one of two left after the death
    }
)


def test_a_worked_example():
    result = bg.intervals(RECORDS, subjects=SUBJECTS, **OPTIONS)
    pd.testing.assert_frame_equal(result.panel, EXPECTED)
    assert astuple(result.ledger) == pytest.approx((420, 340, 0, 60, 20, 0))


def test_one_table_gives_the_same():
    both = SUBJECTS.merge(RECORDS, how="left")
    pd.testing.assert_frame_equal(bg.intervals(both, **OPTIONS).panel, EXPECTED)


def test_calendar_dates_give_the_same(tmp_path):
    both = SUBJECTS.merge(RECORDS, how="left")
    entry = pd.to_datetime(
        both["id"].map({"01": "2020-02-20", "02": "2021-12-31", "03": "2019-01-01"})
    )
    dated = {
        name: entry + pd.to_timedelta(both[name] - 1, "D") for name in ("start", "stop", "end")
    }
    both.assign(entry=entry, **dated).to_csv(
        tmp_path / "records.csv", index=False, date_format="%d.%m.%Y"
    )
    pd.testing.assert_frame_equal(
        bg.intervals(tmp_path / "records.csv", index="entry", **OPTIONS).panel, EXPECTED
    )
    with pytest.raises(bg.InputError, match=r"calendar dates.*--index"):
        bg.intervals(tmp_path / "records.csv", **OPTIONS)


def test_days_counted_from_0_warn_until_that_is_declared():
    records = RECORDS.assign(start=RECORDS["start"] - 1, stop=RECORDS["stop"] - 1)
    subjects = SUBJECTS.assign(end=SUBJECTS["end"] - 1)
    with pytest.warns(bg.DataWarning, match="--first-day 0"):
        bg.intervals(records, subjects=subjects, **OPTIONS)
    pd.testing.assert_frame_equal(
        bg.intervals(records, subjects=subjects, first_day=0, **OPTIONS).panel, EXPECTED
    )


def test_dated_values_are_those_last_known_at_the_start():
    labs = pd.DataFrame({"id": "01", "date": [12, -30, 11, -5], "hba1c": [9.0, 6.0, 8.0, 7.0]})
    records = RECORDS.assign(drug=["x", "x", "y", "z", None])
    with pytest.warns(bg.DataWarning, match="hba1c is blank in 5 rows"):
        panel = bg.intervals(
            records, subjects=SUBJECTS, dated=labs, carry=["drug"], **OPTIONS
        ).panel
    assert panel[["hba1c", "drug"]].head(3).to_numpy().tolist() == [[7, "x"], [8, "y"], [9, "z"]]
    with pytest.warns(bg.DataWarning, match="Not carried, since they vary within subjects: drug"):
        bg.intervals(records, subjects=SUBJECTS, **OPTIONS)


@pytest.mark.parametrize(
    ("records", "subjects", "options", "message"),
    [
        (RECORDS.assign(stop=0), SUBJECTS, {}, "stop is before start"),
        (RECORDS.assign(cost=np.nan), SUBJECTS, {}, "cost is missing"),
        (RECORDS.assign(start=np.nan), SUBJECTS, {}, "start is missing"),
        (RECORDS.assign(id=1), SUBJECTS, {}, "not in the table of subjects.*leading zeros"),
        (RECORDS, SUBJECTS.assign(id="01"), {}, "end differs within a subject"),
        (RECORDS, SUBJECTS.assign(died=2), {}, "neither 0 nor 1"),
        (RECORDS, SUBJECTS.assign(end=-1), {}, "before entry"),
        (RECORDS, SUBJECTS, {"width": 0}, "positive number"),
        (RECORDS, SUBJECTS, {"width": 1e-9}, "Too many intervals"),
    ],
)
def test_bad_records_get_the_cure(records, subjects, options, message):
    with pytest.raises(bg.InputError, match=message):
        bg.intervals(records, subjects=subjects, **OPTIONS | options)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 2), st.integers(-9, 60), st.integers(0, 40), st.integers(-50, 500)
        ),
        min_size=1,
    ),
    st.lists(st.tuples(st.integers(1, 60), st.booleans()), min_size=2, max_size=2),
    st.sampled_from([0.5, 1, 3.25, 7, 30]),
    st.integers(1, 9),
)
def test_every_unit_of_money_goes_where_a_count_by_quarter_days_puts_it(
    charges, ends, width, count
):
    ends = [*ends, (60, True)]
    costs, ledger = np.zeros((3, count)), np.zeros(5)
    for who, start, length, cost in charges:
        end, died = ends[who]
        for moment in np.arange(start - 1 + 0.125, start + length, 0.25):
            interval, share = int(moment // width), cost / (length + 1) / 4
            cut_short = not died and (interval + 1) * width > end
            place = (
                1
                if moment < 0
                else 2
                if moment > end
                else 4
                if interval >= count
                else 3 * cut_short
            )
            ledger[place] += share
            if place == 0:
                costs[who, interval] += share
    records = pd.DataFrame(charges, columns=["id", "start", "stop", "cost"]).eval(
        "stop = start + stop"
    )
    subjects = pd.DataFrame(ends, columns=["end", "died"]).rename_axis("id")
    result = bg.intervals(records, subjects=subjects, **OPTIONS | {"width": width, "count": count})
    total, *parts = astuple(result.ledger)
    assert sum(parts) == pytest.approx(total, abs=1e-7)
    np.testing.assert_allclose(parts, ledger, atol=1e-7)
    expected = costs[result.panel["id"].astype(int), result.panel["time"] - 1]
    np.testing.assert_allclose(result.panel["cost"], expected, atol=1e-7)
    assert ((result.panel["cost"] == 0) == (np.abs(expected) < 1e-9)).all()


def test_hcost_gives_its_known_panel_and_the_published_mean(run, tmp_path, outside):
    columns = ["--stop", "stop", "--end", "surv", "--died", "delta"]
    columns += ["--width", 91.3125, "--count", 16]
    assert (
        run("intervals", outside / "hcost.csv", "--out", tmp_path / "panel.csv", *columns)[0] == 0
    )
    panel = pd.read_csv(tmp_path / "panel.csv")
    assert list(panel) == ["id", "time", "cost", "death", "trt", "interval_weight"]
    assert (len(panel), panel["id"].nunique(), panel["death"].sum()) == (1309, 156, 38)
    assert panel["cost"].sum() == pytest.approx(9_976_604.38, abs=0.005)
    means = panel.groupby("time")[["cost", "death"]].mean()
    assert means["cost"] @ (1 - means["death"]).cumprod().shift(fill_value=1) == pytest.approx(
        80_780, abs=0.5
    )
    # The first interval costs ten times the next, which default formulas must find out.
    for family in ("normal", "hurdle_gamma"):
        model = bg.CostModel(
            panel, treatment="trt", cost=bg.Submodel("cost", family=family), death="death"
        )
        effect = model.fit("bootstrap", replicates=100, seed=1).effect({"usual": "natural"})
        for answer in (effect, effect.doubly_robust()):
            assert answer.summary()["estimate"].item() == pytest.approx(80_135, abs=4_871)


def test_a_value_first_recorded_late_is_not_known_at_entry():
    records = RECORDS.assign(drug=[None, None, None, 1, None])
    panel = bg.intervals(records, subjects=SUBJECTS, carry=["drug"], width=10).panel
    np.testing.assert_array_equal(panel["drug"][:3], [np.nan, np.nan, 1])
    pd.testing.assert_frame_equal(panel.drop(columns="drug"), EXPECTED)
