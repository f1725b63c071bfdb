"""The average of each group's likelihood over its random intercept, tau * u with u standard normal.

With exact rows alone the integrand is normal, and three nodes give it and its derivatives exactly. Otherwise it is
log-concave, and its log curves no more than if every row were exact. That bound sets the step of a trapezoid rule,
whose error is about exp(-2 pi^2 / (step^2 curvature)) even where non-detects cut the integrand off sharply.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.batches import LARGE_BLOCK
from lnstats._numerics.roots import newton
from lnstats._numerics.special import LOG_SQRT_2PI
from lnstats._regression.lognormal.rows import EXACT, MEAN, MEAN_MEAN, MEAN_SPREAD, VALUE, Rows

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
