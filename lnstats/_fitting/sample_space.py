"""How a log-likelihood changes when its rows move, each keeping its probability under a law that has changed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.model import OfPoints
from lnstats._fitting.observable import Observable, log_likelihoods
from lnstats._numerics.special import log_odds


def by_differences(
    dist: Any, rows: Observations, row_params: Callable[[Array], list[Array]], peaks: Array, steps: Array
) -> OfPoints:
    """Return `Model.sample_space_gradient` for independent rows, whose parameters are a function of the points."""
    count, weights = peaks.shape[1], rows.frequencies
    offsets = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    params = row_params(peaks[:, None] + steps[:, None] * offsets)
    law = Observable(dist, tuple(params), rows.truncation)

    def moves(x: Array) -> Array:
        log_cdf, log_sf = law.log_tails(x)
        upper = log_sf[:, :1] < log_cdf[:, :1]
        tail = np.where(upper, log_sf, log_cdf)
        change = (tail[:, 1 : count + 1] - tail[:, count + 1 :]) * np.where(upper, 0.5, -0.5)
        return np.nan_to_num(change * np.exp(tail - law.logpdf(x))[:, :1], posinf=0.0, neginf=0.0)

    binary = np.logical_or(*rows.open_ends) & rows.mostly_binary
    low = moves(rows.low)
    # However many the steps, a row has only two ways to move: as a whole, and by its upper end alone.
    ways = [(low, 1.0), (moves(rows.high) - low, 0.0)] if rows.censored else [(low, 1.0)]
    if binary.any():
        ahead, behind = np.split(np.exp(log_likelihoods(dist, rows, params)[:, 1:, binary]), 2, axis=1)
        changes = ((ahead - behind) / 2 * weights[binary]).swapaxes(1, 2)

    def jacobian(points: Array) -> Array:
        found, params = np.zeros(points.shape), row_params(points)
        for move, of_low in ways:
            step = np.abs(move).max(axis=1, keepdims=True)
            ahead, behind = (
                log_likelihoods(dist, rows, params, (of_low * one, one)) for one in (step, -step)
            )
            fractions = np.where(step > 0, move / step, 0.0) * weights * ~binary
            found += (ahead - behind) / 2 @ fractions.swapaxes(1, 2)
        if binary.any():
            found += log_odds(log_likelihoods(dist, rows, params)[..., binary]) @ changes
        return found

    return jacobian
