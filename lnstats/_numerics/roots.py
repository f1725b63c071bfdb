"""Newton's method on many increasing functions at once, safeguarded by brackets."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array, Values

MAX_STEPS = 150


def newton(
    function: Callable[[Array, Array], tuple[Array, Array]], start: Array, reach: Values, tolerance: float
) -> tuple[Array, Array]:
    """Return the roots, and a mask of those that were not found.

    ``function(v, rows)`` gives the values and slopes of the listed functions. No bracket is needed:
    while steps fail to shrink they double, beginning at `reach`, until the sign changes.
    """
    roots, failed = np.empty(start.size), np.zeros(start.size, dtype=bool)
    rows, v = np.arange(start.size), start
    low: Values = -np.inf
    high: Values = np.inf
    last_size: Values = 0.0
    last_step = reach
    near = min(1e6 * tolerance, 1e-6)
    for _ in range(MAX_STEPS):
        value, slope = function(v, rows)
        size, step = np.abs(value), -value / slope
        proposal = v + step
        # Under quadratic convergence the next residual is size * (size / last_size)^2.
        done = (size <= tolerance) | (
            (size <= near) & (size * size * size <= 0.01 * tolerance * last_size * last_size)
        )
        if done.all():
            roots[rows] = np.where(np.isfinite(proposal), proposal, v)
            return roots, failed
        below = value < 0
        low, high = np.where(below, v, low), np.where(below, high, v)
        sound = (proposal > low) & (proposal < high) & (np.abs(step) <= 0.75 * last_step)
        if not sound.all():
            middle = 0.5 * low + 0.5 * high
            bracketed = np.isfinite(middle)
            done |= bracketed & ((middle <= low) | (middle >= high))
            rescue = np.where(bracketed, middle, v + np.where(below, 2.0, -2.0) * last_step)
            proposal = np.where(sound, proposal, np.where(done, v, rescue))
        last_step, last_size, v = np.abs(proposal - v), size, proposal
        if done.any():
            roots[rows[done]] = v[done]
            rows, v, low, high, last_step, last_size = (
                part[~done] for part in (rows, v, low, high, last_step, last_size)
            )
            if not rows.size:
                return roots, failed
    roots[rows], failed[rows] = v, True
    return roots, failed
