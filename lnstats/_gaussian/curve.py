"""The exact law of a smooth function of one standard normal variable."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from lnstats._base.types import Array
from lnstats._base.warnings import lazy
from lnstats._laws.law import Law, rough_at_zero
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.roots import bisect, newton
from lnstats._numerics.special import (
    CERTAIN_Z,
    EPS,
    HUGE,
    LARGE,
    LOG_HALF,
    LOG_SQRT_2PI,
    TINY,
    Logs,
    log_normal_interval,
)

#: Returns the values and slopes at 1-D points. Values may overflow, but must not be NaN.
Curve = Callable[[Array], tuple[Array, Array]]

# Searched for turning points: finest where the mass is, and out to where the most alike of terms change places.
_GRID = np.sinh(np.r_[-30:-12:0.5, np.linspace(-12.0, 12.0, 6001), 12.5:30.5:0.5])
_BODY = 8.0  # an arm that is measured from beyond this normal score loses digits
_NEAR = 0.02  # within this of an anchor, values cancel and five nodes integrate the slope exactly
_DISTANCES = np.append(np.geomspace(1e-100, _NEAR, 200), _GRID[_GRID > _NEAR])
_NODES, _WEIGHTS = legendre.leggauss(5)
_ROOT_TOLERANCE = 1e-12  # in a log distance; a far tail magnifies it a hundredfold
_SMALLEST = 1e-320  # replaces a rise that underflowed, so that it has a log


class CurveLaw(Law):
    """The kernel of curve(Z), from its roots."""

    precision = 1e-12

    @abstractmethod
    def curve(self, z: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def limits(self) -> tuple[float, float]:
        """Return the values at -inf and inf."""

    def landmarks(self) -> Array:
        """Return points at which the curve may be flat, or between which it may turn."""
        return np.empty(0)

    @lazy
    def _turns(self) -> Array:
        marks = self.landmarks()
        return _turning_points(self.curve, np.union1d(_GRID, (marks[1:] + marks[:-1]) / 2))

    @lazy
    def _extremes(self) -> Array:
        return self.curve(self._turns)[0]

    def support(self) -> tuple[float, float]:
        values = np.append(self._extremes, self.limits())
        return values.min(), values.max()

    def breaks(self) -> Array:
        low, high = self.support()
        values = np.append(self._extremes[np.abs(self._turns) < CERTAIN_Z], self.limits())
        return values[(values > low) & (values < high)]

    @property
    def table_pays(self) -> float:  # type: ignore[override]
        """A table's nodes could all miss the sliver beside a break."""
        return np.inf if self.breaks().size else 0

    def edge_logpdf(self, ends: Array) -> float:
        return np.inf if np.isin(self.support(), self._extremes).any() else -np.inf

    def coordinate(self) -> Coordinate:
        return rough_at_zero(self)

    @lazy
    def _arms(self) -> list["_Stretch"]:
        anchors, (first, last) = np.union1d(self._turns, self.landmarks()), self.limits()
        anchors = anchors if (np.abs(anchors) < _BODY).any() else np.union1d(anchors, 0.0)
        middles = (anchors[1:] + anchors[:-1]) / 2
        ends = np.concatenate([[-np.inf], middles, [np.inf]])
        values = np.concatenate([[first], self.curve(middles)[0], [last]])
        sides = product(enumerate(anchors), (0, 1))
        return [_Stretch(self.curve, anchor, ends[k + side], values[k + side]) for (k, anchor), side in sides]

    def kernel(self, x: Array, mean: float = 0.0) -> Logs:
        """Evaluate, where Z has this mean."""
        pdf, cdf, sf = np.logaddexp.reduce([arm.parts(x, mean) for arm in self._arms])
        pdf[np.isin(x, self._extremes)] = np.inf
        return Logs.from_tails(pdf, cdf, sf)

    def guess(self, normal_score: Array) -> Array:
        if not self._turns.size:
            first, last = self.limits()
            return self.curve(normal_score if last > first else -normal_score)[0]
        return np.interp(normal_score, *self._sorted_grid)

    @lazy
    def _sorted_grid(self) -> tuple[Array, Array]:
        grid = np.union1d(_GRID, np.add.outer(self._turns, np.outer([-1, 1], np.geomspace(1e-9, _NEAR, 50))))
        values = np.clip(self.curve((grid[1:] + grid[:-1]) / 2)[0], -HUGE, HUGE)
        order = np.argsort(values)
        masses = log_normal_interval(grid[:-1], grid[1:], np.diff(grid))[order]
        below, above = np.logaddexp.accumulate(masses), np.logaddexp.accumulate(masses[::-1])[::-1]
        tails = np.minimum(np.minimum(below, above), LOG_HALF)
        return np.copysign(special.ndtri_exp(tails), below - above), values[order]


class _Stretch:
    """A monotone stretch, measured from an anchor at which the curve may be flat."""

    def __init__(self, curve: Curve, anchor: float, end: float, end_value: float) -> None:
        self.curve, self.anchor, self.end, self.end_value = curve, anchor, end, end_value
        self.direction, self.length = np.sign(end - anchor), abs(end - anchor)
        self.value = curve(np.array([anchor]))[0][0]
        self.trend = 1.0 if end_value > self.value else -1.0
        distances = np.append(_DISTANCES[self.length > _DISTANCES], min(self.length, 2 * _GRID[-1]))
        near, far = distances[distances <= _NEAR], distances[distances >= _NEAR]
        rises = np.maximum.accumulate(np.maximum(self.trend * self._rise(near), _SMALLEST))
        self._near_starts = np.log(rises), np.log(near)
        self._far_starts = np.clip(self.trend * self._at(far)[0], -LARGE, LARGE), np.log(far)
        self._near_rise = rises[-1] if far.size else np.inf

    def parts(self, x: Array, mean: float) -> Array:
        """Return this stretch's logs of the density, and of the masses below and above x."""
        pdf = np.full(x.size, -np.inf)
        distance = np.where(self.trend * (x - self.value) > 0, self.length, 0.0)
        crossed = (x > min(self.value, self.end_value)) & (x <= max(self.value, self.end_value))
        if crossed.any():
            found = distance[crossed] = self._solve(x[crossed])
            z = self.anchor - mean + self.direction * found
            pdf[crossed] = -z * z / 2 - LOG_SQRT_2PI - np.log(np.abs(self._at(found)[1]))
        inner = self._mass(0 * x, distance, mean)
        outer = self._mass(distance, np.full(x.size, self.length), mean)
        return np.array([pdf, inner, outer] if self.trend > 0 else [pdf, outer, inner])

    def _mass(self, first: Array, last: Array, mean: float) -> Array:
        start = self.direction * (self.anchor - mean)
        return np.where(first < last, log_normal_interval(start + first, start + last, last - first), -np.inf)

    def _at(self, distance: Array) -> tuple[Array, Array]:
        values, slopes = self.curve(self.anchor + self.direction * distance)
        return values, self.direction * slopes

    def _rise(self, distance: Array) -> Array:
        """Integrate the slope, because values cancel where the curve is flat."""
        slopes = self._at(np.outer(distance, (1 + _NODES) / 2).ravel())[1]
        return distance * (slopes.reshape(-1, len(_NODES)) @ _WEIGHTS) / 2

    def _solve(self, x: Array) -> Array:
        if np.isinf(self.value) and np.isinf(self.end_value):  # it passes every float within one step of z
            passed = bisect(
                lambda v: self.trend * self._at(np.exp(v))[0] > 0,
                np.log(_NEAR),
                self._far_starts[1][-1:],
            )
            return np.full(x.size, np.exp(passed[0]))
        rise = x - self.value
        near = np.abs(rise) < self._near_rise
        start = np.interp(np.log(np.abs(rise)), *self._near_starts)
        if not near.all():
            start[~near] = np.interp(self.trend * x[~near], *self._far_starts)

        def miss(log_distance: Array, rows: Array) -> tuple[Array, Array]:
            distance = np.minimum(np.exp(log_distance), self.length)
            values, slopes = self._at(distance)
            gap, close = values - x[rows], near[rows]
            risen = self._rise(distance[close])  # which is nearly a power of the distance
            gap[close] = risen * np.log(np.maximum(risen / rise[rows][close], TINY))
            step = np.nan_to_num(self.trend * gap / np.abs(slopes * distance), nan=0.0, posinf=1, neginf=-1)
            unresolved = np.abs(step) * distance < 2 * EPS * abs(self.anchor)  # by floats
            step[unresolved | (rise[rows] == 0)] = 0
            return np.where(np.isinf(values), self.trend * np.sign(values), step), np.ones(len(rows))

        distance = np.exp(newton(miss, start, 1.0, _ROOT_TOLERANCE))
        return np.where(rise == 0, 0.0, np.minimum(distance, self.length))


def _turning_points(curve: Curve, grid: Array) -> Array:
    slopes = curve(grid)[1]
    grid, rising = grid[slopes != 0], slopes[slopes != 0] > 0
    left = np.flatnonzero(rising[1:] != rising[:-1])
    if not left.size:
        return np.empty(0)
    return bisect(lambda z: (curve(z)[1] > 0) != rising[left], grid[left], grid[left + 1])
