"""Operations on values that are arrays over the points of a call, or scalars for one point or for all.

NumPy's own forms take as long for a scalar as thirty multiplications.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from lnstats._base.types import Array, Values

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
