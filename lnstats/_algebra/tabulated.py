"""The law of a variable that is known by the tables of its arms."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lnstats._algebra.arms import Arm, signed
from lnstats._algebra.density import LOG_RANGE, NODES, NORMAL_SCORES, tabulate, tolerance
from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._laws.law import Estimated, EstimatedLaw, Law, guessed_spread, kernel_logs
from lnstats._laws.tables import rough_at_zero
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.special import EPS, LARGE, LARGEST_LOG, TINY, Logs
from lnstats._numerics.table import chebyshev_series

TARGET = 1e-8  # the relative error that is documented
_UNDERFLOW = -745.0  # the log of the least float
# A fall in both the log distance and its log density, by which a finite density has reached its limit.
_AT_ANCHOR = 300.0
_LEVEL = 1e-3  # a slope there that counts as none; that of a logarithmic pole is three times as much
_SMOOTH_WITHIN, _TOUCHING = 1 / 8, 1e-13  # of the gap to the next rough point; and of that
_NARROW = 1e-5  # of a law's distance from 0 and from its ends; a narrower one is measured from its median
_NEAREST = 8 * EPS  # of an anchor; nearer to it, floats are too sparse to show a density
_FEW_DIGITS = 1e-6  # of an anchor; nearer to it, rounding x costs more than a table's error
_GRAINY = 30.0  # in the log distance, above that: rounding x shows this far
_INWARDS = np.array([2.0, 6.0, 20.0, 60.0])  # falls in the log distance, to find a side that a guess misses
_ACROSS = chebyshev.chebpts1(NODES + 1)  # which include the middle


class Source(NamedTuple):
    """A density that is yet to be tabulated."""

    #: The points where it may be rough.
    anchors: Iterable[float]
    #: From an arm and places on it, the log density of the place.
    density: Callable[[Arm, Array], Array]
    #: From an arm, places among which its mass lies.
    probes: Callable[[Arm], Array]


def gap(first: float, second: float) -> float:
    """Return the difference of two rough points, or 0 if only rounding parts them."""
    return 0.0 if abs(first - second) <= 8 * EPS * min(abs(first), abs(second)) else first - second


def tabulated_arms(source: Source, support: tuple[float, float], error: float) -> list[Arm]:
    """Return those that have any mass, in order. The mass, which should be 1, checks the work."""
    anchors, arms = _rough_points(source, *support), []
    halves = np.log(np.diff([support[0], *anchors, support[1]]) / 2)
    for anchor, (below, above) in zip(anchors, pairwise(halves)):
        for arm in Arm(anchor, -1, below), Arm(anchor, 1, above):
            judged = np.log(_FEW_DIGITS * abs(anchor))
            if table := tabulate(partial(source.density, arm), source.probes(arm), arm.top, judged):
                arms.append(arm._replace(density=table, knots=table.knots))
    mass = np.logaddexp.reduce([arm.density.mass for arm in arms])
    if not np.isfinite(mass):
        raise ValueError(
            "This distribution cannot be tabulated: its terms are too narrow, too wide or too many. Treat the "
            "narrowest as constants, or use fewer."
        )
    for arm in arms:
        arm.density.shift(-mass)
    return [arm._replace(error=error + arm.density.error + abs(mass)) for arm in arms]


def _rough_points(source: Source, low: float, high: float) -> list[float]:
    """Rough points multiply in every sum, so those that have become smooth are dropped. 0 stays, and at least one."""
    points = [low]
    for point in sorted(source.anchors):
        if gap(point, points[-1]) > 0 and gap(high, point) > 0:
            points.append(point)
    points.append(high)

    def smooth(before: float, point: float, after: float) -> bool:
        width = _SMOOTH_WITHIN * min(point - before, after - point)
        if not point or width == np.inf:
            return False
        u = np.log(width * np.maximum(np.abs(_ACROSS), _TOUCHING))
        below, above = (
            source.density(Arm(point, sign), part) for sign, part in zip((-1, 1), np.split(u, [NODES // 2]))
        )
        values = np.append(below, above)
        return values.max() < -LOG_RANGE or np.abs(chebyshev_series(values - u)[-2:]).max() < tolerance(
            values.max()
        )

    rough = [
        middle
        for before, middle, after in zip(points, points[1:], points[2:])
        if not smooth(before, middle, after)
    ]
    return [point for point in (low, *rough, high) if np.isfinite(point)] or points[1:2]


class TabulatedLaw(EstimatedLaw):
    """The kernel from arms that are tabulated on first use."""

    precision = 1e-11

    @abstractmethod
    def tabulate(self) -> list[Arm]: ...

    @lazy
    def arms(self) -> list[Arm]:
        arms = self.tabulate()
        if not (error := max(arm.error for arm in arms)) <= TARGET:
            warn(
                f"This distribution is known only to a relative error of {error:.1e}, not {TARGET:.0e}: its terms "
                "are too narrow, too many or too nearly singular. error(x) estimates the absolute error.",
                AccuracyWarning,
            )
        return arms

    def estimate(self, x: Array) -> Estimated:
        parts = np.array([_on_arm(arm, x) for arm in self.arms])
        logs = Logs.from_tails(parts[:, 0].max(axis=0), *np.logaddexp.reduce(parts[:, 1:]))
        tail, noise = np.minimum(logs.cdf, logs.sf), max(arm.error for arm in self.arms) + self.precision
        relative = noise * (1 + np.sqrt(-tail)) + tolerance(tail) / 2 - self.precision * tail
        return Estimated.within(logs, x, relative, tail < _UNDERFLOW)

    def edge_logpdf(self) -> Values:
        return self.kernel(np.array([min(self.support(), key=abs)])).pdf[0]

    def breaks(self) -> Array:
        return np.setdiff1d([arm.anchor for arm in self.arms], [0.0, *self.support()])

    def coordinate(self) -> Coordinate:
        return rough_at_zero(self)

    def guess(self, normal_score: Array) -> Array:
        return np.interp(normal_score, *self._quantiles)

    @lazy
    def _quantiles(self) -> tuple[Array, Array]:
        edges = [arm.anchor + arm.sign * np.exp(arm.density.edges) for arm in self.arms]
        x = np.unique(np.clip(np.concatenate(edges), -LARGE, LARGE))
        normal_scores = self.kernel(x).normal_score()
        return normal_scores[np.isfinite(normal_scores)], x[np.isfinite(normal_scores)]


def _on_arm(arm: Arm, x: Array) -> Array:
    """Return the logs of the arm's density, and of its masses below and above x."""
    table, u = arm.density, np.log(arm.sign * (x - arm.anchor))
    pdf, inner, outer = out = np.full((3, x.size), -np.inf)
    inner[u > -np.inf], outer[~(u > -np.inf)] = table.mass, table.mass
    if (rows := np.flatnonzero(np.isfinite(u) & arm.holds(u))).size:
        pdf[rows], (inner[rows], outer[rows]) = (
            table(u[rows]) - u[rows],
            table.split(np.minimum(u[rows], arm.top)),
        )
    if (u == -np.inf).any():
        faint = table.edges[np.argmax(table(table.edges) > -_AT_ANCHOR)]
        near = max(table.edges[0], min(table.mode - _AT_ANCHOR, faint))
        slope = table(near, 1) - 1
        pdf[u == -np.inf] = table(near) - near if abs(slope) < _LEVEL else -slope * np.inf
    return out if arm.sign > 0 else out[[0, 2, 1]]


class Tables(TabulatedLaw):
    """Any law, from its density."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def support(self) -> tuple[Values, Values]:
        return self.law.support()

    def tabulate(self) -> list[Arm]:
        return tabulated_arms(_of_kernel(self.law.serving(np.inf)), self.support(), 0.0)


def _of_kernel(law: Law) -> Source:
    """Return the density of any law, which goes on as a power where floats no longer show it."""
    marks = law.guess(NORMAL_SCORES)
    median, (low, high) = marks[len(marks) // 2], law.support()
    anchors = [*law.breaks(), 0.0]
    if isinstance(coordinate := law.coordinate(), Pole):
        anchors.append(coordinate.centre)
    if guessed_spread(law) < _NARROW * min(abs(median), median - low, high - median):
        anchors.append(median)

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

    return Source(anchors, density, probes)
