"""What a regression is given, and the scale on which its rows are normal.

That scale is log((y - threshold) / gap) / closeness, where the gap lies between the threshold and the least value,
and the closeness is log1p(range / gap). On it the data run from 0 to 1 at every threshold, and a closeness of 0 is
the normal limit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._data.observations import Observations
from lnstats._data.sorted import midpoints
from lnstats._fitting.family_model import resolvable
from lnstats._fitting.summary import Summary
from lnstats._fitting.threshold.distances import NEAR_NORMAL
from lnstats._numerics.batches import blocks
from lnstats._regression.basis import Basis
from lnstats._regression.inputs import Inputs
from lnstats._regression.lognormal.rows import EXACT, ONE_SIDED, TWO_SIDED, Rows
from lnstats._regression.separation import Separation, separating

_LEAST_GAP = 1e-6  # of the lowest spacing; nearer to the data, the likelihood only rises

_SAME_IN_GROUPS = 1e-10  # of a column's variance: what rounding leaves within groups


class Estimate(NamedTuple):
    """On the normal scale: the coefficients of the two bases, and the deviation between groups. Each may be stacked."""

    mean: Array
    spread: Array
    between: Values
    closeness: Values


class Part(NamedTuple):
    """A block of rows. A row's range of truncation is one more row, with minus its weight."""

    source: Array
    low: Array
    high: Array
    kinds: Array
    weights: Array
    mean: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """The `threshold` is None if it is to be estimated. Groups are numbered from 0."""

    data: Observations
    mean: Basis
    spread: Basis
    groups: Array | None
    threshold: float | None
    least: float
    span: float
    offset: Array | None = None

    @classmethod
    def of(cls, inputs: Inputs) -> "Problem":
        groups = None if inputs.groups is None else inputs.groups.values.astype(np.intp)
        data = inputs.data if inputs.threshold is None else inputs.data.opened(inputs.threshold)
        span = float(midpoints(data.low, data.high).max() - data.ceiling)
        span = span if span > 0 else abs(data.ceiling) or 1.0
        return cls(data, *inputs.bases, groups, inputs.threshold, data.ceiling, span, inputs.offset)

    def with_rows(self, source: Array, data: Observations) -> "Problem":
        """Return other observations on the same scale, each with the covariates of one of these rows."""
        groups, offset = (None if own is None else own[source] for own in (self.groups, self.offset))
        bases = {"mean": self.mean.take(source), "spread": self.spread.take(source)}
        return replace(self, data=data, groups=groups, offset=offset, **bases)  # type: ignore[arg-type]

    def gap(self, closeness: Values) -> Values:
        return self.span / np.expm1(closeness)

    def closeness(self, threshold: float) -> float:
        return np.log1p(self.span / (self.least - threshold))

    @lazy
    def closeness_range(self) -> tuple[float, float]:
        """From the normal limit to the pole."""
        summary = Summary.of(self.data)
        gap = resolvable(_LEAST_GAP * summary.spacing_at(self.least, self.span), self.least)
        return NEAR_NORMAL * self.span / summary.std, float(np.log1p(self.span / gap))

    def scaled(self, y: Values, closeness: Values) -> Values:
        return np.log1p(np.maximum((y - self.least) / self.gap(closeness), -1.0)) / closeness

    def less_offset(self, y: Values, closeness: Values, rows: Array | slice = np.s_[:]) -> Values:
        """Return values of these rows on the normal scale, less their offsets."""
        scaled = self.scaled(y, closeness)
        return scaled if self.offset is None else scaled - self.offset[rows] / closeness

    def rows(self, part: Part, closeness: Values) -> Rows:
        low = self.less_offset(part.low, closeness, part.source)
        high = low if part.high is part.low else self.less_offset(part.high, closeness, part.source)
        if not (part.kinds == TWO_SIDED).any():
            return Rows(low, high, low, part.kinds)  # nothing reads the widths
        above = np.maximum(part.low - self.least + self.gap(closeness), 0.0)
        return Rows(low, high, np.log1p((part.high - part.low) / above) / closeness, part.kinds)

    @lazy
    def sizes(self) -> Array | None:
        """The number of rows in each group."""
        return None if self.groups is None else np.bincount(self.groups)

    @lazy
    def constant_in_groups(self) -> int:
        """The number of the mean's directions that do not vary within any group."""
        assert self.sizes is not None
        columns, sizes = self.parts[0].mean, self.sizes
        within = columns - (np.add.reduceat(columns, np.cumsum(sizes) - sizes, axis=1) / sizes).repeat(
            sizes, axis=1
        )
        return int(
            np.count_nonzero(np.linalg.eigvalsh(within @ within.T / within.shape[1]) < _SAME_IN_GROUPS)
        )

    @lazy
    def _separated_means(self) -> Separation:
        below, above = self.data.open_ends
        return separating(self.mean.columns, 1 * above - below, ~(below | above))

    def separation(self, estimate: Estimate) -> Separation:
        """Return that of both bases. A censored row gains from a smaller deviation if its mean is beyond its limit."""
        if len(self.spread.names) == 1:  # whose collapse is refused
            return self._separated_means.joined(Separation(np.empty((1, 0)), np.zeros(1)))
        (below, above), normal_scores = self.data.open_ends, self.residuals(estimate)[0]
        sides = np.sign(np.where(above, normal_scores.low, -normal_scores.high)) * (below ^ above)
        return self._separated_means.joined(separating(self.spread.columns, sides, ~(below | above)))

    @lazy
    def parts(self) -> list[Part]:
        """Rows in the order of their groups, as one block; or else by kind, in blocks that fit the cache."""
        data, source = self.data, np.arange(len(self.data.low))
        low, high, weights = data.low, data.high, data.frequencies
        if data.truncated:
            first, last = np.broadcast_arrays(*data.truncation, low)[:2]
            cut = np.flatnonzero(np.isfinite(first) | np.isfinite(last))
            low, high = np.append(low, first[cut]), np.append(high, last[cut])
            source, weights = np.append(source, cut), np.append(weights, -weights[cut])
        kinds = np.where(low < high, np.where(high - low < np.inf, TWO_SIDED, ONE_SIDED), EXACT).astype(
            np.int8
        )
        order = np.argsort(kinds if self.groups is None else self.groups, kind="stable")
        parts = []
        for block in blocks(len(order)) if self.groups is None else [slice(None)]:
            rows = order[block]
            own, lows = source[rows], low[rows]
            highs = high[rows] if kinds[rows].any() else lows
            columns = (basis.columns.take(own, axis=1) for basis in (self.mean, self.spread))
            parts.append(Part(own, lows, highs, kinds[rows], weights[rows], *columns))
        return parts

    def residuals(
        self, estimate: Estimate, effects: Array | None = None
    ) -> tuple[Observations, Array, Array]:
        """Return the rows as standard scores, with their means and deviations; given `effects`, within groups."""
        mean, sigma = estimate.mean @ self.mean.columns, np.exp(estimate.spread @ self.spread.columns)
        if effects is None:
            sigma = np.hypot(sigma, estimate.between)
        else:
            mean = mean + effects[self.groups]
        data = self.data
        low, high, first, last = (
            (self.less_offset(y, estimate.closeness) - mean) / sigma
            for y in (data.low, data.high, *data.truncation)
        )
        normal_scores = Observations(low, high, data.weights)
        return (
            replace(normal_scores, truncation=(first, last)) if data.truncated else normal_scores,
            mean,
            sigma,
        )

    def spaced(self, estimate: Estimate, effects: Array | None, outer: float = 0.0) -> "Problem":
        """Replace exact values by the spacings between their residuals, whose likelihood no pole can lift."""
        normal_scores, _, sigma = self.residuals(estimate, effects)
        source, spacings = normal_scores.spacings(outer)
        data = self.data.take(source)
        above = self.data.low[source] - self.least + self.gap(estimate.closeness)
        moves = (
            estimate.closeness * sigma[source] * (end - normal_scores.low[source])
            for end in (spacings.low, spacings.high)
        )
        low, high = (np.where(np.isinf(move), move, data.low + above * np.expm1(move)) for move in moves)
        return self.with_rows(source, replace(data.widened(low, high, data.exact), weights=spacings.weights))
