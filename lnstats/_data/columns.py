"""Covariates: named columns of numbers or of categories, from a table of any kind."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import NotNumericError, real
from lnstats._base.labels import in_order, labels_of
from lnstats._base.types import Array


class Column(NamedTuple):
    """Numbers, or else each row's place among the `levels`. NaN is missing."""

    values: Array
    levels: tuple[Any, ...] | None = None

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


def split_columns(table: Any, name: str, prefix: str) -> dict[str, Any]:
    """Return a table's columns by name. Those of a plain array are the prefix and their number."""
    if table is None:
        return {}
    if isinstance(table, Mapping):
        pairs = list(table.items())
    elif keys := list(getattr(table, "columns", ())) or getattr(getattr(table, "dtype", None), "names", None):
        pairs = [(key, table[key]) for key in keys]
    elif hasattr(table, "iloc") or hasattr(table, "categories"):
        own = getattr(table, "name", None)
        pairs = [(f"{prefix}0" if own is None else own, table)] if table.ndim == 1 else []
    else:
        array = np.asanyarray(table, dtype=None if isinstance(table, np.ndarray) else object)
        if array.ndim not in (1, 2):
            raise ValueError(f"`{name}` must be a table, a dict of columns or one column, not {table!r:.60}.")
        array = array if array.ndim == 2 else array[:, None]
        # Design matrices from patsy and from formulaic carry their names.
        info = getattr(table, "design_info", None) or getattr(table, "model_spec", None)
        keys = info.column_names if info else [f"{prefix}{k}" for k in range(array.shape[1])]
        pairs = list(zip(keys, array.T))
    names = [str(key) for key, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f"`{name}` has more than one column named {max(names, key=names.count)!r}.")
    return dict(zip(names, (column for _, column in pairs)))


def read_column(cells: Any, title: str, index: list[Array], categories: bool = False) -> Column:
    """Read text and pandas categories as levels, and numbers too if `categories` are asked for."""
    if (
        type(cells) is np.ndarray
        and cells.dtype == float
        and cells.ndim == 1
        and not categories
        and np.isfinite(cells).all()
    ):
        return Column(cells)
    cells = in_order(cells, index, title)
    declared = getattr(getattr(cells, "dtype", None), "categories", None)
    array = np.atleast_1d(np.asarray(cells, dtype=None if hasattr(cells, "dtype") else object))
    if array.size != len(array):
        raise ValueError(f"{title} must have one value for each row, but has shape {array.shape}.")
    missing = np.ravel(cells.isna() if hasattr(cells, "isna") else np.ma.getmask(cells)) | np.zeros(
        array.size, dtype=bool
    )
    array = array.ravel()
    kinds = set(map(type, array[~missing])) if array.dtype.kind == "O" else {array.dtype.type}
    if not (categories or declared is not None or any(issubclass(kind, str | bytes) for kind in kinds)):
        values = (
            real(array, title) if array.dtype.kind != "O" else real(np.where(missing, np.nan, array), title)
        )
        if np.isinf(values).any():
            raise ValueError(f"{title} must be finite, but holds an infinite value.")
        return Column(np.where(missing, np.nan, values) if missing.any() else values)
    listed = np.ma.masked_array(array, missing).tolist()
    levels = [
        level for level in (dict.fromkeys(listed) if declared is None else declared) if not _blank(level)
    ]
    if declared is None:
        stray = [level for level in levels if isinstance(level, numbers.Number)]
        if 0 < len(stray) < len(levels) and not categories:
            text = next(level for level in levels if not isinstance(level, numbers.Number))
            raise NotNumericError(
                f"{title} mixes numbers and text, such as {stray[0]!r} and {text!r}. Use one kind."
            )
        levels.sort(key=None if len(stray) == len(levels) else str)
    places = {level: place for place, level in enumerate(levels)}
    return Column(np.array(list(map(places.get, listed)), dtype=float), tuple(levels))


def _blank(cell: Any) -> bool:
    return (
        cell is None
        or type(cell).__name__ == "NAType"
        or cell != cell
        or (isinstance(cell, str) and not cell.strip())
    )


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
    new = read_column(cells, title, index, known.levels is not None)
    if np.isnan(new.values).any():
        raise ValueError(
            f"{title} has missing values, for which nothing can be predicted. Leave those rows out."
        )
    if new.levels is None:
        return new
    if known.levels is None:
        raise NotNumericError(f"{title} was fitted as numbers, but holds text or categories.")
    new = new.take(np.arange(len(new.values)))
    places = {level: place for place, level in enumerate(known.levels)}
    if unseen := [level for level in new.levels or () if level not in places]:
        raise ValueError(
            f"{title} holds {unseen[0]!r}, a category that the fit did not see. It saw {known.levels!r:.200}."
        )
    return Column(
        np.array([places[level] for level in new.levels or ()], dtype=float)[new.values.astype(int)],
        known.levels,
    )
