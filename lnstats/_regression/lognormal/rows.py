"""The log-likelihood of rows of a normal variable, with its derivatives in the mean and in the log of the deviation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, lazy
from lnstats._fitting.threshold.normal_intervals import Intervals
from lnstats._numerics.special import CERTAIN_Z, LOG_SQRT_2PI

EXACT, ONE_SIDED, TWO_SIDED = range(3)
#: The terms of a row: its log-likelihood, two scores, and the information, which is minus the second derivatives.
VALUE, MEAN, SPREAD, MEAN_MEAN, MEAN_SPREAD, SPREAD_SPREAD = range(6)


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows run along the last axis. `width` is high - low, known more exactly."""

    low: Array
    high: Array
    width: Array
    kinds: Array

    def take(self, index: Array) -> "Rows":
        return Rows(self.low[..., index], self.high[..., index], self.width[..., index], self.kinds[index])

    @lazy
    def _by_kind(self) -> list[tuple[int, Any, list[Array]]]:
        """Each kind's rows, as a slice if they are together, and their ends and widths, or their side and end."""
        found = []
        for kind in (EXACT, ONE_SIDED, TWO_SIDED):
            if (where := np.flatnonzero(self.kinds == kind)).size:
                rows = slice(where[0], where[-1] + 1) if where[-1] - where[0] < where.size else where
                low, high, _ = ends = [array[..., rows] for array in (self.low, self.high, self.width)]
                if kind == ONE_SIDED:
                    ends = [np.where(high < np.inf, 1.0, -1.0), np.where(high < np.inf, high, low)]
                found.append((kind, rows, ends))
        return found

    def terms(self, mean: Array, log_sigma: Array) -> Array:
        """Return the six terms along a new first axis."""
        found, precision = np.empty((6, *mean.shape)), np.exp(-log_sigma)
        for kind, rows, ends in self._by_kind:
            mu, k = mean[..., rows], precision[..., rows]
            if kind == EXACT:
                terms = _exact((ends[0] - mu) * k, log_sigma[..., rows])
            elif kind == ONE_SIDED:
                side, end = ends
                terms = _one_sided(np.minimum(side * (end - mu) * k, CERTAIN_Z), side)
            else:
                terms = _two_sided(Intervals.of((ends[0] - mu) * k, (ends[1] - mu) * k, ends[2] * k))
            for term, values in zip(found, terms):
                term[..., rows] = values
        found[MEAN] *= precision
        found[MEAN_MEAN] *= precision * precision
        found[MEAN_SPREAD] *= precision
        return found


def _exact(z: Array, log_sigma: Array) -> tuple[Any, ...]:
    square = z * z
    return -0.5 * square - log_sigma - LOG_SQRT_2PI, z, square - 1, 1.0, 2 * z, 2 * square


def _one_sided(z: Array, side: Array) -> tuple[Any, ...]:
    """The row has the probability ndtr(z)."""
    log_mass = special.log_ndtr(z)
    ratio = np.exp(-0.5 * z * z - LOG_SQRT_2PI - log_mass)
    curvature = ratio * (ratio + z)
    mixed = curvature * z - ratio
    return log_mass, -side * ratio, -z * ratio, curvature, side * mixed, z * mixed


def _two_sided(intervals: Intervals) -> tuple[Any, ...]:
    """A score is the mean of an exact value's, and the information lacks that score's variance."""
    m1, m2, m3, m4 = intervals.moments()
    return intervals.log_mass, m1, m2 - 1, 1 - m2 + m1 * m1, 2 * m1 - m3 + m1 * m2, 2 * m2 - m4 + m2 * m2
