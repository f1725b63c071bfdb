"""Sums that vary in up to four dimensions, by the trapezoid rule on lattices."""

from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from lnstats._algebra.tabulated import TARGET
from lnstats._base.progress import with_progress
from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings, lazy, warn
from lnstats._gaussian.bands import Band, BandedLaw, Joined, end_index
from lnstats._gaussian.sums.lines import Grid, RisingLines, banded_excess, rising_lines
from lnstats._gaussian.sums.terms import Terms
from lnstats._laws.law import FAR_OUT, Estimated, EstimatedLaw, Law, Routed
from lnstats._numerics.points import BLOCK, blocks
from lnstats._numerics.roots import newton
from lnstats._numerics.special import LARGE, LARGEST_LOG, LOG_SQRT_2PI, SQUARABLE, TINY, Logs

# The average over rising lines in up to three dimensions, by the trapezoid rule on a lattice fitted to one level.
#
# The rule's error is the integrand's spectrum at twice the highest frequency that the lattice shows. For an analytic
# integrand the spectrum falls geometrically or faster, so what is seen tells both the error and the spacing needed.
# A faint but sharp feature can hide beneath that. It shows in the sums of two derivatives, whose integrals are 0.

_PASSES = 12  # each zooms in or refines severalfold
# Along an axis. A wider window is first searched coarsely, and fewer show no spectrum.
_FIRST_NODES, _LEAST_NODES = 30, 8
# Of an axis in one pass; the latter where the spectrum is no guide.
_MOST_REFINING, _BLIND_REFINING = 4.0, 1.6
_SPARE = 3.5  # in the log of the aim, for the surface of the ball beyond which mass is ignored
_OTHER_TAIL = 2.0  # normal scores past its median, from which a tilted law takes its own smaller tail
# Log tails, past each of which a point may take that many times less.
_LOG_TAILS, _THRIFT = (50.0, 750.0), 10.0
_MARGIN = 5.0  # on those sums, which see the error at another phase


class Reading(NamedTuple):
    """The first of the `logs` are the sum's own. Any others are those of its law tilted by each term."""

    logs: Logs
    #: The derivative of the sum's log density.
    density_slope: float
    #: Relative to its smaller tail.
    error: float


class _Lattice(NamedTuple):
    """Evenly spaced points in a box. Only those within the radius of some centre are used."""

    low: Array
    high: Array
    spacing: Array
    radii: Array

    @property
    def counts(self) -> Array:
        return np.ceil((self.high - self.low) / self.spacing) + 1

    def points(self, centres: Array) -> tuple[Array, Array]:
        """Return the mask of the points that are used, and those as columns."""
        counts = self.counts.astype(int)
        axes = [
            (middle + step * (np.arange(count) - (count - 1) / 2)).reshape(-1, *[1] * (len(counts) - 1 - k))
            for k, (middle, step, count) in enumerate(zip((self.low + self.high) / 2, self.spacing, counts))
        ]
        inside = np.zeros(counts, dtype=bool)
        for centre, radius in zip(centres.tolist(), self.radii.tolist()):
            inside |= reduce(np.add, [(axis - at) ** 2 for axis, at in zip(axes, centre)]) <= radius**2
        return inside, np.array([axis.ravel()[used] for axis, used in zip(axes, inside.nonzero())])


class _Pass:
    """The sums over one lattice, with a row for the plain law and then for any tilted ones."""

    def __init__(self, lines: RisingLines, x: float, lattice: _Lattice, sides: Array, margin: float) -> None:
        centres, shifts = lines.centres(len(sides) > 1)
        inside, self._u = lattice.points(centres)
        self._solve(lines, x)
        self._lattice, self._margin, count = lattice, margin, self._t.size
        self._mixed, self._matter = np.zeros(count), np.zeros(count, dtype=bool)
        #: For each axis, the error that the sums of derivatives show.
        self.residues = np.zeros(lines.dimension)
        parts = [
            self._sum(centres[rows], shifts[rows], sides[rows])
            for rows in blocks(len(sides), 1 + BLOCK // count)
        ]
        self.tails, self.densities, slopes, self.radii = np.concatenate(parts, axis=1)
        self.density_slope = slopes[0]
        #: All the integrands in one, for their spectrum.
        self.values = np.zeros(inside.shape)
        self.values[inside] = self._mixed

    def window(self, centres: Array) -> tuple[Array, Array]:
        """Return the corners of the box that the next lattice needs."""
        u, radii = self._u[:, self._matter] if self._matter.any() else self._u, self.radii[:, None]
        low = np.maximum(u.min(axis=1) - self._lattice.spacing, (centres - radii).min(axis=0))
        return low, np.minimum(u.max(axis=1) + self._lattice.spacing, (centres + radii).max(axis=0))

    def _solve(self, lines: RisingLines, x: float) -> None:
        self._t, self._log_slope, self._density_slope = np.empty((3, self._u.shape[1]))
        self._gradients = np.empty((2, *self._u.shape))
        for block in blocks(self._t.size, 1 + BLOCK // len(lines.rates)):
            roots = lines.roots(lines.logs(self._u[:, block]), x)
            self._t[block], self._log_slope[block] = roots.t, roots.log_slope
            self._gradients[..., block] = lines.gradients(roots)
            self._density_slope[block] = lines.density_slope(roots)

    def _sum(self, centres: Array, shifts: Array, sides: Array) -> Array:
        """Return the logs of the tails and densities, the slopes of the latter, and the radii that hold the mass."""
        u, spacing, sides = self._u, self._lattice.spacing, sides[:, None]
        normal_scores = sides * (shifts[:, None] - self._t)
        log_weights = centres @ u - 0.5 * (np.einsum("ap,ap->p", u, u) + (centres**2).sum(axis=1)[:, None])
        log_tails = log_weights + special.log_ndtr(normal_scores)
        log_steps = log_weights - 0.5 * normal_scores**2 - LOG_SQRT_2PI
        (tails, steps, densities), totals = _normalised(
            np.array([log_tails, log_steps, log_steps - self._log_slope])
        )
        totals += (np.log(spacing) - LOG_SQRT_2PI).sum()
        radii = np.sqrt(np.maximum(-2 * totals[0], 0) + self._margin)
        self._matter |= (log_tails > -0.5 * (radii[:, None] + np.sqrt(spacing @ spacing) / 2) ** 2).any(
            axis=0
        )
        self._mixed += (tails + densities).sum(axis=0)
        of_root, of_slope = self._gradients.swapaxes(1, 2)
        of_tails = sides * np.exp(totals[1] - totals[0])[:, None] * (steps @ of_root) + tails @ u.T - centres
        of_densities = (
            sides * ((normal_scores * densities) @ of_root) - densities @ (u.T + of_slope) + centres
        )
        residues = _MARGIN * (np.abs(of_tails) + np.abs(of_densities)).max(axis=0)
        self.residues = np.maximum(self.residues, residues * spacing / (2 * np.pi))
        return np.array([totals[0], totals[2], densities @ self._density_slope, radii])


def _normalised(logs: Array) -> tuple[Array, Array]:
    """Turn logs into fractions of their sum along the last axis, in place. Also return the log of each sum."""
    top = logs.max(axis=-1, keepdims=True)
    logs -= top
    total = np.exp(logs, out=logs).sum(axis=-1, keepdims=True)
    logs /= total
    return logs, (top + np.log(total))[..., 0]


def read_lattice(lines: RisingLines, x: float, aim: float, most: float, tilted: bool = False) -> Reading:
    """Evaluate at one level, to a relative error `aim` or on a box of `most` points."""
    centres, shifts = lines.centres(tilted)
    distances = lines.roots(lines.logs(centres.T), x).t - shifts
    side = 1 if distances[0] > 0 else -1
    # Errors on one side cancel in a difference.
    sides = np.where(side * distances < -_OTHER_TAIL, -side, side)
    margin, level = 2 * (_SPARE - np.log(aim)), np.sqrt(aim)
    radii = np.sqrt(np.minimum(distances**2, SQUARABLE) + margin)
    low, high = (centres - radii[:, None]).min(axis=0), (centres + radii[:, None]).max(axis=0)
    spacing = np.maximum(0.9 * np.pi / np.sqrt(2 * np.log(2 / level)), (high - low) / _FIRST_NODES)
    lattice, wanted, limit = _Lattice(low, high, spacing, radii), 0.0, most
    for _ in range(_PASSES):
        found = _Pass(lines, x, lattice, sides, margin)
        falls = _spectrum(found.values)
        edges = np.exp([-one[-1] for one in falls])
        rounding = lines.rounding(x) * (1 + np.sqrt(np.abs(found.tails).max()))
        error = float(np.maximum(edges**2, found.residues).max())
        if not error > aim + rounding or wanted > limit:
            break
        limit = max(
            most / _THRIFT ** np.searchsorted(_LOG_TAILS, -found.tails[0]),
            min(most, _FIRST_NODES**lines.dimension),
        )
        refining = np.array([_refining(one, level) for one in falls])
        hidden = (found.residues > aim + rounding) & (edges <= level)
        refining = np.where(hidden, _BLIND_REFINING, np.maximum(refining, hidden.any()))
        low, high = found.window(centres)
        spacing = np.minimum(lattice.spacing / refining, (high - low) / _LEAST_NODES)
        lattice = _Lattice(low, high, spacing, found.radii)
        if (wanted := lattice.counts.prod()) > limit:
            lattice = lattice._replace(spacing=spacing * (wanted / limit) ** (1 / len(spacing)))
    logs = Logs.from_tail(found.densities, found.tails, sides > 0)
    # The error is relative to the tail that was summed, which may not be the smaller.
    error = (max(error, aim) + rounding) * np.exp(found.tails[0] - min(logs.cdf[0], logs.sf[0]))
    return Reading(logs, found.density_slope, error)


def _spectrum(values: Array) -> list[Array]:
    """Return, along each axis, how far the log of the spectrum has fallen for good at each frequency."""
    shape = [2 * fft.next_fast_len((count + 1) // 2, real=True) for count in values.shape]
    spectrum, falls = np.abs(fft.rfftn(values, shape)), []
    for axis, count in enumerate(shape):
        sizes = spectrum.swapaxes(0, axis).reshape(spectrum.shape[axis], -1).max(axis=1) / spectrum.flat[0]
        sizes = np.maximum(sizes, sizes[::-1])[: count // 2 + 1] if len(sizes) == count else sizes
        falls.append(-np.log(np.maximum.accumulate(sizes[::-1])[::-1] + TINY))
    return falls


def _refining(falls: Array, level: float) -> float:
    """Return how much finer an axis must be, for its spectrum to end at `level`."""
    needed, frequencies = np.log(2 / level), np.linspace(0, 1, len(falls))
    if falls[-1] > needed:
        return min(1.05 * np.interp(needed + 0.7, falls, frequencies), 1)
    # Go on at the latest rate; aliasing has raised the last value.
    rate = (falls[-1] + 0.35 - np.interp(0.6, frequencies, falls)) / 0.4
    return min(1.03 + (needed - falls[-1]) / rate, _MOST_REFINING)


# The law. A few points each get a lattice, and more share bands of levels.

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
