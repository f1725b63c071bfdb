"""Values and positions, as messages and reprs show them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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
