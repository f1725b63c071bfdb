"""A smooth distribution through sampled probabilities, with an estimate of its error."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import PPoly

from lnstats._base.types import Array, lazy
from lnstats._numerics.assembled import CompositeLaw
from lnstats._numerics.coordinates import Coordinate, Hyperbolic
from lnstats._numerics.logs import Logs
from lnstats._numerics.sobol.plan import DEFAULT_TOLERANCE, FAR_ERROR, choose_samplers
from lnstats._numerics.sobol.sampler import Sampler
from lnstats._numerics.sobol.scores import interpolation_errors, match_mean, score_spline
from lnstats._numerics.sobol.surface import Surface
from lnstats._numerics.special import LOG_SQRT_2PI, normal_density
from lnstats._warnings import AccuracyWarning, warn

#: The default tolerance is a promise up to this many variables, and an aim beyond.
PROMISED_SIZE = 20

# The most work for the body's sampler; see Sampler.work. A near band may do half as much.
_WORK_IF_ASKED, _WORK_IF_PROMISED, _WORK_OTHERWISE = 150.0, 50.0, 16.0
_FAR_WORK = 0.4  # enough for a far band's loose aim
_EARLY_WORK = 0.0, 0.3, 2.0  # restarting at more levels is cheap while little has been done
_SAMPLING_SHARE = 0.9  # of the error allowed; the rest is for bias and interpolation
_UNPROMISED_TOLERANCE = 1e-3  # beyond the promised size, only an error above this earns a warning
_BODY_REACH = 3.0  # normal scores out to which the body's sampler sees enough points
_MAX_LEVELS = 160  # of one sampler; each adds to the cost of every path
_REFINEMENTS = 12  # each halves the rough gaps
_INTERPOLATION_SHARE = 0.2  # of the error allowed; a gap that costs more gets another level
# In the coordinate; the spline is straight beyond its nodes, so two such points serve any guess.
_FAR_OUT = 1e3


class _Nodes(NamedTuple):
    """Estimates in increasing order of both `t` and `scores`."""

    t: Array
    scores: Array
    noise: Array  # from sampling, in score
    bias: Array  # from the steps along the paths, in score
    samplers: Array  # the index of the one that made each estimate


class _Fit(NamedTuple):
    coordinate: Coordinate
    nodes: _Nodes
    spline: PPoly
    errors: Array  # from all causes, in score


class SampledLaw(CompositeLaw):
    """The law of a surface at standard normal z, which is known to lie above `edge`."""

    precision = 1e-9
    surface: Surface
    edge = -np.inf
    #: The absolute error that the caller asked for.
    tol: float | None

    def support(self) -> tuple[float, float]:
        return self.edge, np.inf

    def kernel(self, x: Array) -> Logs:
        coordinate, _, spline, _ = self._fit
        t = coordinate.forward(x)
        score = spline(t)
        stretch = np.hypot(x, coordinate.width) if isinstance(coordinate, Hyperbolic) else x - self.edge
        pdf = np.log(spline(t, 1)) - np.log(stretch) - score * score / 2 - LOG_SQRT_2PI
        return Logs.from_tail(pdf, special.log_ndtr(-np.abs(score)), score > 0)

    def guess(self, score: Array) -> Array:
        coordinate, nodes, spline, _ = self._fit
        t = np.concatenate([nodes.t[:1] - _FAR_OUT, nodes.t, nodes.t[-1:] + _FAR_OUT])
        return coordinate.inverse(np.interp(score, spline(t), t))

    def error(self, x: Array) -> Array:
        coordinate, nodes, spline, errors = self._fit
        t = coordinate.forward(x)
        inside = np.clip(t, nodes.t[0], nodes.t[-1])
        score = np.abs(spline(inside))
        tail = special.ndtr(-score)
        within = special.ndtr(np.interp(inside, nodes.t, errors) - score) - tail
        # Beyond the last estimate, all that is known of a tail is that it is smaller.
        return np.where((x <= self.edge) | np.isinf(x), 0.0, within + np.where(t == inside, 0.0, tail))

    def trusted(self) -> tuple[float, float]:
        coordinate, nodes, _, errors = self._fit
        middle = np.abs(nodes.scores).argmin()
        doubtful = np.flatnonzero(errors * np.abs(nodes.scores) > 2 * FAR_ERROR)
        first = doubtful[doubtful < middle].max(initial=-1) + 1
        last = doubtful[doubtful > middle].min(initial=len(errors)) - 1
        low, high = coordinate.inverse(nodes.t[[first, last]])
        return low, high

    @lazy
    def _fit(self) -> _Fit:
        asked, tolerance = self.tol is not None, self.tol or DEFAULT_TOLERANCE
        promised = asked or len(self.surface.loadings) <= PROMISED_SIZE
        coordinate, samplers = choose_samplers(self.surface, self.edge, tolerance)
        most = _WORK_IF_ASKED if asked else _WORK_IF_PROMISED if promised else _WORK_OTHERWISE
        for work in _EARLY_WORK:
            _run(samplers, work, _SAMPLING_SHARE)
            for _ in range(_REFINEMENTS):
                if not _refine(coordinate, samplers):
                    break
                _run(samplers, work, _SAMPLING_SHARE)
        for attempt in range(3):
            _run(samplers, most, _SAMPLING_SHARE * 0.7 ** (attempt // 2))
            fit = _fit_spline(coordinate, samplers)
            if _worst_error(fit) <= tolerance:
                return fit
            if attempt == 0:
                _refine(coordinate, samplers)
        if promised or not _worst_error(fit) <= _UNPROMISED_TOLERANCE:
            remedy = "" if asked else " Giving tol= allows more work."
            warn(
                f"The absolute error of this distribution's cdf is up to {_worst_error(fit):.2e}, not "
                f"{tolerance:.1e}, after the most work allowed; error(x) estimates it at each point.{remedy}",
                AccuracyWarning,
            )
        return fit


def _run(samplers: list[Sampler], work: float, share: float) -> None:
    samplers[0].run(work, share)
    for band in samplers[1:]:
        band.run(min(work, _FAR_WORK) if band.relative == FAR_ERROR else work / 2, share)


def _refine(coordinate: Coordinate, samplers: list[Sampler]) -> bool:
    """Add levels where the spline between them is less sure than they are. Return whether any were."""
    nodes = _gather(coordinate, samplers)
    misses = interpolation_errors(nodes.t, nodes.scores)
    tails = special.ndtr(-np.abs(nodes.scores))
    allowed = np.array([samplers[index].allowed(tail) for index, tail in zip(nodes.samplers, tails)])
    rough = misses * normal_density(nodes.scores) > _INTERPOLATION_SHARE * allowed
    rough &= misses > ndimage.maximum_filter1d(nodes.noise + nodes.bias, 5) / 3
    gaps = np.flatnonzero(rough[:-1] | rough[1:])
    # Between two bands the inner one, whose proposal is wider, is the safer; the body is safe only nearby.
    middles = nodes.scores[gaps] + np.diff(nodes.scores)[gaps] / 2
    inner, outer = nodes.samplers[gaps + (middles < 0)], nodes.samplers[gaps + (middles >= 0)]
    owners = np.where((inner == 0) & (np.abs(middles) > _BODY_REACH), outer, inner)
    added = coordinate.inverse((nodes.t[gaps] + nodes.t[gaps + 1]) / 2)
    refined = False
    for index, sampler in enumerate(samplers):
        own = np.setdiff1d(sampler.paths.sign * added[owners == index], sampler.levels)
        if own.size and len(sampler.levels) < _MAX_LEVELS:
            sampler.restart(np.append(sampler.levels, own))
            refined = True
    return refined


def _fit_spline(coordinate: Coordinate, samplers: list[Sampler]) -> _Fit:
    nodes = _gather(coordinate, samplers)
    causes = nodes.noise, nodes.bias, interpolation_errors(nodes.t, nodes.scores)
    errors = np.linalg.norm([_smoothed_up(cause) for cause in causes], axis=0) + samplers[0].absolute / 20
    mean = samplers[0].paths.surface.mean()
    scores = match_mean(nodes.t, nodes.scores, errors, lambda t: coordinate.inverse(t) - mean)
    return _Fit(coordinate, nodes, score_spline(nodes.t, scores), errors)


def _worst_error(fit: _Fit) -> float:
    scores = fit.nodes.scores
    return max((fit.errors * normal_density(scores)).max(), special.ndtr(max(scores[0], -scores[-1])))


def _gather(coordinate: Coordinate, samplers: list[Sampler]) -> _Nodes:
    """Join the estimates, without any that are all noise or fail to rise beyond those nearer the median."""
    columns = []
    for index, sampler in enumerate(samplers):
        sign, scores = sampler.paths.sign, special.ndtri(sampler.tails)
        t, density = coordinate.forward(sign * sampler.levels), normal_density(scores)
        columns.append([t, -sign * scores, sampler.errors / density, sampler.bias / density, 0 * t + index])
    found = np.hstack(columns)
    found = found[:, np.isfinite(found).all(axis=0) & (found[2] * np.abs(found[1]) < 1)]
    found = found[:, np.unique(found[0], return_index=True)[1]]
    scores = found[1]
    middle = np.abs(scores).argmin()
    keep = np.ones(len(scores), dtype=bool)
    keep[middle + 1 :] = np.diff(np.maximum.accumulate(scores[middle:])) > 0
    keep[:middle] = np.diff(np.minimum.accumulate(scores[middle::-1]))[::-1] < 0
    return _Nodes(*found[:-1, keep], found[-1, keep].astype(int))  # type: ignore[call-arg]


def _smoothed_up(errors: Array) -> Array:
    """Raise each estimate that is small by chance to the mean of its neighbours."""
    padded = np.pad(errors, 1, mode="edge")
    return np.maximum(errors, np.sqrt(padded[:-2] * padded[2:]))
