"""Derivatives by differences, from functions that take arrays of points: expansions, and slopes to many digits."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lnstats._base.types import Array, Values
from lnstats._numerics.special import EPS

# Steps that balance truncation against rounding, in units that change the function by about 1. For a function with
# twelve digits, they are near the square root and the fourth root of 1e-12.
FORWARD_STEP, CENTRAL_STEP = 1e-6, 3e-4
# For one with all its digits, they are near the cube root and the fourth root of EPS.
JACOBIAN_STEP, HESSIAN_STEP = 1e-5, 1e-4

_ORDER, _STEPS, _ROUNDS = 8, 12, 6  # steps in one extrapolation and in one round, each half the last
_HALVES = 0.5 ** np.arange(_ORDER)
_TO_ZERO = np.array(
    [np.prod([other / (other - one) for other in _HALVES if other != one]) for one in _HALVES]
)
_ROUNDING = 4 * EPS * np.abs(_TO_ZERO / _HALVES).sum()  # of a slope, for a first step of 1


class Expansion(NamedTuple):
    """For each point, a function's value and derivatives, in units of the steps that were given."""

    value: Array
    gradient: Array
    hessian: Array


class Stencil:
    """The points at which to evaluate, shaped (point, offset, coordinate). They stay within the box."""

    def __init__(self, points: Array, steps: Array, box: tuple[Values, Values]) -> None:
        centres = np.clip(points, box[0] + steps, box[1] - steps)
        self.origins, self.steps = points, steps
        self.back = (points - centres) / steps
        self.points = centres[:, None] + steps[:, None] * offsets(points.shape[1])

    def expand(self, values: Array) -> Expansion:
        """Take a function's values at those points."""
        count = self.back.shape[1]
        changes = values[:, 1:] - values[:, :1]
        ahead, behind = changes[:, : changes.shape[1] // 2], changes[:, changes.shape[1] // 2 :]
        gradient, hessian = (ahead - behind)[:, :count] / 2, second_differences(ahead + behind, count)
        turn = applied(hessian, self.back)
        return Expansion(values[:, 0] + dot(gradient + turn / 2, self.back), gradient + turn, hessian)

    def jacobian(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return the values of a function with several components, and their derivatives along the last axis."""
        count = self.back.shape[1]
        behind = 1 + (self.points.shape[1] - 1) // 2
        values = function(self.points[:, np.r_[: count + 1, behind : behind + count]])
        jacobian = np.swapaxes(values[:, 1 : count + 1] - values[:, count + 1 :], 1, 2) / 2
        return values[:, 0] + applied(jacobian, self.back), jacobian


@cache
def offsets(count: int) -> Array:
    """Return the centre, a step along each coordinate and each pair, and the same steps backwards."""
    single, (i, j) = np.eye(count), _pairs(count)
    ahead = np.vstack([single, single[i] + single[j]])
    return np.vstack([np.zeros(count), ahead, -ahead])


@cache
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


def second_differences(sums: Array, count: int) -> Array:
    """Return their matrices, from the changes ahead and behind added up, which run along the last axis."""
    matrices, (i, j) = sums[..., :count, None] * np.eye(count), _pairs(count)
    matrices[..., i, j] = matrices[..., j, i] = (sums[..., count:] - sums[..., i] - sums[..., j]) / 2
    return matrices


def dot(first: Array, second: Array) -> Array:
    """Multiply two stacks of vectors."""
    return (first * second).sum(axis=-1)


def applied(matrices: Array, vectors: Array) -> Array:
    """Multiply a stack of matrices by one of vectors."""
    return dot(matrices, vectors[..., None, :])


def extrapolated_slope(
    function: Callable[[Array, Array], Array], at: Array, values: Array, unit: Array, tolerance: float
) -> tuple[Array, Array]:
    """Return derivatives and their errors, by Richardson's extrapolation of ever shorter steps to one side.

    ``function(moved, rows)`` takes a row of arguments for each step, and has these `values` at `at`. The longest step
    is `unit`. Shorter ones are tried until the error is within the relative `tolerance`, or the values' own rounding.
    """
    slope, error, rows = np.full(at.size, np.nan), np.full(at.size, np.inf), np.arange(at.size)
    for first in (_STEPS - _ORDER + 2) * np.arange(_ROUNDS):
        moved = at[rows] + unit[rows] * 0.5 ** (first + np.arange(_STEPS))[:, None]
        steps = moved - at[rows]
        quotients = (function(moved, rows) - values[rows]) / steps
        estimates = sliding_window_view(quotients, _ORDER, axis=0) @ _TO_ZERO
        rounding = _ROUNDING * np.maximum(1, np.abs(values[rows])) / np.abs(steps[1 : len(estimates)])
        errors = np.nan_to_num(np.abs(np.diff(estimates, axis=0)) + rounding, nan=np.inf, posinf=np.inf)
        best = errors.argmin(axis=0), np.arange(rows.size)
        better = errors[best] < error[rows]
        slope[rows[better]], error[rows[better]] = estimates[1:][best][better], errors[best][better]
        rows = rows[~(error[rows] <= np.maximum(tolerance * np.abs(slope[rows]), 2 * rounding[-1]))]
        if not rows.size:
            break
    return slope, error
