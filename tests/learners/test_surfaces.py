"""Finding the pair of features over which residuals form a surface."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from bayes_gcost.learners.sample import Sample
from bayes_gcost.learners.surfaces import MOST_SURFACE_FEATURES, Surface, find_surface


def sample(pattern, seed, features=6, n=2000):
    """The last feature is 0 or 1. The noise is skewed, and grows with the first feature."""
    rng = np.random.default_rng(seed)
    x = np.vstack([rng.normal(size=(features - 1, n)), rng.random(n) < 0.3])
    y = pattern(x) + (rng.gamma(4, 0.5, n) - 2) * np.exp(0.2 * x[0])
    return Sample(
        x, y - y.mean(), np.zeros(n), np.ones(n), np.arange(n), False, (*range(features),)
    )


@pytest.mark.parametrize(
    ("pattern", "pair"),
    [
        (lambda x: 0.4 * x[1] * x[3], (1, 3)),
        (lambda x: 0.6 * np.abs(x[2] - x[4]), (2, 4)),
        (lambda x: (x[5] - 0.3) * (x[2] > 0.5), (2, 5)),
    ],
)
def test_the_pair_that_acts_together_is_found(pattern, pair):
    assert find_surface(sample(pattern, 1)).pair == pair


def test_it_is_found_among_more_features_than_can_be_paired():
    many = sample(lambda x: x[20] * x[30], 1, features=3 * MOST_SURFACE_FEATURES)
    assert find_surface(many).pair == (20, 30)


def test_noise_seldom_has_a_surface():
    assert sum(find_surface(sample(lambda x: 0, seed)) is not None for seed in range(50)) <= 2


def test_the_basis_interpolates_the_heights_as_scipy_does():
    rng = np.random.default_rng(1)
    knots, heights = (np.array([-1.0, 0, 2]), np.array([0.0, 1])), rng.normal(size=(3, 2))
    u, v = rng.uniform(-1, 2, 50), rng.random(50)
    expected = RegularGridInterpolator(knots, heights)((u, v))
    assert heights.ravel() @ Surface((0, 1), knots).basis(u, v) == pytest.approx(expected, abs=1e-5)
