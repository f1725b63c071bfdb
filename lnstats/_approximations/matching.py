"""Familiar distributions matched to a law's moments."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from lnstats._algebra.maps import LOG, Mapped
from lnstats._approximations.formulas import require_single
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array, Values
from lnstats._base.warnings import ApproximationWarning, warn
from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._families.genlogistic_sum.gamma import digamma_difference
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._laws.law import Law
from lnstats._numerics.special import LOG_SQRT_2PI, expm1_minus_x, lognormal_sigma

LOG_SHAPE_RANGE = (np.log(1e-4), np.log(1e9))  # near enough to the Laplace and log-gamma limits
_LEAST_SKEWNESS = 1e-8  # with less, the threshold's rounding swallows half the digits of the quantiles
_MOST_SKEWNESS = 2 - 1e-9  # the exponential's 2, less what the least ratio of shapes leaves
_LEAST_LOG_RATIO = -45.0  # of the two shapes; by then the skewness is 2 to rounding
_ROOT_TOLERANCE = 1e-15  # in the log of a shape: all that floats hold


def fenton_wilkinson(law: Law) -> AnyFrozen:
    """Match a lognormal to the mean and variance (Zacks and Tsokos 1978, 4.4)."""
    _require_positive(law)
    mean, std = law.mean_and_std()
    return _lognormal(std / mean, mean, 0.0)


def schwartz_yeh(law: Law) -> AnyFrozen:
    """Match a lognormal to the mean and variance of the logarithm."""
    _require_positive(law)
    mu, sigma = (law.logarithm() if isinstance(law, LognormalSumLaw) else Mapped(law, LOG)).mean_and_std()
    return three_param_lognormal(sigma, loc=0.0, scale=np.exp(mu))


def shifted_lognormal(law: Law) -> AnyFrozen:
    """Match a three-parameter lognormal to the mean, variance and skewness."""
    (mean, std), skewness = law.mean_and_std(), law.stats()[2]
    if not np.all(skewness > _LEAST_SKEWNESS):
        raise ValueError(f"A shifted lognormal needs a positive skewness, but it is {np.min(skewness):.3g}.")
    cv = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)  # the root of cv^3 + 3 cv = skewness
    return _lognormal(cv, std / cv, mean - std / cv)


def normal(law: Law) -> AnyFrozen:
    """Match a normal to the mean and variance."""
    mean, std = law.mean_and_std()
    return stats.norm(loc=mean, scale=std)


def logistic(law: Law) -> AnyFrozen:
    """Match a logistic to the mean and variance."""
    mean, std = law.mean_and_std()
    return stats.logistic(loc=mean, scale=std * np.sqrt(3) / np.pi)


def laplace(law: Law) -> AnyFrozen:
    """Match a Laplace to the mean and variance."""
    mean, std = law.mean_and_std()
    return stats.laplace(loc=mean, scale=std / np.sqrt(2))


def student_t(law: Law) -> AnyFrozen:
    """Match Student's t to the mean, variance and kurtosis."""
    (mean, std), df = law.mean_and_std(), 4 + 6 / law.stats()[3]
    return stats.t(df, loc=mean, scale=std * np.sqrt(1 - 2 / df))


def pearson3(law: Law) -> AnyFrozen:
    """Match a shifted gamma to the mean, variance and skewness (Aroian 1947)."""
    mean, std = law.mean_and_std()
    return pearson3_family()(law.stats()[2], loc=mean, scale=std)


def genlogistic(law: Law) -> AnyFrozen:
    """Match one generalized logistic term to four cumulants, or to three if none has this kurtosis."""
    require_single(law)
    (mean, std), (_, _, skewness, kurtosis) = law.mean_and_std(), law.stats()
    if abs(skewness) > _MOST_SKEWNESS:
        raise ValueError(f"A generalized logistic term has a skewness between -2 and 2, not {skewness:.3g}.")

    root: Any = partial(optimize.brentq, xtol=_ROOT_TOLERANCE)

    def moments(a: float, b: float) -> tuple[float, float, float]:
        variance, orders = special.zeta(2, [a, b]).sum(), np.array([3, 4])
        third, fourth = special.zeta(orders, b) + [-1, 1] * special.zeta(orders, a)
        return variance, 2 * third / variance**1.5, 6 * fourth / variance**2

    def smaller_shape(a: float) -> float:
        """Skewness falls from 2 to 0 as b rises to a."""
        return a * np.exp(root(lambda v: moments(a, a * np.exp(v))[1] - abs(skewness), _LEAST_LOG_RATIO, 0))

    def surplus(log_a: float) -> float:
        """At a fixed skewness, kurtosis falls as a rises."""
        return moments(np.exp(log_a), smaller_shape(np.exp(log_a)))[2] - kurtosis

    most, least = map(surplus, LOG_SHAPE_RANGE)
    if least < 0 < most:
        log_a = root(surplus, *LOG_SHAPE_RANGE)
    else:
        log_a = LOG_SHAPE_RANGE[int(least >= 0)]
        warn(
            f"No generalized logistic term has skewness {skewness:.4g} and excess kurtosis {kurtosis:.4g}. "
            f"This one matches three cumulants, and has the nearest kurtosis, {kurtosis + surplus(log_a):.4g}.",
            ApproximationWarning,
        )
    a, b = (np.exp(log_a), smaller_shape(np.exp(log_a)))[:: 1 if skewness >= 0 else -1]
    scale = std / np.sqrt(moments(a, b)[0])
    return genlogistic_sum(a, b, 1.0, loc=mean - scale * digamma_difference(a, b, a - b), scale=scale)


def _lognormal(cv: Values, excess: Values, threshold: Values) -> AnyFrozen:
    """Return the lognormal whose distance above the threshold has this mean and coefficient of variation."""
    return three_param_lognormal(lognormal_sigma(cv), loc=threshold, scale=excess / np.hypot(1, cv))


def _require_positive(law: Law) -> None:
    if np.any(law.support()[0] < 0):
        raise ValueError("A lognormal cannot stand for a sum that can be negative; try 'shifted_lognormal'.")


# SciPy's Pearson type III law, a shifted gamma, with its support and with tails that hold near the normal.

# Under it the gamma's shape passes 1e5, where SciPy's series stop short, and r* has nine digits.
_NEAR_NORMAL = 6e-3
_INVERSE_STEPS = 6  # each gains two digits or more
_LEAST_ROOT = 1e-4  # where r* cancels, its limit serves


class Pearson3(type(stats.pearson3)):  # type: ignore[misc]
    def __reduce__(self) -> tuple[Any, ...]:
        return stored("pearson3", self.random_state)

    def _get_support(self, skew: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            end = -2 / np.asarray(skew, dtype=float)
        return np.where(skew > 0, end, -np.inf)[()], np.where(skew < 0, end, np.inf)[()]

    def _logpdf(self, x: Array, skew: Array) -> Array:
        def near(x: Array, skew: Array) -> Array:
            return -(_root(x, skew) ** 2) / 2 - np.log1p(skew * x / 2) - skew**2 / 48 - LOG_SQRT_2PI

        return _by_skewness(near, super()._logpdf, x, skew)

    def _cdf(self, x: Array, skew: Array) -> Array:
        return _by_skewness(lambda *both: special.ndtr(_normal_score(*both)), super()._cdf, x, skew)

    def _sf(self, x: Array, skew: Array) -> Array:
        return self._cdf(-x, -skew)

    def _ppf(self, p: Array, skew: Array) -> Array:
        return _by_skewness(lambda p, skew: _quantile(special.ndtri(p), skew), _gamma_quantile, p, skew)

    def _isf(self, p: Array, skew: Array) -> Array:
        return -self._ppf(p, -skew)


def _by_skewness(near: Any, usual: Any, x: Array, skew: Array) -> Array:
    x, skew = np.broadcast_arrays(x, skew)
    found, slight = np.empty(x.shape), np.abs(skew) < _NEAR_NORMAL
    with np.errstate(all="ignore"):
        for function, rows in (near, slight), (usual, ~slight):
            if rows.any():
                found[rows] = function(x[rows], skew[rows])
    return found


def _root(x: Array, skew: Array) -> Array:
    """Return the signed root of the gamma's deviance."""
    change = skew * x / 2
    return x * np.where(change == 0, 1.0, np.sqrt(2 * expm1_minus_x(np.log1p(change))) / np.abs(change))


def _normal_score(x: Array, skew: Array) -> Array:
    root = _root(x, skew)
    return root + np.where(np.abs(root) < _LEAST_ROOT, skew / 6, np.log(x / root) / root)


def _quantile(normal_score: Any, skew: Array) -> Array:
    x = normal_score + skew * (normal_score * normal_score - 1) / 6
    for _ in range(_INVERSE_STEPS):
        x = x - (_normal_score(x, skew) - normal_score) * (1 + skew * x / 3)
    return x


def _gamma_quantile(p: Array, skew: Array) -> Array:
    shape = 4 / skew**2
    return (
        skew / 2 * np.where(skew > 0, special.gammaincinv(shape, p), special.gammainccinv(shape, p))
        - 2 / skew
    )


@restores("pearson3")
def pearson3_family(random_state: Any = None) -> Any:
    """Return a new instance."""
    return Pearson3(name="pearson3", seed=random_state)
