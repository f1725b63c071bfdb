"""Ways to cut work into pieces that fit the processor's cache."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values

BLOCK = 16_384  # elements; a few temporaries of this length fit the processor's second-level cache
LARGE_BLOCK = 2**18  # elements, where blocks only bound the memory and each has a cost of its own


def blocks(count: int, size: int = BLOCK) -> Iterator[slice]:
    """Cover range(count) with slices."""
    return (slice(start, start + size) for start in range(0, count, size))


def blockwise(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply an elementwise function to a 1-D array, a block at a time."""
    if x.size <= BLOCK:
        return function(x)
    out = np.empty(x.size)
    for block in blocks(x.size):
        out[block] = function(x[block])
    return out


def by_node_count(needed: Array, most: int) -> Iterator[tuple[Any, int]]:
    """Group points by the nodes that they need, rounded up by at most a fifth; skip those above `most`.

    A point's count depends on that point alone, so its value does not change with its neighbours.
    """
    counts = np.ceil(2 ** (np.ceil(4 * np.log2(needed)) / 4))
    counts = np.where(needed <= most, counts, 0)
    for count in np.unique(counts) if counts.size > 1 else counts:
        if count:
            rows = np.flatnonzero(counts == count)
            for block in blocks(rows.size, max(1, BLOCK // int(count))):
                yield rows[block], int(count)


def pick(value: Values, rows: Any) -> Values:
    """Select rows of a per-point parameter; a scalar serves every row."""
    return value[rows] if np.ndim(value) else value


def columns(rows: Any, *values: Values) -> list[Values]:
    """Select rows of several parameters, shaped to broadcast against a row of nodes for each point."""
    return [value[rows, None] if getattr(value, "ndim", 0) else value for value in values]


def fill_missing(out: Array, x: Array, function: Callable[[Array], Any], missed: Array | None = None) -> None:
    """Put ``function(x)`` where `out` is NaN, or else at the positions `missed` along its last axis."""
    missed = np.flatnonzero(np.isnan(out)) if missed is None else missed
    for block in blocks(missed.size):
        out[..., missed[block]] = function(x[missed[block]])
