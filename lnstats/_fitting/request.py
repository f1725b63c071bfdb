"""What the caller asks of a fit, and the parameters that may answer it."""

from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from scipy import optimize

from lnstats._base.checks import FINITE, Domain, choice, in_full, number, real, whole
from lnstats._base.scipy_private import shape_names, shape_ranges
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._laws.parameter import LOC, SCALE, STANDARD, Parameter

Optimizer = Callable[..., Any] | None
Options = dict[str, Any]
#: Values of parameters, by name. Each is a number, or an array that broadcasts against the others.
Named = dict[str, Values]
#: The least and greatest value that the caller allows a parameter.
Bound = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)
_OPTIMIZERS = ("fmin", "fmin_bfgs", "fmin_cg", "fmin_powell")


@dataclass(frozen=True)
class Request:
    """Checked options. Parameters are named, and ordered as ``(*shapes, loc, scale)``."""

    names: tuple[str, ...]
    fixed: dict[str, float]
    method: str = "mle"
    ddof: int | None = None
    guesses: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, Bound] = field(default_factory=dict)
    optimizer: Optimizer = None
    #: For a resample, the fit that it was drawn from. A search then starts there alone.
    near: Named | None = None
    #: Whether the sample is a regression's residuals. Their fit is only a start, and their caller has fewer options.
    of_residuals: bool = False

    @property
    def given(self) -> dict[str, float]:
        """The fixed values, and else the guesses or the standard loc and scale."""
        return STANDARD | self.guesses | self.fixed

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @property
    def by_likelihood(self) -> bool:
        """Whether the estimate maximises the likelihood, with a penalty or without."""
        return self.method in ("auto", "mle", "penalized")

    def by(self, method: str) -> "Request":
        """Return the request for a maximum of the likelihood, with a penalty or without."""
        return replace(self, method=method, ddof=None)

    def holding(self, values: dict[str, float]) -> "Request":
        """Return the request with these parameters fixed too."""
        bounds = {name: bound for name, bound in self.bounds.items() if name not in values}
        return replace(self, fixed=self.fixed | values, bounds=bounds)

    def shifted(self, origin: float) -> "Request":
        """Return the request for data that are measured from this origin."""
        fixed, guesses, near = (
            {name: value - origin * (name == "loc") for name, value in given.items()}
            for given in (self.fixed, self.guesses, self.near or {})
        )
        bounds = {
            name: (low - origin, high - origin) for name, (low, high) in self.bounds.items() if name == "loc"
        }
        return replace(self, fixed=fixed, guesses=guesses, bounds=self.bounds | bounds, near=near or None)

    def allows(self, params: Named) -> Any:
        """Whether these values lie within any bounds on them. They may be arrays."""
        within = [
            (low <= params[name]) & (params[name] <= high)
            for name, (low, high) in self.bounds.items()
            if name in params
        ]
        return np.all(within, axis=0)

    def on_bounds(self, params: Iterable[float]) -> dict[str, float]:
        """Return the parameters that rest on a bound."""
        return {name: value for name, value in zip(self.names, params) if value in self.bounds.get(name, ())}


def parameters_of(dist: Any) -> dict[str, Parameter]:
    """Return the shapes, then loc and scale."""
    shapes = getattr(dist, "_parameters", None) or _scipy_shapes(dist)
    return {parameter.name: parameter for parameter in (*shapes, LOC, SCALE)}


def _scipy_shapes(dist: Any) -> list[Parameter]:
    """A shape whose range is not declared is taken to be positive, unless the family accepts a negative one."""
    names, ranges, shapes = shape_names(dist), shape_ranges(dist), []
    for name in names:
        negative = (-0.5 if other == name else 1.0 for other in names)
        low, high, _ = ranges.get(name) or (
            0.0 if np.isnan(dist.support(*negative)[0]) else -np.inf,
            np.inf,
            False,
        )
        # Some families allow an end of the range itself, and the family is the judge of a value fixed there.
        shapes.append(Parameter(name, Domain(low, high, closed=bool(np.isfinite([low, high]).any()))))
    return shapes


@cache
def spellings_of(names: tuple[str, ...]) -> dict[str, str]:
    """Return SciPy's keywords that fix these parameters, each with the name of the one that it fixes."""
    others = {key: name for index, name in enumerate(names[:-2]) for key in (f"f{index}", f"fix_{name}")}
    return {f"f{name}": name for name in names} | others


def read_request(dist: Any, methods: tuple[str, ...], guesses: Sequence[Any], options: Options) -> Request:
    """Read SciPy's keywords for `fit`, and `ddof` and `bounds`."""
    options, parameters = dict(options), parameters_of(dist)
    names = tuple(parameters)
    shapes = names[:-2]
    if len(guesses) > len(shapes):
        raise TypeError(
            f"Too many guesses: {len(guesses)} for the shapes {shapes}. Guess loc and scale by keyword."
        )
    guessed = {**dict(zip(shapes, guesses)), **{name: options.pop(name, None) for name in names[-2:]}}
    fixed, spellings = {}, spellings_of(names)
    for name in names:
        keys = [key for key in options if spellings.get(key) == name]
        given = {key: value for key in keys if (value := options.pop(key, None)) is not None}
        if len(given) > 1:
            raise ValueError(f"`{name}` is fixed more than once, by {' and '.join(given)}. Keep one of them.")
        for key, value in given.items():
            fixed[name] = number(value, key, parameters[name].domain)
    method = choice(options.pop("method", "auto"), "method", ("auto", *methods))
    ddof, optimizer = options.pop("ddof", None), options.pop("optimizer", None)
    bounds = _read_bounds(options.pop("bounds", None), parameters, fixed)
    if options:
        raise TypeError(
            f"Unknown arguments: {', '.join(options)}. To fix a parameter, use "
            f"{', '.join('f' + name for name in names)}."
        )
    ddof = None if ddof is None else whole(ddof, "ddof", 0)
    guessed = {name: number(x, name, parameters[name].domain) for name, x in guessed.items() if x is not None}
    request = Request(names, fixed, method, ddof, guessed, bounds, _read_optimizer(optimizer))
    pinned = {name: low for name, (low, high) in bounds.items() if low == high}
    return request.holding(pinned) if pinned else request


def _read_bounds(given: Any, parameters: dict[str, Parameter], fixed: dict[str, float]) -> dict[str, Bound]:
    """Return the bounds that cut into a free parameter's domain."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f'`bounds` must map names to (low, high), as in {{"loc": (0, None)}}, not {given!r:.60}.'
        )
    bounds = {}
    for name, pair in given.items():
        if name not in parameters:
            raise ValueError(f"`bounds` names {name!r}, but the parameters are {', '.join(parameters)}.")
        if np.shape(np.asarray(pair, dtype=object)) != (2,):
            raise ValueError(
                f"The bounds of {name} must be (low, high), not {pair!r:.60}. None leaves an end open."
            )
        ends = [open_ if end is None else end for end, open_ in zip(pair, UNBOUNDED)]
        (low, high), domain = real(ends, f"The bounds of {name}").tolist(), parameters[name].domain
        if not (low < high and low < domain.high and high > domain.low) and not (
            low == high and domain.holds(low)
        ):
            raise ValueError(
                f"The bounds {pair!r} leave {name} no value: it must be {domain}, and low below high."
            )
        if not low <= fixed.get(name, low) <= high:
            raise ValueError(
                f"{name} is fixed at {in_full(fixed[name])}, outside its bounds {pair!r}. Change one of them."
            )
        if low < high:
            low, high = low if low > domain.low else -np.inf, high if high < domain.high else np.inf
        if name not in fixed and (low, high) != UNBOUNDED:
            bounds[name] = low, high
    return bounds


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


def floor_of(dist: Any, request: Request) -> float:
    """Return a point below the support, whatever is estimated."""
    return request.fixed.get("loc", -np.inf) if dist.a >= 0 else -np.inf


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


# Which parameters a fit may report: those within the caller's bounds, and just one of several that give one law.

#: A change of the parameters that leaves the law as it is.
Symmetry = Callable[[Named], Named]


class Forms:
    """The `symmetries` need only generate their group. Of the forms of one law, the highest in `rank` is reported."""

    def __init__(
        self, dist: Any, request: Request, symmetries: Sequence[Symmetry] = (), rank: Any = None
    ) -> None:
        self.dist, self.request, self.symmetries, self.rank = dist, request, symmetries, rank

    @lazy
    def changes(self) -> list[Symmetry]:
        """The symmetries that leave the fixed parameters alone."""
        return self._keeping(self.request.fixed)

    def mirrors(self, params: Named) -> list[Named]:
        """Return the other parameters that give the same likelihood."""
        return [change(params) | self.request.fixed for change in self.changes]

    def canonical(self, params: Named) -> Named:
        """Return the documented one among those and these. Each turn takes the best of one step."""
        for _ in range(len(self.symmetries) ** 2):
            best = max(
                [params, *self.mirrors(params)], key=lambda form: (self.request.allows(form), self.rank(form))
            )
            if best is params:
                break
            params = best
        return params

    def excesses(self, params: Named, ordered: bool) -> Array:
        """Return how far each bound is passed; if `ordered`, each condition on the canonical form too."""
        found = [side * (scale(params[name]) - end) for name, scale, end, side in self._bounds]
        for change, index in self._orders if ordered else ():
            found.append(self.rank(change(params))[index] - self.rank(params)[index])
        return np.array(found)

    @lazy
    def _bounds(self) -> list[tuple[str, Any, float, int]]:
        """For each end of a bound: its parameter, a scale without edges, the end on that scale, and its side."""
        found = []
        for name, bound in self.request.bounds.items():
            parameter = parameters_of(self.dist)[name]
            scale: Any = float if parameter.domain == FINITE else parameter.link.forward
            found += [
                (name, scale, scale(end), side) for end, side in zip(bound, (-1, 1)) if np.isfinite(end)
            ]
        return found

    @lazy
    def _orders(self) -> list[tuple[Symmetry, int]]:
        """The symmetries that no bound breaks, each with the part of `rank` that tells its two forms apart."""
        typical, changes = self._typical, self._keeping([*self.request.fixed, *self.request.bounds])
        moved = (~np.isclose(self.rank(change(typical)), self.rank(typical)) for change in changes)
        return [(change, int(parts.argmax())) for change, parts in zip(changes, moved) if parts.any()]

    def _keeping(self, names: Iterable[str]) -> list[Symmetry]:
        return [
            change
            for change in self.symmetries
            if all(change(self._typical)[name] == self._typical[name] for name in names)
        ]

    @lazy
    def _typical(self) -> Named:
        """Valid parameters with no coincidence among the free ones."""
        return {
            name: 1 / np.sqrt(np.pi + k) for k, name in enumerate(self.request.names)
        } | self.request.fixed
