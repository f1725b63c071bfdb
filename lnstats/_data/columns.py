"""Covariates: named columns of numbers or of categories, from a table of any kind."""

import numbers
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import NotNumericError, as_array, mask_of, real
from lnstats._base.labels import in_order, labels_of
from lnstats._base.types import Array
from lnstats._data.categories import are_numbers, review_levels, review_spellings
from lnstats._data.text import is_missing, is_number, plain_text, read_cells


class Column(NamedTuple):
    """Numbers, or else each row's place among the `levels`. NaN is missing."""

    values: Array
    levels: tuple[Any, ...] | None = None

    @property
    def cells(self) -> Array:
        """The numbers, or each row's level. None may be missing."""
        return (
            self.values if self.levels is None else np.fromiter(self.levels, object)[self.values.astype(int)]
        )

    def take(self, rows: Array) -> "Column":
        """Keep these rows, none of which is missing, and the levels that they have."""
        if self.levels is None:
            return Column(self.values[rows])
        used, places = np.unique(self.values[rows], return_inverse=True)
        return Column(places.astype(float), tuple(self.levels[int(k)] for k in used))


Table = dict[str, Column]


def index_of(*values: Any) -> list[Array]:
    """Return the first pandas index among these values, or among the columns of those that are dicts."""
    parts = (part for value in values for part in (value.values() if isinstance(value, Mapping) else [value]))
    return next((labels[:1] for part in parts if (labels := labels_of(part))), [])


def design_of(table: Any) -> Any:
    """Return what patsy or formulaic know of a design matrix of theirs, with its column names; else None."""
    found = (getattr(table, name, None) for name in ("design_info", "model_spec"))
    return next((info for info in found if hasattr(info, "column_names")), None)


def split_columns(table: Any, name: str, prefix: str) -> dict[str, Any]:
    """Return a table's columns by name. Those of a plain array are the prefix and their number."""
    if table is None:
        return {}
    if isinstance(table, Mapping):
        pairs = list(table.items())
    elif keys := (
        list(getattr(table, "column_names", None) or getattr(table, "columns", ()))
        or getattr(getattr(table, "dtype", None), "names", None)
    ):
        pairs = [(key, table[key]) for key in keys]
    elif any(hasattr(table, method) for method in ("iloc", "to_list", "to_pylist", "categories")) or (
        hasattr(table, "name") and np.ndim(table) == 1
    ):
        own = getattr(table, "name", None)
        pairs = [(f"{prefix}0" if own in (None, "") else own, table)] if np.ndim(table) == 1 else []
    else:
        masked = mask_of(table)
        array = np.asanyarray(table, dtype=None if isinstance(table, np.ndarray) else object)
        array = np.ma.masked_array(array, masked) if masked.any() else array
        if array.ndim not in (1, 2):
            raise ValueError(f"`{name}` must be a table, a dict of columns or one column, not {table!r:.60}.")
        array = array if array.ndim == 2 else array[:, None]
        info = design_of(table)
        keys = info.column_names if info else [f"{prefix}{k}" for k in range(array.shape[1])]
        pairs = list(zip(keys, array.T))
    names = [str(key) for key, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f"`{name}` has more than one column named {max(names, key=names.count)!r}.")
    return dict(zip(names, (column for _, column in pairs)))


def read_column(
    cells: Any, title: str, index: list[Array], categories: bool = False, quiet: bool = False
) -> Column:
    """Read numbers by the response's rules, and other text and declared categories as levels.

    Numbers are levels too if `categories` are asked for. Unless `quiet`, doubtful levels get a warning or an error.
    """
    if (
        type(cells) is np.ndarray
        and cells.dtype == float
        and cells.ndim == 1
        and not categories
        and np.isfinite(cells).all()
    ):
        return Column(cells)
    cells = in_order(cells, index, title)
    kind = getattr(cells, "dtype", None) or getattr(cells, "type", None)
    declared = categorical(kind)
    missing = mask_of(cells)
    array = np.atleast_1d(
        as_array(cells) if kind is not None or missing.any() else np.asarray(cells, dtype=object)
    )
    if array.size != len(array):
        raise ValueError(f"{title} must have one value for each row, but has shape {array.shape}.")
    missing, array = np.broadcast_to(missing, array.shape).ravel(), array.ravel()
    types = set(map(type, array)) if array.dtype.kind == "O" else {array.dtype.type}
    if not (categories or declared or any(issubclass(one, str | bytes) for one in types)):
        missing = missing | (np.vectorize(_blank, otypes=[bool])(array) if array.dtype.kind == "O" else False)
        return _finite(real(np.where(missing, np.nan, array) if np.any(missing) else array, title), title)
    # A column's own list keeps what NumPy would round or retype: large whole numbers beside nulls, and dates.
    listers = () if isinstance(cells, np.ndarray) else ("to_pylist", "tolist", "to_list")
    lister = next((getattr(cells, name) for name in listers if hasattr(cells, name)), None)
    listed = lister() if lister and np.ndim(cells) == 1 else np.ma.masked_array(array, missing).tolist()
    plain = {cell: _plain(cell) for cell in dict.fromkeys(listed)}
    counts = Counter(cell for cell in map(plain.get, listed) if cell is not None)
    if not (categories or declared) and are_numbers(counts):
        return _finite(read_cells(np.array(list(map(plain.get, listed)), dtype=object), title)[0], title)
    if not declared:
        counts = Counter({cell: count for cell, count in counts.items() if not is_missing(cell)})
    levels = _in_order(counts, _declared_order(cells, kind))
    if not (declared or quiet):
        review_spellings(levels, title)
        if not categories:
            review_levels(counts, title, coded=isinstance(cells, np.ndarray) and cells.dtype.kind != "O")
    places = {level: place for place, level in enumerate(levels)}
    return Column(np.array([places.get(plain[cell]) for cell in listed], dtype=float), tuple(levels))


def categorical(kind: Any) -> bool:
    """Whether a column's type, in pandas, Polars or Arrow, declares categories."""
    return hasattr(kind, "categories") or hasattr(getattr(kind, "pyarrow_dtype", kind), "index_type")


def _finite(values: Array, title: str) -> Column:
    if (infinite := np.isinf(values)).any():
        raise ValueError(f"{title} must be finite, but holds an infinite value in row {infinite.argmax()}.")
    return Column(values)


def _plain(cell: Any) -> Any:
    return plain_text(cell) if isinstance(cell, str | bytes) else None if _blank(cell) else cell


def _declared_order(cells: Any, kind: Any) -> Any:
    """That of a Polars Categorical, or of an Arrow dictionary which is not marked as ordered, means nothing."""
    arrow = getattr(kind, "pyarrow_dtype", kind)
    if hasattr(arrow, "index_type") and arrow.ordered:
        column = cells if arrow is kind else getattr(cells, "array", cells).__arrow_array__()
        return [
            level for part in getattr(column, "chunks", [column]) for level in part.dictionary.to_pylist()
        ]
    return () if type(kind).__name__ == "Categorical" else getattr(kind, "categories", ())


def _in_order(present: Counter[Any], order: Any) -> list[Any]:
    if len(order):
        return [level for level in dict.fromkeys(map(_plain, order)) if level in present and level != ""]
    levels = [level for level in present if level != ""]
    return sorted(levels, key=None if all(isinstance(level, numbers.Real) for level in levels) else str)


def _blank(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or bool(cell != cell)


def coded_names(table: Table) -> list[str]:
    """Name each number and each indicator. A category's first level is the reference, and has none."""
    return [
        coded
        for name, column in table.items()
        for coded in (
            [name] if column.levels is None else [f"{name}[{level}]" for level in column.levels[1:]]
        )
    ]


def coded(table: Table) -> list[Array]:
    """Return the columns that have those names."""
    return [
        values
        for column in table.values()
        for values in (
            [column.values]
            if column.levels is None
            else column.values == np.arange(1, len(column.levels))[:, None]
        )
    ]


def coded_alike(known: Column, cells: Any, title: str, index: list[Array]) -> Column:
    """Read new cells of a column that was fitted. None may be missing."""
    new = read_column(cells, title, index, known.levels is not None, quiet=True)
    if np.isnan(new.values).any():
        raise ValueError(
            f"{title} has missing values, for which nothing can be predicted. Leave those rows out."
        )
    if new.levels is None:
        return new
    if known.levels is None:
        if text := [level for level in new.levels if not is_number(level)]:
            raise NotNumericError(
                f"{title} was fitted as numbers, but holds text or categories, such as {text[0]!r}."
            )
        return Column(read_cells(list(new.levels), title)[0][new.values.astype(int)])
    new = new.take(np.arange(len(new.values)))
    places = {_plain(level): place for place, level in enumerate(known.levels)}
    if unseen := [level for level in new.levels or () if level not in places]:
        raise ValueError(
            f"{title} holds {unseen[0]!r}, a category that the fit did not see. It saw {known.levels!r:.200}."
        )
    return Column(
        np.array([places[level] for level in new.levels or ()], dtype=float)[new.values.astype(int)],
        known.levels,
    )
