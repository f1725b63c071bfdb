"""How a sample was observed, so that simulated ones can be observed in the same way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.checks import POSITIVE, number
from lnstats._base.types import Array
from lnstats._fitting.intake import padded
from lnstats._fitting.sample import UNTRUNCATED, Sample, as_intervals

_MOST = 10**7  # observations in one resample


@dataclass(frozen=True, eq=False)
class Design:
    """The size of a sample, and any truncation, censoring at one limit, bins or rounding."""

    size: int
    truncation: tuple[float, float] = UNTRUNCATED
    limits: tuple[float, float] = UNTRUNCATED  # values beyond these are censored
    edges: Array | None = None
    resolution: float = 0.0
    on_grid: float = 0.0  # one of the values that rounding can give
    above: float = -np.inf  # a fixed threshold, which no value may be rounded down to

    @classmethod
    def of(cls, sample: Sample) -> "Design | None":
        """Return None if the censoring follows no rule that could be repeated."""
        size = whole_size(sample)
        low, high = sample.truncation
        if sample.edges is not None:
            return cls(
                size, sample.truncation, edges=np.unique(np.clip([low, *sample.edges, high], low, high))
            )
        if not sample.censored:
            return cls(size, sample.truncation)
        if len(sample.counts) == 1 and sample.values.size:
            if sample.low[0] == low and sample.high[0] <= sample.values[0]:
                return cls(size, sample.truncation, (float(sample.high[0]), np.inf))
            if sample.high[0] == high and sample.low[0] >= sample.values[-1]:
                return cls(size, sample.truncation, (-np.inf, float(sample.low[0])))
        return None

    @property
    def censored(self) -> bool:
        return self.limits != UNTRUNCATED

    def rounded(self, resolution: Any, sample: Sample, above: float) -> "Design":
        """Add rounding to the grid that the sample's values lie on."""
        step = number(resolution, "resolution", POSITIVE)
        if self.edges is not None:
            raise ValueError("`resolution` is the step to which values were rounded, which Binned data lack.")
        steps = (sample.values - sample.values[0]) / step
        # Values that were stored as float32 miss the grid by their own rounding.
        missed = np.abs(steps - np.round(steps)) > 0.01 + 2e-7 * np.abs(sample.values) / step
        if missed.any():
            raise ValueError(
                f"`resolution={resolution!r}` does not suit the data: {sample.values[0]:g} and "
                f"{sample.values[missed][0]:g} are not a whole number of steps apart. Give the step of the "
                "rounding."
            )
        return replace(self, resolution=step, on_grid=float(sample.values[0]), above=above)

    def snap(self, x: Array, offset: float = 0.0) -> Array:
        """Round to the grid, or with `offset` 0.5 to the boundaries between its values."""
        if not self.resolution:
            return x
        return self.on_grid + self.resolution * (
            np.round((x - self.on_grid) / self.resolution - offset) + offset
        )

    def unrounded(self, sample: Sample) -> Sample:
        """Return the sample with each value as the interval that it was rounded from."""
        low, high = (np.clip(sample.values + side * self.resolution / 2, *self.limits) for side in (-1, 1))
        return as_intervals(sample, low, high)

    def spell_out(self, sample: Sample) -> Array:
        """Return one row of rising values: a censored one is at its limit, and a binned one in its bin."""
        if self.edges is not None:
            inside = np.where(np.isfinite(sample.low), sample.low, np.nextafter(sample.high, -np.inf))
            return np.repeat(inside, _whole(sample.counts))[None]
        limit = [end for end in self.limits if np.isfinite(end)]
        counts = _whole(np.append(sample.frequencies, sample.counts))
        return np.sort(np.repeat(np.append(sample.values, limit), counts))[None]

    def observe(self, true: Array) -> tuple[Array, Sample]:
        """Return rows of true values as `spell_out` would give them, and as a batch to fit."""
        true = np.sort(true)
        rows = len(true)
        if self.edges is not None:
            low, high = (np.tile(ends, (rows, 1)) for ends in (self.edges[:-1], self.edges[1:]))
            counts = class_counts(true, np.tile(self.edges[1:-1], (rows, 1)))
            return true, Sample(true[:, :0], None, low, high, counts, self.truncation, self.edges)
        values = self.snap(true)
        if self.resolution:
            lowest = self.on_grid - self.resolution * np.ceil(
                (self.on_grid - self.above) / self.resolution - 1.01
            )
            values = np.clip(np.maximum(values, lowest), *self.truncation)
        if not self.censored:
            none = values[:, :0]
            return values, Sample(values, None, none, none, none, self.truncation)
        left, right = self.limits
        seen = (true >= left) & (true <= right)
        values = np.clip(np.where(seen, values, true), left, right)
        span = (self.truncation[0], left) if np.isfinite(left) else (right, self.truncation[1])
        low, high = (np.full((rows, 1), end) for end in span)
        batch = padded(values, seen.astype(float))
        hidden = self.size - seen.sum(axis=1, keepdims=True, dtype=float)
        return values, replace(batch, low=low, high=high, counts=hidden, truncation=self.truncation)


def resample_cases(sample: Sample, rows: int, rng: np.random.Generator) -> Sample:
    """Draw observations from the sample itself, with replacement."""
    weights = np.append(sample.frequencies, sample.counts)
    drawn = rng.multinomial(whole_size(sample), weights / weights.sum(), rows).astype(float)
    exact, counts = np.split(drawn, [len(sample.values)], axis=1)
    values, low, high = (np.tile(array, (rows, 1)) for array in (sample.values, sample.low, sample.high))
    batch = padded(values, exact) if values.size else Sample.exact(values)
    return replace(batch, low=low, high=high, counts=counts, truncation=sample.truncation)


def class_counts(values: Array, cuts: Array) -> Array:
    """Count each row's sorted values in classes that are closed on the left, and unbounded at both ends."""
    below = np.array([np.searchsorted(row, row_cuts) for row, row_cuts in zip(values, cuts)], dtype=float)
    return np.diff(below.reshape(cuts.shape), prepend=0, append=values.shape[1], axis=1)


def whole_size(sample: Sample) -> int:
    """Return the number of observations, which a simulation needs to be whole."""
    weights = np.append(sample.frequencies, sample.counts)
    fractional = np.abs(weights - np.round(weights)) > 1e-9
    if fractional.any():
        raise ValueError(
            "Resampling needs `weights` or counts that are whole numbers, but one is "
            f"{weights[fractional][0]:g}. Give how often each value occurred."
        )
    if weights.sum() > _MOST:
        raise ValueError(
            f"Resamples of {weights.sum():g} observations are too large; the limit is {_MOST:g}."
        )
    return round(weights.sum())


def _whole(counts: Array) -> Array:
    return np.round(counts).astype(np.intp)
