"""A batch of samples as distances from each one's smallest observation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import lazy
from lnstats._data.observations import SortedBatch, Windows, average

#: The shape of the near-normal fit. Its quantiles are within 5e-5 standard deviations of the normal
#: law's out to three of them, and loc + scale still keeps eleven digits.
NEAR_NORMAL = 1e-5
_LONG = 2000  # entries beyond which a condensed copy pays
_CONDENSED = 300  # that copy's least length for each kind, and the most by which it is shorter
_PAST_FIXED_S = 5.0  # in u, beyond where a fixed s matches the data's range


@dataclass(frozen=True, eq=False)
class Distances:
    """Distances from `origin` in units of `unit`, and the shape or scale if the caller fixed it."""

    data: SortedBatch
    origin: Array
    unit: Array
    s: float | None = None
    scale: float | None = None

    @classmethod
    def of(cls, batch: SortedBatch, fixed: dict[str, float]) -> "Distances":
        origin = batch.ceiling[:, None]
        top = batch.points()[0].max(axis=1) if batch.censored else batch.values[:, -1]
        unit = top[:, None] - origin
        unit = np.where(unit > 0, unit, origin - fixed["loc"] if "loc" in fixed else fixed.get("scale", 1.0))
        low, high, counts = batch.low, batch.high, batch.counts
        if seen := batch.windows:
            # Dividing by the chance of being seen is the same as one more interval, of negative weight.
            low, high, counts = map(np.hstack, ((low, seen.low), (high, seen.high), (counts, -seen.counts)))
        values, low, high = ((array - origin) / unit for array in (batch.values, low, high))
        data = SortedBatch(values, batch.weights, low, high, counts, batch.windows)
        return cls(data, origin[:, 0], unit[:, 0], fixed.get("s"), fixed.get("scale"))

    def u_at(self, loc: float) -> Array:
        """Return each sample's u for this threshold; -inf if it is not below the data."""
        return np.log(np.maximum(self.origin - loc, 0.0)) - np.log(self.unit)

    def fixed_mean(self, rows: Array, u: Array) -> Array:
        """Return the mean of y that a fixed scale implies."""
        return np.log(self.scale / self.unit[rows]) - u

    def __len__(self) -> int:
        return len(self.origin)

    def take(self, rows: Any) -> "Distances":
        return replace(self, data=self.data.take(rows), origin=self.origin[rows], unit=self.unit[rows])

    @property
    def plain(self) -> bool:
        """Whether the best mean and spread of y are simply those of the sample."""
        return not self.data.censored and self.s is None and self.scale is None

    @property
    def width(self) -> int:
        """The number of entries in a row."""
        return int(self.data.values.shape[1] + self.data.counts.shape[1])

    @lazy
    def condensed(self) -> "Distances | None":
        """A short copy with nearly the same likelihood, if that saves much."""
        if self.width <= _LONG:
            return None
        small = replace(self, data=self.data.condensed(max(_CONDENSED, self.width // _CONDENSED)))
        return small if small.width < self.width / 2 else None

    @lazy
    def points(self) -> tuple[Array, Array | None]:
        """A rough distance and a weight for every observation, the exact ones first."""
        if not self.data.censored:
            return self.data.values, self.data.weights
        points, weights = self.data.points()
        return np.where(weights > 0, np.maximum(points, 0.0), 0.0), np.maximum(weights, 0.0)

    @lazy
    def nearest(self) -> Array:
        """The log of the least distance that is not zero."""
        points = self.points[0]
        return np.log(np.where(points > 0, points, 1.0).min(axis=1))

    @lazy
    def farthest(self) -> Array:
        """The largest u worth trying: that of the near-normal fit, unless a fixed value lies beyond."""
        points, weights = self.points
        spread = np.sqrt(average((points - average(points, weights)[:, None]) ** 2, weights))
        far = np.log(np.where(spread > 0, spread, 1.0) / NEAR_NORMAL)
        if self.s is not None:
            far = np.maximum(far, _PAST_FIXED_S - np.log(self.s))
        if self.scale is not None:
            far = np.maximum(far, 1 + np.log(self.scale) - np.log(self.unit))
        return far


def as_spacings(batch: SortedBatch) -> SortedBatch:
    """Replace exact values by the intervals between them, whose likelihood is the product of spacings.

    Each distinct value gives half its weight to the spacing on either side, and each end of the range
    counts as a value of weight 1, or of the least weight if that is less. Without ties,
    every spacing then has weight 1.
    """
    values = batch.values
    if not values.shape[1]:
        return batch
    first, last = batch.widest_limits
    low, high = np.hstack([first, values]), np.hstack([values, last])
    # Half of the running total, read at the nearest open spacing on either side of each spacing.
    total = np.hstack([np.zeros(first.shape), np.cumsum(batch.frequencies, axis=1) / 2])
    is_open = high > low
    steps = total[:, 1:] - np.maximum.accumulate(np.where(is_open, total, 0.0), axis=1)[:, :-1]
    ends_a_tie = np.hstack([is_open[:, 1:-1], np.ones(first.shape, dtype=bool)])
    half = np.where(ends_a_tie & (steps > 0), steps, 0.5).min(axis=1, initial=0.5, keepdims=True)
    below = np.maximum.accumulate(np.hstack([-half, np.where(is_open, total, -half)[:, :-1]]), axis=1)
    end = total[:, -1:] + half
    above = np.minimum.accumulate(np.hstack([np.where(is_open, total, end)[:, 1:], end])[:, ::-1], axis=1)
    counts = np.where(is_open, above[:, ::-1] - below, 0.0)
    if not is_open.all():
        # Rounded data have few open spacings, and the closed ones would only cost time.
        order = np.argsort(~is_open, axis=1, kind="stable")[:, : is_open.sum(axis=1).max()]
        low, high, counts = (np.take_along_axis(array, order, axis=1) for array in (low, high, counts))
    pairs = (low, batch.low), (high, batch.high), (counts, batch.counts)
    low, high, counts = (np.hstack(pair) for pair in pairs)
    windows = batch.windows
    if windows:
        # The spacings outnumber the values, and the extra weight belongs to the widest window.
        size, total = batch.size[:, None], counts.sum(axis=1, keepdims=True)
        own = windows._replace(counts=windows.counts * np.minimum(total / size, 1))
        windows = Windows(*map(np.hstack, zip(own, (first, last, np.maximum(total - size, 0)))))
    return SortedBatch(values[:, :0], None, low, high, counts, windows)
