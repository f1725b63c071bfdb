"""The choice of method for a sum, and the methods for covariances that are no tree's."""

from dataclasses import replace
from functools import partial

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._composites.convolution.arithmetic import (
    CORNER_KNOTS,
    TOWARDS_ZERO,
    Gaussian,
    Part,
    Variable,
    collect,
    join_knots,
)
from lnstats._composites.convolution.tabulated import TARGET, TabulatedLaw
from lnstats._composites.covariance import UNSEEN
from lnstats._composites.curve import CurveLaw
from lnstats._composites.grids.few import lattice_sum
from lnstats._composites.grids.shortcut import Shortcut
from lnstats._composites.sums.general import SampledSum
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._composites.sums.tilting import stacked
from lnstats._composites.sums.tree import find_tree
from lnstats._composites.sums.tree_sum import TreeSum
from lnstats._laws.law import Law
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.quadrature import log_integral
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import Logs, log_add, log_expm1

MAX_DISTINCT = 3500  # each takes a convolution of about a hundredth of a second
MAX_SIGNED_STEPS = 800  # with weights of both signs, a shared step costs four times as much

_SHORTCUT_ERRORS = {2: TARGET / 100, 3: TARGET}  # relative, as documented for so many terms
_LEAST_GAP = -3000.0  # in u; so near to equal terms, every density has underflowed


def many_term_law(terms: Terms, tol: float | None) -> Law:
    """Choose the method for a difference, or for three terms or more."""
    if len(terms) in _SHORTCUT_ERRORS and terms.loadings.shape[1] == len(terms):
        return Shortcut(terms, partial(_full_law, terms, tol), _SHORTCUT_ERRORS[len(terms)])
    return _full_law(terms, tol)


def _full_law(terms: Terms, tol: float | None) -> TermsLaw:
    if (nodes := find_tree(terms)) is not None:
        return TreeSum(terms, nodes, tol)
    if terms.loadings.shape[1] == 1:
        return LockedSum(terms)
    return Difference(terms) if len(terms) == 2 else lattice_sum(terms) or SampledSum(terms, tol)


def check_terms(law: Law) -> None:
    """Refuse a new sum that would take over a minute to tabulate. A stored one still opens."""
    if not isinstance(law, TreeSum):
        return
    _check_distinct(sum(len(node.leaves) for node in law.nodes))
    if law.signed and len(law.nodes) > MAX_SIGNED_STEPS:
        raise ValueError(
            f"There are {len(law.terms):,} dates or nested terms with weights of both signs, but the size limit is "
            f"about {MAX_SIGNED_STEPS:,}. Merge neighbouring ones."
        )


def check_independent(mu: Array, cov: Array, weights: Array) -> None:
    """Refuse far too many distinct terms before any work is spent on them."""
    if cov.ndim == 1 and len(mu) > 10 * MAX_DISTINCT:
        kept = (weights != 0) & (cov > UNSEEN**2)
        # Equal terms have equal keys, so this never counts too many.
        keys = mu[kept] + np.log(np.abs(weights[kept])) + np.copysign(np.pi * cov[kept], weights[kept])
        _check_distinct(len(np.unique(keys)))


def _check_distinct(count: int) -> None:
    if count > MAX_DISTINCT:
        raise ValueError(
            f"There are {count:,} distinct terms, but the size limit is {MAX_DISTINCT:,}. Identical "
            "independent terms count as one, so round mu, cov and weights to fewer values."
        )


class LockedSum(TermsLaw, CurveLaw):
    """Terms that are all perfectly correlated."""

    def curve(self, z: Array) -> tuple[Array, Array]:
        terms, rates, out = self.terms, self.terms.loadings[:, 0], np.empty((2, z.size))
        for block in blocks(z.size, 1 + LARGE_BLOCK // len(terms)):
            logs = terms.levels + np.outer(z[block], rates)
            top = logs.max(axis=1)
            scaled = np.array([terms.signs, terms.signs * rates]) @ np.exp(logs - top[:, None]).T
            out[:, block] = np.where(scaled == 0, 0.0, scaled * np.exp(top))
        return out[0], out[1]

    def limits(self) -> tuple[float, float]:
        ways = np.outer([-1, 1], self.terms.loadings[:, 0])
        first, last = (self.terms.signs[way.argmax()] * np.inf if way.max() > 0 else 0.0 for way in ways)
        return first, last

    def tilted(self, x: Array) -> Logs:
        return stacked(self.kernel(x, mean) for mean in (0.0, *self.terms.loadings[:, 0]))


class Difference(TermsLaw, TabulatedLaw):
    """Two terms of opposite sign that are not perfectly correlated."""

    def tabulate(self) -> Variable:
        sides = _Excess(self.terms), _Excess(self.terms.take(np.array([1, 0])))
        return collect(Part(side.sign, side.log_density, side.probes()) for side in sides)

    def tilted(self, x: Array) -> Logs:
        return stacked(law.kernel(x) for law in (self, *self._tilted_laws))

    @lazy
    def _tilted_laws(self) -> list["Difference"]:
        return [Difference(replace(self.terms, levels=self.terms.levels + row)) for row in self.terms.matrix]


class _Excess:
    """The amount by which the first of two terms exceeds the second, where it does.

    With D the difference of their logs and u = log(exp(D) - 1), its log is normal given u, with mean
    `log_size(u)`. That has at most one maximum, so each value is met at most twice.
    """

    def __init__(self, terms: Terms) -> None:
        (first, shared), (_, second) = terms.matrix
        variance = (first - shared) + (second - shared)
        self.sign = int(terms.signs[0])
        self.ratio = Gaussian(terms.levels[0] - terms.levels[1], np.sqrt(variance))
        self.slope = (shared - second) / variance
        determinant = shared * variance + (first - shared) * (second - shared)
        self.noise = Gaussian(terms.levels[1], np.sqrt(determinant / variance))
        ratios = self.ratio.knots
        self.marks = log_expm1(ratios[ratios > 0])
        self.last = self.marks.max(initial=_LEAST_GAP)
        self.top = min(-np.log(-1 - self.slope), self.last) if self.slope < -1 else self.last

    def log_size(self, u: Array) -> Array:
        return u + self.slope * (log_add(u, 0) - self.ratio.mean)

    def probes(self) -> Array:
        if not self.marks.size:
            return self.marks
        log_sizes = self.log_size(np.append(self.marks, self.top))
        spread = np.quantile(log_sizes, np.linspace(0, 1, len(self.noise.knots))) + self.noise.knots
        if len(self.marks) == len(self.ratio.knots):
            return spread
        return np.append(spread, spread[0] - TOWARDS_ZERO)

    def log_density(self, t: Array) -> Array:
        def integrand(rows: Array, u: Array) -> Array:
            ratio = log_add(u, 0)
            return self.ratio(ratio) + (u - ratio) + self.noise(t[rows] - self.log_size(u))

        targets = t[:, None] - self.noise.knots
        roots = [self._solve(targets, end) for end in (_LEAST_GAP, self.last) if end != self.top]
        fixed = np.minimum([*CORNER_KNOTS[:-1], self.top], self.last)
        return log_integral(integrand, join_knots(len(t), *roots, self.marks, fixed))

    def _solve(self, targets: Array, end: float) -> Array:
        """Return where that log passes each target, between the top and `end`."""
        return bisect(lambda u: self.log_size(u) < targets, self.top, end)
