"""What callers pass: how it is checked, how its pandas labels are matched, and how messages show it."""

import numbers
from collections.abc import Iterable, Iterator, Sequence, ValuesView
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, warn

# Each check returns the value in its working form, or names the cause of its refusal.


class NotNumericError(TypeError, ValueError):
    """Input that is not real numbers. SciPy calls that a TypeError in a parameter, and a ValueError in data."""


class UnfittableError(ValueError):
    """The arguments are sound, but this model has no estimate for these data."""


class UntestableError(ValueError):
    """The arguments are sound, but these data cannot be tested or resampled in this way."""


class Domain(NamedTuple):
    """A range of finite values. If it is `closed`, its finite ends belong to it."""

    low: float = -np.inf
    high: float = np.inf
    closed: bool = False

    def holds(self, value: Values) -> Values:
        """Return whether each value lies in the range."""
        if self.closed:
            return (value >= self.low) & (value <= self.high) & (abs(value) < np.inf)
        return (value > self.low) & (value < self.high)

    def __str__(self) -> str:
        if self.high == np.inf and self.low in (0, -np.inf):
            return "finite" if self.low else "finite and " + ("not negative" if self.closed else "positive")
        return ("from {:g} to {:g}" if self.closed else "strictly between {:g} and {:g}").format(*self[:2])


FINITE, POSITIVE, NOT_NEGATIVE = Domain(), Domain(0.0), Domain(0.0, closed=True)
PROBABILITY, FRACTION = Domain(0.0, 1.0), Domain(0.0, 1.0, closed=True)


def as_array(value: Any) -> Array:
    """Return what NumPy makes of it, except where that loses a null or pads every cell to the longest."""
    if hasattr(value, "to_pylist") and getattr(value, "null_count", False):  # Arrow's
        return np.array(value.to_pylist(), dtype=object)
    if _holds(value, np.ma.MaskedArray):
        return np.asarray(_stacked(value))
    return np.asarray(value, dtype=object if _holds(value, str | bytes) else None)


def mask_of(value: Any) -> Values:
    """Return the mask, or False. Unlike NumPy's, it finds those of the arrays and cells in a list."""
    return np.ma.getmask(_stacked(value) if _holds(value, np.ma.MaskedArray) else value)


def _holds(value: Any, kind: Any) -> bool:
    """Whether it is a list or tuple with something of this type in it, however deep."""
    if not isinstance(value, list | tuple):
        return False
    if value and isinstance(value[0], list | tuple):
        return any(isinstance(row, kind) or _holds(row, kind) for row in value)
    return any(issubclass(one, kind) for one in set(map(type, value)))


def _stacked(parts: Any) -> Array:
    return np.ma.stack(
        [_stacked(one) if _holds(one, np.ma.MaskedArray) else _kept_apart(one) for one in parts]
    )


def _kept_apart(part: Any) -> Array:
    """Text must not turn the numbers beside it into text."""
    return np.ma.masked_array(part, dtype=object if isinstance(part, str | bytes) else None)


def real(value: Any, name: str) -> Values:
    """Return a float64 scalar or array, with NaN where a value is missing. It may share the caller's memory."""
    if type(value) is np.float64 or (type(value) is np.ndarray and value.ndim and value.dtype == float):
        return value
    if isinstance(value, (float, int)):
        return np.float64(_as_float(value, name) if isinstance(value, int) else value)
    try:
        array = as_array(value)
    except ValueError:
        raise NotNumericError(f"{name} must be rectangular, but its rows differ in length.") from None
    if array.dtype.kind == "O" and _holds(value, str | bytes):
        raise _not_numeric(name, next(cell for cell in array.flat if not isinstance(cell, numbers.Real)))
    if array.dtype.kind == "O" and value is not None:
        if isinstance(value, Iterator | ValuesView):
            return real(list(value), name)
        # Columns of pandas hold missing values of their own kinds.
        missing = np.asarray(value.isna()) if hasattr(value, "isna") else mask_of(value)
        array = np.vectorize(_as_float, otypes=[float], excluded={1})(np.where(missing, np.nan, array), name)
    elif array.dtype.kind not in "biuf":
        raise _not_numeric(name, array.flat[0] if array.size else value)
    array = array.astype(np.float64, copy=False)
    return array if array.ndim else array[()]


def unmasked(source: Any, values: Values, fill: float = np.nan) -> Values:
    """Return the values that were read from a source, filled in wherever that is masked."""
    return np.where(mask_of(source), fill, values)


def within(value: Any, name: str, domain: Domain = FINITE) -> Values:
    """Return `real` values that all lie in the domain."""
    values = real(value, name)
    values = unmasked(value, values)[()] if mask_of(value).any() else values
    outside = ~domain.holds(values)
    if outside.any():
        index = np.argwhere(outside)[0]
        first, where = values[tuple(index)], f"{name}{index.tolist()} " if values.ndim else ""
        raise ValueError(
            f"{name} must be {domain}, but {where}is {in_full(first)}.".replace("is nan", "is NaN")
        )
    return values


def probabilities(value: Any, name: str) -> Values:
    """Return `real` values from 0 to 1, of which some may be missing."""
    values = real(value, name)
    within(np.where(np.isnan(values), 0.0, values), name, Domain(0, 1, closed=True))
    return values


def number(value: Any, name: str, domain: Domain = FINITE) -> float:
    """Return one number that lies in the domain."""
    values = real(value, name)
    if values.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {values.shape}.")
    return float(within(values.item(), name, domain))


def whole(value: Any, name: str, least: int, most: float = np.inf) -> int:
    """Return one whole number from `least` to `most`."""
    count = real(value, name)
    if count.ndim or not (Domain(least, most, closed=True).holds(count) and count == np.floor(count)):
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {limits}, but is {value}.")
    return int(count)


def choice(value: Any, name: str, choices: Iterable[str]) -> str:
    """Return one of the choices, given in any letter case."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")
    return value.lower()


def frequencies(value: Any, name: str) -> Values:
    """Return weights that can count observations."""
    weights = within(value, name, NOT_NEGATIVE)
    if not weights.any():
        raise ValueError(f"{name} are all zero, so the data are empty. Give some a positive value.")
    return weights


def require(holds: Values, message: str, **values: Values) -> None:
    """Raise a ValueError that shows the values at the first place where a condition on several fails."""
    if not np.all(holds):
        shown = (
            f"{name} = {in_full(np.broadcast_to(v, np.shape(holds))[~holds].flat[0])}"
            for name, v in values.items()
        )
        raise ValueError(f"{message}, but {', '.join(shown)}.")


def _as_float(item: Any, name: str) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    try:
        return float(item)
    except OverflowError:
        return np.inf if item > 0 else -np.inf
    except (TypeError, ValueError):
        raise _not_numeric(name, item) from None


def _not_numeric(name: str, item: Any) -> NotNumericError:
    return NotNumericError(
        f"{name} must be real numbers, not {item!r:.60}. Convert or remove what is not numeric."
    )


# Values and positions, as messages and reprs show them.

_LISTED = 20  # positions named in one message, which must stay readable
_SHOWN = 16  # elements of an array that are shown in full
_MOST_DIGITS = 16  # that a float holds


def in_full(value: float) -> str:
    """Show a number that the caller gave, with the digits that tell it from any other."""
    return repr(float(value)).removesuffix(".0")


def figures(value: float, spread: float, least: int = 5) -> str:
    """Format a value with enough digits to show a tenth of `spread`, as a large offset needs."""
    needed = np.log10(abs(value)) - np.log10(spread) + 3 if value and 0 < spread < np.inf else 0
    return (
        f"{value:#.{int(min(needed, _MOST_DIGITS))}g}".rstrip(".") if needed > least else f"{value:.{least}g}"
    )


def short(value: Any) -> str:
    """Show a value on one line, with only the ends of a long array."""
    text = np.array2string(
        np.asarray(value), separator=", ", threshold=_SHOWN, formatter={"float": lambda x: repr(float(x))}
    )
    return " ".join(text.split())


def listed(places: Sequence[int], shape: tuple[int, ...]) -> str:
    """Name the first of these flat positions in an array of this shape."""
    named = (
        tuple(map(int, np.unravel_index(k, shape))) if len(shape) > 1 else int(k) for k in places[:_LISTED]
    )
    return ", ".join(map(str, named)) + ", ..." * (len(places) > _LISTED)


# The labels of pandas objects, matched and given back without depending on pandas.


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


# A package that only some features need.


def optional(module: str, feature: str, extra: str) -> ModuleType:
    """Return the module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}, from the extra lnstats[{extra}]: pip install {package}, "
            f'or ".[{extra}]" in a clone.'
        ) from error
