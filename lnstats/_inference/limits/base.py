"""What every method of limits offers. Limits for future values follow from those for quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.observable import quantile_at
from lnstats._inference.fitted import Fit
from lnstats._inference.limits.interval import Confidence
from lnstats._inference.limits.normal_theory import NormalTheory

# Between the value's own scatter, at 0, and the estimate's, at a right angle.
_ANGLES = np.linspace(0.05, 1.25, 5)
_MOST_CORRELATION = 0.999  # of two errors; at 1, the mean or the deviation would be known


class Limits(ABC):
    """The limits of one fit, by one method. They are found with NumPy's warnings off."""

    method: str

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @abstractmethod
    def of(self, name: str, at: Array, z: Array) -> Array:
        """Return a limit of the named `Target` for each pair of `at` and z, which are flat and equally long."""

    def normal_score_covariance(self, values: Array) -> Array:
        """Return the covariance matrix of the normal scores of two values, or NaN if it is unknown."""
        return np.full((2, 2), np.nan)

    def prediction(self, confidence: Confidence, count: int) -> Array:
        """Return limits for all of the next `count` values."""
        return prediction_limits(
            lambda _, scores, z: self.of("quantile", scores, z), confidence.signs, confidence.z, count
        )

    def tolerance(self, coverage: float, level: float) -> Array:
        """Return two limits that hold this share of the law between them: those of two quantiles with equal tails."""
        scores = special.ndtri((1 - coverage) / 2) * np.array([1, -1])
        cov = self.normal_score_covariance(quantile_at(self.fit.family, self.fit.params, scores))
        return self.of("quantile", scores, _shared_confidence(coverage, level, cov) * np.array([-1, 1]))


def prediction_limits(
    quantile_limits: Callable[[Array, Array, Array], Array], signs: Array, z: float, count: int
) -> Array:
    """Return a limit for new values on each of these sides. `quantile_limits` takes their numbers, scores and z.

    The extreme of the new values errs by its own scatter and by the estimate's. Of the ways to divide z between
    them, the one that reaches furthest gives the limit, as in a first-order reliability analysis.
    """
    signs, jobs = signs[:, None], np.arange(len(signs))
    outward = signs * np.copysign(1, z)

    def reach(angles: Array) -> Array:
        score = signs * special.ndtri_exp(special.log_ndtr(z * np.cos(angles)) / count)
        found = quantile_limits(
            jobs.repeat(score.shape[1]), score.ravel(), (signs * z * np.sin(angles)).ravel()
        )
        return outward * found.reshape(score.shape)

    coarse, step = reach(_ANGLES), _ANGLES[1] - _ANGLES[0]
    best = np.clip(np.argmax(coarse, axis=1), 1, len(_ANGLES) - 2)[:, None]
    before, here, after = (np.take_along_axis(coarse, best + k, axis=1) for k in (-1, 0, 1))
    shift = np.nan_to_num((after - before) / (2 * np.abs(2 * here - before - after)))
    fine = reach(np.clip(_ANGLES[best] + step * shift, 0, _ANGLES[-1] + step))
    return (outward * np.maximum(fine, coarse.max(axis=1, keepdims=True)))[:, 0]


def _shared_confidence(coverage: float, level: float, cov: Array) -> float:
    """Return the z that those limits need in a normal sample whose scores err as these do.

    As far as one error dwarfs the other, it is the z of a single limit. If they are unknown, it is Bonferroni's.
    """
    narrow, wide = np.sqrt(np.sort(np.diag(cov)))
    if not 0 < narrow <= wide < np.inf:
        return float(special.ndtri((1 + level) / 2))
    score, rho = (
        special.ndtri((1 + coverage) / 2),
        np.clip(cov[0, 1] / narrow / wide, -_MOST_CORRELATION, _MOST_CORRELATION),
    )
    theory = NormalTheory(
        0.0, 1.0, narrow * wide * (1 + rho) / 2, max(score**2 / (narrow * wide * (1 - rho)) - 1, 1.0)
    )
    shared = theory.confidence_of(theory.tolerance_factor(coverage, level), score)
    return float(shared + (1 - narrow / wide) * max(special.ndtri(level) - shared, 0.0))
