"""Pearson's statistic, on Schwarz's classes or on given ones."""

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import real, whole
from lnstats._base.types import Array
from lnstats._data.design import Design
from lnstats._data.observations import Observations
from lnstats._goodness.statistics import Probabilities
from lnstats._numerics.special import normal_score_of

_LEAST_EXPECTED = 5.0  # in a class, by the customary rule
_MOST_CLASSES = 20  # as in line 350 of Schwarz's Listing 3
_FARTHEST = 8.0  # normal score; beyond it an upper probability rounds to 1
_MOST_BINS = 10**4  # each resample holds a count for each


class Classes(NamedTuple):
    """For each row: inner cuts, whether each survived merging, and the counts below it."""

    cuts: Array
    kept: Array
    observed_below: Array
    expected_below: Array
    size: int

    def statistic(self) -> Array:
        observed, expected = self._counts(self.observed_below), self._counts(self.expected_below)
        return np.where(observed == expected, 0.0, (observed - expected) ** 2 / expected).sum(axis=1)

    def first_row(self) -> dict[str, Array]:
        """Return the edges, and the observed and expected counts, of the first row's classes."""
        kept, classes = self.kept[0], np.append(self.kept[0], True)
        observed = self._counts(self.observed_below)[0, classes]
        return {
            "edges": np.concatenate([[-np.inf], self.cuts[0, kept], [np.inf]]),
            "observed": observed if (observed % 1).any() else observed.astype(int),
            "expected": self._counts(self.expected_below)[0, classes],
        }

    def _counts(self, below: Array) -> Array:
        """Return the count of each class at the place of its upper cut, and 0 at cuts that were dropped."""
        running = np.maximum.accumulate(np.where(self.kept, below, 0.0), axis=1)
        return np.diff(running, prepend=0, append=self.size, axis=1)


@dataclass(frozen=True, eq=False)
class ChiSquare:
    """A rule for the classes: so many of Schwarz's, or given cuts."""

    design: Design
    count: int = 0
    cuts: Array | None = None
    merge: bool = True

    @classmethod
    def of(cls, bins: Any, design: Design) -> "ChiSquare":
        if design.edges is not None:
            if bins is not None:
                raise ValueError("Binned data bring their own classes. Leave `bins` out.")
            return cls(design, cuts=design.edges[1:-1])
        if bins is None:
            return cls(design, max(1, min(_MOST_CLASSES, int(5 * np.log10(design.size)) - 1)))
        if isinstance(bins, numbers.Real):
            return cls(design, whole(bins, "bins", 2, _MOST_BINS))
        edges = real(bins, "bins")
        if edges.ndim != 1 or not edges.size or not (edges[1:] > edges[:-1]).all() or np.isnan(edges).any():
            raise ValueError(f"`bins` must be a number of classes or strictly rising edges, not {bins!r}.")
        # An outer edge with no value beyond it only bounds the data, as np.histogram's do.
        lowest, highest = _range(design.data)
        cuts = edges[int(edges[0] <= lowest) : len(edges) - int(edges[-1] >= highest)]
        open_below, open_above = np.isneginf(design.data.low).any(), np.isposinf(design.data.high).any()
        if ((cuts < lowest) & open_below | (cuts > highest) & open_above).any():
            raise ValueError(f"`bins={bins!r}` divides the censored values. Drop the edges beyond the limit.")
        return cls(design, cuts=cuts, merge=False)

    def __call__(self, sample: Probabilities) -> Array:
        return self.classes(sample).statistic()

    def classes(self, sample: Probabilities) -> Classes:
        batch, size = sample.batch, sample.size
        if self.cuts is None:
            cuts = self.design.snap(_equal_in_normal_score(sample, self.count), 0.5)
        else:
            cuts = np.tile(self.cuts, (len(batch.low), 1))
        observed, expected = np.zeros((2, *cuts.shape))
        kept, last = np.ones(cuts.shape, dtype=bool), np.zeros(len(cuts))
        low, high = (np.exp(end[0]) for end in sample.ends) if sample.censored else (0.0, 1.0)
        for j, cut in enumerate(cuts.T[:, :, None]):
            # A row that straddles the cut is divided as the distribution divides it.
            chance = sample.law.cdf(cut)
            fraction = np.clip(np.nan_to_num((chance - low) / (high - low)), 0, 1) if sample.censored else 0.0
            observed[:, j] = np.where(batch.low >= cut, 0.0, np.where(batch.high <= cut, 1.0, fraction)).sum(
                axis=1
            )
            expected[:, j] = below = size * chance.mean(axis=1)
            if self.merge:
                kept[:, j] = (below - last >= _LEAST_EXPECTED) & (size - below >= _LEAST_EXPECTED)
                last = np.where(kept[:, j], below, last)
        return Classes(cuts, kept, observed, expected, size)


def _range(data: Observations) -> tuple[float, float]:
    """Return the least and the greatest value or limit."""
    first, last = data.truncation
    lows, highs = (
        np.where(data.low > first, data.low, data.high),
        np.where(data.high < last, data.high, data.low),
    )
    return lows.min(), highs.max()


def _equal_in_normal_score(sample: Probabilities, count: int) -> Array:
    """Cut between the extremes. For a lognormal the classes are equally wide in log(x - threshold)."""
    law = sample.pooled
    extremes = np.column_stack([sample.batch.high.min(axis=1), sample.batch.low.max(axis=1)])
    normal_scores = np.clip(normal_score_of(*law.log_tails(np.sort(extremes))), -_FARTHEST, _FARTHEST)
    return law.ppf(special.ndtr(normal_scores[:, :1] + np.diff(normal_scores) * np.arange(1, count) / count))
