"""Maximum likelihood and maximum product of spacings, and what to do where no maximum exists."""

import numpy as np

from lnstats._fitting.plan import Estimates, Outcome
from lnstats._fitting.sample import Sample
from lnstats._fitting.threshold.frame import NEAR_NORMAL, Frame, as_spacings
from lnstats._fitting.threshold.search import best_maximum, best_normal, slope
from lnstats._numerics.law import Array

NORMAL_LIMIT = Outcome(
    "normal_limit",
    False,
    "The data are not skewed to the right, so the threshold runs to -inf and a normal distribution fits as "
    f"well or better. This is a near-normal fit (s about {NEAR_NORMAL:g}), whose parameters mean little one by "
    "one. Use scipy.stats.norm, fix the threshold with `floc`, or fit -data if they are skewed to the left.",
    (("s", 0.0), ("loc", -np.inf), ("scale", np.inf)),
)
_UNBOUNDED = (
    "The likelihood has no interior maximum: it rises without bound as the threshold nears the smallest "
    "value. This fit is by maximum product of spacings instead."
)
_TIED = (
    " The minimum is tied: if it is a detection limit, pass those values as left-censored, with "
    "scipy.stats.CensoredData."
)
_UNRESOLVED = (
    "The threshold is closer to the smallest value than floating-point numbers of this size can show, so it "
    "was moved to the nearest number below and the rest refitted. Subtract the data's offset first."
)
_EVER_WIDER = (
    "The likelihood is flat, or still rising, as s grows: these truncated or censored data do not determine "
    "it, and the fit stops at a limit of the search. Fix `fs` or `fscale`."
)
_UNCONVERGED = "The search for s and scale did not converge. Check the data and any fixed parameters."
_NO_FIT = "No finite parameters with s > 0 fit these data. Check the data and any fixed parameters."


def maximum_likelihood(batch: Sample, fixed: dict[str, float]) -> Estimates:
    """Return the best interior maximum, or else a near-normal fit or the one by spacings."""
    frame = Frame.of(batch, fixed)
    if "loc" in fixed:
        return at_threshold(frame, np.full(len(frame), fixed["loc"]), "mle")
    u = best_maximum(frame)
    lost = np.flatnonzero(np.isnan(u))
    if not lost.size:
        return _at_distance(frame, u, "mle")
    u[lost] = frame.farthest[lost]
    # Where the data are exactly symmetric, the slope there is of the order of NEAR_NORMAL, not of 1.
    normal = np.zeros(len(frame), dtype=bool)
    normal[lost] = slope(frame, lost, u[lost]) > -10 * NEAR_NORMAL**2 * np.exp(u[lost])
    normal &= "s" not in fixed and "scale" not in fixed
    estimates = _at_distance(frame, u, "mle")
    estimates.mark(normal & np.isfinite(estimates.params[:, 0]), NORMAL_LIMIT)
    unbounded = lost[~normal[lost]]
    if unbounded.size:
        estimates.put(unbounded, _instead_by_spacings(batch.take(unbounded), fixed))
    return estimates


def maximum_spacings(batch: Sample, fixed: dict[str, float]) -> Estimates:
    """Return the maximum product of spacings, which exists unless the threshold runs to -inf."""
    frame = Frame.of(as_spacings(batch), fixed)
    if "loc" in fixed:
        return at_threshold(frame, np.full(len(frame), fixed["loc"]), "spacings")
    u = best_maximum(frame, bounded=True)
    lost = np.isnan(u)
    estimates = _at_distance(frame, np.where(lost, frame.farthest, u), "spacings")
    if lost.any():
        normal = lost & ("s" not in fixed and "scale" not in fixed) & np.isfinite(estimates.params[:, 0])
        estimates.mark(normal, NORMAL_LIMIT)
        estimates.mark(lost & ~normal, Outcome.refusal(_NO_FIT))
    return estimates


def at_threshold(frame: Frame, loc: Array, method: str) -> Estimates:
    """Fit s and scale with the threshold given: for complete data, Schwarz's (16) and (17)."""
    gap = frame.origin - loc
    return _estimates(frame, np.log(gap) - np.log(frame.unit), gap, loc, method)


def _at_distance(frame: Frame, u: Array, method: str) -> Estimates:
    gap = frame.unit * np.exp(u)
    loc = np.minimum(frame.origin - gap, np.nextafter(frame.origin, -np.inf))
    # The other parameters must suit the threshold as it is stored, which an offset may round coarsely.
    estimates = at_threshold(frame, loc, method)
    moved = np.abs((frame.origin - loc) / gap - 1) > 0.5
    estimates.mark(moved & np.isfinite(estimates.params[:, 0]), Outcome(method, False, _UNRESOLVED))
    return estimates


def _estimates(frame: Frame, u: Array, gap: Array, loc: Array, method: str) -> Estimates:
    mean, s, converged, at_limit = best_normal(frame, u)
    scale = np.exp(mean + np.log(gap)) if frame.scale is None else np.full(len(u), frame.scale)
    if frame.scale is None:
        scale = np.where(np.abs(mean) < 500, gap * np.exp(mean), scale)
    estimates = Estimates(np.column_stack([s, loc, scale]), [Outcome(method)] * len(u))
    if not frame.plain:
        estimates.mark(converged == 0, Outcome(method, False, _UNCONVERGED))
        estimates.mark(at_limit == 1, Outcome(method, True, _EVER_WIDER, (("s", np.inf),)))
    estimates.mark(
        ~(np.isfinite(estimates.params).all(axis=1) & (s > 0) & (scale > 0)), Outcome.refusal(_NO_FIT)
    )
    return estimates


def _instead_by_spacings(batch: Sample, fixed: dict[str, float]) -> Estimates:
    estimates = maximum_spacings(batch, fixed)
    at_minimum = (batch.values == batch.ceiling[:, None]) * batch.frequencies
    for row, tied in enumerate(at_minimum.sum(axis=1) >= 2):
        outcome = estimates.outcomes[row]
        if not outcome.refused:
            message = f"{_UNBOUNDED}{_TIED * bool(tied)} {outcome.message}".rstrip()
            estimates.outcomes[row] = outcome._replace(success=False, message=message)
    return estimates
