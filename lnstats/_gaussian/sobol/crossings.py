"""The normal probability of the parts of a path on which a function exceeds given levels."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.roots import WithSlopes

_SLIGHT = 1e-18  # keeps a divisor positive


class Traces:
    """A function f on many paths, whose parameter is standard normal. Between samples f is taken to be cubic.

    Each row of `values` and `slopes` samples one path at `times`, an even grid centred on 0; both are
    overwritten. ``exact(paths, times)`` gives values and slopes elsewhere.
    """

    def __init__(self, times: Array, values: Array, slopes: Array, exact: WithSlopes) -> None:
        self.paths, self.count = values.shape
        self.times, self.values, self.slopes = np.tile(times, self.paths), values.ravel(), slopes.ravel()
        self._move_to_turning_points(exact)

    def total(self, levels: Array, weights: Array) -> Array:
        """Return the weighted sum over paths of P(f > level), for increasing `levels`."""
        found = self._cross(levels)
        middle = np.cumsum(np.bincount(found.middle, weights, len(levels) + 1)[::-1])[-2::-1]
        return middle + np.bincount(found.level, weights[found.path] * found.mass(), len(levels))

    def shifted_totals(self, levels: Array, weights: Array, shifts: Array) -> Array:
        """Return a `total` for each column of weights, with the paths' parameter moved by that one's shift."""
        found = self._cross(levels)
        totals = (found.middle > np.arange(len(levels))[:, None]) @ weights
        for block in blocks(len(shifts), 1 + LARGE_BLOCK // (1 + len(found.path))):
            masses = found.mass(shifts[block, None]) * weights[found.path, block].T
            totals[:, block] += (found.level == np.arange(len(levels))[:, None]) @ masses.T
        return totals.T

    def each(self, levels: Array) -> Array:
        """Return P(f > level) for each path and level."""
        found, size = self._cross(levels), len(levels)
        masses = np.bincount(found.path * size + found.level, found.mass(), self.paths * size)
        return np.maximum(masses.reshape(-1, size) + (found.middle[:, None] > np.arange(size)), 0)

    def crossings(self, levels: Array) -> float:
        """Return how often a path crosses any level, on average."""
        return float(
            np.abs(np.diff(np.searchsorted(levels, self.values).reshape(self.paths, -1))).sum() / self.paths
        )

    def _cross(self, levels: Array) -> "_Crossings":
        times, values, slopes, count = self.times, self.values, self.slopes, self.count
        passed = np.searchsorted(levels, values)
        change = passed[1:] - passed[:-1]
        change[count - 1 :: count] = 0
        left = np.flatnonzero(change)
        change = change[left]
        level = passed[left] + np.minimum(change, 0)
        crossings = np.abs(change)
        segment = np.repeat(np.arange(len(left)), crossings)
        level = np.arange(len(segment)) + (level - np.cumsum(crossings) + crossings)[segment]

        start, value, path = times[left], values[left], left // count
        width, rise = times[1:][left] - start, values[1:][left] - value
        ends = ((part[left] * (width / rise))[segment] for part in (slopes, slopes[1:]))
        fraction = _solve_cubic(((levels[level] - value[segment]) / rise[segment]), *ends)
        # Crossings count outwards from the middle, so that a small probability is no difference of large ones.
        inwards = np.copysign(1.0, count // 2 - 0.5 - (left - path * count))
        normal_scores = (inwards * start)[segment] + (inwards * width)[segment] * fraction
        signs = np.copysign(1.0, -inwards * rise)
        return _Crossings(
            passed[count // 2 :: count], path[segment], level, normal_scores, signs[segment], inwards, segment
        )

    def _move_to_turning_points(self, exact: WithSlopes) -> None:
        """Move the nearest sample onto each extremum, so that f is monotone between samples."""
        times, values, slopes = self.times, self.values, self.slopes
        falling = slopes < 0
        turns = falling[1:] != falling[:-1]
        turns[self.count - 1 :: self.count] = False
        left = np.flatnonzero(turns)
        if not left.size:
            return
        width, rise = times[1] - times[0], values[left + 1] - values[left]
        start, end = slopes[left] * width, slopes[left + 1] * width
        square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
        half_curvature = np.copysign(np.sqrt(np.maximum(square**2 - 3 * cube * start, 0)), end - start)
        s = np.fmin(np.fmax(-start / (square + half_curvature), 0), 1)
        # The far tail beside an extremum is narrower than the cubic's error, so polish with the function itself.
        value, slope = exact(left // self.count, times[left] + s * width)
        step = np.fmin(np.fmax(-slope * width / (2 * half_curvature), -s), 1 - s)
        nearest = left + (s + step > 0.5)
        times[nearest], values[nearest] = times[left] + (s + step) * width, value + slope * width * step / 2
        slopes[nearest] = 0


class _Crossings(NamedTuple):
    middle: Array  # for each path, the number of levels below f(0)
    path: Array
    level: Array
    normal_scores: Array  # the time, negated after the middle
    signs: Array
    inwards: Array  # for each segment, 1 before the middle and -1 after it
    segment: Array

    def mass(self, shift: Values = None) -> Array:
        """Return the signed probability beyond each crossing."""
        normal_scores = (
            self.normal_scores if shift is None else self.normal_scores - shift * self.inwards[self.segment]
        )
        return self.signs * ndtr(normal_scores)


def _solve_cubic(target: Array, start: Array, end: Array) -> Array:
    """Invert the cubic from (0, 0) to (1, 1) with these slopes: a parabola's root, then a Newton step."""
    half = np.clip(0.5 + 0.25 * (start - end), _SLIGHT, 1)
    s = target / (half + np.sqrt(np.abs(half * half + (1 - 2 * half) * target)))
    cube = start + end - 2
    square = 1 - start - cube
    cube *= s
    inner = square + cube
    mean_slope = start + s * inner
    miss = s * mean_slope - target
    s -= miss / np.maximum(mean_slope + s * (inner + cube), 2 * np.abs(miss) + _SLIGHT)
    return np.clip(s, 0, 1, out=s)
