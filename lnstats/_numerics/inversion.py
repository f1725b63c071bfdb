"""The density and tails of a law from its moment generating function.

Both are contour integrals of exp(K(t) - t x), the tail's with a factor 1/t. On a contour through the saddle
point the integrand hardly oscillates, so even the farthest tail keeps its relative accuracy.
"""

from bisect import bisect
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.batches import blocks
from lnstats._numerics.node_counts import weighted_sums
from lnstats._numerics.points import choose, pick, smaller, some, taken
from lnstats._numerics.saddle import Saddle
from lnstats._numerics.special import Logs
from lnstats._numerics.transform import ANGLE, PATH, SINE, SPACING, VELOCITY, Exponent, Steps, Transform

_ONE = np.float64(1)
SADDLE_SUFFICES = 1e13  # at this log tail a normal approximation at the saddle gives the log 13 digits

# The trapezoid rule, and that at twice the spacing.
_RULES = np.array([np.ones(len(PATH)), np.resize([2.0, 0.0], len(PATH))])
# The last node of each stage, by the most points. A stage goes on with the integrals that have not faded;
# for few points, it costs more than its nodes.
_STAGES = {
    4: (66, 112, 200),
    80: (36, 68, 112, 200),
    200: (28, 42, 76, 112, 200),
    np.inf: (24, 36, 52, 76, 112, 150, 200),
}
_BELL_NODES = 24, 40  # within which a nearly Gaussian integrand usually fades, and always
_PATH_LENGTHS = np.abs(PATH[:, 0]).tolist()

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
_LEAST_ANGLE = 0.45  # radians; keeps a path leaving the real axis, on which the singularities lie


#: Takes the transform of some points, their t, rest and x, and complex steps from there with the `exponent` at each.
Factors = Callable[[Any, Array, Array, Array, Array, Array], list[Array]]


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
            step = size * PATH[start:stop, right]
            logs = exponent.at(
                Steps(rows, step, slice(start, stop), choose(right, -size, size), stop <= short)
            )
            terms = np.exp(logs) * (size * VELOCITY[start:stop, right])
            total = total + np.add.reduce(terms.imag)
            going = ~(abs(terms[-1]) < _FADED * total)
            if stop == len(PATH):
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
    turn = choose(contours.right, ANGLE, -ANGLE)
    pole_angle = turn + np.arcsin(saddle.t / contours.size - choose(contours.right, SINE, -SINE))
    if some(near := pole_angle < ANGLE):
        excess = np.pi * np.exp(-saddle.level)
        tail[0] -= choose(near, excess / np.expm1(2 * np.pi / SPACING * pole_angle), 0.0)
        tail[1] -= choose(near, excess / np.expm1(np.pi / SPACING * pole_angle), 0.0)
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
        angle = np.clip(np.arctan2(np.abs(downhill.imag), downhill.real), _LEAST_ANGLE, np.pi - _LEAST_ANGLE)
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
