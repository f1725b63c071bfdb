"""A regression's estimate: at a given threshold, or at the best interior maximum over all thresholds."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from lnstats._base.checks import UnfittableError
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import EQUAL_SPACINGS
from lnstats._fitting.fitter import NEGLIGIBLE_GAIN
from lnstats._fitting.search import maximise
from lnstats._fitting.summary import Summary
from lnstats._regression.lognormal.curvature import Curvature
from lnstats._regression.lognormal.model import BETWEEN, THRESHOLD, Regression
from lnstats._regression.lognormal.problem import Estimate, Problem
from lnstats._regression.lognormal.start import rough_estimate
from lnstats._regression.lognormal.sums import group_effects

_MOST_ROUNDS = 4  # of the search, each in the units of the last; a maximum may lie many deviations away
_USABLE = 300.0  # a log median; a law that runs off is followed no further, so that it can predict
_NEAR_KNOTS = np.arange(0.5, 4, 0.5)  # closenesses to try
_FAR_KNOTS = 24  # at most, on the rest of the way to the pole


class Found(NamedTuple):
    """`method` is the estimator that was used, as for one sample."""

    estimate: Estimate
    loglik: float
    method: str
    #: The curvature there, with the model that was maximised.
    peak: Curvature | None = None


def find(problem: Problem, method: str) -> Found:
    """Return the estimate by "mle" or "reml", or else the best that can be had."""
    with held_warnings():  # doubt about a trial point does not touch the estimate
        if problem.threshold is not None:
            start = rough_estimate(problem, problem.closeness(problem.threshold))
            return _maximise(problem, start, method)
        return _Scan(problem).best() or _Scan(spaced(problem)).best_by_spacings()


def likeliest(problem: Problem, near: Estimate) -> Estimate:
    """Return the maximum of the likelihood that lies near another estimate."""
    with held_warnings():
        return _maximise(problem, near, "mle", problem.threshold is None).estimate


def normal_limit(problem: Problem) -> Found:
    """Return the likeliest fit whose threshold has receded as far as it can."""
    with held_warnings():
        return _maximise(problem, rough_estimate(problem, problem.closeness_range[0]), "mle")


def spaced(problem: Problem) -> Problem:
    """Return the problem whose likelihood is the product of spacings, for data whose own has no maximum."""
    closeness = problem.closeness(
        problem.least - Summary.of(problem.data).spacing_at(problem.least, problem.span)
    )
    pilot = _maximise(problem, rough_estimate(problem, closeness), "mle").estimate
    return problem.spaced(pilot, group_effects(problem, pilot), EQUAL_SPACINGS)


def _maximise(problem: Problem, start: Estimate, method: str, free: bool = False) -> Found:
    found = Found(start, -np.inf, method)
    for _ in range(_MOST_ROUNDS):
        model = Regression(problem, found.estimate, free, restricted=method == "reml")
        params, outcome = maximise(model)
        if outcome.refused:
            break
        point, limits = np.array(list(params.values())), dict(outcome.diverging)
        estimate, loglik = model.parameters(point), model.around(point).value
        if (
            found.loglik > -np.inf
            and estimate.closeness * np.abs(estimate.mean @ problem.mean.columns).max() > _USABLE
        ):
            break
        peak = Curvature(model, point)
        found = Found(
            estimate._replace(between=0.0) if limits.get(BETWEEN) == 0 else estimate, loglik[0], method, peak
        )
        if peak.stationary or THRESHOLD in limits:
            break
    return found


class _Scan:
    """The profile of the closeness, known by its values and slopes at knots."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        first, last = problem.closeness_range
        near = _NEAR_KNOTS[(first < _NEAR_KNOTS) & (last > _NEAR_KNOTS)]
        far = np.linspace(
            near.max(initial=first), last, int(np.clip(last - near.max(initial=first), 1, _FAR_KNOTS)) + 1
        )
        self.knots = np.r_[first, near, far[1:]]
        self.fits = [self._at(closeness) for closeness in self.knots]
        models = (Regression(problem, fit.estimate, free=True) for fit in self.fits)
        self.slopes = np.nan_to_num([model.around(model.starts()[0]).gradient[0, -1] for model in models])

    def _at(self, closeness: float) -> Found:
        return _maximise(self.problem, rough_estimate(self.problem, closeness), "mle")._replace(peak=None)

    def best(self) -> Found | None:
        """Return the best interior maximum, or else the normal limit; None if the likelihood rises to its pole."""
        logliks = np.array([fit.loglik for fit in self.fits])
        sound, best = np.isfinite(logliks), None
        if sound.sum() < 2:
            raise UnfittableError(
                "No threshold gives these data a likelihood that can be evaluated. Fix `threshold`."
            )
        slope = CubicHermiteSpline(self.knots[sound], logliks[sound], self.slopes[sound]).derivative()
        turns = slope.roots(extrapolate=False)
        for closeness in turns[slope(turns, 1) < 0]:
            found = _maximise(self.problem, self._at(closeness).estimate, "mle", free=True)
            if self.knots[0] < found.estimate.closeness < self.knots[-1] and (
                not best or found.loglik > best.loglik
            ):
                best = found
        normal = self.fits[0]._replace(method="normal_limit")
        if self.problem.data.exact.any():
            return best or (normal if self.slopes[0] < 0 else None)
        # A product of probabilities is bounded, so either end may be highest.
        for end in (normal, self.fits[-1]):
            best = end if not best or end.loglik > best.loglik + NEGLIGIBLE_GAIN else best
        return best

    def best_by_spacings(self) -> Found:
        found = self.best() or self.fits[-1]  # a long sample keeps some values, but no pole
        return found._replace(method="spacings") if found.method == "mle" else found
