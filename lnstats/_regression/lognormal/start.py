"""A rough estimate by least squares, to start a search from."""

import numpy as np
from scipy import special

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array
from lnstats._data.sorted import midpoints
from lnstats._regression.basis import EXACT_FIT
from lnstats._regression.lognormal.normal_scale import Estimate, NormalScale

_LEAST_BETWEEN = 0.3  # of the deviation within groups
_IMPUTATIONS = 7  # each costs a twentieth of a Newton step, and together they save three


def rough_estimate(scale: NormalScale, closeness: float) -> Estimate:
    """An interval counts as its middle, and a row beyond a limit as about its mean there."""
    data, columns = scale.data, scale.mean
    low, high = scale.less_offset(data.low, closeness), scale.less_offset(data.high, closeness)
    values, weights = midpoints(low, high), data.frequencies / data.size
    values[~np.isfinite(values)] = 0.0
    open_ended = np.flatnonzero(np.isinf(low) != np.isinf(high))
    limits, sides, hidden = values[open_ended], np.where(np.isinf(high[open_ended]), 1.0, -1.0), 0.0
    held = scale.held_levels(closeness)
    level = held.get(0, 0.0)
    for imputations in range(_IMPUTATIONS * bool(open_ended.size), -1, -1):
        mean = columns @ (weights * (values - level))
        mean[0] = level if 0 in held else mean[0]
        fitted = mean @ columns
        variance = weights @ (values - fitted) ** 2 + hidden
        if not imputations or not variance > EXACT_FIT**2:
            break
        z = sides * (limits - fitted[open_ended]) / np.sqrt(variance)
        excess, scatter = _beyond(z)
        values[open_ended] = limits + sides * np.sqrt(variance) * excess
        hidden = variance * weights[open_ended] @ scatter
    between = 0.0
    if scale.groups is not None:
        effects = np.bincount(scale.groups, weights * (values - fitted)) / np.bincount(scale.groups, weights)
        within = weights @ (values - fitted - effects[scale.groups]) ** 2 + hidden
        variance, between = within, np.sqrt(max(variance - within, _LEAST_BETWEEN**2 * within))
    if not variance > EXACT_FIT**2:
        if not data.censored:
            where = " within each group" * (scale.groups is not None)
            raise UnfittableError(
                f"The model fits `y` exactly{where}, so sigma has no estimate. It needs more data."
            )
        variance, between = 1.0, _LEAST_BETWEEN * (scale.groups is not None)
    log_sigma = np.log(variance) / 2
    spread = scale.spread @ weights * (log_sigma - held.get(1, log_sigma))
    spread[0] = held.get(1, log_sigma)
    return Estimate(mean, spread, between, closeness)


def _beyond(z: Array) -> tuple[Array, Array]:
    """Return the mean excess of a standard normal variable over z, and its variance there."""
    hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return hazard - z, np.maximum(1 - hazard * (hazard - z), 0.0)
