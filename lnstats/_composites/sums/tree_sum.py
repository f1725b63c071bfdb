"""The law of a sum with a tree's covariance: its formula, run on densities, cumulants and moments."""

import operator
from collections.abc import Callable
from functools import partialmethod
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.progress import tracking
from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.convolution.arithmetic import Gaussian, Variable, add, multiply, shift_and_multiply
from lnstats._composites.convolution.tabulated import TabulatedLaw
from lnstats._composites.covariance import MAX_MATRIX
from lnstats._composites.sums.general import SampledSum
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._composites.sums.tilting import stacked
from lnstats._composites.sums.tree import Leaf, Node, Tilt, evaluate
from lnstats._numerics.cumulants import MOST_SHIFTED
from lnstats._numerics.special import Logs

_MOST_TILTED_STEPS = 10_000  # convolutions for all the terms' contributions: over a minute


class TreeSum(TermsLaw, TabulatedLaw):
    """Its moments take time in proportion to the number of terms."""

    def __init__(self, terms: Terms, nodes: list[Node], tol: float | None) -> None:
        self.terms, self.nodes, self.signed, self.tol = terms, nodes, terms.signed, tol

    def tabulate(self) -> Variable:
        with tracking(_steps(self.nodes), "step") as advance:
            return evaluate(self.nodes, _Densities(advance))

    def log_ratios(self, low: Array, high: Array) -> Array:
        if len(self.terms) > MAX_MATRIX or _tilted_steps(self.nodes) <= _MOST_TILTED_STEPS:
            return super().log_ratios(low, high)
        warn(
            f"Exact contributions of {len(self.terms):,} terms would take many minutes, so they come from Sobol points "
            "and have about three digits.",
            AccuracyWarning,
        )
        return self._sampled.log_ratios(low, high)

    def tilted(self, x: Array) -> Logs:
        laws, places = self._tilted_laws
        return Logs(*np.array(stacked(law.kernel(x) for law in (self, *laws)))[:, np.append(0, 1 + places)])

    @lazy
    def _tilts(self) -> dict[Tilt, Values]:
        """The terms that each distinct tilt serves."""
        tilts = {
            Tilt(k, leaf): terms for k, node in enumerate(self.nodes) for leaf, terms in node.leaves.items()
        }
        return tilts | {
            Tilt(k, None): node.constant_term for k, node in enumerate(self.nodes) if node.constant
        }

    @lazy
    def _tilted_laws(self) -> tuple[list[TabulatedLaw], Array]:
        laws: list[TabulatedLaw] = []
        places = np.empty(len(self.terms), dtype=int)
        with tracking(len(self._tilts), "term") as advance:
            evaluate(self.nodes, algebra := _Reusing())
            algebra.remembering = False
            for tilt, terms in self._tilts.items():
                places[terms] = len(laws)
                laws.append(_Tabulated(evaluate(self.nodes, algebra, tilt), self.signed))
                advance()
        return laws, places

    @lazy
    def _sampled(self) -> SampledSum:
        return SampledSum(self.terms, self.tol)

    @lazy
    def _cumulants(self) -> Array:  # type: ignore[override]
        return evaluate(self.nodes, _Cumulants())

    def moment(self, order: int) -> Values:
        if order > MOST_SHIFTED:
            return np.nan
        total = evaluate(self.nodes, _RawMoments(order))[order]
        if not self.signed:
            return total
        return self._unless_cancelled(total, evaluate(self.nodes, _RawMoments(order, False))[order], order)


class _Tabulated(TabulatedLaw):
    def __init__(self, variable: Variable, signed: bool) -> None:
        self.variable, self.signed = variable, signed

    def tabulate(self) -> Variable:
        return self.variable


class _Densities:
    def __init__(self, advance: Callable[[], None] = lambda: None) -> None:
        self.advance = advance

    def leaf(self, leaf: Leaf) -> Variable:
        return {leaf.sign: Gaussian(leaf.level, np.sqrt(leaf.variance))}

    def add(self, first: Variable, second: Variable) -> Variable:
        self.advance()
        return add(first, second)

    def step(self, value: Variable, constant: Leaf | None, variance: float, mean: float = 0.0) -> Variable:
        self.advance()
        factor = Gaussian(mean, np.sqrt(variance))
        if constant is None:
            return multiply(value, {1: factor})
        return shift_and_multiply(value, constant.sign, constant.level, factor)


class _Reusing:
    """Densities, of which those made while `remembering` are not made again. A tilt changes only one path."""

    def __init__(self) -> None:
        self.remembering, self._plain = True, _Densities()
        self._known: dict[tuple[Any, ...], Variable] = {}

    def _made(self, operation: str, *arguments: Any) -> Variable:
        key = operation, *(id(one) if isinstance(one, dict) else one for one in arguments)
        if key in self._known:
            return self._known[key]
        made = getattr(self._plain, operation)(*arguments)
        return self._known.setdefault(key, made) if self.remembering else made

    leaf = partialmethod(_made, "leaf")
    add = partialmethod(_made, "add")
    step = partialmethod(_made, "step")


def _steps(nodes: list[Node]) -> int:
    """Return the number of convolutions."""
    copies = sum(
        len(terms).bit_length() + len(terms).bit_count() - 2
        for node in nodes
        for terms in node.leaves.values()
    )
    return copies + sum(len(node.leaves) + node.branches - 1 + (node.variance != 0) for node in nodes)


def _tilted_steps(nodes: list[Node]) -> int:
    """Return about the number of convolutions on the paths from all the distinct terms."""
    stack: list[int] = []
    total = 0
    for node in nodes:
        stack.append(
            sum(stack.pop() for _ in range(node.branches)) + len(node.leaves) + (node.constant is not None)
        )
        total += stack[-1] * (len(node.leaves) + node.branches).bit_length()
    return total


class _Cumulants:
    def leaf(self, leaf: Leaf) -> Array:
        return self.step(np.zeros(4), leaf, leaf.variance)

    add = staticmethod(operator.add)

    def step(self, value: Array, constant: Leaf | None, variance: float, _: float = 0.0) -> Array:
        mean, second, third, fourth = value
        mean += 0.0 if constant is None else constant.sign * np.exp(constant.level)
        e, w = np.expm1(variance), np.exp(variance)
        # The cumulants of the product with a lognormal that has mean 1 and variance e.
        product = (
            mean,
            w * second + mean**2 * e,
            w**3 * third + 3 * mean * second * w * e * (w + 1) + mean**3 * e**2 * (e + 3),
            w**6 * fourth
            + 3 * second**2 * w**2 * np.expm1(4 * variance)
            + 4 * mean * third * w**3 * np.expm1(3 * variance)
            + 6 * mean**2 * second * e**2 * np.polyval([1, 6, 15, 18, 8], e)
            + mean**4 * e**3 * np.polyval([1, 6, 15, 16], e),
        )
        return product * np.sqrt(w) ** np.arange(1, 5)


class _RawMoments:
    def __init__(self, order: int, signed: bool = True) -> None:
        self.orders, self.signed = np.arange(order + 1), signed
        self.binomials = special.binom(self.orders[:, None], self.orders)

    def add(self, first: Array, second: Array) -> Array:
        parts = self.binomials * first * second[self.orders[:, None] - self.orders]
        return np.where(self.binomials > 0, parts, 0.0).sum(axis=1)

    def step(self, value: Array, constant: Leaf | None, variance: float, _: float = 0.0) -> Array:
        if constant is not None:
            value = self.add(value, self.leaf(constant))
        return value * self.leaf(Leaf(1, 0.0, variance))

    def leaf(self, leaf: Leaf) -> Array:
        sign = leaf.sign if self.signed else 1
        return sign**self.orders * np.exp(self.orders * (leaf.level + self.orders * leaf.variance / 2))
