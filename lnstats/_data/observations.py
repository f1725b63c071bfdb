"""Checked data, with a row for each observation in the caller's order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._data.sorted import UNTRUNCATED, SortedBatch


@dataclass(frozen=True, eq=False)
class Observations:
    """Each row's value lies between `low` and `high`, which are equal if it is exact.

    Rows run along the last axis. A batch has a first axis too, which runs over its samples, and a weight of 0
    for a row that a sample lacks. A single sample has only positive weights.
    """

    low: Array
    high: Array  # the very same array as `low` spares every test for censoring
    weights: Array | None = None  # None means that all are 1
    truncation: tuple[Values, Values] = UNTRUNCATED  # two floats, or two arrays if the rows' limits differ
    edges: Array | None = None  # of binned data, with the empty bins
    resolution: float = 0.0  # the step of any rounding, which the intervals already allow for

    @lazy
    def exact(self) -> Array:
        """Whether each row is a value, and no interval."""
        return ~(self.low < self.high)

    @lazy
    def censored(self) -> bool:
        return self.low is not self.high and not self.exact.all()

    @property
    def truncated(self) -> bool:
        return self.truncated_by_row or self.truncation != UNTRUNCATED

    @property
    def truncated_by_row(self) -> bool:
        return isinstance(self.truncation[0], np.ndarray)

    @property
    def widest_limits(self) -> tuple[float, float]:
        """The range in which any value of one sample could have been seen."""
        return float(np.min(self.truncation[0])), float(np.max(self.truncation[1]))

    @property
    def hidden(self) -> float:
        """The number of observations that are censored, beyond being rounded."""
        return float(self.frequencies[self.high - self.low > 1.5 * self.resolution].sum())

    @property
    def complete(self) -> bool:
        return not (self.censored or self.truncated)

    @property
    def frequencies(self) -> Array:
        """The weights, spelt out."""
        return np.ones(self.low.shape) if self.weights is None else self.weights

    @property
    def size(self) -> Any:
        """The number of observations in each sample."""
        return self.frequencies.sum(axis=-1)

    @property
    def ceiling(self) -> float:
        """The highest point at which a support could begin and still hold every observation of one sample."""
        return float(self.high.min(initial=np.inf))

    def take(self, index: Any) -> "Observations":
        """Index the first axis: a batch's samples, one sample's rows, or `np.newaxis` for a batch of one."""
        low, weights = self.low[index], None if self.weights is None else self.weights[index]
        high = low if self.high is self.low else self.high[index]
        limits = self.truncation
        if self.truncated_by_row:
            limits = limits[0][index], limits[1][index]
            present = [end.ravel() if weights is None else end[weights > 0] for end in limits]
            if all((end == end[:1]).all() for end in present):
                limits = (float(present[0][0]), float(present[1][0])) if present[0].size else UNTRUNCATED
        return Observations(low, high, weights, limits, self.edges, self.resolution)

    def sample(self, index: int) -> "Observations":
        """Return a copy of one sample of a batch, without the rows that it lacks."""
        one = self.take(index)
        return one.take(one.frequencies > 0)

    def widened(self, low: Values, high: Values, rows: Array) -> "Observations":
        """Replace the rows of a mask with these intervals, as far as the truncation allows."""
        low, high = np.clip(low, *self.truncation), np.clip(high, *self.truncation)
        return replace(self, low=np.where(rows, low, self.low), high=np.where(rows, high, self.high))

    def rounded(self, step: float) -> "Observations":
        """Replace each exact value with the interval that rounds to it."""
        present = self.exact & (self.frequencies > 0)
        return replace(self.widened(self.low - step / 2, self.low + step / 2, present), resolution=step)

    @lazy
    def sorted(self) -> SortedBatch:
        """The sorted form of a batch, or of one sample as a batch of one."""
        batch = self if self.low.ndim > 1 else self.take(np.newaxis)
        return SortedBatch.of(batch.low, batch.high, batch.weights, batch.truncation)

    def merged(self) -> "Observations":
        """Return one sample's distinct values in order, then its distinct intervals. Repeats become weights."""
        if self.truncated_by_row:
            keys = np.column_stack([~self.exact, self.low, self.high, *self.truncation])
            _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            return replace(self.take(first), weights=np.bincount(group.ravel(), self.frequencies))
        one = self.sorted.take(0)
        values, weights = one.values, one.frequencies
        if values.size:
            starts = np.flatnonzero(np.append(True, values[1:] > values[:-1]))
            values, weights = values[starts], np.add.reduceat(weights, starts)
        low = np.append(values, one.low)
        high = np.append(values, one.high) if one.censored else low
        return replace(self, low=low, high=high, weights=np.append(weights, one.counts))

    def kinds(self) -> list[Array]:
        """Group a batch's samples by whether they have exact, censored and truncated rows."""
        if not (self.censored or self.truncated_by_row):
            return [np.arange(len(self.low))]
        limited = np.isfinite(self.truncation[0]) | np.isfinite(self.truncation[1])
        has = [((self.frequencies > 0) & rows).any(axis=1) for rows in (self.exact, ~self.exact, limited)]
        kind = np.array([1, 2, 4]) @ has
        return [np.flatnonzero(kind == one) for one in np.unique(kind)]
