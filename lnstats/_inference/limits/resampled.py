"""Limits that are percentiles of draws: refitted resamples, or fiducial parameters."""

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.observable import normal_score_at
from lnstats._inference.fitted import Fit
from lnstats._inference.limits.base import Limits
from lnstats._inference.resampling import resamples_needed, tail_rank
from lnstats._numerics.batches import LARGE_BLOCK, blocks


class DrawnLimits(Limits):
    """Percentiles over draws shaped (draw, 2, parameter): the parameters as found, and with diverging ones at edges."""

    def __init__(self, fit: Fit, draws: Array, method: str) -> None:
        super().__init__(fit)
        self.draws, self.method = draws, method

    def of(self, name: str, at: Array, z: Array) -> Array:
        count, tail = len(self.draws), special.ndtr(-np.abs(z))
        rank = tail_rank(tail, count)
        if (rank < 1).any():
            raise ValueError(
                f"{count} resamples are too few for this level. Raise `n_mc_samples` to at least "
                f"{resamples_needed(tail.min()):g}."
            )
        params, found = self.draws[:, int(name in self.fit.request.names)].T, np.empty(len(z))
        index = np.where(z > 0, count - rank, rank - 1)[:, None]
        for block in blocks(len(z), max(1, LARGE_BLOCK // count)):
            values = self.fit.target(name, at[block, None]).value(params) + np.zeros(index[block].shape)
            found[block] = np.take_along_axis(np.sort(values), index[block], axis=1)[:, 0]
        return found

    def normal_score_covariance(self, values: Array) -> Array:
        scores = normal_score_at(self.fit.family, self.draws[:, 0].T, values[:, None])
        # A value beyond the support has an infinite score, which would hide the spread of the rest.
        return np.cov(
            np.clip(scores, *np.quantile(scores, [[0.05], [0.95]], axis=1, method="nearest").swapaxes(1, 2))
        )
