"""Checked observations, in the one form that every estimator reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.types import Array

UNTRUNCATED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Sample:
    """Exact values in rising order, and intervals that are known to hold `counts` further values.

    The arrays of a batch have a row for each sample. Rows are padded to one length by entries of
    weight 0, which repeat a true entry of their row. A single sample has no padding.
    """

    values: Array
    weights: Array | None  # None means that all are 1
    low: Array
    high: Array
    counts: Array
    truncation: tuple[float, float] = UNTRUNCATED
    edges: Array | None = None  # of binned data, with the empty bins

    @classmethod
    def exact(
        cls, values: Array, weights: Array | None = None, truncation: tuple[float, float] = UNTRUNCATED
    ) -> "Sample":
        """Sort uncensored values along the last axis."""
        none = np.empty((*values.shape[:-1], 0))
        if weights is None:
            return cls(np.sort(values), None, none, none, none, truncation)
        order = np.argsort(values)
        values, weights = np.take_along_axis(values, order, -1), np.take_along_axis(weights, order, -1)
        return cls(values, weights, none, none, none, truncation)

    @property
    def censored(self) -> bool:
        return self.counts.shape[-1] > 0

    @property
    def truncated(self) -> bool:
        return self.truncation != UNTRUNCATED

    @property
    def complete(self) -> bool:
        return not (self.censored or self.truncated)

    @property
    def frequencies(self) -> Array:
        """The weights of the exact values, spelt out."""
        return np.ones(self.values.shape) if self.weights is None else self.weights

    @property
    def size(self) -> Any:
        """The number of observations in each row."""
        exact = self.values.shape[-1] if self.weights is None else self.weights.sum(-1)
        return exact + self.counts.sum(-1)

    @property
    def ceiling(self) -> Any:
        """The highest point at which a support could begin and still hold every observation."""
        bounds = np.where(self.counts > 0, self.high, np.inf).min(-1, initial=np.inf)
        return np.minimum(self.values[..., 0], bounds) if self.values.shape[-1] else bounds

    def points(self) -> tuple[Array, Array]:
        """Return a rough value and a weight for every observation, the exact ones first."""
        low = np.where(np.isfinite(self.low), self.low, self.high)
        high = np.where(np.isfinite(self.high), self.high, self.low)
        points = np.concatenate([self.values, low / 2 + high / 2], axis=-1)
        return points, np.concatenate([self.frequencies, self.counts], axis=-1)

    def take(self, index: Any) -> "Sample":
        """Index the leading axis: rows of a batch, or `np.newaxis` to make a batch of one."""
        weights = None if self.weights is None else self.weights[index]
        arrays = self.values[index], weights, self.low[index], self.high[index], self.counts[index]
        return Sample(*arrays, self.truncation, self.edges)

    def row(self, index: int) -> "Sample":
        """Return one sample of a batch, without its padding."""
        one = self.take(index)
        if one.weights is not None:
            one = replace(one, values=one.values[one.weights > 0], weights=one.weights[one.weights > 0])
        used = one.counts > 0
        return replace(one, low=one.low[used], high=one.high[used], counts=one.counts[used])

    def with_intervals(self, low: Array, high: Array, counts: Array) -> "Sample":
        """Add intervals to one sample, listing each different one once."""
        spans = np.column_stack([np.append(self.low, low), np.append(self.high, high)])
        spans, index = np.unique(spans, axis=0, return_inverse=True)
        totals = np.bincount(index.ravel(), np.append(self.counts, counts), len(spans)).astype(float)
        return replace(self, low=spans[:, 0], high=spans[:, 1], counts=totals)

    def distinct(self) -> Array:
        """Count the different observations in each row."""
        rises = np.count_nonzero(self.values[..., 1:] > self.values[..., :-1], axis=-1)
        some = self.values.shape[-1] > 0 if self.weights is None else self.weights.any(-1)
        return rises + some + np.count_nonzero(self.counts, axis=-1)

    def condensed(self, limit: int) -> "Sample":
        """Merge neighbouring exact values into at most `limit` weighted means, sparing the extremes."""
        n = self.values.shape[-1]
        if n <= limit:
            return self
        # Groups are equally wide in the logit of the rank, so the tails stay as single values.
        logits = np.linspace(-np.log(n), np.log(n), limit - 1)
        starts = np.unique(np.append(0, np.minimum(np.round(n / (1 + np.exp(-logits))), n - 1))).astype(int)
        first = self.values[..., starts]
        lengths = np.diff(starts, append=n)
        excess = self.values - np.repeat(first, lengths, axis=-1)
        if self.weights is None:
            weights = np.broadcast_to(lengths.astype(float), first.shape)
        else:
            weights, excess = np.add.reduceat(self.weights, starts, axis=-1), excess * self.weights
        means = first + np.add.reduceat(excess, starts, axis=-1) / np.where(weights > 0, weights, 1.0)
        return replace(self, values=means, weights=weights)


def as_intervals(sample: Sample, low: Array, high: Array, chosen: Array | None = None) -> Sample:
    """Replace the chosen exact values of one sample, by default all, with these intervals."""
    chosen = np.ones(len(sample.values), dtype=bool) if chosen is None else chosen
    rest = replace(sample, values=sample.values[~chosen], weights=sample.frequencies[~chosen])
    low, high = np.clip(low, *sample.truncation), np.clip(high, *sample.truncation)
    return rest.with_intervals(low, high, sample.frequencies[chosen])


def average(values: Array, weights: Array | None) -> Array:
    """Return the weighted mean along the last axis."""
    if weights is None:
        return values.sum(-1) / values.shape[-1]
    return np.einsum("...i,...i", values, weights) / weights.sum(-1)


def quantiles(values: Array, weights: Array, p: Any) -> Array:
    """Interpolate quantiles of one weighted sample."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order])
    return np.interp(p, (cumulative - weights[order] / 2) / cumulative[-1], values[order])
