"""Exact limits for a complete normal or lognormal sample, with or without covariates."""

import numpy as np

from lnstats._base.types import Array
from lnstats._limits.base import Limits
from lnstats._limits.interval import Confidence
from lnstats._limits.likelihood import Likelihood, NormalSample
from lnstats._limits.target import Target


class ExactLimits(Limits):
    """Normal theory on the values, or on the logs of their distances from the threshold."""

    method = "exact"

    def __init__(self, likelihood: Likelihood, sample: NormalSample) -> None:
        super().__init__(likelihood)
        self.sample, self.threshold = sample, sample.threshold

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        z, at = sides * z, target.at
        if target.kind == "parameter":
            return np.array([self._parameter(*job) for job in zip(at, z)])
        theory, logarithmic = self.sample.theory(target.row), self.threshold is not None
        if target.kind == "normal_score":
            return theory.normal_score_limit(np.log(at - self.threshold) if logarithmic else at, z)
        if target.kind == "quantile":
            return self._values(theory.quantile_limit(at, z))
        return self._values(theory.log_mean_limit(z) if logarithmic else theory.mean_limit(z))

    def prediction(self, rows: Array, sides: Array, confidence: Confidence, count: int) -> Array:
        theory = self.sample.theory(rows)
        factors = theory.prediction_factor(confidence.level, count, confidence.both)
        return self._values(theory.mean + theory.sd * sides * factors)

    def tolerance(self, rows: Array, coverage: float, level: float) -> Array:
        theory, sides = self.sample.theory(rows), np.array([[-1], [1]])
        return self._values(theory.mean + theory.sd * sides * theory.tolerance_factor(coverage, level))

    def _parameter(self, place: int, z: float) -> float:
        transform, coefficient, error = self.sample.parameters[place]
        theory, z = self.sample.deviation, z * np.sign(transform(2.0) - transform(1.0))
        return transform(
            theory.sd_limit(z) if coefficient is None else coefficient + error * theory.mean_limit(z)
        )

    def _values(self, y: Array) -> Array:
        return y if self.threshold is None else self.threshold + np.exp(y)
