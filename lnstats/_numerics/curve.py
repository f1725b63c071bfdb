"""The exact law of a smooth function of one standard normal variable."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from lnstats._numerics.assembled import Shape
from lnstats._numerics.coordinates import Affine, Coordinate
from lnstats._numerics.law import Array, Logs
from lnstats._numerics.lazy import lazy
from lnstats._numerics.roots import newton
from lnstats._numerics.special import HUGE, LOG_SQRT_2PI, log_normal_interval

#: Returns the values and slopes at 1-D points. Values may overflow, but must not be NaN.
Curve = Callable[[Array], tuple[Array, Array]]

_GRID = np.sinh(np.linspace(-12.0, 12.0, 6001))


class CurveShape(Shape):
    """The law of curve(Z), from the roots on each monotone stretch. `limits` are the values at -inf and inf."""

    precision = 1e-13

    def __init__(self, curve: Curve, limits: tuple[float, float], turns: Array | None = None) -> None:
        self.curve, self.limits = curve, limits
        turns = _turning_points(curve) if turns is None else turns
        self._ends = np.concatenate([[-np.inf], turns, [np.inf]])
        self._end_values = np.concatenate([limits[:1], curve(turns)[0], limits[1:]])

    def support(self) -> tuple[float, float]:
        return self._end_values.min(), self._end_values.max()

    def edge_logpdf(self) -> float:
        return np.inf if np.isin(self.support(), self._end_values[1:-1]).any() else -np.inf

    def coordinate(self) -> Coordinate:
        return Affine(0.0) if np.isfinite(self.support()).all() else super().coordinate()

    def kernel(self, x: Array) -> Logs:
        pdf, cdf, sf = np.full((3, x.size), -np.inf)
        for stretch in range(len(self._ends) - 1):
            (start, stop), (first, last) = (part[stretch:][:2] for part in (self._ends, self._end_values))
            rising = last > first
            root = np.where((x <= first) == rising, start, stop)
            crossed = (x > min(first, last)) & (x < max(first, last))
            if crossed.any():
                z = root[crossed] = self._solve(x[crossed], start, stop, 1 if rising else -1)
                density = -z * z / 2 - LOG_SQRT_2PI - np.log(np.abs(self.curve(z)[1]))
                pdf[crossed] = np.logaddexp(pdf[crossed], density)
            root[x == first] = start
            before, after = _log_mass(start, root), _log_mass(root, stop)
            cdf = np.logaddexp(cdf, before if rising else after)
            sf = np.logaddexp(sf, after if rising else before)
        pdf[np.isin(x, self._end_values[1:-1])] = np.inf
        return Logs.from_tail(pdf, np.minimum(cdf, sf), sf < cdf)

    def guess(self, score: Array) -> Array:
        if len(self._ends) == 2:
            return self.curve(score if self.limits[1] > self.limits[0] else -score)[0]
        return np.interp(score, *self._sorted_grid)

    @lazy
    def _on_grid(self) -> Array:
        return np.clip(self.curve(_GRID)[0], -HUGE, HUGE)

    @lazy
    def _sorted_grid(self) -> tuple[Array, Array]:
        order = np.argsort(self._on_grid)
        masses = _log_mass(np.append(-np.inf, _GRID[:-1]), _GRID)[order]
        below, above = np.logaddexp.accumulate(masses), np.logaddexp.accumulate(masses[::-1])[::-1]
        scores = np.copysign(special.ndtri_exp(np.minimum(np.minimum(below, above), -0.7)), below - above)
        return scores, self._on_grid[order]

    def _solve(self, x: Array, start: float, stop: float, slope_sign: int) -> Array:
        """Bracket on the grid, and solve for the position within the bracket."""
        inside = (start < _GRID) & (stop > _GRID)
        grid = np.concatenate([[max(start, 2 * _GRID[0])], _GRID[inside], [min(stop, 2 * _GRID[-1])]])
        cell = np.searchsorted(slope_sign * self._on_grid[inside], slope_sign * x)
        low, width = grid[cell], np.diff(grid)[cell]

        def miss(fraction: Array, rows: Array) -> tuple[Array, Array]:
            within = np.clip(fraction, 0, 1)
            value, slope = self.curve(low[rows] + width[rows] * within)
            step = slope_sign * (value - x[rows]) / np.maximum(np.abs(slope) * width[rows], 1e-300)
            return np.where(within == fraction, np.nan_to_num(step, nan=1.0), fraction - 0.5), np.ones(
                len(rows)
            )

        return low + width * np.clip(newton(miss, np.full(x.size, 0.5), 1.0, 1e-12)[0], 0, 1)


def _turning_points(curve: Curve) -> Array:
    slopes = curve(_GRID)[1]
    grid, rising = _GRID[slopes != 0], slopes[slopes != 0] > 0

    def slope(z: float) -> float:
        return float(np.clip(curve(np.array([z]))[1][0], -1e150, 1e150))

    turns = np.flatnonzero(rising[1:] != rising[:-1])
    return np.array([optimize.brentq(slope, grid[k], grid[k + 1], xtol=1e-16, disp=False) for k in turns])


def _log_mass(low: Array | float, high: Array | float) -> Array:
    low, high = np.broadcast_arrays(low, high)
    return np.where(low < high, log_normal_interval(low, high, high - low), -np.inf)
