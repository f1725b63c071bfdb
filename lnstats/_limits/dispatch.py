"""From a user's call to an interval: choose the method, find the limits, and complete them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import FRACTION, PROBABILITY, Domain, UntestableError, choice, whole, within
from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._limits.base import Limits
from lnstats._limits.exact import ExactLimits
from lnstats._limits.interval import Confidence, Interval
from lnstats._limits.likelihood import Likelihood
from lnstats._limits.profiled import ProfileLimits
from lnstats._limits.resampled import (
    MOST_RESAMPLES,
    RESAMPLING_OPTIONS,
    DrawnLimits,
    PosteriorLimits,
    resamples_needed,
)
from lnstats._limits.target import Target
from lnstats._limits.wald import WaldLimits
from lnstats._numerics.batches import blocks

_SPARE = 2  # times the least number of draws, since some may fail
_MOST_NEW_VALUES = 10**6  # the exact limit's rule resolves no sharper extreme
_SLIGHT = 0.01  # a relative change in a limit
_DISORDERED = (
    "The likelihood is so flat that these limits are rough: some had to be widened to keep them in order. "
    "Fix a parameter, or use a simpler model."
)


class Intervals:
    """The intervals of one fit or regression, at one level, by one method."""

    def __init__(
        self, likelihood: Likelihood, level: Any, side: Any, method: Any = "auto", **options: Any
    ) -> None:
        self.likelihood, self.confidence, self.options = likelihood, Confidence.of(level, side), options
        self.asked = choice(method, "method", likelihood.methods)
        resampled = self.asked == "bootstrap" or (self.asked == "auto" and likelihood.by_matching)
        if unknown := set(options) - set(RESAMPLING_OPTIONS if resampled else ()):
            raise TypeError(f'Unknown arguments for method="{self.asked}": {", ".join(sorted(unknown))}.')

    def parameters(self, groups: list[list[int]] | None = None) -> dict[str, Interval]:
        found = {}
        with guarded():
            limits = self._limits("parameter")
            for places in self.likelihood.free if groups is None else groups:
                target = Target("parameter", np.array(places))
                ends, domain = self._ends(limits, target, self.confidence.signs), self._domain(target)
                for place, own in zip(places, ends.T):
                    name, method = self.likelihood.names[place], limits.method_for(place)
                    found[name] = self.confidence.interval(own, domain, method)
        return found

    def mean(self) -> Interval:
        return self._interval(Target("mean"))

    def quantile(self, p: Any) -> Interval:
        return self.quantile_at(special.ndtri(self._by_row(within(p, "p", PROBABILITY), "p")))

    def quantile_at(self, normal_scores: Values) -> Interval:
        return self._interval(Target("quantile", normal_scores))

    def function(self, f: Any) -> Interval:
        if not callable(f):
            raise TypeError(
                f"`f` must be a function of a frozen distribution, such as lambda d: d.std(), not {f!r:.60}."
            )
        with guarded():
            rows = self._rows.ravel()
            if (
                not self.likelihood.errorless
                and np.isnan(self.likelihood.at_estimate(Target("function", 0 * rows, rows, f))).any()
            ):
                raise ValueError("`f` gives NaN for the fitted distribution.")
        return self._interval(Target("function", function=f))

    def sf(self, x: Any) -> Interval:
        target = Target("normal_score", self._by_row(within(x, "x"), "x"), self._rows)
        with guarded():
            limits = self._limits()
            ends = special.ndtr(-self._ends(limits, target, -self.confidence.signs))
            return self.confidence.interval(ends, FRACTION, limits.method)

    def tolerance(self, coverage: Any) -> Interval:
        coverage = self._by_row(within(coverage, "coverage", PROBABILITY), "coverage")
        confidence = self.confidence
        if not confidence.both:
            return self.quantile_at(confidence.signs[0] * special.ndtri(coverage))
        coverage, rows = np.broadcast_arrays(coverage, self._rows)
        with guarded():
            limits, ends = self._limits(), np.empty((2, *rows.shape))
            for fraction in np.unique(coverage):
                ends[:, coverage == fraction] = limits.tolerance(
                    rows[coverage == fraction], fraction, confidence.level
                )
            return confidence.interval(ends, self._domain(Target("quantile")), limits.method)

    def prediction(self, k: Any) -> Interval:
        count, confidence = whole(k, "k", 1, _MOST_NEW_VALUES), self.confidence
        with guarded():
            limits = self._limits()
            ends = _for_each_side(
                lambda sides, rows: limits.prediction(rows, sides, confidence, count),
                confidence.signs,
                self._rows,
            )
            return confidence.interval(ends, self._domain(Target("quantile")), limits.method)

    def _limits(self, kind: str = "quantile") -> Limits:
        """The default depends on the data alone. If it depended on the level, limits would not be nested."""
        likelihood, asked = self.likelihood, self.asked
        if likelihood.errorless:
            return _NoLimits(likelihood)
        if asked == "bootstrap":
            return DrawnLimits(likelihood, likelihood.draws(True, 0, self.options))
        if asked != "auto":
            return WaldLimits(likelihood, True) if asked == "wald" else ProfileLimits(likelihood, False)
        if kind != "function" and (sample := likelihood.normal_sample()):
            return ExactLimits(likelihood, sample)
        if likelihood.by_matching:
            needed = _SPARE * resamples_needed(special.ndtr(-abs(self.confidence.z)))
            if needed > MOST_RESAMPLES:
                raise ValueError(
                    f"This level needs {needed:.3g} draws, and the limit is {MOST_RESAMPLES:,}. Lower it, or pass "
                    'method="profile".'
                )
            with suppress(UntestableError):  # the sample cannot be simulated
                return DrawnLimits(likelihood, likelihood.draws(False, needed, self.options))
        # A parameter that the data leave open keeps its open end, which a penalty would hide.
        if kind != "parameter" and (posterior := likelihood.posterior):
            return PosteriorLimits(likelihood, posterior)
        return WaldLimits(likelihood, False) if likelihood.ample else ProfileLimits(likelihood, True)

    def _interval(self, target: Target) -> Interval:
        with guarded():
            limits = self._limits(target.kind)
            ends = self._ends(limits, target._replace(row=self._rows), self.confidence.signs)
            return self.confidence.interval(ends, self._domain(target), limits.method)

    def _ends(self, limits: Limits, target: Target, signs: Array) -> Array:
        likelihood, z = self.likelihood, self.confidence.z

        def find(sides: Array, at: Array, rows: Array) -> Array:
            own = target._replace(at=at, row=rows)
            estimate, sought = likelihood.at_estimate(own), np.ones(len(at), dtype=bool)
            if target.kind == "normal_score":  # no parameters can move that of a value which no support holds
                sought = ~np.isinf(estimate) | self._domain(Target("quantile")).holds(at)
            ends = estimate.copy()
            if sought.any():
                ends[sought] = limits.of(own.take(sought), sides[sought], np.full(sought.sum(), z))
            held = self.asked == "auto" and limits.detached and z > 0
            return np.where(held & (sides * (estimate - ends) > 0), estimate, ends)

        ends = _for_each_side(find, signs, target.at, target.row)
        return _ordered(ends, signs, target) if target.kind in ("quantile", "normal_score") else ends

    def _domain(self, target: Target) -> Domain:
        return self.likelihood.formula(target).domain

    @property
    def _rows(self) -> Array:
        return np.arange(np.prod(self.likelihood.shape, dtype=int)).reshape(self.likelihood.shape)

    def _by_row(self, values: Values, name: str) -> Values:
        try:
            np.broadcast_shapes(self.likelihood.shape, np.shape(values))
        except ValueError:
            raise ValueError(
                f"`{name}` has shape {np.shape(values)}, which does not broadcast against {self._rows.size} rows. "
                f"For each {name} in each row, pass `{name}` as a column."
            ) from None
        return values


def _ordered(ends: Array, signs: Array, target: Target) -> Array:
    """Widen any limits that do not rise with `at` in their row. A search for one has then missed another's ridge."""
    at, rows = (np.broadcast_to(array, ends.shape[1:]).ravel() for array in (target.at, target.row))
    found = ends.reshape(len(signs), -1).copy()
    for side, own in zip(signs, found):
        order = np.lexsort((side * at, rows))
        # By ranks, so that one running maximum can start afresh in each row.
        values, ranks = np.unique(side * own[order], return_inverse=True)
        offsets = rows[order] * len(values)
        own[order] = side * values[np.maximum.accumulate(ranks + offsets) - offsets]
    if not np.allclose(found, ends.reshape(found.shape), rtol=_SLIGHT, atol=0, equal_nan=True):
        warn(_DISORDERED, FitWarning)
    return found.reshape(ends.shape)


def _for_each_side(find: Callable[..., Array], signs: Array, *arguments: Values) -> Array:
    """Broadcast the arguments, with the sides along a new first axis, and pass them flat, a block at a time."""
    arrays = np.broadcast_arrays(signs.reshape(-1, *[1] * np.broadcast(*arguments).ndim), *arguments)
    flat, ends = [array.ravel() for array in arrays], np.empty(arrays[0].size)
    for block in blocks(len(ends)):
        ends[block] = find(*(array[block] for array in flat))
    return ends.reshape(arrays[0].shape)


class _NoLimits(Limits):
    """Given parameters have no error, and those of a sample that was refused are NaN."""

    method = "exact"

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        return self.likelihood.at_estimate(target)

    def normal_score_covariance(self, normal_scores: Target) -> Array:
        return np.zeros((2, 2))

    def prediction(self, rows: Array, sides: Array, confidence: Confidence, count: int) -> Array:
        tail = -np.expm1(np.log(confidence.level) / count) / len(confidence.signs)
        return self.likelihood.at_estimate(Target("quantile", -sides * special.ndtri(tail), rows))
