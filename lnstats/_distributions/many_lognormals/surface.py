"""The sum as a function of independent standard normals, for covariances without structure."""

from typing import Any

import numpy as np
from scipy import optimize, special

from lnstats._base.types import Array
from lnstats._distributions.many_lognormals.moments import TermsLaw
from lnstats._distributions.many_lognormals.terms import Terms
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.curve import CurveLaw
from lnstats._numerics.sobol.shape import SampledLaw
from lnstats._numerics.sobol.surface import Surface

_LARGEST_LOG = 340.0  # the product of two exponentials must be a float
_UNDERFLOW = -750.0  # a sum whose log falls this far has no least value above 0
_SOLVER: Any = {"ftol": 0, "gtol": 1e-13, "maxiter": 2000}  # the log is convex, so run to rounding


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

        return float(
            np.exp(
                optimize.minimize(log_sum, np.zeros(rank), jac=True, method="L-BFGS-B", options=_SOLVER).fun
            )
        )


class SampledSum(TermsLaw, SampledLaw):
    """Terms with any covariance."""

    def __init__(self, terms: Terms, tol: float | None) -> None:
        surface = SumSurface(terms)
        self.terms, self.surface, self.edge, self.tol = terms, surface, surface.least_value(), tol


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
        both_ways = np.outer([-1, 1], self.terms.loadings[:, 0])
        first, last = (
            self.terms.signs[rates.argmax()] * np.inf if rates.max() > 0 else 0.0 for rates in both_ways
        )
        return first, last
