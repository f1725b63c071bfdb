"""Many integrals of positive functions at once, entirely in logs."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array

#: integrand(rows, u) is the log integrand; `rows` is a column that names the integral of each row of `u`.
LogIntegrand = Callable[[Array, Array], Array]

_ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# The sum and the last two Legendre coefficients. The rule's error is about the square of the latter.
_PROJECTIONS = legendre.legvander(_NODES, _ORDER - 1)[:, [0, -2, -1]] * _WEIGHTS[:, None] * [1, 14.5, 15.5]
_ROUGHNESS = 1e-7
_NEGLIGIBLE = 34.0
_STEEP = 12.0
_HOPELESS = -900.0
_ROUNDS = 45
_PANELS_PER_ROW = 256


def log_integral(integrand: LogIntegrand, knots: Array) -> Array:
    """Return the log of each row's integral, from its least knot to its greatest.

    Knots come in any order, and those that are not finite are ignored. A negligible interval costs one
    evaluation, so they must be dense enough to show every peak, if only as a local maximum far below it.
    """
    rows, low, high = _first_panels(integrand, knots)
    total = np.full(len(knots), -np.inf)
    for remaining in reversed(range(_ROUNDS)):
        if not rows.size:
            break
        half = (high - low) / 2
        middle = low + half
        mass, doubt = _apply_rule(integrand(rows[:, None], middle[:, None] + half[:, None] * _NODES), half)
        estimate = total.copy()
        np.logaddexp.at(estimate, rows, mass)
        split = doubt > np.maximum(estimate[rows], _HOPELESS)
        split &= (np.bincount(rows)[rows] < _PANELS_PER_ROW) & (remaining > 0)
        np.logaddexp.at(total, rows[~split], mass[~split])
        rows = np.tile(rows[split], 2)
        low, high = np.append(low[split], middle[split]), np.append(middle[split], high[split])
    return total


def _first_panels(integrand: LogIntegrand, knots: Array) -> tuple[Array, Array, Array]:
    knots = np.sort(np.where(np.isfinite(knots), knots, np.nan), axis=1)
    width = np.diff(knots, axis=1)
    values = integrand(np.arange(len(knots))[:, None], knots)
    higher = np.fmax(values[:, :-1], values[:, 1:])
    ceiling = np.where(width > 0, higher + np.log(width), -np.inf)
    keep = ceiling > ceiling.max(axis=1, keepdims=True) - _NEGLIGIBLE
    rise = _possible_rise(values)
    suspect = (rise > 0) & (values + rise > np.fmax.reduce(values, axis=1, keepdims=True) - _NEGLIGIBLE)
    keep |= (suspect[:, :-1] | suspect[:, 1:]) & (width > 0)
    rows, columns = np.nonzero(keep)
    return rows, knots[rows, columns], knots[rows, columns + 1]


def _apply_rule(values: Array, half: Array) -> tuple[Array, Array]:
    """Return each panel's log integral, and the log total beside which its error would be negligible."""
    values = np.fmax(values, -1e300)
    top = values.max(axis=1)
    values -= top[:, None]
    mass, *last = (np.exp(values) @ _PROJECTIONS).T
    size = top + np.log(half)
    doubt = np.log((np.abs(last[0]) + np.abs(last[1])) / _ROUGHNESS)
    steep = np.flatnonzero(values.min(axis=1) < -_STEEP)
    rise = _possible_rise(values[steep])
    hidden = np.where(rise > 0, values[steep] + rise + _NEGLIGIBLE, -np.inf).max(axis=1)
    doubt[steep] = np.maximum(doubt[steep], hidden)
    return size + np.log(mass), size + doubt


def _possible_rise(values: Array) -> Array:
    """Bound how far a peak may rise above each steep local maximum: by the fall to its neighbours."""
    falls = np.zeros((2, *values.shape))
    falls[0, :, :-1] = values[:, :-1] - values[:, 1:]
    falls[1, :, 1:] = -falls[0, :, :-1]
    rise = np.fmax(*falls)
    return np.where((np.fmin(*falls) >= 0) & (rise > _STEEP) & (rise < 1e290), rise, 0.0)
