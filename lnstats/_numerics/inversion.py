"""The density and tails of a law from its moment generating function, on a fixed contour or one of steepest descent."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.points import Nodes, blocks_of, choose, pick, smaller, some, taken
from lnstats._numerics.special import Logs
from lnstats._numerics.transform import Saddle, Transform

# Contour integrals along a path of steepest descent, for the points that no fixed contour serves.
#
# The path runs downhill from the saddle in straight segments, and keeps clear of the real axis. Any path gives the same
# integral, so the route can be rough while Gauss's rule on it stays exact.

FADED = 3e-16  # of the sum; a contour ends where its terms fall to rounding
MAX_SEGMENTS = 400  # they grow geometrically, so only a path that never descends meets this
_NODES, _WEIGHTS = legendre.leggauss(16)
_SERIES = np.linalg.inv(legendre.legvander(_NODES, 15))
_END_SLOPES = np.array([legendre.legval(1.0, legendre.legder(_SERIES, order)) for order in (1, 2)]).T
_RUINED = 1e4  # the terms' sizes over their sum, at which 12 digits are lost
# A segment spans at most so many widths of a peak, falls of the log, and clearances from a singularity.
_SEGMENT_WIDTHS, _SEGMENT_FALL, _SEGMENT_CLEARANCE = 2.5, 10.0, 0.8
_LEAST_ANGLE = 0.45  # radians; keeps a path leaving the real axis, on which the singularities lie

#: Takes some rows, their complex steps from the saddles, the exponents there, and the terms of the density's integral.
#: Returns those terms, and then the terms of other integrals.
Integrands = Callable[[Any, Array, Array, Array], list[Array]]


def descend(
    transform: Transform, saddle: Saddle, points: Array, integrands: Integrands, count: int, positive: int
) -> Array:
    """Return `count` integrals for each of these points.

    The first `positive` of them are checked for cancellation. The others are derivatives, which may well be 0.
    """
    transform, saddle = transform.take(points), taken(saddle, points)
    sums, mass = np.zeros((2, count, points.size))
    rows, start = np.arange(points.size), np.zeros(points.size, dtype=complex)
    clearance = _SEGMENT_CLEARANCE * np.minimum(saddle.t, saddle.gap)
    segment = 1j * np.minimum(_SEGMENT_WIDTHS * saddle.width, clearance)
    for _ in range(MAX_SEGMENTS):
        x, t, rest, gap, _, _ = taken(saddle, rows)
        half = segment / 2
        step = start + half * (1 + _NODES[:, None])
        exponent = transform.take(rows).exponent(t, rest, x, step)
        parts = np.imag(integrands(points[rows], step, exponent, np.exp(exponent) * half))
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
        going = np.exp(exponent[-1].real) * np.abs(start) > FADED / 3 * np.abs(sums[0, rows])
        rows, start, segment = rows[going], start[going], segment[going]
        if not rows.size:
            break
    if rows.size or not (mass < _RUINED * sums)[:positive].all():
        warn("A contour integral did not converge; some values have fewer than 12 digits.", AccuracyWarning)
    return sums


# The contour through the saddle point.
#
# Both are contour integrals of exp(K(t) - t x), the tail's with a factor 1/t. On a contour through the saddle
# point the integrand hardly oscillates, so even the farthest tail keeps its relative accuracy.

_ONE = np.float64(1)
SADDLE_SUFFICES = 1e13  # at this log tail a normal approximation at the saddle gives the log 13 digits

# The hyperbola leaves at 22.5 degrees from the vertical, midway between the directions in which a
# pure exponential and a pure Gaussian stop decaying.
_SPACING, _ANGLE = 0.07, np.pi / 8
_U = _SPACING * np.arange(200)[:, None]
_SINE = np.sin(_ANGLE)
_TURN = np.array([-_SINE, _SINE])
_PATH = _TURN * (np.cosh(_U) - 1) + 1j * np.cos(_ANGLE) * np.sinh(_U)
_VELOCITY = (_TURN * np.sinh(_U) + 1j * np.cos(_ANGLE) * np.cosh(_U)) * np.where(
    _U > 0, _SPACING, _SPACING / 2
)
# The trapezoid rule, and that at twice the spacing.
_RULES = np.array([np.ones(len(_PATH)), np.resize([2.0, 0.0], len(_PATH))])
# The last node of each stage, by the most points. A stage goes on with the integrals that have not faded;
# for few points, it costs more than its nodes.
_STAGES = {
    4: (66, 112, 200),
    80: (36, 68, 112, 200),
    200: (28, 42, 76, 112, 200),
    np.inf: (24, 36, 52, 76, 112, 150, 200),
}
_BELL_NODES = 40  # within which a nearly Gaussian integrand fades

_NODES_AT_ONCE = 6144  # over all points; so many fit the cache, and BLAS starts no threads
_PATHS_AT_ONCE = 256  # of steepest descent
_PATH_WIDTHS = 5.5  # the hyperbola's size, in widths of the peak, unless a singularity is nearer
_HALF_RULE = 1e-6  # error allowed at twice the spacing; halving the spacing at least squares it
_CANCELLING = 30.0  # the terms' sizes over their sum, at which the hyperbola gives way


class Contours:
    """Those of a law at points inside its support; ``transform_of(side)`` is the transform of side * X.

    If the law is `smooth`, a fixed hyperbola is tried before the path of steepest descent. A scalar x gets NaN
    where the hyperbola fails.
    """

    def __init__(self, transform_of: Callable[[Values], Transform], mean: Values, x: Values) -> None:
        self.side = choose(x >= mean, _ONE, -_ONE)
        self.transform, self._x = transform_of(self.side), self.side * x
        self.saddle = Saddle.of(self.transform, self._x)
        self._deep = self.saddle.level <= -SADDLE_SUFFICES

    def logs(self, smooth: bool = True) -> Logs:
        """Return the density and both tails."""
        _, t, _, _, width, level = self.saddle

        def integrands(rows: Any, step: Array, _: Array, terms: Array) -> list[Array]:
            return [terms, terms / (pick(t, rows) + step)]

        sums = self._integrals(integrands, 2, smooth, of_tail=True)
        if some(self._deep):
            sums = np.where(self._deep, np.sqrt(np.pi / 2) * np.array([width, width / t]), sums)
        pdf, tail = level + np.log(sums / np.pi)
        return Logs.from_tail(pdf, tail, self.side > 0)

    def averages(
        self, functions: Callable[..., list[Array]], count: int, smooth: bool = True
    ) -> tuple[Values, Array]:
        """Return the log density, and its integral with each of `count` functions as a factor, over that without.

        They take some rows, their steps from the saddles and the exponents there. They must be analytic wherever
        K is, and belong to side * X.
        """

        def integrands(rows: Any, step: Array, exponent: Array, terms: Array) -> list[Array]:
            return [terms, *(terms * one for one in functions(rows, step, exponent))]

        sums = self._integrals(integrands, 1 + count, smooth)
        sums *= choose(self.saddle.x == self._x, 1.0, np.nan)  # no contour passes through a farther saddle
        return self.saddle.level + np.log(sums[0] / np.pi), sums[1:] / sums[0]

    def keep(self, kept: Nodes) -> Array:
        """Return the log density on the hyperbolas, and keep t and K(t) at their nodes."""
        x, t, _, _, _, level = self.saddle

        def integrands(rows: Array, step: Array, exponent: Array, terms: Array) -> list[Array]:
            place = t[rows] + step
            kept.append((rows, -1j * terms, place, exponent + (level[rows] + place * x[rows])))
            return [terms]

        return level + np.log(self._on_hyperbola(integrands, 1, False)[0] / np.pi)

    def _integrals(self, integrands: Integrands, count: int, smooth: bool, of_tail: bool = False) -> Array:
        sums = (
            self._on_hyperbola(integrands, count, of_tail)
            if smooth
            else np.full((count, self.side.size), np.nan)
        )
        if sums.ndim > 1 and some(left := np.isnan(sums[0]) & ~self._deep):
            for rows in blocks_of(left, _PATHS_AT_ONCE):
                sums[:, rows] = descend(self.transform, self.saddle, rows, integrands, count, 1 + of_tail)
        return sums

    def _on_hyperbola(self, integrands: Integrands, count: int, of_tail: bool) -> Array:
        """Apply the trapezoid rule, sized and turned for each point. It gives NaN where it cannot be trusted."""
        transform, (x, t, rest, gap, width, level) = self.transform, self.saddle
        clearance, usual = 2 * smaller(t + transform.behind(), gap), _PATH_WIDTHS * width
        size, right = smaller(clearance, usual), choose(transform.lean(t, rest, x) > 0, 1, 0)
        first, *others = next(ends for most, ends in _STAGES.items() if t.size <= most)
        first = first if some(clearance < usual) else min(first, _BELL_NODES)
        exponent, sums, faded = (
            transform.around(t, rest, x),
            np.zeros((count, 3, *t.shape)),
            np.array(self._deep),
        )
        for start, stop in pairwise([0, first, *others]):
            stage: Any = blocks_of(~faded, _NODES_AT_ONCE // (stop - start)) if t.ndim else [...]
            for rows in stage:
                unit, turn = pick(size, rows), pick(right, rows)
                logs = exponent(rows, step := unit * _PATH[start:stop, turn])
                terms = np.exp(logs) * (unit * _VELOCITY[start:stop, turn])
                sums[:, :, rows] += [_sums(one) for one in integrands(rows, step, logs, terms)]
                faded[rows] = abs(terms[-1]) < FADED * sums[0, 0, rows]
            if np.count_nonzero(faded) == faded.size:
                break
        sound = faded & _sound(sums[0])
        if of_tail:  # if the pole of 1/t lies within the rule's strip, its effect on each sum is known
            sign = 2 * right - 1
            angle = sign * _ANGLE + np.arcsin(t / size - sign * _SINE)
            if some(near := angle < _ANGLE):
                for rule, spacing in enumerate([_SPACING, 2 * _SPACING]):
                    effect = np.pi * np.exp(-level) / np.expm1(2 * np.pi / spacing * angle)
                    sums[1, rule] -= choose(near, effect, 0.0)
            sound &= _sound(sums[1])
        return sums[:, 0] * choose(sound, 1.0, np.nan)


def _sums(terms: Array) -> tuple[Array, ...]:
    """Return the rule's sum, that at twice the spacing, and the sum of the sizes."""
    parts, fine = terms.imag.copy(), _RULES[0, : len(terms)]
    return fine.dot(parts), _RULES[1, : len(terms)].dot(parts), fine.dot(abs(parts))


def _sound(sums: Array) -> Array:
    fine, coarse, mass = sums[0], sums[1], sums[2]
    return (abs(coarse - fine) < _HALF_RULE * fine) & (mass < _CANCELLING * fine)
