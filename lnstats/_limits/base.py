"""What every method of limits offers. Limits for future values follow from those for quantiles."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.fit import Fit
from lnstats._fitting.peak import Peak
from lnstats._limits.interval import Confidence
from lnstats._limits.normal_theory import NormalTheory
from lnstats._limits.target import Target, at_estimate, quantity

# Between the value's own scatter, at 0, and the estimate's, at a right angle.
_ANGLES = np.linspace(0.05, 1.25, 5)
_MOST_CORRELATION = 0.999  # of two errors; at 1, the mean or the deviation would be known


class Limits(ABC):
    """The limits of one `Fit`, by one method. They are found with NumPy's warnings off."""

    method: str
    #: Whether they rest on another objective than the estimate does, so that they could pass it by.
    detached = False
    #: Whether a penalty helps to set them.
    penalized = False

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @abstractmethod
    def of(self, target: Target, sides: Array, z: Array) -> Array:
        """Return a limit for each of the target's quantities. All the arrays are flat and equally long."""

    def method_for(self, place: int | None = None) -> str:
        """Name what was done for the limits so far, or for those of one parameter."""
        return self.method

    def normal_score_covariance(self, target: Target) -> Array:
        """Return the covariance matrix of the normal scores of two values, or NaN if it is unknown."""
        return np.full((2, 2), np.nan)

    def covariance_at(self, peak: Peak, target: Target) -> Array:
        """Return that of some quantities, by the delta method."""
        parts = peak.error_parts(
            peak.jacobian(lambda params: quantity(self.fit, target).table(params, target))
        )
        return parts @ parts.T

    def prediction(self, target: Target, sides: Array, confidence: Confidence, count: int) -> Array:
        """Return a limit for all of the next `count` values, in each row of a target of quantiles.

        The extreme of the new values errs by its own scatter and by the estimate's. Of the ways to divide z between
        them, the one that reaches furthest gives the limit, as in a first-order reliability analysis.
        """
        z, sides = confidence.z, sides[:, None]
        outward = sides * np.copysign(1, z)

        def reach(angles: Array) -> Array:
            normal_scores = sides * special.ndtri_exp(special.log_ndtr(z * np.cos(angles)) / count)
            at, row, side, fraction = (
                array.ravel()
                for array in np.broadcast_arrays(normal_scores, target.row[:, None], sides, np.sin(angles))
            )
            return outward * self.of(target._replace(at=at, row=row), side, z * fraction).reshape(
                normal_scores.shape
            )

        coarse, step = reach(_ANGLES), _ANGLES[1] - _ANGLES[0]
        best = np.clip(np.argmax(coarse, axis=1), 1, len(_ANGLES) - 2)[:, None]
        before, here, after = (np.take_along_axis(coarse, best + k, axis=1) for k in (-1, 0, 1))
        shift = np.nan_to_num((after - before) / (2 * np.abs(2 * here - before - after)))
        fine = reach(np.clip(_ANGLES[best] + step * shift, 0, _ANGLES[-1] + step))
        return (outward * np.maximum(fine, coarse.max(axis=1, keepdims=True)))[:, 0]

    def tolerance(self, target: Target, coverage: float, level: float) -> Array:
        """Return lower and upper limits that hold this fraction of each row's law: those of two quantiles."""
        sides, rows = np.array([-1.0, 1.0]), target.row
        normal_scores = sides * special.ndtri((1 + coverage) / 2)

        def confidence(row: int) -> float:
            pair = target._replace(at=normal_scores, row=np.full(2, row))
            cov = self.normal_score_covariance(
                pair._replace(kind="normal_score", at=at_estimate(self.fit, pair))
            )
            return _shared_confidence(coverage, level, cov)

        quantiles = target._replace(at=normal_scores.repeat(len(rows)), row=np.tile(rows, 2))
        z = np.tile([confidence(row) for row in rows], 2)
        return self.of(quantiles, sides.repeat(len(rows)), z).reshape(2, -1)


def _shared_confidence(coverage: float, level: float, cov: Array) -> float:
    """Return the z that those limits need in a normal sample whose scores err as these do.

    As far as one error dwarfs the other, it is the z of a single limit. If they are unknown, it is Bonferroni's.
    """
    narrow, wide = np.sqrt(np.sort(np.diag(cov)))
    if not 0 < narrow <= wide < np.inf:
        return float(special.ndtri((1 + level) / 2))
    normal_score = special.ndtri((1 + coverage) / 2)
    rho = np.clip(cov[0, 1] / narrow / wide, -_MOST_CORRELATION, _MOST_CORRELATION)
    theory = NormalTheory(
        0.0, 1.0, narrow * wide * (1 + rho) / 2, max(normal_score**2 / (narrow * wide * (1 - rho)) - 1, 1.0)
    )
    shared = theory.confidence_of(float(theory.tolerance_factor(coverage, level)), normal_score)
    return float(shared + (1 - narrow / wide) * max(special.ndtri(level) - shared, 0.0))
