"""The tables and moments of a sum whose covariance is a tree's: one program, run on three kinds of value."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values, lazy
from lnstats._distributions.many_lognormals.moments import TermsLaw
from lnstats._distributions.many_lognormals.terms import Terms
from lnstats._distributions.many_lognormals.tree import Leaf, Node, evaluate
from lnstats._numerics.convolution.arithmetic import (
    Gaussian,
    Variable,
    add,
    add_copies,
    multiply,
    shift_and_multiply,
)
from lnstats._numerics.convolution.shape import TabulatedLaw


class TreeSum(TermsLaw, TabulatedLaw):
    """Its moments take time in proportion to the number of terms."""

    def __init__(self, terms: Terms, nodes: list[Node]) -> None:
        self.terms, self.nodes, self.signed = terms, nodes, terms.signed

    def tabulate(self) -> Variable:
        return evaluate(self.nodes, _Densities())

    @lazy
    def _cumulants(self) -> Array:  # type: ignore[override]
        return evaluate(self.nodes, _Cumulants())

    def moment(self, order: int) -> Values:
        return evaluate(self.nodes, _RawMoments(order))[order]


class _Densities:
    def copies(self, leaf: Leaf, count: int) -> Variable:
        return add_copies({leaf.sign: Gaussian(leaf.level, np.sqrt(leaf.variance))}, count)

    def add(self, first: Variable, second: Variable) -> Variable:
        return add(first, second)

    def step(self, value: Variable, constant: Leaf | None, variance: float) -> Variable:
        factor = Gaussian(0.0, np.sqrt(variance))
        if constant is None:
            return multiply(value, {1: factor})
        return shift_and_multiply(value, constant.sign, constant.level, factor)


class _Cumulants:
    def copies(self, leaf: Leaf, count: int) -> Array:
        return count * self.step(np.zeros(4), leaf, leaf.variance)

    def add(self, first: Array, second: Array) -> Array:
        return first + second

    def step(self, value: Array, constant: Leaf | None, variance: float) -> Array:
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
    def __init__(self, order: int) -> None:
        self.orders = np.arange(order + 1)
        self.binomials = special.binom(self.orders[:, None], self.orders)

    def copies(self, leaf: Leaf, count: int) -> Array:
        total = one = self._of(leaf)
        for digit in f"{count:b}"[1:]:
            total = self.add(total, total)
            if digit == "1":
                total = self.add(total, one)
        return total

    def add(self, first: Array, second: Array) -> Array:
        parts = self.binomials * first * second[self.orders[:, None] - self.orders]
        return np.where(self.binomials > 0, parts, 0.0).sum(axis=1)

    def step(self, value: Array, constant: Leaf | None, variance: float) -> Array:
        if constant is not None:
            value = self.add(value, self._of(constant))
        return value * self._of(Leaf(1, 0.0, variance))

    def _of(self, leaf: Leaf) -> Array:
        return leaf.sign**self.orders * np.exp(self.orders * (leaf.level + self.orders * leaf.variance / 2))
