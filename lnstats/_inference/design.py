"""How a sample was observed, so that a law and its simulated samples can be seen in the same way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE, number
from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import UNTRUNCATED
from lnstats._fitting.family_model import log_mass
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import LARGEST_LOG, TINY

_MOST = 10**7  # observations in one resample, whose arrays then stay under a gigabyte
_OFF_GRID, _FLOAT32 = 0.01, 2e-7  # steps by which a rounded value may miss its grid; and its share of itself
_BISECTIONS = 54  # bring the log of any distance down to rounding
_FRACTIONAL = 1e-9  # a weight nearer than this to a whole number was computed as one


@dataclass(frozen=True, eq=False)
class Observable:
    """A distribution within the limits of truncation. Each parameter is a scalar, or a column."""

    family: Any
    params: tuple[Any, ...]
    truncation: tuple[float, float] = UNTRUNCATED

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        """Return the logs of the cdf and of the survival function."""
        if self.truncation == UNTRUNCATED:
            return self.family.logcdf(x, *self.params), self.family.logsf(x, *self.params)
        low, high = self.truncation
        x = np.clip(x, low, high)
        return self._log_between(low, x) - self._log_seen, self._log_between(x, high) - self._log_seen

    def cdf(self, x: Array) -> Array:
        if self.truncation == UNTRUNCATED:
            return self.family.cdf(x, *self.params)
        return np.exp(self.log_tails(x)[0])

    def pdf(self, x: Array) -> Array:
        seen = (x >= self.truncation[0]) & (x <= self.truncation[1])
        return np.where(seen, np.exp(self.family.logpdf(x, *self.params) - self._log_seen), 0.0)

    def ppf(self, p: Array) -> Array:
        if self.truncation == UNTRUNCATED:
            return self.family.ppf(p, *self.params)
        (low, high), seen = self.truncation, np.exp(self._log_seen)
        below = self.family.cdf(low, *self.params) + p * seen
        above = self.family.sf(high, *self.params) + (1 - p) * seen
        ways = self.family.ppf(below, *self.params), self.family.isf(above, *self.params)
        found = np.clip(np.where(below < above, *ways), low, high)
        return np.where(seen < TINY, self._far_ppf(p), found) if np.any(seen < TINY) else found

    def _far_ppf(self, p: Array) -> Array:
        """Bisect on the log odds, where the range's probability underflows. Only a tail can hold so little."""
        lower = self.family.logcdf(self.truncation[1], *self.params) < self.family.logsf(
            self.truncation[0], *self.params
        )
        near, side = np.where(lower, *self.truncation[::-1]), np.where(lower, -1, 1)
        odds = special.logit(p) + 0 * near

        def passed(log_distance: Array) -> Array:
            log_cdf, log_sf = self.log_tails(near + side * np.exp(log_distance))
            return side * (log_cdf - log_sf - odds) >= 0

        log_distance = bisect(passed, -LARGEST_LOG, np.full(odds.shape, LARGEST_LOG), _BISECTIONS)
        return np.clip(near + side * np.exp(log_distance), *self.truncation)

    def rvs(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.truncation == UNTRUNCATED:
            return self.family.rvs(*self.params, size=shape, random_state=rng)
        return self.ppf(rng.random(shape))

    @property
    def _log_seen(self) -> Array:
        return self._log_between(*self.truncation)

    def _log_between(self, low: Any, high: Any) -> Array:
        low, high = np.broadcast_arrays(low, high, *self.params)[:2]
        with np.errstate(all="ignore"):
            return log_mass(self.family, low, high, self.params)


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
    def of(cls, data: Observations) -> "Design | None":
        """Return None if the censoring or truncation follows no rule that could be repeated."""
        size, (low, high) = whole_size(data), data.truncation
        if data.truncated_by_row:
            return None
        if data.edges is not None:
            return cls(size, data.truncation, edges=np.unique(np.clip([low, *data.edges, high], low, high)))
        if not data.censored:
            return cls(size, data.truncation)
        one = data.sorted.take(0)
        if len(one.counts) == 1 and one.values.size:
            if one.low[0] == low and one.high[0] <= one.values[0]:
                return cls(size, data.truncation, (float(one.high[0]), np.inf))
            if one.high[0] == high and one.low[0] >= one.values[-1]:
                return cls(size, data.truncation, (-np.inf, float(one.low[0])))
        return None

    @property
    def censored(self) -> bool:
        return self.limits != UNTRUNCATED

    def rounded(self, resolution: Any, data: Observations, above: float) -> "Design":
        """Add rounding to the grid that the sample's values lie on."""
        step = number(resolution, "resolution", POSITIVE)
        if self.edges is not None:
            raise ValueError("`resolution` is the step to which values were rounded, which Binned data lack.")
        values = data.sorted.values[0]
        steps = (values - values[0]) / step
        # Values that were stored as float32 miss the grid by their own rounding.
        missed = np.abs(steps - np.round(steps)) > _OFF_GRID + _FLOAT32 * np.abs(values) / step
        if missed.any():
            raise ValueError(
                f"`resolution={resolution!r}` does not suit the data: {values[0]:g} and "
                f"{values[missed][0]:g} are not a whole number of steps apart. Give the step of the "
                "rounding."
            )
        return replace(self, resolution=step, on_grid=float(values[0]), above=above)

    def snap(self, x: Array, offset: float = 0.0) -> Array:
        """Round to the grid, or with `offset` 0.5 to the boundaries between its values."""
        if not self.resolution:
            return x
        steps = (x - self.on_grid) / self.resolution
        return self.on_grid + self.resolution * (np.round(steps - offset) + offset)

    def unrounded(self, data: Observations) -> Observations:
        """Return the sample with each value as the interval that it was rounded from."""
        low, high = (np.clip(data.low + side * self.resolution / 2, *self.limits) for side in (-1, 1))
        return data.widened(low, high, data.exact)

    def spell_out(self, data: Observations) -> Array:
        """Return one row of rising values: a censored one is at its limit, and a binned one in its bin."""
        values = np.maximum(data.low, self.limits[0])
        if self.edges is not None:
            values = np.where(np.isfinite(values), values, np.nextafter(data.high, -np.inf))
        return np.sort(np.repeat(values, np.round(data.frequencies).astype(np.intp)))[None]

    def observe(self, true: Array) -> tuple[Array, Observations]:
        """Return rows of true values as `spell_out` would give them, and as a batch to fit."""
        true = np.sort(true)
        rows = len(true)
        if self.edges is not None:
            low, high = (np.tile(ends, (rows, 1)) for ends in (self.edges[:-1], self.edges[1:]))
            counts = class_counts(true, np.tile(self.edges[1:-1], (rows, 1)))
            return true, Observations(low, high, counts, self.truncation, self.edges)
        values = self.snap(true)
        if self.resolution:
            steps = np.ceil((self.on_grid - self.above) / self.resolution - (1 + _OFF_GRID))
            lowest = self.on_grid - self.resolution * steps
            values = np.clip(np.maximum(values, lowest), *self.truncation)
        if not self.censored:
            return values, Observations(values, values, None, self.truncation)
        left, right = self.limits
        hidden = (true < left) | (true > right)
        values = np.clip(np.where(hidden, true, values), left, right)
        span = (-np.inf, left) if np.isfinite(left) else (right, np.inf)
        return values, Observations(values, values, None, self.truncation).widened(*span, hidden)


def resample_cases(data: Observations, count: int, rng: np.random.Generator) -> Observations:
    """Draw a batch from the sample itself, with replacement."""
    drawn = rng.multinomial(whole_size(data), data.frequencies / data.size, count).astype(float)
    return replace(data.take(np.newaxis).take(np.zeros(count, dtype=int)), weights=drawn)


def class_counts(values: Array, cuts: Array) -> Array:
    """Count each row's sorted values in classes that are closed on the left, and unbounded at both ends."""
    below = np.array([np.searchsorted(row, row_cuts) for row, row_cuts in zip(values, cuts)], dtype=float)
    return np.diff(below.reshape(cuts.shape), prepend=0, append=values.shape[1], axis=1)


def whole_size(data: Observations) -> int:
    """Return the number of observations, which a simulation needs to be whole."""
    weights = data.frequencies
    fractional = np.abs(weights - np.round(weights)) > _FRACTIONAL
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
