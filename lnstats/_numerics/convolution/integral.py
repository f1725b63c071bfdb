"""Many integrals of positive functions at once, entirely in logs."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from lnstats._numerics.law import Array

#: integrand(rows, u) is the log integrand; `rows` is a column that names the integral of each row of `u`.
LogIntegrand = Callable[[Array, Array], Array]

_ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# The sum and the last two Legendre coefficients. The rule's error is about the square of the latter.
_PROJECTIONS = legendre.legvander(_NODES, _ORDER - 1)[:, [0, -2, -1]] * _WEIGHTS[:, None] * [1, 14.5, 15.5]
_ROUGHNESS = 1e-7
_NEGLIGIBLE = 34.0
_HOPELESS = -900.0
_ROUNDS = 45
_PANELS_PER_ROW = 256


def log_integral(integrand: LogIntegrand, knots: Array, *, screen: bool = True) -> Array:
    """Return the log of each row's integral, from its least knot to its greatest.

    Knots come in any order, and those that are not finite are ignored. With `screen` they must be so
    dense that no peak hides between two of them; negligible intervals then cost one evaluation.
    """
    rows, low, high = _first_panels(integrand, knots, screen)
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


def _first_panels(integrand: LogIntegrand, knots: Array, screen: bool) -> tuple[Array, Array, Array]:
    knots = np.sort(np.where(np.isfinite(knots), knots, np.nan), axis=1)
    width = np.diff(knots, axis=1)
    keep = width > 0
    if screen:
        values = integrand(np.arange(len(knots))[:, None], knots)
        ceiling = np.where(keep, np.fmax(values[:, :-1], values[:, 1:]) + np.log(width), -np.inf)
        keep &= ceiling > ceiling.max(axis=1, keepdims=True) - _NEGLIGIBLE
    rows, columns = np.nonzero(keep)
    return rows, knots[rows, columns], knots[rows, columns + 1]


def _apply_rule(values: Array, half: Array) -> tuple[Array, Array]:
    """Return each panel's log integral, and the log total beside which its error would be negligible."""
    values = np.fmax(values, -1e300)
    panels, best = np.arange(len(values)), values.argmax(axis=1)
    top = values[panels, best]
    mass, *last = (np.exp(values - top[:, None]) @ _PROJECTIONS).T
    size = top + np.log(half)
    roughness = np.abs(last[0]) + np.abs(last[1])
    # A peak between two nodes rises above them by less than the fall to their neighbours.
    neighbours = np.clip(best[:, None] + [-2, 2], 0, _ORDER - 1)
    fall = top - values[panels[:, None], neighbours].min(axis=1)
    hidden = np.where((fall > 20) & (fall < 1e290), fall, 0.0)
    return size + np.log(mass), size + np.log(roughness / _ROUGHNESS) + hidden
