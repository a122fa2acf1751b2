"""The EVPPI of a fit, where Normal draws and a linear net benefit give it in closed form."""

import numpy as np
import pytest
import xarray as xr

import bayes_gcost as bg
from tests.cohorts import METHODS
from tests.economics.worlds import PRICE, cohort, fit, model, normal_value, plain_fit, same


def draws_of(fitted, name, term):
    values = fitted.idata["posterior"][name]
    return values.sel({values.dims[-1]: term}).to_numpy().ravel()


def through(fitted, column):
    """What treatment adds to a column over the four intervals, in each draw."""
    first, later = (draws_of(fitted, f"beta_{column}_{x}", "A") for x in ("first", "later"))
    return first + 3 * later


def even_price(economics):
    return economics.delta_cost["always"].mean() / economics.delta_effect["always"].mean()


def assert_closed_form(fitted, effect=None):
    economics = (effect or fitted.effect(check=False)).cost_effectiveness()
    price = even_price(economics)
    table, evpi = economics.evppi(price), economics.evpi(price).item()
    for column, scale in {"cost": 1, "utility": price / 2}.items():
        expected = normal_value(0, scale * through(fitted, column).std())
        assert table.loc[column, "mcse"] < 0.1 * evpi
        assert table.loc[column, "evppi"] == pytest.approx(
            expected, abs=3 * table.loc[column, "mcse"]
        )
    return table, evpi


@pytest.mark.parametrize("method", METHODS)
def test_each_submodel_has_its_closed_form_and_an_idle_one_nothing(method):
    table, evpi = assert_closed_form(plain_fit(method))
    assert list(table.index) == ["idle", "cost", "utility"]
    assert list(table["parameters"]) == [28, 10, 6]
    assert table.loc["idle", "evppi"] < 0.05 * evpi
    np.testing.assert_allclose(table["share_of_evpi"], table["evppi"] / evpi)


@pytest.mark.slow
def test_robust_draws_and_imputed_values_keep_the_closed_form():
    assert_closed_form(plain_fit().with_sandwich())
    data = cohort()
    data.loc[data.index % 11 == 1, "utility"] = np.nan
    assert_closed_form(fit(model(data, confounders=[], gaps="impute")))


def test_all_parameters_are_worth_the_evpi_less_what_is_the_populations():
    economics = plain_fit().effect(check=False).cost_effectiveness()
    price = even_price(economics)  # where the EVPI is in proportion to the SD of net benefit
    everything, evpi = economics.evppi(price, ["idle", "cost", "utility"]), economics.evpi(price)
    assert 0.97 * evpi.item() < everything <= evpi.item()

    fitted = fit(model(cohort(varying=200), confounders=[]))
    economics = fitted.effect(check=False).cost_effectiveness()
    price = even_price(economics)
    sd = (price / 2 * through(fitted, "utility") - through(fitted, "cost")).std()
    everything = economics.evppi(price, ["cost", "utility"])
    assert everything == pytest.approx(normal_value(0, sd), rel=0.1)
    assert everything < 0.8 * economics.evpi(price).item()


def test_one_coefficient_is_worth_what_it_predicts_of_net_benefit():
    fitted = plain_fit()
    economics = fitted.effect(check=False).cost_effectiveness()
    price = even_price(economics)
    for term in ("A", "Intercept"):  # the intercept matters only by its correlation with A
        x = draws_of(fitted, "beta_utility_later", term)
        slope = np.cov(x, price / 2 * through(fitted, "utility"))[0, 1] / x.var(ddof=1)
        assert economics.evppi(price, [f"beta_utility_later[{term}]"]) == pytest.approx(
            normal_value(0, abs(slope) * x.std()), rel=0.12
        )
    names = [f"{x}_utility_{stage}" for x in ("beta", "sigma") for stage in ("first", "later")]
    assert economics.evppi(price, names) == economics.evppi(price, "Utility")


@pytest.mark.slow
def test_a_saved_fit_and_another_reference_give_the_same(tmp_path):
    effect = plain_fit().effect(check=False)
    plain_fit().save(tmp_path / "fit.nc")
    expected = effect.cost_effectiveness().evppi()["evppi"]
    for other in (bg.load(tmp_path / "fit.nc").effect(check=False), effect.against("always")):
        np.testing.assert_allclose(other.cost_effectiveness().evppi()["evppi"], expected, atol=1e-6)


def test_the_corrected_answer_takes_the_models_spread_about_its_own_mean():
    data = cohort()
    data["cost"] += 25 * data["A"] * (data["x"] ** 2) * (data["time"] > 1)
    fitted = fit(model(data, confounders=[], cost=same("cost", "A")))  # x confounds it
    effect = fitted.effect()
    corrected = effect.doubly_robust().cost_effectiveness()
    price = even_price(corrected)
    with pytest.warns(bg.TrustWarning, match="leaves out that of the correction"):
        found = corrected.evppi(price, "utility")
    sd = price / 2 * through(fitted, "utility").std()
    assert found == pytest.approx(normal_value(0, sd), rel=0.12)
    assert effect.cost_effectiveness().evppi(price, "utility") < 0.01 * found


def test_subgroups_and_hidden_confounding_have_their_own():
    fitted = plain_fit()
    sd = PRICE / 2 * through(fitted, "utility").std()
    whole = fitted.effect(check=False)
    for effect in (fitted.effect(subgroup="x > 0.5", check=False), whole.sensitivity(0.05)):
        economics = effect.cost_effectiveness()
        price = even_price(economics)
        assert economics.evppi(price, "utility") == pytest.approx(
            normal_value(0, sd * price / PRICE), rel=0.12
        )


@pytest.mark.slow
def test_group_terms_belong_to_their_submodel():
    data = cohort()
    data["cost"] += 60 * data["A"] * (data["id"] % 10 - 4.5) / 3
    fitted = fit(model(data, confounders=[], cost=same("cost", "A + x + (1 + A | site)")))
    economics = fitted.effect(check=False).cost_effectiveness()
    price = even_price(economics)
    table = economics.evppi(price)
    assert table.loc["cost", "parameters"] == 8 + 2 + 1 + 20
    assert economics.evppi(price, ["cost", "utility"]) > 0.75 * economics.evpi(price).item()
    assert economics.evppi(price, "beta_cost_later") < table.loc["cost", "evppi"]
    assert economics.evppi(price, "effect_site[a, cost: A]") < table.loc["cost", "evppi"]


@pytest.mark.slow
def test_sticky_chains_count_for_what_they_are_worth_and_added_variables_have_a_value():
    posterior = xr.Dataset(dict(plain_fit().idata["posterior"].data_vars))
    posterior["twice"] = 2 * posterior["beta_utility_later"].sel(term_utility_later="A", drop=True)
    economics = model().from_draws({"posterior": posterior}, seed=1).effect().cost_effectiveness()
    assert economics.evppi(PRICE, "twice") == pytest.approx(
        economics.evppi(PRICE, "beta_utility_later[A]"), rel=0.05
    )
    sticky = posterior.isel(draw=np.repeat(np.arange(100), 10)).assign_coords(draw=np.arange(1000))
    economics = model().from_draws({"posterior": sticky}, seed=1).effect().cost_effectiveness()
    with pytest.warns(bg.TrustWarning, match=r"is worth only 1?\d\d draws"):
        table = economics.evppi(even_price(economics))
    assert table.loc["idle", "share_of_evpi"] < 0.1


def test_too_few_draws_give_a_blank_row_or_an_error():
    economics = fit(model(), draws=40).effect(check=False).cost_effectiveness()
    with pytest.warns(bg.TrustWarning) as caught:
        table = economics.evppi()
    assert list(table["evppi"].isna()) == [True, False, False]
    assert "no EVPPI for idle" in str(caught[0].message) and "rough" in str(caught[1].message)
    with pytest.raises(bg.InputError, match="Or name fewer"):
        economics.evppi(PRICE, "idle")


def test_bad_names_and_prices_are_refused_with_a_cure():
    economics = plain_fit().effect(check=False).cost_effectiveness()
    for parameters, cure in [
        (["utilty"], "Did you mean 'utility'"),
        (["beta_cost_latr[A]"], "Did you mean 'beta_cost_later'"),
        (["beta_cost_later[Intercep]"], "Did you mean 'Intercept'"),
        (["sigma_cost_later[0]"], "single number"),
        (["A"], "A has no submodel"),
        ([], "list of names"),
        ([3], "list of names"),
    ]:
        with pytest.raises(bg.InputError, match=cure):
            economics.evppi(PRICE, parameters)
    for price in (-1, np.nan, [1, 2], "cost"):
        with pytest.raises(bg.InputError, match="willingness to pay"):
            economics.evppi(price)
