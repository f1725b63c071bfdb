"""What the caller asks of a fit, and the named tuple of parameters that answers it."""

from collections import namedtuple
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

from scipy import optimize

from lnstats._base.checks import choice, number, whole
from lnstats._base.storage import restores, stored
from lnstats._laws.parameter import LOC, SCALE, STANDARD, Parameter

Optimizer = Callable[..., Any] | None
Options = dict[str, Any]
_OPTIMIZERS = ("fmin", "fmin_bfgs", "fmin_cg", "fmin_powell")


@dataclass(frozen=True)
class Request:
    """Checked options. Parameters are named, and ordered as ``(*shapes, loc, scale)``."""

    names: tuple[str, ...]
    fixed: dict[str, float]
    method: str = "mle"
    ddof: int | None = None
    guesses: dict[str, float] = field(default_factory=dict)
    optimizer: Optimizer = None

    @property
    def given(self) -> dict[str, float]:
        """The fixed values, and else the guesses or the standard loc and scale."""
        return STANDARD | self.guesses | self.fixed

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)


def parameters_of(dist: Any) -> dict[str, Parameter]:
    """Return the shapes, then loc and scale. Of a SciPy family's shapes, only the names are taken."""
    names = (dist.shapes or "").replace(",", " ").split()
    shapes = getattr(dist, "_parameters", None) or map(Parameter, names)
    return {parameter.name: parameter for parameter in (*shapes, LOC, SCALE)}


def read_request(dist: Any, methods: tuple[str, ...], guesses: Sequence[Any], options: Options) -> Request:
    """Read SciPy's keywords for `fit`, and `ddof`."""
    options, parameters = dict(options), parameters_of(dist)
    names = tuple(parameters)
    shapes = names[:-2]
    if len(guesses) > len(shapes):
        raise TypeError(
            f"Too many guesses: {len(guesses)} for the shapes {shapes}. Guess loc and scale by keyword."
        )
    guessed = {**dict(zip(shapes, guesses)), **{name: options.pop(name, None) for name in names[-2:]}}
    fixed = {}
    for index, name in enumerate(names):
        spellings = (f"f{name}", f"f{index}", f"fix_{name}") if name in shapes else (f"f{name}",)
        given = {key: value for key in spellings if (value := options.pop(key, None)) is not None}
        if len(given) > 1:
            raise ValueError(f"`{name}` is fixed more than once, by {' and '.join(given)}. Keep one of them.")
        for key, value in given.items():
            fixed[name] = number(value, key, parameters[name].domain)
    method = choice(options.pop("method", "mle"), "method", methods)
    ddof, optimizer = options.pop("ddof", None), options.pop("optimizer", None)
    if options:
        raise TypeError(
            f"Unknown arguments: {', '.join(options)}. To fix a parameter, use "
            f"{', '.join('f' + name for name in names)}."
        )
    ddof = None if ddof is None else whole(ddof, "ddof", 0)
    guessed = {name: number(x, name, parameters[name].domain) for name, x in guessed.items() if x is not None}
    return Request(names, fixed, method, ddof, guessed, _read_optimizer(optimizer))


def _read_optimizer(optimizer: Any) -> Optimizer:
    if optimizer is None or callable(optimizer):
        return optimizer  # type: ignore[no-any-return]
    for name in _OPTIMIZERS:
        if isinstance(optimizer, str) and name in (optimizer, f"fmin_{optimizer}"):
            return getattr(optimize, name)  # type: ignore[no-any-return]
    raise ValueError(f"`optimizer` must be a callable or one of {', '.join(_OPTIMIZERS)}, not {optimizer!r}.")


def has_threshold(dist: Any) -> bool:
    """Whether the support begins at loc, which then lies below every observation and every quantile."""
    return bool(dist.a == 0)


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
