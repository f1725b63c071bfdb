"""The density and tails of a law from its moment generating function.

Both are contour integrals of exp(K(t) - t x), the tail's with a factor 1/t. On a contour through the saddle
point the integrand hardly oscillates, so even the farthest tail keeps its relative accuracy.
"""

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, held_warnings, warn
from lnstats._numerics.batches import blocks
from lnstats._numerics.node_counts import weighted_sums
from lnstats._numerics.points import choose, larger, pick, smaller, some, taken
from lnstats._numerics.roots import newton
from lnstats._numerics.special import Logs

_ONE = np.float64(1)
_SADDLE_TOLERANCE = 0.4  # widths of the peak; any contour is exact, and one this near is as well behaved
_GUESS_TOLERANCE, _LEAST_ROOT = 0.2, 0.01  # a guess needs no more; at the mean itself the equation is 0 / 0

FARTHEST = 1e30  # standard deviations; beyond, the log tail is a straight line to rounding error
SADDLE_SUFFICES = 1e13  # at this depth a normal approximation at the saddle gives the log 13 digits

# The hyperbola leaves at 22.5 degrees from the vertical, midway between the directions in which a
# pure exponential and a pure Gaussian stop decaying.
_SPACING, _ANGLE = 0.07, np.pi / 8
_U = _SPACING * np.arange(200)[:, None]
_SINE = np.sin(_ANGLE)
_TURN = np.array([-_SINE, _SINE])
_PATH = _TURN * (np.cosh(_U) - 1) + 1j * np.cos(_ANGLE) * np.sinh(_U)
_SPACINGS = np.where(_U > 0, _SPACING, _SPACING / 2)
_RULES = np.array([np.ones(_U.size), np.resize([2.0, 0.0], _U.size)])
_VELOCITY = (_TURN * np.sinh(_U) + 1j * np.cos(_ANGLE) * np.cosh(_U)) * _SPACINGS
# The last node of each stage, by the most points. A stage goes on with the integrals that have not faded;
# for few points, it costs more than its nodes.
_STAGES = {
    4: (66, 112, 200),
    80: (36, 68, 112, 200),
    200: (28, 42, 76, 112, 200),
    np.inf: (24, 36, 52, 76, 112, 150, 200),
}
_BELL_NODES = 24, 40  # within which a nearly Gaussian integrand usually fades, and always
_PATH_LENGTHS = np.abs(_PATH[:, 0]).tolist()
TERMS = 40  # of a polynomial in the step
_POWERS = _PATH[:, :1] ** np.arange(1, TERMS + 1)
_PATH_POWERS = np.array([_POWERS.real, _POWERS.imag])

MAX_SEGMENTS = 400  # they grow geometrically, so only a path that never descends meets this
_NODES, _WEIGHTS = legendre.leggauss(16)
_SERIES = np.linalg.inv(legendre.legvander(_NODES, 15))
_END_SLOPES = np.array([legendre.legval(1.0, legendre.legder(_SERIES, order)) for order in (1, 2)]).T
_POINTS_AT_ONCE = 256  # with a row of complex nodes each, they fit the cache, and BLAS starts no threads
_PATH_WIDTHS = 5.5  # the hyperbola's size, in widths of the peak, unless a singularity is nearer
_FADED = 3e-16  # of the sum; a contour ends where its terms fall to rounding
_HALF_RULE = 1e-6  # error allowed at twice the spacing; halving the spacing at least squares it
# Sizes over their sum at which the hyperbola gives way, and 12 digits are lost.
_CANCELLING, _RUINED = 30.0, 1e4
# A segment spans at most so many widths of a peak, falls of the log, and clearances from a singularity.
_SEGMENT_WIDTHS, _SEGMENT_FALL, _SEGMENT_CLEARANCE = 2.5, 10.0, 0.8
_LEAST_CLIMB = 0.45  # radians; keeps a path leaving the real axis, on which the singularities lie


class Steps(NamedTuple):
    """Complex steps from the saddles of some points, to a stretch of nodes on their hyperbolas."""

    rows: Any
    values: Array
    nodes: slice
    unit: Values  # the hyperbola's size, negative if it leans to the right
    short: bool  # whether all are within the exponent's radius

    def polynomial(self, terms: Array) -> Array:
        """Return the sum of ``terms[k - 1] * (step / unit)**k``, for real terms, by products of matrices."""
        # Real products are small enough that BLAS starts no threads, which stall on a busy machine.
        parts, total = _PATH_POWERS[:, self.nodes] @ terms, np.empty_like(self.values)
        total.real, total.imag = (
            parts[0],
            parts[1] * choose(self.unit < 0, -1.0, 1.0),
        )  # the hyperbolas are mirror images
        return total


class Exponent(NamedTuple):
    """K(t + step) - K(t) - step x, on the hyperbolas."""

    at: Callable[[Steps], Array]
    radius: Values = 0.0  # shorter steps are cheaper


@dataclass(frozen=True)
class Transform(ABC):
    """K(t) = log E exp(tX) for a batch of points; the last axis of every field runs over them, unless all are scalars.

    K is analytic off the real axis and for 0 <= t < limit. Far in a tail t is too near the limit for a
    float to tell them apart, so it comes with ``rest = 1 - t / limit``.
    """

    mean: Array
    variance: Array
    limit: Array

    @abstractmethod
    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        """Return K'(t) and K''(t)."""

    @abstractmethod
    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        """Return a positive number if, well above t, the integrand falls off faster to the right."""

    @abstractmethod
    def level(self, t: Array, rest: Array, x: Array) -> Array:
        """Return K(t) - t x."""

    @abstractmethod
    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        """Return K(t + step) - K(t) - step x, for complex steps along the first axis."""

    def around(self, t: Values, rest: Values, x: Values) -> Exponent:
        """Return `exponent` on the hyperbolas, for some rows and their steps. Override to make that quicker."""
        return Exponent(
            lambda steps: self.take(steps.rows).exponent(*taken((t, rest, x), steps.rows), steps.values)
        )

    def rough_level(self, t: Array, rest: Array, x: Array) -> Array:
        """Return `level` to ten decimals. Override to make that quicker."""
        return self.level(t, rest, x)

    def behind(self) -> Values:
        """Return how far below 0 K is known to be analytic."""
        return 0.0

    def take(self, rows: Any) -> Self:
        """Return the transform of some points, listed in order."""
        if rows is ... or rows.size == self.mean.size:
            return self
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return type(self)(*(part[..., rows] if part.shape[-1] > 1 else part for part in parts))

    def tilt(self, v: Array) -> tuple[Array, Array]:
        """Map the real line onto 0 < t < limit; dt/dv is t * rest."""
        decay = np.exp(-v)
        t = 1 / (1 / self.limit + decay)
        return t, t * decay


#: Takes the transform of some points, their t, rest and x, and complex steps from there with the `exponent` at each.
Factors = Callable[[Any, Array, Array, Array, Array, Array], list[Array]]


def _tail_saddle(transform: Transform, x: Array) -> tuple[Array, Array]:
    """Return t and rest near the minimum of K(t) - t x - log t, for x at or above the mean."""
    excess = x - transform.mean

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        part = transform.take(rows)
        t, rest = part.tilt(v)
        first, second = part.slopes(t, rest)
        # K' - mean and excess + 1/t are both close to powers of exp(v), so step on the log of their ratio.
        target, surplus = pick(excess, rows) + 1 / t, first - pick(x, rows) - 1 / t
        rate = (second / (target + surplus) + 1 / (t * t * target)) * t * rest
        widths = surplus / np.sqrt(second + 1 / (t * t))
        return widths, widths * rate / np.log1p(surplus / target)

    std = np.sqrt(transform.variance)
    start = np.log((excess + np.hypot(excess, 2 * std)) / (2 * transform.variance))
    return transform.tilt(newton(miss, start, 4.0, _SADDLE_TOLERANCE))


def saddle_quantiles(transform_of: Callable[[Array], Transform], score: Array, skewness: Values) -> Array:
    """Return rough quantiles, from the signed root of the likelihood ratio.

    ``transform_of(side)`` is the transform of side * X.
    """
    root = score - smaller(larger(skewness / 6, -0.5), 0.5)
    side, target = 1 - 2.0 * (root < 0), larger(abs(root), _LEAST_ROOT)
    transform = transform_of(side)

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        part = transform.take(rows)
        t, rest = part.tilt(v)
        first, second = part.slopes(t, rest)
        rate = -part.rough_level(t, rest, first)
        return np.log(2 * rate / pick(target, rows) ** 2), t * t * rest * second / rate

    with held_warnings():  # a poor guess costs time, and no accuracy
        v = newton(miss, np.log(target / np.sqrt(transform.variance)), 4.0, _GUESS_TOLERANCE)
    return side * transform.slopes(*transform.tilt(v))[0]


class Saddle(NamedTuple):
    """Where the contours cross the real axis."""

    x: Values
    t: Values
    rest: Values
    gap: Values  # to the singularity on the right; the pole of 1/t is on the left
    width: Values  # of the integrand's peak
    level: Values  # K(t) - t x

    @classmethod
    def of(cls, transform: Transform, x: Values, rough: bool = False) -> "Saddle":
        """Return the saddles for points at or above the mean."""
        near = smaller(x, transform.mean + FARTHEST * np.sqrt(transform.variance))
        t, rest = _tail_saddle(transform, near)
        level = transform.rough_level if rough else transform.level
        width = 1 / np.sqrt(transform.slopes(t, rest)[1] + 1 / (t * t))
        return cls(near, t, rest, transform.limit * rest, width, level(t, rest, near) - t * (x - near))


def invert(transform_of: Callable[[Values], Transform], mean: Values, x: Values, smooth: bool = True) -> Logs:
    """Evaluate a law at points inside its support; ``transform_of(side)`` is the transform of side * X.

    `smooth` says that the cheap hyperbolic contour is worth trying. A scalar x gets NaN where that one fails.
    """
    upper = x >= mean
    side = choose(upper, _ONE, -_ONE)
    transform = transform_of(side)
    saddle = Saddle.of(transform, side * x)
    if not x.ndim:
        sums = _hyperbola(transform, saddle)
    else:
        sums = np.sqrt(np.pi / 2) * saddle.width * np.array([np.ones(x.size), 1 / saddle.t])
        rows = np.flatnonzero(saddle.level > -SADDLE_SUFFICES)
        for block in blocks(rows.size, _POINTS_AT_ONCE):
            left = rows[block]
            if smooth:
                sums[:, left] = _hyperbola(transform.take(left), taken(saddle, left))
                left = left[np.isnan(sums[0, left])]
            if left.size:
                sums[:, left] = _descent(transform.take(left), taken(saddle, left), _for_tail)
    pdf, tail = saddle.level + np.log(sums / np.pi)
    return Logs.from_tail(pdf, tail, upper)


def _for_tail(
    transform: Transform, t: Array, rest: Array, x: Array, step: Array, exponent: Array
) -> list[Array]:
    return [1 / (t + step)]


def contour_averages(
    transform_of: Callable[[Values], Transform],
    mean: Values,
    x: Values,
    factors: Factors,
    smooth: bool = True,
) -> tuple[Values, Values, Array]:
    """Return the log density, the side of the mean, and the density's integral with each factor, over that without.

    The arguments are those of `invert`. The factors must be analytic wherever K is, and belong to side * X.
    """
    side = 2.0 * (x >= mean) - 1
    transform = transform_of(side)
    saddle = Saddle.of(transform, side * x)

    def by_any_path(rows: Any) -> Array:
        part, own = transform.take(rows), taken(saddle, rows)
        if not smooth:
            return _descent(part, own, factors)
        sums = _with_factors(part, own, factors)
        if x.ndim and (left := np.flatnonzero(np.isnan(sums[0]))).size:
            sums[:, left] = _descent(part.take(left), taken(own, left), factors)
        return sums

    rows = np.arange(x.size)
    sums = (
        np.hstack([by_any_path(rows[k]) for k in blocks(x.size, _POINTS_AT_ONCE)])
        if x.ndim
        else by_any_path(...)
    )
    sums *= choose(saddle.x == side * x, 1.0, np.nan)  # no contour passes through a farther saddle
    return saddle.level + np.log(sums[0] / np.pi), side, sums[1:] / sums[0]


class Hyperbolas(NamedTuple):
    """The fixed contour, sized and turned for each point."""

    size: Values
    right: Values  # 1 if it leans to the right, and 0 if to the left
    bell: bool  # whether every integrand is nearly Gaussian

    @classmethod
    def of(cls, transform: Transform, saddle: Saddle) -> "Hyperbolas":
        """Return the contours through these saddles."""
        clearance = smaller(saddle.t + transform.behind(), saddle.gap)
        right = transform.lean(saddle.t, saddle.rest, saddle.x) > 0
        size = _PATH_WIDTHS * saddle.width
        return cls(smaller(2 * clearance, size), choose(right, 1, 0), not some(2 * clearance < size))

    def stages(self, exponent: Exponent) -> Iterator[tuple[Any, Array, Array, Array]]:
        """Yield the rows that have not faded, and their next steps, exponents and terms."""
        rows: Any = np.arange(self.size.size) if self.size.ndim else ...
        total = 0.0
        first, *others = next(ends for most, ends in _STAGES.items() if self.size.size <= most)
        reach = exponent.radius / self.size
        short = bisect(_PATH_LENGTHS, reach if rows is ... else reach.min()) // 2 * 2
        if self.bell:
            first = min(first, _BELL_NODES[1], short if short >= _BELL_NODES[0] else first)
        for start, stop in pairwise([0, first, *others]):
            size, right, _ = taken(self, rows)
            step = size * _PATH[start:stop, right]
            logs = exponent.at(
                Steps(rows, step, slice(start, stop), choose(right, -size, size), stop <= short)
            )
            terms = np.exp(logs) * (size * _VELOCITY[start:stop, right])
            total = total + np.add.reduce(terms.imag)
            going = ~(abs(terms[-1]) < _FADED * total)
            if stop == _U.size:
                terms *= choose(going, np.nan, 1.0)
            yield rows, step, logs, terms
            if not some(going):
                return
            if rows is not ...:
                rows, total = rows[going], total[going]


def _hyperbola(transform: Transform, saddle: Saddle) -> Array:
    """Apply the trapezoid rule on a fixed contour; the sums are NaN where they cannot be trusted."""
    contours = Hyperbolas.of(transform, saddle)
    density, tail = np.zeros((3, *saddle.t.shape)), np.zeros((3, *saddle.t.shape))
    for rows, step, _, terms in contours.stages(transform.around(saddle.t, saddle.rest, saddle.x)):
        density[:, rows] += _sums(terms)
        tail[:, rows] += _sums(terms / (pick(saddle.t, rows) + step))
    # If the pole of 1/t lies within the rule's strip, its effect on each sum is known.
    turn = choose(contours.right, _ANGLE, -_ANGLE)
    height = turn + np.arcsin(saddle.t / contours.size - choose(contours.right, _SINE, -_SINE))
    if some(near := height < _ANGLE):
        excess = np.pi * np.exp(-saddle.level)
        tail[0] -= choose(near, excess / np.expm1(2 * np.pi / _SPACING * height), 0.0)
        tail[1] -= choose(near, excess / np.expm1(np.pi / _SPACING * height), 0.0)
    sound = _sound(density) & _sound(tail) & (saddle.level > -SADDLE_SUFFICES)
    return np.array([choose(sound, density[0], np.nan), tail[0]])


def _with_factors(transform: Transform, saddle: Saddle, factors: Factors) -> Array:
    """Return the density's sum on the fixed contour, and that with each factor; NaN where they cannot be trusted."""
    checks, sums = np.zeros((3, *saddle.t.shape)), None
    stages = Hyperbolas.of(transform, saddle).stages(transform.around(saddle.t, saddle.rest, saddle.x))
    for rows, step, exponent, terms in stages:
        checks[:, rows] += _sums(terms)
        found = factors(transform.take(rows), *taken((saddle.t, saddle.rest, saddle.x), rows), step, exponent)
        more = weighted_sums(terms, found).imag
        if sums is None:
            sums = more
        else:
            sums[:, rows] += more
    return sums * choose(_sound(checks) & (saddle.level > -SADDLE_SUFFICES), 1.0, np.nan)


def density_nodes(transform: Transform, x: Array) -> list[Array] | None:
    """Return the point, t, K(t) and a term for every node, and a level for every point; None if the rule fails.

    The points are at or above the mean. The real parts of a point's terms, times exp(level), add up to its density,
    to ten digits.
    """
    saddle = Saddle.of(transform, x, rough=True)
    exponent, found = transform.around(saddle.t, saddle.rest, saddle.x), []
    sums = np.zeros((3, x.size))
    for rows, step, logs, terms in Hyperbolas.of(transform, saddle).stages(exponent):
        t = saddle.t[rows] + step
        found.append(
            (rows[None].repeat(len(step), axis=0), t, logs + (saddle.level[rows] + t * x[rows]), terms)
        )
        sums[:, rows] += _sums(terms)
    if not (_sound(sums) & (saddle.level > -SADDLE_SUFFICES)).all():
        return None
    owner, t, cumulants, terms = (np.concatenate(parts, axis=None) for parts in zip(*found))
    return [owner, t, cumulants, terms * (-1j / np.pi), saddle.level]


def _sums(terms: Array) -> tuple[Array, ...]:
    """Return the rule's sum, that at twice the spacing, and the sum of the sizes."""
    parts, fine = terms.imag.copy(), _RULES[0, : len(terms)]
    return fine.dot(parts), _RULES[1, : len(terms)].dot(parts), fine.dot(abs(parts))


def _sound(sums: Array) -> Array:
    fine, coarse, mass = sums[0], sums[1], sums[2]
    return (abs(coarse - fine) < _HALF_RULE * fine) & (mass < _CANCELLING * fine)


def _descent(transform: Transform, saddle: Saddle, factors: Factors) -> Array:
    """Follow each integrand downhill in straight segments, keeping clear of the real axis. Also sum it with factors.

    Any path gives the same integral, so the route can be rough while Gauss's rule on it stays exact.
    """
    count = saddle.x.size
    sums = mass = np.empty(0)
    rows, start = np.arange(count), np.zeros(count, dtype=complex)
    clearance = _SEGMENT_CLEARANCE * np.minimum(saddle.t, saddle.gap)
    segment = 1j * np.minimum(_SEGMENT_WIDTHS * saddle.width, clearance)
    for _ in range(MAX_SEGMENTS):
        x, t, rest, gap, _, _ = taken(saddle, rows)
        half = segment / 2
        step = start + half * (1 + _NODES[:, None])
        exponent = (part := transform.take(rows)).exponent(t, rest, x, step)
        terms = np.exp(exponent) * half
        parts = np.array(
            [terms.imag, *((terms * one).imag for one in factors(part, t, rest, x, step, exponent))]
        )
        if not sums.size:
            sums, mass = np.zeros((2, len(parts), count))
        sums[:, rows] += _WEIGHTS @ parts
        mass[:, rows] += _WEIGHTS @ np.abs(parts)
        start = start + segment
        first, second = np.einsum("np,nk->kp", exponent, _END_SLOPES)
        downhill = -np.conj(first / half)
        angle = np.clip(np.arctan2(np.abs(downhill.imag), downhill.real), _LEAST_CLIMB, np.pi - _LEAST_CLIMB)
        clearance = np.hypot(start.imag, np.maximum(np.minimum(start.real + t, gap - start.real), 0))
        rate = np.maximum(np.abs(first) / _SEGMENT_FALL, np.sqrt(np.abs(second)) / _SEGMENT_WIDTHS)
        scale = np.abs(half) / rate
        segment = np.minimum(scale, _SEGMENT_CLEARANCE * clearance) * np.exp(1j * angle)
        going = np.exp(exponent[-1].real) * np.abs(start) > _FADED / 3 * np.abs(sums[0, rows])
        rows, start, segment = rows[going], start[going], segment[going]
        if not rows.size:
            break
    # Only the density and a tail are positive; a derivative may well cancel to 0.
    if rows.size or not (mass < _RUINED * sums)[: 1 + (factors is _for_tail)].all():
        warn("A contour integral did not converge; some values have fewer than 12 digits.", AccuracyWarning)
    return sums
