"""The censoring that a sample shows, estimated so that simulated values can be censored alike.

Every part is drawn without regard to the simulated value, so the censoring says nothing about it. That is also what
the likelihood assumes of the data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._data.observations import Observations

_CERTAIN = 50.0  # a hazard that no draw outlasts
_PRIOR = 1e-6  # rows' worth of the overall fraction; it decides only in an interval without rows
_SAME_TICK = 1e-9


class Cutoffs(NamedTuple):
    """The law of the time at which a row is suspended, by Kaplan and Meier's estimate with the roles reversed.

    Detection limits are the same, with every sign changed.
    """

    times: Array  # ending in infinity
    hazards: Array  # cumulative
    own: Array  # each row's time, where it is known; else NaN
    passed: Array  # the hazard that each row is known to have outlasted

    @classmethod
    def of(cls, cut: Array, reached: Array, entry: Values) -> "Cutoffs":
        """`reached` is the time of a row that is `cut` off, and for the others one that it is known to have reached."""
        times, counts = np.unique(reached[cut], return_counts=True)
        entered = np.searchsorted(np.sort(entry + 0 * cut), times)
        gone = np.searchsorted(np.sort(reached[~cut]), times, side="right") + np.cumsum(counts) - counts
        hazards = np.cumsum(np.minimum(-np.log1p(-counts / (entered - gone)), _CERTAIN))
        passed = np.append(0.0, hazards)[np.searchsorted(times, reached)]
        return cls(np.append(times, np.inf), hazards, np.where(cut, reached, np.nan), passed)

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """Give a row that was not cut off a time beyond its own."""
        nothing_to_chance = not self.hazards.size or self.hazards[0] == _CERTAIN == self.hazards[-1]
        if nothing_to_chance:
            return np.where(self.passed > 0, np.inf, self.times[0])
        drawn = self.times[
            np.searchsorted(self.hazards, self.passed + rng.exponential(size=(rows, len(self.own))))
        ]
        return np.where(np.isnan(self.own), drawn, self.own)


class Inspections(NamedTuple):
    """Schedules that cut the line into intervals, each as wide as those that the sample has there.

    A *clock* counts the inspections that an average row has had. On it, each schedule is regular, and passes through
    the two ends of one of the sample's intervals. If all rows share their inspections, so do the schedules.
    """

    knots: Array
    clock: Array
    starts: Array
    periods: Array
    below: Array  # for each knot, the inspected rows below it, with each spread over its interval
    values: Array  # the exact ones, in order

    @classmethod
    def of(cls, low: Array, high: Array, values: Array) -> "Inspections":
        knots = np.unique([low, high])
        first, last, widths = np.searchsorted(knots, low), np.searchsorted(knots, high), np.diff(knots)

        def covering(weights: Values) -> Array:
            changes = np.bincount(first, weights, len(knots)) - np.bincount(last, weights, len(knots))
            return np.cumsum(changes)[:-1]

        # A value falls in a wide interval more often, so the mean of 1 / width over those that hold it is the rate.
        count, density = covering(None), np.maximum(covering(1 / (high - low)), 1 / np.ptp(knots))
        seen, gaps = np.flatnonzero(count), count == 0
        rates = np.interp(np.arange(len(count)), seen, density[seen] / count[seen])
        clock = np.cumsum(np.r_[0.0, np.where(gaps, np.maximum(np.round(rates * widths), 1), rates * widths)])
        below = np.cumsum(np.r_[0.0, np.where(gaps, 0.0, density * widths)])
        return cls(knots, clock, clock[first], clock[last] - clock[first], below, np.sort(values))

    def cells(self, true: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the interval in which each value is found, or the value twice if it is seen exactly."""
        chosen = rng.integers(len(self.starts), size=true.shape)
        start, period = self.starts[chosen], self.periods[chosen]
        first = start + period * np.floor((_extended(true, self.knots, self.clock) - start) / period)
        low, high = (self._time(tick) for tick in (first, first + period))
        if not self.values.size:
            return low, high
        # An interval is reported as such as often as the sample's rows within it are.
        inspected = np.interp(high, self.knots, self.below) - np.interp(low, self.knots, self.below)
        exact = np.searchsorted(self.values, high) - np.searchsorted(self.values, low, side="right")
        overall = len(self.starts) / (len(self.starts) + len(self.values))
        fraction = (inspected + _PRIOR * overall) / (inspected + exact + _PRIOR)
        coarse = rng.random(true.shape) < fraction
        return np.where(coarse, low, true), np.where(coarse, high, true)

    def _time(self, ticks: Array) -> Array:
        """A tick that only rounding keeps off a knot gives that knot, so that equal intervals stay equal."""
        nearest = np.minimum(np.searchsorted(self.clock, ticks - _SAME_TICK), len(self.clock) - 1)
        on_knot = np.abs(self.clock[nearest] - ticks) < _SAME_TICK
        return np.where(on_knot, self.knots[nearest], _extended(ticks, self.clock, self.knots))


def _extended(x: Array, known: Array, values: Array) -> Array:
    """Interpolate, and go on in a straight line beyond both ends."""
    index = np.clip(np.searchsorted(known, x) - 1, 0, len(known) - 2)
    return values[index] + (x - known[index]) * (np.diff(values) / np.diff(known))[index]


@dataclass(frozen=True, eq=False)
class Censoring:
    """A detection limit and a suspension for each row, and between them any inspections."""

    limits: Cutoffs
    suspensions: Cutoffs
    inspections: Inspections | None
    #: If no row has a value or an interval, each was inspected just once, at this time.
    once: Array | None

    @classmethod
    def of(cls, data: Observations) -> "Censoring":
        """Estimate it from rows without weights."""
        (first, last), low, high = data.truncation, data.low, data.high
        left, right = data.open_ends
        between = ~(data.exact | left | right)
        limits = Cutoffs.of(left, -np.where(left, high, low), -np.asarray(last))
        suspensions = Cutoffs.of(right, np.where(right, low, high), first)
        inspections = Inspections.of(low[between], high[between], low[data.exact]) if between.any() else None
        return cls(
            limits, suspensions, inspections, np.where(left, high, low) if (left | right).all() else None
        )

    def observe(self, true: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the ends of what would be seen of these rows of values."""
        if self.once is not None:
            limit = stop = self.once
        else:
            limit, stop = -self.limits.draw(len(true), rng), self.suspensions.draw(len(true), rng)
        low, high = self.inspections.cells(true, rng) if self.inspections else (true, true)
        low, high = np.maximum(low, limit), np.minimum(high, stop)
        below, above = true < limit, true >= stop
        return np.where(below, -np.inf, np.where(above, stop, low)), np.where(
            above, np.inf, np.where(below, limit, high)
        )
