"""A smooth distribution through sampled probabilities, with an estimate of its error."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PPoly

from lnstats._numerics.assembled import Shape
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Logarithmic
from lnstats._numerics.law import Array, Logs
from lnstats._numerics.lazy import lazy
from lnstats._numerics.sobol.sampler import Lattice, Lines, Sampler, draw, sobol
from lnstats._numerics.sobol.scores import interpolation_errors, score_curve
from lnstats._numerics.sobol.surface import Surface, frames
from lnstats._numerics.sobol.tails import BANDS, tail_samplers
from lnstats._numerics.special import LOG_SQRT_2PI
from lnstats._warnings import AccuracyWarning, warn

DEFAULT_TOLERANCE = 5e-5
#: The default tolerance is a promise up to this many variables, and an aim beyond.
PROMISED_SIZE = 20

_BODY = np.linspace(-3.0, 3.0, 21)
_BAND_ERRORS = 0.01, 0.1  # relative
_BAND_WORK = 4.0, 0.3  # see Sampler.work
_BODY_WORK, _BODY_WORK_IF_ASKED = 12.0, 60.0
_UNPROMISED_TOLERANCE = 1e-3
_UNTRUSTED = 0.1  # relative error of a tail
_MAX_LEVELS = 160
_REFINEMENTS = 24


class _Nodes(NamedTuple):
    """Estimates in increasing order of both `t` and `scores`."""

    t: Array
    scores: Array
    errors: Array  # from sampling, in score
    samplers: Array  # the index of the one that made each estimate


class _Fit(NamedTuple):
    coordinate: Coordinate
    nodes: _Nodes
    curve: PPoly
    errors: Array  # from all causes, in score


class SampledShape(Shape):
    """The law of a surface at standard normal z, which is known to lie above `edge`."""

    precision = 1e-9

    def __init__(self, surface: Surface, edge: float, tolerance: float | None) -> None:
        self.surface, self.edge = surface, edge
        self.asked, self.tolerance = tolerance is not None, tolerance or DEFAULT_TOLERANCE

    def support(self) -> tuple[float, float]:
        return self.edge, np.inf

    def kernel(self, x: Array) -> Logs:
        coordinate, _, curve, _ = self._fit
        t = coordinate.forward(x)
        score = curve(t)
        stretch = np.hypot(x, coordinate.width) if isinstance(coordinate, Hyperbolic) else x - self.edge
        pdf = np.log(curve(t, 1)) - np.log(stretch) - score * score / 2 - LOG_SQRT_2PI
        return Logs.from_tail(pdf, special.log_ndtr(-np.abs(score)), score > 0)

    def guess(self, score: Array) -> Array:
        coordinate, nodes, curve, _ = self._fit
        t = np.concatenate([nodes.t[:1] - 1e3, nodes.t, nodes.t[-1:] + 1e3])
        return coordinate.inverse(np.interp(score, curve(t), t))

    def error(self, x: Array) -> Array:
        coordinate, nodes, curve, errors = self._fit
        t = coordinate.forward(x)
        inside = np.clip(t, nodes.t[0], nodes.t[-1])
        score = np.abs(curve(inside))
        tail = special.ndtr(-score)
        within = special.ndtr(np.interp(inside, nodes.t, errors) - score) - tail
        # Beyond the last estimate, all that is known of a tail is that it is smaller.
        return np.where((x <= self.edge) | np.isinf(x), 0.0, within + np.where(t == inside, 0.0, tail))

    def trusted(self) -> tuple[float, float]:
        coordinate, nodes, _, errors = self._fit
        middle = np.abs(nodes.scores).argmin()
        doubtful = np.flatnonzero(errors * np.abs(nodes.scores) > _UNTRUSTED)
        first = doubtful[doubtful < middle].max(initial=-1) + 1
        last = doubtful[doubtful > middle].min(initial=len(errors)) - 1
        low, high = coordinate.inverse(nodes.t[[first, last]])
        return low, high

    @lazy
    def _fit(self) -> _Fit:
        coordinate, samplers = self._plan()
        for _ in range(_REFINEMENTS):
            self._sample(samplers, pilot=True)
            if not self._refine(coordinate, samplers):
                break
        self._sample(samplers, pilot=False)
        for _ in range(2):
            if self._refine(coordinate, samplers):
                self._sample(samplers, pilot=False)
        nodes = _gather(coordinate, samplers)
        sampling = _local_maximum(nodes.errors)
        errors = sampling + _local_maximum(interpolation_errors(nodes.t, nodes.scores)) + self.tolerance / 5
        self._report(float((errors * _normal_density(nodes.scores)).max()))
        return _Fit(coordinate, nodes, score_curve(nodes.t, nodes.scores), errors)

    def _plan(self) -> tuple[Coordinate, list[Sampler]]:
        """Choose a coordinate, and the samplers: the body's, then each band's of the lower and upper tail."""
        z = draw(sobol(self.surface.loadings.shape[1], 0), 4096)[0]
        axes = frames(self.surface, z)
        reach = 0.5 - special.ndtri(self.tolerance / 100)
        choices = [Lines(self.surface, frame, 1, reach, self.tolerance) for frame in axes]
        lattice = Lattice.on(choices[0], z[:, 1:], np.ones(len(z)))
        levels = lattice.levels(special.ndtr(-_BODY))
        bodies = [Sampler(lines, levels, None, seed=1) for lines in choices]
        for body in bodies:
            body.double()
        body = min(bodies, key=lambda each: float(np.linalg.norm(each.errors)))
        tails = [
            each for sign in (-1, 1) for each in tail_samplers(self.surface, axes[0], sign, self.tolerance)
        ]
        if self.edge > -np.inf:
            return Logarithmic(self.edge, np.median(levels) - self.edge), [body, *tails]
        width = Lattice(np.abs(lattice.values), lattice.masses).levels(np.array([0.8]))[0]
        return Hyperbolic(0.0, width), [body, *tails]

    def _allowed(self, index: int, tails: Array) -> Array:
        """Return the absolute error that a sampler aims at."""
        if index == 0:
            return np.minimum(self.tolerance, _BAND_ERRORS[0] * np.minimum(tails, 1 - tails))
        return np.minimum(self.tolerance, _BAND_ERRORS[(index - 1) % len(BANDS)] * tails)

    def _sample(self, samplers: list[Sampler], pilot: bool) -> None:
        body_work = _BODY_WORK_IF_ASKED if self.asked else _BODY_WORK
        for index, sampler in enumerate(samplers):
            work = _BAND_WORK[(index - 1) % len(BANDS)] * body_work / _BODY_WORK if index else body_work
            if not sampler.count:
                sampler.double()
            # The rest of the allowance is for interpolation.
            while not pilot and sampler.work < work:
                if (sampler.errors <= 0.7 * np.abs(self._allowed(index, sampler.tails))).all():
                    break
                sampler.double()

    def _refine(self, coordinate: Coordinate, samplers: list[Sampler]) -> bool:
        """Add levels where the curve between them is less sure than they are. Return whether any were."""
        nodes = _gather(coordinate, samplers)
        misses = interpolation_errors(nodes.t, nodes.scores)
        tails = special.ndtr(-np.abs(nodes.scores))
        allowed = np.array([self._allowed(*pair) for pair in zip(nodes.samplers, tails)])
        rough = (misses * _normal_density(nodes.scores) > 0.15 * allowed) & (misses > nodes.errors / 4)
        gaps = np.flatnonzero(rough[:-1] | rough[1:])
        outer = np.where(nodes.scores[gaps] + nodes.scores[gaps + 1] > 0, gaps + 1, gaps)
        added = coordinate.inverse((nodes.t[gaps] + nodes.t[gaps + 1]) / 2)
        refined = False
        for index, sampler in enumerate(samplers):
            own = added[nodes.samplers[outer] == index]
            if own.size and len(sampler.levels) < _MAX_LEVELS:
                sampler.restart(np.append(sampler.levels, sampler.lines.sign * own))
                refined = True
        return refined

    def _report(self, error: float) -> None:
        promised = self.asked or len(self.surface.loadings) <= PROMISED_SIZE
        if not error <= (self.tolerance if promised else _UNPROMISED_TOLERANCE):
            remedy = "" if self.asked else " Giving tol= allows five times the work."
            warn(
                f"The absolute error of this distribution's cdf is up to {error:.1e}, not {self.tolerance:.1e}, "
                f"after the most work allowed; error(x) estimates it at each point.{remedy}",
                AccuracyWarning,
            )


def _gather(coordinate: Coordinate, samplers: list[Sampler]) -> _Nodes:
    """Join the estimates, without any that fail to rise beyond those nearer the median."""
    columns = []
    for index, sampler in enumerate(samplers):
        sign, scores = sampler.lines.sign, special.ndtri(sampler.tails)
        errors = sampler.errors / _normal_density(scores)
        columns.append(
            [coordinate.forward(sign * sampler.levels), -sign * scores, errors, errors * 0 + index]
        )
    table = np.hstack(columns)
    table = table[:, np.isfinite(table).all(axis=0)]
    table = table[:, np.unique(table[0], return_index=True)[1]]
    scores = table[1]
    middle = np.abs(scores).argmin()
    keep = np.ones(len(scores), dtype=bool)
    keep[middle + 1 :] = np.diff(np.maximum.accumulate(scores[middle:])) > 0
    keep[:middle] = np.diff(np.minimum.accumulate(scores[middle::-1]))[::-1] < 0
    t, scores, errors, owners = table[:, keep]
    return _Nodes(t, scores, errors, owners.astype(int))


def _local_maximum(values: Array) -> Array:
    padded = np.pad(values, 1, mode="edge")
    return np.maximum(values, np.minimum(np.maximum(padded[:-2], padded[2:]), 2 * values))


def _normal_density(scores: Array) -> Array:
    return np.exp(-scores * scores / 2 - LOG_SQRT_2PI)
