"""How a sample was observed: its censoring, bins or rounding, so that resamples can be seen alike."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import POSITIVE, UntestableError, in_full, number
from lnstats._base.types import Array, Values
from lnstats._data.observations import Observations

# The censoring that a sample shows, estimated so that simulated values can be censored alike.
#
# Every part is drawn without regard to the simulated value, so the censoring says nothing about it. That is also what
# the likelihood assumes of the data.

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


# The whole design.

_MOST = 10**7  # observations in one resample, whose arrays then stay under a gigabyte
_OFF_GRID = 0.01  # steps by which a rounded value may miss its grid
_FLOAT32 = 2e-7  # the relative rounding of that type
_FRACTIONAL = 1e-9  # a weight nearer than this to a whole number was computed as one


@dataclass(frozen=True, eq=False)
class Design:
    """A sample with a row for each observation, and its censoring, bins or rounding."""

    data: Observations
    source: Array  # the row of the sample that each stands for
    censoring: Censoring | None = None
    edges: Array | None = None
    resolution: float = 0.0
    on_grid: float = 0.0  # one of the values that rounding can give
    above: float = -np.inf  # a fixed threshold, which no value may be rounded down to

    @classmethod
    def of(cls, data: Observations) -> "Design":
        whole_size(data)
        source = np.repeat(np.arange(len(data.low)), np.round(data.frequencies).astype(np.intp))
        rows, (low, high) = replace(data.take(source), weights=None), data.truncation
        if data.edges is not None:
            return cls(rows, source, edges=np.unique(np.clip([low, *data.edges, high], low, high)))
        return cls(rows, source, Censoring.of(rows) if data.censored else None)

    @property
    def size(self) -> int:
        return len(self.data.low)

    @property
    def truncation(self) -> tuple[Values, Values]:
        return self.data.truncation

    def rounded(self, resolution: Any, above: float) -> "Design":
        """Add rounding to the grid that the sample's values lie on."""
        step = number(resolution, "resolution", POSITIVE)
        values = np.sort(self.data.low[self.data.exact])
        if not values.size:
            raise ValueError("`resolution` is the step to which values were rounded, which binned data lack.")
        steps = (values - values[0]) / step
        # Values that were stored as float32 miss the grid by their own rounding.
        missed = np.abs(steps - np.round(steps)) > _OFF_GRID + _FLOAT32 * np.abs(values) / step
        if missed.any():
            raise ValueError(
                f"`resolution={resolution!r}` does not suit the data: {in_full(values[0])} and "
                f"{in_full(values[missed][0])} are not a whole number of steps apart. Give the step of the "
                "rounding."
            )
        return replace(self, resolution=step, on_grid=float(values[0]), above=above)

    def snap(self, x: Array, offset: float = 0.0) -> Array:
        """Round to the grid, or with `offset` 0.5 to the boundaries between its values."""
        if not self.resolution:
            return x
        steps = (x - self.on_grid) / self.resolution
        return self.on_grid + self.resolution * (np.round(steps - offset) + offset)

    def observe(self, true: Array, rng: np.random.Generator) -> Observations:
        """Return a batch of what would be seen of these rows of true values."""
        low = high = true
        if self.edges is not None:
            bins = np.searchsorted(self.edges[1:-1], true, side="right")
            low, high = self.edges[bins], self.edges[bins + 1]
        elif self.censoring is not None:
            low, high = (np.clip(end, *self.truncation) for end in self.censoring.observe(true, rng))
        limits = tuple(np.broadcast_to(end, true.shape) if np.ndim(end) else end for end in self.truncation)
        batch = Observations(low, high, None, limits, self.edges)  # type: ignore[arg-type]
        if not self.resolution:
            return batch
        steps = np.ceil((self.on_grid - self.above) / self.resolution - (1 + _OFF_GRID))
        values = np.maximum(self.snap(true), self.on_grid - self.resolution * steps)
        return batch.widened(values, values, batch.exact)

    def to_fit(self, batch: Observations) -> Observations:
        """Return the batch with any bins counted, which is quicker to fit."""
        if self.edges is None:
            return batch
        rows, bins = len(batch.low), len(self.edges) - 1
        places = np.searchsorted(self.edges, batch.low) + bins * np.arange(rows)[:, None]
        counts = np.bincount(places.ravel(), minlength=rows * bins).reshape(rows, bins).astype(float)
        low, high = (np.tile(ends, (rows, 1)) for ends in (self.edges[:-1], self.edges[1:]))
        return Observations(low, high, counts, self.truncation, self.edges)


def whole_size(data: Observations) -> int:
    """Return the number of observations, which a simulation needs to be whole."""
    weights = data.frequencies
    fractional = np.abs(weights - np.round(weights)) > _FRACTIONAL
    if fractional.any():
        raise UntestableError(
            "Resampling needs `weights` or counts that are whole numbers, but one is "
            f"{in_full(weights[fractional][0])}. Give how often each value occurred."
        )
    if weights.sum() > _MOST:
        raise UntestableError(
            f"Resamples of {weights.sum():g} observations are too large; the limit is {_MOST:g}."
        )
    return round(weights.sum())
