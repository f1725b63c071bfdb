"""Find the best interior maximum of the threshold's profile likelihood, for every sample of a batch."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lnstats._base.types import Array
from lnstats._data.sorted import average
from lnstats._fitting.request import UNBOUNDED, Bound
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.slices import Slices
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.roots import Functions, bracketed_roots

LEAST_U = -690.0  # distances over exp(u) must not overflow
_FINE, _COARSE = 0.6, 1.2  # steps of the scan in u; the slope is analytic within about 3 of the real axis
_BELOW = np.array([700.0, 400, 270, 180, 120, 80, 54, 36, 24, 16, 11, 7, 4, 2])
_ABOVE = np.array([3.0, 5.0, 8.0])
_GENEROUS, _LEAST_WIDTH = 3.0, 1e-6  # Newton steps, by the slope across a whole bracket; and in u

Brackets = tuple[Array, Array, Array, Array, Array]  # rows, both ends, and the slope at both
# Each narrows threefold; a pair of roots that is closer still makes no maximum worth the name.
_MOST_ZOOMS = 8


def profile_slope(distances: Distances, rows: Array, u: Array) -> Array:
    """Return the profile's slope per observation, scaled so that it does not fade as u grows."""
    function = _plain_slope if distances.plain else _general_slope
    return _in_blocks(function, distances, rows, u) * (1.0 + np.exp(u))


def profile_loglik(distances: Distances, rows: Array, u: Array) -> Array:
    """Return the profile log-likelihood, up to a constant of each row."""
    return _in_blocks(lambda *args: Slices(*args).maximise().peak(), distances, rows, u)


def best_normal(distances: Distances, u: Array) -> Array:
    """Return four rows: the best mean and standard deviation of y, and 1 where converged or at the limit."""

    def solve(distances: Distances, rows: Array, u: Array) -> Array:
        if distances.plain:
            y, weights = _logs(distances, rows, u)
            mean = average(y, weights)
            y -= mean[:, None]
            return np.array([mean, np.sqrt(average(y * y, weights)), np.ones(u.size), np.zeros(u.size)])
        slices = Slices(distances, rows, u).maximise()
        lost = slices.stop_diverging()
        return np.array([slices.mean, slices.sd, slices.converged, lost])

    return _in_blocks(solve, distances, np.arange(len(distances)), u)


def best_maximum(distances: Distances, coarse: bool = False, bounds: Bound = UNBOUNDED) -> Array:
    """Return the u of each row's highest interior maximum with a threshold within `bounds`, or NaN.

    A `coarse` scan suits the product of spacings, whose maximum is never shallow.
    """
    function = partial(profile_slope, distances)
    step = _COARSE if coarse else _FINE
    if distances.condensed:
        brackets = _confirmed(distances, distances.condensed, step)
    else:
        brackets = _falls(function, *scan_points(distances, step))
    rows, u = brackets[0], bracketed_roots(function, *brackets)
    if bounds != UNBOUNDED:
        allowed = (u < distances.u_at(bounds[0])[rows]) & (u > distances.u_at(bounds[1])[rows])
        rows, u = rows[allowed], u[allowed]
    if len(rows) > 1 and (contested := np.flatnonzero(np.bincount(rows)[rows] > 1)).size:
        logliks = np.zeros(len(rows))
        logliks[contested] = profile_loglik(distances, rows[contested], u[contested])
        order = np.lexsort((-logliks, rows))
        order = order[np.unique(rows[order], return_index=True)[1]]
        rows, u = rows[order], u[order]
    best = np.full(len(distances), np.nan)
    best[rows] = u
    return best


def scan_points(distances: Distances, step: float = _FINE) -> tuple[Array, Array]:
    """Return row numbers and rising values of u: dense among the data's own distances, sparse beyond."""
    nearest, far = distances.nearest[:, None], distances.farthest[:, None]
    start = np.maximum(nearest - 3, LEAST_U)
    # Below the nearest distance, a plain maximum lies within twice the variance of the log distances.
    least_u = np.maximum(-(nearest**2) / 2 - 4, LEAST_U) if distances.plain else LEAST_U
    dense = np.arange(1.5, start.min(), -step)[::-1]
    below = np.maximum(start - _BELOW, LEAST_U)
    above = _ABOVE + 0 * far
    grid = np.concatenate([below, dense + 0 * far, above, far], axis=1)
    reached = np.concatenate([below[:, 1:], start], axis=1) > least_u
    needed = np.concatenate([reached, dense > start, above < far - 1, far == far], axis=1)
    if distances.scale is not None:
        # A fixed scale makes a narrow peak where the threshold is that far below the data.
        peak = np.clip(np.log(distances.scale / distances.unit)[:, None] + [-0.7, -0.1, 0.0], LEAST_U, far)
        grid = np.sort(np.hstack([np.where(needed, grid, np.inf), peak]))
        needed = np.isfinite(grid)
    return needed.nonzero()[0], grid[needed]


def _confirmed(distances: Distances, small: Distances, step: float) -> Brackets:
    """Bracket on a condensed copy; scan the full data only where they disagree or nothing was found."""
    rough = _falls(partial(profile_slope, small), *scan_points(distances, step))
    rows, a, b, fa, fb = rough
    # The copy's root, and a generous Newton step from it, usually make a far narrower bracket.
    root = bracketed_roots(partial(profile_slope, small), *rough)
    here = profile_slope(distances, rows, root)
    past = np.clip(root + _GENEROUS * here * (b - a) / (fa - fb) + np.copysign(_LEAST_WIDTH, here), a, b)
    there, end = profile_slope(distances, rows, past), np.where(here > 0, b, a)
    short = np.flatnonzero((here > 0) == (there > 0))
    if short.size:
        past[short], there[short] = end[short], profile_slope(distances, rows[short], end[short])
    a, b, fa, fb = np.where(here > 0, [root, past, here, there], [past, root, there, here])
    settled = np.zeros(len(distances), dtype=bool)
    settled[rows] = True
    settled[rows[~((fa > 0) & (fb <= 0))]] = False
    brackets = tuple(array[settled[rows]] for array in (rows, a, b, fa, fb))
    if settled.all():
        return brackets  # type: ignore[return-value]
    rows, u = scan_points(distances, step)
    others = _falls(partial(profile_slope, distances), rows[~settled[rows]], u[~settled[rows]])
    return tuple(np.concatenate(pair) for pair in zip(brackets, others))  # type: ignore[return-value]


def _falls(function: Functions, rows: Array, u: Array) -> Brackets:
    """Bracket every point where a slope falls through zero, also between the points of the scan."""
    f = function(rows, u)
    # A turning point close to zero may hide a pair of roots.
    before, here, after = f[:-2], f[1:-1], f[2:]
    turns = (here * (before - here) > 0) & (here * (after - here) >= 0) & (rows[:-2] == rows[2:])
    suspects = (turns & (abs(here) < abs(before + after - 2 * here))).nonzero()[0] + 1
    if suspects.size:
        turn, value = _zoom(function, rows[suspects], u[suspects - 1], u[suspects + 1], np.sign(f[suspects]))
        rows, u, f = np.append(rows, rows[suspects]), np.append(u, turn), np.append(f, value)
        order = np.lexsort((u, rows))
        rows, u, f = rows[order], u[order], f[order]
    at = ((f[:-1] > 0) & (f[1:] <= 0) & (rows[:-1] == rows[1:])).nonzero()[0]
    return rows[at], u[at], u[at + 1], f[at], f[at + 1]


def _zoom(function: Functions, rows: Array, low: Array, high: Array, sign: Array) -> tuple[Array, Array]:
    """Return the point between `low` and `high` where sign * function is least, and the value there."""
    turn, value, todo = np.empty(len(rows)), np.empty(len(rows)), np.arange(len(rows))
    for _ in range(_MOST_ZOOMS):
        grid = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 7)
        values = function(np.repeat(rows[todo], 7), grid.ravel()).reshape(grid.shape) * sign[todo, None]
        index, best = np.arange(len(todo)), values[:, 1:-1].argmin(axis=1) + 1
        least = values[index, best]
        turn[todo], value[todo] = grid[index, best], least * sign[todo]
        unsure = (least > 0) & (least < values[index, best - 1] + values[index, best + 1] - 2 * least)
        todo, low, high = todo[unsure], grid[index, best - 1][unsure], grid[index, best + 1][unsure]
        if not todo.size:
            break
    return turn, value


def _in_blocks(function: Callable[..., Array], distances: Distances, rows: Array, u: Array) -> Array:
    step = max(1, 2 * BLOCK // distances.width)
    if len(rows) <= step:
        return function(distances, rows, u)
    parts = [function(distances, rows[block], u[block]) for block in blocks(len(rows), step)]
    return np.concatenate(parts, axis=-1)


def _general_slope(distances: Distances, rows: Array, u: Array) -> Array:
    return Slices(distances, rows, u).maximise().slope()


def _plain_slope(distances: Distances, rows: Array, u: Array) -> Array:
    """Schwarz's equation (20), as cov(y, r) / var(y) + mean(r) - 1 with r = -dy/du."""
    weights = None if distances.data.weights is None else distances.data.weights[rows]
    ratio = distances.data.values.take(rows, axis=0)
    ratio *= np.exp(-u)[:, None]
    y = np.log1p(ratio)
    ratio /= 1.0 + ratio
    y -= average(y, weights)[:, None]
    weighted = y if weights is None else y * weights
    return _dots(weighted, ratio) / _dots(weighted, y) + average(ratio, weights) - 1.0


def _logs(distances: Distances, rows: Array, u: Array) -> tuple[Array, Array | None]:
    weights = None if distances.data.weights is None else distances.data.weights[rows]
    return np.log1p(distances.data.values[rows] * np.exp(-u)[:, None]), weights


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
