"""Conversions between cumulants and moments."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lnstats._base.types import Stats, Values


def moments_from_cumulants(cumulants: Sequence[Values]) -> list[Values]:
    """Return the raw moments of orders 0 to k from the cumulants of orders 1 to k."""
    moments: list[Values] = [1.0]
    for order in range(1, len(cumulants) + 1):
        terms = [times(cumulant, moment) for cumulant, moment in zip(cumulants, moments[::-1])]
        moments.append(sum(special.binom(order - 1, k) * term for k, term in enumerate(terms)))
    return moments


def shifted_moment(moments: Sequence[Values], shift: Values) -> Values:
    """Return E (X + shift)^k from the raw moments of X of orders 0 to k."""
    order = len(moments) - 1
    total = sum(special.binom(order, k) * times(moments[k], shift ** (order - k)) for k in range(order + 1))
    return np.where(np.isinf(moments[-1]), moments[-1], total)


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
