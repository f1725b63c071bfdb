"""A rule for many points that each need their own number of nodes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import BLOCK, blocks_of

_GROUP_COST = 600  # nodes; what the calls for one more group cost

#: Blocks of a kernel's nodes: the points that they serve, the terms of the density, and what describes each node.
Nodes = list[tuple[Array, ...]]


def by_node_count(needed: Array, most: int) -> Iterator[tuple[Any, int]]:
    """Group points by the nodes that they need; skip those above `most`. A small group joins a larger count."""
    counts = np.where(needed <= most, _rounded(needed), 0).astype(int)
    top, rows = int(counts.max(initial=0)), counts.nonzero()[0]
    if top * rows.size < min(counts.sum() + 2 * _GROUP_COST, BLOCK):
        yield from [(rows, top)] if top else []
        return
    sizes, done, waiting = np.bincount(counts[rows]), 0, 0
    present = np.flatnonzero(sizes).tolist()
    for count, following in zip(present, [*present[1:], np.inf]):
        waiting += int(sizes[count])
        if waiting * (following - count) > _GROUP_COST:
            for rows in blocks_of((counts > done) & (counts <= count), max(1, BLOCK // count)):
                yield rows, count
            done, waiting = count, 0


def _rounded(needed: Values) -> Values:
    return np.ceil(np.exp2(np.ceil(8 * np.log2(needed)) / 8))


def by_rule(
    rule: Callable[[Any, int], Sequence[Values] | Array], needed: Values, most: int, outputs: int
) -> Any:
    """Return ``rule(rows, nodes)`` for all points: 0 where none are needed, and NaN where too many are."""
    if not isinstance(needed, np.ndarray):
        return (
            rule(..., int(_rounded(needed)))
            if 0 < needed <= most
            else [np.float64(needed and np.nan)] * outputs
        )
    out = np.where(needed == 0, 0.0, np.full((outputs, 1), np.nan))
    for rows, count in by_node_count(needed, most):
        out[:, rows] = rule(rows, count)
    return out


def weighted_sums(weights: Array, integrands: Sequence[Array]) -> Array:
    """Return the sum of each integrand times the weights, over the nodes, which run along the first axis."""
    return np.array([np.einsum("n...,n...", weights, one) for one in integrands])
