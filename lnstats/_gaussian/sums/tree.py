"""Sums whose logs are built from shared, independent steps.

If each term's log is the sum of the steps on its path from the root of a tree, two terms' covariance is the
variance of the path they share. Independent terms, a common factor, Brownian motion and nested groups all have
this form. The sum is then a formula in independent variables, of sums and products.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from lnstats._algebra.arithmetic import Lognormal, Product, Sum
from lnstats._algebra.maps import Affine
from lnstats._base.progress import with_progress
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._gaussian.sums.terms import Terms
from lnstats._gaussian.sums.tilting import stacked
from lnstats._laws.law import Law
from lnstats._numerics.special import NOISE, Logs

_LEAST_STEP = 1e-15  # of the shared variance; a smaller own one is rounding
_SLIGHT_STEP = 1e-6  # of the largest own variance; within `NOISE` too, such a step counts as none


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


class TreeSum(Affine):
    """The formula of these nodes, for so many terms."""

    def __init__(self, nodes: list[Node], count: int) -> None:
        self.nodes, self._count = nodes, count
        #: For each part of the formula, the one above it, and how that is made again from the part tilted.
        self._above: dict[Any, tuple[Any, Callable[[Any], Any]]] = {}
        #: The terms that share a tilt, the part at which it starts, and that part tilted.
        self._tilts: list[tuple[Values, Any, Any]] = []
        built: list[Any] = []
        for node in nodes:
            built.append(self._node(node, [built.pop() for _ in range(node.branches)]))
        super().__init__(built[0], 0.0, 1.0)

    def _node(self, node: Node, parts: list[Any]) -> Any:
        sums: list[Sum] = []

        def added(first: Any, second: Any) -> Sum:
            sums.append(Sum(first, second))
            return sums[-1]

        # Terms of one sign are added first, which costs far less.
        for leaf, terms in sorted(node.leaves.items(), key=lambda item: -item[0].sign):
            one = Lognormal(*leaf)
            total: Any = one
            self._tilts.append((terms, one, Lognormal(leaf.sign, leaf.level + leaf.variance, leaf.variance)))
            for digit in f"{len(terms):b}"[1:]:  # copies are added by doubling
                total = added(total, total)
                total = added(total, one) if digit == "1" else total
            parts.append(total)
        while len(parts) > 1:  # in pairs, so that each error passes through few sums
            pairs = list(map(added, parts[::2], parts[1::2]))
            parts = pairs + parts[2 * len(pairs) :]
        for part, others in _others(sums).items():
            self._above[part] = parts[0], partial(Sum, others)
        if not node.variance:
            return parts[0]
        constant = node.constant.sign * np.exp(node.constant.level) if node.constant else 0.0
        shifted = Affine(parts[0], constant, 1.0)
        whole = Product(shifted, Lognormal(1, 0.0, node.variance))

        def tilted(part: Any) -> Product:
            return Product(Affine(part, constant, 1.0), Lognormal(1, node.variance, node.variance))

        self._above[parts[0]] = whole, tilted
        if node.constant:
            self._tilts.append((node.constant_term, parts[0], parts[0]))
        return whole

    def _path(self, part: Any) -> Iterator[Callable[[Any], Any]]:
        while part in self._above:
            part, remake = self._above[part]
            yield remake

    def tilts_within(self, steps: int) -> bool:
        """Whether all the tilted laws together take no more convolutions."""
        every = (step for _, part, _ in self._tilts for step in self._path(part))
        return not any(islice(chain(self._above, every), steps, None))

    def tilted(self, x: Array) -> Logs:
        """A tilt changes only the nodes from its term to the root, so the other tables serve again."""
        places = np.empty(self._count, dtype=int)
        for place, (terms, _, _) in enumerate(self._tilts, 1):
            places[terms] = place
        logs = stacked(law.kernel(x) for law in (self, *self._tilted_laws))
        return Logs(*np.array(logs)[:, np.append(0, places)])

    @lazy
    def _tilted_laws(self) -> list[Law]:
        def tabulated(tilt: tuple[Values, Any, Any]) -> Law:
            law = tilt[2]
            for remake in self._path(tilt[1]):
                law = remake(law)
            _ = law.tabulation
            return law

        return with_progress(tabulated, self._tilts, "term")


def _others(sums: list[Sum]) -> dict[Any, Any]:
    """Return, for each operand, the sum of all else that goes into the last sum. Each takes one convolution."""
    others: dict[Any, Any] = {}
    for total in reversed(sums):
        for part, other in total.operands, total.operands[::-1]:
            others.setdefault(part, Sum(others[total], other) if total in others else other)
    return others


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
