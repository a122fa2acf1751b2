import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

import bayes_gcost as bg
from tests.cohorts import every_family, every_family_model, model_of, quick_fit

NEW = {"usual": "natural", "rule": "L > 1 or lag(A) == 1", "early": [1, 1, 1, 0, 0, 0]}


@pytest.mark.parametrize("method", ["nuts", "laplace", "bootstrap"])
def test_a_loaded_fit_answers_new_regimes_with_the_same_numbers(request, cohort, tmp_path, method):
    if method == "nuts":
        fit = request.getfixturevalue("nuts_fit")
    else:
        size = {"draws": 100, "robust": True} if method == "laplace" else {"replicates": 60}
        fit = model_of(cohort).fit(method, seed=1, **size)
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(
        loaded.effect(NEW, paths=16).delta, fit.effect(NEW, paths=16).delta, rtol=1e-9
    )
    assert repr(loaded) == repr(fit)
    assert (
        az.from_netcdf(tmp_path / "fit.nc")
        .posterior["beta_cost_later"]
        .equals(fit.idata.posterior["beta_cost_later"])
    )


def test_labels_families_and_the_question_are_saved(tmp_path):
    data = every_family(400, 1).assign(id=lambda d: "patient-" + d["id"].astype(str))
    fit = every_family_model(data).fit("laplace", seed=1, draws=50)
    regimes = {"none": "a_none", "shot": np.array(["c_shot"] * 3)}
    effect = fit.effect(
        regimes, horizon=3, discount=0.1, intervals_per_year=1, subgroup="age > 0"
    ).against("shot")
    fit.save(tmp_path / "fit.nc", effect)
    assert (
        str(bg.load(tmp_path / "fit.nc").effect()).split("This is")[0]
        == str(effect).split("This is")[0]
    )
    assert b"patient-" not in (tmp_path / "fit.nc").read_bytes()


def test_a_function_that_cannot_be_saved_is_reported_on_saving_and_loading(cohort, tmp_path):
    fit = quick_fit(cohort, regimes={"never": 0, "mine": lambda past: past["L"] > 0})
    with pytest.warns(bg.DataWarning, match="written as functions: mine"):
        fit.save(tmp_path / "fit.nc")
    with pytest.warns(bg.DataWarning, match="written as functions: mine"):
        assert "mine" in bg.load(tmp_path / "fit.nc").warnings[-1]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1


def altered(path):
    with h5py.File(path, "r+") as file:
        file["posterior/beta_cost_later"][0, 0, 0] += 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "newer release.*Upgrade"),
        (altered, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: xr.Dataset().to_netcdf(path, engine="h5netcdf"), "not a saved fit"),
        (lambda path: path.unlink(), "Cannot open"),
    ],
)
def test_a_newer_or_damaged_file_gets_a_clear_error(paper_fit, tmp_path, spoil, message):
    paper_fit.save(tmp_path / "fit.nc")
    spoil(tmp_path / "fit.nc")
    with pytest.raises(bg.InputError, match=message):
        bg.load(tmp_path / "fit.nc")


def test_a_failed_save_leaves_the_old_file(paper_fit, tmp_path, monkeypatch):
    def disk_full(tree, path, **options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", disk_full)
    with pytest.raises(bg.InputError, match="No space left"):
        paper_fit.save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_modelled_treatments_and_a_confounder_as_utility_are_saved(cohort, tmp_path):
    cohort["B"] = np.where(np.arange(len(cohort)) % 3, "x", "y")
    treatments = [bg.Submodel("A", formula="L"), "B"]
    fit = quick_fit(cohort, treatment=treatments, utility="L", intervals_per_year=1)
    fit.save(tmp_path / "fit.nc")
    effects = (each.effect(paths=16)["qaly"] for each in (fit, bg.load(tmp_path / "fit.nc")))
    xr.testing.assert_allclose(*effects)
