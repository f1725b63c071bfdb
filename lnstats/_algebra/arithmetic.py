"""Sums, products and mixtures of independent variables, each itself a law.

An expression may be thousands of operations deep, so it is worked from its leaves up, without recursion.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any, TypeVar

import numpy as np

from lnstats._algebra.arms import Arm
from lnstats._algebra.density import NORMAL_SCORES
from lnstats._algebra.maps import Affine
from lnstats._algebra.sources import Piece, Source, total_of, total_of_logs
from lnstats._algebra.tabulated import (
    NINE_DIGITS,
    TARGET,
    Doubt,
    Tables,
    TabulatedLaw,
    Tabulation,
    Unseen,
    tabulated,
)
from lnstats._base.progress import tracking
from lnstats._base.types import Array, Stats, Values
from lnstats._base.warnings import held_warnings
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._laws.law import Law, Variable
from lnstats._numerics.cumulants import (
    MOST_SHIFTED,
    cumulants_from_stats,
    cumulants_of_mixture,
    cumulants_of_product,
    moments_of_sum,
    stats_from_cumulants,
    uncancelled,
)
from lnstats._numerics.special import LOG_SQRT_2PI

Result = TypeVar("Result")
Range = tuple[float, float]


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

    target = NINE_DIGITS
    #: Whether the source's mass should be 1.
    _whole = True

    def __init__(self, *operands: Any) -> None:
        self.operands, self._support = operands, self._ends(*(one.support() for one in operands))
        self._made: Tabulation | None = None

    @abstractmethod
    def _ends(self, *supports: Any) -> Range: ...

    @abstractmethod
    def _source(self, *operands: Any) -> Source:
        """Return the density, from the operands' tabulations."""

    def _doubt(self, *operands: Any) -> Doubt:
        return Doubt.of_all(*(one.doubt for one in operands))

    def _unseen(self, *operands: Unseen) -> Unseen:
        return Unseen(*np.min(operands, axis=0))

    def support(self) -> tuple[Values, Values]:
        return self._support

    def tabulate(self) -> Tabulation:
        def step(law: Any, *operands: Tabulation) -> Tabulation:
            advance()
            if isinstance(law, Lognormal):
                return Tabulation([law.arm()])
            if isinstance(law, Affine):
                return operands[0].affine(law.offset, law.scale)
            if not isinstance(law, Operation):
                return (law if isinstance(law, TabulatedLaw) else Tables(law)).unchecked
            law._made = law._made or law._from(*operands)
            return law._made

        with tracking(len(_leaves_first(self, _untabulated)), "step") as advance:
            return _worked(self, _untabulated, step)

    def _from(self, *operands: Tabulation) -> Tabulation:
        doubt = self._doubt(*operands)
        with held_warnings() as held:
            held += doubt.warnings
            made = tabulated(
                self._source(*operands), self.support(), doubt._replace(warnings=held), self._whole
            )
        unseen = (one.unseen_within(*law.support()) for one, law in zip(operands, self.operands))
        return made._replace(unseen=self._unseen(*unseen))


class Combination(Operation):
    """An operation whose moments follow from those of its operands, without any table."""

    def __init__(self, *operands: Any, target: float = TARGET) -> None:
        super().__init__(*operands)
        self.target = target

    @abstractmethod
    def _cumulants(self, *operands: Array) -> Array:
        """Return the first four, from theirs."""

    @abstractmethod
    def _moments(self, *operands: Array) -> Array:
        """Return raw moments along the last axis, from theirs."""

    def stats(self) -> Stats:
        return stats_from_cumulants(list(_worked(self, _terms, _cumulants)))

    def moment_and_size(self, order: int, centre: float = 0.0) -> tuple[Values, Values]:
        if centre or order > MOST_SHIFTED:
            return super().moment_and_size(order, centre)
        total, size = _worked(self, _terms, partial(_raw_moments, order))[:, order]
        return size if np.isinf(size) and order % 2 == 0 else total, size

    def moment(self, order: int) -> Values:
        if order > MOST_SHIFTED:
            return np.nan
        return uncancelled(*self.moment_and_size(order), self.mean_and_std()[1] ** order)


class Sum(Combination):
    """The sum of two independent variables."""

    def _ends(self, *supports: Any) -> Range:
        low, high = map(sum, zip(*supports))
        return low, high

    def _source(self, first: Tabulation, second: Tabulation) -> Source:
        if first is second:
            pairs = [
                (a, b, np.log(2) * (a is not b)) for a, b in combinations_with_replacement(first.arms, 2)
            ]
        else:
            pairs = [(a, b, 0.0) for a, b in product(first.arms, second.arms)]
        pieces = [Piece.of_sum(a.anchor + b.anchor, a, b, log_weight) for a, b, log_weight in pairs]
        return total_of(pieces, np.add.outer(first.points, second.points).ravel())

    def _unseen(self, *operands: Unseen) -> Unseen:
        return super()._unseen(*operands)._replace(at_zero=sum(one.at_zero for one in operands))

    def _cumulants(self, *operands: Array) -> Array:
        return np.add(*operands)

    def _moments(self, *operands: Array) -> Array:
        return moments_of_sum(*operands)


class Product(Combination):
    """The product of two independent variables: for each of their signs, a sum of logs."""

    def _ends(self, *supports: Any) -> Range:
        corners = [first * second if first and second else 0.0 for first, second in product(*supports)]
        return min(corners), max(corners)

    def _source(self, first: Tabulation, second: Tabulation) -> Source:
        pieces = [
            Piece.of_sum(a.anchor * b.anchor, a, b) for a, b in product(first.log_arms, second.log_arms)
        ]
        return total_of_logs(pieces, np.outer(first.points, second.points).ravel())

    def _cumulants(self, *operands: Array) -> Array:
        return cumulants_of_product(*operands)

    def _moments(self, *operands: Array) -> Array:
        return np.multiply(*operands)


class Mixture(Combination):
    """One of several laws, with chances whose logs are given.

    If it stands for a longer mixture, it has that one's support, and `lost` is the log of the chances left out.
    """

    def __init__(
        self, log_weights: Array, laws: list[Law], support: Range = (np.inf, -np.inf), lost: float = -np.inf
    ) -> None:
        self.log_weights, self._declared, self._lost = log_weights, support, lost
        super().__init__(*laws, target=NINE_DIGITS)

    def _ends(self, *supports: Any) -> Range:
        lows, highs = zip(self._declared, *supports)
        return min(lows), max(highs)

    def _source(self, *operands: Tabulation) -> Source:
        pieces = [Piece.of(arm, log) for log, one in zip(self.log_weights, operands) for arm in one.arms]
        return total_of(pieces, np.concatenate([one.points for one in operands]))

    def _doubt(self, *operands: Tabulation) -> Doubt:
        errors, lost = np.transpose([one.doubt[:2] for one in operands])
        # Slight errors count by their weights. A gross one shows in full wherever its part prevails.
        error = max(np.exp(self.log_weights) @ errors, errors.max() * (errors.max() > self.target))
        lost = np.logaddexp.reduce([self._lost, *(self.log_weights + lost)])
        return super()._doubt(*operands)._replace(error=error, lost=lost)

    def _cumulants(self, *operands: Array) -> Array:
        return cumulants_of_mixture(np.exp(self.log_weights), *np.transpose(operands))

    def _moments(self, *operands: Array) -> Array:
        return np.tensordot(np.exp(self.log_weights), operands, 1)


def _untabulated(law: Any) -> tuple[Any, ...]:
    """Return the operands whose tables it still needs."""
    if isinstance(law, Affine):
        return (law.law.serving(np.inf) if isinstance(law.law, Law) else law.law,)
    return law.operands if isinstance(law, Operation) and not law._made else ()


def _terms(law: Any) -> tuple[Any, ...]:
    """Return the operands whose moments give its own."""
    if isinstance(law, Affine) and law.variable is law.law:
        return (law.law,)
    return law.operands if isinstance(law, Combination) else ()


def _leaves_first(root: Any, operands_of: Callable[[Any], tuple[Any, ...]]) -> dict[Any, tuple[Any, ...]]:
    """Return each distinct part of an expression with its operands, after them."""
    order: dict[Any, tuple[Any, ...]] = {}
    stack = [root]
    while stack:
        operands = operands_of(stack[-1])
        if waiting := [one for one in operands if one not in order]:
            stack += waiting
        else:
            order[stack.pop()] = operands
    return order


def _worked(root: Any, operands_of: Callable[[Any], tuple[Any, ...]], step: Callable[..., Result]) -> Result:
    """Return ``step(law, *results)`` for an expression, from the results for its operands."""
    results: dict[Any, Result] = {}
    for law, operands in _leaves_first(root, operands_of).items():
        results[law] = step(law, *(results[one] for one in operands))
    return results[root]


def _cumulants(law: Any, *operands: Array) -> Array:
    """Return the first four."""
    if not operands:
        return cumulants_from_stats(law.stats())
    if isinstance(law, Affine):
        return operands[0] * law.scale ** np.arange(1, 5) + [law.offset, 0, 0, 0]
    return law._cumulants(*operands)


def _raw_moments(order: int, law: Any, *operands: Array) -> Array:
    """Return those of orders 0 to `order`, above the total sizes of their terms, which show any cancellation."""
    orders = np.arange(order + 1)
    if not operands:
        return np.transpose([(1.0, 1.0), *map(law.moment_and_size, orders[1:].tolist())])
    if isinstance(law, Affine):
        offset, scale = (np.array([[number], [abs(number)]]) ** orders for number in (law.offset, law.scale))
        return moments_of_sum(offset, scale * operands[0])
    return law._moments(*operands)
