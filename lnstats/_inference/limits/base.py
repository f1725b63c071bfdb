"""What every method of limits offers. Limits for future values follow from those for quantiles."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.observable import quantile_at
from lnstats._inference.fitted import Fit
from lnstats._inference.limits.interval import Confidence
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import normal_density

_ANGLES = np.linspace(
    0.05, 1.25, 5
)  # between the value's own scatter, at 0, and the estimate's, at a right angle
_ERRORS = np.linspace(-6, 6, 121)  # the trapezoid rule over a standard normal error
_BISECTIONS = 20


class Limits(ABC):
    """The limits of one fit, by one method. They are found with NumPy's warnings off."""

    method: str

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @abstractmethod
    def of(self, name: str, at: Array, z: Array) -> Array:
        """Return a limit of the named `Target` for each pair of `at` and z, which are flat and equally long."""

    def score_errors(self, values: Array) -> Array:
        """Return the covariance matrix of the normal scores of two values."""
        return np.ones((2, 2))

    def prediction(self, confidence: Confidence, count: int) -> Array:
        """Return limits for all of the next `count` values.

        The extreme of those values errs by its own scatter and by the estimate's. Of the ways to divide z between
        them, the one that reaches furthest gives the limit, as in a first-order reliability analysis.
        """
        signs, z = confidence.signs[:, None], confidence.z
        outward = signs * np.copysign(1, z)

        def reach(angles: Array) -> Array:
            score = signs * special.ndtri_exp(special.log_ndtr(z * np.cos(angles)) / count)
            found = self.of("quantile", score.ravel(), (signs * z * np.sin(angles)).ravel())
            return outward * found.reshape(score.shape)

        coarse, step = reach(_ANGLES), _ANGLES[1] - _ANGLES[0]
        best = np.clip(np.argmax(coarse, axis=1), 1, len(_ANGLES) - 2)[:, None]
        before, here, after = (np.take_along_axis(coarse, best + k, axis=1) for k in (-1, 0, 1))
        shift = np.nan_to_num((after - before) / (2 * np.abs(2 * here - before - after)))
        fine = reach(np.clip(_ANGLES[best] + step * shift, 0, _ANGLES[-1] + step))
        return (outward * np.maximum(fine, coarse.max(axis=1, keepdims=True)))[:, 0]

    def tolerance(self, coverage: float, level: float) -> Array:
        """Return two limits that hold this share of the law between them.

        They are limits for two quantiles with equal tails. Their own confidence is set so that the two tails together
        are small enough as often as `level` says, if the errors of their scores are normal.
        """
        scores = special.ndtri((1 - coverage) / 2) * np.array([1, -1])
        cov = self.score_errors(quantile_at(self.fit.family, self.fit.params, scores))
        z = (
            _shared_confidence(scores[1], cov, level)
            if np.isfinite(cov).all()
            else special.ndtri((1 + level) / 2)
        )
        return self.of("quantile", scores, z * np.array([-1, 1]))


def _shared_confidence(score: float, cov: Array, level: float) -> float:
    """Return the z of both limits at which their tails add up to no more than those of -score and score."""
    errors = np.sqrt(np.diag(cov))
    rho = np.clip(-cov[0, 1] / errors.prod(), -1, 1)  # of the two errors, each taken outwards
    weights = normal_density(_ERRORS) / normal_density(_ERRORS).sum()
    rest = max(np.sqrt(1 - rho**2), _ERRORS[1] - _ERRORS[0])  # the rule cannot resolve a sharper step
    narrow, wide = np.sort(errors)

    def enough(z: Array) -> Array:
        left = 2 * special.ndtr(-score) - special.ndtr(-score - narrow * (z + _ERRORS))
        needed = (-special.ndtri(np.maximum(left, 0.0)) - score) / wide - z
        return weights @ special.ndtr((rho * _ERRORS - needed) / rest) >= level

    return float(bisect(enough, _ERRORS[0], np.array(special.ndtri((1 + level) / 2)), _BISECTIONS))
