"""Distances between samples and a distribution, under any censoring and truncation.

Each row is mapped to its probability under the distribution, within the row's own limits of truncation. A censored
row becomes an interval of probabilities, over which it is spread evenly. If the distribution is true, the rows
together are then uniform on average, whatever the censoring.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from lnstats._base.types import Array, lazy
from lnstats._data.observations import Observations
from lnstats._data.sorted import midpoints
from lnstats._fitting.adequacy import POINT_WIDTH
from lnstats._fitting.observable import Observable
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
