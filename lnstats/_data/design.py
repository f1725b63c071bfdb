"""How a sample was observed, so that a law and its simulated samples can be seen in the same way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.checks import POSITIVE, UntestableError, number
from lnstats._base.display import in_full
from lnstats._base.types import Array, Values
from lnstats._data.censoring import Censoring
from lnstats._data.observations import Observations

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
