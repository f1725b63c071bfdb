"""From a user's call to an interval: choose the method, find the limits, and complete them."""

from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import Domain, UntestableError, choice
from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import guarded
from lnstats._fitting.observable import quantile_at
from lnstats._fitting.request import Options
from lnstats._fitting.threshold.fitter import ThresholdFitter
from lnstats._inference.fitted import Fit
from lnstats._inference.limits.base import Limits
from lnstats._inference.limits.exact import ExactLimits
from lnstats._inference.limits.interval import Confidence, Interval
from lnstats._inference.limits.likelihood import CorrectedLimits, ProfileLimits, WaldLimits
from lnstats._inference.limits.resampled import DrawnLimits
from lnstats._inference.resampling import RESAMPLING_OPTIONS, resamples_needed

_METHODS = ("auto", "profile", "wald", "bootstrap")
_SPARE = 2  # times the least number of draws, since some may fail
_UNIT = Domain(0.0, 1.0, closed=True)


class IntervalCall:
    """The intervals of one fit, at one level, by one method."""

    def __init__(self, fit: Fit, level: Any, side: Any, method: Any, options: Options) -> None:
        self.fit, self.confidence, self.options = fit, Confidence.of(level, side), options
        self.asked = choice(method, "method", _METHODS)
        resampled = self.asked == "bootstrap" or (self.asked == "auto" and fit.by_matching)
        if unknown := set(options) - set(RESAMPLING_OPTIONS if resampled else ()):
            raise TypeError(f'Unknown arguments for method="{self.asked}": {", ".join(sorted(unknown))}.')

    @lazy
    def limits(self) -> Limits:
        fit, z = self.fit, abs(self.confidence.z)
        if fit.outcome.refused or not fit.request.free:
            return _NoLimits(fit)
        if self.asked == "bootstrap":
            return DrawnLimits(fit, fit.bootstrap(**self.options), "bootstrap")
        if self.asked != "auto":
            return WaldLimits(fit) if self.asked == "wald" else ProfileLimits(fit, z)
        if ExactLimits.serve(fit):
            return ExactLimits(fit)
        if not fit.by_matching:
            return CorrectedLimits(fit)
        try:
            return DrawnLimits(
                fit, self._draws(), "fiducial" if isinstance(fit.fitter, ThresholdFitter) else "bootstrap"
            )
        except UntestableError:  # the sample cannot be simulated
            return CorrectedLimits(fit)

    def _draws(self) -> Array:
        """Seed them, and unless the caller counts them, draw enough for the level."""
        needed = _SPARE * resamples_needed(special.ndtr(-abs(self.confidence.z)))
        options = {"n_mc_samples": needed} if needed > self.fit.workload.affordable else {}
        options |= self.options
        return self.fit.draws(**{"rng": 0, **options}) if options else self.fit.seeded_draws

    def of(self, name: str, at: Values = np.nan) -> Interval:
        """Return the interval of the named `Target`."""
        with guarded():
            return self._interval(self._ends(name, at, self.confidence.signs), self.fit.target(name).domain)

    def of_sf(self, x: Values) -> Interval:
        with guarded():
            return self._interval(special.ndtr(-self._ends("normal_score", x, -self.confidence.signs)), _UNIT)

    def tolerance(self, coverage: Values) -> Interval:
        if not self.confidence.both:
            return self.of("quantile", self.confidence.signs[0] * special.ndtri(coverage))
        with guarded():
            ends = [self.limits.tolerance(one, self.confidence.level) for one in np.ravel(coverage)]
            return self._on_support(np.transpose(ends).reshape(2, *np.shape(coverage)))

    def prediction(self, count: int) -> Interval:
        with guarded():
            return self._on_support(self.limits.prediction(self.confidence, count))

    def _ends(self, name: str, at: Values, sides: Array) -> Array:
        fit, limits = self.fit, self.limits
        at, signs = np.broadcast_arrays(at, sides.reshape(-1, *[1] * np.ndim(at)))
        target = fit.target(name, at)
        estimate = target.value(fit.params) + np.zeros(at.shape)
        # No parameters can move the score of a value that no support holds.
        sought = (
            ~np.isinf(estimate) | fit.may_hold(at)
            if name == "normal_score"
            else np.ones(at.shape, dtype=bool)
        )
        ends, z = estimate.copy(), signs * self.confidence.z
        ends[sought] = limits.of(name, at[sought], z[sought])
        if self.asked == "auto" and limits.method != "exact":
            return self.confidence._replace(signs=sides).holding(ends, estimate)
        return ends

    def _on_support(self, ends: Array) -> Interval:
        return self._interval(ends, self.fit.target("quantile").domain)

    def _interval(self, ends: Array, domain: Domain) -> Interval:
        return self.confidence.interval(ends, domain, self.limits.method)


class _NoLimits(Limits):
    """Given parameters have no error, and those of a sample that was refused are NaN."""

    method = "exact"

    def of(self, name: str, at: Array, z: Array) -> Array:
        return self.fit.target(name, at).value(self.fit.params) + 0 * z

    def prediction(self, confidence: Confidence, count: int) -> Array:
        tail = -np.expm1(np.log(confidence.level) / count) / len(confidence.signs)
        return quantile_at(self.fit.family, self.fit.params, -confidence.signs * special.ndtri(tail))
