"""The law of the signed root r in a small sample.

Its density is that of a standard normal times r / q, with the q of Fraser, Reid and Wu. The log of that factor is
nearly a quadratic in r, so r is nearly normal, with a mean and a deviation that two values of q give. The usual r*
keeps only the mean, and fails where the parameters are many for the sample.

Roots are counted outwards here: a positive one lies on the side of the limit that is sought.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._data.observations import Observations
from lnstats._numerics.special import student

_PROBES = np.array([[0.6], [1.9]])  # normal scores at which q is taken, whatever the level
_LEAST_PROBE, _LEAST_GAP = 0.4, 0.5  # as roots; nearer to 0 or to each other, q's noise would show
_PRECISIONS = 0.5, 2.0  # the least, over that of Student's t, and the most; beyond them q has failed
# Times the censored fraction: the range that simulations show, the less as censoring gathers in a few groups. Each
# limit takes the end that is safe for it.
_TAKEN_BACK = 0.5, 0.85
_DUE_TO_SPREAD = 0.5  # of the fall at a limit of Student's t, with two degrees of freedom


class Size(NamedTuple):
    """How much a sample has to say about its parameters."""

    #: The observations, less those on the commoner side of any censoring.
    informative: float
    dimension: int
    #: The fraction of the residual degrees of freedom that is censored. It is 0 if q allows for that itself.
    censored: float = 0.0
    #: The counts that stand for the first two in Student's t, if the rows come in groups.
    groups: tuple[float, int] | None = None

    @classmethod
    def of(cls, data: Observations, dimension: int, groups: tuple[float, int] | None = None) -> "Size":
        size, (below, above) = float(data.size), data.open_counts
        hidden = (below + above) * (not data.mostly_binary)
        return cls(
            size - max(below, above), dimension, hidden / max(size - dimension + 1, hidden, 1.0), groups
        )

    @property
    def sparse(self) -> bool:
        """Whether the values seen leave no degree of freedom for a spread. Then r / q has no finite integral."""
        return self.informative < self.dimension

    def widened(self, z: Values) -> Values:
        """Return the root that serves where q is unknown: that of a coefficient in a linear model."""
        if not self.informative:  # no sample is more extreme, so its own chance is what must be small
            return np.sqrt(-2 * special.log_ndtr(-z))
        count, dimension = self.groups or (self.informative, self.dimension)
        df = max(count - dimension + 1, 1.0)
        return np.sign(z) * np.sqrt((df + dimension - 1) * np.log1p(student(z, df) ** 2 / df))


class RootLaw(NamedTuple):
    """For each limit, the root's mean and deviation, and whether q went into them."""

    mean: Array
    deviation: Array
    corrected: Array

    @classmethod
    def first_guess(cls, size: Size, count: int) -> "RootLaw":
        deviation = np.sqrt(size.widened(_PROBES[1]) / _PROBES[1])
        return cls(np.zeros(count), deviation.repeat(count), np.zeros(count, dtype=bool))

    @classmethod
    def fitted(cls, size: Size, probes: Array, log_ratios: Array, held: Array) -> "RootLaw":
        """Take two rows of roots, and `Contour.log_ratios` there. What was held gets the law of Student's t."""
        students = 1 - (_PROBES[1] / size.widened(_PROBES[1])) ** 2
        shifts = log_ratios / probes + np.minimum(held / _DUE_TO_SPREAD, 1.0) * students * probes / 2
        known = np.isfinite(shifts)
        alike = known.all(axis=0) & ((held[0] > 0) == (held[1] > 0))
        precision = 1 - np.where(alike, 2 * (shifts[1] - shifts[0]) / (probes[1] - probes[0]), students)
        precision = np.clip(precision, _PRECISIONS[0] * (1 - students), _PRECISIONS[1])
        inner, outer = shifts - (1 - precision) * probes / 2
        mean = np.nan_to_num(np.where(known[1], outer, inner)) / precision
        return cls(mean, precision**-0.5, known.any(axis=0))

    @property
    def probes(self) -> Array:
        """Two rows of roots at which to take q next."""
        inner, outer = self.mean + self.deviation * _PROBES
        inner = np.copysign(np.maximum(np.abs(inner), _LEAST_PROBE), inner)
        outer = np.maximum(outer, inner + _LEAST_GAP)
        return np.array([inner, np.where(np.abs(outer) < _LEAST_PROBE, _LEAST_PROBE, outer)])

    def roots(self, size: Size, z: Array) -> Array:
        """Return those at which limits have the confidence of these normal scores.

        q takes a limit of censoring to move with the law, as if it were an order statistic. A fixed limit says more
        about the spread, and takes back some of the mean. The number censored is then random, which
        calls for a margin: half an observation, or half the deviation's own correction.
        """
        margin = np.maximum(max(size.informative, 1.0) ** -0.5, (self.deviation - 1) * z) / 2
        taken_back = self.mean * np.where(self.mean > 0, *_TAKEN_BACK)
        found = self.mean + self.deviation * z + size.censored * (margin - taken_back)
        return np.where(self.corrected, found, size.widened(z))
