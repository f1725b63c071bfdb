"""The choice of method for a sum, and the methods for covariances that are no tree's."""

from typing import Any

import numpy as np
from scipy import optimize, special

from lnstats._base.types import Array, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.convolution.arithmetic import (
    BENDS,
    TOWARDS_ZERO,
    Gaussian,
    Part,
    Variable,
    collect,
    join_knots,
)
from lnstats._composites.convolution.tabulated import TabulatedLaw
from lnstats._composites.curve import CurveLaw
from lnstats._composites.sobol.paths import Surface
from lnstats._composites.sobol.sampled import SampledLaw
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._composites.sums.tree import TreeSum, find_tree
from lnstats._laws.law import Law
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.quadrature import log_integral
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import log_add, log_expm1

MAX_DISTINCT = 3500  # each takes a convolution of about a hundredth of a second
MAX_SIGNED_STEPS = 800  # with weights of both signs, a shared step costs four times as much

_LARGEST_LOG = 340.0  # the product of two exponentials must be a float
_UNDERFLOW = -750.0  # a sum whose log falls this far has no least value above 0
_SOLVER: Any = {"ftol": 0, "gtol": 1e-13, "maxiter": 2000}  # the log is convex, so run to rounding

_LEAST_GAP = -3000.0  # in u; so near to equal terms, every density has underflowed
_BISECTIONS = 50  # bring that range down to rounding


def many_term_law(terms: Terms, tol: float | None) -> Law:
    """Choose the method for a difference, or for three terms or more."""
    nodes = find_tree(terms)
    if nodes is not None:
        return TreeSum(terms, nodes)
    if terms.loadings.shape[1] == 1:
        return LockedSum(terms)
    return Difference(terms) if len(terms) == 2 else SampledSum(terms, tol)


def check_terms(law: Law) -> None:
    """Refuse a new sum that would take over a minute to tabulate. A stored one still opens."""
    if not isinstance(law, TreeSum):
        return
    if (distinct := sum(len(node.leaves) for node in law.nodes)) > MAX_DISTINCT:
        raise ValueError(
            f"There are {distinct:,} distinct terms, but the size limit is {MAX_DISTINCT:,}. Identical "
            "independent terms count as one, so round mu, cov and weights to fewer values."
        )
    if law.signed and len(law.nodes) > MAX_SIGNED_STEPS:
        raise ValueError(
            f"There are {len(law.terms):,} dates or nested terms with weights of both signs, but the size limit is "
            f"about {MAX_SIGNED_STEPS:,}. Merge neighbouring ones."
        )


class SumSurface(Surface):
    """The sum of signs * exp(levels + X)."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.loadings = terms, terms.loadings

    def mean(self) -> float:
        return self.terms.means.sum()

    def along(self, start: Array, velocity: Array, times: Array) -> tuple[Array, Array]:
        sizes = np.exp(np.clip(start + self.terms.levels, -_LARGEST_LOG, _LARGEST_LOG))
        growth = self.terms.signs[:, None] * np.exp(np.minimum(np.outer(velocity, times), _LARGEST_LOG))
        return sizes @ growth, sizes @ (velocity[:, None] * growth)

    def gradient(self, points: Array) -> Array:
        return self.terms.signs * special.softmax(points + self.terms.levels, axis=1)

    def at(self, points: Array, velocities: Array) -> tuple[Array, Array]:
        points += self.terms.levels[:, None]
        sizes = np.exp(np.minimum(points, 2 * _LARGEST_LOG, out=points), out=points)
        values = self.terms.signs @ sizes
        sizes *= velocities
        return values, self.terms.signs @ sizes

    def escapes(self, sign: int) -> Array:
        """A tail is reached by one term that grows, or by all moving together."""
        terms = self.terms
        order = np.argsort(-terms.levels - 5 * np.sqrt(terms.variances), kind="stable")
        together = sign * self.ascent(np.zeros((1, self.loadings.shape[1])))
        return np.vstack([together, self.loadings[order[terms.signs[order] == sign]]])

    def least_value(self) -> float:
        """Return a lower bound, which is attained or approached if all the signs are positive."""
        if self.terms.signed:
            return -np.inf
        size, rank = self.loadings.shape
        if rank == size:
            return 0.0
        basis = np.linalg.qr(self.loadings)[0]

        def log_sum(z: Array) -> tuple[float, Array]:
            logs = self.terms.levels + basis @ z
            value = special.logsumexp(logs)
            return (value, special.softmax(logs) @ basis) if value > _UNDERFLOW else (_UNDERFLOW, 0 * z)

        least = optimize.minimize(log_sum, np.zeros(rank), jac=True, method="L-BFGS-B", options=_SOLVER)
        if least.status == 1:  # out of steps; any other end is at rounding
            warn(
                "The search for the sum's least value stopped short, so its lower tail may be wrong.",
                AccuracyWarning,
            )
        return float(np.exp(least.fun))


class SampledSum(TermsLaw, SampledLaw):
    """Terms with any covariance."""

    surface: SumSurface

    def __init__(self, terms: Terms, tol: float | None) -> None:
        self.terms, self.surface, self.tol = terms, SumSurface(terms), tol

    @lazy
    def edge(self) -> float:  # type: ignore[override]
        return self.surface.least_value()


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


class Difference(TermsLaw, TabulatedLaw):
    """Two terms of opposite sign that are not perfectly correlated."""

    def tabulate(self) -> Variable:
        sides = _Excess(self.terms), _Excess(self.terms.take(np.array([1, 0])))
        return collect(Part(side.sign, side.log_density, side.probes()) for side in sides)


class _Excess:
    """The amount by which the first of two terms exceeds the second, where it does.

    With D the difference of their logs and u = log(exp(D) - 1), its log is normal given u, with mean
    `height(u)`. That has at most one maximum, so each height is met at most twice.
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

    def height(self, u: Array) -> Array:
        return u + self.slope * (log_add(u, 0) - self.ratio.mean)

    def probes(self) -> Array:
        if not self.marks.size:
            return self.marks
        heights = self.height(np.append(self.marks, self.top))
        spread = np.quantile(heights, np.linspace(0, 1, len(self.noise.knots))) + self.noise.knots
        if len(self.marks) == len(self.ratio.knots):
            return spread
        return np.append(spread, spread[0] - TOWARDS_ZERO)

    def log_density(self, t: Array) -> Array:
        def integrand(rows: Array, u: Array) -> Array:
            ratio = log_add(u, 0)
            return self.ratio(ratio) + (u - ratio) + self.noise(t[rows] - self.height(u))

        targets = t[:, None] - self.noise.knots
        roots = [self._solve(targets, end) for end in (_LEAST_GAP, self.last) if end != self.top]
        fixed = np.minimum([*BENDS[:-1], self.top], self.last)
        return log_integral(integrand, join_knots(len(t), *roots, self.marks, fixed))

    def _solve(self, targets: Array, end: float) -> Array:
        """Return where the height passes each target, between the top and `end`."""
        return bisect(lambda u: self.height(u) < targets, self.top, end, _BISECTIONS)
