"""Each regime has its own correction, and an answer that cannot be trusted says so."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import bayes_gcost as bg
from tests.cohorts import estimate, trial, trial_fit

TWO = {"never": 0, "always": 1}
THREE = {"never": 0, "stop": [1, 0], "always": 1}
BLIND = bg.Submodel("cost", first="A", formula="A")


def nobody_stops():
    data = trial(3000, 2)
    before = data["A"].copy()
    data["A"] = data.groupby("id")["A"].cummax()
    return data.assign(cost=data["cost"] + 200 * (data["A"] - before))


@pytest.fixture(scope="module")
def fit():
    return trial_fit(nobody_stops(), cost=BLIND, intervals_per_year=1)


def test_a_regime_that_nobody_follows_takes_nothing_from_the_others(fit):
    with pytest.warns(bg.TrustWarning, match="regime stop .* has no doubly robust correction"):
        effect = fit.effect(THREE)
    alone, corrected = fit.effect(TWO).doubly_robust(), effect.doubly_robust()
    assert list(corrected.delta["regime"]) == ["always"]
    assert estimate(corrected) == pytest.approx(estimate(alone))
    assert estimate(corrected) == pytest.approx(400, abs=20)
    assert effect.recommended == "doubly_robust"
    assert effect.recommended_by_regime == {"stop": "model", "always": "doubly_robust"}
    assert list(effect.effective_size.isna()) == [False, True, False]
    assert list(effect.bias().columns) == list(corrected.overridden.index) == ["never", "always"]


def test_the_sentence_gives_each_contrast_its_own_answer_and_doubts_the_uncorrected(fit):
    effect = fit.effect(THREE)
    first = str(effect).split(". ")[0]
    stop, always = map(float, re.findall(r"would cost ([\d.]+) more", first))
    assert stop == pytest.approx(estimate(effect, regime="stop"), abs=1)
    assert always == pytest.approx(estimate(effect.doubly_robust()), abs=1)
    assert first.startswith("Neither the model nor a correction can be fully trusted for “stop”")
    lower, upper = map(float, re.search(r"that doubt is (-?[\d.]+) to ([\d.]+)", first).groups())
    assert lower < 200 < estimate(effect, regime="stop", column="lower") < upper


def test_without_a_corrected_reference_the_warning_says_which_to_choose(fit):
    with pytest.warns(bg.TrustWarning, match="Choose never as the reference"):
        effect = fit.effect(THREE, reference="stop")
    assert set(effect.recommended_by_regime.values()) == {"model"}
    assert str(effect).startswith("Neither") and any("Bias" in x for x in effect.warnings)
    turned = effect.against("always")
    assert turned.recommended_by_regime == {"stop": "model", "never": "doubly_robust"}
    assert estimate(turned.doubly_robust(), regime="never") == pytest.approx(-400, abs=20)


@pytest.mark.parametrize("reference", ["never", "stop"])
@pytest.mark.slow
def test_the_command_lists_the_regimes_that_have_one(run, tmp_path, reference):
    nobody_stops().to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.toml").write_text(
        'baseline = ["x"]\ntreatment = "A"\ncost = {column = "cost", first = "A", formula = "A"}\n'
        "regimes = {never = 0, stop = [1, 0], always = 1}\nsensitivity = {confounding = 0.1}\n"
        f'estimand = {{reference = "{reference}", learners = "glm"}}\n'
        'subgroups = {high = "x > 0"}'
    )
    more = ["--out", tmp_path / "out"] if reference == "never" else []
    status, out, _ = run(
        "fit", tmp_path / "data.csv", "--model", tmp_path / "model.toml", "--method", "laplace",
        "--draws", 100, "--seed", 1, "--json", *more,
    )  # fmt: skip
    found = json.loads(out)
    corrected = found["doubly_robust"]
    assert status == 0 and list(corrected["cost"]) == list(corrected["ess"]) == ["never", "always"]
    assert list(corrected["delta"]) == (["always"] if reference == "never" else [])
    assert found["recommended_by_regime"].keys() == found["delta"].keys()
    if more:
        assert list(found["doubtful"]) == ["stop"]
        assert "(recommended answer)" in (tmp_path / "out" / "report.html").read_text()


def test_with_a_wrong_model_and_few_followers_the_range_spans_both_answers():
    data = trial(400, 1)
    data["A"] = 1 * (np.arange(400) < 8)
    data["cost"] += 900 * data["A"]
    effect = trial_fit(data, cost=bg.Submodel("cost", first="x")).effect()
    lower, upper = re.search(r"that doubt is (-?[\d,.]+) to ([\d,.]+)\)", str(effect)).groups()
    assert str(effect).startswith("Neither the model nor a correction can be fully trusted here")
    assert float(lower) == pytest.approx(0, abs=1)
    corrected = estimate(effect.doubly_robust(), column="upper")
    assert float(upper.replace(",", "")) == pytest.approx(corrected, abs=5)


def test_misfit_of_the_model_is_no_warning_once_the_correction_leads():
    data = trial()
    data["cost"] += 400 * np.random.default_rng(2).normal(size=2000)[data["id"]]
    data["A"] = data.groupby("id")["A"].transform("first")
    fit = trial_fit(data, cost=bg.Submodel("cost", first="A + x", formula="A + x"))
    effect = fit.effect()
    assert "width" in set(fit.check(effect).query("not passed")["check"])
    assert effect.recommended == "doubly_robust" and "times as wide" in str(effect)
    assert fit._analysis.concerns(effect._result) == []


@pytest.mark.parametrize(("ratio", "kind"), [(1, "doubly_robust"), (2, "model")])
def test_answers_are_not_mixed_for_the_sake_of_precision_alone(ratio, kind):
    fit = trial_fit(trial(intervals=1), terms="markov")
    bias = fit.effect(TWO | {"half": {"probability": 0.5}})._result.bias
    ratios = np.where(bias.table.index.get_level_values("regime") == "half", ratio, 1)
    check = replace(bias, table=bias.table.assign(corrected_sd=ratios * bias.table["robust_sd"]))
    assert check.evidence["always"].verdict.kind == "doubly_robust"
    assert {each.kind for each in check.verdicts.values()} == {check.recommended} == {kind}
