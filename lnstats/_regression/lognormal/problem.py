"""The lognormal's regression. It alone may have covariates for sigma, groups, a free threshold and REML."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from lnstats._base.checks import NOT_NEGATIVE, Domain, UnfittableError
from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings, lazy
from lnstats._data.design import Design
from lnstats._data.observations import EQUAL_SPACINGS
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import NEGLIGIBLE_GAIN, Found, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.problem import NormalSample, Reported
from lnstats._fitting.recipe import Edge
from lnstats._fitting.request import Named, Request, parameters_of
from lnstats._fitting.search import POLISHED, polish
from lnstats._laws.parameter import Link
from lnstats._regression.inputs import Inputs
from lnstats._regression.lognormal.model import LognormalModel, Sums
from lnstats._regression.lognormal.normal_scale import Coefficients, NormalScale, rough_estimate
from lnstats._regression.problem import BETWEEN, KNOWN_MEAN, KNOWN_SPREAD, Regression

THRESHOLD = "threshold"
_SEARCH_COST, _ROW_COST = 2e4, 6  # of a fit, in values
# Times as much for a row whose group needs the trapezoid rule, and for a threshold.
_QUADRATURE, _SCAN = 30, 40
_QUICK = 3e6  # rows times the cube of the parameters
# The likelihood is smooth in the variance between groups, and not in its root.
_BY_VARIANCE = Link(
    lambda x: np.log1p(x * x), lambda t: np.sqrt(np.expm1(np.maximum(t, 0.0))), 0.0, np.inf, (0.0, np.inf)
)
_BY_SPACINGS = (
    "The likelihood has no interior maximum: it rises without bound as the threshold nears the smallest "
    "value. This fit is by maximum product of the residuals' spacings instead."
)
_NO_VARIANCE = (
    "sigma_between is 0: the groups differ no more than their rows would make them. Standard errors take it as fixed, "
    "and the default intervals do not."
)


@dataclass(frozen=True, eq=False)
class LognormalRegression(Regression):
    """The origin is the threshold, or the least value if that is free."""

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        dist, given, threshold = inputs.response.family, inputs.data, inputs.threshold
        data, origin = (given, given.ceiling) if threshold is None else (given.opened(threshold), threshold)
        request = Request(
            tuple(parameters_of(dist)), {} if threshold is None else {"loc": 0.0}, inputs.method
        )
        return cls(
            dist,
            given,
            data.shifted(origin) if origin else data,
            request,
            origin,
            inputs,
            inputs.bases(),
            np.s_[:],
            0.0,
        )

    @lazy
    def reported(self) -> dict[str, Reported]:  # type: ignore[override]
        inputs, found = self.inputs, dict.fromkeys(self.coefficients, Reported())
        if inputs.sigma is None:
            found["sigma" if inputs.response.dist is None else "s"] = Reported.of(
                parameters_of(self.dist)["s"]
            )
        if inputs.groups is not None:
            found[BETWEEN] = Reported(BETWEEN, NOT_NEGATIVE, _BY_VARIANCE)
        if inputs.threshold is None:
            found[THRESHOLD] = Reported("loc", Domain(high=self.origin))
        return found

    @lazy
    def scale(self) -> NormalScale:
        return NormalScale.of(self)

    def find(self) -> Found:
        if (counts := self.group_counts) and counts[1] > counts[0]:
            raise UnfittableError(
                f"`X` gives each of the {counts[0]} groups a level of its own, so nothing is left to show "
                "sigma_between. Leave out `groups`, or the columns of `X` that tell the groups apart."
            )
        scale = self.scale
        found = self._with_threshold() if scale.free else at_threshold(scale, 0.0, self.request.method)
        refuse_collapse(scale, scale.estimate(found.params))
        return found

    def _with_threshold(self) -> Found:
        """Spacings take the likelihood's place where it only rises towards the smallest value."""
        if not (found := over_thresholds(self.scale)).outcome.diverging or not self.data.exact.any():
            return found
        pilot = at_threshold(self.scale, -self.summary.spacing_at(0.0, self.scale.span), "mle")
        params, outcome = over_thresholds(self.spaced(pilot.params, EQUAL_SPACINGS).scale)
        if outcome.at_normal_limit:
            return Found(params, outcome)
        return Found(params, replace(outcome, method="spacings").as_fallback(_BY_SPACINGS))

    def solve(self, method: str, near: Named) -> Found:
        return near_threshold(self.scale, near["loc"])

    def restarts(self, method: str, near: Named) -> list[Found]:
        return [self.solve(method, near)]

    def peak(self, params: Named, method: str) -> Peak:
        model = LognormalModel(self.scale, self.scale.estimate(params), self.scale.free, method == "reml")
        return Peak(model, model.starts()[0])

    def log_likelihood(self, reported: Named) -> float:
        model = LognormalModel(self.scale, self.scale.estimate(self.own(reported)))
        return float(model.terms(model.starts()[0])[0])

    def reviewed(self, params: Named, outcome: Outcome) -> Outcome:
        return outcome.noting(_NO_VARIANCE) if self.on_bounds(params) else outcome

    def on_bounds(self, params: Named) -> Named:
        return {BETWEEN: 0.0} if params.get(BETWEEN) == 0 else {}

    def edge(self, params: Named, method: str) -> Edge:
        fitted = method != "spacings" and self.scale.free and self.data.exact.any()
        return Edge.FITTED if fitted else super().edge(params, method)

    def group_effects(self, params: Named) -> Array:
        """Return the mean of each group's intercept given its rows, in the log."""
        at = self.scale.estimate(params)
        return at.closeness * Sums(self.scale).effects(at)

    def places(self, params: Named) -> tuple[Values, ...]:
        """They are those within each row's own group."""
        s, loc, scale = self.placed(params | {BETWEEN: 0.0}, self.rows)
        if self.scale.groups is not None:
            scale = scale * np.exp(self.group_effects(params))[self.scale.groups]
        return loc, scale, params["s"] / s

    def draw(self, reported: Named, design: Design, count: int, rng: np.random.Generator) -> Array:
        if (groups := self.scale.groups) is None:
            return super().draw(reported, design, count, rng)
        effects = rng.normal(0, reported[BETWEEN], (count, groups.max() + 1))[:, groups[design.source]]
        s, loc, scale = (within := self.observable(reported | {BETWEEN: 0.0}, design)).params
        return replace(within, params=(s, loc, scale * np.exp(effects))).rvs((count, design.size), rng)

    @lazy
    def group_counts(self) -> tuple[float, int] | None:  # type: ignore[override]
        sizes = self.scale.sizes
        return None if sizes is None else (len(sizes), self.scale.constant_in_groups + 1)

    def wald_scale(self, params: Named) -> Link:
        """With a free threshold, its unit is about the scatter of the lowest values."""
        if not self.scale.free:
            return Link.above(0.0)
        sigma = min(np.hypot(params["s"], params.get(BETWEEN, 0.0)), self.scale.closeness(params["loc"]))
        return Link.stretched(0.0, -params["loc"] * np.expm1(sigma))

    def normal_sample(self, params: Named, outcome: Outcome) -> NormalSample | None:
        size, (mean, spread) = float(self.data.size), self.bases
        df = size - len(mean.names)
        if (
            self.inputs.groups
            or self.scale.free
            or len(spread.names) > 1
            or not (self.data.complete and df > 0)
        ):
            return None
        sd = params["s"] if outcome.method == "reml" else params["s"] * np.sqrt(size / df)
        errors = np.hypot.reduce(np.abs(mean.to_named), axis=1) / np.sqrt(size)  # whose squares may overflow
        return NormalSample(
            True, "s", sd, df, lambda rows: (rows.mean**2).sum(axis=-1) / size, dict(enumerate(errors))
        )

    def for_errors(self, peak: Peak) -> Peak:
        """A restricted likelihood's coefficients have the errors of generalised least squares."""
        if self.request.method != "reml":
            return peak
        of_mean = np.arange(len(peak.point)) < len(self.scale.mean)
        return Peak(peak.model, peak.point, peak.quadratic.information * (of_mean == of_mean[:, None]))

    def ample(self, peak: Peak) -> bool:
        model, scale = peak.model, self.scale
        assert isinstance(model, LognormalModel)
        # One sample is treated as `fit` treats it.
        if self.dimension == 2 or scale.free or peak.separation.count or peak.space.at_limits(peak.point):
            return False
        means, spreads, between = np.split(
            peak.error_parts(np.eye(len(peak.point))), [model.means, model.linear]
        )
        sigmas = np.hypot(np.exp(model.centre.spread @ scale.spread), model.centre.between)
        of_means = ((means.T @ scale.mean) ** 2).sum(axis=0) * (model.unit / sigmas) ** 2
        of_spreads = ((spreads.T @ scale.spread) ** 2).sum(axis=0)
        of_between = ((between / (2 * np.expm1(-peak.point[-1]))) ** 2).sum()
        return bool(of_means.max() < KNOWN_MEAN and max(of_spreads.max(), of_between) < KNOWN_SPREAD)

    @property
    def _nodes(self) -> int:
        integrated = self.data.censored or self.scale.free
        return len(self.data.low) * (1 if self.inputs.groups is None else _QUADRATURE if integrated else 3)

    @property
    def cost(self) -> float:
        return (_SEARCH_COST + _ROW_COST * self._nodes) * _SCAN**self.scale.free

    def quick(self, fit: Fit) -> bool:
        if self.scale.free and self.inputs.groups is not None:
            return False
        return self._nodes * 3**self.scale.free * self.dimension**3 <= _QUICK


# A lognormal regression's estimate: at a given threshold, or at the best interior maximum over all thresholds.

_MOST_ROUNDS = 4  # of the search, each in the units of the last; a maximum may lie many deviations away
_USABLE = 300.0  # a log median; a law that runs off is followed no further, so that it can predict
_NEAR_KNOTS = np.arange(0.5, 4, 0.5)  # closenesses to try
_FAR_KNOTS = 24  # at most, on the rest of the way to the pole
_COLLAPSED = np.log(1e7)  # a ratio of two deviations that only an exact fit explains
_NORMAL_LIMIT = (
    "The residuals are not skewed to the right, so the threshold runs to -inf and a normal regression fits as "
    "well or better. This is a near-normal fit: it predicts, but its parameters mean little one by one. Give "
    "`threshold`."
)
_CROWDED = "The likelihood keeps rising as the threshold nears the lowest limit, so it stops there. Give `threshold`."


class _Maximum(NamedTuple):
    estimate: Coefficients
    loglik: float = -np.inf
    stationary: bool = False


def at_threshold(scale: NormalScale, threshold: float, method: str) -> Found:
    """Maximise the likelihood, or for "reml" the restricted one."""
    best = _maximise(scale, rough_estimate(scale, scale.closeness(threshold)), restricted=method == "reml")
    return _found(scale, best, Outcome(method))


def near_threshold(scale: NormalScale, threshold: float) -> Found:
    """Maximise the likelihood. If the threshold is free, it sets out from this one."""
    best = _maximise(scale, rough_estimate(scale, scale.closeness(threshold)))
    return _found(scale, _maximise(scale, best.estimate, free=True) if scale.free else best, Outcome("mle"))


def over_thresholds(scale: NormalScale) -> Found:
    """Return the best interior maximum, or else the normal limit, or else the end at which the threshold diverges.

    The profile of the closeness is known by its values and slopes at knots.
    """
    first, last = scale.closeness_range
    near = _NEAR_KNOTS[(first < _NEAR_KNOTS) & (last > _NEAR_KNOTS)]
    middle = near.max(initial=first)
    knots = np.r_[first, near, np.linspace(middle, last, int(np.clip(last - middle, 1, _FAR_KNOTS)) + 1)[1:]]
    fits = [_maximise(scale, rough_estimate(scale, closeness)) for closeness in knots]
    models = (LognormalModel(scale, fit.estimate, free=True) for fit in fits)
    with held_warnings():
        slopes = np.nan_to_num([model.around(model.starts()[0]).gradient[0, -1] for model in models])
    logliks = np.array([fit.loglik for fit in fits])
    if (sound := np.isfinite(logliks)).sum() < 2:
        raise UnfittableError(
            "No threshold gives these data a likelihood that can be evaluated. Fix `threshold`."
        )

    slope = CubicHermiteSpline(knots[sound], logliks[sound], slopes[sound]).derivative()
    turns = slope.roots(extrapolate=False)
    starts = (_maximise(scale, rough_estimate(scale, turn)).estimate for turn in turns[slope(turns, 1) < 0])
    maxima = (_maximise(scale, start, free=True) for start in starts)
    best = max(
        (one for one in maxima if first < one.estimate.closeness < last),
        key=lambda one: one.loglik,
        default=None,
    )
    if scale.data.exact.any():
        best = best or (fits[0] if slopes[0] < 0 else fits[-1])
    else:  # a product of probabilities is bounded, so either end may be highest
        for end in (fits[0], fits[-1]):
            best = end if not best or end.loglik > best.loglik + NEGLIGIBLE_GAIN else best
    assert best
    if best is fits[-1]:
        return _found(scale, best, Outcome("mle", diverging=(("loc", scale.least),)).failing(_CROWDED))
    return _found(
        scale, best, Outcome("normal_limit").failing(_NORMAL_LIMIT) if best is fits[0] else Outcome("mle")
    )


def _maximise(
    scale: NormalScale, start: Coefficients, free: bool = False, restricted: bool = False
) -> _Maximum:
    best = _Maximum(start)
    with held_warnings():  # doubt about a trial point does not touch the estimate
        for _ in range(_MOST_ROUNDS):
            model = LognormalModel(scale, best.estimate, free, restricted)
            if (first := model.objective().at(model.starts()[0])).value == -np.inf:
                break
            (point, loglik, _), _, gain = polish(model, first)
            limits = model.space.at_limits(point)
            estimate = model.estimate(point)
            if (
                best.loglik > -np.inf
                and estimate.closeness * np.abs(estimate.mean @ scale.mean).max() > _USABLE
            ):
                break
            estimate = estimate._replace(between=0.0) if limits.get(BETWEEN) == 0 else estimate
            rising = not gain < POLISHED * model.size and model.rising(point)
            best = _Maximum(estimate, loglik, not (rising or model.space.runaways(point).any()))
            if best.stationary or limits.get("loc") == scale.least:
                break
    return best


def _found(scale: NormalScale, best: _Maximum, outcome: Outcome) -> Found:
    if best.loglik == -np.inf:
        raise UnfittableError(
            "The likelihood of these data cannot be evaluated. Look for extreme values or limits."
        )
    return Found(scale.parameters(best.estimate), outcome if best.stationary else outcome.stalling("."))


def refuse_collapse(scale: NormalScale, estimate: Coefficients) -> None:
    """Refuse an estimate whose deviation has run to 0, in all rows or in some."""
    basis = scale.problem.bases[1]
    if len(basis.names) > 1 and np.ptp(estimate.spread @ scale.spread) > _COLLAPSED:
        ranges = np.ptp(basis.factor.T @ basis.columns[1:], axis=1)
        name = np.array(basis.names)[basis.unit == 0][
            (np.abs(basis.rotation @ estimate.spread[1:]) * ranges).argmax()
        ]
        raise UnfittableError(
            f"The likelihood has no maximum, as log_sigma:{name} runs off: the mean fits some rows exactly, or "
            "they are all censored. Merge or drop that column of `sigma`."
        )
    if scale.data.censored and -estimate.spread[0] > _COLLAPSED:
        raise UnfittableError(
            "The likelihood has no maximum, as sigma runs to 0: the model can pass through every uncensored row, and "
            "no limit speaks against it. It needs more uncensored rows, or fewer columns."
        )
