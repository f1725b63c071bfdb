"""The mass of a tabulated density on either side of a point."""

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array
from lnstats._numerics.convolution.table import LogDensity, subdivide

_NODES, _WEIGHTS = legendre.leggauss(10)


class Tails:
    """Log masses, accumulated from both ends over pieces in which one Gauss rule is exact."""

    def __init__(self, density: LogDensity) -> None:
        self.density = density
        knots = density.knots[1:-1]
        self.edges = subdivide(knots, 4 + (np.abs(np.diff(density(knots))) / 4).astype(int))
        pieces = self._between(self.edges[:-1], self.edges[1:])
        first, last = self._beyond(self.edges[[0, -1]])
        self.below = np.logaddexp.accumulate(np.append(first, pieces))
        self.above = np.logaddexp.accumulate(np.append(last, pieces[::-1]))[::-1]
        self.mass = float(np.logaddexp(self.below[-1], last))

    def split(self, y: Array) -> tuple[Array, Array]:
        """Return the log masses below and above `y`."""
        inside = np.clip(y, self.edges[0], self.edges[-1])
        piece = np.minimum(np.searchsorted(self.edges, inside, side="right"), len(self.edges) - 1)
        below = np.logaddexp(self.below[piece - 1], self._between(self.edges[piece - 1], inside))
        above = np.logaddexp(self.above[piece], self._between(inside, self.edges[piece]))
        below[y < inside] = self._beyond(y[y < inside])
        above[y > inside] = self._beyond(y[y > inside])
        return below, above

    def _between(self, low: Array, high: Array) -> Array:
        half = (high - low) / 2
        values = self.density((low + half)[:, None] + half[:, None] * _NODES)
        top = values.max(axis=1)
        return top + np.log(half * (np.exp(values - top[:, None]) @ _WEIGHTS))

    def _beyond(self, y: Array) -> Array:
        return self.density(y) - np.log(np.abs(self.density(y, 1)))
