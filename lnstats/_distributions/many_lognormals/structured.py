"""The difference of two correlated lognormals, whose density is a one-dimensional integral."""

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.many_lognormals.moments import TermsLaw
from lnstats._distributions.many_lognormals.terms import Terms
from lnstats._numerics.convolution.arithmetic import (
    BENDS,
    TOWARDS_ZERO,
    Gaussian,
    Part,
    Variable,
    collect,
    join_knots,
)
from lnstats._numerics.convolution.shape import TabulatedLaw
from lnstats._numerics.quadrature import log_integral
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import log_add, log_expm1

_LEAST_GAP = -3000.0  # in u; so near to equal terms, every density has underflowed
_BISECTIONS = 50  # bring that range down to rounding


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
