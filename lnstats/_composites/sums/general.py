"""Sums with any covariance: a sparse grid or Sobol points for the body, and Sobol points for the tails."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from lnstats._base.progress import with_progress
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.bands import Band, end_index
from lnstats._composites.grids.levels import band_excess
from lnstats._composites.grids.several import SparseBody, sparse_body
from lnstats._composites.sobol.contributions import NormalScoreShifts
from lnstats._composites.sobol.paths import Lines
from lnstats._composites.sobol.refinement import SampledBand
from lnstats._composites.sobol.sampled import SampledLaw
from lnstats._composites.sums.surface import SumSurface
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._composites.sums.tilting import log_ratios
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.excess import integrated_excess, range_mean
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.special import TINY, Logs

_NARROW = 0.2  # of a tail; the contributions of a narrower range are taken from the densities
_LARGE_MISS = 0.02  # twice the documented error of the tails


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
            normal_score, slope = (
                np.vstack([own, own + shifts])
                for own, shifts in zip(band(t[rows]), self._shifts(band)(t[rows]))
            )
            out[..., rows] = Logs.of_normal_score(
                normal_score, np.maximum(slope, TINY) / coordinate.stretch(x[rows])
            )
        return Logs(*out)

    def log_ratios(self, low: Array, high: Array) -> Array:
        """Scale the estimates so that they add up to the mean that the distribution itself gives."""
        ratios = log_ratios(self, lambda x, _: self.tilted(x), len(self.terms), low, high, _NARROW)
        parts = self.terms.means[:, None] * np.exp(ratios)
        misses = (range_mean(Evaluator(self), low, high) - parts.sum(axis=0)) / np.abs(parts).sum(axis=0)
        if (np.abs(misses) > _LARGE_MISS).any():
            warn(
                f"The contributions missed their total by {np.nanmax(np.abs(misses)):.0%} before they were scaled to "
                "it, so they are no better than that.",
                AccuracyWarning,
            )
        return ratios + np.log1p(np.maximum(self.terms.signs[:, None] * misses, -1))

    @lazy
    def _shifts(self) -> Callable[[SampledBand], NormalScoreShifts]:
        def of_band(band: SampledBand) -> NormalScoreShifts:
            paths = band.sampler.paths
            reach = paths.reach + np.abs(paths.velocity).max()
            lines = Lines(self.surface, self.samplers.principal, paths.sign, reach)
            return NormalScoreShifts(band, lines, self.coordinate(), self.terms.means)

        return cache(of_band)
