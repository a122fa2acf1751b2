import arviz_stats
import numpy as np
import pytest
import xarray as xr

import bayes_gcost as bg
from bayes_gcost.inference.labelled import datasets_of
from tests.cohorts import failed, trial
from tests.inference.test_pymc import combined, least_squares

DATA = trial(400, intervals=1)


def fit_with(prior, data=DATA, **options):
    cost = bg.Submodel("cost", priors={"A": prior})
    model = bg.CostModel(data, baseline=["x"], treatment="A", cost=cost, terms="markov")
    return model.fit("laplace", seed=1, draws=8000, **options)


@pytest.mark.parametrize("robust", [False, True])
def test_delta_moves_as_it_does_in_a_conjugate_model(robust):
    data = DATA.assign(A=DATA["A"] * (DATA["id"] % 3 == 0))
    data["cost"] += data["A"] * np.random.default_rng(2).normal(0, 400, len(data))
    own, se, _ = least_squares(data)
    fit = fit_with(f"normal({own + 2 * se}, {se})", data, robust=robust)
    row = fit.prior_sensitivity().loc["cost", "always"]
    weaker, same, stronger = (
        combined(own, se, own + 2 * se, se / np.sqrt(power))[0] for power in (0.8, 1, 1.25)
    )
    assert row["weaker"] - row["estimate"] == pytest.approx(weaker - same, rel=0.1)
    assert row["stronger"] - row["estimate"] == pytest.approx(stronger - same, rel=0.1)
    assert "prior sensitivity" in failed(fit)


def test_the_sensitivity_is_that_of_arviz():
    fit = fit_with("normal(220, 10)")
    effect, groups = fit.effect(), datasets_of(fit.with_log_likelihood())
    groups["posterior"] = xr.Dataset({"delta": effect.delta})
    theirs = arviz_stats.psense(xr.DataTree.from_dict(groups), group="prior")["delta"].item()
    assert fit.prior_sensitivity(effect)["sensitivity"].item() == pytest.approx(theirs)


@pytest.mark.slow
def test_default_priors_pass_and_the_report_says_so(paper_fit, tmp_path):
    table = paper_fit.prior_sensitivity(paper_fit.effect({"a": 0, "b": 1, "c": "L > 1"}))
    assert list(table.index) == [(x, regime) for x in ("L", "cost", "death") for regime in "bc"]
    assert table["sensitivity"].max() < 0.01
    assert "power-scaling" in paper_fit.report(tmp_path / "report.html").read_text()


def test_the_bootstrap_has_no_priors(paper_model):
    with pytest.raises(bg.InputError, match="no priors"):
        paper_model.fit("bootstrap", replicates=5).prior_sensitivity()
