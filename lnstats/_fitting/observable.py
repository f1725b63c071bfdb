"""A family's probabilities of what is observed: values and intervals, within any limits of truncation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from lnstats._base.scipy_private import seeks_median
from lnstats._base.types import Array, Values
from lnstats._data.observations import UNTRUNCATED, Observations, midpoints
from lnstats._fitting.model import OfPoints
from lnstats._laws.gradients import ScoredLaw
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import (
    EPS,
    LARGEST_LOG,
    NEARLY_ONE,
    TINY,
    log_odds,
    log_sigmoid,
    normal_score_of,
)

#: A fraction of its tail, below which an interval's mass is better had from the density.
NARROW = 1e-5
_ON_EDGE, _ROUNDINGS = 1e-11, 8  # of the range, and in last digits: what rounding may leave between the two


@dataclass(frozen=True, eq=False)
class Observable:
    """A distribution within the limits of truncation. Parameters and limits broadcast against values."""

    family: Any
    params: tuple[Any, ...]
    truncation: tuple[Values, Values] = UNTRUNCATED

    @property
    def whole(self) -> bool:
        return not any(np.isfinite(end).any() for end in self.truncation)

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        """Return the logs of the cdf and of the survival function."""
        if self.whole:
            return self._log_tail("logcdf", x), self._log_tail("logsf", x)
        low, high = self.truncation
        x = np.clip(x, low, high)
        return self._log_between(low, x) - self._log_seen, self._log_between(x, high) - self._log_seen

    def cdf(self, x: Array) -> Array:
        if self.whole:
            return self.family.cdf(x, *self.params)
        return np.exp(self.log_tails(x)[0])

    def logpdf(self, x: Array) -> Array:
        seen = (x >= self.truncation[0]) & (x <= self.truncation[1])
        return np.where(seen, self.family.logpdf(x, *self.params) - self._log_seen, -np.inf)

    def ppf(self, p: Array) -> Array:
        if self.whole:
            return self.family.ppf(p, *self.params)
        (low, high), seen = self.truncation, np.exp(self._log_seen)
        below = self.family.cdf(low, *self.params) + p * seen
        above = self.family.sf(high, *self.params) + (1 - p) * seen
        ways = self.family.ppf(below, *self.params), self.family.isf(above, *self.params)
        found = np.clip(np.where(below < above, *ways), low, high)
        return np.where(seen < TINY, self._far_ppf(p), found) if np.any(seen < TINY) else found

    def _far_ppf(self, p: Array) -> Array:
        """Bisect on the log odds, where the range's probability underflows. Only a tail can hold so little."""
        lower = self._log_tail("logcdf", self.truncation[1]) < self._log_tail("logsf", self.truncation[0])
        near, side = np.where(lower, *self.truncation[::-1]), np.where(lower, -1, 1)
        odds = special.logit(p) + 0 * near

        def passed(log_distance: Array) -> Array:
            log_cdf, log_sf = self.log_tails(near + side * np.exp(log_distance))
            return side * (log_cdf - log_sf - odds) >= 0

        log_distance = bisect(passed, -LARGEST_LOG, np.full(odds.shape, LARGEST_LOG))
        return np.clip(near + side * np.exp(log_distance), *self.truncation)

    def rvs(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        # Von Mises's family wraps its draws around 0, and not around loc.
        if self.whole and isinstance(self.family, type(stats.vonmises)):
            return self.params[1] + self.params[2] * self.family.rvs(
                self.params[0], size=shape, random_state=rng
            )
        if self.whole:
            return self.family.rvs(*self.params, size=shape, random_state=rng)
        return self.ppf(rng.random(shape))

    @property
    def _log_seen(self) -> Array:
        return np.zeros(()) if self.whole else self._log_between(*self.truncation)

    def _log_tail(self, method: str, x: Values) -> Array:
        return log_tail(self.family, method, x, self.params)

    def _log_between(self, low: Any, high: Any) -> Array:
        with np.errstate(all="ignore"):
            return log_mass(self.family, low, high, self.params)


#: Changes in the lower and the upper end of each row.
Moves = tuple[Array, Array]


def log_likelihoods(
    dist: Any, data: Observations, params: Any, moves: Moves | None = None, densities: Array | None = None
) -> Array:
    """Return the log-likelihood of one observation in each row of a sample, which run along the last axis.

    Parameters broadcast against the rows, as do any `moves` of their lower and upper ends. The exact rows' log
    `densities` may be known.
    """
    low, high = (data.low, data.high) if moves is None else (data.low + moves[0], data.high + moves[1])
    if data.complete:
        return dist.logpdf(low, *params) if densities is None else densities
    if not (data.truncated or data.exact.any()):
        return _log_chance(dist, low, high, params)
    terms, exact = np.empty(np.broadcast(low, *params).shape), data.exact
    if exact.any():
        terms[..., exact] = (
            dist.logpdf(low[..., exact], *in_rows(params, exact)) if densities is None else densities
        )
    if not exact.all():
        terms[..., ~exact] = _log_chance(dist, low[..., ~exact], high[..., ~exact], in_rows(params, ~exact))
    return (
        terms - log_mass(dist, np.atleast_1d(data.truncation[0]), data.truncation[1], params)
        if data.truncated
        else terms
    )


def _log_chance(dist: Any, low: Array, high: Array, params: Any) -> Array:
    """Return `log_mass`; but NaN where a tail stands still though there is density, as a search would exploit that.

    Some of SciPy's tails underflow at extreme shapes, and then stick at 1 or at a half.
    """
    masses = log_mass(dist, low, high, params)
    if (suspect := (masses == 0) | (masses == -np.log(2))).any():
        low, high, *own = _at(suspect, low, high, *params)
        limit, (first, last) = np.where(np.isfinite(low), low, high), dist.support(*own)
        density = dist.pdf(limit, *own)
        moves = np.array([[-1], [1]]) * np.nan_to_num(NARROW / density, posinf=0.0)
        still = np.equal(*log_mass(dist, low + moves, high + moves, own)) & (limit + moves[1] > limit)
        stuck = (still | (density == np.inf)) & (first < limit) & (limit < last)
        masses[suspect] = np.where(stuck, np.nan, masses[suspect])
    return masses


def _at(mask: Array, *arrays: Values) -> list[Array]:
    return [np.broadcast_to(array, mask.shape)[mask] for array in arrays]


def in_rows(params: Any, mask: Array) -> list[Values]:
    """Return the parameters of some rows. Any that has a value for each row has them along its last axis."""
    return [one[..., mask] if np.shape(one)[-1:] == mask.shape else one for one in params]


def total_log_likelihood(dist: Any, data: Observations, params: Any) -> float:
    """Return the log-likelihood of one sample."""
    rows = data.merged()
    return float(log_likelihoods(dist, rows, params) @ rows.frequencies)


def log_tail(dist: Any, method: str, x: Values, params: Any) -> Array:
    """Return the family's logcdf or logsf."""
    if not seeks_median(dist, method):
        return getattr(dist, method)(x, *params)
    own, other = (dist.cdf, dist.sf) if method == "logcdf" else (dist.sf, dist.cdf)
    p = np.asarray(own(x, *params))
    logs = np.log(p, out=np.empty(p.shape))
    near_one = np.array(p > NEARLY_ONE)
    if (certain := p == 1).any():  # the other tail may be slow, and without density it is nil
        *arguments, scale = _at(certain, x, *params)
        near_one[certain] = dist.pdf(*arguments, scale) * scale > EPS
    if near_one.any():
        logs[near_one] = np.log1p(-other(*_at(near_one, x, *params)))
    return logs


def log_mass(dist: Any, low: Values, high: Values, params: Any) -> Array:
    """Return the log of each interval's probability, from the tail in which it keeps its digits."""
    low, high = np.broadcast_arrays(low, high, *params)[:2]
    from_below, from_above = np.isneginf(low), np.isposinf(high)
    if from_below.all():
        return log_tail(dist, "logcdf", high, params)
    if from_above.all():
        return log_tail(dist, "logsf", low, params)
    ends = np.stack([low, high])
    cdf, sf = log_tail(dist, "logcdf", ends, params), log_tail(dist, "logsf", ends, params)
    outer, inner = np.where(cdf[1] < sf[0], cdf[::-1], sf)
    fraction = -np.expm1(inner - outer)
    masses = np.where(np.isneginf(outer), -np.inf, outer + np.log(fraction))
    if (narrow := fraction < NARROW).any():
        low, high, *params = _at(narrow, low, high, *params)
        by_density = dist.logpdf(low / 2 + high / 2, *params) + np.log(high - low)
        masses[narrow] = np.where(np.isfinite(by_density), by_density, masses[narrow])
    return masses


def off_the_edges(dist: Any, params: Any, data: Observations) -> Observations:
    """Move values that lie on an end of the support or of truncation. They are expected half way to the next value."""
    (first, last), (*_, loc, scale) = dist.support(*params), params
    values = data.low
    hair = _ON_EDGE * np.ptp(midpoints(data.low, data.high) / scale, axis=-1, keepdims=True)
    for side, end in (1, np.maximum(first, data.truncation[0])), (-1, np.minimum(last, data.truncation[1])):
        gaps = side * (np.where(data.exact, data.low, data.high if side > 0 else data.low) - end) / scale
        rounding = _ROUNDINGS * np.spacing(np.abs(end) + np.abs(loc)) / scale  # of x - loc too
        on_edge = data.exact & (np.abs(gaps) <= hair + rounding)
        nearest = np.where(on_edge | (gaps <= 0), np.inf, gaps).min(axis=-1, keepdims=True)
        values = np.where(on_edge & (nearest < np.inf), end + side * scale * nearest / 2, values)
    moved = values != data.low
    return data.widened(values, values, moved) if moved.any() else data


def quantile_at(dist: Any, params: Any, normal_score: Values) -> Values:
    """Return the quantile with this normal score, from the tail in which it keeps its digits."""
    tail, upper = special.ndtr(-np.abs(normal_score)), np.greater(normal_score, 0)
    if upper.all() or not upper.any():
        return (dist.isf if upper.any() else dist.ppf)(tail, *params)
    upper, tail, *params = np.broadcast_arrays(upper, tail, *params)
    found = np.empty(tail.shape)
    for method, rows in (dist.ppf, ~upper), (dist.isf, upper):
        found[rows] = method(tail[rows], *(one[rows] for one in params))
    return found


def normal_score_at(dist: Any, params: Any, x: Values) -> Values:
    """Return the normal score of a value."""
    return normal_score_of(log_tail(dist, "logcdf", x, params), log_tail(dist, "logsf", x, params))


# Derivatives of those log-likelihoods in a family's parameters. They run along a last axis.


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


# How a log-likelihood changes when its rows move, each keeping its probability under a law that has changed.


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
