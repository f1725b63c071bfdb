"""Distances between samples and a distribution, under any censoring and truncation.

Each row is mapped to its probability under the distribution, within the row's own limits of truncation. A censored
row becomes an interval of probabilities, over which it is spread evenly. If the distribution is true, the rows
together are then uniform on average, whatever the censoring.
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from lnstats._base.checks import real, whole
from lnstats._base.types import Array
from lnstats._base.warnings import lazy
from lnstats._data.design import Design
from lnstats._data.observations import Observations, midpoints
from lnstats._fitting.observable import Observable
from lnstats._fitting.review import POINT_WIDTH
from lnstats._numerics.special import normal_score_of

_SHORT = 1e-3  # of a segment's distance from 0 and 1; over less, Simpson's rule beats the closed form's cancellation
# Royston's polynomials in 1 / sqrt(n), for the last two coefficients of Shapiro and Wilk.
_LAST_COEFFICIENTS = (
    (0.0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
    (0.0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
)


class Probabilities:
    """A batch on the scale of probability, and the cdf of each of its samples there."""

    def __init__(self, batch: Observations, law: Observable) -> None:
        self.batch, self.law, self.size = batch, law, batch.low.shape[1]
        self.censored = batch.censored
        #: The law over the range in which any row could have been seen.
        self.pooled = replace(law, truncation=batch.widest_limits)

    @lazy
    def ends(self) -> tuple[Array, Array]:
        """The logs of both tails, at each row's lower and upper end."""
        batch, law = self.batch, self.law
        if not self.censored:
            tails = np.array(law.log_tails(batch.low if batch.truncated_by_row else np.sort(batch.low)))
            return tails, tails
        low, high = (np.array(law.log_tails(end)) for end in (batch.low, batch.high))
        point = np.exp(high[0]) - np.exp(low[0]) < POINT_WIDTH
        middle = np.logaddexp(low, high) - np.log(2)
        return np.where(point, middle, low), np.where(point, middle, high)

    @lazy
    def _knots(self) -> tuple[Array, Array, Array, Array]:
        """The tails' logs at the knots, 0 and 1 included; the cdf at each segment's start and end; the knots' order."""
        (low, high), size, rows = self.ends, self.size, len(self.batch.low)
        tails = np.concatenate([low, high], axis=2) if self.censored else low
        order = np.arange(size)[None]
        if self.censored or self.batch.truncated_by_row:
            order = np.argsort(tails[0] - tails[1], axis=1, kind="stable")
            tails = np.take_along_axis(tails, order[None], axis=2)
        first = np.tile([[[-np.inf]], [[0.0]]], (1, rows, 1))
        tails = np.concatenate([first, tails, first[::-1]], axis=2)
        if not self.censored:
            levels = np.arange(size + 1)[None] / size
            return tails, levels, levels, order
        width = np.exp(high[0]) - np.exp(low[0])
        slope, jump = np.where(width > 0, 1 / width, 0.0), np.where(width > 0, 0.0, 0.5)

        def running(at_low: Array, at_high: Array) -> Array:
            changes = np.take_along_axis(np.hstack([at_low, at_high]), order, axis=1)
            return np.cumsum(np.hstack([np.zeros((rows, 1)), changes]), axis=1) / size

        rises = running(slope, -slope) * np.diff(np.exp(tails[0]))
        ends = running(jump, jump) + np.cumsum(rises, axis=1)
        return tails, ends - rises, ends, order

    @lazy
    def segments(self) -> tuple[Array, Array, Array, Array]:
        """The knots, the gaps from the uniform cdf at each segment's start and end, and which segments count.

        Below the lowest knot and above the highest, censored rows show nothing of the shape.
        """
        tails, start, end, _ = self._knots
        u = np.exp(tails[0])
        outer = np.isneginf(tails[0, :, :-1]) | np.isneginf(tails[1, :, 1:])
        return u, start - u[:, :-1], end - u[:, 1:], ~(outer & (end - start > POINT_WIDTH))

    @property
    def log_tails(self) -> Array:
        """Those at the knots."""
        return self._knots[0]

    @lazy
    def ranked(self) -> tuple[Array, Array, Array]:
        """Each row's normal score and expected rank, at its middle; and whether it is bounded on both sides."""
        (low, high), (_, start, end, order) = self.ends, self._knots
        ranks = np.empty((len(self.batch.low), order.shape[1]))
        np.put_along_axis(ranks, order, self.size * (end[:, :-1] + start[:, 1:]) / 2 + 0.5, axis=1)
        if not self.censored:
            return normal_score_of(*low), ranks, np.ones(ranks.shape, dtype=bool)
        seen = ~np.logical_or(*self.batch.open_ends)
        normal_scores = normal_score_of(*(np.logaddexp(low, high) - np.log(2)))
        return normal_scores, np.clip((ranks[:, : self.size] + ranks[:, self.size :]) / 2, 1, self.size), seen


def kolmogorov_smirnov(sample: Probabilities) -> Array:
    """Return the largest gap between the empirical and the fitted cdf."""
    u, start, end, _ = sample.segments
    return np.where(u[:, 1:] > u[:, :-1], np.maximum(np.abs(start), np.abs(end)), 0.0).max(axis=1)


def cramer_von_mises(sample: Probabilities) -> Array:
    """Return n times the integral of the squared gap."""
    u, start, end, counted = sample.segments
    return sample.size * (counted * np.diff(u) * (start * start + start * end + end * end)).sum(axis=1) / 3


def anderson_darling(sample: Probabilities) -> Array:
    """Return n times the integral of the squared gap over u (1 - u)."""
    (u, start, end, counted), (log_cdf, log_sf) = sample.segments, sample.log_tails
    width, left, right = np.diff(u), u[:, :-1], u[:, 1:]
    slope = np.where(width > POINT_WIDTH, (end - start) / width, -1.0) if sample.censored else -1.0
    # The gap is linear, and these are its values if continued to 0 and to 1.
    at_0, at_1 = start - slope * left, end + slope * (1 - right)
    lower = np.where(np.isneginf(log_cdf[:, :-1]), 0.0, at_0**2 * np.diff(log_cdf))
    upper = np.where(np.isneginf(log_sf[:, 1:]), 0.0, at_1**2 * np.diff(log_sf))
    parts = lower - upper - slope**2 * width
    if sample.censored:
        points = (start, left, 1), ((start + end) / 2, (left + right) / 2, 4), (end, right, 1)
        simpson = width * sum(weight * gap**2 / (x * (1 - x)) for gap, x, weight in points) / 6
        parts = np.where(width < _SHORT * np.minimum(left, 1 - right), simpson, parts)
    low, high = sample.ends
    impossible = (np.isneginf(high[0]) | np.isneginf(low[1])).any(axis=1)
    return np.where(impossible, np.inf, sample.size * (counted * parts).sum(axis=1))


def filliben(sample: Probabilities) -> Array:
    """Return the correlation of the values seen with the medians of their order statistics."""
    (normal_scores, ranks, seen), batch, size = sample.ranked, sample.batch, sample.size
    pooled = sample.pooled
    if batch.truncated_by_row:
        values = pooled.ppf(special.ndtr(normal_scores))
    else:
        values = midpoints(batch.low, batch.high) if sample.censored else np.sort(batch.low)
    rank = np.arange(1, size + 1)
    medians = pooled.ppf(np.interp(ranks, rank, special.betaincinv(rank, size + 1 - rank, 0.5)))
    return _correlation(values, medians, seen)


def shapiro_wilk(sample: Probabilities) -> Array:
    """Return the squared correlation of the normal scores seen with Shapiro and Wilk's coefficients."""
    (normal_scores, ranks, seen), size = sample.ranked, sample.size
    if size < 3:
        return np.full(len(normal_scores), np.nan)
    rank = np.arange(1, size + 1)
    expected = special.ndtri((rank - 3 / 8) / (size + 1 / 4))
    coefficients = expected / np.linalg.norm(expected)
    if count := min(2, size // 2 - 1):
        last = coefficients[-count:] + polyval(size**-0.5, np.transpose(_LAST_COEFFICIENTS))[-count:]
        coefficients *= np.sqrt(1 - 2 * last @ last) / np.linalg.norm(coefficients[count:-count])
        coefficients[-count:], coefficients[:count] = last, -last[::-1]
    found = _correlation(normal_scores, np.interp(ranks, rank, coefficients), seen) ** 2
    return np.where((seen & np.isinf(normal_scores)).any(axis=1), 0.0, found)


def _correlation(first: Array, second: Array, seen: Array) -> Array:
    def centred(x: Array) -> Array:
        x = np.where(seen, x, 0.0)
        x = seen * (x - x.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True))
        return x / np.abs(x).max(axis=1, keepdims=True)

    x, y = centred(first), centred(second)
    return (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))


Measure = Callable[[Probabilities], Array]
MEASURES: dict[str, Measure] = {
    "ks": kolmogorov_smirnov,
    "ad": anderson_darling,
    "cvm": cramer_von_mises,
    "filliben": filliben,
    "sw": shapiro_wilk,
}


# Pearson's statistic, on Schwarz's classes or on given ones.

_LEAST_EXPECTED = 5.0  # in a class, by the customary rule
_MOST_CLASSES = 20  # as in line 350 of Schwarz's Listing 3
_FARTHEST = 8.0  # normal score; beyond it an upper probability rounds to 1
_MOST_BINS = 10**4  # each resample holds a count for each


class Classes(NamedTuple):
    """For each row: inner cuts, whether each survived merging, and the counts below it."""

    cuts: Array
    kept: Array
    observed_below: Array
    expected_below: Array
    size: int

    def statistic(self) -> Array:
        observed, expected = self._counts(self.observed_below), self._counts(self.expected_below)
        return np.where(observed == expected, 0.0, (observed - expected) ** 2 / expected).sum(axis=1)

    def first_row(self) -> dict[str, Array]:
        """Return the edges, and the observed and expected counts, of the first row's classes."""
        kept, classes = self.kept[0], np.append(self.kept[0], True)
        observed = self._counts(self.observed_below)[0, classes]
        return {
            "edges": np.concatenate([[-np.inf], self.cuts[0, kept], [np.inf]]),
            "observed": observed if (observed % 1).any() else observed.astype(int),
            "expected": self._counts(self.expected_below)[0, classes],
        }

    def _counts(self, below: Array) -> Array:
        """Return the count of each class at the place of its upper cut, and 0 at cuts that were dropped."""
        running = np.maximum.accumulate(np.where(self.kept, below, 0.0), axis=1)
        return np.diff(running, prepend=0, append=self.size, axis=1)


@dataclass(frozen=True, eq=False)
class ChiSquare:
    """A rule for the classes: so many of Schwarz's, or given cuts."""

    design: Design
    count: int = 0
    cuts: Array | None = None
    merge: bool = True

    @classmethod
    def of(cls, bins: Any, design: Design) -> "ChiSquare":
        if design.edges is not None:
            if bins is not None:
                raise ValueError("Binned data bring their own classes. Leave `bins` out.")
            return cls(design, cuts=design.edges[1:-1])
        if bins is None:
            return cls(design, max(1, min(_MOST_CLASSES, int(5 * np.log10(design.size)) - 1)))
        if isinstance(bins, numbers.Real):
            return cls(design, whole(bins, "bins", 2, _MOST_BINS))
        edges = real(bins, "bins")
        if edges.ndim != 1 or not edges.size or not (edges[1:] > edges[:-1]).all() or np.isnan(edges).any():
            raise ValueError(f"`bins` must be a number of classes or strictly rising edges, not {bins!r}.")
        # An outer edge with no value beyond it only bounds the data, as np.histogram's do.
        lowest, highest = _range(design.data)
        cuts = edges[int(edges[0] <= lowest) : len(edges) - int(edges[-1] >= highest)]
        open_below, open_above = np.isneginf(design.data.low).any(), np.isposinf(design.data.high).any()
        if ((cuts < lowest) & open_below | (cuts > highest) & open_above).any():
            raise ValueError(f"`bins={bins!r}` divides the censored values. Drop the edges beyond the limit.")
        return cls(design, cuts=cuts, merge=False)

    def __call__(self, sample: Probabilities) -> Array:
        return self.classes(sample).statistic()

    def classes(self, sample: Probabilities) -> Classes:
        batch, size = sample.batch, sample.size
        if self.cuts is None:
            cuts = self.design.snap(_equal_in_normal_score(sample, self.count), 0.5)
        else:
            cuts = np.tile(self.cuts, (len(batch.low), 1))
        observed, expected = np.zeros((2, *cuts.shape))
        kept, last = np.ones(cuts.shape, dtype=bool), np.zeros(len(cuts))
        low, high = (np.exp(end[0]) for end in sample.ends) if sample.censored else (0.0, 1.0)
        for j, cut in enumerate(cuts.T[:, :, None]):
            # A row that straddles the cut is divided as the distribution divides it.
            chance = sample.law.cdf(cut)
            fraction = np.clip(np.nan_to_num((chance - low) / (high - low)), 0, 1) if sample.censored else 0.0
            observed[:, j] = np.where(batch.low >= cut, 0.0, np.where(batch.high <= cut, 1.0, fraction)).sum(
                axis=1
            )
            expected[:, j] = below = size * chance.mean(axis=1)
            if self.merge:
                kept[:, j] = (below - last >= _LEAST_EXPECTED) & (size - below >= _LEAST_EXPECTED)
                last = np.where(kept[:, j], below, last)
        return Classes(cuts, kept, observed, expected, size)


def _range(data: Observations) -> tuple[float, float]:
    """Return the least and the greatest value or limit."""
    first, last = data.truncation
    lows, highs = (
        np.where(data.low > first, data.low, data.high),
        np.where(data.high < last, data.high, data.low),
    )
    return lows.min(), highs.max()


def _equal_in_normal_score(sample: Probabilities, count: int) -> Array:
    """Cut between the extremes. For a lognormal the classes are equally wide in log(x - threshold)."""
    law = sample.pooled
    extremes = np.column_stack([sample.batch.high.min(axis=1), sample.batch.low.max(axis=1)])
    normal_scores = np.clip(normal_score_of(*law.log_tails(np.sort(extremes))), -_FARTHEST, _FARTHEST)
    return law.ppf(special.ndtr(normal_scores[:, :1] + np.diff(normal_scores) * np.arange(1, count) / count))
