"""Estimators that match a few statistics of complete data: moments, L-moments and order statistics."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import erf, log_ndtr, ndtri, roots_sh_legendre

from lnstats._base.types import Array
from lnstats._data.observations import SortedBatch, average
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.threshold.distances import NEAR_NORMAL, Distances
from lnstats._fitting.threshold.maximum import LEAST_U, NORMAL_LIMIT, at_threshold, maximum_spacings
from lnstats._numerics.roots import Functions, monotone_roots

# With less the values are all one float; with more their variance overflows.
_LEAST_S, _LARGEST_S = 1e-17, 25.0
_ERF_REACH = 6.0  # exp(-x^2) is rounding beyond it
_NODES, _WEIGHTS = roots_sh_legendre(32)
_NO_MASS = 1e-18  # left out below the least of a normal sample
_ABOVE_DATA = (
    'method="{}" puts the threshold above the smallest value, so the fit calls some of the data impossible. '
    'Use method="mle" or "spacings".'
)
_NO_SOLUTION = 'The equations of method="{}" have no solution for these data, as when the minimum is tied. '


def by_moments(batch: SortedBatch, request: Request) -> Estimates:
    """Match the mean, the variance, and the skewness or (Cohen and Whitten) the smallest value."""
    distances = Distances.of(batch, request.fixed)
    weights, size = batch.weights, batch.size
    mean = average(distances.data.values, weights)
    centred = distances.data.values - mean[:, None]
    variance = average(centred**2, weights)
    ddof = int(request.method == "modified_moments") if request.ddof is None else request.ddof
    std = np.sqrt(variance * size / (size - ddof))
    if len(request.free) < 3:
        s = None
    elif request.method == "mm":
        cv = 2 * np.sinh(np.arcsinh(average(centred**3, weights) / variance**1.5 / 2) / 3)
        s = np.sqrt(np.log1p(np.maximum(cv, 0.0) ** 2))
    else:
        least = np.array([_expected_minimum(n) for n in size.tolist()])
        s = _solve_shape(lambda s, k: _cv(s) / -np.expm1(s * least[k] - s * s / 2), std / mean)
    return _from_mean_and_spread(batch, distances, request, mean, std, _cv, s)


def by_l_moments(batch: SortedBatch, request: Request) -> Estimates:
    """Match the first three L-moments."""
    distances = Distances.of(batch, request.fixed)
    n = batch.size[:, None]
    # Sums of the unbiased weights over ranks 1 to c, which are polynomials in c and so serve any weights.
    c = np.hstack([0 * n, np.cumsum(batch.frequencies, axis=1)])
    second = c * (c - n) / (n * (n - 1))
    third = second * (2 * c - n) / (n - 2)
    l2, l3 = ((np.diff(sums) * distances.data.values).sum(axis=1) for sums in (second, third))
    s = _solve_shape(lambda s, _: _l_skewness(s), l3 / l2) if len(request.free) == 3 else None
    mean = average(distances.data.values, batch.weights)
    return _from_mean_and_spread(batch, distances, request, mean, l2, lambda s: erf(s / 2), s)


def by_symmetry(batch: SortedBatch, request: Request) -> Estimates:
    """Choose the threshold that gives the logs no skewness, or (Royston) their median at mid-range."""
    distances = Distances.of(batch, request.fixed)
    if "loc" in request.fixed:
        return at_threshold(distances, np.full(len(distances), request.fixed["loc"]), request.method)
    far = distances.farthest
    if request.method == "royston":
        middle = distances.data.median()
        u = np.where(middle < 0.5, np.minimum(2 * np.log(middle) - np.log1p(-2 * middle), far), far)
    else:
        u = monotone_roots(lambda rows, u: _log_skewness(distances, rows, u), len(distances), LEAST_U, far)
        u = np.where(_log_skewness(distances, np.arange(len(distances)), far) <= 0, far, u)
    estimates = at_threshold(distances, distances.origin - distances.unit * np.exp(u), request.method)
    solved = np.isfinite(estimates.params[:, 0])
    estimates.mark(solved & (u == far), NORMAL_LIMIT)
    if len(request.free) < 3:
        estimates.mark(u == far, Outcome.refusal(_NO_SOLUTION.format(request.method) + 'Use method="mle".'))
    return _or_by_spacings(estimates, ~solved, batch, request)


def _from_mean_and_spread(
    batch: SortedBatch,
    distances: Distances,
    request: Request,
    mean: Array,
    spread: Array,
    relative: Callable[[Array], Array],
    s: Array | None,
) -> Estimates:
    """Solve spread = relative(s) (mean - loc) and mean - loc = scale exp(s^2 / 2) for what is free."""
    fixed, method = request.fixed, request.method
    spread = spread * distances.unit
    loc, scale = (np.full(len(distances), fixed.get(name, np.nan)) for name in ("loc", "scale"))
    excess = distances.origin - loc + mean * distances.unit
    if "s" in fixed:
        s = np.full(len(distances), fixed["s"])
    elif "loc" in fixed and "scale" in fixed:
        s = np.sqrt(2 * np.log(excess / scale))
    elif "loc" in fixed:
        s = _solve_shape(lambda s, _: relative(s), spread / excess, _LEAST_S)
    elif "scale" in fixed:
        s = _solve_shape(lambda s, _: relative(s) * np.exp(s * s / 2), spread / scale, _LEAST_S)
    assert s is not None
    normal = (s <= NEAR_NORMAL) & (len(request.free) == 3)
    s = np.where(normal, NEAR_NORMAL, s)
    if "loc" not in fixed:
        excess = scale * np.exp(s * s / 2) if "scale" in fixed else spread / relative(s)
        loc = distances.origin + (mean * distances.unit - excess)
    if "scale" not in fixed:
        scale = excess * np.exp(-s * s / 2)
    estimates = Estimates(np.column_stack([s, loc, scale]), [Outcome(method)] * len(distances))
    estimates.mark(loc >= distances.origin, Outcome(method).noting(_ABOVE_DATA.format(method)))
    estimates.mark(normal, NORMAL_LIMIT)
    solved = np.isfinite(estimates.params).all(axis=1) & (s > 0) & (scale > 0)
    return _or_by_spacings(estimates, ~solved, batch, request)


def _or_by_spacings(estimates: Estimates, unsolved: Array, batch: SortedBatch, request: Request) -> Estimates:
    if unsolved.any():
        others = maximum_spacings(batch.take(unsolved), request.fixed)
        for row, outcome in enumerate(others.outcomes):
            instead = "" if outcome.refused else "This fit is by maximum product of spacings instead. "
            others.outcomes[row] = outcome.as_fallback(_NO_SOLUTION.format(request.method) + instead)
        estimates.put(np.flatnonzero(unsolved), others)
    return estimates


def _solve_shape(function: Functions, wanted: Array, least: float = NEAR_NORMAL) -> Array:
    """Solve function(s, row) = wanted for a rising function: 0 if s would be below `least`, NaN if too large."""
    count = len(wanted)

    def mismatch(rows: Array, log_s: Array) -> Array:
        return np.log(function(np.exp(log_s), rows) / wanted[rows])

    s = np.exp(monotone_roots(mismatch, count, np.log(least), np.log(_LARGEST_S)))
    return np.where(wanted <= function(np.full(count, least), np.arange(count)), 0.0, s)


def _cv(s: Array) -> Array:
    return np.sqrt(np.expm1(s * s))


def _l_skewness(s: Array) -> Array:
    end = np.minimum(s / 2, _ERF_REACH)
    x = end[:, None] * _NODES
    return 6 / np.sqrt(np.pi) * end * ((erf(x / np.sqrt(3)) * np.exp(-x * x)) @ _WEIGHTS) / erf(s / 2)


@lru_cache(maxsize=256)
def _expected_minimum(n: float) -> float:
    """Return the mean of the least of n standard normal values, by the trapezoid rule."""
    z = np.linspace(ndtri(_NO_MASS / max(n, 1.0)), 9.0, 2000)
    density = np.exp((n - 1) * log_ndtr(-z) - z * z / 2)
    return float(z @ density / density.sum())


def _log_skewness(distances: Distances, rows: Array, u: Array) -> Array:
    data = distances.data.take(rows)
    y = np.log1p(data.values * np.exp(-u)[:, None])
    y -= average(y, data.weights)[:, None]
    squares = y * y
    return average(squares * y, data.weights) / average(squares, data.weights) ** 1.5
