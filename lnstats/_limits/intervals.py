"""From a user's call to an interval: choose the method, find the limits, and complete them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import FRACTION, PROBABILITY, UntestableError, choice, whole, within
from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._fitting.fit import MOSTLY, Fit, tails_of
from lnstats._fitting.request import Options
from lnstats._fitting.simulation import MOST_RESAMPLES
from lnstats._limits.base import Confidence, Interval, Limits, Target, at_estimate, quantity
from lnstats._limits.direct import ExactLimits, GivenLimits, OneSidedLimits, WaldLimits
from lnstats._limits.profile import ProfileLimits
from lnstats._limits.resampled import RESAMPLING_OPTIONS, DrawnLimits, PosteriorLimits, resamples_needed
from lnstats._numerics.points import blocks

_MOST_NEW_VALUES = 10**6  # the exact limit's rule resolves no sharper extreme
_SLIGHT = 0.01  # a relative change in a limit
_DISORDERED = (
    "The likelihood is so flat that these limits are rough: some had to be widened to keep them in order. "
    "Fix a parameter, or use a simpler model."
)


class Intervals:
    """The intervals of one fit, at one level, by one method. A regression's may be for some new `rows`."""

    def __init__(
        self, fit: Fit, level: Any, side: Any, method: Any = "auto", rows: Any = None, /, **options: Any
    ) -> None:
        self.fit, self.confidence, self.options = fit, Confidence.of(level, side), options
        self.asked = choice(method, "method", fit.problem.limit_methods)
        resampled = self.asked == "bootstrap" or (self.asked == "auto" and fit.by_matching)
        if unknown := set(options) - set(RESAMPLING_OPTIONS if resampled else ()):
            raise TypeError(f'Unknown arguments for method="{self.asked}": {", ".join(sorted(unknown))}.')
        self.shape = rows.shape if rows else ()
        numbers = np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)
        #: Its kind and values are yet to be set.
        self.target = Target("quantile", row=numbers, rows=rows and rows.flat)

    def parameters(self, names: Iterable[str] | None = None) -> dict[str, Interval]:
        """By default, all that were estimated. Coefficients are found together."""
        problem, found, known = self.fit.problem, {}, list(self.fit.params)
        names = [name for name in known if name not in problem.held] if names is None else names
        chosen: dict[str, Limits] = {}
        with guarded():
            for own, group in groupby(names, lambda name: problem.reported[name].own):
                kind = "parameter" if own else "coefficient"
                target = Target("parameter", np.array([*map(known.index, group)]))
                limits = chosen[kind] = chosen.get(kind) or self._limits(kind)
                for place, ends in zip(target.at, self._ends(limits, target, self.confidence.signs).T):
                    found[known[place]] = self._completed(ends, target, limits.method_for(place))
        return found

    def mean(self) -> Interval:
        return self._interval(self.target._replace(kind="mean"), None)

    def quantile(self, p: Any) -> Interval:
        return self.quantile_at(special.ndtri(self._by_row(within(p, "p", PROBABILITY), "p")))

    def quantile_at(self, normal_scores: Values, judged: Values = None) -> Interval:
        """Only the `judged` ones, by default all, can earn a warning that the data do not reach them."""
        return self._interval(
            self.target._replace(at=normal_scores), normal_scores if judged is None else judged
        )

    def function(self, f: Any) -> Interval:
        if not callable(f):
            raise TypeError(
                f"`f` must be a function of a frozen distribution, such as lambda d: d.std(), not {f!r:.60}."
            )
        target = self.target._replace(kind="function", function=f)
        with guarded():
            if not self.fit.outcome.refused and np.isnan(at_estimate(self.fit, target)).any():
                raise ValueError("`f` gives NaN for the fitted distribution.")
        return self._interval(target, None)

    def sf(self, x: Any) -> Interval:
        values = self._by_row(within(x, "x"), "x") - self.fit.problem.origin
        with guarded():
            target = self.target._replace(kind="normal_score", at=values)
            limits = self._limits("normal_score")
            warn_of_extrapolation(self.fit, limits.penalized, at_estimate(self.fit, target))
            ends = special.ndtr(-self._ends(limits, target, -self.confidence.signs))
            return self.confidence.interval(ends, FRACTION, limits.method_for())

    def tolerance(self, coverage: Any) -> Interval:
        coverage = self._by_row(within(coverage, "coverage", PROBABILITY), "coverage")
        confidence = self.confidence
        if not confidence.both:
            return self.quantile_at(confidence.signs[0] * special.ndtri(coverage))
        coverage, rows = np.broadcast_arrays(coverage, self.target.row)
        with guarded():
            limits, ends = self._limits("quantile"), np.empty((2, *rows.shape))
            reach = special.ndtri((1 + coverage.max()) / 2)
            warn_of_extrapolation(self.fit, limits.penalized, reach * confidence.signs)
            for fraction in np.unique(coverage):
                target = self.target._replace(row=rows[coverage == fraction])
                ends[:, coverage == fraction] = limits.tolerance(target, fraction, confidence.level)
            return self._completed(ends, self.target, limits.method_for())

    def prediction(self, k: Any) -> Interval:
        count, confidence = whole(k, "k", 1, _MOST_NEW_VALUES), self.confidence
        with guarded():
            limits = self._limits("quantile")
            reach = special.ndtri_exp(special.log_ndtr(confidence.z) / count)
            warn_of_extrapolation(self.fit, limits.penalized, reach * confidence.signs)
            ends = _for_each_side(
                lambda target, sides: limits.prediction(target, sides, confidence, count),
                self.target,
                confidence.signs,
            )
            return self._completed(ends, self.target, limits.method_for())

    def _limits(self, kind: str) -> Limits:
        return choose(self.fit, kind, self.asked, self.confidence.z, self.options)

    def _interval(self, target: Target, normal_scores: Values) -> Interval:
        with guarded():
            limits = self._limits(target.kind)
            warn_of_extrapolation(self.fit, limits.penalized, normal_scores)
            return self._completed(
                self._ends(limits, target, self.confidence.signs), target, limits.method_for()
            )

    def _ends(self, limits: Limits, target: Target, signs: Array) -> Array:
        z = self.confidence.z

        def find(own: Target, sides: Array) -> Array:
            estimate, sought = at_estimate(self.fit, own), np.ones(len(sides), dtype=bool)
            if target.kind == "normal_score":  # no parameters can move that of a value which no support holds
                sought = ~np.isinf(estimate) | (own.at > self.fit.problem.floor)
            ends = estimate.copy()
            if sought.any():
                ends[sought] = limits.of(own.take(sought), sides[sought], np.full(sought.sum(), z))
            held = self.asked == "auto" and limits.detached and z > 0
            return np.where(held & (sides * (estimate - ends) > 0), estimate, ends)

        ends = _for_each_side(find, target, signs)
        return _ordered(ends, signs, target) if target.kind in ("quantile", "normal_score") else ends

    def _completed(self, ends: Array, target: Target, method: str) -> Interval:
        found = quantity(self.fit, target)
        return self.confidence.interval(ends + found.origin, found.domain, method)

    def _by_row(self, values: Values, name: str) -> Values:
        try:
            np.broadcast_shapes(self.shape, np.shape(values))
        except ValueError:
            raise ValueError(
                f"`{name}` has shape {np.shape(values)}, which does not broadcast against {self.target.row.size} rows. "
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


def _for_each_side(find: Callable[[Target, Array], Array], target: Target, signs: Array) -> Array:
    """Broadcast the target, with the sides along a new first axis, and pass both flat, a block at a time."""
    arrays = np.broadcast_arrays(
        signs.reshape(-1, *[1] * np.broadcast(target.at, target.row).ndim), target.at, target.row
    )
    sides, at, row = (array.ravel() for array in arrays)
    ends = np.empty(len(sides))
    for block in blocks(len(ends)):
        ends[block] = find(target._replace(at=at[block], row=row[block]), sides[block])
    return ends.reshape(arrays[0].shape)


# The choice of method. The default depends on the data alone: if it depended on the level, limits would not nest.

_SPARE = 2  # times the least number of draws, since some may fail


def choose(fit: Fit, kind: str, asked: str, z: float, options: Options) -> Limits:
    """Return the limits for a kind of target, or for a "coefficient". This is the table in the limits guide."""
    problem = fit.problem
    row = int(kind == "parameter")  # of draws: a parameter that diverges counts as being at its edge
    if fit.outcome.refused or not problem.dimension:
        return GivenLimits(fit)
    if asked == "bootstrap":
        return DrawnLimits(fit, fit.bootstrap(**options)[:, row], "bootstrap")
    if asked == "wald":
        return WaldLimits(fit, named=True)
    if problem.one_sided:
        return OneSidedLimits(fit, corrected=asked == "auto")
    if asked == "profile":
        return ProfileLimits(fit, corrected=False)

    sample = problem.normal_sample(fit.estimate, fit.outcome)
    if sample and kind != "function" and (exact := ExactLimits(fit, sample)).clear_of_bounds:
        return exact
    if fit.by_matching:
        with suppress(UntestableError):  # the sample cannot be simulated
            return DrawnLimits(
                fit, _draws(fit, z, options)[:, row], "fiducial" if fit.has_fiducial else "bootstrap"
            )
    if fit.ample:
        return WaldLimits(fit, named=False)
    if kind not in ("parameter", "coefficient") and fit.posterior:
        return PosteriorLimits(fit, fit.posterior)
    # A parameter that the data leave open keeps its open end, which a penalty would hide.
    return ProfileLimits(
        fit, corrected=True, penalized=fit.outcome.method == "penalized" and kind != "parameter"
    )


def _draws(fit: Fit, z: float, options: Options) -> Array:
    """Return enough of them for this level."""
    needed = _SPARE * resamples_needed(special.ndtr(-abs(z)))
    if needed > MOST_RESAMPLES:
        raise ValueError(
            f"This level needs {needed:.3g} draws, and the limit is {MOST_RESAMPLES:,}. Lower it, or pass "
            'method="profile".'
        )
    options = ({"n_mc_samples": needed} if needed > fit.problem.workload.affordable else {}) | options
    return fit.draws(**{"rng": 0, **options}) if options else fit.seeded_draws


# Warnings for limits that rest on a part of the law which the data could not show.

# Of the law, beyond a limit of truncation and of censoring. The penalty decides how so much of it is shaped.
_TRUNCATED, _CENSORED = 0.02, 0.1
_OUTSIDE = (
    "These limits are for a range outside the limits of truncation, where nothing could be observed. They rest "
    "wholly on the family's shape."
)
_UNSEEN = (
    "{} of the fitted law lies outside the limits of truncation, where nothing could be observed. These limits "
    "describe the whole law, so they rest on the family's shape there."
)
_BEYOND_CENSORING = "These limits rest on a tail in which every observation is censored."
_BY_PENALTY = (
    " The penalty settles that part, so they may miss the truth far more often than their level says."
)


def warn_of_extrapolation(fit: Fit, penalized: bool, normal_scores: Values = None) -> None:
    """Take those at which the limits stand, or None for a summary of the whole law."""
    data = fit.problem.given
    if (
        fit.outcome.refused
        or not fit.problem.dimension
        or not (data.truncated or (data.censored and penalized))
    ):
        return
    sight, whole = fit.sight, normal_scores is None
    if whole:  # a tail that is bounded moves no summary by much
        normal_scores = np.array([-np.inf if fit.problem.dist.a < 0 else 0.0, np.inf])
    hidden = np.where(tails_of(sight.resolved) > _CENSORED, sight.resolved, [-np.inf, np.inf])
    if not whole and _beyond(normal_scores, sight.window):
        reason = _OUTSIDE
    elif sight.unseen > (_TRUNCATED if penalized else MOSTLY):
        reason = _UNSEEN.format(sight.percentage)
    elif penalized and _beyond(normal_scores, hidden):
        reason = _BEYOND_CENSORING
    else:
        return
    warn(reason + _BY_PENALTY * penalized, FitWarning)


def _beyond(normal_scores: Values, ends: Values) -> bool:
    return bool(np.any((normal_scores < ends[0]) | (normal_scores > ends[1])))
