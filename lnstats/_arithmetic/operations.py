"""The operations, on numbers and on independent laws, any of which may have a mass at one point.

Each gives the simplest exact law: a closed form if there is one, and else a law of the algebra.
"""

from collections.abc import Callable
from functools import wraps
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from lnstats._algebra.arithmetic import Mixture, Product, Range, Sum
from lnstats._algebra.density import LOG_RANGE
from lnstats._algebra.functions import Exp, Extreme, Log, Power, Truncated, log_chance
from lnstats._algebra.tabulated import NINE_DIGITS
from lnstats._arithmetic import closed_forms
from lnstats._arithmetic.closed_forms import affine
from lnstats._laws.law import Law, kernel_logs
from lnstats._laws.lumped import Lumped

Value: TypeAlias = float | Law
#: Values with the logs of their chances.
Parts = list[tuple[float, Value]]


def parts_of(value: Value) -> Parts:
    """Return the number and the continuous law that it may be."""
    if isinstance(value, Lumped):
        return [(value.log_mass, value.point), (value.log_share, value.rest)]
    return [(0.0, value)]


def mixed(parts: Parts, support: Range | None = None, lost: float = -np.inf) -> Value:
    """Return one of these values at random; their chances are scaled to 1. The options are those of a `Mixture`."""
    parts = [(log + inner, one) for log, value in parts if log > -np.inf for inner, one in parts_of(value)]
    laws = [(log, one) for log, one in parts if isinstance(one, Law)]
    masses = [(log, one) for log, one in parts if not isinstance(one, Law)]
    if len({point for _, point in masses}) > 1:
        raise ValueError("The result would have masses at several points, and only one is offered.")
    if not laws:
        return masses[0][1]
    share, mass = (np.logaddexp.reduce([log for log, _ in kind]) for kind in (laws, masses))
    lows, highs = zip(*(one.support() for _, one in laws))
    support = support or (min(lows), max(highs))
    logs, kept = zip(*((log - share, one) for log, one in laws if log - share > -LOG_RANGE))
    plain = len(kept) == 1 and kept[0].support() == support and lost == -np.inf
    rest = kept[0] if plain else Mixture(np.array(logs), list(kept), support, lost - share)
    return Lumped(masses[0][1] + 0.0, rest, share - mass) if masses else rest


def _by_parts(operation: Callable[..., Value]) -> Callable[..., Value]:
    """Extend an operation on numbers and continuous laws to those with a mass."""

    @wraps(operation)
    def extended(*values: Value) -> Value:
        cases = (zip(*case) for case in product(*map(parts_of, values)))
        return mixed([(sum(logs), operation(*operands)) for logs, operands in cases])

    return extended


def _law_first(first: Value, second: Value) -> tuple[Any, Any]:
    return (first, second) if isinstance(first, Law) else (second, first)


@_by_parts
def add(first: Value, second: Value) -> Value:
    one, other = _law_first(first, second)
    if isinstance(other, Law):
        return closed_forms.total(one, other) or Sum(one, other, target=NINE_DIGITS)
    return affine(one, other, 1.0) if isinstance(one, Law) else one + other


@_by_parts
def multiply(first: Value, second: Value) -> Value:
    one, other = _law_first(first, second)
    if isinstance(other, Law):
        return closed_forms.product(one, other) or Product(one, other, target=NINE_DIGITS)
    if not isinstance(one, Law):
        return one * other
    return affine(one, 0.0, other) if other else 0.0


@_by_parts
def power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Law):
        return exp(multiply(exponent, log(base)))
    if _ends(base)[0] < 0 and exponent % 1:
        raise ValueError(f"The power {exponent:g} is not defined for a variable that can be negative.")
    if not isinstance(base, Law):
        if base == 0 and exponent < 0:
            raise ValueError("The divisor is 0, or has a mass there.")
        return np.float64(base) ** exponent
    if exponent in (0, 1):
        return base if exponent else 1.0
    return closed_forms.power(base, exponent) or Power(base, exponent, exponent % 2 == 1)


@_by_parts
def absolute(value: Value) -> Value:
    low, high = _ends(value)
    if isinstance(value, Law) and low < 0 < high:
        return Power(value, 1.0, odd=False)
    return multiply(value, -1.0 if low < 0 else 1.0)


@_by_parts
def exp(value: Value) -> Value:
    return (closed_forms.exp(value) or Exp(value)) if isinstance(value, Law) else np.exp(value)


@_by_parts
def log(value: Value) -> Value:
    low, high = _ends(value)
    if low < 0 or high == 0:
        raise ValueError(
            "The log is not defined for a variable that can be negative, or has a mass at 0. "
            "To condition it on being positive, use truncate(lb=0)."
        )
    return (closed_forms.log(value) or Log(value)) if isinstance(value, Law) else np.log(value)


@_by_parts
def extreme(first: Value, second: Value, side: int) -> Value:
    """Return the larger (1) or the smaller (-1)."""
    for lower, upper in (first, second), (second, first):
        if _ends(lower)[1] <= _ends(upper)[0]:
            return upper if side > 0 else lower
    if isinstance(first, Law) and isinstance(second, Law):
        return Extreme(first, second, side)
    raise ValueError(
        f"A cap or floor at {_law_first(first, second)[1]:g} would add a mass there, which is not offered. "
        "Use truncate to condition on a range, or stop_loss for the mean excess."
    )


def truncate(value: Value, low: float, high: float) -> Value:
    """Return it given that it lies above `low`, and at or below `high`."""
    inside = [
        (log, one)
        for log, one in parts_of(value)
        if _ends(one)[1] > low and (_ends(one)[0] < high or one == high)
    ]
    if not (inside and low < high):
        first, last = _ends(value)
        raise ValueError(
            f"The range from {low:g} to {high:g} holds none of the support, {first:g} to {last:g}."
        )
    parts: Parts = []
    for log, one in inside:
        if isinstance(one, Law) and not low <= one.support()[0] <= one.support()[1] <= high:
            whole, one = one, Truncated(one, low, high)
            if len(inside) > 1:  # it is weighed against the mass
                log += log_chance(kernel_logs(whole, np.array(one.support())), np.ptp(one.support()))
        parts.append((log, one))
    return mixed(parts)


def _ends(value: Value) -> Range:
    return value.support() if isinstance(value, Law) else (value, value)


#: By the names of NumPy's functions, which also name them in a pickle.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": add,
    "subtract": lambda first, second: add(first, multiply(second, -1.0)),
    "multiply": multiply,
    "divide": lambda first, second: multiply(first, power(second, -1.0)),
    "power": power,
    "negative": lambda value: multiply(value, -1.0),
    "absolute": absolute,
    "exp": exp,
    "log": log,
    "log10": lambda value: multiply(log(value), 1 / np.log(10)),
    "sqrt": lambda value: power(value, 0.5),
    "maximum": lambda first, second: extreme(first, second, 1),
    "minimum": lambda first, second: extreme(first, second, -1),
    "truncate": truncate,
}
