"""The estimate, and a multiple of its standard error."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._fitting.fit import Fit
from lnstats._fitting.request import Named
from lnstats._limits.base import Limits
from lnstats._limits.target import Target, at_estimate, quantity
from lnstats._numerics.special import LOG_SQRT_2PI, UNDERFLOW_Z, normal_density


class WaldLimits(Limits):
    """A probability's limits are symmetric in its normal score; or on its own scale, if this method was `named`."""

    method = "wald"

    def __init__(self, fit: Fit, named: bool) -> None:
        super().__init__(fit)
        self.named = named

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        fit, z, centre = self.fit, sides * z, at_estimate(self.fit, target)
        if target.kind == "parameter":
            return _moved(centre, fit.errors[0][target.at], z)
        if target.kind != "normal_score":
            scale = fit.problem.wald_scale(fit.estimate) if target.is_value else None
            forward, inverse = (scale.forward, scale.inverse) if scale else (np.positive, np.positive)
            return inverse(_moved(forward(centre), self._errors(target, forward), z))
        error = self._of_normal_scores(target, np.clip(centre, 1 - UNDERFLOW_Z, UNDERFLOW_Z - 1))
        if not self.named:
            return _moved(centre, error, z)
        change = np.where(np.isfinite(centre), _moved(0.0, error * normal_density(centre), z), 0.0)
        side = np.copysign(1, -centre)
        return side * special.ndtri(np.clip(special.ndtr(side * centre) + side * change, 0, 1))

    def normal_score_covariance(self, target: Target) -> Array:
        return self.covariance_at(self.fit.peak, target)

    def _of_normal_scores(self, target: Target, normal_scores: Array) -> Array:
        """One may be infinite nearby, so its error is taken from that of the quantile there."""
        problem, quantiles = self.fit.problem, target._replace(kind="quantile", at=normal_scores)
        law = problem.placed(self.fit.estimate, target.covariates)
        log_slopes = problem.dist.logpdf(at_estimate(self.fit, quantiles), *law) + normal_scores**2 / 2
        return self._errors(quantiles, np.positive) * np.exp(log_slopes + LOG_SQRT_2PI)

    def _errors(self, target: Target, scale: Values) -> Array:
        fit = self.fit

        def values(params: Named) -> Array:
            return scale(quantity(fit, target).table(params, target))

        if not fit.has_errors:
            return np.full(len(target.at), np.inf)
        if not fit.measured:
            return np.std(values(fit.own(fit.resamples[:, 0])), axis=1, ddof=1)
        peak = fit.measured.peak
        return np.hypot.reduce(np.abs(peak.error_parts(peak.jacobian(values))), axis=1)


def _moved(centre: Array | float, error: Array, z: Array) -> Array:
    return np.where(np.isfinite(centre + error), centre + z * error, np.copysign(np.inf, z))
