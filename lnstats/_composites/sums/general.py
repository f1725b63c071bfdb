"""Sums with any covariance: a sparse grid or Sobol points for the body, and Sobol points for the tails."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import optimize, special

from lnstats._base.progress import with_progress
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.bands import Band, end_index, logs_of_score
from lnstats._composites.grids.levels import band_excess
from lnstats._composites.grids.several import SparseBody, sparse_body
from lnstats._composites.sobol.paths import Lines, Surface
from lnstats._composites.sobol.sampled import SampledLaw
from lnstats._composites.sobol.settle import SampledBand
from lnstats._composites.sobol.shares import score_shifts
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._composites.sums.tilting import log_ratios
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.excess import integrated_excess, range_mean
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.special import TINY, Logs

_LARGEST_LOG = 340.0  # the product of two exponentials must be a float
_NARROW = 0.2  # of a tail; the shares of a narrower range are taken from the densities
_LARGE_MISS = 0.02  # twice the documented error of the tails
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

    @lazy
    def _sparse(self) -> SparseBody | None:
        return sparse_body(self.terms, self.tol)

    def build_body(self) -> tuple[Logarithmic | Hyperbolic, Band]:
        sparse = self._sparse
        return (sparse.coordinate, sparse.band) if sparse and sparse.band else super().build_body()

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        if (sparse := self._sparse) is None:
            return None
        out = np.empty((2, k.size))
        for band, rows in self.bands(t := self.coordinate().forward(k)):
            if band is sparse.band and (side * (t[rows] - band.t[end_index(side)]) <= 0).all():
                out[:, rows] = band_excess(self, band, k[rows], side, partial(sparse.excess, side=side))
            else:
                out[:, rows] = integrated_excess(Evaluator(self), k[rows], side)
        return out[0], out[1]

    def tilted(self, x: Array) -> Logs:
        coordinate, sparse = self.coordinate(), self._sparse
        t, out = coordinate.forward(x), np.empty((3, 1 + len(self.terms), x.size))
        for band, rows in self.bands(t):
            if not isinstance(band, SampledBand):
                assert sparse is not None
                out[..., rows] = np.stack(
                    [one.logs for one in with_progress(sparse.reading, x[rows].tolist(), "point")], axis=-1
                )
                continue
            shifts = self._shifts(band)
            score, slope = (
                np.vstack([own, own + shifts(t[rows], order).T]) for order, own in enumerate(band(t[rows]))
            )
            out[..., rows] = logs_of_score(score, np.maximum(slope, TINY) / coordinate.stretch(x[rows]))
        return Logs(*out)

    def log_ratios(self, low: Array, high: Array) -> Array:
        """Scale the estimates so that they add up to the mean that the distribution itself gives."""
        ratios = log_ratios(self, lambda x, _: self.tilted(x), len(self.terms), low, high, _NARROW)
        parts = self.terms.means[:, None] * np.exp(ratios)
        misses = (range_mean(Evaluator(self), low, high) - parts.sum(axis=0)) / np.abs(parts).sum(axis=0)
        if (np.abs(misses) > _LARGE_MISS).any():
            warn(
                f"The terms' shares missed their total by {np.nanmax(np.abs(misses)):.0%} before they were scaled to "
                "it, so they are no better than that.",
                AccuracyWarning,
            )
        return ratios + np.log1p(np.maximum(self.terms.signs[:, None] * misses, -1))

    @lazy
    def _shifts(self) -> Callable[[SampledBand], Callable[[Array, int], Array]]:
        def of_band(band: SampledBand) -> Callable[[Array, int], Array]:
            paths = band.sampler.paths
            reach = paths.reach + np.abs(paths.velocity).max()
            lines = Lines(self.surface, self.samplers.principal, paths.sign, reach)
            return score_shifts(band.sampler, lines, self.coordinate(), band.t)

        return cache(of_band)
