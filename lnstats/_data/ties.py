"""Values that are repeated so often that a fit could put a spike on them, and how to spread them out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._data.observations import Observations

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
