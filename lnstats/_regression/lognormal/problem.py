"""The lognormal's regression. It alone may have covariates for sigma, groups, a free threshold and REML."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lnstats._base.checks import NOT_NEGATIVE, Domain, UnfittableError
from lnstats._base.types import Array, Values, lazy
from lnstats._data.design import Design
from lnstats._data.observations import EQUAL_SPACINGS
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.problem import NormalSample, Reported
from lnstats._fitting.recipe import Edge
from lnstats._fitting.request import Named, Request, parameters_of
from lnstats._laws.parameter import Link
from lnstats._regression.inputs import Inputs
from lnstats._regression.lognormal import estimate
from lnstats._regression.lognormal.model import LognormalModel
from lnstats._regression.lognormal.normal_scale import NormalScale
from lnstats._regression.lognormal.sums import Sums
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
        found = (
            self._with_threshold() if scale.free else estimate.at_threshold(scale, 0.0, self.request.method)
        )
        estimate.refuse_collapse(scale, scale.estimate(found.params))
        return found

    def _with_threshold(self) -> Found:
        """Spacings take the likelihood's place where it only rises towards the smallest value."""
        if not (found := estimate.over_thresholds(self.scale)).outcome.diverging or not self.data.exact.any():
            return found
        pilot = estimate.at_threshold(self.scale, -self.summary.spacing_at(0.0, self.scale.span), "mle")
        params, outcome = estimate.over_thresholds(self.spaced(pilot.params, EQUAL_SPACINGS).scale)
        if outcome.at_normal_limit:
            return Found(params, outcome)
        return Found(params, replace(outcome, method="spacings").as_fallback(_BY_SPACINGS))

    def solve(self, method: str, near: Named) -> Found:
        return estimate.near_threshold(self.scale, near["loc"])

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
