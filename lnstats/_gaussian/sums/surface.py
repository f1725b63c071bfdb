"""A sum of lognormals as a function of normals, for Sobol points to sample."""

from typing import Any

import numpy as np
from scipy import optimize, special

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._gaussian.sobol.paths import Surface
from lnstats._gaussian.sums.terms import Terms

_LARGEST_LOG = 340.0  # the product of two exponentials must be a float
_EVEN, _WIDEST = 0.15, 4.0  # the least ratio of two terms' rates; a sigma whose logs a cubic still follows
_UNDERFLOW = -750.0  # a sum whose log falls this far has no least value above 0
_SOLVER: Any = {"ftol": 0, "gtol": 1e-13, "maxiter": 2000}  # the log is convex, so run to rounding
_STEADY, _HEAVY = 0.1, 10.0  # a deviation over the mean, and a kurtosis


class SumSurface(Surface):
    """The sum of signs * exp(levels + X)."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.loadings = terms, terms.loadings

    def mean(self) -> float:
        return self.terms.means.sum()

    def along(self, start: Array, velocity: Array, times: Array) -> tuple[Array, Array]:
        sizes = start + self.terms.levels
        np.exp(np.clip(sizes, -_LARGEST_LOG, _LARGEST_LOG, out=sizes), out=sizes)
        growth = self.terms.signs[:, None] * np.exp(np.minimum(np.outer(velocity, times), _LARGEST_LOG))
        both = np.vstack([growth.T, growth.T * velocity]) @ sizes.T
        return both[: len(times)].T, both[len(times) :].T

    def gradient(self, points: Array) -> Array:
        return self.terms.signs * special.softmax(points + self.terms.levels, axis=1)

    def rises_evenly(self, velocity: Array) -> bool:
        moderate = self.terms.variances.max() <= _WIDEST**2
        return moderate and not self.terms.signed and velocity.min() > _EVEN * velocity.max()

    def steady_moments(self, velocity: Array, across: Array) -> tuple[float, float, float] | None:
        cov = across.T @ across
        means = np.exp(self.terms.levels + cov.diagonal() / 2)
        variance = means @ np.expm1(cov) @ means
        # About the terms' own fourth cumulants. A heavy tail would make the errors hard to estimate.
        heaviest = means**4 @ (np.expm1(cov.diagonal()) ** 2 * np.exp(4 * cov.diagonal()))
        steady = 0 < variance < (_STEADY * means.sum()) ** 2 and heaviest < _HEAVY * variance**2
        return (means.sum(), variance, means @ velocity) if steady else None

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
