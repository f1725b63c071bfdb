"""Match the labels of pandas objects, and give them back, without depending on pandas."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn


def labels_of(value: Any) -> list[Array]:
    """Return the labels along each axis of a Series or a DataFrame; anything else has none."""
    return list(map(_plain, value.axes)) if hasattr(value, "iloc") else []


def _plain(axis: Any) -> Array:
    """Blank labels become None, which equals itself."""
    blank = axis.to_flat_index().isna()
    return np.where(blank, np.array(None), np.array(axis, dtype=object)) if blank.any() else np.array(axis)


def in_order(value: Any, labels: list[Array], name: str) -> Any:
    """Reorder the axes that carry these labels in another order. With unrelated labels, positions count."""
    for axis, (own, wanted) in enumerate(zip(labels_of(value), labels)):
        if len(own) != len(wanted):
            continue
        index, differs = value.axes[axis].to_flat_index(), own.astype(object) != wanted.astype(object)
        shared = index.isin(wanted)
        if not (differs & shared).any():
            continue
        order = index.get_indexer(wanted) if index.is_unique else np.array([-1])
        if np.array_equal(np.sort(order), np.arange(len(own))):
            value = value.take(order, axis=axis)
            continue
        found, expected = (ends.astype(object)[differs.argmax()] for ends in (own, wanted))
        message = (
            f"The labels of {name} cannot be matched: {found!r} stands where {expected!r} is expected, and some "
            "labels are repeated or not shared. Reindex it, or pass a plain array to match by position."
        )
        if own.dtype.kind not in "iu":
            raise ValueError(message)
        if shared.mean() > 0.5:  # fewer are mostly the row numbers of another table
            warn(
                f"{message} They are paired by position, which is wrong if each lost rows of its own.",
                FitWarning,
            )
    return value


def leading_labels(*values: Any) -> list[Array]:
    """Return the first labels that are more than row numbers, or else the first; none if no value has any."""
    found = [labels for value in values for labels in labels_of(value)]
    named = [labels for labels in found if not np.array_equal(labels, np.arange(len(labels)))]
    return found[:1] if not named or named[0].dtype.kind in "iu" else named[:1]


def matched(**values: Any) -> list[Any]:
    """Put every axis of every labelled argument in the order of the `leading_labels`."""
    first = leading_labels(*values.values())
    return [in_order(value, 2 * first, name) for name, value in values.items()]


def names_of(labels: list[Array], *values: Any) -> tuple[Any, ...] | None:
    """Return the names of the first axis among these values that has these labels and any name."""
    axes = (axis for value in values if hasattr(value, "iloc") for axis in value.axes)
    named = (axis for axis in axes if any(name is not None for name in axis.names))
    return next((tuple(axis.names) for axis in named if set(_plain(axis)) == set(labels[0])), None)


def labelled(values: Array, labels: Array | None, names: tuple[Any, ...] | None) -> Any:
    """Label the last axis of one or two. Only a caller who gave labels needs pandas."""
    if labels is None or values.ndim > 2 or find_spec("pandas") is None:
        return values
    pandas = import_module("pandas")
    index = pandas.Index(list(labels))
    index = index.set_names(list(names)) if names and len(names) == index.nlevels else index
    return pandas.Series(values, index) if values.ndim == 1 else pandas.DataFrame(values, columns=index)
