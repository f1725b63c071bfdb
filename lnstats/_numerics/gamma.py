"""Differences of log-gamma and digamma functions, formed without subtracting large numbers."""

import numpy as np
from scipy import special

from lnstats._numerics.law import Array, Values

_ORDERS = np.arange(2.0, 23.0)
_SERIES_RADIUS = 0.25
_SHIFTS = np.arange(12.0)
_BERNOULLI = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12, 0.0)  # B(2k) / 2k


def digamma_difference(a: Values, b: Values, difference: Values) -> Values:
    """Return psi(a) - psi(b); `difference` is a - b, known more exactly."""
    near = (1 / np.add.outer(a, _SHIFTS) / np.add.outer(b, _SHIFTS)).sum(axis=-1)
    a, b = a + _SHIFTS.size, b + _SHIFTS.size
    tails = np.polyval(_BERNOULLI, 1 / np.square(np.array([a, b])))
    log_ratio = np.copysign(np.log1p(np.abs(difference) / np.minimum(a, b)), difference)
    return difference * (near + 0.5 / a / b) + log_ratio - (tails[0] - tails[1])


def log_gamma_curve(a: Array, step: Array, end: Array) -> Array:
    """Return log Gamma(a + step) - log Gamma(a) - step psi(a + 1), for a row of steps at each a.

    `end` is a + step, known more exactly. Steps may be complex. Small ones use the Taylor series.
    """
    bounded = np.clip(a, 1e-12, 1e12)[:, None]  # outside, the scaled terms are constant or linear in a
    terms = special.zeta(_ORDERS, bounded) * bounded**_ORDERS / _ORDERS * np.maximum(a[:, None] / bounded, 1)
    ratio = -step / a[:, None]
    series = terms[:, -1:] * ratio
    for k in range(_ORDERS.size - 2, -1, -1):
        series += terms[:, k : k + 1]
        series *= ratio
    series = (series + 1) * ratio
    far = np.nonzero(np.abs(ratio) > _SERIES_RADIUS)
    rows = far[0]
    series[far] = special.loggamma(end[far]) - special.gammaln(a)[rows] - step[far] * special.psi(a + 1)[rows]
    return series
