"""Sums with any covariance: a sparse grid or Sobol points for the body, and Sobol points for the tails."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lnstats._algebra.maps import Affine
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._gaussian.bands import Band
from lnstats._gaussian.grids.levels import Grid, banded_excess
from lnstats._gaussian.grids.several import sparse_body
from lnstats._gaussian.sobol.contributions import NormalScoreShifts
from lnstats._gaussian.sobol.paths import Lines
from lnstats._gaussian.sobol.sampled import SampledLaw
from lnstats._gaussian.sums.surface import SumSurface
from lnstats._gaussian.sums.terms import Terms
from lnstats._gaussian.sums.tilting import log_ratios
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.excess import range_mean
from lnstats._laws.law import Variable
from lnstats._numerics.special import TINY, Logs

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
