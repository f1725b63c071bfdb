"""Named tuples of parameters, which pickle although their classes are made on demand."""

from collections import namedtuple
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, Self

from lnstats._storage import restores, stored


class Params(tuple[float, ...]):
    """``(*shapes, loc, scale)``, each also by name. A family's subclass lists its shapes for type checkers."""

    __slots__ = ()
    loc: float
    scale: float
    _fields: tuple[str, ...]
    _asdict: Callable[[], dict[str, float]]
    _replace: Callable[..., Self]

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("parameters", self._fields, tuple(self))


@restores("parameters")
def named(names: tuple[str, ...], values: Iterable[float]) -> Any:
    """Return the values as a named tuple of floats."""
    return _tuple_class(tuple(names))(*map(float, values))


@cache
def _tuple_class(names: tuple[str, ...]) -> Any:
    return type("Parameters", (namedtuple("Parameters", names), Params), {"__slots__": ()})
