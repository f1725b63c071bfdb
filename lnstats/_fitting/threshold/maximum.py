"""Maximum likelihood and maximum product of spacings, and what to do where no maximum exists."""

import numpy as np

from lnstats._base.types import Array
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.outcome import NEGLIGIBLE_GAIN, Estimates, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.threshold.distances import NEAR_NORMAL, Distances, as_spacings
from lnstats._fitting.threshold.scan import LEAST_U, best_maximum, best_normal, profile_loglik, profile_slope
from lnstats._numerics.points import some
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
