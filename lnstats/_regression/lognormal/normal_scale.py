"""The scale on which the rows of a lognormal regression are normal.

That scale is log((y - threshold) / gap) / closeness, where the gap lies between the threshold and the least value,
and the closeness is log1p(range / gap). On it the data run from 0 to 1 at every threshold, and a closeness of 0 is
the normal limit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._data.observations import Observations, midpoints
from lnstats._fitting.model import Separation
from lnstats._fitting.recipe import resolvable
from lnstats._fitting.request import Named
from lnstats._fitting.threshold.distances import NEAR_NORMAL
from lnstats._numerics.points import blocks
from lnstats._regression.basis import EXACT_FIT, separating
from lnstats._regression.lognormal.rows import EXACT, ONE_SIDED, TWO_SIDED, Rows
from lnstats._regression.problem import BETWEEN, Regression

_LEAST_GAP = 1e-6  # of the lowest spacing; nearer to the data, the likelihood only rises

_SAME_IN_GROUPS = 1e-10  # of a column's variance: what rounding leaves within groups


class Coefficients(NamedTuple):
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
class NormalScale:
    """The columns of both bases have the rows along their last axis. Groups are numbered from 0."""

    problem: Regression
    data: Observations
    mean: Array
    spread: Array
    groups: Array | None
    offset: Array | None
    least: float
    span: float

    @classmethod
    def of(cls, problem: Regression) -> "NormalScale":
        """The least value and the range are those given, so that spacings are on the same scale."""
        given, inputs, rows = problem.given, problem.inputs, problem.rows
        groups = None if inputs.groups is None else inputs.groups.values.astype(np.intp)[problem.source]
        span = (
            max(float(midpoints(given.low, given.high).max() - given.ceiling), 0.0)
            or abs(given.ceiling)
            or 1.0
        )
        offset = None if inputs.offset is None else rows.offset
        return cls(
            problem,
            problem.data,
            rows.mean.T,
            rows.spread.T,
            groups,
            offset,
            given.ceiling - problem.origin,
            span,
        )

    @property
    def free(self) -> bool:
        """Whether the threshold is."""
        return "loc" not in self.problem.request.fixed

    def estimate(self, params: Named) -> Coefficients:
        """Take the problem's own parameters."""
        closeness = self.closeness(params["loc"])
        slopes = np.array([params[name] for name in self.problem.slopes])
        of_mean, of_spread = np.split(slopes, [len(self.mean) - 1])
        mean = np.append(np.log(params["scale"] / self.gap(closeness)), of_mean) / closeness
        spread = np.append(np.log(params["s"] / closeness), of_spread)
        return Coefficients(mean, spread, params.get(BETWEEN, 0.0) / closeness, closeness)

    def parameters(self, estimate: Coefficients) -> Named:
        """Invert that."""
        mean, spread, between, closeness = estimate
        level, *of_mean = (mean[..., k] * closeness for k in range(len(self.mean)))
        log_sigma, *of_spread = (spread[..., k] for k in range(len(self.spread)))
        gap = self.gap(closeness)
        params = {"s": closeness * np.exp(log_sigma), "loc": self.least - gap, "scale": gap * np.exp(level)}
        params |= self.problem.request.fixed | dict(zip(self.problem.slopes, of_mean + of_spread))
        return params if self.groups is None else params | {BETWEEN: closeness * between}

    def held_levels(self, closeness: Values) -> dict[int, Values]:
        """Return the first coefficient of the mean, as 0, and of the spread, as 1, if the request fixes it."""
        fixed = self.problem.request.fixed
        held = {0: np.log(fixed["scale"] / self.gap(closeness)) / closeness} if "scale" in fixed else {}
        return held | {1: np.log(fixed["s"] / closeness)} if "s" in fixed else held

    def gap(self, closeness: Values) -> Values:
        return self.span / np.expm1(closeness)

    def closeness(self, threshold: float) -> float:
        return np.log1p(self.span / (self.least - threshold))

    @lazy
    def closeness_range(self) -> tuple[float, float]:
        """From the normal limit to the pole."""
        summary = self.problem.summary
        gap = resolvable(_LEAST_GAP * summary.spacing_at(self.least, self.span), self.least)
        return NEAR_NORMAL * self.span / summary.std, float(np.log1p(self.span / gap))

    def scaled(self, y: Values, closeness: Values) -> Values:
        return np.log1p(np.maximum((y - self.least) / self.gap(closeness), -1.0)) / closeness

    def less_offset(self, y: Values, closeness: Values, rows: Array | slice = np.s_[:]) -> Values:
        """Return values of these rows on the normal scale, less their offsets."""
        scaled = self.scaled(y, closeness)
        return scaled if self.offset is None else scaled - self.offset[rows] / closeness

    def rows(self, index: int, closeness: Values) -> tuple[Rows, Values]:
        """Return a part's rows on this scale, and the log of the scale's slope summed over their exact values."""
        return self._rows(self.parts[index], closeness) if self.free else self._at_threshold[index]

    @lazy
    def _at_threshold(self) -> list[tuple[Rows, Values]]:
        return [self._rows(part, self.closeness(0.0)) for part in self.parts]

    def _rows(self, part: Part, closeness: Values) -> tuple[Rows, Values]:
        closeness = closeness[:, None] if np.ndim(closeness) else closeness
        low = width = self.less_offset(part.low, closeness, part.source)
        high = low if part.high is part.low else self.less_offset(part.high, closeness, part.source)
        above, exact = np.maximum(part.low - self.least + self.gap(closeness), 0.0), part.kinds == EXACT
        if (part.kinds == TWO_SIDED).any():  # nothing else reads the widths
            width = np.log1p((part.high - part.low) / above) / closeness
        log_slopes = -np.log((above * closeness)[..., exact])
        return Rows(low, high, width, part.kinds), log_slopes @ part.weights[exact]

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

    def separation(self, estimate: Coefficients) -> Separation:
        """Return that of both bases. A censored row gains from a smaller deviation if its mean is beyond its limit.

        One whose mean runs off can have any deviation.
        """
        found = self.problem.separated.padded(1 - self.problem.has_level, len(self.spread))
        if len(self.spread) == 1:  # whose collapse is refused
            return found
        (below, above), data = self.data.open_ends, self.data
        beyond = (
            self.less_offset(np.where(above, data.low, data.high), estimate.closeness)
            - estimate.mean @ self.mean
        )
        sides = (
            np.sign(beyond) * (1 * above - below) * ~found.moves(np.vstack([self.mean, 0 * self.spread]).T)
        )
        return found.joined(separating(self.spread, sides, ~(below | above)).padded(len(self.mean), 0))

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
            columns = (one.take(own, axis=1) for one in (self.mean, self.spread))
            parts.append(Part(own, lows, highs, kinds[rows], weights[rows], *columns))
        return parts


# A rough estimate by least squares, to start a search from.

_LEAST_BETWEEN = 0.3  # of the deviation within groups
_IMPUTATIONS = 7  # each costs a twentieth of a Newton step, and together they save three


def rough_estimate(scale: NormalScale, closeness: float) -> Coefficients:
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
    return Coefficients(mean, spread, between, closeness)


def _beyond(z: Array) -> tuple[Array, Array]:
    """Return the mean excess of a standard normal variable over z, and its variance there."""
    hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return hazard - z, np.maximum(1 - hazard * (hazard - z), 0.0)
