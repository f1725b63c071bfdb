"""The likelihood of a censored normal sample, which is that of the logs at a given threshold."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from lnstats._base.types import Array
from lnstats._data.observations import average
from lnstats._fitting.threshold.distances import Distances
from lnstats._numerics.cumulants import shifted_moment
from lnstats._numerics.special import LARGEST_LOG, LOG_SQRT_2PI

# The probability of intervals of a standard normal variable, and its moments within them.

_NARROW = 1e-5  # below this width in z, the midpoint rule beats a difference of probabilities
# In an interval further out or shorter than these, recursion would lose half the digits of the fourth moment.
_FAR, _SHORT = 4.0, 0.05
_FALL = 40.0  # in the log density; the rule leaves out what lies lower
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # exact to rounding over that fall


def normal_log_mass(low: Array, high: Array, width: Array) -> Array:
    """Return the log of each interval's probability; `width` is high - low, known more exactly."""
    upper = low + high > 0
    near, far = log_ndtr(np.where(upper, -low, high)), np.where(upper, -high, low)
    if np.isneginf(far).all():  # as for any data that are censored on one side
        return near
    far = log_ndtr(far)
    by_midpoint = np.log(width) - (low + high) ** 2 / 8 - LOG_SQRT_2PI
    return np.where(width < _NARROW, by_midpoint, near + np.log(-np.expm1(far - near)))


class NormalIntervals(NamedTuple):
    """Intervals of a standard normal variable. An infinite end is stored as 0, with a ratio of 0."""

    log_mass: Array
    low: Array
    high: Array
    low_ratio: Array  # the density at this end over the interval's mass
    high_ratio: Array
    narrow: Array

    @classmethod
    def of(cls, low: Array, high: Array, width: Array) -> "NormalIntervals":
        log_mass, narrow = normal_log_mass(low, high, width), width < _NARROW
        ratios = (np.exp(-z * z / 2 - LOG_SQRT_2PI - log_mass) for z in (low, high))
        ends = (np.where(np.isfinite(z), z, 0.0) for z in (low, high))
        return cls(log_mass, *ends, *ratios, narrow)  # type: ignore[call-arg]

    def moments(self) -> list[Array]:
        """Return the first four moments of z within each interval."""
        moments: list[Any] = [0.0, 1.0]
        low, high, middle, power = self.low_ratio, self.high_ratio, (self.low + self.high) / 2, 1.0
        for order in range(4):
            power = power * middle
            moments.append(np.where(self.narrow, power, order * moments[-2] + low - high))
            low, high = low * self.low, high * self.high
        return moments[2:]


class PivotedIntervals(NamedTuple):
    """The same, measured from a pivot: masses are relative to the density there, and moments are about it.

    A truncated law that is much wider than its data holds them far out in a tail, where the plain forms cancel.
    """

    log_mass: Array
    low: Array
    high: Array
    low_ratio: Array
    high_ratio: Array
    narrow: Array
    first: Array
    second: Array
    third: Array
    fourth: Array

    @classmethod
    def of(cls, low: Array, high: Array, width: Array, pivot: Array) -> "PivotedIntervals":
        """The ends are given as distances from the pivot."""
        plain = NormalIntervals.of(pivot + low, pivot + high, width)
        raw = [np.ones(low.shape), *plain.moments()]
        found = np.array(
            [plain.log_mass + pivot**2 / 2, *(shifted_moment(raw[: k + 1], -pivot) for k in (1, 2, 3, 4))]
        )
        nearest = np.clip(-pivot, low, high)
        hard = (np.abs(pivot + nearest) > _FAR) | (width < _SHORT)
        if hard.any():
            arrays = np.broadcast_arrays(low, high, width, pivot, nearest)
            found[:, hard] = _by_quadrature(*(array[hard] for array in arrays))
        ratios = (np.exp(-d * (pivot + d / 2) - LOG_SQRT_2PI - found[0]) for d in (low, high))
        return cls(found[0], plain.low, plain.high, *ratios, plain.narrow, *found[1:])  # type: ignore[call-arg]

    def moments(self) -> list[Array]:
        return list(self[-4:])


def _by_quadrature(low: Array, high: Array, width: Array, pivot: Array, nearest: Array) -> list[Array]:
    """Return the log mass and four moments, by Gauss's rule around each interval's densest point."""
    z = pivot + nearest
    reach = 2 * _FALL / (np.hypot(z, np.sqrt(2 * _FALL)) + np.abs(z))
    start = np.maximum(low - nearest, -reach)
    half = np.where(width < reach, width, np.minimum(high - nearest, reach) - start) / 2
    offsets = start[:, None] + half[:, None] * (1 + _NODES)
    terms = _WEIGHTS * np.exp(-offsets * (z[:, None] + offsets / 2))
    mass, distances = terms.sum(axis=1), nearest[:, None] + offsets
    found = [np.log(half * mass) - nearest * (pivot + nearest / 2) - LOG_SQRT_2PI]
    for _ in range(4):
        terms *= distances
        found.append(terms.sum(axis=1) / mass)
    return found


Spans = NormalIntervals | PivotedIntervals


# The likelihood at given thresholds, where it is that of a censored normal sample.

# Sd over the data's reach. Beyond these the likelihood's curvature is rounding, so no maximum can be told.
_WIDEST_TRUNCATED, _WIDEST = 1e3, 1e4
# A likelihood that rises even there is all but level long before. Its fit stops where it can still be used:
# at so many reaches, with the data so many sds out, and with the log of its scale so far from theirs.
_STOP_TRUNCATED, _STOP, _STOP_Z, _STOP_LOG = 30.0, 300.0, 25.0, 400.0
_AT_WIDEST = 0.999  # of that limit, which the last step may fall just short of
_MOST_STEPS, _LAST_STEP = 100, 1e-6  # Newton steps; one that short leaves its square as the error
_LEAST_BETA = -0.9  # a step of -1 would make the law infinitely wide
_ROUNDING = 1e-10  # relative fall in log-likelihood that does not count against a step


class Slices:
    """Samples, each at its own u, as functions of the mean and standard deviation of y.

    Steps are taken in (alpha, beta), which tilt the current law by exp(alpha d - beta d^2 / 2), where d is
    (y - pivot) / sd. The pivot is the mean, or for truncated data their own centre, from which the mean can be
    very far. Log-likelihoods omit a constant of each row.
    """

    def __init__(self, distances: Distances, rows: Array, u: Array) -> None:
        data, gap = distances.data.take(rows), np.exp(u)[:, None]
        self.u, self.truncated = u, data.truncated
        self.mean_free, self.sd_free = distances.scale is None, distances.s is None
        points, weights = distances.points
        weights = None if weights is None else weights[rows]
        y = np.log1p(points[rows] / gap)
        s, scale = distances.s, distances.scale
        self.mean = average(y, weights) if scale is None else distances.fixed_mean(rows, u)
        self.sd = np.sqrt(average((y - self.mean[:, None]) ** 2, weights)) if s is None else s + 0 * u
        self.y_top = y.max(axis=1)
        reach = np.maximum(self.y_top, self.sd)
        if data.censored:
            reach = np.where(reach > 0, reach, 1.0)
            self.sd = np.where(self.sd > 0, self.sd, reach)
        #: Truncated or coarse data may grow ever more likely as the law widens; the search stops here.
        self.reach, self.widest = reach, reach * (_WIDEST_TRUNCATED if data.truncated else _WIDEST)
        self.pivot, self.log_gap = self.mean.copy(), u + np.log(distances.unit[rows])

        self.y, self.weights = y[:, : data.values.shape[1]], data.frequencies
        self.exact = self.weights.sum(axis=1)
        self.centre = (self.y * self.weights).sum(axis=1) / np.where(self.exact > 0, self.exact, 1.0)
        self.squares = ((self.y - self.centre[:, None]) ** 2 * self.weights).sum(axis=1)

        self.counts = data.counts
        low = np.where(self.counts != 0, data.low, -np.inf)
        high = np.where(self.counts != 0, data.high, np.inf)
        self.low, self.high = (np.log1p(np.maximum(ends / gap, -1.0)) for ends in (low, high))
        self.width = np.where(np.isfinite(self.low), np.log1p((high - low) / (gap + low)), np.inf)
        self.size = self.exact + np.maximum(self.counts, 0.0).sum(axis=1)
        #: The observations whose density is that of the whole law; truncation cancels its normalising constant.
        self.whole = 0 * self.size if data.truncated else self.size
        # The short copy's maximum is a step from this one.
        if data.censored and not data.truncated and distances.condensed:
            near = Slices(distances.condensed, rows, u).maximise()
            self.mean, self.sd = near.mean, np.minimum(near.sd, self.widest) if self.sd_free else self.sd

    @property
    def at_widest(self) -> Array:
        return self.sd > _AT_WIDEST * self.widest

    def _spans(self, rows: Any, mean: Array, sd: Array) -> Spans:
        pivot, sd = (self.pivot[rows] if self.truncated else mean)[:, None], sd[:, None]
        ends = (self.low[rows] - pivot) / sd, (self.high[rows] - pivot) / sd, self.width[rows] / sd
        return (
            PivotedIntervals.of(*ends, (pivot - mean[:, None]) / sd)
            if self.truncated
            else NormalIntervals.of(*ends)
        )

    def loglik(self, rows: Any, mean: Array, sd: Array, spans: Spans | None = None) -> Array:
        """Evaluate these slices, each at its own mean and standard deviation."""
        exact, centre = self.exact[rows], self.centre[rows]
        pivot = self.pivot[rows] if self.truncated else mean
        squares = (self.squares[rows] + exact * (centre - pivot) * (centre + pivot - 2 * mean)) / sd**2
        total = -squares / 2 - exact * (np.log(sd) + self.u[rows] + centre)
        if self.counts.shape[1]:
            total += (self.counts[rows] * (spans or self._spans(rows, mean, sd)).log_mass).sum(axis=1)
        return total

    def peak(self) -> Array:
        """Return each slice's log-likelihood at its current mean and standard deviation."""
        return self.loglik(slice(None), self.mean, self.sd)

    def derivatives(self, rows: Any, spans: Spans | None = None) -> tuple[Array, ...]:
        """Return the gradient in (alpha, beta) and the three entries of a positive definite information."""
        mean, sd, exact, counts = self.mean[rows], self.sd[rows], self.exact[rows], self.counts[rows]
        m1, m2, m3, m4 = (spans or self._spans(rows, mean, sd)).moments()

        def total(terms: Array) -> Array:
            return (counts * terms).sum(axis=1)

        offset = (self.centre[rows] - (self.pivot[rows] if self.truncated else mean)) / sd
        whole = self.whole[rows]
        ga = exact * offset + total(m1)
        gb = -(self.squares[rows] / sd**2 + exact * offset**2 + total(m2) - whole) / 2
        spreads = m1 * m1 - m2, (m3 - m1 * m2) / 2, (m2 * m2 - m4) / 4
        aa, ab, bb = whole + total(spreads[0]), total(spreads[1]), whole / 2 + total(spreads[2])
        if not self.truncated:
            # Censored data are concave in (mean / sd, 1 / sd), as truncated ones are in the tilt itself.
            ab, bb = ab - ga / 2, bb - gb / 2
        if not (self.mean_free and self.sd_free):
            ga, gb, ab = ga * self.mean_free, gb * self.sd_free, 0 * ab
            aa, bb = aa if self.mean_free else 1 + ab, bb if self.sd_free else 1 + ab
        definite, size = (aa > 0) & (aa * bb > ab * ab), self.size[rows]
        safe: Any = size, 0.0, size
        if self.truncated and not definite.all():  # what the information would be, were no value censored
            safe = [total(spread * (counts < 0)) for spread in spreads]
            safe[1] *= self.mean_free and self.sd_free
        return ga, gb, *(np.where(definite, own, other) for own, other in zip((aa, ab, bb), safe))

    def moved(self, rows: Any, alpha: Array, beta: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation after a step."""
        sd = self.sd[rows]
        if self.truncated:
            shift = sd * alpha + beta * (self.pivot[rows] - self.mean[rows])
            return self.mean[rows] + shift / (1 + beta), sd / np.sqrt(1 + beta)
        return self.mean[rows] + sd * alpha / (1 + beta / 2), sd / (1 + beta / 2)

    def least_beta(self, rows: Any) -> Array:
        """Return the step that takes the standard deviation to its limit."""
        ratio = self.sd[rows] / self.widest[rows]
        return np.minimum(ratio**2 - 1 if self.truncated else 2 * (ratio - 1), 0.0)

    def maximise(self) -> "Slices":
        """Move every slice to its most likely mean and standard deviation, by damped Newton steps."""
        self.converged = np.ones(len(self.u), dtype=bool)
        if not self.counts.shape[1] or not (self.mean_free or self.sd_free):
            return self
        rows = np.arange(len(self.u))
        spans = self._spans(rows, self.mean, self.sd)
        value = self.loglik(rows, self.mean, self.sd, spans)
        damping = np.ones(len(rows))
        for _ in range(_MOST_STEPS):
            ga, gb, aa, ab, bb = self.derivatives(rows, spans)
            least = np.maximum(self.least_beta(rows), _LEAST_BETA)
            beta = np.maximum((aa * gb - ab * ga) / (aa * bb - ab * ab), least)
            alpha = (ga - ab * beta) / aa
            mean, sd = self.moved(rows, damping * alpha, damping * beta)
            done = ~(np.abs(alpha) + np.abs(beta) > _LAST_STEP)
            self.mean[rows[done]], self.sd[rows[done]] = mean[done], sd[done]
            rows, mean, sd, value, damping, *parts = (
                a[~done] for a in (rows, mean, sd, value, damping, *spans)
            )
            if not rows.size:
                break
            trial = self._spans(rows, mean, sd)
            reached = self.loglik(rows, mean, sd, trial)
            better = reached >= value - _ROUNDING * (self.size[rows] + np.abs(value))
            self.mean[rows[better]], self.sd[rows[better]] = mean[better], sd[better]
            value = np.where(better, reached, value)
            damping = np.where(better, np.minimum(4 * damping, 1), damping / 4)
            if not better.all():
                trial = type(trial)(*(np.where(better[:, None], new, old) for new, old in zip(trial, parts)))
            spans = trial
        self.converged[rows] = False
        return self

    def stop_diverging(self) -> Array:
        """Bring back the slices that have no maximum, or none that floats can hold. Return their mask."""
        lost = self.at_widest
        stop = np.minimum(self.sd, self.reach * (_STOP_TRUNCATED if self.truncated else _STOP))
        if self.truncated and self.mean_free and self.sd_free:
            lost |= np.abs(self.mean + self.log_gap) > LARGEST_LOG
            # On the way out, the mean's distance from the data grows as the square of the sd.
            rate = np.abs(self.mean - self.pivot) / self.sd**2
            stop = np.minimum(stop, np.minimum(_STOP_Z / rate, np.sqrt(_STOP_LOG / rate)))
        if lost.any():
            shrink = np.where(lost, stop / self.sd, 1.0)
            self.mean = np.where(
                lost, self.pivot + (self.mean - self.pivot) * shrink ** (1 + self.truncated), self.mean
            )
            self.sd, self.widest = np.where(lost, stop, self.sd), np.where(lost, stop, self.widest)
            self.maximise()
        return lost

    def slope(self) -> Array:
        """Return the derivative in u of the maximised log-likelihood, per observation."""
        mean, sd = self.mean[:, None], self.sd[:, None]
        # The rate of y - mean is exp(-y) at a fixed scale. A free mean absorbs any constant, and
        # exp(-y) - 1 keeps its digits for a distant threshold.
        rate = np.expm1 if self.mean_free else np.exp
        total = -(self.weights * ((self.y - mean) / sd**2 * rate(-self.y) + np.exp(-self.y))).sum(axis=1)
        if self.counts.shape[1]:
            spans = self._spans(slice(None), self.mean, self.sd)
            low, high = (np.where(np.isfinite(y), rate(-y), 0.0) / sd for y in (self.low, self.high))
            by_midpoint = -(spans.low + spans.high) * (low + high) / 4 - np.exp(-(self.low + self.high) / 2)
            terms = np.where(spans.narrow, by_midpoint, spans.high_ratio * high - spans.low_ratio * low)
            total += (self.counts * terms).sum(axis=1)
        if self.mean_free and self.sd_free:
            # Held at its limit, the standard deviation moves with u.
            held = np.flatnonzero(self.at_widest)
            if held.size:
                growth = np.expm1(-self.y_top[held]) / self.y_top[held]
                total[held] -= 2 * self.derivatives(held)[1] * growth
        return total / self.size
