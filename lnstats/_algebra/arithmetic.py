"""Sums and products of independent variables, each itself a law.

An expression may be thousands of operations deep, so it is worked from its leaves up, without recursion.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import product
from math import hypot
from typing import Any, TypeVar

import numpy as np

from lnstats._algebra.arms import Arm, convolved, plus, signed
from lnstats._algebra.density import NORMAL_SCORES
from lnstats._algebra.maps import Affine
from lnstats._algebra.tabulated import Source, Tables, TabulatedLaw, gap, tabulated_arms
from lnstats._base.progress import tracking
from lnstats._base.types import Array, Stats, Values
from lnstats._laws.law import Variable
from lnstats._laws.lognormal import LognormalLaw
from lnstats._numerics.cumulants import (
    MOST_SHIFTED,
    cumulants_of_product,
    moments_of_sum,
    stats_from_cumulants,
    uncancelled,
)
from lnstats._numerics.special import LOG_SQRT_2PI

Result = TypeVar("Result")


class Lognormal(Variable):
    """sign * exp(N), for a normal N whose mean need not be the log of a float. As an operand it needs no table."""

    def __init__(self, sign: int, level: float, variance: float) -> None:
        self.sign, self.level, self.std = sign, level, np.sqrt(variance)

    def support(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.sign > 0 else (-np.inf, 0.0)

    def arm(self) -> Arm:
        constant = np.log(self.std) + LOG_SQRT_2PI
        knots = self.level + self.std * NORMAL_SCORES
        return Arm(
            0.0, self.sign, np.inf, lambda u: -0.5 * ((u - self.level) / self.std) ** 2 - constant, knots
        )

    def moment(self, order: int) -> Values:
        return self.sign**order * np.exp(order * (self.level + order * self.std**2 / 2))

    def stats(self) -> Stats:
        mean, (skewness, kurtosis) = self.moment(1), LognormalLaw(self.std).stats()[2:]
        return mean, mean**2 * np.expm1(self.std**2), self.sign * skewness, kurtosis


class Operation(TabulatedLaw):
    """A function of independent operands. The same law may stand for two of them."""

    def __init__(self, *operands: Any) -> None:
        self.operands, self._support = operands, self._ends(*(one.support() for one in operands))
        self._made: list[Arm] = []

    @abstractmethod
    def _ends(self, *supports: Any) -> tuple[float, float]: ...

    @abstractmethod
    def _source(self, *arms: list[Arm]) -> Source: ...

    def support(self) -> tuple[Values, Values]:
        return self._support

    def tabulate(self) -> list[Arm]:
        def arms_of(law: Any, *operands: list[Arm]) -> list[Arm]:
            advance()
            if isinstance(law, Lognormal):
                return [law.arm()]
            if not operands:
                return Tables(law).arms
            if isinstance(law, Affine):
                return [arm.affine(law.offset, law.scale) for arm in operands[0]]
            if not law._made:
                error = hypot(*(max(arm.error for arm in arms) for arms in operands))
                law._made = tabulated_arms(law._source(*operands), law.support(), error)
            return law._made

        with tracking(len(_leaves_first(self)), "step") as advance:
            return worked(self, arms_of)

    def stats(self) -> Stats:
        return stats_from_cumulants(list(worked(self, _cumulants)))

    def moment(self, order: int) -> Values:
        if order > MOST_SHIFTED:
            return np.nan
        total, size = worked(self, partial(_raw_moments, order))[:, order]
        return uncancelled(total, size, self.spread() ** order)

    spread = Variable.spread


class Sum(Operation):
    """The sum of two independent variables."""

    def _ends(self, *supports: Any) -> tuple[float, float]:
        low, high = map(sum, zip(*supports))
        return low, high

    def _source(self, *arms: list[Arm]) -> Source:
        pairs = [(first.anchor + second.anchor, first, second) for first, second in product(*arms)]

        def density(arm: Arm, u: Array) -> Array:
            parts = (convolved(a, b, plus(signed(gap(arm.anchor, at)), arm.offset(u))) for at, a, b in pairs)
            return u + reduce(np.logaddexp, parts)

        def probes(arm: Arm) -> Array:
            return np.concatenate([_probes(a, b, arm, gap(at, arm.anchor)) for at, a, b in pairs])

        return Source([at for at, _, _ in pairs], density, probes)


class Product(Operation):
    """The product of two independent variables: for each of their signs, a sum of logs."""

    def _ends(self, *supports: Any) -> tuple[float, float]:
        corners = [first * second if first and second else 0.0 for first, second in product(*supports)]
        return min(corners), max(corners)

    def _source(self, *arms: list[Arm]) -> Source:
        logs = (
            [(part.side, part.logarithm()[0]) for arm in own for part in arm.cut_at_zero()] for own in arms
        )
        pairs = [(one * other, first, second) for (one, first), (other, second) in product(*logs)]

        def meeting(arm: Arm) -> Iterator[tuple[Arm, Arm, float]]:
            """Yield the pairs on the arm's side of 0, and how far its log is anchored beyond their sum."""
            for side, first, second in pairs:
                if side == arm.side:
                    own, theirs = (
                        abs(arm.anchor) or 1.0,
                        (abs(first.anchor) or 1.0) * (abs(second.anchor) or 1.0),
                    )
                    yield first, second, np.log(own / theirs) if gap(own, theirs) else 0.0

        def density(arm: Arm, u: Array) -> Array:
            log, forward, inverse = arm.logarithm()
            v = forward(u)
            parts = [convolved(a, b, plus(signed(beyond), log.offset(v))) for a, b, beyond in meeting(arm)]
            return reduce(np.logaddexp, parts, np.full(u.size, -np.inf)) + (
                v - inverse(v)[1] if log.sign else 0.0
            )

        def probes(arm: Arm) -> Array:
            log, _, inverse = arm.logarithm()
            return inverse(np.ravel([_probes(a, b, log, -beyond) for a, b, beyond in meeting(arm)]))[0]

        return Source(
            [0.0, *(first.anchor * second.anchor for first, second in product(*arms))], density, probes
        )


def _probes(first: Arm, second: Arm, arm: Arm, beyond: float) -> Array:
    """Return the places on an arm that two others reach as they rise together, if anchored so far `beyond` it."""
    return arm.place(
        plus(signed(beyond), plus(first.offset(first.landmarks()), second.offset(second.landmarks())))
    )


def _operands(law: Any) -> tuple[Any, ...]:
    if isinstance(law, Affine) and law.variable is law.law:
        return (law.law,)
    return law.operands if isinstance(law, Operation) else ()


def _leaves_first(root: Any) -> list[Any]:
    """Return each distinct part of an expression, after its operands."""
    order: dict[Any, None] = {}
    stack = [root]
    while stack:
        if waiting := [one for one in _operands(stack[-1]) if one not in order]:
            stack += waiting
        else:
            order[stack.pop()] = None
    return list(order)


def worked(root: Any, step: Callable[..., Result]) -> Result:
    """Return ``step(law, *results)`` for an expression, from the results for its operands."""
    results: dict[Any, Result] = {}
    for law in _leaves_first(root):
        results[law] = step(law, *(results[one] for one in _operands(law)))
    return results[root]


def _cumulants(law: Any, *operands: Array) -> Array:
    """Return the first four."""
    if not operands:
        mean, variance, skewness, kurtosis = law.stats()
        return np.array([mean, variance, skewness * variance**1.5, kurtosis * variance**2])
    if isinstance(law, Affine):
        return operands[0] * law.scale ** np.arange(1, 5) + [law.offset, 0, 0, 0]
    return cumulants_of_product(*operands) if isinstance(law, Product) else np.add(*operands)


def _raw_moments(order: int, law: Any, *operands: Array) -> Array:
    """Return those of orders 0 to `order`, above the total sizes of their terms, which show any cancellation."""
    orders = np.arange(order + 1)
    if not operands:
        moments = np.array([1.0, *map(law.moment, orders[1:].tolist())])
        return np.array([moments, np.abs(moments)])
    if isinstance(law, Product):
        return np.multiply(*operands)
    if isinstance(law, Affine):
        offset, scale = (np.array([[number], [abs(number)]]) ** orders for number in (law.offset, law.scale))
        operands = offset, scale * operands[0]
    return moments_of_sum(*operands)
