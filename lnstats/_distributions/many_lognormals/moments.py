"""Exact moments. Cumulants are sums of products of expm1(cov), so narrow sums lose no digits."""

from abc import ABC, abstractmethod
from itertools import combinations_with_replacement, islice
from math import comb

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random, Values, lazy
from lnstats._distributions.many_lognormals.terms import Terms
from lnstats._distributions.many_lognormals.tree import Leaf, Node, evaluate
from lnstats._numerics.moments import stats_from_cumulants

_MOST_WORK = 4e11  # multiplications, for one moment


class _Moments(ABC):
    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @property
    @abstractmethod
    def _cumulants(self) -> Array:
        """The first four cumulants."""

    def mean_and_std(self) -> tuple[Values, Values]:
        cov, log_means = self.terms.cov, self.terms.levels + self.terms.variances / 2
        means = self.terms.signs * np.exp(log_means - log_means.max())
        variance = means**2 @ np.expm1(cov) if cov.ndim == 1 else means @ np.expm1(cov) @ means
        unit = np.exp(log_means.max())
        return unit * means.sum(), np.inf if np.isnan(variance) else unit * np.sqrt(variance)

    def stats(self) -> tuple[Values, Values, Values, Values]:
        mean, variance, skewness, kurtosis = stats_from_cumulants(list(self._cumulants))
        heaviest = self.terms.signs[self.terms.variances.argmax()]
        overflowed = np.isnan([skewness, kurtosis])
        return mean, variance, *np.where(overflowed, [heaviest * np.inf, np.inf], [skewness, kurtosis])

    def sample(self, size: int, rng: Random) -> Array:
        return self.terms.sample(size, rng)


class TreeMoments(_Moments):
    """Moments in time proportional to the number of terms."""

    def __init__(self, terms: Terms, nodes: list[Node]) -> None:
        super().__init__(terms)
        self.nodes = nodes

    @lazy
    def _cumulants(self) -> Array:  # type: ignore[override]
        return evaluate(self.nodes, _Cumulants())

    def moment(self, order: int) -> Values:
        return evaluate(self.nodes, _RawMoments(order))[order]


class DenseMoments(_Moments):
    """Moments for any covariance."""

    @lazy
    def _cumulants(self) -> Array:  # type: ignore[override]
        """Each is a sum over the connected graphs on that many terms, with a factor expm1(cov) an edge."""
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
        if order <= 2:
            return means.sum() if order == 1 else means @ np.exp(cov) @ means
        size, chosen = len(means), order - 2
        if comb(size + chosen - 1, chosen) * (size + 100) ** 2 > _MOST_WORK and order > 4:
            raise ValueError(
                f"The exact moment of order {order} of {size} correlated terms has too many parts to add up. "
                f"Use expect(lambda x: x**{order})."
            )
        multisets, growth, total = combinations_with_replacement(range(size), chosen), np.exp(cov), 0.0
        while (block := np.array(list(islice(multisets, 4096)))).size:
            tilts, logs = np.zeros((len(block), size)), np.full(len(block), special.gammaln(chosen + 1))
            for position, term in enumerate(block.T):
                repeats = (block[:, : position + 1] == term[:, None]).sum(axis=1)
                logs += np.log(np.abs(means[term]) / repeats) + tilts[np.arange(len(block)), term]
                tilts += cov[term]
            tilted = means * np.exp(tilts + logs[:, None] / 2)
            total += self.terms.signs[block].prod(axis=1) @ ((tilted @ growth) * tilted).sum(axis=1)
        return total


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


class _Cumulants:
    def copies(self, leaf: Leaf, count: int) -> Array:
        return count * self.step(np.zeros(4), leaf, leaf.variance)

    def add(self, first: Array, second: Array) -> Array:
        return first + second

    def step(self, value: Array, constant: Leaf | None, variance: float) -> Array:
        mean, second, third, fourth = value
        mean += 0.0 if constant is None else constant.sign * np.exp(constant.level)
        e, w = np.expm1(variance), np.exp(variance)
        # The cumulants of the product with a lognormal that has mean 1 and variance e.
        product = (
            mean,
            w * second + mean**2 * e,
            w**3 * third + 3 * mean * second * w * e * (w + 1) + mean**3 * e**2 * (e + 3),
            w**6 * fourth
            + 3 * second**2 * w**2 * np.expm1(4 * variance)
            + 4 * mean * third * w**3 * np.expm1(3 * variance)
            + 6 * mean**2 * second * e**2 * np.polyval([1, 6, 15, 18, 8], e)
            + mean**4 * e**3 * np.polyval([1, 6, 15, 16], e),
        )
        return product * np.sqrt(w) ** np.arange(1, 5)


class _RawMoments:
    def __init__(self, order: int) -> None:
        self.orders = np.arange(order + 1)
        self.binomials = special.binom(self.orders[:, None], self.orders)

    def copies(self, leaf: Leaf, count: int) -> Array:
        total = one = self._of(leaf)
        for digit in f"{count:b}"[1:]:
            total = self.add(total, total)
            if digit == "1":
                total = self.add(total, one)
        return total

    def add(self, first: Array, second: Array) -> Array:
        parts = self.binomials * first * second[self.orders[:, None] - self.orders]
        return np.where(self.binomials > 0, parts, 0.0).sum(axis=1)

    def step(self, value: Array, constant: Leaf | None, variance: float) -> Array:
        if constant is not None:
            value = self.add(value, self._of(constant))
        return value * self._of(Leaf(1, 0.0, variance))

    def _of(self, leaf: Leaf) -> Array:
        return leaf.sign**self.orders * np.exp(self.orders * (leaf.level + self.orders * leaf.variance / 2))
