"""The expected value of partial perfect information (EVPPI), by regression on the draws.

    EVPPI(φ) = E[ maxᵣ gᵣ(φ) ] − maxᵣ E[ NBᵣ ],        gᵣ(φ) = E[ NBᵣ | φ ]

NBᵣ is the net benefit of regime r, and φ are the parameters that would be learnt. The fitted values
of a `regression` of NB on φ estimate g. Three things are added to that method here.

1. Fitted values vary more than g does, by the noise of their coefficients, and the maximum turns
   that into an upward bias. A wild bootstrap of the residuals measures the noise. The fitted values
   are shrunk until it is taken out of their variance, and to 0 where it could explain them all.
2. What is known to be independent of φ is a control variate, and adds nothing to g.
3. What may depend on φ is a control variate too, unless the draws show that it does. Its slope on
   the fitted values is still added to g, since a correlation too weak to show would matter there.

The Monte Carlo error comes from resampling the draws, with the coefficients' noise added. It also
counts whatever was set to 0 for being too weak to tell from noise.

Source: Strong, Oakley and Brennan (2014), "Estimating multiparameter partial expected value of
perfect information from a probabilistic sensitivity analysis sample: a nonparametric regression
approach".
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from bayes_gcost.arrays import Array
from bayes_gcost.economics.regression import NEGLIGIBLE_VARIANCE, BenefitRegression, basis
from bayes_gcost.thresholds import EVPPI_ALPHA

WILD_REPLICATES = 500  # five of them lie beyond the critical value, and an SD is right to 3%
EVERY_DRAW = slice(None)


@dataclass(frozen=True)
class Evppi:
    """``unexplained`` is the share of the contrasts' variance that is left after all controls."""

    value: float
    mcse: float
    unexplained: float


def value_of_knowing(benefit: Array) -> float:
    """E[max] − max E, of (draws, regimes)."""
    return float((benefit.max(axis=1, keepdims=True) - benefit).mean(axis=0).min())


def evppi(
    benefit: Array,
    parameters: Array,
    independent: dict[str, Array],
    related: dict[str, Array],
    rng: np.random.Generator,
) -> Evppi:
    """From independent draws: ``benefit`` is (draws, regimes), and all else (draws, columns).

    ``independent`` and ``related`` are blocks of control variates, as in 2 and 3 above.
    """
    means = benefit.mean(axis=0)
    contrasts = benefit - means - (benefit - means).mean(axis=1, keepdims=True)
    y = basis(benefit[:, 1:] - benefit[:, :1])  # uncorrelated, and each with a sum of squares of 1
    if not (y.size and np.ptp(parameters, axis=0).any()):
        return Evppi(0.0, 0.0, 0.0)
    to_regimes = y.T @ contrasts
    controls = {name: basis(each) for name, each in (independent | related).items()}
    controls = {name: each for name, each in controls.items() if each.size}
    fitted = BenefitRegression.fit(y, parameters, controls)
    residual_variance = np.sum((fitted.residuals @ to_regimes) ** 2) / fitted.freedom
    unexplained = float(residual_variance / (np.sum(contrasts**2) / (len(y) - 1)))

    own, indirect = _Coefficients.of(fitted, rng), _through(list(related), fitted, rng)
    if indirect is not None and indirect.shrunk().any():  # so they are no controls after all
        unrelated = {name: each for name, each in controls.items() if name in independent}
        fitted = BenefitRegression.fit(y, parameters, unrelated)
        own, indirect = _Coefficients.of(fitted, rng), None
    estimate, errors = own.shrunk(), own.errors
    if indirect is not None:
        onto_fitted = estimate @ np.linalg.pinv(estimate, np.sqrt(NEGLIGIBLE_VARIANCE))
        estimate = estimate + onto_fitted @ indirect.estimate
        errors = errors + onto_fitted @ indirect.errors

    def value(coefficients: Array, chosen: Array | slice = EVERY_DRAW) -> float:
        expected = (fitted.features @ coefficients @ to_regimes)[chosen]
        return value_of_knowing(expected - expected.mean(axis=0) + benefit[chosen].mean(axis=0))

    noise = float(np.sum(errors**2) / len(errors))
    replicates = [
        value(_with_error(estimate, error, noise), rng.integers(len(y), size=len(y)))
        for error in errors
    ]
    set_to_zero = value(own.shrunk(tested=False)) - value(own.shrunk())
    mcse = float(np.hypot(np.std(replicates, ddof=1), set_to_zero))
    return Evppi(value(estimate), mcse, unexplained)


@dataclass(frozen=True, eq=False)
class _Coefficients:
    """``estimate`` is (features, contrasts), and ``errors`` are replicates of its error."""

    estimate: Array
    errors: Array
    uncertain_scale: Array  # (replicates,): ν / χ²_ν, since the residuals' variance is an estimate

    @classmethod
    def of(cls, fitted: BenefitRegression, rng: np.random.Generator) -> "_Coefficients":
        """By the wild bootstrap, which allows the noise to differ between draws."""
        solver, residuals = fitted.solver(), fitted.residuals / np.sqrt(fitted.unfitted)
        signs = rng.choice([-1.0, 1.0], (WILD_REPLICATES, len(residuals)))
        errors = np.stack([signs @ (solver * each).T for each in residuals.T], axis=-1)
        scale = fitted.freedom / rng.chisquare(fitted.freedom, WILD_REPLICATES)
        return cls(solver @ fitted.y, errors, scale)

    def shrunk(self, tested: bool = True) -> Array:
        """Each canonical direction is multiplied by √(1 − 1 / F), where F is its sum of squares
        over that of noise; or if ``tested`` by 0, where the largest F of noise could be as high."""
        squares = self.errors.swapaxes(1, 2) @ self.errors
        noise = squares.mean(axis=0) + NEGLIGIBLE_VARIANCE * np.eye(squares.shape[1])
        ratios, directions = eigh(self.estimate.T @ self.estimate, noise)
        by_chance = np.linalg.eigvalsh(directions.T @ squares @ directions)[:, -1]
        critical = np.quantile(by_chance * self.uncertain_scale, 1 - EVPPI_ALPHA) if tested else 1
        factors = np.where(ratios > critical, np.sqrt(1 - 1 / np.maximum(ratios, 1)), 0)
        return np.asarray(self.estimate @ (directions * factors) @ np.linalg.inv(directions))


def _through(
    related: list[str], fitted: BenefitRegression, rng: np.random.Generator
) -> _Coefficients | None:
    """How the part of net benefit that those controls explain depends on φ, if any are in use."""
    names = [name for name in fitted.controls if name in related]
    if not names:
        return None
    features = fitted.features
    on_features = BenefitRegression(fitted.part_of(names), features, design=features, controls={})
    return _Coefficients.of(on_features, rng)


def _with_error(estimate: Array, error: Array, noise: float) -> Array:
    """As it might have come out, less the sum of squares that ``noise`` adds on average."""
    moved = estimate + error
    return np.asarray(moved * np.sqrt(max(1 - noise / (np.sum(moved**2) + 1e-300), 0)))
