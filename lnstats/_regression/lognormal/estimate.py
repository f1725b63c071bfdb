"""A lognormal regression's estimate: at a given threshold, or at the best interior maximum over all thresholds."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from lnstats._base.checks import UnfittableError
from lnstats._base.warnings import held_warnings
from lnstats._fitting.outcome import NEGLIGIBLE_GAIN, Found, Outcome
from lnstats._fitting.search import POLISHED, polish
from lnstats._regression.lognormal.model import LognormalModel
from lnstats._regression.lognormal.normal_scale import Estimate, NormalScale
from lnstats._regression.lognormal.start import rough_estimate
from lnstats._regression.problem import BETWEEN

_MOST_ROUNDS = 4  # of the search, each in the units of the last; a maximum may lie many deviations away
_USABLE = 300.0  # a log median; a law that runs off is followed no further, so that it can predict
_NEAR_KNOTS = np.arange(0.5, 4, 0.5)  # closenesses to try
_FAR_KNOTS = 24  # at most, on the rest of the way to the pole
_COLLAPSED = np.log(1e7)  # a ratio of two deviations that only an exact fit explains
_NORMAL_LIMIT = (
    "The residuals are not skewed to the right, so the threshold runs to -inf and a normal regression fits as "
    "well or better. This is a near-normal fit: it predicts, but its parameters mean little one by one. Give "
    "`threshold`."
)
_CROWDED = "The likelihood keeps rising as the threshold nears the lowest limit, so it stops there. Give `threshold`."


class _Maximum(NamedTuple):
    estimate: Estimate
    loglik: float = -np.inf
    stationary: bool = False


def at_threshold(scale: NormalScale, threshold: float, method: str) -> Found:
    """Maximise the likelihood, or for "reml" the restricted one."""
    best = _maximise(scale, rough_estimate(scale, scale.closeness(threshold)), restricted=method == "reml")
    return _found(scale, best, Outcome(method))


def near_threshold(scale: NormalScale, threshold: float) -> Found:
    """Maximise the likelihood. If the threshold is free, it sets out from this one."""
    best = _maximise(scale, rough_estimate(scale, scale.closeness(threshold)))
    return _found(scale, _maximise(scale, best.estimate, free=True) if scale.free else best, Outcome("mle"))


def over_thresholds(scale: NormalScale) -> Found:
    """Return the best interior maximum, or else the normal limit, or else the end at which the threshold diverges.

    The profile of the closeness is known by its values and slopes at knots.
    """
    first, last = scale.closeness_range
    near = _NEAR_KNOTS[(first < _NEAR_KNOTS) & (last > _NEAR_KNOTS)]
    middle = near.max(initial=first)
    knots = np.r_[first, near, np.linspace(middle, last, int(np.clip(last - middle, 1, _FAR_KNOTS)) + 1)[1:]]
    fits = [_maximise(scale, rough_estimate(scale, closeness)) for closeness in knots]
    models = (LognormalModel(scale, fit.estimate, free=True) for fit in fits)
    with held_warnings():
        slopes = np.nan_to_num([model.around(model.starts()[0]).gradient[0, -1] for model in models])
    logliks = np.array([fit.loglik for fit in fits])
    if (sound := np.isfinite(logliks)).sum() < 2:
        raise UnfittableError(
            "No threshold gives these data a likelihood that can be evaluated. Fix `threshold`."
        )

    slope = CubicHermiteSpline(knots[sound], logliks[sound], slopes[sound]).derivative()
    turns = slope.roots(extrapolate=False)
    starts = (_maximise(scale, rough_estimate(scale, turn)).estimate for turn in turns[slope(turns, 1) < 0])
    maxima = (_maximise(scale, start, free=True) for start in starts)
    best = max(
        (one for one in maxima if first < one.estimate.closeness < last),
        key=lambda one: one.loglik,
        default=None,
    )
    if scale.data.exact.any():
        best = best or (fits[0] if slopes[0] < 0 else fits[-1])
    else:  # a product of probabilities is bounded, so either end may be highest
        for end in (fits[0], fits[-1]):
            best = end if not best or end.loglik > best.loglik + NEGLIGIBLE_GAIN else best
    assert best
    if best is fits[-1]:
        return _found(scale, best, Outcome("mle", diverging=(("loc", scale.least),)).failing(_CROWDED))
    return _found(
        scale, best, Outcome("normal_limit").failing(_NORMAL_LIMIT) if best is fits[0] else Outcome("mle")
    )


def _maximise(scale: NormalScale, start: Estimate, free: bool = False, restricted: bool = False) -> _Maximum:
    best = _Maximum(start)
    with held_warnings():  # doubt about a trial point does not touch the estimate
        for _ in range(_MOST_ROUNDS):
            model = LognormalModel(scale, best.estimate, free, restricted)
            if (first := model.objective().at(model.starts()[0])).value == -np.inf:
                break
            (point, loglik, _), _, gain = polish(model, first)
            limits = model.space.at_limits(point)
            estimate = model.estimate(point)
            if (
                best.loglik > -np.inf
                and estimate.closeness * np.abs(estimate.mean @ scale.mean).max() > _USABLE
            ):
                break
            estimate = estimate._replace(between=0.0) if limits.get(BETWEEN) == 0 else estimate
            rising = not gain < POLISHED * model.size and model.rising(point)
            best = _Maximum(estimate, loglik, not (rising or model.space.runaways(point).any()))
            if best.stationary or limits.get("loc") == scale.least:
                break
    return best


def _found(scale: NormalScale, best: _Maximum, outcome: Outcome) -> Found:
    if best.loglik == -np.inf:
        raise UnfittableError(
            "The likelihood of these data cannot be evaluated. Look for extreme values or limits."
        )
    return Found(scale.parameters(best.estimate), outcome if best.stationary else outcome.stalling("."))


def refuse_collapse(scale: NormalScale, estimate: Estimate) -> None:
    """Refuse an estimate whose deviation has run to 0, in all rows or in some."""
    basis = scale.problem.bases[1]
    if len(basis.names) > 1 and np.ptp(estimate.spread @ scale.spread) > _COLLAPSED:
        ranges = np.ptp(basis.factor.T @ basis.columns[1:], axis=1)
        name = np.array(basis.names)[basis.unit == 0][
            (np.abs(basis.rotation @ estimate.spread[1:]) * ranges).argmax()
        ]
        raise UnfittableError(
            f"The likelihood has no maximum, as log_sigma:{name} runs off: the mean fits some rows exactly, or "
            "they are all censored. Merge or drop that column of `sigma`."
        )
    if scale.data.censored and -estimate.spread[0] > _COLLAPSED:
        raise UnfittableError(
            "The likelihood has no maximum, as sigma runs to 0: the model can pass through every uncensored row, and "
            "no limit speaks against it. It needs more uncensored rows, or fewer columns."
        )
