"""A law as the tables of its arms, and what is doubted about them."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, pairwise
from math import hypot
from typing import NamedTuple

import numpy as np

from lnstats._algebra.arms import Arm
from lnstats._algebra.density import REPORTED, TOLERANCE, LogDensity, tabulate, tolerance
from lnstats._algebra.rough_points import anchors_and_breaks
from lnstats._algebra.sources import Source
from lnstats._base.types import Array, Values
from lnstats._numerics.special import EPS, NOISE, Logs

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
