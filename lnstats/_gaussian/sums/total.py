"""The exact moments and the draws of a sum of lognormals, whatever its engine."""

from itertools import combinations_with_replacement, islice
from math import comb

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import lazy
from lnstats._gaussian.sums.terms import Terms
from lnstats._gaussian.sums.tree import TreeSum, find_tree
from lnstats._laws.law import Variable
from lnstats._numerics.cumulants import moments_from_cumulants, uncancelled
from lnstats._numerics.differences import applied, dot
from lnstats._numerics.special import log_expm1

_MOST_WORK = 4e11  # multiplications for one moment: about a minute
_REPEATS = 30  # what a comparison of two of a multiset's factors costs, in those
_MULTISETS_AT_ONCE = 4096  # each has a row of every term


class Total(Variable):
    """With a tree's covariance, the moments take time in proportion to the number of terms."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @lazy
    def tree(self) -> TreeSum | None:
        nodes = find_tree(self.terms)
        return TreeSum(nodes, len(self.terms)) if nodes else None

    def sample(self, size: int, rng: Random) -> Array:
        return self.terms.drawn(size, rng, lambda logs: np.exp(logs, out=logs) @ self.terms.signs)

    def mean_and_std(self) -> tuple[Values, Values]:
        cov, log_means = self.terms.cov, self.terms.log_means
        means = self.terms.signs * np.exp(log_means - log_means.max())
        variance = means**2 @ np.expm1(cov) if cov.ndim == 1 else means @ np.expm1(cov) @ means
        unit = np.exp(log_means.max())
        return unit * means.sum(), np.inf if np.isnan(variance) else unit * np.sqrt(variance)

    def stats(self) -> Stats:
        (mean, std), heaviest = self.mean_and_std(), self.terms.signs[self.terms.variances.argmax()]
        return mean, std * std, *np.where(np.isnan(self._shape), [heaviest * np.inf, np.inf], self._shape)

    @lazy
    def _shape(self) -> tuple[Values, Values]:
        if self.tree:
            return self.tree.stats()[2:]
        terms, std = self.terms, self.mean_and_std()[1]
        log_weights = terms.log_means - np.log(std)
        pulls = np.exp(log_weights / 3) * (np.expm1(terms.cov) @ terms.means / std)
        return skewness_and_kurtosis(terms.signs, log_weights, terms.cov, terms.signs * pulls)

    def moment(self, order: int) -> Values:
        """One that cancels comes from the cumulants, or is NaN."""
        mean, std = self.mean_and_std()
        if order <= 2:
            return mean if order == 1 else mean * mean + std * std
        found = (
            self.tree.moment(order)
            if self.tree
            else uncancelled(*_by_multisets(self.terms, order), std**order)
        )
        if np.isnan(found) and order <= 4:
            return moments_from_cumulants([mean, std * std, *self._shape * std ** np.array([3, 4])])[order]
        return found


def skewness_and_kurtosis(
    signs: Values, log_weights: Array, cov: Array, pulls: Array
) -> tuple[Values, Values]:
    """Return them for terms along the last axis, whose weights are their means over the sum's deviation.

    A cumulant is a sum over the connected graphs on that many terms, with a weight for each vertex and expm1(cov) for
    each edge, so narrow sums lose no digits. No vertex has over three edges. Each end of an edge takes a cube root of
    the weight, so nothing overflows before the result does. `pulls` is ``expm1(cov) @ weights`` times that root.
    """
    thirds = log_weights / 3
    roots = signs * np.exp(thirds)
    edges = np.exp(log_expm1(cov) + thirds[..., None] + thirds[..., None, :])
    edges *= np.sign(cov * np.multiply.outer(signs, signs))
    paths = (edges * roots[..., None, :]) @ edges
    triangles = applied(edges * paths, roots)
    third = dot(roots, 3 * pulls**2 + triangles)
    fourth = dot(4 * pulls, pulls**2 + 3 * triangles) + 12 * dot(roots * pulls, applied(edges, roots * pulls))
    fourth += dot(roots, applied(3 * paths**2, roots)) + (6 * edges * paths**2).sum(axis=(-2, -1))
    for last in range(cov.shape[-1]):  # four terms that are all linked, by the last and how often it occurs
        earlier, links, loop = edges[..., :last, :last], edges[..., last, :last], edges[..., last, last]
        once = earlier * links[..., None, :]
        fourth += 4 * np.einsum("...ij,...ji", once @ once, once) + 6 * loop * dot(
            links**2, applied(earlier, links**2)
        )
        fourth += loop**3 * (4 * dot(links**2, links) + loop**3)
    return third, fourth


def _by_multisets(terms: Terms, order: int) -> tuple[float, float]:
    """Return a raw moment, and the total size of its parts.

    Sum over the multisets of all factors but two, and over the last two as a quadratic form.
    """
    means, cov = terms.means, terms.matrix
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
        total += terms.signs[block].prod(axis=1) @ ((tilted @ growth) * tilted).sum(axis=1)
        total_size += ((np.abs(tilted) @ growth) * np.abs(tilted)).sum() if terms.signed else 0.0
    return total, total_size
