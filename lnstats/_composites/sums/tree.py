"""Sums whose logs are built from shared, independent steps.

If each term's log is the sum of the steps on its path from the root of a tree, two terms' covariance is the
variance of the path they share. Independent terms, a common factor, Brownian motion and nested groups all have
this form. The sum is then a formula in independent variables, kept as a program for a stack machine so that
thousands of dates need no recursion.
"""

import operator
from collections import Counter
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values, lazy
from lnstats._composites.convolution.arithmetic import Gaussian, Variable, add, multiply, shift_and_multiply
from lnstats._composites.convolution.tabulated import TabulatedLaw
from lnstats._composites.sums.terms import Terms, TermsLaw

_ROUNDING = 1e-13  # in a correlation; what computing a structured covariance may leave
_LEAST_STEP = 1e-15  # of the shared variance; a smaller own one is rounding
_SLIGHT_STEP = 1e-6  # of the largest own variance; within `_ROUNDING` too, such a step counts as none

Value = TypeVar("Value")


class Leaf(NamedTuple):
    """A term, with the variance of the step that it shares with no other."""

    sign: int
    level: float
    variance: float


class Node(NamedTuple):
    """exp(step) * (constant + leaves + the values of the latest `branches` nodes)."""

    variance: float
    constant: Leaf | None
    leaves: Counter[Leaf]
    branches: int


class _Algebra(Protocol[Value]):
    """Arithmetic on some description of independent variables."""

    def leaf(self, leaf: Leaf) -> Value:
        """Return one term."""

    def add(self, first: Value, second: Value) -> Value:
        """Return a sum."""

    def step(self, value: Value, constant: Leaf | None, variance: float) -> Value:
        """Return (value + constant) * exp(X), for a normal X with mean 0."""


def _evaluate(nodes: list[Node], algebra: _Algebra[Value]) -> Value:
    """Run the program."""
    stack: list[Value] = []
    for node in nodes:
        values = [stack.pop() for _ in range(node.branches)]
        # Terms of one sign are added first, which costs far less.
        leaves = sorted(node.leaves.items(), key=lambda item: -item[0].sign)
        values += [_copies(algebra, algebra.leaf(leaf), count) for leaf, count in leaves]
        while len(values) > 1:  # in pairs, so that each error passes through few sums
            pairs = [algebra.add(*pair) for pair in zip(values[::2], values[1::2])]
            values = pairs + values[2 * len(pairs) :]
        stack.append(algebra.step(values[0], node.constant, node.variance) if node.variance else values[0])
    return stack[0]


def _copies(algebra: _Algebra[Value], one: Value, count: int) -> Value:
    """Return the sum of independent copies, by repeated doubling."""
    total = one
    for digit in f"{count:b}"[1:]:
        total = algebra.add(total, total)
        total = algebra.add(total, one) if digit == "1" else total
    return total


def find_tree(terms: Terms) -> list[Node] | None:
    """Return the nodes, children first; None if the covariance has no such form."""
    if terms.cov.ndim == 1:
        return [Node(0.0, None, Counter(map(Leaf, *_columns(terms))), 0)]
    order = _nearest_first(terms.cov)
    terms = terms.take(order)
    links = np.maximum(terms.cov.diagonal(1), 0)
    slack = _ROUNDING * np.sqrt(terms.variances)
    for row, (variance, std) in enumerate(zip(terms.variances, np.sqrt(terms.variances))):
        shared = np.minimum.accumulate(np.append(variance, links[row:]))
        if (np.abs(terms.cov[row, row:] - shared) > std * slack[row:]).any():
            return None
    if (links > terms.variances[1:] * (1 + _ROUNDING)).any():
        return None
    return _nodes(terms, np.where(links > slack[1:] * np.sqrt(terms.variances[:-1]), links, 0.0))


def _columns(terms: Terms) -> tuple[list[int], list[float], list[float]]:
    return terms.signs.astype(int).tolist(), terms.levels.tolist(), terms.variances.tolist()


def _nearest_first(cov: Array) -> Array:
    """Prim's order, in which each branch of a tree is contiguous."""
    order, closeness = [0], cov[0].copy()
    placed = np.zeros(len(cov), dtype=bool)
    for _ in range(len(cov) - 1):
        placed[order[-1]] = True
        order.append(int(np.where(placed, -np.inf, closeness).argmax()))
        np.maximum(closeness, cov[order[-1]], out=closeness)
    return np.array(order)


def _nodes(terms: Terms, links: Array) -> list[Node]:
    """Split each run of terms at its weakest links, where `links[k]` joins terms k and k + 1."""
    leaves = list(map(Leaf, *_columns(terms)))
    nodes, runs = [], [(0, len(terms), 0.0)]
    while runs:
        start, stop, above = runs.pop()
        depth = float(links[start : stop - 1].min())
        cuts = (start + 1 + np.flatnonzero(links[start : stop - 1] <= depth * (1 + 4 * _ROUNDING))).tolist()
        parts = list(zip([start, *cuts], [*cuts, stop]))
        branches = [(first, last, depth) for first, last in parts if last - first > 1]
        own = [leaves[first] for first, last in parts if last - first == 1]
        own = sorted((one._replace(variance=one.variance - depth) for one in own), key=lambda one: one[2])
        # Proportional terms were merged, so at most one has no step of its own.
        furthest = terms.variances[start:stop].max() - depth
        rounding = np.clip(_SLIGHT_STEP * furthest, _LEAST_STEP * depth, _ROUNDING * depth)
        constant = own.pop(0) if own and own[0].variance <= rounding else None
        own = [leaf._replace(variance=max(leaf.variance, _LEAST_STEP * depth)) for leaf in own]
        nodes.append(Node(depth - above, constant, Counter(own), len(branches)))
        runs += branches
    return nodes[::-1]


class TreeSum(TermsLaw, TabulatedLaw):
    """Its moments take time in proportion to the number of terms."""

    def __init__(self, terms: Terms, nodes: list[Node]) -> None:
        self.terms, self.nodes, self.signed = terms, nodes, terms.signed

    def tabulate(self) -> Variable:
        return _evaluate(self.nodes, _Densities())

    @lazy
    def _cumulants(self) -> Array:  # type: ignore[override]
        return _evaluate(self.nodes, _Cumulants())

    def moment(self, order: int) -> Values:
        return _evaluate(self.nodes, _RawMoments(order))[order]


class _Densities:
    def leaf(self, leaf: Leaf) -> Variable:
        return {leaf.sign: Gaussian(leaf.level, np.sqrt(leaf.variance))}

    add = staticmethod(add)

    def step(self, value: Variable, constant: Leaf | None, variance: float) -> Variable:
        factor = Gaussian(0.0, np.sqrt(variance))
        if constant is None:
            return multiply(value, {1: factor})
        return shift_and_multiply(value, constant.sign, constant.level, factor)


class _Cumulants:
    def leaf(self, leaf: Leaf) -> Array:
        return self.step(np.zeros(4), leaf, leaf.variance)

    add = staticmethod(operator.add)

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

    def add(self, first: Array, second: Array) -> Array:
        parts = self.binomials * first * second[self.orders[:, None] - self.orders]
        return np.where(self.binomials > 0, parts, 0.0).sum(axis=1)

    def step(self, value: Array, constant: Leaf | None, variance: float) -> Array:
        if constant is not None:
            value = self.add(value, self.leaf(constant))
        return value * self.leaf(Leaf(1, 0.0, variance))

    def leaf(self, leaf: Leaf) -> Array:
        return leaf.sign**self.orders * np.exp(self.orders * (leaf.level + self.orders * leaf.variance / 2))
