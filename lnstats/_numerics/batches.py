"""Ways to cut work into pieces that fit the processor's cache."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lnstats._base.types import Array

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
