"""The empirical distribution of weighted and censored observations."""

from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._numerics.special import TINY

# Of the EM iteration, and the mass that its last step moves: far below a pixel.
_MOST_STEPS, _SETTLED = 2000, 1e-7
_VANISHING = 1e-6  # an interval's mass that the iteration was taking to 0
_BELOW_ONE = 1e-9  # a cumulative mass nearer to 1 is 1, and has no place on probability paper


class Empirical(NamedTuple):
    """Probability masses on rising, disjoint intervals; an exact value has equal ends."""

    low: Array
    high: Array
    mass: Array
    size: float

    @classmethod
    def of(cls, data: Observations) -> "Empirical":
        """Return Turnbull's estimate, which for right-censored data is Kaplan and Meier's."""
        size, data = max(float(data.size), len(data.low)), data.merged()
        # Censored values lie strictly inside their intervals.
        low, high = np.nextafter(data.low, data.high), np.nextafter(data.high, data.low)
        weights = data.frequencies / data.size
        # Mass can only lie where a lower end is followed directly by an upper one.
        order = np.argsort(np.append(low, high), kind="stable")
        inner = np.flatnonzero((order[:-1] < len(low)) & (order[1:] >= len(low)))
        starts, ends = order[inner], order[inner + 1] - len(low)
        first, last = np.searchsorted(low[starts], low), np.searchsorted(high[ends], high, side="right")
        mass = np.full(len(inner), 1 / len(inner))
        for _ in range(_MOST_STEPS):
            below = np.append(0.0, np.cumsum(mass))
            shares = weights / np.maximum(below[last] - below[first], TINY)
            claims = np.cumsum(np.bincount(first, shares, len(below)) - np.bincount(last, shares, len(below)))
            mass, previous = mass * np.maximum(claims[:-1], 0.0), mass
            if np.abs(mass - previous).sum() < _SETTLED:
                break
        return cls(data.low[starts], data.high[ends], mass / mass.sum(), size)

    @property
    def exact(self) -> Array:
        return self.low == self.high

    def outline(self) -> tuple[Array, Array]:
        """Return the corners of the cdf, which crosses each bounded interval in a straight line."""
        after = np.cumsum(self.mass)
        x, p = (
            np.column_stack([self.low, self.high]).ravel(),
            np.column_stack([after - self.mass, after]).ravel(),
        )
        return x[np.isfinite(x)], p[np.isfinite(x)]

    def positions(self) -> tuple[Array, Array]:
        """Return values and their plotting positions, i / (n + 1), with ties at their mean rank."""
        after = np.cumsum(self.mass)
        ranks = self.size * (after - self.exact * self.mass / 2) + 0.5
        shown = self.exact | (np.isfinite(self.high) & (after < 1 - _BELOW_ONE) & (self.mass > _VANISHING))
        return self.high[shown], ranks[shown] / (self.size + 1)
