"""Sums that vary in up to four dimensions. A few points each get a lattice, and more share bands of levels."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from lnstats._algebra.tabulated import TARGET
from lnstats._base.progress import with_progress
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import held_warnings, warn
from lnstats._gaussian.bands import Band, BandedLaw, Joined, end_index
from lnstats._gaussian.grids.lattice import Reading, read_lattice
from lnstats._gaussian.grids.levels import Grid, banded_excess
from lnstats._gaussian.grids.lines import RisingLines, rising_lines
from lnstats._gaussian.sums.terms import Terms
from lnstats._laws.law import FAR_OUT, Estimated, EstimatedLaw, Law
from lnstats._laws.routed import Routed
from lnstats._numerics.roots import newton
from lnstats._numerics.special import LARGE, LARGEST_LOG, TINY, Logs

MOST_DIMENSIONS = 3  # across the lines; a fourth costs ten times what a sparse grid does

_ROUNDINGS = 40  # of a root, that a narrow sum may lose beside that
_AIM, _ROUGH_AIM = 1e-10, 1e-4  # of a lattice: for an answer, and for a guess
_MOST_POINTS, _MOST_ROUGH_POINTS = 3e6, 5e4  # in a lattice's box; the former take about half a second
_HASTE = 60  # times fewer, where tables can take over
_MOST_AT_MEDIAN = 1e6  # beyond which Sobol points are by far the quicker
_NODES = 30  # along an axis, for each unit of its roughness
_RESOLVED = 10 * _ROUGH_AIM  # its error may be counted against a tail ten times smaller
_FINER = 2.4  # than a rough lattice, along each axis
_CAUTION = 0.85  # the best on random covariances, and within 30% of it from 0.7 to 1
_REMEMBERED = 512  # levels; cdf, pdf, error and the like then share one
_GUESS_TOLERANCE = 1e-3  # in score, before a last step of Newton's method
_REACHES = 4.6, 9.3, 14.0  # normal scores at the ends of the body and of each further band
_FIRST_SPACING = 0.6  # of a band's levels, in score
_FEW = 20  # points, that cost as much as a band
# The relative error of a tail between levels, which leaves the density about ten times that.
_INTERPOLATION = 2e-10


def lattice_sum(terms: Terms) -> Law | None:
    """Return the law, if a lattice of moderate size resolves it."""
    if terms.loadings.shape[1] > MOST_DIMENSIONS + 1 or (lines := rising_lines(terms, _CAUTION)) is None:
        return None
    work = max(1, len(terms) / (MOST_DIMENSIONS + 1))
    if work * (_NODES * lines.roughness()).prod() > _MOST_AT_MEDIAN:
        middle, most = (
            float(terms.signs @ np.exp(terms.levels)),
            _MOST_AT_MEDIAN / (work * _FINER**lines.dimension),
        )
        if not read_lattice(lines, middle, _ROUGH_AIM, most).error < _RESOLVED:
            return None
    lattices = Lattices(lines, work, TARGET)
    return Routed(lambda: lattices, partial(_LatticeBands, lattices), _FEW)


def quick_lattice(terms: Terms, target: float) -> Law | None:
    """Return the law for a relative error `target`, with lattices that cost no more than a few convolutions."""
    lines = rising_lines(terms, _CAUTION)
    if lines is None or (_NODES * lines.roughness()).prod() > _MOST_POINTS / _HASTE:
        return None
    return Lattices(lines, _HASTE, target, roundings=0)


class Lattices(Grid, EstimatedLaw):
    """Each point has a lattice of thousands of lines, so here the loops run over points."""

    precision, most_levels = 1e-10, 160

    def __init__(self, lines: RisingLines, work: float, target: float, roundings: float = _ROUNDINGS) -> None:
        self.lines, self._work, self._aim = lines, work, target / TARGET * _AIM
        #: The relative error beyond which a point is doubtful.
        self.allowed = target + roundings * lines.rounding(1.0)
        self._remembered = lru_cache(_REMEMBERED)(self._reading)

    def _reading(self, tilted: bool, rough: bool, x: float) -> Reading:
        aim, most = (_ROUGH_AIM, _MOST_ROUGH_POINTS) if rough else (self._aim, _MOST_POINTS)
        return read_lattice(self.lines, x, aim, max(most / self._work, _NODES**self.lines.dimension), tilted)

    def _readings(self, x: Array, tilted: bool = False, rough: bool = False) -> tuple[Logs, Array, Array]:
        """Return the parts of a `Reading`, with the points along the last axis."""
        logs, slopes, errors = zip(
            *with_progress(partial(self._remembered, tilted, rough), x.tolist(), "point")
        )
        stack = np.stack(logs, axis=-1)
        return Logs(*(stack if tilted else stack[:, 0])), np.array(slopes), np.array(errors)

    def support(self) -> tuple[float, float]:
        return -np.inf if self.lines.terms.signed else 0.0, np.inf

    def estimate(self, x: Array) -> Estimated:
        logs, _, errors = self._readings(x)
        return Estimated(logs, errors * np.exp(np.minimum(logs.cdf, logs.sf)), ~(errors <= self.allowed))

    def tilted(self, x: Array) -> Logs:
        logs, _, errors = self._readings(x, tilted=True)
        if not (errors <= self.allowed).all():
            warn(*FAR_OUT)
        return logs

    def read(self, t: Array) -> Joined:
        logs, slopes, errors = self._readings(self.coordinate().inverse(t))
        aims = _INTERPOLATION + ndimage.maximum_filter1d(errors, 3)
        return self.joined(t, logs, slopes, errors, aims, self.allowed)

    def guess(self, normal_score: Array) -> Array:
        coordinate, terms = self.coordinate(), self.lines.terms

        def miss(t: Array, rows: Array) -> tuple[Array, Array]:
            x = coordinate.inverse(t)
            z, slope = self._readings(x, rough=True)[0].normal_score_and_slope(coordinate.stretch(x))
            return z - normal_score[rows], slope

        logs = terms.levels[:, None] + np.outer(self.lines.rates, normal_score)
        central = coordinate.forward(terms.signs @ np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG)))
        reach = 4 * np.sqrt(terms.variances.max()) * (1 + np.abs(normal_score)) + terms.signed
        with held_warnings():
            return coordinate.inverse(newton(miss, central, reach, _GUESS_TOLERANCE))


class _LatticeBands(BandedLaw):
    precision, excess = Lattices.precision, banded_excess

    def __init__(self, lattices: Lattices) -> None:
        self.lattices, self.edge, self.tilted = lattices, lattices.support()[0], lattices.tilted

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        return self._band(self._at(-_REACHES[0]), self._at(_REACHES[0]), 2 * _REACHES[0])

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        start, normal_score = inner.t[end_index(side)], side * inner.normal_scores[end_index(side)]
        stop = self._at(side * _REACHES[order + 1])
        if not (side * (stop - start) > 0 and inner.errors[end_index(side)] * normal_score <= inner.allowed):
            return None
        return self._band(min(start, stop), max(start, stop), _REACHES[order + 1] - normal_score)

    def _at(self, normal_score: float) -> float:
        x = self.lattices.guess(np.array([normal_score]))[0]
        return self.lattices.coordinate().forward(np.clip(x, max(self.edge + TINY, -LARGE), LARGE))

    def _band(self, start: float, stop: float, span: float) -> Any:
        return self.lattices.band(np.linspace(start, stop, max(int(span / _FIRST_SPACING), 3) + 2))
