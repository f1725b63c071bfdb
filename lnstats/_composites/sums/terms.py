"""A weighted sum reduced to distinct random terms, in a canonical order; and its exact moments.

Cumulants are sums of products of expm1(cov), so narrow sums lose no digits.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice
from math import comb, fsum
from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._composites.composite import CompositeLaw
from lnstats._composites.covariance import UNSEEN, canonical_order, linked_groups, square_root
from lnstats._composites.sums.tilting import log_ratios
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.cumulants import moments_from_cumulants, stats_from_cumulants, uncancelled
from lnstats._numerics.special import EPS, LARGEST_LOG, Logs

_CANCELLED = 8 * EPS  # what rounding leaves of terms that cancel, for each unit of their level

_MOST_WORK = 4e11  # multiplications for one moment: about a minute
_REPEATS = 30  # what a comparison of two of a multiset's factors costs, in those
_MULTISETS_AT_ONCE = 4096  # each has a row of every term


@dataclass(frozen=True)
class Terms:
    """The sum of signs * exp(levels + X), for normal X with mean 0. A 1-D `cov` holds variances."""

    signs: Array
    levels: Array
    cov: Array

    def __len__(self) -> int:
        return len(self.signs)

    @property
    def variances(self) -> Array:
        return self.cov if self.cov.ndim == 1 else self.cov.diagonal()

    @property
    def matrix(self) -> Array:
        return np.diag(self.cov) if self.cov.ndim == 1 else self.cov

    @property
    def means(self) -> Array:
        return self.signs * np.exp(self.levels + self.variances / 2)

    @lazy
    def signed(self) -> bool:
        return bool((self.signs < 0).any())

    @lazy
    def loadings(self) -> Array:
        """X as a linear map of independent standard normals."""
        return square_root(self.matrix)

    def drawn(self, size: int, rng: Random, combine: Callable[[Array], Array]) -> Array:
        """Return what `combine` makes of each of so many random rows of the terms' logs."""
        draws = np.empty(size)
        for block in blocks(size, 1 + LARGE_BLOCK // len(self)):
            count = len(draws[block])
            if self.cov.ndim == 1:
                logs = rng.standard_normal((count, len(self))) * np.sqrt(self.cov)
            else:
                logs = rng.standard_normal((count, self.loadings.shape[1])) @ self.loadings.T
            logs += self.levels
            draws[block] = combine(logs)
        return draws

    def take(self, rows: Array) -> "Terms":
        """Select terms by index or mask."""
        cov = self.cov[rows] if self.cov.ndim == 1 else self.cov[rows][:, rows]
        return Terms(self.signs[rows], self.levels[rows], cov)


#: The places of terms that are no part of the reduced sum.
CONSTANT, CANCELLED = -1, -2


class Reduced(NamedTuple):
    """A weighted sum as offset + scale * terms. The largest level is 0, and some sign is positive."""

    terms: Terms
    offset: float
    scale: float
    #: For each of the caller's terms, the one that it became part of.
    places: Array


def reduce_terms(mu: Array, cov: Array, weights: Array) -> Reduced:
    """Merge, order and scale the terms of a weighted sum."""
    given, places = np.flatnonzero(weights), np.full(len(mu), CONSTANT)
    terms = Terms(np.sign(weights), mu + np.log(np.abs(weights)), cov).take(given)
    order = canonical_order(terms.cov, terms.signs, terms.levels)
    terms, merged = _merge_proportional(terms.take(order))
    spreads = terms.levels + np.log(terms.variances) / 2
    unseen = (terms.variances < UNSEEN**2) & (spreads < spreads.max(initial=-np.inf) + np.log(UNSEEN))
    constant = (terms.variances == 0) | unseen
    if terms.cov.ndim == 2 and constant.any():  # a covariance acts in the first order
        constant &= (terms.variances == 0) | (np.count_nonzero(terms.cov, axis=1) == 1)
    if constant.all():
        raise ValueError(
            "The sum is a constant, which has no continuous distribution: every term has weight 0 or variance 0, "
            "or cancels with another. Give some term a positive variance in cov and a weight other than 0."
        )
    offset, terms = terms.means[constant].sum(), terms.take(~constant)
    top, sign = terms.levels.max(), terms.signs.max()
    if not (abs(top) < LARGEST_LOG and np.isfinite(offset)):
        raise ValueError(
            f"The terms are beyond the range of floats: mu + log|weights| reaches {max(top, mu.max(), key=abs):g}. "
            "Change the units, by subtracting a constant from mu."
        )
    places[given[order]] = np.where(
        merged < 0, CANCELLED, np.where(constant, CONSTANT, np.cumsum(~constant) - 1)[merged]
    )
    return Reduced(
        Terms(sign * terms.signs, terms.levels - top, terms.cov), offset, sign * np.exp(top), places
    )


def _merge_proportional(terms: Terms) -> tuple[Terms, Array]:
    """Add up terms whose logs differ by a constant. Also return each one's new place, or -1 if it cancels."""
    places = np.arange(len(terms))
    if terms.cov.ndim == 1 or not len(terms):
        return terms, places
    both = terms.variances[:, None] + terms.variances
    linked = both - 2 * terms.cov <= 2 * EPS * both
    if np.count_nonzero(linked) == len(terms):
        return terms, places
    groups = linked_groups(linked)
    largest = np.array([terms.levels[rows].max() for rows in groups])
    sums = [fsum(terms.signs[rows] * np.exp(terms.levels[rows] - top)) for rows, top in zip(groups, largest)]
    levels, signs = largest + np.log(np.abs(sums)), np.sign(sums)
    merged = Terms(signs, levels, terms.take(np.array([rows[0] for rows in groups])).cov)
    kept = levels > largest + np.log(_CANCELLED * (1 + np.abs(largest)))
    places[np.concatenate(groups)] = np.repeat(
        np.where(kept, np.cumsum(kept) - 1, -1), list(map(len, groups))
    )
    return merged.take(kept), places


class TermsLaw(CompositeLaw):
    """The moments and sampling of a sum, for any covariance."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @abstractmethod
    def tilted(self, x: Array) -> Logs:
        """Return a row of logs for the sum's own law, and one for that tilted by each term."""

    def log_ratios(self, low: Array, high: Array) -> Array:
        """Return the log of each term's mean given each range, over its plain mean."""
        return log_ratios(self, lambda x, _: self.tilted(x), len(self.terms), low, high)

    def mean_and_std(self) -> tuple[Values, Values]:
        cov, log_means = self.terms.cov, self.terms.levels + self.terms.variances / 2
        means = self.terms.signs * np.exp(log_means - log_means.max())
        variance = means**2 @ np.expm1(cov) if cov.ndim == 1 else means @ np.expm1(cov) @ means
        unit = np.exp(log_means.max())
        return unit * means.sum(), np.inf if np.isnan(variance) else unit * np.sqrt(variance)

    def stats(self) -> Stats:
        mean, variance, skewness, kurtosis = stats_from_cumulants(list(self._cumulants))
        heaviest = self.terms.signs[self.terms.variances.argmax()]
        overflowed = np.isnan([skewness, kurtosis])
        return mean, variance, *np.where(overflowed, [heaviest * np.inf, np.inf], [skewness, kurtosis])

    @lazy
    def _cumulants(self) -> Array:
        """The first four: sums over the connected graphs on that many terms, with a factor expm1(cov) an edge."""
        means, edges = self.terms.means, np.expm1(self.terms.matrix)
        degrees, paths = edges @ means, (edges * means) @ edges
        triangles = (edges * paths) @ means
        fourth = (
            4 * means @ degrees**3
            + 12 * (means * degrees) @ edges @ (means * degrees)
            + 12 * means @ (triangles * degrees)
            + 3 * means @ ((1 + 2 * edges) * paths**2) @ means
            + _complete_graphs(means, edges)
        )
        return np.array([means.sum(), means @ degrees, means @ (3 * degrees**2 + triangles), fourth])

    def moment(self, order: int) -> Values:
        """Sum over the multisets of all factors but two, and over the last two as a quadratic form."""
        means, cov = self.terms.means, self.terms.matrix
        mean, std = self.mean_and_std()
        if order <= 2:
            return mean if order == 1 else mean * mean + std * std
        size, chosen = len(means), order - 2
        if (
            comb(size + chosen - 1, chosen) * ((size + 100) ** 2 + _REPEATS * chosen**2) > _MOST_WORK
            and order > 4
        ):
            raise ValueError(
                f"The exact moment of order {order} of {size} correlated terms has too many parts to add up. "
                f"Use expect(lambda x: x**{order})."
            )
        multisets, growth = combinations_with_replacement(range(size), chosen), np.exp(cov)
        total = total_size = 0.0
        while (block := np.array(list(islice(multisets, _MULTISETS_AT_ONCE)))).size:
            tilts, logs = np.zeros((len(block), size)), np.full(len(block), special.gammaln(chosen + 1))
            for position, term in enumerate(block.T):
                repeats = (block[:, : position + 1] == term[:, None]).sum(axis=1)
                logs += np.log(np.abs(means[term]) / repeats) + tilts[np.arange(len(block)), term]
                tilts += cov[term]
            tilted = means * np.exp(tilts + logs[:, None] / 2)
            total += self.terms.signs[block].prod(axis=1) @ ((tilted @ growth) * tilted).sum(axis=1)
            total_size += ((np.abs(tilted) @ growth) * np.abs(tilted)).sum() if self.terms.signed else 0.0
        return self._unless_cancelled(total, total_size, order)

    def _unless_cancelled(self, total: Values, total_size: Values, order: int) -> Values:
        """Return a moment whose parts have this total size. One that cancels comes from the cumulants, or is NaN."""
        found = uncancelled(total, total_size, self.mean_and_std()[1] ** order)
        return (
            moments_from_cumulants(list(self._cumulants))[order] if np.isnan(found) and order <= 4 else found
        )

    def sample(self, size: int, rng: Random) -> Array:
        return self.terms.drawn(size, rng, lambda logs: np.exp(logs, out=logs) @ self.terms.signs)


def _complete_graphs(means: Array, edges: Array) -> float:
    """Sum over four terms that are all linked, grouped by the last term and how often it occurs."""
    total = 0.0
    for last, mean in enumerate(means):
        earlier, loop = edges[:last, :last], edges[last, last]
        links = edges[last, :last]
        once = earlier * (means[:last] * links)
        twice = means[:last] * links**2
        total += 4 * mean * ((once @ once) * once.T).sum() + 6 * mean**2 * loop * (twice @ earlier @ twice)
        total += 4 * (mean * loop) ** 3 * (twice @ links) + mean**4 * loop**6
    return total
