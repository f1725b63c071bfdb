"""The log-likelihood of rows of a normal variable, with its derivatives in the mean and in the log of the deviation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, lazy, warn
from lnstats._fitting.threshold.slices import NormalIntervals
from lnstats._numerics.points import LARGE_BLOCK
from lnstats._numerics.roots import newton
from lnstats._numerics.special import CERTAIN_Z, LOG_SQRT_2PI

EXACT, ONE_SIDED, TWO_SIDED = range(3)
#: The terms of a row: its log-likelihood, two scores, and the information, which is minus the second derivatives.
VALUE, MEAN, SPREAD, MEAN_MEAN, MEAN_SPREAD, SPREAD_SPREAD = range(6)


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows run along the last axis. `width` is high - low, known more exactly."""

    low: Array
    high: Array
    width: Array
    kinds: Array

    def take(self, index: Array) -> "Rows":
        return Rows(self.low[..., index], self.high[..., index], self.width[..., index], self.kinds[index])

    @lazy
    def _by_kind(self) -> list[tuple[int, Any, list[Array]]]:
        """Each kind's rows, as a slice if they are together, and their ends and widths, or their side and end."""
        found = []
        for kind in (EXACT, ONE_SIDED, TWO_SIDED):
            if (where := np.flatnonzero(self.kinds == kind)).size:
                rows = slice(where[0], where[-1] + 1) if where[-1] - where[0] < where.size else where
                low, high, _ = ends = [array[..., rows] for array in (self.low, self.high, self.width)]
                if kind == ONE_SIDED:
                    ends = [np.where(high < np.inf, 1.0, -1.0), np.where(high < np.inf, high, low)]
                found.append((kind, rows, ends))
        return found

    def terms(self, mean: Array, log_sigma: Array) -> Array:
        """Return the six terms along a new first axis."""
        found, precision = np.empty((6, *mean.shape)), np.exp(-log_sigma)
        for kind, rows, ends in self._by_kind:
            mu, k = mean[..., rows], precision[..., rows]
            if kind == EXACT:
                terms = _exact((ends[0] - mu) * k, log_sigma[..., rows])
            elif kind == ONE_SIDED:
                side, end = ends
                terms = _one_sided(np.minimum(side * (end - mu) * k, CERTAIN_Z), side)
            else:
                terms = _two_sided(NormalIntervals.of((ends[0] - mu) * k, (ends[1] - mu) * k, ends[2] * k))
            for term, values in zip(found, terms):
                term[..., rows] = values
        found[MEAN] *= precision
        found[MEAN_MEAN] *= precision * precision
        found[MEAN_SPREAD] *= precision
        return found


def _exact(z: Array, log_sigma: Array) -> tuple[Any, ...]:
    square = z * z
    return -0.5 * square - log_sigma - LOG_SQRT_2PI, z, square - 1, 1.0, 2 * z, 2 * square


def _one_sided(z: Array, side: Array) -> tuple[Any, ...]:
    """The row has the probability ndtr(z)."""
    log_mass = special.log_ndtr(z)
    ratio = np.exp(-0.5 * z * z - LOG_SQRT_2PI - log_mass)
    curvature = ratio * (ratio + z)
    mixed = curvature * z - ratio
    return log_mass, -side * ratio, -z * ratio, curvature, side * mixed, z * mixed


def _two_sided(intervals: NormalIntervals) -> tuple[Any, ...]:
    """A score is the mean of an exact value's, and the information lacks that score's variance."""
    m1, m2, m3, m4 = intervals.moments()
    return intervals.log_mass, m1, m2 - 1, 1 - m2 + m1 * m1, 2 * m1 - m3 + m1 * m2, 2 * m2 - m4 + m2 * m2


# The average of each group's likelihood over its random intercept, tau * u with u standard normal.
#
# With exact rows alone the integrand is normal, and three nodes give it and its derivatives exactly. Otherwise it is
# log-concave, and its log curves no more than if every row were exact. That bound sets the step of a trapezoid rule,
# whose error is about exp(-2 pi^2 / (step^2 curvature)) even where non-detects cut the integrand off sharply.

#: Beside the six terms of a row, these are averaged after multiplying by u, and the last by its square.
U_MEAN, U_MEAN_MEAN, U_MEAN_SPREAD, UU_MEAN_MEAN = range(6, 10)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(3)
_STEP, _FALL = 0.8, 30.0  # in the narrowest width, and in the log integrand: each leaves an error near 1e-13
_NEAR_MODE = 0.05  # in widths
_MOST_NODES = 4096
_COARSE = (
    "Some groups differ over a hundred times more than their rows do, so their integrals have few digits."
)


class Averages(NamedTuple):
    """Each row's terms, averaged over its group's u; the log-likelihood; and each group's mean u."""

    terms: Array
    values: Array
    effects: Array
    #: For each point, the sum of the covariances of the groups' scores: those of the columns, then of tau.
    scatter: Array


class Groups:
    """The same groups at several points. Rows are in the order of their groups, and arrays are (point, row)."""

    def __init__(
        self, rows: Rows, weights: Array, sizes: Array, mean: Array, log_sigma: Array, tau: Array
    ) -> None:
        self.points, self.length = mean.shape
        ends = (np.broadcast_to(end, mean.shape).ravel() for end in (rows.low, rows.high, rows.width))
        self.rows = Rows(next(ends), next(ends), next(ends), np.tile(rows.kinds, self.points))
        self.weights, self.sizes = np.tile(weights, self.points), np.tile(sizes, self.points)
        self.mean, self.log_sigma, self.tau = mean.ravel(), log_sigma.ravel(), tau.repeat(len(sizes))
        self.starts = np.cumsum(self.sizes) - self.sizes

    def averages(self, columns: list[tuple[int, Array]]) -> Averages:
        """Each of the `columns` is a score, MEAN or SPREAD, and the covariate that multiplies it."""
        count = len(columns) + 1
        terms, (values, effects) = np.empty((10, self.mean.size)), np.empty((2, self.sizes.size))
        scatter = np.zeros((self.points, count, count))
        for chosen, u, log_weights in self._rules():
            index, starts, found = self._terms(chosen, u)
            weights, sizes = self.weights[index], self.sizes[chosen]
            logs = np.add.reduceat(weights * found[VALUE], starts, axis=1) - u * u / 2 + log_weights
            node_weights = np.exp(logs - (top := logs.max(axis=0)))
            values[chosen] = top + np.log(total := node_weights.sum(axis=0)) - LOG_SQRT_2PI
            node_weights /= total
            effects[chosen] = (node_weights * u).sum(axis=0)
            by_row, own_u = node_weights.repeat(sizes, axis=1), u.repeat(sizes, axis=1)
            terms[:U_MEAN, index] = np.einsum("tkr,kr->tr", found, by_row)
            by_row *= own_u
            terms[U_MEAN:UU_MEAN_MEAN, index] = np.einsum(
                "tkr,kr->tr", found[[MEAN, MEAN_MEAN, MEAN_SPREAD]], by_row
            )
            terms[UU_MEAN_MEAN, index] = np.einsum("kr,kr,kr->r", found[MEAN_MEAN], by_row, own_u)
            if columns:
                place = index % self.length
                factors = [
                    *((term, weights * column[place]) for term, column in columns),
                    (MEAN, weights * own_u),
                ]
                scores = np.array([np.add.reduceat(found[term] * x, starts, axis=1) for term, x in factors])
                scores = (
                    (scores - (scores * node_weights).sum(axis=1, keepdims=True)) * np.sqrt(node_weights)
                ).T
                points, firsts = np.unique(self.starts[chosen] // self.length, return_index=True)
                scatter[points] += np.add.reduceat(scores.swapaxes(1, 2) @ scores, firsts)
        shape = self.points, -1
        return Averages(
            terms.reshape(10, *shape), values.reshape(shape).sum(axis=1), effects.reshape(shape), scatter
        )

    def _terms(self, chosen: Array, u: Array) -> tuple[Array, Array, Array]:
        """Return these groups' rows, where each group starts among them, and their terms at each row of u."""
        sizes = self.sizes[chosen]
        starts = np.cumsum(sizes) - sizes
        index = np.arange(sizes.sum()) + (self.starts[chosen] - starts).repeat(sizes)
        mean = self.mean[index] + (self.tau[chosen] * u).repeat(sizes, axis=1)
        return index, starts, self.rows.take(index).terms(mean, self.log_sigma[index])

    def _log_integrand(self, chosen: Array, u: Array) -> tuple[Array, Array, Array]:
        """Return it with its slope and its curvature."""
        index, starts, found = self._terms(chosen, u)
        value, slope, curvature = np.add.reduceat(
            found[[VALUE, MEAN, MEAN_MEAN]] * self.weights[index], starts, axis=2
        )
        return (
            value - u * u / 2,
            self.tau[chosen] * slope - u,
            1 + self.tau[chosen] ** 2 * np.maximum(curvature, 0.0),
        )

    def _rules(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield blocks of groups, with their nodes and the logs of their weights."""
        exact, precision = self.rows.kinds == EXACT, self.weights * np.exp(-2 * self.log_sigma)
        residuals = np.where(exact, self.rows.low - self.mean, 0.0)
        seen, every, residual_sum = np.add.reduceat(
            [precision * exact, precision, precision * residuals], self.starts, axis=1
        )
        least, most = 1 + self.tau**2 * seen, 1 + self.tau**2 * every
        centres, normal = self.tau * residual_sum / least, np.logical_and.reduceat(exact, self.starts)
        for chosen in self._blocks(np.flatnonzero(normal), len(_NODES)):
            width = least[chosen] ** -0.5
            log_weights = np.log(_WEIGHTS[:, None] * width) + _NODES[:, None] ** 2 / 2
            yield chosen, centres[chosen] + _NODES[:, None] * width, log_weights
        if not (others := np.flatnonzero(~normal)).size:
            return
        low, high = self._ranges(others, centres[others], least[others])
        needed = np.nan_to_num((high - low) * np.sqrt(most[others]) / _STEP, nan=2.0)
        if needed.max() > _MOST_NODES:
            warn(_COARSE, AccuracyWarning)
        counts = np.ceil(2 ** (np.ceil(2 * np.log2(np.clip(needed, 2, _MOST_NODES))) / 2)).astype(int)
        for count in np.unique(counts):
            for chosen in self._blocks(others[counts == count], count):
                own = np.searchsorted(others, chosen)
                step = (high[own] - low[own]) / count
                yield chosen, low[own] + step * (np.arange(count)[:, None] + 0.5), np.log(step)

    def _ranges(self, chosen: Array, start: Array, least: Array) -> Array:
        """Return where each log integrand has surely fallen: by its least curvature, or along a tangent."""

        def miss(u: Array, rows: Array) -> tuple[Array, Array]:
            _, slope, curvature = self._log_integrand(chosen[rows], u[None])
            return np.nan_to_num(-slope[0] / np.sqrt(least[rows])), curvature[0] / np.sqrt(least[rows])

        mode, sides = newton(miss, start, 4.0, _NEAR_MODE), np.array([[-1.0], [1.0]])
        top, _, curvature = self._log_integrand(chosen, mode[None])
        probe = np.sqrt(2 * _FALL / curvature)
        value, slope, _ = self._log_integrand(chosen, mode + sides * probe)
        reach = probe + (value - top + _FALL) / np.abs(slope)
        return mode + sides * np.fmin(reach, np.sqrt(2 * _FALL / least))

    def _blocks(self, chosen: Array, nodes: int) -> list[Array]:
        places = np.cumsum(self.sizes[chosen]) * nodes // (LARGE_BLOCK // 4)
        return np.split(chosen, np.flatnonzero(np.diff(places)) + 1) if chosen.size else []
