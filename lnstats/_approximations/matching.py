"""Familiar distributions matched to a law's moments."""

import numpy as np
from scipy import optimize, special

from lnstats._approximations.recipe import Recipe, require_single
from lnstats._base.types import Values
from lnstats._numerics.evaluator import Evaluator
from lnstats._numerics.expectation import expectation
from lnstats._numerics.gamma import digamma_difference
from lnstats._numerics.law import Law
from lnstats._numerics.special import lognormal_sigma
from lnstats._warnings import ApproximationWarning, warn

LOG_SHAPE_RANGE = (np.log(1e-4), np.log(1e9))  # near enough to the Laplace and log-gamma limits


def fenton_wilkinson(law: Law) -> Recipe:
    """Match a lognormal to the mean and variance (Zacks and Tsokos 1978, 4.4)."""
    _require_positive(law)
    mean, std = law.mean_and_std()
    return _lognormal(std / mean, mean, 0.0)


def schwartz_yeh(law: Law) -> Recipe:
    """Match a lognormal to the mean and variance of the logarithm."""
    _require_positive(law)
    if hasattr(law, "logarithm"):
        mu, sigma = law.logarithm().mean_and_std()
    else:
        evaluator = Evaluator(law)
        mu = expectation(evaluator, np.log, 0.0, np.inf, conditional=False)
        sigma = np.sqrt(
            expectation(evaluator, lambda x: (np.log(x) - mu) ** 2, 0.0, np.inf, conditional=False)
        )
    return Recipe("three_param_lognormal", {"s": sigma}, 0.0, np.exp(mu))


def shifted_lognormal(law: Law) -> Recipe:
    """Match a three-parameter lognormal to the mean, variance and skewness."""
    (mean, std), skewness = law.mean_and_std(), law.stats()[2]
    if not np.all(skewness > 1e-8):
        raise ValueError(f"A shifted lognormal needs a positive skewness, but it is {np.min(skewness):.3g}.")
    cv = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)  # the root of cv^3 + 3 cv = skewness
    return _lognormal(cv, std / cv, mean - std / cv)


def normal(law: Law) -> Recipe:
    """Match a normal to the mean and variance."""
    return Recipe("norm", {}, *law.mean_and_std())


def logistic(law: Law) -> Recipe:
    """Match a logistic to the mean and variance."""
    mean, std = law.mean_and_std()
    return Recipe("logistic", {}, mean, std * np.sqrt(3) / np.pi)


def laplace(law: Law) -> Recipe:
    """Match a Laplace to the mean and variance."""
    mean, std = law.mean_and_std()
    return Recipe("laplace", {}, mean, std / np.sqrt(2))


def student_t(law: Law) -> Recipe:
    """Match Student's t to the mean, variance and kurtosis."""
    (mean, std), df = law.mean_and_std(), 4 + 6 / law.stats()[3]
    return Recipe("t", {"df": df}, mean, std * np.sqrt(1 - 2 / df))


def pearson3(law: Law) -> Recipe:
    """Match a shifted gamma to the mean, variance and skewness (Aroian 1947)."""
    return Recipe("pearson3", {"skew": law.stats()[2]}, *law.mean_and_std())


def genlogistic(law: Law) -> Recipe:
    """Match one generalized logistic term to four cumulants, or to three if none has this kurtosis."""
    require_single(law)
    (mean, std), (_, _, skewness, kurtosis) = law.mean_and_std(), law.stats()
    if abs(skewness) > 2 - 1e-9:
        raise ValueError(
            f"One generalized logistic term has a skewness between -2 and 2, not {skewness:.3g}."
        )

    def shape(a: float, b: float) -> tuple[float, float, float]:
        variance, orders = special.zeta(2, [a, b]).sum(), np.array([3, 4])
        third, fourth = special.zeta(orders, b) + [-1, 1] * special.zeta(orders, a)
        return variance, 2 * third / variance**1.5, 6 * fourth / variance**2

    def smaller_shape(a: float) -> float:
        """Skewness falls from 2 to 0 as b rises to a."""
        return a * np.exp(
            optimize.brentq(lambda v: shape(a, a * np.exp(v))[1] - abs(skewness), -45, 0, xtol=1e-15)
        )

    def surplus(log_a: float) -> float:
        """At a fixed skewness, kurtosis falls as a rises."""
        return shape(np.exp(log_a), smaller_shape(np.exp(log_a)))[2] - kurtosis

    most, least = map(surplus, LOG_SHAPE_RANGE)
    if least < 0 < most:
        log_a = optimize.brentq(surplus, *LOG_SHAPE_RANGE, xtol=1e-14)
    else:
        log_a = LOG_SHAPE_RANGE[int(least >= 0)]
        warn(
            f"No generalized logistic term has skewness {skewness:.4g} and excess kurtosis {kurtosis:.4g}. "
            f"This one matches three cumulants, and has the nearest kurtosis, {kurtosis + surplus(log_a):.4g}.",
            ApproximationWarning,
        )
    a, b = (np.exp(log_a), smaller_shape(np.exp(log_a)))[:: 1 if skewness >= 0 else -1]
    scale = std / np.sqrt(shape(a, b)[0])
    return Recipe(
        "genlogistic_sum", {"a": a, "b": b, "n": 1.0}, mean - scale * digamma_difference(a, b, a - b), scale
    )


def _lognormal(cv: Values, excess: Values, threshold: Values) -> Recipe:
    """Return the lognormal whose height above the threshold has this mean and coefficient of variation."""
    return Recipe("three_param_lognormal", {"s": lognormal_sigma(cv)}, threshold, excess / np.hypot(1, cv))


def _require_positive(law: Law) -> None:
    if np.any(law.support()[0] < 0):
        raise ValueError("A lognormal cannot stand for a sum that can be negative; try 'shifted_lognormal'.")


LOGNORMAL_METHODS = {
    method.__name__: method for method in (fenton_wilkinson, schwartz_yeh, shifted_lognormal)
}
