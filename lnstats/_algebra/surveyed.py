"""One of SciPy's laws as an operand: its density is continued where the formula fails, and searched for kinks."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lnstats._algebra.arms import Arm
from lnstats._algebra.density import LOG_RANGE, NODES, tolerance
from lnstats._algebra.sources import of_kernel
from lnstats._algebra.tabulated import (
    FEW_DIGITS,
    GRAIN,
    NINE_DIGITS,
    Doubt,
    TabulatedLaw,
    Tabulation,
    tabulated,
)
from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._laws.law import Law
from lnstats._numerics.special import LARGEST_LOG, TINY, Logs

# The density, out to each end of the support.

_MARKED = np.array([-1.5, 0.0, 1.5])  # normal scores; SciPy's quantiles further out may be wrong, or slow
# Steps in the log distance, to find where a density fails.
_OUTWARDS = np.append(0, 2.0 ** np.arange(-8, 11, 0.5))
_ZOOMS, _ZOOMS_ON_END = 3, 16  # on that place, each by as many steps as a panel has nodes
_NORMAL_FLOAT = -700.0  # the log of a density that was formed as a float has lost digits below it
# Log densities. Below the first, noise shows that a tail has failed; below the second, so does any rise.
_SLIGHT, _FAINT = -8.0, -60.0
_STEP, _NOISY = 1e-3, 1e-5  # in the log distance; and a fourth difference over such steps that shows noise
_NEAREST = 1e-9  # of an end; nearer to it, the rounding of x would pass for noise
_OVERFLOWING = 50.0  # a log distance beyond which a density of 0 comes from overflow, and marks no end


class _Tail(NamedTuple):
    """The last sound place on an arm, with the log density of the place and its slope there."""

    arm: Arm
    place: float
    level: float
    slope: float


class Continued(Law):
    """It gives the log density alone. A tail goes on as a power, and `lost` is the log of what that puts in doubt."""

    def __init__(self, law: Law) -> None:
        self.law, self.marks = law, law.guess(_MARKED)
        if not ((np.diff(self.marks) >= 0).all() and 0 < np.ptp(self.marks) < np.inf):
            raise ValueError("The quantiles of this distribution are faulty, so its mass cannot be found.")
        self._support = self._end(-1), self._end(1)
        self._tails = [tail for side in (-1, 1) if (tail := self._tail(side))]
        self.lost = max((tail.level for tail in self._tails), default=-np.inf)

    def support(self) -> tuple[Values, Values]:
        return self._support

    def breaks(self) -> Array:
        return self.law.breaks()

    def guess(self, normal_score: Array) -> Array:
        return np.interp(normal_score, _MARKED, self.marks)

    def kernel(self, x: Array) -> Logs:
        raise NotImplementedError("Only the density is known.")

    def closed_form(self, method: str, x: Array) -> Array:
        out, sound = np.empty(x.size), np.ones(x.size, dtype=bool)
        for arm, place, level, slope in self._tails:
            u = np.log(arm.sign * (x - arm.anchor))
            beyond = slope * (u - place) < 0
            out[beyond], sound[beyond] = (level + slope * (u - place) - u)[beyond], False
        out[sound] = self._logpdf(x[sound])
        return out

    def _logpdf(self, x: Array) -> Array:
        return self.law.closed_form("logpdf", x)  # type: ignore[return-value]

    def _end(self, side: int) -> float:
        """Return that of the support. SciPy leaves some undeclared, as for `pearson3`."""
        end, median = self.law.support()[side > 0], self.marks[1]
        if np.isfinite(end):
            return end
        x = median + (self.marks[1 + side] - median) * np.exp(_OUTWARDS[_OUTWARDS < _OVERFLOWING])
        values = self._logpdf(x)
        if values[-1] > max(_SLIGHT, -np.log(abs(x[-1] - median))):
            raise ValueError(
                "This density does not fall towards the ends of its support, as if it were periodic."
            )
        for _ in range(_ZOOMS_ON_END):
            first = np.argmax(values == -np.inf)
            if not first or values[first - 1] < _NORMAL_FLOAT or np.isfinite(values[first:]).any():
                return end
            values = self._logpdf(x := np.linspace(x[first - 1], x[first], NODES))
        first = np.argmax(values == -np.inf)
        inner = self._logpdf(x[first - 1] + _NEAREST * (median - x[:1]))[0]
        # A faint density that is level up to there has only underflowed.
        return x[first] if inner > 3 * _SLIGHT or inner > values[first - 1] + 1 else end

    def _tail(self, side: int) -> _Tail | None:
        end, mark = self._support[side > 0], self.marks[1 + side]
        arm, way = (Arm(self.marks[1], side), 1) if np.isinf(end) else (Arm(end, -side), -1)
        least = np.log(max(_NEAREST * abs(arm.anchor), TINY))
        start = np.log(abs(mark - arm.anchor)) if mark != end else least

        def examined(u: Array) -> tuple[Array, Array, Array]:
            """Return the log density of each place, its slope, and whether it is sound."""
            step = -way * _STEP * np.clip(np.abs(u - start), _STEP, 1.0)
            near = u + step * np.arange(5)[:, None]
            values = near + self._logpdf(arm.anchor + arm.sign * np.exp(near.ravel())).reshape(near.shape)
            slope, noise = (values[1] - values[0]) / step, np.abs(np.diff(values, 4, axis=0)[0])
            # Far enough out, rounding turns a formula into stairs, each of which is smooth.
            secant = np.append(0.0, np.diff(values[0]) / np.diff(u))
            falls = (values[0] > _FAINT) | ((way * slope < 0) & ~(np.abs(slope) < np.abs(secant) / 2))
            return values[0], slope, (values[0] > _SLIGHT) | ((noise < _NOISY) & falls)

        u = np.clip(start + way * _OUTWARDS, min(least, start), LARGEST_LOG)
        levels, slopes, sound = examined(u)
        if sound.all() or levels[: sound.argmin()].min(initial=0.0) < -LOG_RANGE:
            return None
        for zoom in range(_ZOOMS + 1):
            last = np.argmin(np.append(sound & (levels - u > _NORMAL_FLOAT), False)) - 1
            if zoom == _ZOOMS or not 0 <= last < len(u) - 1:
                break
            levels, slopes, sound = examined(u := np.linspace(u[last], u[last + 1], NODES))
        failed = 0 <= last < len(u) - 1 and levels[last] < _SLIGHT + 1 and way * slopes[last] < 0
        return _Tail(arm, u[last], levels[last], slopes[last]) if failed else None


# The search for faults. Only the density is trusted, and that only after this.

_KINKED = 1 / 64  # a panel's width over the widest of its neighbours', which halving reaches only at a fault
_NEIGHBOURS = 12  # on each side


class Surveyed(TabulatedLaw):
    """Kinks are found, and noise is counted as lost probability."""

    target = NINE_DIGITS

    def __init__(self, law: Law) -> None:
        self.law = Continued(law)

    def support(self) -> tuple[Values, Values]:
        return self.law.support()

    def tabulate(self) -> Tabulation:
        law, source = self.law, of_kernel(self.law)
        with held_warnings() as held:
            survey = tabulated(source, self.support(), Doubt(lost=law.lost))
            kinks, noise = zip(*(_faults(survey, arm) for arm in survey.arms))
            # The survey's panels had edges at these, and so need not show a kink there.
            edges, found = np.append(law.marks, np.mean(self.support())), np.concatenate(kinks)
            found = found[~np.isclose(found[:, None], edges, FEW_DIGITS, 0).any(axis=1)]
            source = source._replace(points=np.concatenate([survey.points, edges, found]))
            grainy = any((arm.density.misses > tolerance(arm.density.peaks)).any() for arm in survey.arms)
            return tabulated(source, self.support(), Doubt(0.0, max(law.lost, *noise), grainy, held))


def _faults(survey: Tabulation, arm: Arm) -> tuple[Array, float]:
    """Return the values at which the panels of an arm closed in on a kink, and the log of what noise puts in doubt."""
    table, widths = arm.density, np.diff(arm.density.panels)
    x = arm.anchor + arm.sign * np.exp(table.panels[:-1] + widths / 2)
    # Of two halves, the kink is in the one that misses by more.
    rank = np.lexsort([-table.misses, np.round(np.log2(widths))]).argsort()
    kinked = rank == ndimage.minimum_filter1d(rank, 5)
    kinked &= widths < _KINKED * ndimage.maximum_filter1d(widths, 2 * _NEIGHBOURS + 1)
    kinked &= table.panels[:-1] > np.log(FEW_DIGITS * abs(arm.anchor))
    logs = survey.at(x)
    grain = GRAIN * np.abs(x / (x - arm.anchor))
    noisy = ~kinked & (table.misses > tolerance(table.peaks) + grain)
    noise = np.log(np.minimum(table.misses, 1.0)) + np.minimum(logs.cdf, logs.sf)
    return x[kinked & (table.peaks > -LOG_RANGE / 2)], noise[noisy].max(initial=-np.inf)
