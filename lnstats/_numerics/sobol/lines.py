"""The normal probability of the parts of a line on which a function exceeds given levels."""

import numpy as np
from scipy.special import ndtr

from lnstats._numerics.law import Array


def exceedance(times: Array, values: Array, slopes: Array, levels: Array, weights: Array) -> Array:
    """Return the weighted sum over lines of P(f(T) > level), with T standard normal, for each level.

    Each row of `values` and `slopes` samples one line's f at `times`, an even grid centred on 0; both
    are overwritten. Between the times f is taken to be cubic, and it may cross a level any number of
    times. `levels` increase.
    """
    count = len(times)
    times = np.tile(times, len(values))
    values, slopes = values.reshape(-1), slopes.reshape(-1)
    _move_to_turning_points(times, values, slopes, count)

    passed = np.searchsorted(levels, values)
    change = np.diff(passed, append=0)
    change[count - 1 :: count] = 0
    left = np.flatnonzero(change)
    crossings = np.abs(change[left])
    first_level = np.minimum(passed[left], passed[left + 1])
    # Crossings count outwards from the middle, so that a small probability is no difference of large ones.
    outwards = np.where(left % count >= count // 2, 1.0, -1.0)
    signed_weights = weights[left // count] * outwards * np.sign(change[left])

    segment = np.repeat(np.arange(len(left)), crossings)
    level = np.arange(len(segment)) + (first_level - np.cumsum(crossings) + crossings)[segment]
    width, rise = times[left + 1] - times[left], values[left + 1] - values[left]
    fraction = _solve_cubic(
        (levels[level] - values[left][segment]) / rise[segment],
        (slopes[left] * width / rise)[segment],
        (slopes[left + 1] * width / rise)[segment],
    )
    beyond = ndtr((-outwards * times[left])[segment] - (outwards * width)[segment] * fraction)
    middle = np.bincount(passed[count // 2 :: count], weights, len(levels) + 1)
    return np.cumsum(middle[::-1])[-2::-1] + np.bincount(level, signed_weights[segment] * beyond, len(levels))


def _move_to_turning_points(times: Array, values: Array, slopes: Array, count: int) -> None:
    """Move the nearest grid point onto each extremum, so that f is monotone between points."""
    falling = slopes < 0
    turns = falling[1:] != falling[:-1]
    turns[count - 1 :: count] = False
    left = np.flatnonzero(turns)
    if not left.size:
        return
    width, rise = times[1] - times[0], values[left + 1] - values[left]
    start, end = slopes[left] * width, slopes[left + 1] * width
    square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
    root = np.copysign(np.sqrt(np.maximum(square**2 - 3 * cube * start, 0)), end - start)
    s = np.fmin(np.fmax(-start / (square + root), 0), 1)
    nearest = left + (s > 0.5)
    times[nearest] = times[left] + s * width
    values[nearest] = values[left] + s * (start + s * (square + s * cube))
    slopes[nearest] = 0


def _solve_cubic(height: Array, start: Array, end: Array) -> Array:
    """Invert the cubic from (0, 0) to (1, 1) with these slopes: a parabola's root, then a Newton step."""
    slope = np.clip(1 + (start - end) / 2, 0, 2)
    s = 2 * height / (slope + np.sqrt(np.abs(slope * slope + 4 * (1 - slope) * height)) + 1e-300)
    cube = start + end - 2
    square = 1 - start - cube
    miss = s * (start + s * (square + s * cube)) - height
    s -= miss / np.maximum(start + s * (2 * square + 3 * s * cube), 4 * np.abs(miss) + 1e-300)
    return np.clip(s, 0, 1)
