"""Let a user's subclass override SciPy's hooks, which our own public methods otherwise pass by."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from lnstats._base.types import Values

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
