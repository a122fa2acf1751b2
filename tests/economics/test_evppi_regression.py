"""The estimator, on draws whose conditional means are known."""

import numpy as np
import pytest
from scipy import stats

from bayes_gcost.economics.evppi import evppi
from tests.economics.worlds import normal_value


def two(gain):
    return np.column_stack([0 * gain, gain])


def blocks(rng, draws=500, size=40):
    """Net benefit has the SD 0.85 from a, 0.4 from b, none from c, and 0.3 from no parameter."""
    found = {name: rng.normal(size=(draws, size)) for name in "abc"}
    gain = (0.85 * found["a"].sum(axis=1) + 0.4 * found["b"].sum(axis=1)) / np.sqrt(size)
    return two(gain - gain.mean() + 0.3 * rng.normal(size=draws)), found


def of_block(name, benefit, found, rng, known=True):
    others = {key: each for key, each in found.items() if key != name}
    return evppi(benefit, found[name], *((others, {}) if known else ({}, others)), rng)


@pytest.mark.parametrize("known", [True, False], ids=["independent", "perhaps related"])
def test_dozens_of_coefficients_give_the_closed_form_and_useless_ones_nothing(known):
    rng = np.random.default_rng(1)
    benefit, found = blocks(rng)
    for name, sd in {"a": 0.85, "b": 0.4}.items():
        result = of_block(name, benefit, found, rng, known)
        assert result.mcse < 0.03
        assert result.value == pytest.approx(normal_value(0, sd), abs=3 * result.mcse)
    assert of_block("c", benefit, found, rng, known).value < 0.01  # least squares: about 0.1


def test_the_noise_of_many_coefficients_is_taken_out_without_any_controls():
    rng, values = np.random.default_rng(1), []
    for _ in range(8):
        benefit, found = blocks(rng, size=60)
        values.append(evppi(benefit, found["b"], {}, {}, rng).value / benefit[:, 1].std())
    truth = normal_value(0, 0.4 / np.sqrt(0.85**2 + 0.4**2 + 0.3**2))
    assert np.mean(values) == pytest.approx(truth, abs=0.02)  # 3 SEs; unshrunk is 0.04 too high


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
def test_the_monte_carlo_error_is_the_spread_over_sets_of_draws(known):
    rng, results = np.random.default_rng(1), []
    for _ in range(60):
        benefit, found = blocks(rng)
        benefit[:, 1] += 0.2 + 0.94 * rng.normal() / np.sqrt(500)  # the mean's own error, put back
        results.append(of_block("b", benefit, found, rng, known))
    values = [each.value for each in results]
    assert np.mean(values) == pytest.approx(normal_value(0.2, 0.4), abs=0.008)
    assert np.mean([each.mcse for each in results]) == pytest.approx(np.std(values), rel=0.3)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (1, lambda x: x[:, 0] ** 2 - 1),
        (1, lambda x: 2 * np.sin(2 * x[:, 0])),
        (3, lambda x: x[:, 0] * x[:, 1]),
        (30, lambda x: np.exp(0.6 * x.sum(axis=1) / np.sqrt(30)) - 2),
    ],
    ids=["square", "wave", "product", "log link"],
)
def test_net_benefit_need_not_be_linear(size, expected):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2000, size))
    truth = two(expected(x))
    result = evppi(two(expected(x) + 0.3 * rng.normal(size=len(x))), x, {}, {}, rng)
    assert result.value == pytest.approx(truth.max(1).mean() - truth.mean(0).max(), rel=0.12)


def test_four_regimes_agree_with_nested_monte_carlo_whichever_comes_first():
    rng = np.random.default_rng(1)

    def benefit(x, z):
        columns = [0 * x[..., 0] * z, x[..., 0] + z, x[..., 1] * np.exp(0.3 * z) - 0.2]
        return np.stack([*columns, columns[1]], axis=-1)  # the last repeats another

    x, z = rng.normal(size=(2000, 2)), rng.normal(size=2000)
    inner = benefit(x[:, None], stats.norm.ppf((np.arange(200) + 0.5) / 200)).mean(axis=1)
    nested = inner.max(axis=1).mean() - inner.mean(axis=0).max()
    for order in ([0, 1, 2, 3], [2, 3, 0, 1]):
        result = evppi(benefit(x, z)[:, order], x, {"z": z[:, None]}, {}, rng)
        assert result.value == pytest.approx(nested, abs=3 * result.mcse) and result.mcse < 0.03


@pytest.mark.parametrize(("own", "correlation"), [(0, 0.6), (1, -0.8)])
def test_a_parameter_is_worth_what_it_tells_of_correlated_ones_too(own, correlation):
    rng = np.random.default_rng(1)
    x, z = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 2000).T
    gain = own * x + z
    result = evppi(two(gain - gain.mean()), x[:, None], {}, {"z": z[:, None]}, rng)
    assert result.value == pytest.approx(normal_value(0, abs(own + correlation)), abs=0.02)


def test_a_certain_choice_and_a_constant_parameter_are_worth_nothing():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(100, 1))
    assert evppi(two(np.ones(100)), x, {}, {}, rng).value == 0
    assert evppi(two(x[:, 0]), np.ones((100, 1)), {}, {}, rng).value == 0
