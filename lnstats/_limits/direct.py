"""Limits that need neither a profile nor draws: exact ones, and Wald's."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._fitting.fit import Fit
from lnstats._fitting.problem import NormalSample
from lnstats._fitting.request import Named
from lnstats._limits.base import Confidence, Limits, Target, at_estimate, quantity
from lnstats._limits.normal_theory import NormalTheory
from lnstats._limits.profile import Size
from lnstats._numerics.special import LOG_SQRT_2PI, UNDERFLOW_Z, normal_density

# Exact limits: for a complete normal or lognormal sample, for given parameters, and where all is censored.

_FAR_OFF = 4.0  # a normal score beyond any usual level


class ExactLimits(Limits):
    """Normal theory on the values, or on the logs of their distances from the threshold."""

    method = "exact"

    def __init__(self, fit: Fit, sample: NormalSample) -> None:
        super().__init__(fit)
        self.sample = sample

    @property
    def clear_of_bounds(self) -> bool:
        """Normal theory knows no bounds, so they must be too far off to matter."""
        request, sides = self.fit.problem.request, np.array([-1.0, 1.0])
        ends = {name: self._parameter(request.names.index(name), _FAR_OFF * sides) for name in request.bounds}
        return bool(np.all(request.allows(ends)))

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        z, logarithmic = sides * z, self.sample.logarithmic
        if target.kind == "parameter":
            return np.array([self._parameter(*job) for job in zip(target.at, z)])
        theory = self._theory(target)
        if target.kind == "normal_score":
            return theory.normal_score_limit(np.log(target.at) if logarithmic else target.at, z)
        if target.kind == "quantile":
            return self._values(theory.quantile_limit(target.at, z))
        return self._values(theory.log_mean_limit(z) if logarithmic else theory.mean_limit(z))

    def prediction(self, target: Target, sides: Array, confidence: Confidence, count: int) -> Array:
        theory = self._theory(target)
        factors = theory.prediction_factor(confidence.level, count, confidence.both)
        return self._values(theory.mean + theory.sd * sides * factors)

    def tolerance(self, target: Target, coverage: float, level: float) -> Array:
        theory, sides = self._theory(target), np.array([[-1], [1]])
        return self._values(theory.mean + theory.sd * sides * theory.tolerance_factor(coverage, level))

    def _theory(self, target: Target) -> NormalTheory:
        sample, (*_, loc, scale) = self.sample, self.fit.problem.placed(self.fit.estimate, target.covariates)
        mean = (np.log(scale) if sample.logarithmic else loc) + np.zeros(len(target.row))
        return NormalTheory(mean, sample.sd, sample.leverage(target.covariates), sample.df)

    def _parameter(self, place: int, z: Array) -> Array:
        fit, sample, target = self.fit, self.sample, Target("parameter", place)
        theory, parameter = NormalTheory(0.0, sample.sd, 1.0, sample.df), quantity(fit, target)
        if place not in sample.errors:  # so it is a monotone function of the deviation
            ends = parameter.value(fit.estimate | {sample.spread: theory.sd_limit(np.array([z, -z]))}, target)
            return np.where(z > 0, ends.max(axis=0), ends.min(axis=0))
        estimate, move = at_estimate(fit, target), sample.errors[place] * theory.mean_limit(z)
        return estimate * np.exp(move) if parameter.link else estimate + move

    def _values(self, y: Array) -> Array:
        return np.exp(y) if self.sample.logarithmic else y


class GivenLimits(Limits):
    """Given parameters have no error, and those of a sample that was refused are NaN."""

    method = "exact"

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        return at_estimate(self.fit, target)

    def prediction(self, target: Target, sides: Array, confidence: Confidence, count: int) -> Array:
        tail = -np.expm1(np.log(confidence.level) / count) / len(confidence.signs)
        return at_estimate(self.fit, target._replace(at=-sides * special.ndtri(tail)))


class OneSidedLimits(Limits):
    """The one free parameter runs from where the sample is as unlikely as the level allows, to an edge."""

    def __init__(self, fit: Fit, corrected: bool) -> None:
        super().__init__(fit)
        self.corrected, self.method = corrected, "widened " * corrected + "profile"

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        line, roots = self.fit.problem.one_sided, Size(0.0, 1).widened(z) if self.corrected else z
        assert line
        coordinates = np.linspace(line.crossing(-(roots**2) / 2), line.ends[1], 3)
        sides = sides * np.copysign(1, roots)
        near, halfway, far = sides * quantity(self.fit, target).value(line.params(coordinates), target)
        return sides * np.where(
            near >= halfway, near, np.where(np.isclose(halfway, far, atol=0), far, np.inf)
        )


# Wald's limits: the estimate, and a multiple of its standard error.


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
