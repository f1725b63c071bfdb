"""What the caller asks of a fit: the estimator, the fixed parameters and any guesses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from scipy import optimize

from lnstats._base.checks import choice, number, whole
from lnstats._laws.parameter import LOC, SCALE, STANDARD, Parameter

_OPTIMIZERS = ("fmin", "fmin_bfgs", "fmin_cg", "fmin_powell")


@dataclass(frozen=True)
class Request:
    """Checked options. Parameters are named, and ordered as ``(*shapes, loc, scale)``."""

    names: tuple[str, ...]
    fixed: dict[str, float]
    method: str = "mle"
    ddof: int | None = None
    guesses: dict[str, float] = field(default_factory=dict)
    optimizer: Callable[..., Any] | None = None

    @property
    def given(self) -> dict[str, float]:
        """The fixed values, and else the guesses or the standard loc and scale."""
        return STANDARD | self.guesses | self.fixed

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)


def parameters_of(dist: Any) -> dict[str, Parameter]:
    """Return the shapes, then loc and scale. Of a SciPy family's shapes, only the names are taken."""
    shapes = getattr(dist, "_parameters", None) or map(
        Parameter, (dist.shapes or "").replace(",", " ").split()
    )
    return {parameter.name: parameter for parameter in (*shapes, LOC, SCALE)}


def read_request(
    dist: Any, methods: tuple[str, ...], guesses: tuple[Any, ...], options: dict[str, Any]
) -> Request:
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
    return Request(
        names,
        fixed,
        method,
        None if ddof is None else whole(ddof, "ddof", 0),
        {
            name: number(value, name, parameters[name].domain)
            for name, value in guessed.items()
            if value is not None
        },
        None if optimizer is None else _read_optimizer(optimizer),
    )


def _read_optimizer(optimizer: Any) -> Callable[..., Any]:
    if callable(optimizer):
        return optimizer  # type: ignore[no-any-return]
    for name in _OPTIMIZERS:
        if isinstance(optimizer, str) and name in (optimizer, f"fmin_{optimizer}"):
            return getattr(optimize, name)  # type: ignore[no-any-return]
    raise ValueError(f"`optimizer` must be a callable or one of {', '.join(_OPTIMIZERS)}, not {optimizer!r}.")


def has_threshold(dist: Any) -> bool:
    """Whether the support begins at loc, which then lies below every observation and every quantile."""
    return bool(dist.a == 0)
