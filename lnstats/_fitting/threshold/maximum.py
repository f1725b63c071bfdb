"""Maximum likelihood and maximum product of spacings, and what to do where no maximum exists."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import SortedBatch, average
from lnstats._fitting.outcome import NEGLIGIBLE_GAIN, Estimates, Outcome
from lnstats._fitting.request import UNBOUNDED, Bound, Request
from lnstats._fitting.threshold.distances import NEAR_NORMAL, Distances, as_spacings
from lnstats._fitting.threshold.slices import Slices
from lnstats._numerics.points import BLOCK, blocks, some
from lnstats._numerics.roots import Functions, bracketed_roots
from lnstats._numerics.special import LARGEST_LOG

NORMAL_LIMIT = Outcome("normal_limit", diverging=(("s", 0.0), ("loc", -np.inf), ("scale", np.inf))).failing(
    "The data are not skewed to the right, so the threshold runs to -inf and a normal distribution fits "
    f"as well or better. This is a near-normal fit (s about {NEAR_NORMAL:g}), whose parameters mean little "
    "one by one. Use scipy.stats.norm, fix the threshold with `floc`, or fit -data if they are skewed to "
    "the left."
)
_UNBOUNDED = (
    "The likelihood has no interior maximum: it rises without bound as the threshold nears the smallest "
    "value. This fit is by maximum product of spacings instead."
)
_MERGED = " The lowest values are almost equal, and were treated as tied."
_TIED = (
    " The minimum is tied: if it is a detection limit, pass those values as left-censored, with "
    "lnstats.Censored.left. If the values are rounded, pass the step as `resolution`."
)
_UNRESOLVED = (
    "The threshold is closer to the smallest value than floating-point numbers of this size can show, so it "
    "was moved to the nearest number below and the rest refitted. Subtract the data's offset first."
)
_EVER_WIDER = (
    "The likelihood is flat, or still rising, as s grows: these truncated or censored data do not determine "
    "it, and the fit stops at a limit of the search. Fix `fs` or `fscale`."
)
_CROWDED = (
    "The likelihood has no interior maximum: it keeps rising as the threshold nears the lowest class limit, "
    "and the fit stops just below that. Fix the threshold with `floc`."
)
_STALLED = " for s and scale. Check the data and any fixed parameters."
_NO_FIT = Outcome.refusal(
    "No finite parameters with s > 0 fit these data. Check the data and any fixed parameters."
)
_CROWDED_U = 10.0  # below the nearest distance: where a fit stops that keeps rising toward the data


def maximum_likelihood(batch: SortedBatch, fixed: dict[str, float], highest: float = np.inf) -> Estimates:
    """Return the best interior maximum, or else a near-normal fit or the one by spacings.

    A likelihood that rises all the way to the data stops at the `highest` threshold allowed, if that is below them.
    """
    distances = Distances.of(batch, fixed)
    if "loc" in fixed or not batch.values.shape[1]:
        return _bounded_maximum(distances, fixed, "mle")
    u = best_maximum(distances)
    lost = np.flatnonzero(np.isnan(u))
    if not lost.size:
        return _at_distance(distances, u, "mle")
    u[lost] = distances.farthest[lost]
    # Where the data are exactly symmetric, the slope there is of the order of NEAR_NORMAL, not of 1.
    normal = np.zeros(len(distances), dtype=bool)
    normal[lost] = profile_slope(distances, lost, u[lost]) > -10 * NEAR_NORMAL**2 * np.exp(u[lost])
    normal &= not fixed
    estimates = _at_distance(distances, u, "mle")
    estimates.mark(normal & np.isfinite(estimates.params[:, 0]), NORMAL_LIMIT)
    rising = lost[~normal[lost]]
    stopped, unbounded = (rising[(highest < distances.origin[rising]) == below] for below in (True, False))
    if stopped.size:
        estimates.put(stopped, at_threshold(distances.take(stopped), np.full(stopped.size, highest), "mle"))
    if unbounded.size:
        estimates.put(unbounded, _instead_by_spacings(batch.take(unbounded), fixed))
    return estimates


def maximum_between(batch: SortedBatch, request: Request) -> Estimates:
    """Return the likelihood's best interior maximum within the bounds on the threshold; NaN where there is none."""
    distances, estimates = Distances.of(batch, request.fixed), Estimates.blank(len(batch.values), 3)
    u = best_maximum(distances, bounds=request.bounds["loc"])
    if (found := np.flatnonzero(np.isfinite(u))).size:
        estimates.put(found, _at_distance(distances.take(found), u[found], "mle"))
    return estimates


def maximum_spacings(batch: SortedBatch, fixed: dict[str, float]) -> Estimates:
    """Return the maximum product of spacings, which exists unless the threshold runs to -inf."""
    return _bounded_maximum(Distances.of(as_spacings(batch), fixed), fixed, "spacings")


def _bounded_maximum(distances: Distances, fixed: dict[str, float], method: str) -> Estimates:
    """Maximise a product of probabilities. It is bounded, so either end of the search may be highest."""
    if "loc" in fixed:
        return at_threshold(distances, np.full(len(distances), fixed["loc"]), method)
    u = best_maximum(distances, coarse=method == "spacings")
    rows, far = np.arange(len(distances)), distances.farthest
    crowded = np.isnan(u)
    u[crowded] = np.maximum(distances.nearest[crowded] - _CROWDED_U, LEAST_U)
    # A tie goes to an interior maximum, and else to the normal limit.
    margin = np.where(crowded, -NEGLIGIBLE_GAIN, NEGLIGIBLE_GAIN)
    normal = profile_loglik(distances, rows, far) > profile_loglik(distances, rows, u) + margin
    u, crowded = np.where(normal, far, u), crowded & ~normal
    estimates = _at_distance(distances, u, method)
    found = np.isfinite(estimates.params[:, 0])
    estimates.mark(crowded & found, Outcome(method).failing(_CROWDED))
    estimates.mark(normal & found, _NO_FIT if fixed else NORMAL_LIMIT)
    return estimates


def at_threshold(distances: Distances, loc: Array, method: str) -> Estimates:
    """Fit s and scale with the threshold given: for complete data, Schwarz's (16) and (17)."""
    gap = distances.origin - loc
    return _estimates(distances, np.log(gap) - np.log(distances.unit), gap, loc, method)


def _at_distance(distances: Distances, u: Array, method: str) -> Estimates:
    gap = distances.unit * np.exp(u)
    loc = np.minimum(distances.origin - gap, np.nextafter(distances.origin, -np.inf))
    # The other parameters must suit the threshold as it is stored, which an offset may round coarsely.
    estimates = at_threshold(distances, loc, method)
    if some(moved := np.abs((distances.origin - loc) / gap - 1) > 0.5):
        estimates.mark(moved & np.isfinite(estimates.params[:, 0]), Outcome(method).failing(_UNRESOLVED))
    return estimates


def _estimates(distances: Distances, u: Array, gap: Array, loc: Array, method: str) -> Estimates:
    mean, s, converged, at_limit = best_normal(distances, u)
    if distances.scale is None:
        scale = np.where(np.abs(mean) < LARGEST_LOG, gap * np.exp(mean), np.exp(mean + np.log(gap)))
    else:
        scale = np.full(len(u), distances.scale)
    estimates = Estimates(np.array([s, loc, scale]).T.copy(), [Outcome(method)] * len(u))
    if not distances.plain:
        estimates.mark(converged == 0, Outcome(method).stalling(_STALLED))
        estimates.mark(at_limit == 1, Outcome(method, diverging=(("s", np.inf),)).failing(_EVER_WIDER))
    valid = np.isfinite(estimates.params).all(axis=1) & (s > 0) & (scale > 0)
    estimates.mark(~valid, _NO_FIT)
    return estimates


def _instead_by_spacings(batch: SortedBatch, fixed: dict[str, float]) -> Estimates:
    merged = batch.with_near_ties_merged()
    estimates = maximum_spacings(merged, fixed)
    at_minimum = (batch.values == batch.ceiling[:, None]) * batch.frequencies
    changed = (merged.values != batch.values).any(axis=1).tolist()
    for row, tied in enumerate((at_minimum.sum(axis=1) >= 2).tolist()):
        outcome = estimates.outcomes[row]
        if not outcome.refused:
            estimates.outcomes[row] = outcome.as_fallback(_UNBOUNDED + _MERGED * changed[row] + _TIED * tied)
    return estimates


# Find the best interior maximum of the threshold's profile likelihood, for every sample of a batch.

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
