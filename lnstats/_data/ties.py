"""Values that are repeated so often that a fit could put a spike on them, and how to spread them out."""

from dataclasses import replace

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch

# Observations on one value, and their fraction of the sample: those that can draw a law with one hump; that can do so
# at a limit of detection; and that can draw one component of a mixture.
_HEAP, _AT_LIMIT, _TIE = (4.0, 0.1), (4.0, 0.02), (2.5, 2e-3)
_TOWERING = 4.0  # a count over those of both neighbours, which rounding does not explain
_CONTINUOUS = 8  # distinct values; fewer are a table of frequencies
_CELLS = 4  # over which a value is spread; one interval would reward a spike where two of them overlap


def may_have_heaps(batch: SortedBatch) -> Array:
    """Return whether each sample has a value that is frequent enough."""
    repeats = batch.values[:, 1:] == batch.values[:, :-1]
    if batch.weights is None and not repeats.any():
        return np.zeros(len(repeats), dtype=bool)
    after = np.cumsum(batch.frequencies, axis=1)
    before = after - batch.frequencies
    before[:, 1:][repeats] = 0.0
    counts = after - np.maximum.accumulate(before, axis=1)
    return _frequent(counts.max(axis=1, initial=0.0), batch.size, *_AT_LIMIT)


def _frequent(counts: Array, size: Array, least: float, fraction: float) -> Array:
    return counts >= np.maximum(least, fraction * size)


class Ties:
    """The distinct exact `values` of one sample, and their `counts`. None is spread over half way to the `floor`."""

    def __init__(self, data: Observations, floor: float = -np.inf) -> None:
        self.data, self.floor = data, floor
        self.values, self._which = np.unique(data.low[data.exact], return_inverse=True)
        self.counts = np.bincount(self._which, data.frequencies[data.exact])

    @lazy
    def heaps(self) -> Array:
        """Whether each is frequent, and towers or lies at an end. Between two of its like, a spike gains nothing."""
        return self._limits | (self._over(*_HEAP) & (self._towering | self._outermost))

    @property
    def at_a_limit(self) -> bool:
        """Whether the data plainly pile up at one end, as where a detection limit was put for the values below it."""
        return len(self.values) >= _CONTINUOUS and bool(self._limits.any())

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
        data, chosen = self.data, self._over(*_TIE) if humps > 1 else self.heaps
        if not chosen.any():
            return np.arange(len(data.low)), data
        half = np.zeros(len(data.low))
        half[data.exact] = (self.reaches * chosen)[self._which]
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

    @property
    def _limits(self) -> Array:
        return self._over(*_AT_LIMIT) & self._towering & self._outermost

    @property
    def _towering(self) -> Array:
        padded = np.pad(self.counts, 1)
        return self.counts >= _TOWERING * np.maximum(padded[:-2], padded[2:])

    @property
    def _outermost(self) -> Array:
        return np.isin(np.arange(len(self.values)), (0, len(self.values) - 1))

    def _over(self, least: float, fraction: float) -> Array:
        return _frequent(self.counts, self.data.size, least, fraction) & (len(self.values) > 1)
