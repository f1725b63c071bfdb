"""Densities that are yet to be tabulated: from any law's kernel, or as a total of pieces."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lnstats._algebra.arms import Arm, Signed, convolved, gap, plus, signed
from lnstats._algebra.density import LOG_RANGE, NODES, NORMAL_SCORES
from lnstats._base.types import Array
from lnstats._laws.law import Law, guessed_spread, kernel_logs
from lnstats._numerics.coordinates import Pole
from lnstats._numerics.special import EPS, LARGEST_LOG, TINY
from lnstats._numerics.table import chebyshev_series

_NARROW = 1e-5  # of a law's distance from 0 and from its ends; a narrower one is measured from its median
_NEAREST = 8 * EPS  # of an anchor; nearer to it, floats are too sparse to show a density
_GRAINY = 30.0  # in the log distance, above that: rounding x shows this far
_INWARDS = np.array([2.0, 6.0, 20.0, 60.0])  # falls in the log distance, to find a side that a guess misses


class Source(NamedTuple):
    #: The values at which it may be rough.
    points: Iterable[float]
    #: From an arm and places on it, the log density of the place.
    density: Callable[[Arm, Array], Array]
    #: From an arm, places among which its mass lies.
    probes: Callable[[Arm], Array]


class Piece(NamedTuple):
    """A part of a law: its log density at distances from an anchor, and distances that span it."""

    anchor: float
    density: Callable[[Signed], Array]
    landmarks: Signed

    @classmethod
    def of(cls, arm: Arm, log_weight: float = 0.0) -> "Piece":
        return cls(arm.anchor, lambda offset: arm.at(offset) + log_weight, arm.landmarks())

    @classmethod
    def of_sum(cls, anchor: float, first: Arm, second: Arm, log_weight: float = 0.0) -> "Piece":
        landmarks = plus(first.landmarks(), second.landmarks())
        return cls(anchor, lambda offset: convolved(first, second, offset) + log_weight, landmarks)


def total_of(pieces: list[Piece], points: Iterable[float]) -> Source:
    """Return the density that is the total of these."""

    def density(arm: Arm, u: Array) -> Array:
        return u + _total([(piece, gap(arm.anchor, piece.anchor)) for piece in pieces], arm, u)

    def probes(arm: Arm) -> Array:
        return _probes([(piece, gap(arm.anchor, piece.anchor)) for piece in pieces], arm)

    return Source(points, density, probes)


def total_of_logs(pieces: list[Piece], points: Iterable[float]) -> Source:
    """The same for pieces that describe the log of X over their anchors, none of which is 0."""

    def meeting(arm: Arm) -> list[tuple[Piece, float]]:
        own = arm.anchor or float(arm.sign)
        return [
            (piece, np.log(own / piece.anchor) if gap(own, piece.anchor) else 0.0)
            for piece in pieces
            if np.sign(piece.anchor) == arm.side
        ]

    def density(arm: Arm, u: Array) -> Array:
        log, forward, inverse = arm.logarithm()
        v = forward(u)
        return _total(meeting(arm), log, v) + (v - inverse(v)[1] if log.sign else 0.0)

    def probes(arm: Arm) -> Array:
        log, _, inverse = arm.logarithm()
        return inverse(_probes(meeting(arm), log))[0]

    return Source([0.0, *points], density, probes)


def _total(pieces: list[tuple[Piece, float]], arm: Arm, u: Array) -> Array:
    """Each piece comes with the distance by which the arm is anchored beyond it."""
    parts = (piece.density(plus(signed(beyond), arm.offset(u))) for piece, beyond in pieces)
    return reduce(np.logaddexp, parts, np.full(u.size, -np.inf))


def _probes(pieces: list[tuple[Piece, float]], arm: Arm) -> Array:
    return np.ravel([arm.place(plus(signed(-beyond), piece.landmarks)) for piece, beyond in pieces])


def of_kernel(law: Law) -> Source:
    """Return the density of any law, which goes on as a power where floats no longer show it."""
    marks = law.guess(NORMAL_SCORES)
    median, (low, high) = marks[len(marks) // 2], law.support()
    points = [*law.breaks(), 0.0]
    if isinstance(coordinate := law.coordinate(), Pole):
        points.append(coordinate.centre)
    if guessed_spread(law) < _NARROW * min(abs(median), median - low, high - median):
        points.append(median)

    def density(arm: Arm, u: Array) -> Array:
        least = np.log(max(_NEAREST * abs(arm.anchor), TINY))
        places = np.append(np.clip(u, least, LARGEST_LOG), [least, least + 4, LARGEST_LOG - 4, LARGEST_LOG])
        x = arm.anchor + arm.sign * np.exp(places)
        places, logpdf = np.log(np.abs(x - arm.anchor)), law.closed_form("logpdf", x)
        values = places + (kernel_logs(law, x).pdf if logpdf is None else logpdf)
        near, _, far = np.nan_to_num(np.diff(values[-4:]) / np.diff(places[-4:]), posinf=0.0, neginf=0.0)
        return values[:-4] + np.select([u < least + _GRAINY, u > LARGEST_LOG], [near, far]) * (
            u - places[:-4]
        )

    def probes(arm: Arm) -> Array:
        signs, sizes = signed(marks - arm.anchor)
        return np.append(arm.place((signs, sizes)), sizes[np.isfinite(sizes)].min() - _INWARDS)

    return Source(points, density, probes)


# Rough points, which multiply in every sum.
#
# So those that have become smooth are dropped. A mere jump or kink is a *break*, which is only the edge of a panel.
# The others are *anchors*, and have arms.

MOST_POINTS = 3000  # each takes fifty integrals to sort, and may add a panel
# Of the gap to the next rough point: widths that show it to be smooth, and to be smooth on each side alone.
_ACROSS, _BESIDE = 2.0**-3, 2.0**-16
_TOUCHING, _ADJOINING = 1e-14, 1e-10  # of that gap, how near each test comes; a jump is placed only so well
_MOST_JUMP = 15.0  # in the log density; an integral could overlook the high side of a greater one
_NODES = chebyshev.chebpts1(NODES + 1)  # which include the middle


def anchors_and_breaks(
    source: Source, low: float, high: float, tolerance: Callable[[Array], Array]
) -> tuple[list[float], Array]:
    """Sort the rough points of a source with this support. 0 stays an anchor, and so does at least one point."""
    ends = [low]
    for point in np.unique([*source.points]):
        if gap(point, ends[-1]) > 0 and gap(high, point) > 0:
            ends.append(point)
    if len(ends) > MOST_POINTS:
        raise ValueError(
            f"The result may have {len(ends):,} kinks, but the size limit is {MOST_POINTS:,}. For a histogram, use "
            "fewer bins or a fitted law."
        )
    points, gaps = np.array(ends[1:]), np.diff([*ends, high])
    widths = np.minimum(gaps[:-1], gaps[1:])[:, None]
    smooth, broken = np.zeros((2, points.size), dtype=bool)

    def polynomial(rows: Array, fractions: Array) -> tuple[Array, Array]:
        values = _near(source, points[rows], widths[rows] * fractions) + np.log(widths[rows])
        top, miss = values.max(axis=1), np.abs(chebyshev_series(values)[:, -2:]).max(axis=1)
        return (top < -LOG_RANGE) | (miss < tolerance(top)), top

    tried = (points != 0) & np.isfinite(widths[:, 0])
    smooth[tried] = polynomial(tried, _ACROSS * _NODES + _TOUCHING)[0]
    tried &= ~smooth
    beside = _BESIDE * (_NODES - _NODES[0]) / 2 + _ADJOINING
    (left, before), (right, after) = polynomial(tried, -beside), polynomial(tried, beside)
    broken[tried] = left & right & (np.abs(after - before) < _MOST_JUMP)
    anchors = [point for point in (low, *points[~smooth & ~broken], high) if np.isfinite(point)]
    return anchors or [points[np.argmax(broken)]], points[broken]


def _near(source: Source, points: Array, offsets: Array) -> Array:
    """Return the log density at a row of offsets from each point. On each side of 0, the least point anchors all."""
    out = np.empty(offsets.shape)
    for side in set(np.sign(points)):
        own = np.sign(points) == side
        anchor = side * np.abs(points[own]).min()
        distances = (points - anchor)[:, None] + offsets
        for sign in -1, 1:
            if (chosen := own[:, None] & ((distances > 0) == (sign > 0))).any():
                u = np.log(np.abs(distances[chosen]))
                out[chosen] = source.density(Arm(anchor, sign), u) - u
    return out
