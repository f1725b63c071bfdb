"""Limits that are percentiles of draws: refitted resamples, fiducial parameters, or a posterior's."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._limits.base import Limits
from lnstats._limits.likelihood import Draws, Likelihood
from lnstats._limits.posterior import Posterior
from lnstats._limits.target import Target
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.importance import effective_size

RESAMPLING_OPTIONS = ("n_mc_samples", "rng", "workers", "progress")
MOST_RESAMPLES = 10**7  # whose results take up to a gigabyte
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


class DrawnLimits(Limits):
    """Percentiles over draws of the parameters."""

    detached = True

    def __init__(self, likelihood: Likelihood, draws: Draws) -> None:
        super().__init__(likelihood)
        self.draws, self.method = draws, draws.method

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        count, tail = len(self.draws.params), special.ndtr(-np.abs(z))
        rank = tail_rank(tail, count)
        if (rank < 1).any():
            raise ValueError(
                f"{count} resamples are too few for this level. Raise `n_mc_samples` to at least "
                f"{resamples_needed(tail.min()):g}."
            )
        index, found = np.where(sides * z > 0, count - rank, rank - 1)[:, None], np.empty(len(z))
        for block in blocks(len(z), max(1, LARGE_BLOCK // count)):
            values = np.sort(self._values(target.take(block)))
            found[block] = np.take_along_axis(values, index[block], axis=1)[:, 0]
        return found

    def normal_score_covariance(self, normal_scores: Target) -> Array:
        values = self._values(normal_scores)
        # A value beyond the support has an infinite score, which would hide the spread of the rest.
        return np.cov(
            np.clip(values, *np.quantile(values, [[0.05], [0.95]], axis=1, method="nearest").swapaxes(1, 2))
        )

    def _values(self, target: Target) -> Array:
        params = self.draws.at_edges if target.kind == "parameter" else self.draws.params
        return self.likelihood.formula(target).value(params.T, target.column) + np.zeros((len(target.at), 1))


class PosteriorLimits(Limits):
    """Weighted percentiles, a little further out than the level itself asks."""

    method, detached = "posterior", True

    def __init__(self, likelihood: Likelihood, posterior: Posterior) -> None:
        super().__init__(likelihood)
        self.posterior = posterior
        if (size := effective_size(posterior.weights)) < _FEW_DRAWS:
            warn(_UNEVEN.format(size), FitWarning)

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        found, posterior = np.empty(len(z)), self.posterior
        # Both sides of a quantity come from the same values, so they are kept together.
        pairs = np.column_stack([np.nan_to_num(target.at), target.row])
        _, firsts, which = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        for block in blocks(len(firsts), max(1, LARGE_BLOCK // len(posterior.weights))):
            jobs = np.flatnonzero((which >= block.start) & (which < block.stop))
            values = self._values(target.take(firsts[block]))[which.ravel()[jobs] - block.start]
            found[jobs] = limits = posterior.percentiles(values, (sides * z)[jobs])
            if (np.isinf(limits) & np.isfinite(values).all(axis=1)).any():
                warn(_BEYOND_DRAWS, FitWarning)
        return found

    def normal_score_covariance(self, normal_scores: Target) -> Array:
        return np.cov(self._values(normal_scores), aweights=self.posterior.weights)

    def _values(self, target: Target) -> Array:
        formula = self.likelihood.formula(target)
        with held_warnings():  # a draw needs few digits
            return formula.natural(formula.value(self.posterior.params, target.column)) + np.zeros(
                (len(target.at), 1)
            )
