"""The log-likelihood of a sample under any distribution."""

from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.sample import Sample

_NARROW = 1e-5  # a share of its tail below which an interval's mass is better had from the density


def log_likelihood(dist: Any, sample: Sample, params: Any) -> float:
    """Return the log-likelihood of one sample."""
    with np.errstate(all="ignore"):
        return float(log_terms(dist, sample, params) @ np.append(sample.frequencies, sample.counts))


def log_terms(dist: Any, sample: Sample, params: Any) -> Array:
    """Return the log-likelihood of one observation at each exact value, and then in each interval."""
    terms = dist.logpdf(sample.values, *params) if sample.values.size else np.empty(0)
    if sample.truncated:
        low, high = (np.append(ends, end) for ends, end in zip((sample.low, sample.high), sample.truncation))
        masses = log_mass(dist, low, high, params)
        return np.append(terms, masses[:-1]) - masses[-1]
    return np.append(terms, log_mass(dist, sample.low, sample.high, params)) if sample.censored else terms


def log_mass(dist: Any, low: Array, high: Array, params: Any) -> Array:
    """Return the log of each interval's probability, from the tail in which it keeps its digits."""
    from_below, from_above = np.isneginf(low), np.isposinf(high)
    if from_below.all():
        return dist.logcdf(high, *params)
    if from_above.all():
        return dist.logsf(low, *params)
    ends = np.stack([low, high])
    cdf, sf = dist.logcdf(ends, *params), dist.logsf(ends, *params)
    outer, inner = np.where(cdf[1] < sf[0], cdf[::-1], sf)
    share = -np.expm1(inner - outer)
    masses = np.where(np.isneginf(outer), -np.inf, outer + np.log(share))
    if (narrow := share < _NARROW).any():
        low, high, *params = (np.broadcast_to(array, narrow.shape)[narrow] for array in (low, high, *params))
        by_density = dist.logpdf(low / 2 + high / 2, *params) + np.log(high - low)
        masses[narrow] = np.where(np.isfinite(by_density), by_density, masses[narrow])
    return masses
