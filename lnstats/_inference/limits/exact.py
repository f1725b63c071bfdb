"""Exact limits for a complete sample of a normal law, or of a lognormal with a known threshold."""

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.normal_fitter import NormalFitter
from lnstats._fitting.threshold.fitter import ThresholdFitter
from lnstats._inference.fitted import Fit
from lnstats._inference.limits.base import Limits
from lnstats._inference.limits.interval import Confidence
from lnstats._inference.limits.normal_theory import NormalTheory

_FAR_OFF = np.array([-4.0, 4.0])  # normal scores beyond any usual level


class ExactLimits(Limits):
    """Normal theory on the values, or on the logs of their distances from the threshold."""

    method = "exact"

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.logarithmic = isinstance(fit.fitter, ThresholdFitter)
        self.centre, self.spread = ("scale", "s") if self.logarithmic else ("loc", "scale")
        size, request, params = float(fit.data.size), fit.request, dict(zip(fit.request.names, fit.params))
        mean, sd, df = params[self.centre], params[self.spread], np.inf
        if self.spread in request.free:
            df = size - (self.centre in request.free)
            sd *= np.sqrt((size - (request.ddof or 0)) / df)
        share = (self.centre in request.free) / size
        self.theory = NormalTheory(np.log(mean) if self.logarithmic else mean, sd, share, df)

    @staticmethod
    def serve(fit: Fit) -> bool:
        """Whether the estimates are the mean and the deviation of a normal sample."""
        request, method = fit.request, fit.outcome.method
        if isinstance(fit.fitter, ThresholdFitter):
            normal = "loc" in request.fixed and method in ("mle", "zero_skew", "royston")
        else:
            normal = isinstance(fit.fitter, NormalFitter) and (method == "mle" or not request.fixed)
        if not (normal and fit.data.complete and fit.data.size >= len(request.free)) or fit.on_bounds:
            return False
        # Normal theory knows no bounds, so they must be too far off to matter.
        ends = {name: ExactLimits(fit).of(name, _FAR_OFF, _FAR_OFF) for name in request.bounds}
        return bool(np.all(request.allows(ends)))

    def of(self, name: str, at: Array, z: Array) -> Array:
        theory = self.theory
        if name == self.spread:
            return theory.sd_limit(z)
        if name == "normal_score":
            return theory.score_limit(np.log(at - self.fit.loc) if self.logarithmic else at, z)
        if name == "quantile":
            return self._values(theory.quantile_limit(at, z))
        if not self.logarithmic:
            return theory.mean_limit(z)
        return self._values(theory.log_mean_limit(z)) if name == "mean" else np.exp(theory.mean_limit(z))

    def prediction(self, confidence: Confidence, count: int) -> Array:
        return self._around(
            confidence.signs * self.theory.prediction_factor(confidence.level, count, confidence.both)
        )

    def tolerance(self, coverage: float, level: float) -> Array:
        return self._around(np.array([-1, 1]) * self.theory.tolerance_factor(coverage, level))

    def _around(self, factors: Array) -> Array:
        return self._values(self.theory.mean + self.theory.sd * factors)

    def _values(self, y: Array) -> Array:
        return self.fit.loc + np.exp(y) if self.logarithmic else y
