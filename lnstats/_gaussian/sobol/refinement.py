"""Sobol points as a rule: a sampler that works in stages, and the spline through its normal scores."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import PPoly, make_interp_spline

from lnstats._base.types import Array
from lnstats._gaussian.bands import FAR_ERROR, Band, Joined, Rule, end_index, hermite, relative_aim
from lnstats._gaussian.sobol.sampler import SHORT_OF_AIM, Sampler
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.special import normal_density

_EARLY_WORK = 0.0, 0.3, 2.0  # more levels are cheap while little has been done
# Of the error allowed; the rest is for bias and interpolation. The second is for when they take more.
_SAMPLING_FRACTIONS = 0.95, 0.67
_INTERPOLATION_FRACTION = 0.2  # of the error allowed; a gap that costs more gets another level
_ONE_DOUBLING = 1.7  # what twice the points gain; a promise that near is worth passing the cap for
_MOST_WASTED = 0.4  # of the work allowed, on restarts at more levels
_CONTEXT = 4  # nodes of the band within, which shape the spline
_LEAST_ERROR = 1e-8  # in normal score; the sampler's normal draws allow no claim of less
_PROMISED_Z = 4.75  # tails of 1e-6


class _Stage(NamedTuple):
    """A run of the sampler, to a cap on its work or a fraction of the error allowed."""

    work: float
    fraction: float
    #: The errors, in tolerances, that call for it.
    least: float = 0.0
    most: float = np.inf
    #: Whether levels may then be added.
    refines: bool = False


class Sampling(Rule):
    """The work on the body; or on the band beyond `inner`, on the side that the sampler's paths face."""

    most_levels = 160  # each adds to the cost of every path

    def __init__(
        self, sampler: Sampler, coordinate: Logarithmic | Hyperbolic, inner: Band | None, promised: bool
    ) -> None:
        self.sampler, self._coordinate, self._inner, self._promised = sampler, coordinate, inner, promised

    def coordinate(self) -> Logarithmic | Hyperbolic:
        return self._coordinate

    def within(self, most: float, may_overrun: bool = False) -> Band | None:
        """Work until the sampler's aims are met, or `most` is spent."""
        usual, stricter = _SAMPLING_FRACTIONS
        self._stages = [_Stage(min(work, most), usual, refines=True) for work in _EARLY_WORK]
        self._stages += [
            _Stage(most, usual),
            _Stage(most, usual, 1.0, refines=True),
            _Stage(most, stricter, 1.0),
        ]
        self._stages += [_Stage(2 * most, usual / _ONE_DOUBLING, 1.0, _ONE_DOUBLING)] * may_overrun
        self._most_wasted, self._known = _MOST_WASTED * most, self._levels()
        return self.band(self._known)

    def harder(self, band: Band) -> bool:
        del self._stages[0]
        error = band.worst_error / self.sampler.absolute
        return any(stage.least < error < stage.most for stage in self._stages[:1])

    def read(self, t: Array) -> Joined | None:
        sampler, sign = self.sampler, self.sampler.paths.sign
        if (added := np.setdiff1d(t, self._known)).size:
            self._known = t
            sampler.add_levels(sign * self._coordinate.inverse(added))
        sampler.run(self._stages[0].work, self._stages[0].fraction)
        t, normal_scores, noise, bias, roughness = self._estimates()
        inner, joint = self._inner, end_index(-sign)
        own = sign * (t - inner.t[end_index(sign)]) >= 0 if inner else np.ones(len(t), dtype=bool)
        if own.sum() < 2:
            return None
        misses, data = interpolation_errors(t, normal_scores), derivatives(t, normal_scores)[:, own]
        errors = np.linalg.norm([_smoothed_up(cause) for cause in (noise, bias, misses)], axis=0)[own]
        errors += max(sampler.absolute / 20, _LEAST_ERROR)
        aims = (
            _INTERPOLATION_FRACTION
            * sampler.allowed(special.ndtr(normal_scores))
            / normal_density(normal_scores)
        )
        rough = (misses > np.maximum(aims, ndimage.maximum_filter1d(roughness + bias / 4, 5) / 3))[own]
        rough &= self._stages[0].refines and sampler.wasted <= self._most_wasted
        t, near = t[own], self._promised & (np.abs(data[0]) < _PROMISED_Z)
        if inner:  # the density goes on smoothly
            data[1:, joint] = [inner.spline(t[joint], order) for order in (1, 2)]
        allowed = np.where(near, SHORT_OF_AIM * relative_aim(sampler.absolute), 2 * FAR_ERROR)
        band = Band(self._coordinate, t, rising_spline(t, data), errors, allowed, self)
        return band, rough[1:] | rough[:-1]

    def _levels(self) -> Array:
        return self._coordinate.forward(self.sampler.paths.sign * self.sampler.levels)

    def _estimates(self) -> Array:
        """Return rows of t, the normal score, and three errors in it, after the last nodes of any band within.

        The errors are from sampling, from the steps along the paths, and the part of the first that neighbours do not
        share. Levels are left out that are all noise, or fail to rise beyond the ones nearer the median.
        """
        sampler, inner, sign = self.sampler, self._inner, self.sampler.paths.sign
        normal_scores = -sign * special.ndtri(sampler.tails)
        errors = np.array([sampler.errors, sampler.bias, sampler.roughness]) / normal_density(normal_scores)
        found = np.array([self._levels(), normal_scores, *errors])
        found = found[:, np.isfinite(found).all(axis=0) & (errors[0] * np.abs(normal_scores) < 1)]
        if inner:
            within = np.array([inner.t, inner.normal_scores, inner.errors, 0 * inner.t, inner.errors])
            within = within[:, ::sign][:, -_CONTEXT:]
            found = np.hstack([within, found[:, sign * (found[0] - within[0, -1]) > 0]])
        if not found.size:
            return found
        outward, keep = sign * found[1], np.diff(found[0], prepend=np.inf) != 0
        middle = 0 if inner else np.abs(outward).argmin()
        keep[middle + 1 :] &= np.diff(np.maximum.accumulate(outward[middle:])) > 0
        keep[:middle] &= np.diff(np.minimum.accumulate(outward[middle::-1]))[::-1] < 0
        return found[:, keep][:, ::sign]


def _smoothed_up(errors: Array) -> Array:
    """Raise each estimate that is small by chance to the mean of its neighbours."""
    padded = np.pad(errors, 1, mode="edge")
    return np.maximum(errors, np.sqrt(padded[:-2] * padded[2:]))


# A rising spline through sampled normal scores, and the error between them.

_CHECKS = np.linspace(0, 1, 17)
_BEYOND = np.arange(1.0, 13.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SAGGING = 0.1  # of the safe slope; a flatter spline would show a false dip in the density


def derivatives(t: Array, normal_scores: Array) -> Array:
    """Return the normal scores, and two derivatives of a quintic spline through them.

    It ends as a parabola, since a freer end would magnify the noise.
    """
    ends: Any = [[(3, 0.0), (4, 0.0)]] * 2
    spline = make_interp_spline(t, normal_scores, *((5, None, ends) if len(t) > 2 else (1,)))
    return np.array([normal_scores, spline(t, 1), spline(t, 2)])


def rising_spline(t: Array, data: Array) -> PPoly:
    """Return the quintics with these `derivatives`, flattened wherever they would not rise."""
    width = np.diff(t)
    secants = np.diff(data[0]) / width
    before, after = np.append(secants[0], secants), np.append(secants, secants[-1])
    safe = np.array([data[0], 2 * before * after / (before + after), 0 * t])
    tamed = np.zeros(len(t), dtype=bool)
    for _ in range(len(t) + 1):
        spline = hermite(t, np.where(tamed, safe, data))
        least = spline(t[:-1, None] + width[:, None] * _CHECKS, 1).min(axis=1)
        sagging = np.flatnonzero(least < _SAGGING * np.minimum(safe[1, :-1], safe[1, 1:]))
        if tamed[sagging].all() and tamed[sagging + 1].all():
            break
        tamed[sagging] = tamed[sagging + 1] = True
    return spline


def interpolation_errors(t: Array, normal_scores: Array) -> Array:
    """Estimate the spline's error in score near each point, from splines that leave every third one out."""
    errors = np.zeros(len(t))
    for first in 1, 2, 3:
        left_out = np.arange(first, len(t) - 1, 3)
        kept = np.delete(t, left_out)
        spline = rising_spline(kept, derivatives(kept, np.delete(normal_scores, left_out)))
        errors[left_out] = np.abs(spline(t[left_out]) - normal_scores[left_out])
    errors[[0, -1]] = errors[[1, -2]]
    return errors / 4  # halving a gap gains a factor of 10 where it is smooth, and 2 to 4 at a kink


def mean_matched(bands: list[Band], exact: float) -> Band:
    """Return the bands as one, moved within their errors to give this mean, if that is possible.

    The exact mean is a control variate. It mends most of what a heavy tail's errors do to expectations.
    """
    columns = np.hstack([[band.t, band.normal_scores, band.errors, band.allowed] for band in bands])
    t, normal_scores, errors, allowed = columns[:, np.unique(columns[0], return_index=True)[1]]
    coordinate = bands[0].coordinate
    edges = np.concatenate([t[0] - (t[1] - t[0]) * _BEYOND[::-1], t, t[-1] + (t[-1] - t[-2]) * _BEYOND])
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + _NODES)
    weights = half * _WEIGHTS * (coordinate.inverse(points) - exact)

    def through(normal_scores: Array) -> Band:
        return Band(coordinate, t, rising_spline(t, derivatives(t, normal_scores)), errors, allowed)

    def mean(normal_scores: Array) -> float:
        normal_score, slope = through(normal_scores)(points)
        return np.sum(weights * slope * np.exp(-normal_score * normal_score / 2))

    influence = (
        errors
        * np.exp(-normal_scores * normal_scores / 2)
        * np.gradient(coordinate.inverse(t), normal_scores)
    )
    shifts = errors * influence / influence.max()
    before, after = mean(normal_scores), mean(normal_scores + shifts / 4)
    fraction = before / (before - after) / 4
    moved = normal_scores + fraction * shifts
    return through(moved if abs(fraction) <= 1 and (np.diff(moved) > 0).all() else normal_scores)
