"""Exact limits: for a complete normal or lognormal sample, for given parameters, and where all is censored."""

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.fit import Fit
from lnstats._fitting.problem import NormalSample
from lnstats._limits.base import Limits
from lnstats._limits.correction import Size
from lnstats._limits.interval import Confidence
from lnstats._limits.normal_theory import NormalTheory
from lnstats._limits.target import Target, at_estimate, quantity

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
