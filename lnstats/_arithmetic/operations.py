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
from lnstats._algebra.maps import Affine
from lnstats._algebra.tabulated import NINE_DIGITS
from lnstats._base.types import Array
from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._families.genlogistic_sum.law import GenLogisticSumLaw
from lnstats._families.lognormal_sum.family import log_lognormal_sum, lognormal_sum
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._families.lognormal_sum.weighted import LogSumLaw, WeightedSumLaw, weighted_sum_law
from lnstats._families.normal_product.family import normal_product
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._laws.closed_forms import LognormalLaw, NormalMixtureLaw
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
        return _closed_total(one, other) or Sum(one, other, target=NINE_DIGITS)
    return affine(one, other, 1.0) if isinstance(one, Law) else one + other


@_by_parts
def multiply(first: Value, second: Value) -> Value:
    one, other = _law_first(first, second)
    if isinstance(other, Law):
        return _closed_product(one, other) or Product(one, other, target=NINE_DIGITS)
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
    return _closed_power(base, exponent) or Power(base, exponent, exponent % 2 == 1)


@_by_parts
def absolute(value: Value) -> Value:
    low, high = _ends(value)
    if isinstance(value, Law) and low < 0 < high:
        return Power(value, 1.0, odd=False)
    return multiply(value, -1.0 if low < 0 else 1.0)


@_by_parts
def exp(value: Value) -> Value:
    return (_closed_exp(value) or Exp(value)) if isinstance(value, Law) else np.exp(value)


@_by_parts
def log(value: Value) -> Value:
    low, high = _ends(value)
    if low < 0 or high == 0:
        raise ValueError(
            "The log is not defined for a variable that can be negative, or has a mass at 0. "
            "To condition it on being positive, use truncate(lb=0)."
        )
    return (_closed_log(value) or Log(value)) if isinstance(value, Law) else np.log(value)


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


# The operations that stay within a family. Each gives None for operands that it does not know.

NORMAL = NormalMixtureLaw(1.0, [0.0], [1.0])
_FAMILIES: dict[type[Law], Any] = {
    family._law: family
    for family in (three_param_lognormal, lognormal_sum, log_lognormal_sum, normal_product, genlogistic_sum)
}


def placement(law: Law) -> tuple[Any, float, float]:
    """Return the law in standard form, its offset and its scale."""
    return (law.law, law.offset, law.scale) if type(law) is Affine else (law, 0.0, 1.0)


def affine(law: Law, offset: float, scale: float) -> Law:
    """Return offset + scale * X, as one map of the standard form."""
    standard, inner_offset, inner_scale = placement(law)
    offset, scale = offset + scale * inner_offset, scale * inner_scale
    if not (np.isfinite(offset) and 0 < abs(scale) < np.inf):
        raise ValueError("The location or the scale of the result is outside the range of floats.")
    return standard if (offset, scale) == (0, 1) else Affine(standard, offset, scale)


def as_family(law: Law) -> Any:
    """Return the frozen distribution of a family that has this law."""
    standard, offset, scale = placement(law)
    given = {
        name: value for name, value, usual in (("loc", offset, 0), ("scale", scale, 1)) if value != usual
    }
    if scale < 0:
        return None
    if isinstance(standard, WeightedSumLaw):
        return lognormal_sum.from_log(standard.mu, standard.cov, standard.weights, tol=standard.tol).dist(
            **given
        )
    if isinstance(standard, LogSumLaw):
        terms = standard.sum
        return log_lognormal_sum.from_log(standard.mu, terms.cov, terms.weights, tol=terms.tol).dist(**given)
    family = _FAMILIES.get(type(standard))
    return family and family(*standard.shapes, **given)


def _closed_total(first: Law, second: Law) -> Law | None:
    (one, a, first_scale), (other, b, second_scale) = placement(first), placement(second)
    if one is other is NORMAL:
        return affine(NORMAL, a + b, np.hypot(first_scale, second_scale))
    logistic = type(one) is type(other) is GenLogisticSumLaw
    if logistic and one.shapes[:2] == other.shapes[:2] and first_scale == second_scale:
        return affine(GenLogisticSumLaw(*one.shapes[:2], one.shapes[2] + other.shapes[2]), a + b, first_scale)
    if (left := _terms(one, first_scale)) is None or (right := _terms(other, second_scale)) is None:
        return None
    mu, variances, signs = np.hstack([left, right])
    if signs.tolist() == [1, 1]:
        return affine(LognormalSumLaw(*mu, *np.sqrt(variances), np.float64(0)), a + b, 1.0)
    return affine(weighted_sum_law(mu, variances, signs, None), a + b, 1.0)


def _closed_product(first: Law, second: Law) -> Law | None:
    (one, a, first_scale), (other, b, second_scale) = placement(first), placement(second)
    if one is other is NORMAL:
        return NormalProductLaw(*np.array([a, b, abs(first_scale), abs(second_scale), 0.0]))
    if type(one) is type(other) is LognormalLaw and a == b == 0:
        return affine(LognormalLaw(np.hypot(one.s, other.s)), 0.0, first_scale * second_scale)
    return None


def _closed_power(law: Law, exponent: float) -> Law | None:
    standard, offset, scale = placement(law)
    if type(standard) is LognormalLaw and not offset:
        return affine(LognormalLaw(abs(exponent) * standard.s), 0.0, np.float64(scale) ** exponent)
    return None


def _closed_exp(law: Law) -> Law | None:
    standard, offset, scale = placement(law)
    return affine(LognormalLaw(np.abs(scale)), 0.0, np.exp(offset)) if standard is NORMAL else None


def _closed_log(law: Law) -> Law | None:
    standard, offset, scale = placement(law)
    if offset or scale < 0:
        return None
    if type(standard) is LognormalLaw:
        return affine(NORMAL, np.log(scale), standard.s)
    if type(standard) is LognormalSumLaw:
        return affine(standard.logarithm(), np.log(scale), 1.0)
    if isinstance(standard, WeightedSumLaw) and (standard.weights >= 0).all():
        return LogSumLaw(standard.mu + np.log(scale), standard.cov, standard.weights, standard.tol)
    return None


def _terms(law: Law, scale: float) -> Array | None:
    """Return rows of the log means, log variances and signs, if the multiple is a sum of independent lognormals.

    Correlated terms are left to the algebra: more of them in one family could take an inexact engine.
    """
    if type(law) is LognormalLaw:
        mu, variances, weights = np.array([[0.0], [law.s**2], [1.0]])
    elif type(law) is LognormalSumLaw and not law.shapes[4]:
        mu, variances, weights = np.array([law.shapes[:2], np.square(law.shapes[2:4]), [1.0, 1.0]])
    elif isinstance(law, WeightedSumLaw) and law.cov.ndim == 1 and law.weights.all():
        mu, variances, weights = law.mu, law.cov, law.weights
    else:
        return None
    return np.array([mu + np.log(np.abs(scale * weights)), variances, np.sign(scale * weights)])
