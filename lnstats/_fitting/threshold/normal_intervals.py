"""The probability of intervals of a standard normal variable, and its moments within them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from lnstats._base.types import Array
from lnstats._numerics.cumulants import shifted_moment
from lnstats._numerics.special import LOG_SQRT_2PI

_NARROW = 1e-5  # below this width in z, the midpoint rule beats a difference of probabilities
# In an interval further out or shorter than these, recursion would lose half the digits of the fourth moment.
_FAR, _SHORT = 4.0, 0.05
_FALL = 40.0  # in the log density; the rule leaves out what lies lower
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # exact to rounding over that fall


def normal_log_mass(low: Array, high: Array, width: Array) -> Array:
    """Return the log of each interval's probability; `width` is high - low, known more exactly."""
    upper = low + high > 0
    near, far = log_ndtr(np.where(upper, -low, high)), np.where(upper, -high, low)
    if np.isneginf(far).all():  # as for any data that are censored on one side
        return near
    far = log_ndtr(far)
    by_midpoint = np.log(width) - (low + high) ** 2 / 8 - LOG_SQRT_2PI
    return np.where(width < _NARROW, by_midpoint, near + np.log(-np.expm1(far - near)))


class Intervals(NamedTuple):
    """Intervals of a standard normal variable. An infinite end is stored as 0, with a ratio of 0."""

    log_mass: Array
    low: Array
    high: Array
    low_ratio: Array  # the density at this end over the interval's mass
    high_ratio: Array
    narrow: Array

    @classmethod
    def of(cls, low: Array, high: Array, width: Array) -> "Intervals":
        log_mass, narrow = normal_log_mass(low, high, width), width < _NARROW
        ratios = (np.exp(-z * z / 2 - LOG_SQRT_2PI - log_mass) for z in (low, high))
        ends = (np.where(np.isfinite(z), z, 0.0) for z in (low, high))
        return cls(log_mass, *ends, *ratios, narrow)  # type: ignore[call-arg]

    def moments(self) -> list[Array]:
        """Return the first four moments of z within each interval."""
        moments: list[Any] = [0.0, 1.0]
        low, high, middle, power = self.low_ratio, self.high_ratio, (self.low + self.high) / 2, 1.0
        for order in range(4):
            power = power * middle
            moments.append(np.where(self.narrow, power, order * moments[-2] + low - high))
            low, high = low * self.low, high * self.high
        return moments[2:]


class PivotedIntervals(NamedTuple):
    """The same, measured from a pivot: masses are relative to the density there, and moments are about it.

    A truncated law that is much wider than its data holds them far out in a tail, where the plain forms cancel.
    """

    log_mass: Array
    low: Array
    high: Array
    low_ratio: Array
    high_ratio: Array
    narrow: Array
    first: Array
    second: Array
    third: Array
    fourth: Array

    @classmethod
    def of(cls, low: Array, high: Array, width: Array, pivot: Array) -> "PivotedIntervals":
        """The ends are given as distances from the pivot."""
        plain = Intervals.of(pivot + low, pivot + high, width)
        raw = [np.ones(low.shape), *plain.moments()]
        found = np.array(
            [plain.log_mass + pivot**2 / 2, *(shifted_moment(raw[: k + 1], -pivot) for k in (1, 2, 3, 4))]
        )
        nearest = np.clip(-pivot, low, high)
        hard = (np.abs(pivot + nearest) > _FAR) | (width < _SHORT)
        if hard.any():
            arrays = np.broadcast_arrays(low, high, width, pivot, nearest)
            found[:, hard] = _by_quadrature(*(array[hard] for array in arrays))
        ratios = (np.exp(-d * (pivot + d / 2) - LOG_SQRT_2PI - found[0]) for d in (low, high))
        return cls(found[0], plain.low, plain.high, *ratios, plain.narrow, *found[1:])  # type: ignore[call-arg]

    def moments(self) -> list[Array]:
        return list(self[-4:])


def _by_quadrature(low: Array, high: Array, width: Array, pivot: Array, nearest: Array) -> list[Array]:
    """Return the log mass and four moments, by Gauss's rule around each interval's densest point."""
    z = pivot + nearest
    reach = 2 * _FALL / (np.hypot(z, np.sqrt(2 * _FALL)) + np.abs(z))
    start = np.maximum(low - nearest, -reach)
    half = np.where(width < reach, width, np.minimum(high - nearest, reach) - start) / 2
    offsets = start[:, None] + half[:, None] * (1 + _NODES)
    terms = _WEIGHTS * np.exp(-offsets * (z[:, None] + offsets / 2))
    mass, distances = terms.sum(axis=1), nearest[:, None] + offsets
    found = [np.log(half * mass) - nearest * (pivot + nearest / 2) - LOG_SQRT_2PI]
    for _ in range(4):
        terms *= distances
        found.append(terms.sum(axis=1) / mass)
    return found


Spans = Intervals | PivotedIntervals
