"""A log density as a piecewise polynomial, from its peak down to where doubles underflow; and its tails."""

from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, legendre
from scipy.interpolate import PPoly

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.special import EPS
from lnstats._numerics.table import fit_panels

#: Tables end where the log density falls to minus this.
LOG_RANGE = 760.0
#: Normal scores that span a table, so close that no peak of an integrand hides between two.
NORMAL_SCORES = np.linspace(-42.0, 42.0, 29)
#: Those of a panel: the most whose power basis, which PPoly needs, keeps the tolerance.
NODES = 16

#: A table's error is that of densities down to minus this, which covers tails of 1e-30.
REPORTED = 80.0
#: The farthest place in a table. The powers of a wider panel would overflow.
FARTHEST = 1e19

_BASIS = [Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial) for k in range(NODES)]
_TO_POWERS = np.array([np.pad(basis.coef, (0, NODES - 1 - k)) for k, basis in enumerate(_BASIS)])
TOLERANCE = 2e-11  # of one table, so that a thousand in a row still give 1e-8
_ROUNDING = 100 * EPS  # over a table's width: the noise of a narrow density
# In tolerances. A greater miss that survives halving may be a ripple, as in the total of narrow claims.
_NOISE = 4.0
_LOOSENING = 50.0  # falls in the log density that relax the tolerance e-fold
# Evaluations for one table; and those after which it follows only roughly what lies below the reported densities.
_BUDGET, _FAR_BUDGET, _ROUGHLY = 24_000, 4000, 1e-2
_FLOOR, _EMPTY = -1e6, -LOG_RANGE - 1  # replace a log of 0, and a whole panel that has underflowed
_KNOT_SPACING = 3.5  # normal scores between knots, over which one Gauss rule is exact
_MOST_EXTENSIONS = 6  # of the probes, each by 128 spacings
_SLIVER = 1e-4  # the outer nodes of a narrower panel could be rounded across a jump
_APART = 1e-11  # places that are nearer to each other may differ by rounding alone

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(10)


def tolerance(log_density: Values) -> Values:
    """Return a table's at this log density. Errors in rare events never reach commoner ones, so it grows far out."""
    return TOLERANCE * np.exp(np.clip(-log_density, 0, LOG_RANGE) / _LOOSENING)


class LogDensity:
    """The log of a density that ends at `top`, and may have a mass below 1. Beyond its panels it is a parabola.

    `panels` are their edges, `misses` their errors and `peaks` their greatest values. `knots` cut the range into
    gently varying parts.
    """

    def __init__(self, edges: Array, series: Array, top: float) -> None:
        powers = series @ _TO_POWERS / np.diff(edges)[:, None] ** np.arange(NODES)
        self._pieces = _continued(PPoly.construct_fast(np.ascontiguousarray(powers.T[::-1]), edges))
        grid = _subdivide(edges, np.full(len(series), 32))
        values = np.clip(self(grid), 2 * _EMPTY, LOG_RANGE)
        self.panels, self.misses = edges, np.abs(series[:, -2:]).max(axis=1)
        self.peaks, self.mode = values[:-1].reshape(-1, 32).max(axis=1), grid[values.argmax()]

        # Distance travelled in normal scores, were the density Gaussian.
        travel = np.append(0, np.cumsum(np.abs(np.diff(np.sqrt(2 * (values.max() - values)))) + 1e-9))
        even = _subdivide(travel[::32], np.ceil(np.diff(travel[::32]) / _KNOT_SPACING))
        knots = np.interp(even, travel, grid)
        self.knots = np.minimum(np.r_[2 * knots[0] - knots[1], knots, 2 * knots[-1] - knots[-2]], top)

        # Log masses, accumulated from both ends over pieces in which one Gauss rule is exact.
        self.edges = _subdivide(knots, 4 + np.abs(np.diff(np.interp(knots, grid, values))) / 4)
        pieces = self._between(self.edges[:-1], self.edges[1:])
        first, last = np.where(edges[[0, -1]] < top, self._beyond(edges[[0, -1]]), -np.inf)
        self._below = np.logaddexp.accumulate(np.append(first, pieces))
        self._above = np.logaddexp.accumulate(np.append(last, pieces[::-1]))[::-1]
        self.mass = np.logaddexp(self._below[-1], last)

    def __call__(self, u: Values, derivative: int = 0) -> Array:
        return self._pieces(u, derivative)

    def shift(self, amount: float) -> None:
        """Add a constant to the log density."""
        for logs in self._pieces.c[-1], self._below, self._above:
            logs += amount
        self.mass += amount

    def moved(self, distance: float) -> "LogDensity":
        """Return the density of u + distance."""
        other = copy(self)
        other._pieces = PPoly.construct_fast(self._pieces.c, self._pieces.x + distance)
        other.panels, other.mode = self.panels + distance, self.mode + distance
        other.knots, other.edges = self.knots + distance, self.edges + distance
        return other

    def split(self, u: Array) -> tuple[Array, Array]:
        """Return the log masses below and above `u`."""
        inside = np.clip(u, self.edges[0], self.edges[-1])
        piece = np.minimum(np.searchsorted(self.edges, inside, side="right"), len(self.edges) - 1)
        below = np.logaddexp(self._below[piece - 1], self._between(self.edges[piece - 1], inside))
        above = np.logaddexp(self._above[piece], self._between(inside, self.edges[piece]))
        outer = self._beyond(u)
        return np.where(u < inside, outer, below), np.where(u > inside, np.fmin(outer, above), above)

    def _between(self, low: Array, high: Array) -> Array:
        half = (high - low) / 2
        values = self((low + half)[:, None] + half[:, None] * _GAUSS_NODES)
        top = values.max(axis=1)
        return top + np.log(half * (np.exp(values - top[:, None]) @ _GAUSS_WEIGHTS))

    def _beyond(self, u: Array) -> Array:
        return self(u) - np.log(np.abs(self(u, 1)))


def tabulate(
    function: Callable[[Array], Array],
    probes: Array,
    top: float,
    breaks: Array,
    allowed: Callable[[Array, Array], Array],
) -> LogDensity | None:
    """Tabulate a log density, up to `top`, whose mass lies among `probes`. None if it underflows everywhere.

    Panels end at the `breaks`, and may miss by ``allowed(u, values)``.
    """
    probes = np.append(probes[(np.abs(probes) <= FARTHEST) & (probes < top)], top - 1)
    edges = _first_edges(function, _joined(np.array([top]), probes, _APART), top)
    if edges is None:
        return None
    ends = edges[[0, -1]]
    kept = _joined(ends, breaks[(breaks > ends[0]) & (breaks < ends[1])], _APART)
    edges = _joined(kept, edges, _SLIVER * min(1.0, np.ptp(ends)))

    spent = 0

    def source(u: Array) -> tuple[Array, Array]:
        nonlocal spent
        spent, u = spent + u.size, u.reshape(-1, NODES)
        values = np.fmax(function(u.ravel()), _FLOOR).reshape(u.shape)
        values[values.max(axis=1) < -LOG_RANGE] = _EMPTY
        noise = _ROUNDING * (1 + np.abs(u)) / np.ptp(edges)
        spared = (values < -REPORTED) & (spent > _FAR_BUDGET)
        tolerances = np.where(spared, _ROUGHLY, allowed(u, values) * (1 + noise / TOLERANCE))
        return values.reshape(1, -1), tolerances.reshape(1, -1)

    (panels,) = fit_panels(source, edges, _BUDGET, nodes=NODES, strict=False, closed=True, noise=_NOISE)
    series = panels.coefficients[:, 1:-1].T
    series[np.abs(series[:, -1]) > 1] = _EMPTY * np.eye(NODES)[0]  # the sliver that holds a cliff
    # The underflowed panels at either end have no slopes to continue the tails.
    filled = np.flatnonzero(series[:, 0] != _EMPTY)
    if not filled.size:
        return None
    return LogDensity(panels.edges[filled[0] : filled[-1] + 2], series[filled[0] : filled[-1] + 1], top)


def _joined(kept: Array, more: Array, least: float) -> Array:
    """Return the finite places of both in order, without any of the latter that lies within `least` of another."""
    more = np.unique(more[np.isfinite(more)])
    margin = least + _APART * np.abs(more)
    apart = np.diff(more, prepend=-np.inf) > margin
    apart &= np.searchsorted(kept, more - margin) == np.searchsorted(kept, more + margin)
    return np.union1d(kept[np.isfinite(kept)], more[apart])


def _first_edges(function: Callable[[Array], Array], probes: Array, top: float) -> Array | None:
    """Return some of the probes, extended or cut back until the outer two just underflow or reach the top."""
    if len(probes) < 2:
        return None
    values, steps = function(probes), 2.0 ** np.arange(-1, 8)
    for _ in range(_MOST_EXTENSIONS):
        below = probes[0] - (probes[1] - probes[0]) * steps[::-1] if values[0] > -LOG_RANGE else steps[:0]
        open_above = values[-1] > -LOG_RANGE and probes[-1] < top
        above = probes[-1] + (probes[-1] - probes[-2]) * steps if open_above else steps[:0]
        below, above = below[below > -FARTHEST], above[above < FARTHEST]
        if not below.size + above.size:
            break
        more = function(np.append(below, above))
        probes = np.concatenate([below, probes, above])
        values = np.concatenate([more[: len(below)], values, more[len(below) :]])
    # Beyond the floats only the mass counts, and that is checked.
    if ((values > -LOG_RANGE) & (np.abs(probes) < LOG_RANGE) & (probes < top))[[0, -1]].any():
        warn("The search for the end of a tail stopped short, so far tails may be wrong.", AccuracyWarning)
    inside = np.flatnonzero(values > -LOG_RANGE)
    if not inside.size:
        return None
    first, last = max(inside[0] - 1, 0), min(inside[-1] + 1, len(probes) - 1)
    return probes[np.unique(np.linspace(first, last, 9).round().astype(int))]


def _subdivide(edges: Array, counts: Array) -> Array:
    """Cut each interval into its count of equal parts."""
    ends = np.append(0, np.cumsum(np.maximum(counts, 1).astype(int)))
    return np.interp(np.arange(ends[-1] + 1), ends, edges)


def _continued(pieces: PPoly) -> PPoly:
    """Continue outwards by parabolas that fall."""
    ends, powers = pieces.x[[0, -1]], np.pad(pieces.c, ((0, 0), (1, 1)))
    (first, last), slope, curvature = (
        pieces(ends),
        np.abs(pieces(ends, 1)),
        np.minimum(pieces(ends, 2), 0) / 2,
    )
    reach = pieces.x[1] - pieces.x[0]
    start = first - slope[0] * reach + curvature[0] * reach**2
    powers[-3:, 0] = curvature[0], slope[0] - 2 * curvature[0] * reach, start
    powers[-3:, -1] = curvature[1], -slope[1], last
    return PPoly.construct_fast(powers, np.r_[ends[0] - reach, pieces.x, ends[1] + reach])
