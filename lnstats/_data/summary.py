"""What one sample shows without a model: rough statistics, heaps of tied values, and its cdf."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, lazy, warn
from lnstats._data.observations import Observations, midpoints
from lnstats._numerics.special import EPS, TINY

# Rough statistics of one sample, whatever its censoring.

NORMAL_IQR = 1.349  # standard deviations between a normal law's quartiles


@dataclass(frozen=True, eq=False)
class Summary:
    """Rough statistics to start from. A censored observation counts as its limit, or the middle of its interval."""

    points: Array
    weights: Array
    #: The highest point at which a support could begin.
    ceiling: float = np.nan

    @classmethod
    def of(cls, data: Observations) -> "Summary":
        return cls(midpoints(data.low, data.high), data.frequencies, data.ceiling)

    def mapped(self, function: Callable[[Array], Array]) -> "Summary":
        """Transform the points, leaving out those for which the result is not finite."""
        points = function(self.points)
        kept = np.isfinite(points)
        return Summary(points[kept], self.weights[kept]) if kept.any() else Summary(np.zeros(1), np.ones(1))

    def quantile(self, p: Any) -> Any:
        order = np.argsort(self.points, kind="stable")
        cumulative = np.cumsum(self.weights[order])
        return np.interp(p, (cumulative - self.weights[order] / 2) / cumulative[-1], self.points[order])

    @lazy
    def mean(self) -> float:
        return float(self.points @ (self.weights / self.weights.sum()))

    @lazy
    def std(self) -> float:
        """The standard deviation, or some positive number if all points are equal."""
        unit = np.abs(self.points - self.mean).max()
        if np.ptp(self.points) == 0:
            return abs(self.mean) or 1.0
        return unit * np.sqrt(np.average(((self.points - self.mean) / unit) ** 2, weights=self.weights))

    @lazy
    def spread(self) -> float:
        """A standard deviation judged from the quartiles, which heavy tails do not inflate."""
        return float(np.diff(self.quantile([0.25, 0.75]))[0]) / NORMAL_IQR or self.std

    @property
    def negligible_width(self) -> float:
        """That of intervals whose rounding changes a variance by under a hundred-thousandth."""
        return self.spread / 100

    def spacing_at(self, extreme: float, otherwise: float) -> float:
        """Return the distance from an extreme to the nearest other point, unless `otherwise` is less."""
        distances = np.abs(self.points - extreme)
        return float(distances[distances > 0].min(initial=otherwise))

    def standard_moment(self, order: int) -> float:
        return float(np.average(((self.points - self.mean) / self.std) ** order, weights=self.weights))


# Values that are repeated so often that a fit could put a spike on them, and how to spread them out.

# Observations on one value, and their fraction of the sample: those that can draw a law with one hump; that can do so
# at a limit of detection; and that can draw one component of a mixture.
_HEAP, _AT_LIMIT, _TIE = (4.0, 0.1), (4.0, 0.02), (2.5, 2e-3)
_TOWERING = 4.0  # a count over those of both neighbours, which rounding does not explain
_CONTINUOUS = 8  # distinct values; fewer are a table of frequencies
_CELLS = 4  # over which a value is spread; one interval would reward a spike where two of them overlap


class Heaps(NamedTuple):
    """Masks over the sorted values of a batch."""

    #: Repeated enough to draw a law that can have a corner or a pole anywhere.
    frequent: Array
    #: Of those, the towering and the outermost, which can draw a smooth law too.
    places: Array
    #: Far more frequent than either neighbour.
    towering: Array
    #: For each sample: whether it plainly piles up at an end, as where a detection limit stands for lower values.
    at_a_limit: Array

    @classmethod
    def of(cls, values: Array, weights: Array | None, size: Values) -> "Heaps":
        """Take a row of rising values for each sample, and its size with any censored observations."""
        rises, size = values[:, 1:] > values[:, :-1], np.reshape(size, (-1, 1))
        if not values.size or (rises.all() and (weights is None or weights.max() < _TIE[0])):
            none = np.zeros(values.shape, dtype=bool)
            return cls(none, none, none, np.zeros(len(values), dtype=bool))
        # Each sample's distinct values are numbered from 1, which leaves an empty count on either side.
        ranks = 1 + np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
        width = ranks[:, -1].max() + 2
        slots = ranks + width * np.arange(len(values))[:, None]
        weights = None if weights is None else weights.ravel()
        counts = np.bincount(slots.ravel(), weights, width * len(values)).reshape(-1, width)
        neighbours = np.pad(np.maximum(counts[:, :-2], counts[:, 2:]), ((0, 0), (1, 1)))
        towering, last = counts >= _TOWERING * neighbours, ranks[:, -1:]
        outermost = ((np.arange(width) == 1) | (np.arange(width) == last)) & (last > 1)
        limits = _frequent(counts, size, *_AT_LIMIT) & towering & outermost
        frequent = limits | (_frequent(counts, size, *_HEAP) & (last > 1))
        heaps, at_a_limit = frequent & (towering | outermost), (limits & (last >= _CONTINUOUS)).any(axis=1)
        return cls(frequent.ravel()[slots], heaps.ravel()[slots], towering.ravel()[slots], at_a_limit)


def _frequent(counts: Array, size: Array, least: float, fraction: float) -> Array:
    return counts >= np.maximum(least, fraction * size)


class Ties:
    """The distinct exact `values` of one sample, and their `counts`. None is spread over half way to the `floor`."""

    def __init__(self, data: Observations, floor: float = -np.inf) -> None:
        self.data, self.floor = data, floor
        self.values, self.counts = np.unique(data.low[data.exact], return_counts=True)
        if data.weights is not None:
            self.counts = np.bincount(self._places, data.weights[data.exact])
        self.frequent, self.heaps, self._towering, self.at_a_limit = (
            part[0] for part in Heaps.of(self.values[None], self.counts[None], data.size)
        )

    @lazy
    def _places(self) -> Array:
        """That of each exact row among the values."""
        return np.searchsorted(self.values, self.data.low[self.data.exact])

    @lazy
    def reaches(self) -> Array:
        """How far each value is spread either way, to lie about as densely as its neighbours do."""
        values, counts, after = self.values, self.counts, np.cumsum(self.counts)
        others = np.where(self._towering, 1.0, 0.5) * counts
        places = np.searchsorted(after, [after - counts - others, after + others])
        sides = np.abs(values[np.minimum(places, len(values) - 1)] - values)
        return np.minimum(np.where(sides > 0, sides, np.inf).min(axis=0), values - self.floor) / 2

    def spread(self, humps: int = 1) -> tuple[Array, Observations]:
        """Spread the values that could draw a law with so many humps. First return the row that each new one was."""
        data = self.data
        chosen = _frequent(self.counts, data.size, *_TIE) if humps > 1 else self.frequent
        if len(self.values) < 2 or not chosen.any():
            return np.arange(len(data.low)), data
        half = np.zeros(len(data.low))
        half[data.exact] = (self.reaches * chosen)[self._places]
        kept, tied = np.flatnonzero(half == 0), np.flatnonzero(half)
        source = np.append(kept, tied.repeat(_CELLS))
        rows, half = data.take(source), half[source]
        low = rows.low + half * np.append(0 * kept, np.tile(np.arange(_CELLS) * 2 / _CELLS - 1, len(tied)))
        high = low + 2 * half / _CELLS
        seen = (half == 0) | ((high > rows.truncation[0]) & (low < rows.truncation[1]))
        rows = replace(
            rows.widened(low, high, half > 0), weights=rows.frequencies / np.bincount(source, seen)[source]
        )
        return source[seen], rows.take(seen)


# The cdf that data show without a model, under any censoring and truncation.

# Of the EM iteration, and the mass that its last step moves: far below a pixel.
_MOST_STEPS, _SETTLED = 2000, 1e-7
_VISIBLE = 0.01  # a change in the cdf that as many steps again could make, and the eye would see
_VANISHING = 1e-6  # an interval's mass that the iteration was taking to 0
_BELOW_ONE = 1e-9  # a cumulative mass nearer to 1 is 1, and has no place on probability paper
_ROUNDING = 1e-9  # of an interval, by which its ends may be off


class Empirical(NamedTuple):
    """Probability masses on rising, disjoint intervals; an exact value has equal ends."""

    low: Array
    high: Array
    mass: Array
    size: float

    @classmethod
    def of(cls, data: Observations) -> "Empirical":
        """Return Turnbull's estimate, which for right-censored data is Kaplan and Meier's, late entry included."""
        size, data = max(float(data.size), len(data.low)), data.merged()
        # Censored values lie strictly inside their intervals, whose ends may have been rounded.
        margin = np.nan_to_num(_ROUNDING * (data.high - data.low), posinf=0.0)
        low, high = np.nextafter(data.low + margin, data.high), np.nextafter(data.high - margin, data.low)
        # Mass can only lie where a lower end is followed directly by an upper one.
        order = np.argsort(np.append(low, high), kind="stable")
        inner = np.flatnonzero((order[:-1] < len(low)) & (order[1:] >= len(low)))
        starts, ends = order[inner], order[inner + 1] - len(low)
        own = np.searchsorted(low[starts], low), np.searchsorted(high[ends], high, side="right")
        first, last = np.broadcast_arrays(*data.truncation, low)[:2]
        seen = np.searchsorted(high[ends], first), np.searchsorted(low[starts], last, side="right")

        def claims(mass: Array, first: Array, last: Array) -> Array:
            """Add up weight over probability for the rows whose run of intervals includes each."""
            below = np.append(0.0, np.cumsum(mass))
            proportions = data.frequencies / data.size / np.maximum(below[last] - below[first], EPS)
            return np.cumsum(
                np.bincount(first, proportions, len(below)) - np.bincount(last, proportions, len(below))
            )[:-1]

        mass = np.full(len(inner), 1 / len(inner))
        for _ in range(_MOST_STEPS):
            exposure = np.maximum(claims(mass, *seen), TINY) if data.truncated_by_row else 1.0
            mass, previous = mass * np.maximum(claims(mass, *own), 0.0) / exposure, mass
            mass /= mass.sum()
            if np.abs(mass - previous).sum() < _SETTLED:
                break
        if _MOST_STEPS * np.abs(np.cumsum(mass - previous)).max() > _VISIBLE:
            warn(
                "The estimate of the data's own cdf did not converge, so it is drawn only roughly.",
                FitWarning,
            )
        return cls(data.low[starts], data.high[ends], mass, size)

    @property
    def exact(self) -> Array:
        return self.low == self.high

    def outline(self) -> tuple[Array, Array]:
        """Return the corners of the cdf, which crosses each bounded interval in a straight line."""
        after = np.cumsum(self.mass)
        x = np.column_stack([self.low, self.high]).ravel()
        p = np.column_stack([after - self.mass, after]).ravel()
        return x[np.isfinite(x)], p[np.isfinite(x)]

    def positions(self) -> tuple[Array, Array]:
        """Return values and their plotting positions, i / (n + 1), with ties at their mean rank."""
        after = np.cumsum(self.mass)
        ranks = self.size * (after - self.exact * self.mass / 2) + 0.5
        shown = self.exact | (np.isfinite(self.high) & (after < 1 - _BELOW_ONE) & (self.mass > _VANISHING))
        return self.high[shown], ranks[shown] / (self.size + 1)
