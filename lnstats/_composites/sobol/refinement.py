"""One band of a distribution, from a sampler that is run and given more levels until it is accurate enough."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from lnstats._base.types import Array
from lnstats._composites.bands import Band, end_index
from lnstats._composites.sobol.choice import FAR_ERROR, relative_aim
from lnstats._composites.sobol.sampler import SHORT_OF_AIM, Sampler
from lnstats._composites.sobol.spline import derivatives, interpolation_errors, rising_spline
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.special import normal_density

_EARLY_WORK = 0.0, 0.3, 2.0  # more levels are cheap while little has been done
_SAMPLING_FRACTION = 0.95  # of the error allowed; the rest is for bias and interpolation
_INTERPOLATION_FRACTION = 0.2  # of the error allowed; a gap that costs more gets another level
_ONE_DOUBLING = 1.7  # what twice the points gain; a promise that near is worth passing the cap for
_MAX_LEVELS = 160  # of one sampler; each adds to the cost of every path
_MOST_WASTED = 0.4  # of the work allowed, on restarts at more levels
_REFINEMENTS = 12  # each halves the rough gaps
_CONTEXT = 4  # nodes of the band within, which shape the spline
_LEAST_ERROR = 1e-8  # in normal score; the sampler's normal draws allow no claim of less
_PROMISED_Z = 4.75  # tails of 1e-6


@dataclass(frozen=True, eq=False)
class SampledBand(Band):
    sampler: Sampler


class _Nodes(NamedTuple):
    """Estimates in increasing order of both `t` and `normal_scores`."""

    t: Array
    normal_scores: Array
    noise: Array  # from sampling, in score
    bias: Array  # from the steps along the paths, in score
    roughness: Array  # the part of the noise that neighbours do not share


@dataclass(frozen=True)
class Refinement:
    """The work on the body; or on the band beyond `inner`, on the side that the sampler's paths face."""

    sampler: Sampler
    coordinate: Coordinate
    inner: Band | None
    promised: bool

    def band(self, most: float, may_overrun: bool = False) -> SampledBand:
        """Work until the sampler's aims are met, or `most` is spent."""
        sampler, tolerance = self.sampler, self.sampler.absolute
        for work in np.minimum(_EARLY_WORK, most):
            sampler.run(work, _SAMPLING_FRACTION)
            for _ in range(_REFINEMENTS):
                if sampler.wasted > _MOST_WASTED * most or not self._refine():
                    break
                sampler.run(work, _SAMPLING_FRACTION)
        for attempt in range(3):
            sampler.run(most, _SAMPLING_FRACTION * 0.7 ** (attempt // 2))
            if (band := self._fit()).worst_error <= tolerance:
                return band
            if attempt == 0:
                self._refine()
        if may_overrun and band.worst_error < _ONE_DOUBLING * tolerance:
            sampler.run(2 * most, _SAMPLING_FRACTION / _ONE_DOUBLING)
            return self._fit()
        return band

    def _refine(self) -> bool:
        """Add levels where the spline between them is less sure than they are. Return whether any were."""
        sampler, (nodes, own) = self.sampler, self._gather()
        misses = interpolation_errors(nodes.t, nodes.normal_scores)
        allowed = sampler.allowed(special.ndtr(-np.abs(nodes.normal_scores)))
        rough = misses * normal_density(nodes.normal_scores) > _INTERPOLATION_FRACTION * allowed
        rough &= misses > ndimage.maximum_filter1d(nodes.roughness + nodes.bias / 4, 5) / 3
        t, rough = nodes.t[own], rough[own]
        added = self.coordinate.inverse((t[:-1] + t[1:])[rough[:-1] | rough[1:]] / 2)
        added = np.setdiff1d(sampler.paths.sign * added, sampler.levels)
        if not added.size or len(sampler.levels) >= _MAX_LEVELS:
            return False
        sampler.add_levels(added)
        return True

    def _fit(self) -> SampledBand:
        (nodes, own), sampler = self._gather(), self.sampler
        causes = nodes.noise, nodes.bias, interpolation_errors(nodes.t, nodes.normal_scores)
        errors = np.linalg.norm([_smoothed_up(cause) for cause in causes], axis=0)[own] + max(
            sampler.absolute / 20, _LEAST_ERROR
        )
        t, data = nodes.t[own], derivatives(nodes.t, nodes.normal_scores)[:, own]
        if self.inner is not None:  # the density goes on smoothly
            join = end_index(-sampler.paths.sign)
            data[1:, join] = [self.inner.spline(t[join], order) for order in (1, 2)]
        near = self.promised & (np.abs(data[0]) < _PROMISED_Z)
        allowed = np.where(near, SHORT_OF_AIM * relative_aim(sampler.absolute), 2 * FAR_ERROR)
        return SampledBand(t, rising_spline(t, data), errors, allowed, sampler)

    def _gather(self) -> tuple[_Nodes, Array]:
        """Return the estimates after some from within, and the mask of this band's.

        Those are left out that are all noise, or fail to rise beyond the ones nearer the median.
        """
        sampler, inner, sign = self.sampler, self.inner, self.sampler.paths.sign
        normal_scores, t = special.ndtri(sampler.tails), self.coordinate.forward(sign * sampler.levels)
        density = normal_density(normal_scores)
        found = np.array(
            [t, -sign * normal_scores, *np.divide([sampler.errors, sampler.bias, sampler.roughness], density)]
        )
        found = found[:, np.isfinite(found).all(axis=0) & (found[2] * np.abs(found[1]) < 1)]
        start = -np.inf
        if inner is not None:
            start = sign * inner.t[end_index(sign)]
            context = np.array([inner.t, inner.normal_scores, inner.errors, 0 * inner.t, inner.errors])[
                :, ::sign
            ][:, -_CONTEXT:]
            found = np.hstack([context, found[:, sign * found[0] > start]])
        found = found[:, np.unique(found[0], return_index=True)[1]]
        normal_scores, keep = found[1], np.ones(found.shape[1], dtype=bool)
        middle = np.abs(normal_scores).argmin() if inner is None else np.abs(sign * found[0] - start).argmin()
        keep[middle + 1 :] = np.diff(np.maximum.accumulate(normal_scores[middle:])) > 0
        keep[:middle] = np.diff(np.minimum.accumulate(normal_scores[middle::-1]))[::-1] < 0
        if (sign * found[0, keep] >= start).sum() < 2:
            raise NoBandError
        return _Nodes(*found[:, keep]), sign * found[0, keep] >= start


class NoBandError(ValueError):
    """Too few estimates stand out from their noise."""

    def __str__(self) -> str:
        return "This distribution cannot be sampled: it is too narrow or too wide for floats."


def _smoothed_up(errors: Array) -> Array:
    """Raise each estimate that is small by chance to the mean of its neighbours."""
    padded = np.pad(errors, 1, mode="edge")
    return np.maximum(errors, np.sqrt(padded[:-2] * padded[2:]))
