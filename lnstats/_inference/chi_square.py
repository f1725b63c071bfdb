"""Pearson's statistic, on Schwarz's classes or the caller's."""

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import real, whole
from lnstats._base.types import Array
from lnstats._inference.design import Design, class_counts
from lnstats._inference.families import Observable
from lnstats._numerics.logs import normal_score

_LEAST_EXPECTED = 5.0  # in a class, by the customary rule
_MOST_CLASSES = 20  # as in line 350 of Schwarz's Listing 3
_FARTHEST = 8.0  # normal score; beyond it an upper probability rounds to 1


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
        return {
            "edges": np.concatenate([[-np.inf], self.cuts[0, kept], [np.inf]]),
            "observed": self._counts(self.observed_below)[0, classes].astype(int),
            "expected": self._counts(self.expected_below)[0, classes],
        }

    def _counts(self, below: Array) -> Array:
        """Return the count of each class at the place of its upper cut, and 0 at cuts that were dropped."""
        running = np.maximum.accumulate(np.where(self.kept, below, 0.0), axis=1)
        return np.diff(running, prepend=0, append=self.size, axis=1)


@dataclass(frozen=True, eq=False)
class ChiSquare:
    """A rule for the classes: so many of Schwarz's, or given cuts."""

    count: int = 0
    cuts: Array | None = None
    merge: bool = True

    @classmethod
    def of(cls, bins: Any, values: Array, design: Design) -> "ChiSquare":
        if design.edges is not None:
            if bins is not None:
                raise ValueError("Binned data bring their own classes. Leave `bins` out.")
            return cls(cuts=design.edges[1:-1])
        if bins is None:
            return cls(max(1, min(_MOST_CLASSES, int(5 * np.log10(design.size)) - 1)))
        if isinstance(bins, numbers.Real):
            return cls(whole(bins, "bins", 2))
        edges = real(bins, "bins")
        if edges.ndim != 1 or not edges.size or not (edges[1:] > edges[:-1]).all() or np.isnan(edges).any():
            raise ValueError(f"`bins` must be a number of classes or strictly rising edges, not {bins!r}.")
        # An outer edge with no value beyond it only bounds the data, as np.histogram's do.
        left, right = design.limits
        cuts = edges[int(edges[0] <= values.min()) : len(edges) - int(edges[-1] >= values.max())]
        if ((cuts < left) | (cuts > right)).any():
            raise ValueError(f"`bins={bins!r}` divides the censored values. Drop the edges beyond the limit.")
        return cls(cuts=cuts, merge=False)

    def __call__(self, values: Array, law: Observable, design: Design) -> Array:
        return self.classes(values, law, design).statistic()

    def classes(self, values: Array, law: Observable, design: Design) -> Classes:
        if self.cuts is None:
            cuts = design.snap(_equal_in_normal_score(values, law, self.count), 0.5)
        else:
            cuts = np.tile(self.cuts, (len(values), 1))
        # A value censored at the left limit lies below it.
        observed = np.cumsum(class_counts(np.where(values > design.limits[0], values, -np.inf), cuts), axis=1)
        expected = design.size * law.cdf(cuts)
        kept, last = np.ones(cuts.shape, dtype=bool), np.zeros(len(cuts))
        for j, below in enumerate(expected.T if self.merge else ()):
            kept[:, j] = (below - last >= _LEAST_EXPECTED) & (design.size - below >= _LEAST_EXPECTED)
            last = np.where(kept[:, j], below, last)
        return Classes(cuts, kept, observed[:, :-1], expected, design.size)


def _equal_in_normal_score(values: Array, law: Observable, count: int) -> Array:
    """Cut between the extremes. For a lognormal the classes are equally wide in log(x - threshold)."""
    log_cdf, log_sf = law.log_tails(values[:, [0, -1]])
    scores = np.clip(normal_score(log_cdf, log_sf), -_FARTHEST, _FARTHEST)
    return law.ppf(special.ndtr(scores[:, :1] + np.diff(scores) * np.arange(1, count) / count))
