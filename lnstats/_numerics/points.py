"""Work on the points of a call: one or many, in blocks, and by the nodes that each needs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from lnstats._base.types import Array, Values

# Operations on values that are arrays over the points of a call, or scalars for one point or for all.
#
# NumPy's own forms take as long for a scalar as thirty multiplications.

Parts = TypeVar("Parts", bound=tuple[Any, ...])


def pick(value: Values, rows: Any) -> Values:
    """Select rows of a per-point parameter; a scalar serves every row."""
    return value[rows] if getattr(value, "ndim", 0) else value


def taken(parts: Parts, rows: Any) -> Parts:
    """Select rows of each part of a tuple, named or not."""
    if rows is ...:
        return parts
    return tuple.__new__(type(parts), [pick(part, rows) for part in parts])


def patched(values: Sequence[Values], where: Values, compute: Callable[[Any], Any]) -> Any:
    """Replace some rows of each value, in place, by those of ``compute(rows)``."""
    rows = where.nonzero()[0] if isinstance(where, np.ndarray) else ()
    if not (len(rows) or some(where)):
        return values
    if len(rows) in (0, where.size):
        return compute(...)
    for value, new in zip(values, compute(rows)):
        value[rows] = new
    return values


def some(mask: Values) -> bool:
    """Return `np.any`."""
    return bool(np.count_nonzero(mask) if isinstance(mask, np.ndarray) else mask)


def choose(mask: Values, where_true: Values, otherwise: Values) -> Values:
    """Return `np.where`. A scalar mask picks one of the values as it is."""
    if isinstance(mask, np.ndarray):
        return np.where(mask, where_true, otherwise)
    return where_true if mask else otherwise


def larger(first: Values, second: Values) -> Values:
    """Return `np.maximum`."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.maximum(first, second)
    return first if first >= second or first != first else np.float64(second)


def smaller(first: Values, second: Values) -> Values:
    """Return `np.minimum`."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.minimum(first, second)
    return first if first <= second or first != first else np.float64(second)


def columns(rows: Any, *values: Values) -> list[Values]:
    """Select rows of several parameters, shaped to broadcast against a row of nodes for each point."""
    return [value[rows, None] if getattr(value, "ndim", 0) else value for value in values]


def rescued(values: Any, x: Values, fallback: Callable[[Any, Array], Any]) -> Any:
    """Where either of the first two values is NaN, use ``fallback(rows, points)``, which takes only arrays."""

    def compute(rows: Any) -> Sequence[Values]:
        found = fallback(rows, np.atleast_1d(x)[rows])
        return found if np.ndim(x) else [part[0] for part in found]

    return patched(values, np.isnan(values[0] + values[1]), compute)


# Ways to cut work into pieces that fit the processor's cache.

BLOCK = 16_384  # elements; a few temporaries of this length fit the processor's second-level cache
LARGE_BLOCK = 2**18  # elements, where blocks only bound the memory and each has a cost of its own


def blocks(count: int, size: int = BLOCK) -> Iterator[slice]:
    """Cover range(count) with slices."""
    return (slice(start, start + size) for start in range(0, count, size))


def blocks_of(mask: Array, size: int = BLOCK) -> Iterator[Array]:
    """Yield the indices at which a 1-D mask is true, so many at a time."""
    rows = np.flatnonzero(mask)
    return (rows[block] for block in blocks(rows.size, size))


def blockwise(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply an elementwise function to a 1-D array, a block at a time."""
    if x.size <= BLOCK:
        return function(x)
    out = np.empty(x.size)
    for block in blocks(x.size):
        out[block] = function(x[block])
    return out


def fill_missing(out: Array, x: Array, function: Callable[[Array], Any], missed: Array | None = None) -> None:
    """Put ``function(x)`` where `out` is NaN, or else at the positions `missed` along its last axis."""
    missed = np.flatnonzero(np.isnan(out)) if missed is None else missed
    for block in blocks(missed.size):
        out[..., missed[block]] = function(x[missed[block]])


# A rule for many points that each need their own number of nodes.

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
