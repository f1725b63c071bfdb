"""How an approximation names the distribution that it wants, without importing it."""

from typing import Any, NamedTuple

import numpy as np

from lnstats._numerics.law import Law, Values


class Recipe(NamedTuple):
    """A family's name or a stored law's kind, with its parameters."""

    kind: str
    fields: dict[str, Any]
    loc: Values = 0.0
    scale: Values = 1.0


def require_single(law: Law) -> None:
    """Refuse arrays of shapes."""
    if law.varies:
        raise ValueError("This approximation needs scalar shape parameters; freeze each set on its own.")


def count_option(value: Any, name: str, most: int = 10_000) -> int:
    """Return an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= most:
        raise ValueError(f"{name} must be an integer from 1 to {most}, but is {value!r}.")
    return int(value)
