"""Distances between rows of sorted values and a distribution, over the range in which values were seen."""

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._inference.design import Design
from lnstats._inference.families import Observable


def kolmogorov_smirnov(values: Array, law: Observable, design: Design) -> Array:
    """Return the largest gap between the empirical and the fitted cdf."""
    x, level = _steps(values, design)
    u = law.cdf(x)
    gaps = np.maximum(np.abs(level - u[:, :-1]), np.abs(level - u[:, 1:]))
    return np.where(x[:, 1:] > x[:, :-1], gaps, 0.0).max(axis=1)


def cramer_von_mises(values: Array, law: Observable, design: Design) -> Array:
    """Return n times the integral of the squared gap."""
    x, level = _steps(values, design)
    u = law.cdf(x)
    start, end = u[:, :-1] - level, u[:, 1:] - level
    return design.size * (np.diff(u) * (start * start + start * end + end * end)).sum(axis=1) / 3


def anderson_darling(values: Array, law: Observable, design: Design) -> Array:
    """Return n times the integral of the squared gap over u (1 - u)."""
    x, level = _steps(values, design)
    log_cdf, log_sf = law.log_tails(x)
    lower = level[1:] ** 2 * np.diff(log_cdf[:, 1:])
    upper = (1 - level[:-1]) ** 2 * np.diff(log_sf[:, :-1])
    total = lower.sum(axis=1) - upper.sum(axis=1) - (np.exp(log_cdf[:, -1]) - np.exp(log_cdf[:, 0]))
    impossible = np.isneginf(log_cdf[:, 1]) | np.isneginf(log_sf[:, -2])
    return np.where(impossible, np.inf, design.size * total)


def filliben(values: Array, law: Observable, design: Design) -> Array:
    """Return the correlation of the values seen with the medians of their order statistics."""
    n = design.size
    rank = np.arange(1, n + 1)
    medians = np.broadcast_to(law.ppf(special.betaincinv(rank, n + 1 - rank, 0.5)), values.shape)
    seen = (values > design.limits[0]) & (values < design.limits[1])

    def centred(x: Array) -> Array:
        x = (x - x.mean(axis=1, keepdims=True, where=seen)) * seen
        return x / np.abs(x).max(axis=1, keepdims=True)

    seen |= ~seen.any(axis=1, keepdims=True)
    x, y = centred(values), centred(medians)
    return (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))


def _steps(values: Array, design: Design) -> tuple[Array, Array]:
    """Return the ends of the n + 1 steps of the empirical cdf, and its level on each."""
    first, last = (np.full((len(values), 1), limit) for limit in design.limits)
    return np.hstack([first, values, last]), np.arange(design.size + 1) / design.size
