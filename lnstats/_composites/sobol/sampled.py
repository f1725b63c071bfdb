"""A smooth distribution through sampled probabilities, with an estimate of its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import PPoly, make_interp_spline

from lnstats._base.types import Array, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.composite import CompositeLaw
from lnstats._composites.sobol.bands import DEFAULT_TOLERANCE, FAR_ERROR, choose_samplers, relative_aim
from lnstats._composites.sobol.paths import Surface
from lnstats._composites.sobol.sampler import Sampler
from lnstats._numerics.coordinates import Coordinate, Hyperbolic
from lnstats._numerics.special import LOG_SQRT_2PI, Logs, normal_density

#: The default tolerance is a promise up to this many variables, and an aim beyond.
PROMISED_SIZE = 20

# The most work for the body's sampler; see Sampler.work. By default the whole set-up stays within a minute.
_WORK_IF_ASKED, _WORK_IF_PROMISED, _WORK_OTHERWISE = 150.0, 36.0, 16.0
_ONE_DOUBLING = 1.7  # what twice the points gain; a promise that near is worth passing the cap for
_VERY_MANY = 1000  # variables, with which choosing the samplers takes half of that minute
_LEAST_NEAR_SHARE = 1 / 6  # of that work, for each near band; they also split what the body leaves
_FAR_WORK = 0.4  # enough for a far band's loose aim
_EARLY_WORK = 0.0, 0.3, 2.0  # restarting at more levels is cheap while little has been done
_SAMPLING_SHARE = 0.9  # of the error allowed; the rest is for bias and interpolation
_UNPROMISED_TOLERANCE = 1e-3  # beyond the promised size, only an error above this earns a warning
_PROMISED_SCORE = 4.75  # tails of 1e-6
# The estimated relative error is 3.3 standard errors, so at this many aims the true one may miss.
_SHORT_OF_AIM = 3.0
_BODY_REACH = 3.0  # normal scores out to which the body's sampler sees enough points
_MAX_LEVELS = 160  # of one sampler; each adds to the cost of every path
_MOST_WASTED = 0.4  # of the work allowed, on restarts at more levels
_REFINEMENTS = 12  # each halves the rough gaps
_INTERPOLATION_SHARE = 0.2  # of the error allowed; a gap that costs more gets another level
# In the coordinate; the spline is straight beyond its nodes, so two such points serve any guess.
_FAR_OUT = 1e3

_CHECKS = np.linspace(0, 1, 17)
_BEYOND = np.arange(1.0, 13.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SAGGING = 0.1  # of the safe slope; a flatter spline would show a false dip in the density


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
        promised = self._promised & (np.abs(nodes.scores) < _PROMISED_SCORE)
        allowed = np.where(
            promised, _SHORT_OF_AIM * relative_aim(self.tol or DEFAULT_TOLERANCE), 2 * FAR_ERROR
        )
        doubtful = np.flatnonzero(errors * np.abs(nodes.scores) > allowed)
        first = doubtful[doubtful < middle].max(initial=-1) + 1
        last = doubtful[doubtful > middle].min(initial=len(errors)) - 1
        low, high = coordinate.inverse(nodes.t[[first, last]])
        return low, high

    @property
    def _promised(self) -> bool:
        return self.tol is not None or len(self.surface.loadings) <= PROMISED_SIZE

    @lazy
    def _fit(self) -> _Fit:
        asked, tolerance = self.tol is not None, self.tol or DEFAULT_TOLERANCE
        promised = self._promised
        coordinate, samplers = choose_samplers(self.surface, self.edge, tolerance)
        most = _WORK_IF_ASKED if asked else _WORK_IF_PROMISED if promised else _WORK_OTHERWISE
        most /= 2 if not asked and len(self.surface.loadings) > _VERY_MANY else 1
        for work in _EARLY_WORK:
            _run(samplers, work, _SAMPLING_SHARE)
            for _ in range(_REFINEMENTS):
                if sum(one.wasted for one in samplers) > _MOST_WASTED * most or not _refine(
                    coordinate, samplers
                ):
                    break
                _run(samplers, work, _SAMPLING_SHARE)
        for attempt in range(3):
            _run(samplers, most, _SAMPLING_SHARE * 0.7 ** (attempt // 2))
            fit = _fit_spline(coordinate, samplers)
            if _worst_error(fit) <= tolerance:
                return fit
            if attempt == 0:
                _refine(coordinate, samplers)
        if promised and not asked and _worst_error(fit) < _ONE_DOUBLING * tolerance:
            samplers[0].run(2 * most, _SAMPLING_SHARE / _ONE_DOUBLING)
            if _worst_error(fit := _fit_spline(coordinate, samplers)) <= tolerance:
                return fit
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
    near = max((work - samplers[0].work) / 2, _LEAST_NEAR_SHARE * work)
    for band in samplers[1:]:
        band.run(min(work, _FAR_WORK) if band.relative == FAR_ERROR else near, share)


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


def score_spline(t: Array, scores: Array) -> PPoly:
    """Interpolate by a quintic spline, flattened wherever it would not rise, and continued by lines."""
    plain = make_interp_spline(t, scores, k=5 if len(t) > 5 else 1)
    slopes, bends = plain(t, 1), plain(t, 2)
    width = np.diff(t)
    secants = np.diff(scores) / width
    before, after = np.append(secants[0], secants), np.append(secants, secants[-1])
    safe_slopes = 2 * before * after / (before + after)
    tamed = np.zeros(len(t), dtype=bool)
    tamed[[0, -1]] = True
    for _ in t:
        spline = _hermite(t, scores, np.where(tamed, safe_slopes, slopes), np.where(tamed, 0, bends))
        least = spline(t[:-1, None] + width[:, None] * _CHECKS, 1).min(axis=1)
        sagging = np.flatnonzero(least < _SAGGING * np.minimum(safe_slopes[:-1], safe_slopes[1:]))
        if tamed[sagging].all() and tamed[sagging + 1].all():
            break
        tamed[sagging] = tamed[sagging + 1] = True
    return spline


def interpolation_errors(t: Array, scores: Array) -> Array:
    """Estimate the spline's error in score near each point, from splines that leave every third one out."""
    errors = np.zeros(len(t))
    for first in 1, 2, 3:
        left_out = np.arange(first, len(t) - 1, 3)
        spline = score_spline(np.delete(t, left_out), np.delete(scores, left_out))
        errors[left_out] = np.abs(spline(t[left_out]) - scores[left_out])
    errors[[0, -1]] = errors[[1, -2]]
    return errors / 4  # halving a gap gains a factor of 10 where it is smooth, and 2 to 4 at a kink


def match_mean(t: Array, scores: Array, errors: Array, deviation: Callable[[Array], Array]) -> Array:
    """Move the scores, within their errors, so that ``deviation(t)`` has mean 0; if that is possible.

    The exact mean is a control variate. It mends most of what a heavy tail's errors do to expectations.
    """
    edges = np.concatenate([t[0] - (t[1] - t[0]) * _BEYOND[::-1], t, t[-1] + (t[-1] - t[-2]) * _BEYOND])
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + _NODES)
    weights = half * _WEIGHTS * deviation(points)

    def mean(scores: Array) -> float:
        spline = score_spline(t, scores)
        return np.sum(weights * spline(points, 1) * np.exp(-(spline(points) ** 2) / 2))

    influence = errors * np.exp(-scores * scores / 2) * np.gradient(deviation(t), scores)
    shifts = errors * influence / influence.max()
    before, after = mean(scores), mean(scores + shifts / 4)
    share = before / (before - after) / 4
    moved = scores + share * shifts
    return moved if abs(share) <= 1 and (np.diff(moved) > 0).all() else scores


def _hermite(t: Array, values: Array, slopes: Array, bends: Array) -> PPoly:
    """Return the quintics that match two derivatives at each point, with a line added at each end."""
    width = np.diff(t)
    gap = np.diff(values) - width * (slopes[:-1] + width * bends[:-1] / 2)
    turn = width * (np.diff(slopes) - width * bends[:-1])
    twist = width**2 * np.diff(bends)
    powers = np.zeros((6, len(t) + 1))
    powers[:4, 1:-1] = (
        (6 * gap - 3 * turn + twist / 2) / width**5,
        (-15 * gap + 7 * turn - twist) / width**4,
        (10 * gap - 4 * turn + twist / 2) / width**3,
        bends[:-1] / 2,
    )
    powers[4] = np.append(slopes[0], slopes)
    powers[5] = np.append(values[0] - slopes[0] * width[0], values)
    return PPoly.construct_fast(powers, np.concatenate([[t[0] - width[0]], t, [t[-1] + width[-1]]]))
