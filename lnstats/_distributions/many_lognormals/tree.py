"""Sums whose logs are built from shared, independent steps.

If each term's log is the sum of the steps on its path from the root of a tree, two terms' covariance is the
variance of the path they share. Independent terms, a common factor, Brownian motion and nested groups all have
this form. The sum is then a formula in independent variables, kept as a program for a stack machine so that
thousands of dates need no recursion.
"""

from collections import Counter
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.many_lognormals.terms import Terms

_ROUNDING = 1e-13  # in a correlation; what computing a structured covariance may leave

Value = TypeVar("Value")
_LEAST_STEP = 1e-15  # of the shared variance; a smaller own one is rounding
_SLIGHT_STEP = 1e-6  # of the largest own variance; within `_ROUNDING` too, such a step counts as none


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


class Algebra(Protocol[Value]):
    """Arithmetic on some description of independent variables."""

    def copies(self, leaf: Leaf, count: int) -> Value:
        """Return the sum of independent copies of a leaf."""

    def add(self, first: Value, second: Value) -> Value:
        """Return a sum."""

    def step(self, value: Value, constant: Leaf | None, variance: float) -> Value:
        """Return (value + constant) * exp(X), for a normal X with mean 0."""


def evaluate(nodes: list[Node], algebra: Algebra[Value]) -> Value:
    """Run the program."""
    stack: list[Value] = []
    for node in nodes:
        values = [stack.pop() for _ in range(node.branches)]
        values += [algebra.copies(leaf, count) for leaf, count in node.leaves.items()]
        while len(values) > 1:  # in pairs, so that each error passes through few sums
            pairs = [algebra.add(*pair) for pair in zip(values[::2], values[1::2])]
            values = pairs + values[2 * len(pairs) :]
        stack.append(algebra.step(values[0], node.constant, node.variance) if node.variance else values[0])
    return stack[0]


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
        own = sorted(
            (leaf._replace(variance=leaf.variance - depth) for leaf in own), key=lambda leaf: leaf[2]
        )
        # Proportional terms were merged, so at most one has no step of its own.
        furthest = terms.variances[start:stop].max() - depth
        rounding = np.clip(_SLIGHT_STEP * furthest, _LEAST_STEP * depth, _ROUNDING * depth)
        constant = own.pop(0) if own and own[0].variance <= rounding else None
        own = [leaf._replace(variance=max(leaf.variance, _LEAST_STEP * depth)) for leaf in own]
        nodes.append(Node(depth - above, constant, Counter(own), len(branches)))
        runs += branches
    return nodes[::-1]
