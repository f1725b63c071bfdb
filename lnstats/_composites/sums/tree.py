"""Sums whose logs are built from shared, independent steps.

If each term's log is the sum of the steps on its path from the root of a tree, two terms' covariance is the
variance of the path they share. Independent terms, a common factor, Brownian motion and nested groups all have
this form. The sum is then a formula in independent variables, kept as a program for a stack machine so that
thousands of dates need no recursion.
"""

from collections import defaultdict
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from lnstats._base.types import Array
from lnstats._composites.sums.terms import Terms
from lnstats._numerics.special import NOISE

_LEAST_STEP = 1e-15  # of the shared variance; a smaller own one is rounding
_SLIGHT_STEP = 1e-6  # of the largest own variance; within `NOISE` too, such a step counts as none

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
    #: The terms that each leaf stands for.
    leaves: dict[Leaf, Array]
    branches: int
    constant_term: int = -1


class Tilt(NamedTuple):
    """A leaf, or with None the constant, and its node. Each step on the way to it gets its variance for a mean."""

    node: int
    leaf: Leaf | None


class Algebra(Protocol[Value]):
    """Arithmetic on some description of independent variables."""

    def leaf(self, leaf: Leaf) -> Value:
        """Return one term."""

    def add(self, first: Value, second: Value) -> Value:
        """Return a sum."""

    def step(self, value: Value, constant: Leaf | None, variance: float, mean: float, /) -> Value:
        """Return (value + constant) * exp(X), for a normal X. Only densities take a mean."""


def evaluate(nodes: list[Node], algebra: Algebra[Value], tilt: Tilt | None = None) -> Value:
    """Run the program."""
    stack: list[tuple[Value, bool]] = []
    for index, node in enumerate(nodes):
        branches = [stack.pop() for _ in range(node.branches)]
        values, here = [value for value, _ in branches], tilt is not None and tilt.node == index
        # Terms of one sign are added first, which costs far less.
        for leaf, terms in sorted(node.leaves.items(), key=lambda item: -item[0].sign):
            if tilt == (index, leaf):
                moved = algebra.leaf(leaf._replace(level=leaf.level + leaf.variance))
                values.append(
                    algebra.add(_copies(algebra, algebra.leaf(leaf), len(terms) - 1), moved)
                    if len(terms) > 1
                    else moved
                )
            else:
                values.append(_copies(algebra, algebra.leaf(leaf), len(terms)))
        while len(values) > 1:  # in pairs, so that each error passes through few sums
            pairs = [algebra.add(*pair) for pair in zip(values[::2], values[1::2])]
            values = pairs + values[2 * len(pairs) :]
        on_way = here or any(tilted for _, tilted in branches)
        value = (
            algebra.step(values[0], node.constant, node.variance, on_way * node.variance)
            if node.variance
            else values[0]
        )
        stack.append((value, on_way))
    return stack[0][0]


def _copies(algebra: Algebra[Value], one: Value, count: int) -> Value:
    """Return the sum of independent copies, by repeated doubling."""
    total = one
    for digit in f"{count:b}"[1:]:
        total = algebra.add(total, total)
        total = algebra.add(total, one) if digit == "1" else total
    return total


def find_tree(terms: Terms) -> list[Node] | None:
    """Return the nodes, children first; None if the covariance has no such form."""
    if terms.cov.ndim == 1:
        starts = distinct_starts(terms)
        groups = np.split(np.arange(len(terms)), starts[1:])
        return [Node(0.0, None, dict(zip(map(Leaf, *_columns(terms.take(starts))), groups)), 0)]
    order = _nearest_first(terms.cov)
    terms = terms.take(order)
    links = np.maximum(terms.cov.diagonal(1), 0)
    looseness = NOISE * np.sqrt(terms.variances)
    for row, (variance, std) in enumerate(zip(terms.variances, np.sqrt(terms.variances))):
        shared = np.minimum.accumulate(np.append(variance, links[row:]))
        if (np.abs(terms.cov[row, row:] - shared) > std * looseness[row:]).any():
            return None
    if (links > terms.variances[1:] * (1 + NOISE)).any():
        return None
    return _nodes(terms, order, np.where(links > looseness[1:] * np.sqrt(terms.variances[:-1]), links, 0.0))


def distinct_starts(terms: Terms) -> Array:
    """Return where each run of identical ones starts, among independent terms in order."""
    return np.flatnonzero(np.diff([terms.signs, terms.levels, terms.variances], prepend=np.nan).any(axis=0))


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


def _nodes(terms: Terms, names: Array, links: Array) -> list[Node]:
    """Split each run of terms at its weakest links, where `links[k]` joins terms k and k + 1."""
    leaves = list(map(Leaf, *_columns(terms)))
    nodes, runs = [], [(0, len(terms), 0.0)]
    while runs:
        start, stop, above = runs.pop()
        shared_variance = float(links[start : stop - 1].min())
        cuts = (
            start + 1 + np.flatnonzero(links[start : stop - 1] <= shared_variance * (1 + 4 * NOISE))
        ).tolist()
        parts = list(zip([start, *cuts], [*cuts, stop]))
        branches = [(first, last, shared_variance) for first, last in parts if last - first > 1]
        own = sorted(
            (first for first, last in parts if last - first == 1), key=lambda row: leaves[row].variance
        )
        # Proportional terms were merged, so at most one has no step of its own.
        furthest = terms.variances[start:stop].max() - shared_variance
        rounding = np.clip(_SLIGHT_STEP * furthest, _LEAST_STEP * shared_variance, NOISE * shared_variance)
        constant, constant_term, groups = None, -1, defaultdict(list)
        for row in own:
            step = leaves[row].variance - shared_variance
            if row == own[0] and step <= rounding:
                constant, constant_term = leaves[row]._replace(variance=step), names[row]
            else:
                groups[leaves[row]._replace(variance=max(step, _LEAST_STEP * shared_variance))].append(
                    names[row]
                )
        named = {leaf: np.array(rows) for leaf, rows in groups.items()}
        nodes.append(Node(shared_variance - above, constant, named, len(branches), constant_term))
        runs += branches
    return nodes[::-1]
