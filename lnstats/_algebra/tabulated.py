"""A law that is known by the tables of its arms: those tables, what is doubted about them, and its moments."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, pairwise
from math import hypot
from typing import NamedTuple

import numpy as np

from lnstats._algebra.arms import Arm, plus, signed
from lnstats._algebra.density import NORMAL_SCORES, REPORTED, TOLERANCE, LogDensity, tabulate, tolerance
from lnstats._algebra.sources import Source, anchors_and_breaks, of_kernel
from lnstats._base.types import Array, Stats, Values
from lnstats._base.warnings import AccuracyWarning, held_warnings, lazy, pass_on, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.law import Estimated, EstimatedLaw, Law, rough_at_zero
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.quadrature import log_integral
from lnstats._numerics.special import EPS, LARGE, NOISE, Logs

# The tables, and what is doubted about them.

# A fall in both the log distance and its log density, by which a finite density has reached its limit.
_AT_ANCHOR = 300.0
_LEVEL = 1e-3  # a slope there that counts as none; that of a logarithmic pole is three times as much
GRAIN = 30 * EPS  # of an anchor, over the distance from it: the noise that rounding leaves in a power of that
FEW_DIGITS = 1e-6  # of an anchor; nearer to it, rounding x costs more than a table's error
_SEEN = -400.0  # a log density whose table reaches far enough to show a power
_FOLLOWED = 1e-4  # of an operand's error, to which a table follows it
_LOOSEST = 1e-3  # however little is known


class Doubt(NamedTuple):
    """What is not known about a tabulated law."""

    #: Relative, near the peak.
    error: float = 0.0
    #: The log of an absolute error in probability.
    lost: float = -np.inf
    #: Whether the rounding of x shows in the density, even beside an end of the support.
    grainy: bool = False
    warnings: Sequence[tuple[str, type[Warning]]] = ()

    @classmethod
    def of_all(cls, *doubts: "Doubt") -> "Doubt":
        """Return that of a function of independent operands."""
        errors, lost, grainy, warnings = zip(*doubts)
        distinct = tuple(dict.fromkeys(chain(*warnings)))
        return cls(hypot(*errors), np.logaddexp.reduce(lost), any(grainy), distinct)

    def tolerance(self, log_density: Values) -> Values:
        """Return that of a table, which need not follow what is wrong already."""
        usual = tolerance(log_density)
        loose = usual * _FOLLOWED * self.error / TOLERANCE + np.exp(self.lost - log_density)
        return np.maximum(usual, np.minimum(loose, _LOOSEST))


class Unseen(NamedTuple):
    """Powers at which the probability is known to fall, towards 0 and towards infinity, beyond where tables end."""

    at_zero: float = np.inf
    at_infinity: float = np.inf


class Tabulation(NamedTuple):
    """`breaks` are the jumps and kinks inside arms. The density is smooth on each side of them."""

    arms: list[Arm]
    breaks: Array = np.empty(0)
    doubt: Doubt = Doubt()
    unseen: Unseen = Unseen()

    @property
    def points(self) -> Array:
        """All the values at which it may be rough."""
        return np.union1d([arm.anchor for arm in self.arms], self.breaks)

    @property
    def log_arms(self) -> list[Arm]:
        """Those of log(X / anchor), each for values of one sign. A line is anchored at that sign."""
        parts = [part for arm in self.arms for part in arm.cut_at_zero()]
        return [part.logarithm()[0]._replace(anchor=part.anchor or float(part.sign)) for part in parts]

    def affine(self, offset: float, scale: float) -> "Tabulation":
        """Return that of offset + scale * X."""
        arms, breaks = [arm.affine(offset, scale) for arm in self.arms], offset + scale * self.breaks
        unseen = self.unseen._replace(at_zero=np.inf) if offset else self.unseen
        return Tabulation(arms, breaks, self.doubt, unseen)

    def unseen_within(self, low: float, high: float) -> Unseen:
        """Return it for this support. A density that passes through 0 unseen is taken to be positive there."""
        if not low < 0 < high:
            return self.unseen if 0 in (low, high) else self.unseen._replace(at_zero=np.inf)
        parts = [part for arm in self.arms for part in arm.cut_at_zero()]
        seen = {part.side for part in parts if part.density(part.knots).max() > _SEEN}
        return self.unseen if len(seen) == 2 else self.unseen._replace(at_zero=1.0)

    def logs(self, place: Callable[[Arm], Array]) -> Logs:
        """Evaluate at points, given by their places on each arm."""
        parts = np.array([_on_arm(arm, place(arm)) for arm in self.arms])
        return Logs.from_tails(parts[:, 0].max(axis=0), *np.logaddexp.reduce(parts[:, 1:]))

    def at(self, x: Array) -> Logs:
        return self.logs(lambda arm: np.log(arm.sign * (x - arm.anchor)))


def tabulated(source: Source, support: tuple[float, float], doubt: Doubt, whole: bool = True) -> Tabulation:
    """Return the arms that have any mass, scaled to 1. If the source is `whole`, its own mass checks the work."""
    (anchors, breaks), arms, misses = anchors_and_breaks(source, *support, doubt.tolerance), [], []
    halves = np.log(np.diff([support[0], *anchors, support[1]]) / 2)
    for anchor, (below, above) in zip(anchors, pairwise(halves)):
        allowed = partial(_allowed, doubt, anchor if doubt.grainy or anchor not in support else 0.0)
        for arm in Arm(anchor, -1, below), Arm(anchor, 1, above):
            density, places = partial(source.density, arm), np.log(arm.sign * (breaks - anchor))
            if table := tabulate(density, source.probes(arm), arm.top, places, allowed):
                arms.append(arm._replace(density=table, knots=table.knots))
                misses.append(_misses(table, anchor, anchor in support, allowed))
    mass = np.logaddexp.reduce([arm.density.mass for arm in arms])
    if not np.isfinite(mass):
        raise ValueError(
            "This distribution cannot be tabulated: its terms are too narrow, too wide or too many. Treat the "
            "narrowest as constants, or use fewer."
        )
    for arm in arms:
        arm.density.shift(-mass)
    own = Doubt.of_all(*misses)
    error = doubt.error + own.error + whole * abs(mass)
    return Tabulation(arms, breaks, doubt._replace(error=error, lost=max(doubt.lost, own.lost)))


def _misses(
    table: LogDensity, anchor: float, is_end: bool, allowed: Callable[[Array, Array], Array]
) -> Doubt:
    """Return their doubt, at the places that floats resolve. An inner 0 may be a difference of two floats."""
    starts, nearest = table.panels[:-1], -np.inf if is_end else table.mode + np.log(NOISE)
    # A miss near the tolerance swings to both sides, and later sums average it away. Its bias shows in the mass.
    excess = table.misses / allowed(starts, table.peaks) - 2
    missed = (excess > 0) & (starts > max(nearest, np.log(FEW_DIGITS * abs(anchor))))
    near = table.peaks > -REPORTED
    lost = (table.peaks + np.log(table.misses))[missed & ~near].max(initial=-np.inf)
    return Doubt(TOLERANCE * excess[missed & near].max(initial=0.0), lost)


def _allowed(doubt: Doubt, anchor: float, u: Array, log_density: Array) -> Array:
    """Beside an anchor, rounding may show in an operand or in its breaks. That is let be while the mass is slight."""
    grain = np.exp(np.minimum(np.log(GRAIN * abs(anchor)) - u, np.log(TOLERANCE) - log_density))
    return doubt.tolerance(log_density) + np.minimum(grain, 1.0)


def _on_arm(arm: Arm, u: Array) -> Array:
    """Return the logs of the arm's density, and of its masses below and above these places."""
    table = arm.density
    pdf, inner, outer = out = np.full((3, u.size), -np.inf)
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


# Moments from the tables of arms. Whether one exists is read from the power at which the tail falls.

_LEVELS = np.array([500.0, 600.0, 700.0])  # falls in the log density, between which a tail's power is read
_MARGIN = 1e-6  # by which a power that equals the order may seem to pass it
_UNSURE = np.log(1e-9)  # of a moment, that the tail beyond the table may leave in doubt


class FarTail(NamedTuple):
    """The place on an arm after which its log density goes straight, and its slopes just before and from there."""

    start: float = np.inf
    earlier_power: float = np.inf
    power: float = np.inf

    @classmethod
    def of(cls, arm: Arm) -> "FarTail":
        values = arm.density(arm.knots)
        if arm.top < np.inf or values.max() < -_LEVELS[0]:
            return cls()
        falls = -np.maximum.accumulate(values[::-1])[::-1]
        u = np.interp(_LEVELS, falls, arm.knots)
        # A table that stopped short of these levels has a tail heavier than any power.
        return cls(u[-1], *np.nan_to_num(-np.diff(arm.density(u)) / np.diff(u)))


def moment_by_side(arms: list[Arm], order: int, centre: float, lacks: Callable[[int, int], bool]) -> Array:
    """Return E |X - centre|^order over the values below the centre, and over those above.

    Each is infinite if it diverges or ``lacks(order, side)``, and NaN if the tables cannot tell.
    """
    sides = np.array([np.inf if lacks(order, side) else 0.0 for side in (-1, 1)])
    for arm in arms:
        for part in arm.affine(-centre, 1.0).cut_at_zero():
            sides[int(part.side > 0)] += np.exp(_log_moment(part, order))
    return sides


def _log_moment(arm: Arm, order: int) -> float:
    def integrand(_: object, u: Array) -> Array:
        return arm.density(u) + order * plus(signed(arm.anchor), arm.offset(u))[1]

    tail = FarTail.of(arm)
    if (spare := tail.power - order) <= _MARGIN:
        return np.inf
    body = log_integral(integrand, np.minimum(arm.knots, tail.start)[None])[0]
    if spare == np.inf:
        return body
    rest = integrand(None, np.array([tail.start]))[0] - np.log(spare)
    total, doubt = np.logaddexp(body, rest), rest + np.log(abs(tail.power - tail.earlier_power) / spare)
    return total if doubt < total + _UNSURE else np.nan


# The law.

#: The relative errors that are documented: of sums and products of many terms, and of arithmetic.
TARGET, NINE_DIGITS = 1e-8, 1e-9
_UNDERFLOW = -745.0  # the log of the least float
_BODY = 6.0  # normal scores, within which an inexact law's relative error stands for all of it


class TabulatedLaw(EstimatedLaw):
    """The kernel and the moments, from arms that are tabulated on first use."""

    precision, target = 1e-11, TARGET

    @abstractmethod
    def tabulate(self) -> Tabulation:
        """Return it with any warnings held in its doubt."""

    @lazy
    def unchecked(self) -> Tabulation:
        """The tabulation as an operand, whose doubt goes on to the result."""
        return self.tabulate()

    @lazy
    def tabulation(self) -> Tabulation:
        pass_on(list(self.unchecked.doubt.warnings))
        if not (error := self.unchecked.doubt.error) <= self.target:
            warn(
                f"This distribution is known only to a relative error of {error:.1e}, not {self.target:.0e}: its "
                "terms are too narrow, too many, too rough or themselves inexact. error(x) estimates the absolute "
                "error.",
                AccuracyWarning,
            )
        return self.unchecked

    def kernel(self, x: Array) -> Logs:
        return self.tabulation.at(x)

    def estimate(self, x: Array) -> Estimated:
        logs, (error, lost, *_) = self.kernel(x), self.tabulation.doubt
        tail, noise = np.minimum(logs.cdf, logs.sf), error + self.precision
        relative = noise * (1 + np.sqrt(-tail)) + tolerance(tail) / 2 - self.precision * tail
        found = Estimated.within(logs, x, relative, tail < max(_UNDERFLOW, lost - np.log(self.target)))
        return found._replace(error=found.error + np.exp(lost))

    def edge_logpdf(self, ends: Array) -> Values:
        return self.kernel(ends).pdf

    def breaks(self) -> Array:
        return np.setdiff1d(self.tabulation.points, [0.0, *self.support()])

    def coordinate(self) -> Coordinate:
        return rough_at_zero(self)

    def guess(self, normal_score: Array) -> Array:
        return np.interp(normal_score, *self._quantiles)

    @lazy
    def _quantiles(self) -> tuple[Array, Array]:
        edges = [arm.anchor + arm.sign * np.exp(arm.density.edges) for arm in self.tabulation.arms]
        x = np.unique(np.clip(np.concatenate(edges), -LARGE, LARGE))
        normal_scores = self.kernel(x).normal_score()
        return normal_scores[np.isfinite(normal_scores)], x[np.isfinite(normal_scores)]

    def lacks(self, order: int, side: int) -> bool:
        """Whether a moment is known to diverge on this side, though the tables need not show it."""
        return np.isinf(self.support()[side > 0]) and order >= self.tabulation.unseen.at_infinity

    def moment_and_size(self, order: int, centre: float = 0.0) -> tuple[Values, Values]:
        """Return E (X - centre)^order, and the total size of its terms. That is not finite if it does not exist."""
        below, above = moment_by_side(self.tabulation.arms, order, centre, self.lacks)
        return above + (-1) ** order * below, above + below

    def moment(self, order: int) -> Values:
        return self.moment_and_size(order)[0]

    def has_moment(self, order: int) -> bool:
        return np.isfinite(self.moment_and_size(order)[1])

    def stats(self) -> Stats:
        return self._stats

    @lazy
    def _stats(self) -> Stats:
        median = self.guess(np.zeros(1))[0]
        mean = median + self.moment_and_size(1, median)[0]
        centre = mean if np.isfinite(mean) else 0.0
        variance, third, fourth = (self.moment_and_size(order, centre)[0] for order in (2, 3, 4))
        return mean, variance, third / variance**1.5, fourth / variance**2 - 3


class Tables(TabulatedLaw):
    """Any law, from its density."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def support(self) -> tuple[Values, Values]:
        return self.law.support()

    def tabulate(self) -> Tabulation:
        with held_warnings() as held:
            law = self.law.serving(np.inf)
            return tabulated(of_kernel(law), self.support(), self._doubt(law)._replace(warnings=held))

    def _doubt(self, law: Law) -> Doubt:
        """Return that of an inexact law, unless its density has a formula of its own."""
        if law.exact or law.closed_form("logpdf", law.guess(np.zeros(1))) is not None:
            return Doubt()
        evaluator, x = Evaluator(law), law.guess(NORMAL_SCORES)
        logs, (error, doubtful) = evaluator.logs(x), evaluator.errors(x)
        tail = np.minimum(logs.cdf, logs.sf)
        body = (np.abs(NORMAL_SCORES) <= _BODY) & (error > 0)
        nearest = tail[doubtful].max(initial=-np.inf)
        return Doubt((error / np.exp(tail))[body].max(initial=0.0), nearest + np.log(NINE_DIGITS))
