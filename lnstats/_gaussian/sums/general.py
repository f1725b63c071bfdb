"""Sums with any covariance."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

from lnstats._algebra.maps import Affine
from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, lazy, warn
from lnstats._gaussian.bands import Band
from lnstats._gaussian.sobol.paths import Lines, Surface
from lnstats._gaussian.sobol.sampled import SampledLaw
from lnstats._gaussian.sums.lines import Grid, banded_excess
from lnstats._gaussian.sums.sparse import sparse_body
from lnstats._gaussian.sums.terms import Terms
from lnstats._gaussian.sums.tilting import NormalScoreShifts, log_ratios
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.integrals import range_mean
from lnstats._laws.law import Variable
from lnstats._numerics.special import TINY, Logs

# A sum of lognormals as a function of normals, for Sobol points to sample.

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


# The law: a sparse grid or Sobol points for the body, and Sobol points for the tails.

_NARROW = 0.2  # of a tail; the contributions of a narrower range are taken from the densities
_LARGE_MISS = 0.02  # twice the documented error of the tails


class GeneralSum(SampledLaw):
    """Terms with any covariance. A `sparse` grid is tried for the body, before Sobol points."""

    surface: SumSurface

    def __init__(self, terms: Terms, tol: float | None, sparse: bool = True) -> None:
        super().__init__(SumSurface(terms), tol)
        self.terms, self._sparse = terms, sparse

    @lazy
    def edge(self) -> float:  # type: ignore[override]
        return self.surface.least_value()

    def build_body(self) -> Band:
        return (self._sparse and sparse_body(self.terms, self.tol)) or super().build_body()

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        return banded_excess(self, k, side) if isinstance(self.body.rule, Grid) else None

    def tilted(self, x: Array) -> Logs:
        t, out = self.coordinate().forward(x), np.empty((3, 1 + len(self.terms), x.size))
        for band, rows in self.bands(t):
            if isinstance(band.rule, Grid):
                out[..., rows] = band.rule.tilted(x[rows])
                continue
            both = zip(band(t[rows]), self._shifts(band)(t[rows]))
            normal_score, slope = (np.vstack([own, own + shifts]) for own, shifts in both)
            out[..., rows] = Logs.of_normal_score(
                normal_score, np.maximum(slope, TINY) / band.coordinate.stretch(x[rows])
            )
        return Logs(*out)

    def log_ratios(self, total: Variable, low: Array, high: Array) -> Array:
        """Scale the estimates so that they add up to the mean that the distribution itself gives."""
        ratios = log_ratios(self, lambda x, _: self.tilted(x), len(self.terms), low, high, _NARROW)
        parts = self.terms.means[:, None] * np.exp(ratios)
        misses = (
            range_mean(Evaluator(Affine(self, 0.0, 1.0, total)), low, high) - parts.sum(axis=0)
        ) / np.abs(parts).sum(axis=0)
        if (np.abs(misses) > _LARGE_MISS).any():
            warn(
                f"The contributions missed their total by {np.nanmax(np.abs(misses)):.0%} before they were scaled to "
                "it, so they are no better than that.",
                AccuracyWarning,
            )
        return ratios + np.log1p(np.maximum(self.terms.signs[:, None] * misses, -1))

    @lazy
    def _shifts(self) -> Callable[[Band], NormalScoreShifts]:
        def of_band(band: Band) -> NormalScoreShifts:
            paths = band.rule.sampler.paths
            reach = paths.reach + np.abs(paths.velocity).max()
            lines = Lines(self.surface, self.samplers.principal, paths.sign, reach)
            return NormalScoreShifts(band, lines, self.terms.means)

        return cache(of_band)
