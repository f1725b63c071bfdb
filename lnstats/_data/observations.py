"""Checked data: row by row in the caller's order, and sorted for fits of many samples at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy

# Many samples at once, sorted and merged: the form in which array operations can fit them all together.

UNTRUNCATED = (-np.inf, np.inf)
_NEAR_TIE = 200.0  # a spacing so many times smaller than the next is more likely rounding than chance


class Windows(NamedTuple):
    """For each sample, its distinct ranges of truncation, and the number of observations made in each."""

    low: Array
    high: Array
    counts: Array

    @classmethod
    def of(cls, truncation: tuple[Values, Values], weights: Array) -> "Windows":
        if np.ndim(truncation[0]):
            return cls(*_merged(*truncation, weights, np.zeros((len(weights), 1))))
        size = weights.sum(axis=1, keepdims=True)
        return cls(np.full(size.shape, truncation[0]), np.full(size.shape, truncation[1]), size)


@dataclass(frozen=True, eq=False)
class SortedBatch:
    """For each sample, exact values in rising order, and distinct intervals that hold `counts` further values.

    Samples lie along the first axis. They are padded to one length by entries of weight 0, which repeat the
    sample's largest exact value.
    """

    values: Array
    weights: Array | None  # None means that all are 1
    low: Array
    high: Array
    counts: Array
    windows: Windows | None

    @classmethod
    def of(cls, low: Array, high: Array, weights: Array | None, truncation: tuple[Values, Values]) -> Self:
        """Sort rows that are exact where their ends are equal."""
        none = np.empty((len(low), 0))
        plain, truncated = weights is None and low is high, np.isfinite(truncation).any()
        if plain and not truncated:
            return cls(np.sort(low), None, none, none, none, None)
        weights = np.broadcast_to(1.0, low.shape) if weights is None else weights
        windows = Windows.of(truncation, weights) if truncated else None
        if plain:
            return cls(np.sort(low), None, none, none, none, windows)
        exact, counts = np.where(low == high, weights, 0.0), np.where(low < high, weights, 0.0)
        padding = np.where(exact > 0, low, -np.inf).max(axis=1, keepdims=True)
        # A sample without exact values is padded with a limit that leaves its ceiling alone.
        limit = np.where(counts > 0, high, np.inf).min(axis=1, keepdims=True)
        padding = np.where(np.isfinite(padding), padding, np.where(np.isfinite(limit), limit, 0.0))
        used = exact.any(axis=0)
        values, exact = np.where(exact > 0, low, padding).compress(used, axis=1), exact.compress(used, axis=1)
        used = counts.any(axis=0)
        low, high, counts = _merged(low[:, used], high[:, used], counts[:, used], padding)
        if (exact == 1).all():
            return cls(np.sort(values), None, low, high, counts, windows)
        order = np.argsort(values)
        values, exact = np.take_along_axis(values, order, 1), np.take_along_axis(exact, order, 1)
        return cls(values, exact, low, high, counts, windows)

    @property
    def censored(self) -> bool:
        return self.counts.shape[-1] > 0

    @property
    def truncated(self) -> bool:
        return self.windows is not None

    @property
    def widest_limits(self) -> tuple[Array, Array]:
        """The range in which any value of each sample could have been seen, as two columns."""
        if self.windows is None:
            return np.full((len(self.values), 1), -np.inf), np.full((len(self.values), 1), np.inf)
        low, high, counts = self.windows
        lowest = np.where(counts > 0, low, np.inf).min(axis=1, keepdims=True)
        return lowest, np.where(counts > 0, high, -np.inf).max(axis=1, keepdims=True)

    @property
    def frequencies(self) -> Array:
        """The weights of the exact values, spelt out."""
        return np.ones(self.values.shape) if self.weights is None else self.weights

    @property
    def size(self) -> Any:
        """The number of observations in each sample."""
        exact = self.values.shape[-1] if self.weights is None else self.weights.sum(-1)
        return exact + self.counts.sum(-1)

    @property
    def ceiling(self) -> Any:
        """The highest point at which a support could begin and still hold every observation."""
        if self.values.shape[-1] and not self.censored:
            return self.values[..., 0]
        bounds = np.where(self.counts > 0, self.high, np.inf).min(-1, initial=np.inf)
        return np.minimum(self.values[..., 0], bounds) if self.values.shape[-1] else bounds

    def points(self) -> tuple[Array, Array]:
        """Return a rough value and a weight for every observation, the exact ones first."""
        middles = midpoints(self.low, self.high)
        return np.hstack([self.values, middles]), np.hstack([self.frequencies, self.counts])

    def take(self, index: Any) -> "SortedBatch":
        """Select samples."""
        weights = None if self.weights is None else self.weights[index]
        arrays = self.values[index], weights, self.low[index], self.high[index], self.counts[index]
        return SortedBatch(*arrays, self.windows and Windows(*(array[index] for array in self.windows)))

    def distinct(self) -> Array:
        """Count the different observations in each sample."""
        rises = (self.values[..., 1:] > self.values[..., :-1]).sum(axis=-1)
        some = self.values.shape[-1] > 0 if self.weights is None else self.weights.any(-1)
        return rises + some + (self.counts > 0).sum(axis=-1)

    def median(self) -> Array:
        """Return that of each sample's exact values."""
        cumulative = np.cumsum(self.frequencies, axis=1)
        half = cumulative[:, -1:] / 2
        middle = np.column_stack([(cumulative >= half).argmax(axis=1), (cumulative > half).argmax(axis=1)])
        return np.take_along_axis(self.values, middle, axis=1).mean(axis=1)

    def with_near_ties_merged(self) -> "SortedBatch":
        """Treat the lowest values as tied if the next lies far further off, and three distinct ones remain.

        A tiny spacing acts as a density, and would draw the threshold to it just as the likelihood does.
        """
        above = self.values - self.values[:, :1]
        inner, outer = above[:, :-1], above[:, 1:]
        slight = inner <= replace(self, values=above).median()[:, None] / _NEAR_TIE
        apart = (outer > _NEAR_TIE * inner) & (outer < above[:, -1:]) & slight
        reach = np.where(apart, inner, 0.0).max(axis=1, initial=0.0, keepdims=True)
        return replace(self, values=np.where(above <= reach, self.values[:, :1], self.values))

    def condensed(self, limit: int) -> "SortedBatch":
        """Merge neighbouring exact values into at most `limit` weighted means; likewise each side's open intervals."""
        values, weights = _grouped(self.values, self.weights, limit)
        if self.counts.shape[1] <= limit:
            return replace(self, values=values, weights=weights)
        rows = [_grouped_intervals(*row, limit) for row in zip(self.low, self.high, self.counts)]
        padded = np.tile(
            np.array([-np.inf, np.inf, 0.0])[:, None, None], (len(rows), max(row.shape[1] for row in rows))
        )
        for index, row in enumerate(rows):
            padded[:, index, : row.shape[1]] = row
        return replace(self, values=values, weights=weights, low=padded[0], high=padded[1], counts=padded[2])


def _grouped(values: Array, weights: Array | None, limit: int) -> tuple[Array, Array | None]:
    """Groups are equally wide in the logit of the rank, so the extremes stay as single values."""
    n = values.shape[-1]
    if n <= limit:
        return values, weights
    logits = np.linspace(-np.log(n), np.log(n), limit - 1)
    starts = np.unique(np.append(0, np.minimum(np.round(n / (1 + np.exp(-logits))), n - 1))).astype(int)
    first, lengths = values[..., starts], np.diff(starts, append=n)
    excess = values - np.repeat(first, lengths, axis=-1)
    if weights is None:
        totals = np.broadcast_to(lengths.astype(float), first.shape)
    else:
        totals, excess = np.add.reduceat(weights, starts, axis=-1), excess * weights
    return first + np.add.reduceat(excess, starts, axis=-1) / np.where(totals > 0, totals, 1.0), totals


def _grouped_intervals(low: Array, high: Array, counts: Array, limit: int) -> Array:
    """Return one sample's lower ends, upper ends and counts."""
    above = (counts > 0) & np.isfinite(low) & (high == np.inf)
    below = (counts > 0) & np.isfinite(high) & (low == -np.inf)
    parts = [np.array([low, high, counts])[:, (counts != 0) & ~above & ~below]]
    for ends, chosen, far in ((low, above, np.inf), (high, below, -np.inf)):
        order = np.argsort(ends[chosen], kind="stable")
        near, totals = _grouped(ends[chosen][order], counts[chosen][order], limit)
        parts.append(np.array([np.minimum(near, far), np.maximum(near, far), totals]))
    return np.hstack(parts)


def midpoints(low: Array, high: Array) -> Array:
    """Return the middle of each interval, or its one finite end."""
    return np.where(np.isfinite(low), low, high) / 2 + np.where(np.isfinite(high), high, low) / 2


def average(values: Array, weights: Array | None) -> Array:
    """Return the weighted mean along the last axis."""
    if weights is None:
        return np.add.reduce(values, axis=-1) / float(values.shape[-1])
    return np.einsum("...i,...i", values, weights) / weights.sum(-1)


def _merged(low: Array, high: Array, counts: Array, padding: Array) -> tuple[Array, Array, Array]:
    """List each sample's distinct intervals once, in order."""
    if not low.size:
        return low, high, counts
    order = np.lexsort((high, low, counts == 0))
    low, high, counts = (np.take_along_axis(array, order, 1) for array in (low, high, counts))
    first = counts > 0
    first[:, 1:] &= (low[:, 1:] != low[:, :-1]) | (high[:, 1:] != high[:, :-1])
    width = first.sum(axis=1).max()
    slots = width * np.arange(len(low))[:, None] + np.maximum(np.cumsum(first, axis=1) - 1, 0)
    lows, highs = np.tile(padding, (2, 1, width))
    lows.flat[slots[first]], highs.flat[slots[first]] = low[first], high[first]
    return lows, highs, np.bincount(slots.ravel(), counts.ravel(), lows.size).reshape(lows.shape)


# Rows in the caller's order.

EQUAL_SPACINGS = 0.5  # the `outer` weight that gives every spacing of untied values the same one
_SPACED = 150  # distinct values at each end; further in, a spacing is as good as a density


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
    def open_ends(self) -> tuple[Array, Array]:
        """Whether each row is censored with no lower end, and with no upper end, within what could be seen."""
        first, last = self.truncation
        return ~self.exact & (self.low <= first), ~self.exact & (self.high >= last)

    @property
    def open_counts(self) -> tuple[float, float]:
        """The number of observations of one sample with each of those ends open."""
        below, above = self.open_ends
        return float(self.frequencies @ below), float(self.frequencies @ (above & ~below))

    @lazy
    def mostly_binary(self) -> bool:
        """Whether one sample's rows mostly say only which side of a limit they fell, as after a single inspection."""
        return bool(self.size - sum(self.open_counts) < min(self.open_counts))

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

    @property
    def tied_minimum(self) -> bool:
        """Whether several values of one sample lie at its `ceiling`."""
        return bool(self.frequencies[self.exact & (self.low == self.ceiling)].sum() >= 2)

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

    def opened(self, threshold: Values) -> "Observations":
        """Take intervals that reach down to a known threshold for what they are: censored on the left."""
        reaching = ~self.exact & (self.low <= threshold)
        return self.widened(-np.inf, self.high, reaching) if reaching.any() else self

    def sharpened(self, width: float) -> "Observations":
        """Replace the intervals that are narrower than this with their middles."""
        narrow, middles = ~self.exact & (self.high - self.low < width), self.low / 2 + self.high / 2
        return replace(self.widened(middles, middles, narrow), edges=None) if narrow.any() else self

    def shifted(self, origin: float) -> "Observations":
        """Measure everything from this origin."""
        low, (first, last) = self.low - origin, self.truncation
        high, edges = low if self.high is self.low else self.high - origin, self.edges
        limits = first - origin, last - origin
        return replace(
            self, low=low, high=high, truncation=limits, edges=None if edges is None else edges - origin
        )

    def mapped(self, function: Callable[[Array], Array]) -> "Observations":
        """Apply a rising function to one sample's ends and limits. It may differ from row to row."""
        low = function(self.low)
        high = low if self.high is self.low else np.where(self.exact, low, function(self.high))
        if not self.truncated:
            return Observations(low, high, self.weights)
        first, last = (
            np.where(np.isinf(end), end, function(end + np.zeros(low.shape))) for end in self.truncation
        )
        return Observations(low, high, self.weights, (first, last)).take(np.s_[:])

    def spaced(self, outer: float = 0.0) -> "Observations":
        """Replace one sample's exact values with the spacings on either side, whose likelihood no pole can lift.

        Each value gives half its weight to each, and they end at the next value or limit. The first and the last
        get `outer` more, as in the product of spacings. In a long sample only the extreme values need it.
        """
        return self.spacings(outer)[1]

    def spacings(self, outer: float = 0.0) -> tuple[Array, "Observations"]:
        """Return the row that each of the `spaced` rows came from, and those."""
        if not self.exact.any():
            return np.arange(len(self.low)), self
        values = np.unique(self.sorted.with_near_ties_merged().values)
        rank = np.searchsorted(values, self.low, side="right") - 1
        chosen = self.exact & (np.minimum(rank, len(values) - 1 - rank) < _SPACED)
        kept, rows = np.flatnonzero(~chosen), np.flatnonzero(chosen)
        ends = np.unique(np.r_[-np.inf, values, self.low[~self.exact], self.high[~self.exact], np.inf])
        above, halves = np.searchsorted(ends, values[rank[rows]]), self.frequencies[rows] / 2
        weights = np.r_[self.frequencies[kept], halves, halves]
        weights[len(kept) + np.array([above.argmin(), len(rows) + above.argmax()])] += min(
            outer, halves.min()
        )
        low = np.r_[self.low[kept], ends[above - 1], ends[above]]
        high = np.r_[self.high[kept], ends[above], ends[above + 1]]
        widened = np.arange(len(weights)) >= len(kept)
        source = np.r_[kept, rows, rows]
        spaced = replace(self.take(source).widened(low, high, widened), weights=weights)
        real = ~(widened & spaced.exact)  # a value on a limit of truncation has one spacing
        return source[real], spaced.take(real)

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
