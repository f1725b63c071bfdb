"""Distances between rows of sorted values and a distribution, over the range in which values were seen."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import real, whole
from lnstats._base.types import Array
from lnstats._inference.design import Design, Observable, class_counts
from lnstats._numerics.special import normal_score

_LEAST_EXPECTED = 5.0  # in a class, by the customary rule
_MOST_CLASSES = 20  # as in line 350 of Schwarz's Listing 3
_FARTHEST = 8.0  # normal score; beyond it an upper probability rounds to 1


def kolmogorov_smirnov(values: Array, law: Observable, design: Design) -> Array:
    """Return the largest gap between the empirical and the fitted cdf."""
    x, level = _steps(values, design)
    u = law.cdf(x)
    gaps = np.maximum(np.abs(level - u[:, :-1]), np.abs(level - u[:, 1:]))
    return np.where(x[:, 1:] > x[:, :-1], gaps, 0.0).max(axis=1)


def cramer_von_mises(values: Array, law: Observable, design: Design) -> Array:
    """Return n times the integral of the squared gap."""
    x, level = _steps(values, design)
    u = law.cdf(x)
    start, end = u[:, :-1] - level, u[:, 1:] - level
    return design.size * (np.diff(u) * (start * start + start * end + end * end)).sum(axis=1) / 3


def anderson_darling(values: Array, law: Observable, design: Design) -> Array:
    """Return n times the integral of the squared gap over u (1 - u)."""
    x, level = _steps(values, design)
    log_cdf, log_sf = law.log_tails(x)
    lower = level[1:] ** 2 * np.diff(log_cdf[:, 1:])
    upper = (1 - level[:-1]) ** 2 * np.diff(log_sf[:, :-1])
    total = lower.sum(axis=1) - upper.sum(axis=1) - (np.exp(log_cdf[:, -1]) - np.exp(log_cdf[:, 0]))
    impossible = np.isneginf(log_cdf[:, 1]) | np.isneginf(log_sf[:, -2])
    return np.where(impossible, np.inf, design.size * total)


def filliben(values: Array, law: Observable, design: Design) -> Array:
    """Return the correlation of the values seen with the medians of their order statistics."""
    n = design.size
    rank = np.arange(1, n + 1)
    medians = np.broadcast_to(law.ppf(special.betaincinv(rank, n + 1 - rank, 0.5)), values.shape)
    seen = (values > design.limits[0]) & (values < design.limits[1])

    def centred(x: Array) -> Array:
        x = (x - x.mean(axis=1, keepdims=True, where=seen)) * seen
        return x / np.abs(x).max(axis=1, keepdims=True)

    seen |= ~seen.any(axis=1, keepdims=True)
    x, y = centred(values), centred(medians)
    return (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))


def _steps(values: Array, design: Design) -> tuple[Array, Array]:
    """Return the ends of the n + 1 steps of the empirical cdf, and its level on each."""
    first, last = (np.full((len(values), 1), limit) for limit in design.limits)
    return np.hstack([first, values, last]), np.arange(design.size + 1) / design.size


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


Measure = Callable[[Array, Observable, Design], Array]
MEASURES: dict[str, Measure] = {
    "ks": kolmogorov_smirnov,
    "ad": anderson_darling,
    "cvm": cramer_von_mises,
    "filliben": filliben,
}
