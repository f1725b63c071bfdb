"""Turn what callers hold (lists, masked arrays, pandas columns) into float64, or say why not."""

import numbers
from collections.abc import Iterator, ValuesView
from decimal import Decimal
from typing import Any

import numpy as np

from lnstats._numerics.law import Array


def as_floats(data: Any, name: str) -> Array:
    """Return float64 values with NaN for missing ones. The result may share the caller's memory."""
    if isinstance(data, Iterator | ValuesView):
        data = list(data)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"`{name}` must be numeric and rectangular, but: {error}") from None
    if array.dtype.kind == "O":
        # Columns of pandas hold missing values of their own kinds.
        missing = np.asarray(data.isna()) if hasattr(data, "isna") else np.ma.getmask(data)
        numbers_ = [_as_float(item, name) for item in np.where(missing, np.nan, array).flat]
        return np.array(numbers_, dtype=float).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        example = f", such as {array.flat[0]!r}" if array.size else ""
        raise ValueError(
            f"`{name}` must be numeric, but holds values of type {array.dtype}{example}. "
            "Convert them to real numbers first."
        )
    return array.astype(float, copy=False)


def as_scalar(value: Any, name: str) -> float:
    """Return one finite number."""
    array = as_floats(value, name)
    if array.size != 1 or not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be one finite number, not {value!r}.")
    return float(array.item())


def as_count(value: Any, name: str, least: int) -> int:
    """Return a whole number of at least `least`."""
    if not isinstance(value, numbers.Real) or not least <= float(value) < np.inf or float(value) % 1:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(float(value))


def as_choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Return one of the choices, given in any letter case."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value.lower()


def check_frequencies(weights: Array, name: str) -> None:
    """Refuse weights that cannot count observations."""
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(
            f"`{name}` must be finite and not negative, but {np.count_nonzero(bad)} of them are not, "
            f"such as {weights[bad][0]}. Give 0 to leave an observation out."
        )
    if not weights.any():
        raise ValueError(f"`{name}` are all zero, so the data are empty. Give some a positive value.")


def _as_float(item: Any, name: str) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    if isinstance(item, numbers.Real | Decimal):
        try:
            return float(item)
        except OverflowError:
            return np.inf
    raise ValueError(f"`{name}` must be numeric, but holds {item!r}. Convert or remove such values first.")
