"""Sums that vary in up to four dimensions. A few points each get a lattice, and more share bands of levels."""

from functools import lru_cache, partial

import numpy as np

from lnstats._base.progress import with_progress
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import held_warnings, warn
from lnstats._composites.bands import Band, BandedForm, end_index
from lnstats._composites.convolution.tabulated import TARGET
from lnstats._composites.grids.lattice import read_lattice
from lnstats._composites.grids.levels import Reading, band_excess, join
from lnstats._composites.grids.lines import RisingLines, rising_lines
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.excess import integrated_excess
from lnstats._laws.law import FAR_OUT, Law
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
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
_REFINEMENTS, _MOST_LEVELS = 10, 120  # of one band
_INTERPOLATION = 3e-9  # relative error of the density between levels


def lattice_sum(terms: Terms) -> "LatticeSum | None":
    """Return the law, if a lattice of moderate size resolves it."""
    if terms.loadings.shape[1] > MOST_DIMENSIONS + 1 or (lines := rising_lines(terms, _CAUTION)) is None:
        return None
    work = max(1, len(terms) / (MOST_DIMENSIONS + 1))
    if work * (_NODES * lines.roughness()).prod() <= _MOST_AT_MEDIAN:
        return LatticeSum(lines, work)
    middle = float(terms.signs @ np.exp(terms.levels))
    most = _MOST_AT_MEDIAN / (work * _FINER**lines.dimension)
    resolved = read_lattice(lines, middle, _ROUGH_AIM, most).error < _RESOLVED
    return LatticeSum(lines, work) if resolved else None


def quick_lattice(terms: Terms, target: float) -> "LatticeSum | None":
    """Return the law for a relative error `target`, with lattices that cost no more than a few convolutions."""
    lines = rising_lines(terms, _CAUTION)
    if lines is None or (_NODES * lines.roughness()).prod() > _MOST_POINTS / _HASTE:
        return None
    return LatticeSum(lines, _HASTE, target / TARGET * _AIM)


class LatticeSum(TermsLaw):
    """Each point has a lattice of thousands of lines, so here the loops run over points."""

    precision, few, limited = 1e-10, 20, True

    def __init__(self, lines: RisingLines, work: float, aim: float = _AIM) -> None:
        self.lines, self.terms, self._work, self._aim = lines, lines.terms, work, aim
        #: The relative error beyond which a point is doubtful.
        self.allowed = TARGET + _ROUNDINGS * lines.rounding(1.0)
        self._remembered = lru_cache(_REMEMBERED)(self._read)

    def reading(self, x: float, tilted: bool = False, rough: bool = False) -> Reading:
        return self._remembered(x, tilted, rough)

    def _read(self, x: float, tilted: bool, rough: bool) -> Reading:
        aim, most = (_ROUGH_AIM, _MOST_ROUGH_POINTS) if rough else (self._aim, _MOST_POINTS)
        return read_lattice(self.lines, x, aim, max(most / self._work, _NODES**self.lines.dimension), tilted)

    def readings(self, x: Array, **options: bool) -> list[Reading]:
        return with_progress(partial(self.reading, **options), x.tolist(), "point")

    def support(self) -> tuple[float, float]:
        return -np.inf if self.terms.signed else 0.0, np.inf

    def coordinate(self) -> Logarithmic | Hyperbolic:
        return self.lines.coordinate()

    def kernel(self, x: Array, **options: bool) -> Logs:
        return Logs(*np.array([one.logs for one in self.readings(x, **options)])[..., 0].T)

    def tilted(self, x: Array) -> Logs:
        return Logs(*np.stack([one.logs for one in self._tilted_readings(x)], axis=-1))

    def excess(self, k: Array, side: int) -> tuple[Array, Array]:
        excess, tail = np.transpose(
            [one.excess(self.terms, x, side) for x, one in zip(k, self._tilted_readings(k))]
        )
        return excess, tail

    def _tilted_readings(self, x: Array) -> list[Reading]:
        readings = self.readings(x, tilted=True)
        if not all(one.error <= self.allowed for one in readings):
            warn(*FAR_OUT)
        return readings

    def guess(self, normal_score: Array) -> Array:
        coordinate, lines = self.coordinate(), self.lines

        def miss(t: Array, rows: Array) -> tuple[Array, Array]:
            x = coordinate.inverse(t)
            z, slope = self.kernel(x, rough=True).normal_score_and_slope(coordinate.stretch(x))
            return z - normal_score[rows], slope

        central = self.terms.signs @ np.exp(
            np.clip(
                lines.terms.levels[:, None] + np.outer(lines.rates, normal_score), -LARGEST_LOG, LARGEST_LOG
            )
        )
        with held_warnings():
            reach = 4 * np.sqrt(self.terms.variances.max()) * (1 + np.abs(normal_score))
            return coordinate.inverse(
                newton(miss, coordinate.forward(central), reach + self.terms.signed, _GUESS_TOLERANCE)
            )

    def error_inside(self, x: Array) -> Array:
        return np.array(
            [one.error * np.exp(min(one.logs.cdf[0], one.logs.sf[0])) for one in self.readings(x)]
        )

    def doubtful(self, x: Array) -> Array:
        return ~(np.array([one.error for one in self.readings(x)]) <= self.allowed)

    @lazy
    def bulk(self) -> Law:  # type: ignore[override]
        return _LatticeBands(self)

    @property
    def integrable(self) -> Law:
        return self.bulk


class _LatticeBands(BandedForm):
    parent: LatticeSum

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        return self._band(self._at(-_REACHES[0]), self._at(_REACHES[0]), 2 * _REACHES[0])

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        start, normal_score = inner.t[end_index(side)], side * inner.normal_scores[end_index(side)]
        stop = self._at(side * _REACHES[order + 1])
        if not (
            side * (stop - start) > 0 and inner.errors[end_index(side)] * normal_score <= self.parent.allowed
        ):
            return None
        return self._band(min(start, stop), max(start, stop), _REACHES[order + 1] - normal_score)

    def excess(self, k: Array, side: int) -> tuple[Array, Array]:
        def beyond(x: float) -> float:
            return self.parent.excess(np.array([x]), side)[0][0]

        out, t = np.empty((2, k.size)), self.coordinate().forward(k)
        for band, rows in self.bands(t):
            within = (side * (t[rows] - band.t[end_index(side)]) <= 0).all()
            out[:, rows] = (
                band_excess(self, band, k[rows], side, beyond)
                if within
                else integrated_excess(Evaluator(self), k[rows], side)
            )
        return out[0], out[1]

    def _at(self, normal_score: float) -> float:
        x = np.clip(
            self.parent.guess(np.array([normal_score]))[0],
            -LARGE if self.parent.terms.signed else TINY,
            LARGE,
        )
        return self.coordinate().forward(x)

    def _band(self, start: float, stop: float, span: float) -> Band:
        coordinate = self.coordinate()
        t = np.linspace(start, stop, max(int(span / _FIRST_SPACING), 3) + 2)
        for _ in range(_REFINEMENTS):
            readings = self.parent.readings(coordinate.inverse(t))
            band, errors, slope_errors = join(coordinate, t, readings, self.parent.allowed)
            noise = np.array([one.error for one in readings])
            misses = slope_errors + errors * (1 + np.abs(band.normal_scores[1:]))
            rough = misses > _INTERPOLATION + 10 * np.maximum(noise[1:], noise[:-1])
            if not rough.any() or len(t) > _MOST_LEVELS:
                break
            t = np.union1d(t, (t[1:] + t[:-1])[rough] / 2)
        return band
