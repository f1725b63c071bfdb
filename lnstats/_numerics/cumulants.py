"""Conversions between cumulants and moments."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lnstats._base.types import Array, Stats, Values

MOST_SHIFTED = 1000  # a higher order's binomial coefficients overflow
_CANCELLING = 1e5  # sizes over their sum that leave eleven digits


def moments_from_cumulants(cumulants: Sequence[Values]) -> list[Values]:
    """Return the raw moments of orders 0 to k from the cumulants of orders 1 to k."""
    rows = np.array(np.broadcast_arrays(*cumulants))
    moments = np.ones((len(rows) + 1, *rows.shape[1:]))
    for k in range(len(rows)):
        terms = times(rows[: k + 1], moments[k::-1]).T
        moments[k + 1] = times(special.binom(k, np.arange(k + 1)), terms).T.sum(axis=0)
    return list(moments)


def shifted_moment(moments: Sequence[Values], shift: Values) -> Values:
    """Return E (X + shift)^k from the raw moments of X of orders 0 to k."""
    order = len(moments) - 1
    total = sum(special.binom(order, k) * times(moments[k], shift ** (order - k)) for k in range(order + 1))
    return np.where(np.isinf(moments[-1]), moments[-1], total)


def shifted_or_nan(moments: Sequence[Values], shift: Values) -> Values:
    """Return a `shifted_moment`, or NaN where it has cancelled."""
    found = shifted_moment(moments, shift)
    if len(moments) < 3:
        return found
    size = shifted_moment([np.abs(moment) for moment in moments], np.abs(shift))
    return uncancelled(
        found, size, np.sqrt(np.maximum(moments[2] - moments[1] ** 2, 0.0)) ** (len(moments) - 1)
    )


def uncancelled(moment: Values, size: Values, usual: Values) -> Values:
    """Return NaN for a moment whose terms, of this total size, leave too few digits of it and of its `usual` size."""
    return np.where(size > _CANCELLING * np.fmax(np.abs(moment), usual), np.nan, moment)


def stats_from_cumulants(cumulants: Sequence[Values]) -> Stats:
    """Return the mean, variance, skewness and excess kurtosis."""
    mean, variance, third, fourth = cumulants
    return mean, variance, third / variance / np.sqrt(variance), fourth / variance / variance


def cumulants_from_stats(stats: Stats) -> Array:
    """Return the first four."""
    mean, variance, skewness, kurtosis = stats
    return np.array([mean, variance, skewness * variance**1.5, kurtosis * variance**2])


def times(first: Values, second: Values) -> Values:
    """Multiply, letting an exact zero cancel a factor that overflowed."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def stats_from_moments(moments: Sequence[Values]) -> Stats:
    """Return the same from four raw moments, which cancel unless the mean is small beside the spread."""
    mean = moments[0]
    variance, third, fourth = (shifted_moment([1.0, *moments[:order]], -mean) for order in (2, 3, 4))
    return stats_from_cumulants([mean, variance, third, fourth - 3 * variance * variance])


def moments_of_sum(first: Array, second: Array) -> Array:
    """Return the raw moments of a sum of independent terms from theirs. Orders run from 0 along the last axis."""
    orders = np.arange(first.shape[-1])
    binomials = special.binom(orders[:, None], orders)
    parts = times(first[..., None, :], second[..., orders[:, None] - orders])
    return times(binomials, parts).sum(axis=-1)


def cumulants_of_product(first: Array, second: Array) -> Array:
    """Return four cumulants of X Y from those of independent X and Y, by conditioning on Y."""
    (m, a2, a3, a4), (n, b2, b3, b4) = first, second
    _, _, square, cube, fourth = moments_from_cumulants(list(second))
    # Joint cumulants of powers of Y: of (Y^2, Y, Y), then (Y^2, Y^2) and (Y^3, Y).
    mixed = b4 + 2 * b2 * b2 + 2 * n * b3
    of_squares, of_cube = mixed + 2 * n * (b3 + 2 * n * b2), mixed + b2 * b2 + n * (b3 + 3 * n * b2)
    return np.array(
        [
            m * n,
            a2 * square + m * m * b2,
            a3 * cube + 3 * a2 * m * (b3 + 2 * n * b2) + m**3 * b3,
            a4 * fourth
            + 4 * a3 * m * of_cube
            + 3 * a2 * a2 * of_squares
            + 6 * a2 * m * m * mixed
            + m**4 * b4,
        ]
    )


def cumulants_of_mixture(weights: Array, *parts: Values) -> Array:
    """Return four cumulants of a mixture from those of its parts, which run along the first axis of each."""

    def average(values: Array) -> Values:
        return times(weights, values).sum(axis=0)

    first, second, third, fourth = parts
    mean = average(first)
    gap = first - np.where(np.isfinite(mean), mean, 0.0)
    variance = average(square := second + gap * gap)
    excess = square - variance
    return np.array(
        [
            mean,
            variance,
            average(third + gap * (3 * excess - 2 * gap * gap)),
            average(fourth + 4 * gap * third + 3 * excess * excess - 2 * gap**4),
        ]
    )
