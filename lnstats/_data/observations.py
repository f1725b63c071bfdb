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
    truncation: tuple[float, float] = UNTRUNCATED
    edges: Array | None = None  # of binned data, with the empty bins

    @lazy
    def exact(self) -> Array:
        """Whether each row is a value, and no interval."""
        return ~(self.low < self.high)

    @lazy
    def censored(self) -> bool:
        return self.low is not self.high and not self.exact.all()

    @property
    def truncated(self) -> bool:
        return self.truncation != UNTRUNCATED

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
        return float(self.high.min())

    def take(self, index: Any) -> "Observations":
        """Index the first axis: a batch's samples, one sample's rows, or `np.newaxis` for a batch of one."""
        low, weights = self.low[index], None if self.weights is None else self.weights[index]
        high = low if self.high is self.low else self.high[index]
        return Observations(low, high, weights, self.truncation, self.edges)

    def sample(self, index: int) -> "Observations":
        """Return a copy of one sample of a batch, without the rows that it lacks."""
        one = self.take(index)
        return one.take(one.frequencies > 0)

    def widened(self, low: Values, high: Values, rows: Array) -> "Observations":
        """Replace the rows of a mask with these intervals, as far as the truncation allows."""
        low, high = np.clip(low, *self.truncation), np.clip(high, *self.truncation)
        return replace(self, low=np.where(rows, low, self.low), high=np.where(rows, high, self.high))

    @lazy
    def sorted(self) -> SortedBatch:
        """The sorted form of a batch, or of one sample as a batch of one."""
        batch = self if self.low.ndim > 1 else self.take(np.newaxis)
        return SortedBatch.of(batch.low, batch.high, batch.weights, self.truncation)

    def merged(self, ties: bool = True) -> "Observations":
        """Return one sample's values in order, then its distinct intervals. With `ties`, repeats become weights."""
        one = self.sorted.take(0)
        values, weights = one.values, one.frequencies
        if ties and values.size:
            starts = np.flatnonzero(np.append(True, values[1:] > values[:-1]))
            values, weights = values[starts], np.add.reduceat(weights, starts)
        low = np.append(values, one.low)
        high = np.append(values, one.high) if one.censored else low
        return Observations(low, high, np.append(weights, one.counts), self.truncation, self.edges)
