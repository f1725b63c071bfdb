"""Derivatives in a family's parameters of what `observable` computes. They run along a last axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._data.observations import Observations
from lnstats._fitting.observable import NARROW, in_rows
from lnstats._laws.scores import ScoredLaw
from lnstats._numerics.special import log_sigmoid


def scored_law(dist: Any, params: Sequence[float]) -> ScoredLaw | None:
    """Return the family's law, if its own gradients are quicker there than differences of its values."""
    return dist._scored(*params) if hasattr(dist, "_scored") else None


def _gradient(dist: Any, method: str, x: Values, params: Sequence[Values]) -> tuple[Array, Array]:
    value, found = dist._call(*params).gradient(method, x)
    return value, np.stack(list(found.values())[1:], axis=-1)


def row_scores(dist: Any, data: Observations, params: Sequence[Array], densities: bool) -> Array:
    """Return the derivatives of `log_likelihoods`. Those of the exact rows' `densities` may be left out."""
    found, exact = np.zeros((*np.broadcast(data.low, *params).shape, len(params))), data.exact
    if densities and exact.any():
        found[..., exact, :] = _gradient(dist, "logpdf", data.low[exact], in_rows(params, exact))[1]
    if not exact.all():
        found[..., ~exact, :] = _of_log_mass(
            dist, data.low[~exact], data.high[~exact], in_rows(params, ~exact)
        )
    if data.truncated:
        first, last = np.atleast_1d(*data.truncation)
        found -= _of_log_mass(dist, first, last, params)
    return found


def _of_log_mass(dist: Any, low: Array, high: Array, params: Sequence[Array]) -> Array:
    """Neighbouring bins share an end, so each distinct end is taken once, unless the rows' parameters differ."""
    by_row = [np.shape(one)[-1:] > (1,) for one in params]
    if any(by_row):
        low, high = np.broadcast_arrays(low, high, np.empty(np.broadcast(*params).shape[-1]))[:2]
        ends, places = np.append(low, high), np.arange(2 * len(low)).reshape(2, -1)
    else:
        ends, which = np.unique([low, high], return_inverse=True)
        places = which.reshape(2, -1)
    at_ends = [np.tile(one, 2) if own else one for one, own in zip(params, by_row)]
    odds, by_odds = _gradient(dist, "logodds", ends, at_ends)
    cdf, sf = log_sigmoid(odds)[..., places], log_sigmoid(-odds)[..., places]
    lower = cdf[..., 1, :] < sf[..., 0, :]
    outer, inner = (np.where(lower, cdf[..., k, :], sf[..., 1 - k, :]) for k in (1, 0))
    fraction = -np.expm1(inner - outer)
    # The cdf changes by cdf * sf times the change in the log odds.
    changes = np.exp(cdf + sf - (outer + np.log(fraction))[..., None, :])[..., None] * by_odds[..., places, :]
    found = changes[..., 1, :, :] - changes[..., 0, :, :]
    if (narrow := (fraction < NARROW).reshape(-1, len(low)).any(axis=0)).any():
        middles = low[narrow] / 2 + high[narrow] / 2
        found[..., narrow, :] = _gradient(dist, "logpdf", middles, in_rows(params, narrow))[1]
    return found
