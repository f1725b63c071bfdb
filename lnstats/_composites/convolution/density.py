"""A log density as a piecewise polynomial, from its peak down to where doubles underflow; and its tails."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev, legendre
from scipy.interpolate import PPoly

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.quadrature import Subdivision
from lnstats._numerics.table import chebyshev_series

#: Tables end where the log density falls to minus this.
LOG_RANGE = 760.0
#: Normal scores that span a table, so close that no peak of an integrand hides between two.
NORMAL_SCORES = np.linspace(-42.0, 42.0, 29)

_DEGREE = 15  # the highest whose power basis, which PPoly needs, keeps the tolerance
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_BASIS = [Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial) for k in range(_DEGREE + 1)]
_TO_POWERS = np.array([np.pad(basis.coef, (0, _DEGREE - k)) for k, basis in enumerate(_BASIS)])
_TOLERANCE = 1e-11  # of one table, so that a thousand in a row still give 1e-8
_WORST_NOISE = 1e-5  # a miss that stalls above it is a feature, and no rounding
_HALVINGS, _MOST_PANELS = 39, 400  # beyond these a table is chasing noise; its error then says so
_LOOSENING = 50.0  # falls in the log density that relax the tolerance e-fold
_REPORTED = 80.0  # the error is that of densities down to this, which covers tails of 1e-30
_FLOOR = -1e6  # replaces a log of 0, which no polynomial passes through
# Nothing hides in a panel that low, or in an underflowed one without a cliff.
_FAR_BELOW, _CLIFF = LOG_RANGE + 100, 1e4
_KNOT_SPACING = 3.5  # normal scores between knots, over which one Gauss rule is exact
_MOST_EXTENSIONS = 6  # of the probes, each by 128 spacings

_NODES, _WEIGHTS = legendre.leggauss(10)


def looseness(log_density: Any) -> Any:
    """Return the factor by which the tolerance is relaxed at this log density.

    Errors in rare events never reach commoner ones, so the far ends of a table may be rougher.
    """
    return np.exp(np.clip(-log_density, 0, LOG_RANGE) / _LOOSENING)


class LogDensity:
    """The log of a density, which may have a mass below 1. It continues as a parabola beyond `ends`.

    `error` is the relative error near the peak. `knots` cut the range into gently varying parts.
    """

    def __init__(self, pieces: PPoly, error: float) -> None:
        grid = _subdivide(pieces.x, np.full(len(pieces.x) - 1, 32))
        values = pieces(grid)
        inside = np.flatnonzero(values >= min(-LOG_RANGE, values.max()))
        kept = slice(max(inside[0] - 1, 0), inside[-1] + 2)
        grid, values = grid[kept], values[kept]
        self.error = error
        self.ends = grid[0], grid[-1]
        self._pieces = _continued(pieces, *self.ends)
        self._grid = grid
        # Distance travelled in normal scores, were the density Gaussian.
        normal_scores = np.sqrt(2 * (values.max() - values))
        self._travel = np.append(0, np.cumsum(np.abs(np.diff(normal_scores)) + 1e-9))
        self.knots = self._place_knots()

    def __call__(self, y: Array, derivative: int = 0) -> Array:
        return self._pieces(y, derivative)

    def shift(self, amount: float) -> None:
        """Add a constant to the log density."""
        self._pieces.c[-1] += amount

    def landmarks(self) -> Array:
        """Return points that span the table as `NORMAL_SCORES` span a Gaussian."""
        return np.interp(np.linspace(0, self._travel[-1], len(NORMAL_SCORES)), self._travel, self._grid)

    def _place_knots(self) -> Array:
        edges = self._pieces.x[1:-1]
        travel = np.interp(edges, self._grid, self._travel)
        even = _subdivide(travel, np.ceil(np.diff(travel) / _KNOT_SPACING).astype(int))
        knots = np.interp(even, self._travel, self._grid)
        return np.concatenate([[2 * knots[0] - knots[1]], knots, [2 * knots[-1] - knots[-2]]])


def _subdivide(edges: Array, counts: Array) -> Array:
    """Cut each interval into its count of equal parts."""
    counts = np.maximum(counts, 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)


def tabulate(function: Callable[[Array], Array], probes: Array, error: float) -> LogDensity | None:
    """Tabulate a log density whose mass lies among `probes`; None if it underflows everywhere.

    `error` is the relative error that `function` inherits from its inputs.
    """
    edges = _first_edges(function, np.unique(probes[np.isfinite(probes)]))
    if edges is None:
        return None
    panels, accepted, own_error = Subdivision(edges[:-1], edges[1:], halvings=_HALVINGS), [], 0.0
    before = np.full(len(panels), np.inf)
    while panels:
        low, high = panels.left, panels.right
        values = np.fmax(function(panels.nodes(_POINTS).ravel()).reshape(len(low), -1), _FLOOR)
        top = values.max(axis=1)
        series = chebyshev_series(values, _POINTS, top)
        miss = np.abs(series[:, -2:]).max(axis=1) / looseness(top)
        # Rounding noise, unlike a feature, survives halving in both halves.
        stalled = (miss > before / 4) & (miss < _WORST_NOISE)
        settled = (miss < _TOLERANCE) | (stalled & np.roll(stalled, len(low) // 2))
        empty = (top < -LOG_RANGE) & (miss >= _TOLERANCE) & (np.ptp(values, axis=1) < _CLIFF)
        empty |= top < -_FAR_BELOW
        series[empty] = 0
        series[empty, 0] = -LOG_RANGE - 1
        done = panels.halve(~(settled | empty) & (len(low) <= _MOST_PANELS))
        own_error = max(own_error, miss[done & ~empty & (top > -_REPORTED)].max(initial=0))
        accepted.append((low[done], high[done], series[done], top[done]))
        before = np.tile(miss[~done], 2)
    return LogDensity(_join(*(np.concatenate(column) for column in zip(*accepted))), error + own_error)


def _first_edges(function: Callable[[Array], Array], probes: Array) -> Array | None:
    """Return some of the probes, extended or cut back until the outer two just underflow."""
    if len(probes) < 2:
        return None
    values = function(probes)
    steps = 2.0 ** np.arange(-1, 8)
    for _ in range(_MOST_EXTENSIONS):
        below = probes[0] - (probes[1] - probes[0]) * steps[::-1] if values[0] > -LOG_RANGE else steps[:0]
        above = probes[-1] + (probes[-1] - probes[-2]) * steps if values[-1] > -LOG_RANGE else steps[:0]
        if not below.size + above.size:
            break
        more = function(np.append(below, above))
        probes = np.concatenate([below, probes, above])
        values = np.concatenate([more[: len(below)], values, more[len(below) :]])
    else:
        warn("The search for the end of a tail stopped short, so far tails may be wrong.", AccuracyWarning)
    inside = np.flatnonzero(values > -LOG_RANGE)
    if not inside.size:
        return None
    first, last = max(inside[0] - 1, 0), min(inside[-1] + 1, len(probes) - 1)
    return probes[np.unique(np.linspace(first, last, 9).round().astype(int))]


def _join(low: Array, high: Array, series: Array, top: Array) -> PPoly:
    """Join the panels, without the underflowed ones at either end: their slopes cannot continue the tails."""
    order = np.argsort(low)
    filled = np.flatnonzero(top[order] >= min(-LOG_RANGE, top.max()))
    order = order[filled[0] : filled[-1] + 1]
    powers = series[order] @ _TO_POWERS / (high - low)[order, None] ** np.arange(_DEGREE + 1)
    return PPoly(powers.T[::-1], np.append(low[order], high[order[-1]]))


def _continued(pieces: PPoly, low: float, high: float) -> PPoly:
    """Restrict to [low, high], and continue outwards by parabolas that fall."""
    edges = np.concatenate([[low], pieces.x[(pieces.x > low) & (pieces.x < high)], [high]])
    first = np.searchsorted(pieces.x, low, side="right") - 1
    powers = np.zeros((_DEGREE + 1, len(edges) + 1))
    powers[:, 1:-1] = pieces.c[::-1, first : first + len(edges) - 1]
    powers[:, 1] = [pieces(low, k) for k in range(_DEGREE + 1)] / np.cumprod(np.r_[1.0, 1 : _DEGREE + 1])
    slope, curvature = np.abs(pieces([low, high], 1)), np.minimum(pieces([low, high], 2), 0) / 2
    reach = edges[1] - low
    start = pieces(low) - slope[0] * reach + curvature[0] * reach**2
    powers[:3, 0] = start, slope[0] - 2 * curvature[0] * reach, curvature[0]
    powers[:3, -1] = pieces(high), -slope[1], curvature[1]
    breaks = np.concatenate([[low - reach], edges, [high + reach]])
    return PPoly.construct_fast(np.ascontiguousarray(powers[::-1]), breaks)


class Tails:
    """Log masses, accumulated from both ends over pieces in which one Gauss rule is exact."""

    def __init__(self, density: LogDensity) -> None:
        self.density = density
        knots = density.knots[1:-1]
        self.edges = _subdivide(knots, 4 + (np.abs(np.diff(density(knots))) / 4).astype(int))
        pieces = self._between(self.edges[:-1], self.edges[1:])
        first, last = self._beyond(self.edges[[0, -1]])
        self.below = np.logaddexp.accumulate(np.append(first, pieces))
        self.above = np.logaddexp.accumulate(np.append(last, pieces[::-1]))[::-1]
        self.mass = float(np.logaddexp(self.below[-1], last))

    def split(self, y: Array) -> tuple[Array, Array]:
        """Return the log masses below and above `y`."""
        inside = np.clip(y, self.edges[0], self.edges[-1])
        piece = np.minimum(np.searchsorted(self.edges, inside, side="right"), len(self.edges) - 1)
        below = np.logaddexp(self.below[piece - 1], self._between(self.edges[piece - 1], inside))
        above = np.logaddexp(self.above[piece], self._between(inside, self.edges[piece]))
        below[y < inside] = self._beyond(y[y < inside])
        above[y > inside] = self._beyond(y[y > inside])
        return below, above

    def _between(self, low: Array, high: Array) -> Array:
        half = (high - low) / 2
        values = self.density((low + half)[:, None] + half[:, None] * _NODES)
        top = values.max(axis=1)
        return top + np.log(half * (np.exp(values - top[:, None]) @ _WEIGHTS))

    def _beyond(self, y: Array) -> Array:
        return self.density(y) - np.log(np.abs(self.density(y, 1)))
