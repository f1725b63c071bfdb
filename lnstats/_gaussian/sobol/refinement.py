"""Sobol points as a rule: a sampler that works in stages, and the spline through its normal scores."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from lnstats._base.types import Array
from lnstats._gaussian.bands import Band, Joined, Rule, end_index
from lnstats._gaussian.sobol.choice import FAR_ERROR, relative_aim
from lnstats._gaussian.sobol.sampler import SHORT_OF_AIM, Sampler
from lnstats._gaussian.sobol.spline import derivatives, interpolation_errors, rising_spline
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
