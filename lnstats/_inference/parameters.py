"""Named tuples of parameters, which pickle although their classes are made on demand."""

from collections import namedtuple
from collections.abc import Iterable
from functools import cache
from typing import Any

from lnstats._storage import restores, stored


@restores("parameters")
def named(names: tuple[str, ...], values: Iterable[float]) -> Any:
    """Return the values as a named tuple of floats."""
    return _tuple_class(tuple(names))(*map(float, values))


@cache
def _tuple_class(names: tuple[str, ...]) -> Any:
    def reduce(self: Any) -> tuple[Any, ...]:
        return stored("parameters", names, tuple(self))

    base = namedtuple("Parameters", names)  # type: ignore[misc]
    return type("Parameters", (base,), {"__slots__": (), "__reduce__": reduce})
