"""Conversions between cumulants and moments."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lnstats._base.types import Stats, Values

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


def times(first: Values, second: Values) -> Values:
    """Multiply, letting an exact zero cancel a factor that overflowed."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def stats_from_moments(moments: Sequence[Values]) -> Stats:
    """Return the same from four raw moments, which cancel unless the mean is small beside the spread."""
    mean = moments[0]
    variance, third, fourth = (shifted_moment([1.0, *moments[:order]], -mean) for order in (2, 3, 4))
    return stats_from_cumulants([mean, variance, third, fourth - 3 * variance * variance])
