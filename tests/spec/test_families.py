import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr, softmax

from bayes_gcost.spec.families import FAMILIES, Uniform
from bayes_gcost.spec.families.quantiles import GAMMA, INVERSE_GAUSSIAN
from bayes_gcost.spec.levels import Levels

SCIPY = {
    "normal": lambda mean, d: stats.norm(mean, d),
    "gamma": lambda mean, d: stats.gamma(d, scale=mean / d),
    "inverse_gaussian": lambda mean, d: stats.invgauss(mean / d, scale=d),
    "lognormal": lambda median, d: stats.lognorm(d, scale=median),
    "bernoulli": lambda p, d: stats.bernoulli(p),
    "poisson": lambda mean, d: stats.poisson(mean),
    "negative_binomial": lambda mean, d: stats.nbinom(d, d / (d + mean)),
}
INVERSE = {"identity": lambda eta: eta, "log": np.exp, "logit": expit}
CASES = [(name, link) for name in SCIPY for link in FAMILIES[name].links]
ETA, DISPERSION = np.linspace(0.4, 3, 30)[None], np.array([[1.7]])
U = np.random.default_rng(0).random((1, 30))


@pytest.mark.parametrize(("name", "link"), CASES)
def test_density_mean_and_quantiles_equal_scipy(name, link):
    family, known = FAMILIES[name](link), SCIPY[name](INVERSE[link](ETA), DISPERSION)
    y, location = known.ppf(U)[0], family.locate([ETA])
    density = known.logpdf(y) if family.continuous else known.logpmf(y)
    np.testing.assert_allclose(family.log_density(y, [ETA], DISPERSION), density)
    np.testing.assert_allclose(family.log_likelihood(y, [ETA], DISPERSION), density.sum())
    np.testing.assert_allclose(family.mean(location, DISPERSION), known.mean())
    np.testing.assert_allclose(family.quantile(Uniform(U), location, DISPERSION)[0], y, rtol=3e-4)


@pytest.mark.parametrize(("name", "link"), CASES)
def test_derivatives_equal_finite_differences(name, link):
    family, h = FAMILIES[name](link), 1e-4
    y = SCIPY[name](INVERSE[link](ETA), DISPERSION).ppf(U)[0]
    down, here, up = (family.log_density(y, [ETA + step], DISPERSION) for step in (-h, 0, h))
    (score,), ((weight,),) = family.derivatives(y, [ETA], DISPERSION)
    np.testing.assert_allclose(score, (up - down) / (2 * h), atol=1e-5)
    np.testing.assert_allclose(weight + 0 * here, (2 * here - up - down) / h**2, atol=1e-4)
    if family.dispersion_name:
        down, up = (family.log_density(y, [ETA], DISPERSION * np.exp(step)) for step in (-h, h))
        slope = family.dispersion_derivatives(y, [ETA], DISPERSION)[0]
        np.testing.assert_allclose(slope, (up - down) / (2 * h), atol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
def test_large_counts_have_exact_quantiles(name):
    mean = np.geomspace(0.01, 5000, 30)[None]
    ours = FAMILIES[name]("log").quantile(Uniform(U), [mean], DISPERSION)
    np.testing.assert_array_equal(ours, SCIPY[name](mean, DISPERSION).ppf(U))


@pytest.mark.parametrize("shape", [0.1, 0.57, 1, 8, 123.4, 5000])
@pytest.mark.parametrize(
    ("table", "name"), [(GAMMA, "gamma"), (INVERSE_GAUSSIAN, "inverse_gaussian")]
)
def test_tabulated_quantiles_err_by_under_1e_4_in_probability_and_mean(table, name, shape):
    z = np.linspace(-6, 6, 24_001)
    values = table.quantile(Uniform(ndtr(z)), np.full(len(z), shape))
    assert np.abs(SCIPY[name](1, shape).cdf(values) - ndtr(z)).max() < 1e-4
    assert np.trapezoid(values * stats.norm.pdf(z), z) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["gamma", "lognormal"])
def test_a_hurdle_is_zero_or_its_positive_family(name):
    family, u = FAMILIES[f"hurdle_{name}"]("log"), (np.arange(1000) + 0.5)[None] / 1000
    eta, positive = [np.log([[0.3 / 0.7]]), np.log([[5.0]])], SCIPY[name](5, 1.7)
    values = family.quantile(Uniform(u), family.locate(eta), DISPERSION)[0]
    assert (values[:300] == 0).all()
    np.testing.assert_allclose(values[300:], positive.ppf((u[0, 300:] - 0.3) / 0.7), rtol=3e-4)
    assert family.mean(family.locate(eta), DISPERSION).item() == pytest.approx(
        0.7 * positive.mean()
    )
    density = family.log_density(np.array([0, 2.0]), eta, DISPERSION)[0]
    np.testing.assert_allclose(np.exp(density), [0.3, 0.7 * positive.pdf(2)])


def test_categories_are_drawn_in_softmax_proportions():
    family = FAMILIES["categorical"]("logit", Levels.of_numbers([1, 5, 9]))
    u = Uniform((np.arange(10_000) + 0.5)[None] / 10_000)
    values = family.quantile(u, family.locate([np.array([[0.5]]), np.array([[-1.0]])]), DISPERSION)
    shares = [(values == level).mean() for level in (1, 5, 9)]
    np.testing.assert_allclose(shares, softmax([0, 0.5, -1]), atol=1e-4)
