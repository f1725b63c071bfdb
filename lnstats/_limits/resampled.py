"""Limits that are percentiles of draws: refitted resamples, fiducial parameters, or a posterior's."""

from abc import abstractmethod

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._fitting.fit import Fit
from lnstats._fitting.posterior import Posterior, effective_size
from lnstats._fitting.request import Named
from lnstats._limits.base import Limits, Target, quantity
from lnstats._numerics.points import LARGE_BLOCK, blocks

RESAMPLING_OPTIONS = ("n_mc_samples", "rng", "workers", "progress")
_WHOLE_RANK = 1e-9  # lets 0.05 * 20 count as 1, however 0.05 was rounded
_FEW_DRAWS = 100  # effective ones, which leave a 95% limit uncertain by a fifth of a standard error
_UNEVEN = (
    "The likelihood's ridge is so thin that the draws from it are worth only {:.0f} even ones, and these limits may "
    'be too short. Compare them with method="profile", or fix a parameter.'
)
_BEYOND_DRAWS = "This level is beyond what the posterior's draws resolve, so that end is left open."


def tail_rank(tail: Values, count: int) -> Values:
    """Return the rank, from one end of the resamples, that cuts off at most this tail; 0 if they are too few."""
    return np.floor(tail * (count + 1) + _WHOLE_RANK).astype(int)


def resamples_needed(tail: float) -> float:
    """Return the least count whose `tail_rank` is 1."""
    return np.ceil(1 / tail - 1 - _WHOLE_RANK)


class _Percentiles(Limits):
    """One set of draws serves every quantity."""

    detached = True

    def __init__(self, fit: Fit, params: Named, count: int) -> None:
        super().__init__(fit)
        self.params, self.count = params, count

    @abstractmethod
    def _percentiles(self, values: Array, z: Array) -> Array:
        """Take a row of values for each z."""

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        # Both sides of a quantity come from the same values, so they are kept together.
        pairs, found = np.column_stack([np.nan_to_num(target.at), target.row]), np.empty(len(z))
        _, firsts, which = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        for block in blocks(len(firsts), max(1, LARGE_BLOCK // self.count)):
            jobs = np.flatnonzero((which >= block.start) & (which < block.stop))
            values = self._values(target.take(firsts[block]))[which.ravel()[jobs] - block.start]
            found[jobs] = self._percentiles(values, (sides * z)[jobs])
        return found

    def _values(self, target: Target) -> Array:
        with held_warnings():  # a draw needs few digits
            return quantity(self.fit, target).table(self.params, target)


class DrawnLimits(_Percentiles):
    """Over rows of reported parameters, which are refits or fiducial draws."""

    def __init__(self, fit: Fit, draws: Array, method: str) -> None:
        super().__init__(fit, fit.own(draws), len(draws))
        self.method = method

    def _percentiles(self, values: Array, z: Array) -> Array:
        tail = special.ndtr(-np.abs(z))
        if ((rank := tail_rank(tail, self.count)) < 1).any():
            raise ValueError(
                f"{self.count} resamples are too few for this level. Raise `n_mc_samples` to at least "
                f"{resamples_needed(tail.min()):g}."
            )
        return np.sort(values)[np.arange(len(z)), np.where(z > 0, self.count - rank, rank - 1)]

    def normal_score_covariance(self, target: Target) -> Array:
        values = self._values(target)
        # A value beyond the support has an infinite score, which would hide the spread of the rest.
        return np.cov(
            np.clip(values, *np.quantile(values, [[0.05], [0.95]], axis=1, method="nearest").swapaxes(1, 2))
        )


class PosteriorLimits(_Percentiles):
    """Weighted percentiles, a little further out than the level itself asks."""

    method = "posterior"
    penalized = True

    def __init__(self, fit: Fit, posterior: Posterior) -> None:
        super().__init__(fit, posterior.params, len(posterior.weights))
        self.posterior = posterior
        if (size := effective_size(posterior.weights)) < _FEW_DRAWS:
            warn(_UNEVEN.format(size), FitWarning)

    def _percentiles(self, values: Array, z: Array) -> Array:
        found = self.posterior.percentiles(values, z)
        if (np.isinf(found) & np.isfinite(values).all(axis=1)).any():
            warn(_BEYOND_DRAWS, FitWarning)
        return found

    def normal_score_covariance(self, target: Target) -> Array:
        return np.cov(self._values(target), aweights=self.posterior.weights)
