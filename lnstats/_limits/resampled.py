"""Limits that are percentiles of draws: refitted resamples, or fiducial parameters."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._limits.base import Limits
from lnstats._limits.likelihood import Draws, Likelihood
from lnstats._limits.target import Target
from lnstats._numerics.batches import LARGE_BLOCK, blocks

RESAMPLING_OPTIONS = ("n_mc_samples", "rng", "workers", "progress")
_WHOLE_RANK = 1e-9  # lets 0.05 * 20 count as 1, however 0.05 was rounded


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

    def normal_score_covariance(self, scores: Target) -> Array:
        values = self._values(scores)
        # A value beyond the support has an infinite score, which would hide the spread of the rest.
        return np.cov(
            np.clip(values, *np.quantile(values, [[0.05], [0.95]], axis=1, method="nearest").swapaxes(1, 2))
        )

    def _values(self, target: Target) -> Array:
        params = self.draws.at_edges if target.kind == "parameter" else self.draws.params
        return self.likelihood.formula(target).value(params.T, target.column) + np.zeros((len(target.at), 1))
