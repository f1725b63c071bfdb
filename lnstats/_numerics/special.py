"""Elementary functions in forms that keep their digits, and the three logs that every kernel returns."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.points import blocks_of, choose, smaller, some

EPS = float(np.finfo(float).eps)
HUGE = float(np.finfo(float).max)
TINY = 1e-300  # keeps a divisor or a log's argument positive, with room for a product
LARGE, SQUARABLE, LARGEST_LOG = 1e307, 1e150, 700.0  # their sum, square and exponential are still floats
LOG_HALF = -0.7  # just under it: where a tail is the smaller one
DEEPEST = 30.0  # standard deviations; beyond, a product of two normal densities underflows
BULK_Z = 2.0  # within this normal score, either tail exceeds 0.02 and so gives the other
NEARLY_ONE = 0.99  # a tail above it would lose two digits in its complement, and in its log
UNDERFLOW_Z = 38.0  # a normal score beyond which the density and the tail underflow
CERTAIN_Z = 40.0  # a normal score whose tail is 0 in floats
NEGLIGIBLE_LOG = 34.0  # a part so much lower in the log, which is 2e-15 of the whole, is left out
NOISE = 1e-13  # relative; what some hundreds of roundings may leave
LOG_SQRT_2PI = 0.5 * float(np.log(2 * np.pi))

_NARROW_NODES, _NARROW_WEIGHTS = np.polynomial.legendre.leggauss(8)
# Beyond it expm1(x) - x loses under a digit; within, these terms suffice.
_SERIES_RADIUS, _SERIES_TERMS = 0.5, 14
_ATANH_SERIES = [1 / k for k in range(3, 21, 2)]
LOG_SERIES_RADIUS = 0.25  # within it, those terms reach rounding
_FEW = 150  # elements; below it, the number of NumPy calls matters more than their length
_SHORT_WAY = 0.01  # of the scale of Mills's ratio; over more, a difference loses under two digits
_ASYMPTOTIC = 50.0  # beyond it five terms of a series beat the slope's cancellation
_ROUNDING_SHOWS = 0.02  # a spacing beside which the rounding of exp is no longer negligible
_LINEAR = 1e-8  # a cv whose square is lost to rounding


def log_sigmoid(x: Array) -> Array:
    """Return -log(1 + exp(-x)); several times faster than `scipy.special.log_expit`."""
    return np.minimum(x, 0.0) - np.log1p(np.exp(-np.abs(x)))


def log_expm1(x: Values) -> Values:
    """Return log|exp(x) - 1| without overflow."""
    return np.maximum(x, 0.0) + np.log(-np.expm1(-np.abs(x)))


def growths(spacing: Values, count: int) -> Array:
    """Return expm1(k spacing) for k below `count`, along a new first axis. The nodes are even to 1e-14 of a spacing."""
    steps = np.multiply.outer(np.arange(count, dtype=float), spacing)
    if some(spacing < _ROUNDING_SHOWS):
        return np.expm1(steps, out=steps)
    np.exp(steps, out=steps)
    steps -= 1
    return steps


def expm1_minus_x(x: Values) -> Values:
    """Return exp(x) - 1 - x."""
    series = 0.0
    for k in range(_SERIES_TERMS, 2, -1):
        series = (1 + series) * x / k
    return np.where(np.abs(x) < _SERIES_RADIUS, (1 + series) * x * x / 2, np.expm1(x) - x)


def power_series(terms: Any, x: Values) -> Values:
    """Return terms[0] x + terms[1] x^2 + ..., in one temporary array."""
    total = terms[-1] * x
    for term in terms[-2::-1]:
        total += term
        total *= x
    return total


def small_log1p_minus_x(x: Values) -> Values:
    """Return log(1 + x) - x, for real or complex x within `LOG_SERIES_RADIUS`."""
    half = x / (2 + x)
    return half * (2 * power_series(_ATANH_SERIES, half * half) - x)


def complex_log1p(z: Array) -> Array:
    """NumPy's own loses the digits of a small argument, and SciPy's is slow for many."""
    if z.size < _FEW:
        return special.log1p(z)
    x, y, out = z.real.copy(), z.imag.copy(), np.empty_like(z)
    out.real = 0.5 * np.log1p(x * (2 + x) + y * y)
    out.imag = argument(x + 1, y)
    return out


def argument(x: Array, y: Array) -> Array:
    """Return ``arctan2(y, x)``. For many points right of the imaginary axis, arctan takes half the time."""
    return np.arctan2(y, x) if x.size < _FEW or some(x <= 0) else np.arctan(y / x)


def normal_density(z: Array) -> Array:
    """Return the standard normal density."""
    return np.exp(-z * z / 2 - LOG_SQRT_2PI)


def bell(z: Array) -> Array:
    """Return exp(-z^2 / 2), in one temporary array."""
    out = z * z
    out *= -0.5
    return np.exp(out, out=out)


def log_normal_interval(low: Array, high: Array, width: Array) -> Array:
    """Return log P(low < Z < high) for a standard normal Z; `width` is high - low, known more exactly."""
    mirror = low + high > 0
    low, high = np.where(mirror, -high, low), np.where(mirror, -low, high)
    upper = special.log_ndtr(high)
    wide = upper + np.log(-np.expm1(np.fmin(special.log_ndtr(low) - upper, 0.0)))
    middle, offsets = high - width / 2, width[:, None] / 2 * _NARROW_NODES
    average = np.exp(-offsets * (middle[:, None] + offsets / 2)) @ _NARROW_WEIGHTS / 2
    narrow = np.log(width * average) - middle * middle / 2 - LOG_SQRT_2PI
    return np.where(width * (1 - middle) < 1, narrow, np.where(upper > -np.inf, wide, -np.inf))


def log_mills(z: Values) -> Array:
    """Return the log of the normal upper tail over the density."""
    return np.where(
        z > 0,
        np.log(special.erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2)),
        special.log_ndtr(-z) + z * z / 2 + LOG_SQRT_2PI,
    )


def log_mills_gap(z: Array, width: Values) -> Array:
    """Return the log of how far Mills's ratio falls from z to z + width; over a short way, from its slope."""
    z, width = np.broadcast_arrays(z, width)
    first = log_mills(z)
    gap = first + log_expm1(log_mills(z + width) - first)
    for rows in blocks_of(width < _SHORT_WAY * np.maximum(1, z)):
        y = z[rows, None] + width[rows, None] * (1 + _NARROW_NODES) / 2
        series = np.polyval([945, -105, 15, -3, 1], y**-2.0) / (y * y)
        slopes = np.where(y > _ASYMPTOTIC, series, 1 - y * np.exp(log_mills(y)))
        gap[rows] = np.log(width[rows] * (slopes @ _NARROW_WEIGHTS) / 2)
    return gap


def log_add(first: Values, second: Values) -> Values:
    """Return log(exp(first) + exp(second)) for finite arguments; several times faster than `np.logaddexp`."""
    return np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))


def lognormal_sigma(cv: Values) -> Values:
    """Return sqrt(log(1 + cv^2)), where cv^2 may underflow or overflow."""
    sigma = np.sqrt(np.where(cv < 1, np.log1p(cv * cv), 2 * np.log(np.hypot(1, cv))))
    return np.where(cv < _LINEAR, cv, sigma)[()]


def normal_score_of_odds(odds: Array) -> Array:
    """Return the normal score with these log odds."""
    return np.copysign(special.ndtri_exp(log_sigmoid(-np.abs(odds))), odds)


def normal_score_of(log_cdf: Array, log_sf: Array) -> Array:
    """Return ndtri(cdf), from the smaller tail."""
    return np.copysign(special.ndtri_exp(np.minimum(log_cdf, log_sf)), log_cdf - log_sf)


def log_odds(log_p: Array) -> Array:
    """Return them from the log of a probability, and keep them finite where it rounds to 1."""
    return log_p - np.log(np.maximum(-np.expm1(log_p), TINY))


def student(z: Values, df: float) -> Values:
    """Return the quantile of Student's t that has this normal score."""
    return z if df == np.inf else np.copysign(special.stdtrit(df, special.ndtr(-np.abs(z))), z)


class Logs(NamedTuple):
    """Logarithms of the density and of both tails."""

    pdf: Array
    cdf: Array
    sf: Array

    @classmethod
    def of_normal_score(cls, normal_score: Array, slope: Array) -> "Logs":
        """Return them from the normal score and its derivative in x."""
        pdf = np.log(slope) - normal_score * normal_score / 2 - LOG_SQRT_2PI
        return cls.from_tail(pdf, special.log_ndtr(-np.abs(normal_score)), normal_score > 0)

    @classmethod
    def from_tail(cls, pdf: Values, tail: Values, upper: Values) -> "Logs":
        """Complete the log of one tail: the survival function where `upper`, else the cdf."""
        tail = smaller(tail, 0.0)
        other = choose(tail < LOG_HALF, np.log1p(-np.exp(tail)), np.log(-np.expm1(tail)))
        return cls(pdf, choose(upper, other, tail), choose(upper, tail, other))

    @classmethod
    def from_tails(cls, pdf: Array, cdf: Array, sf: Array) -> "Logs":
        """Keep the smaller tail, and make the other its complement."""
        return cls.from_tail(pdf, np.minimum(cdf, sf), sf < cdf)

    def select(self, method: str) -> Array:
        """Return the values of the method with this name."""
        return getattr(self, method[3:]) if method.startswith("log") else np.exp(getattr(self, method))

    def normal_score(self) -> Array:
        """Return the normal score."""
        return normal_score_of(self.cdf, self.sf)

    def normal_score_and_slope(self, stretch: Values = 1.0) -> tuple[Values, Values]:
        """Return it with its derivative, in a coordinate for which dx / dt is `stretch`."""
        normal_score = self.normal_score()
        return normal_score, np.exp(
            self.pdf + 0.5 * normal_score * normal_score + LOG_SQRT_2PI + np.log(stretch)
        )
