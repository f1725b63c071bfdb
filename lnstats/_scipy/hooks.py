"""Families whose methods are not those of a law of ours: a user's subclass, and SciPy's own."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import special
from scipy.stats import rv_continuous

from lnstats._base.checks import FINITE
from lnstats._base.scipy_private import bin_edges, shape_names
from lnstats._base.types import Array, Stats, Values
from lnstats._laws.law import Law
from lnstats._laws.parameter import Parameter
from lnstats._numerics.special import Logs

# Let a user's subclass override SciPy's hooks, which our own public methods otherwise pass by.

_TAILS = ("cdf", "logcdf", "sf", "logsf")
POINTWISE = ("pdf", "logpdf", *_TAILS, "ppf", "isf")
_MOMENTS = ("stats", "std", "moment")
#: For each hook, the public methods that must then be SciPy's own, since those call the hooks.
_CALLERS = {
    **{f"_{method}": (method, "expect") for method in ("pdf", "logpdf")},
    **{f"_{method}": (method, "ppf", "isf", "interval") for method in _TAILS},
    **{f"_{method}": (method, "interval") for method in ("ppf", "isf")},
    "_rvs": ("rvs",),
    "_stats": _MOMENTS,
    "_munp": ("moment",),
    "_entropy": ("entropy",),
    "_get_support": (*POINTWISE, "support", "interval", "expect"),
    "_argcheck": (),  # `Call` applies it
}
_LIKELIHOOD = {"_pdf", "_logpdf", *(f"_{method}" for method in _TAILS), "_get_support", "_argcheck"}

# A method, the one that it follows if only that one's hook is overridden, and how. Earlier rows take precedence.
_FOLLOWERS: list[tuple[str, str, Callable[[Values], Values]]] = [
    ("pdf", "logpdf", np.exp),
    ("logpdf", "pdf", np.log),
    ("cdf", "logcdf", np.exp),
    ("sf", "logsf", np.exp),
    ("cdf", "sf", lambda sf: 1 - sf),
    ("sf", "cdf", lambda cdf: 1 - cdf),
    ("logcdf", "cdf", np.log),
    ("logsf", "sf", np.log),
]


def honour_hooks(cls: type, base: type) -> bool:
    """Send the public methods of a subclass through the hooks in which it differs from `base`.

    Return whether they change its likelihood.
    """
    own = {hook for hook in _CALLERS if getattr(cls, hook) is not getattr(base, hook)}
    methods = {method: getattr(rv_continuous, method) for hook in own for method in _CALLERS[hook]}
    changed = {method for method in POINTWISE if f"_{method}" in own}
    if changed & set(_TAILS):  # our quantiles are then those of another law
        for hook in {"_ppf", "_isf"} - own:
            setattr(cls, hook, getattr(rv_continuous, hook))
    for method, source, relation in _FOLLOWERS:
        if source in changed and method not in changed:
            methods[method] = _follower(source, relation)
            changed.add(method)
    for method, function in methods.items():
        inherited = getattr(cls, method)
        if inherited is getattr(base, method) or hasattr(inherited, "follows"):
            setattr(cls, method, function)
    return bool(own & _LIKELIHOOD)


def _follower(source: str, relation: Callable[[Values], Values]) -> Callable[..., Values]:
    def method(self: Any, x: Any, *args: Any, **kwds: Any) -> Values:
        values = getattr(self, source)(x, *args, **kwds)
        with np.errstate(divide="ignore"):
            return relation(values)

    method.follows = source  # type: ignore[attr-defined]
    return method


# One of SciPy's families as a law, for the methods that this package adds to its frozen forms and to subclasses.


class ScipyLaw(Law):
    family: ClassVar[Any]
    table_pays = np.inf

    def support(self) -> tuple[Values, Values]:
        return self.family.support(*self.shapes)

    def closed_form(self, method: str, x: Array) -> Array:
        return getattr(self.family, method)(x, *self.shapes)

    def kernel(self, x: Array) -> Logs:
        return Logs(*(self.closed_form(method, x) for method in ("logpdf", "logcdf", "logsf")))

    def guess(self, normal_score: Array) -> Array:
        return np.where(
            normal_score < 0,
            *(self.closed_form(method, special.ndtr(-np.abs(normal_score))) for method in ("ppf", "isf")),
        )

    def breaks(self) -> Array:
        return bin_edges(self.family)

    def stats(self) -> Stats:
        return self.family.stats(*self.shapes, moments="mvsk")


def law_of(family: Any) -> type[Law]:
    """Return the class of laws of a continuous family whose shapes are known to be valid."""
    parameters = getattr(family, "_parameters", None) or [
        Parameter(name, FINITE) for name in shape_names(family)
    ]
    return type(
        "ScipyLaw",
        (ScipyLaw,),
        {"family": family, "parameters": tuple(parameters)},
    )
