"""The cdf that data show without a model, under any censoring and truncation."""

from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.observations import Observations
from lnstats._numerics.special import EPS, TINY

# Of the EM iteration, and the mass that its last step moves: far below a pixel.
_MOST_STEPS, _SETTLED = 2000, 1e-7
_VISIBLE = 0.01  # a change in the cdf that as many steps again could make, and the eye would see
_VANISHING = 1e-6  # an interval's mass that the iteration was taking to 0
_BELOW_ONE = 1e-9  # a cumulative mass nearer to 1 is 1, and has no place on probability paper
_ROUNDING = 1e-9  # of an interval, by which its ends may be off


class Empirical(NamedTuple):
    """Probability masses on rising, disjoint intervals; an exact value has equal ends."""

    low: Array
    high: Array
    mass: Array
    size: float

    @classmethod
    def of(cls, data: Observations) -> "Empirical":
        """Return Turnbull's estimate, which for right-censored data is Kaplan and Meier's, late entry included."""
        size, data = max(float(data.size), len(data.low)), data.merged()
        # Censored values lie strictly inside their intervals, whose ends may have been rounded.
        margin = np.nan_to_num(_ROUNDING * (data.high - data.low), posinf=0.0)
        low, high = np.nextafter(data.low + margin, data.high), np.nextafter(data.high - margin, data.low)
        # Mass can only lie where a lower end is followed directly by an upper one.
        order = np.argsort(np.append(low, high), kind="stable")
        inner = np.flatnonzero((order[:-1] < len(low)) & (order[1:] >= len(low)))
        starts, ends = order[inner], order[inner + 1] - len(low)
        own = np.searchsorted(low[starts], low), np.searchsorted(high[ends], high, side="right")
        first, last = np.broadcast_arrays(*data.truncation, low)[:2]
        seen = np.searchsorted(high[ends], first), np.searchsorted(low[starts], last, side="right")

        def claims(mass: Array, first: Array, last: Array) -> Array:
            """Add up weight over probability for the rows whose run of intervals includes each."""
            below = np.append(0.0, np.cumsum(mass))
            proportions = data.frequencies / data.size / np.maximum(below[last] - below[first], EPS)
            return np.cumsum(
                np.bincount(first, proportions, len(below)) - np.bincount(last, proportions, len(below))
            )[:-1]

        mass = np.full(len(inner), 1 / len(inner))
        for _ in range(_MOST_STEPS):
            exposure = np.maximum(claims(mass, *seen), TINY) if data.truncated_by_row else 1.0
            mass, previous = mass * np.maximum(claims(mass, *own), 0.0) / exposure, mass
            mass /= mass.sum()
            if np.abs(mass - previous).sum() < _SETTLED:
                break
        if _MOST_STEPS * np.abs(np.cumsum(mass - previous)).max() > _VISIBLE:
            warn(
                "The estimate of the data's own cdf did not converge, so it is drawn only roughly.",
                FitWarning,
            )
        return cls(data.low[starts], data.high[ends], mass, size)

    @property
    def exact(self) -> Array:
        return self.low == self.high

    def outline(self) -> tuple[Array, Array]:
        """Return the corners of the cdf, which crosses each bounded interval in a straight line."""
        after = np.cumsum(self.mass)
        x = np.column_stack([self.low, self.high]).ravel()
        p = np.column_stack([after - self.mass, after]).ravel()
        return x[np.isfinite(x)], p[np.isfinite(x)]

    def positions(self) -> tuple[Array, Array]:
        """Return values and their plotting positions, i / (n + 1), with ties at their mean rank."""
        after = np.cumsum(self.mass)
        ranks = self.size * (after - self.exact * self.mass / 2) + 0.5
        shown = self.exact | (np.isfinite(self.high) & (after < 1 - _BELOW_ONE) & (self.mass > _VANISHING))
        return self.high[shown], ranks[shown] / (self.size + 1)
