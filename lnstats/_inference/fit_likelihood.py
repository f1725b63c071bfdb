"""A fit of one sample, as its limits see it."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from lnstats._base.checks import FINITE, Domain
from lnstats._base.types import Array, Values, lazy
from lnstats._fitting.observable import normal_score_at, quantile_at
from lnstats._fitting.observable_gradients import has_gradients, normal_score_gradient, quantile_gradient
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.request import UNBOUNDED, has_threshold, parameters_of
from lnstats._inference.fit_record import Fit
from lnstats._laws.parameter import LOC, Link
from lnstats._limits.contour import Contour
from lnstats._limits.correction import Size
from lnstats._limits.exact import ExactLimits
from lnstats._limits.likelihood import Draws, Likelihood, NormalParameter, NormalSample
from lnstats._limits.normal_theory import NormalTheory
from lnstats._limits.posterior import Posterior
from lnstats._limits.profile import Profile
from lnstats._limits.region import OneSidedRegion, Region
from lnstats._limits.target import Formula, Target
from lnstats._limits.threshold_region import region_around
from lnstats._numerics.special import normal_density

_INSIDE = 1e-6  # of a coordinate, so that rounding cannot take an end on a bound past it
_FAR_OFF = 4.0  # a normal score beyond any usual level


class FitLikelihood(Likelihood):
    """It keeps what is costly, so that a result's second interval is quicker than its first."""

    methods = (*Likelihood.methods, "bootstrap")

    def __init__(self, fit: Fit) -> None:
        self.fit, self.names = fit, fit.request.names
        self.free = [[self.names.index(name)] for name in fit.request.free]

    def formula(self, target: Target) -> Formula:
        return _formula(self.fit, target, 0.0)

    @property
    def estimate(self) -> tuple[float, ...]:
        return self.fit.params

    @property
    def parameter_errors(self) -> tuple[Array, Array]:
        return np.array(self.fit.params), self.fit.errors[0]

    def standard_errors(self, target: Target) -> Array:
        fit = self.fit
        if fit.one_sided:
            return np.full(len(target.at), np.inf)
        if target.kind == "normal_score":  # which errs as the quantile there does, and may be infinite nearby
            normal_scores = self.at_estimate(target)
            errors = self.standard_errors(target._replace(kind="quantile", at=normal_scores))
            return errors * fit.family.pdf(target.at, *fit.params) / normal_density(normal_scores)

        def values(params: Any) -> Array:
            return self.formula(target).value(params, target.column) + np.zeros((len(target.at), 1))

        if fit.own_peak is None:
            return np.std(values(fit.resamples[:, 0].T), axis=1, ddof=1)
        return fit.own_peak.standard_errors(values)

    def profile(self, corrected: bool) -> Profile:
        if line := self.fit.one_sided:
            return _OneSidedProfile(self.fit, line)
        return self._corrected if corrected else self._plain

    @lazy
    def _plain(self) -> Profile:
        """If a tied minimum or a value on the edge would void the likelihood, the spacings take its place."""
        likeliest = self.fit.likeliest
        spaced = likeliest.fitter.voids_profile(*likeliest.found, likeliest.outcome.method)
        return _FitProfile(self.fit, self.fit.spaced if spaced else likeliest, 0.0, spaced, False)

    @lazy
    def _corrected(self) -> Profile:
        """The likelihood draws a fitted end of the support towards the data, and the spacings do not."""
        centred = self.fit.centred
        sharp = replace(centred, data=centred.data.sharpened(centred.summary.negligible_width))
        spaced = centred.outcome.method == "spacings" or sharp.fitter.fits_an_end(*sharp.found)
        return _FitProfile(self.fit, sharp.spaced if spaced else centred, self.fit.origin, spaced, True)

    def normal_sample(self) -> NormalSample | None:
        fit, request = self.fit, self.fit.request
        form = fit.fitter.normal_form(request, fit.outcome.method)
        if not (form and fit.data.complete and fit.data.size >= len(request.free)) or fit.on_bounds:
            return None
        (centre, spread), size = map(self.names.index, form), float(fit.data.size)
        logarithmic, unknown = form[0] != "loc", form[0] in request.free
        mean = np.log(fit.params[centre]) if logarithmic else fit.params[centre]
        sd = fit.params[spread]
        df = np.inf
        if form[1] in request.free:
            df = size - unknown
            sd *= np.sqrt((size - (request.ddof or 0)) / df)
        sample = NormalSample(
            NormalTheory(0.0, sd, 1.0, df),
            lambda _: (mean, unknown / size),
            fit.loc if logarithmic else None,
            {
                centre: NormalParameter(np.exp if logarithmic else np.positive, mean, size**-0.5),
                spread: NormalParameter(),
            },
        )
        # Normal theory knows no bounds, so they must be too far off to matter.
        limits, sides = ExactLimits(self, sample), np.array([-1.0, 1.0])
        ends = {
            name: limits.of(Target("parameter", [self.names.index(name)] * 2), sides, np.full(2, _FAR_OFF))
            for name in request.bounds
        }
        return sample if np.all(request.allows(ends)) else None

    @lazy
    def posterior(self) -> Posterior | None:
        fit = self.fit
        if fit.one_sided or not fit.fitter.penalizes(fit.request):
            return None
        mode = fit if fit.outcome.method == "penalized" else fit.refitted(fit.data, "penalized")
        return Posterior.around(cast(ModelPeak, fit.fitter.peak(*mode.found, "penalized")))

    @property
    def errorless(self) -> bool:
        return self.fit.outcome.refused or not self.free

    @property
    def by_matching(self) -> bool:
        return self.fit.by_matching

    def draws(self, bootstrap: bool, least: float, options: dict[str, Any]) -> Draws:
        fit = self.fit
        if bootstrap:
            found = fit.bootstrap(**options)
        else:
            options = ({"n_mc_samples": least} if least > fit.workload.affordable else {}) | options
            found = fit.draws(**{"rng": 0, **options}) if options else fit.seeded_draws
        return Draws(
            found[:, 0], found[:, 1], "fiducial" if fit.fitter.has_fiducial and not bootstrap else "bootstrap"
        )


class _FitProfile(Profile):
    """The `fit` is the likeliest for the `given` one's data or their spacings, and is measured from `origin`."""

    def __init__(self, given: Fit, fit: Fit, origin: float, spaced: bool, by_newton: bool) -> None:
        self.fit, self.origin, self.by_newton = fit, origin, by_newton
        self.name, self.estimate = "spacings" if spaced else "profile", fit.params
        self.size = Size.of(given.observed, given.dimension)
        self.detached = spaced or given.outcome.method != "mle"

    def formula(self, target: Target) -> Formula:
        return _formula(self.fit, target, self.origin)

    def at_ends(self, formula: Formula, target: Target, points: Array) -> Array:
        assert self.contour
        # A law outlasts its parameters, where the model ends in a limiting one.
        sides = self.contour.on_limits(points)
        limiting = sides.any(axis=1) & (target.kind == "parameter")
        sound = self.contour.model.allows(points - _INSIDE * sides) & ~limiting
        return np.where(sound, super().at_ends(formula, target, points), np.nan)

    @lazy
    def contour(self) -> Contour | None:
        peak = self.fit.fitter.smooth_peak(*self.fit.found) if self.by_newton else None
        return Contour.around(peak) if peak else None

    @lazy
    def region(self) -> Region:
        return region_around(self.fit.peak)


class _OneSidedProfile(Profile):
    name, detached, contour = "profile", False, None

    def __init__(self, fit: Fit, line: OneSided) -> None:
        self.fit = fit
        self.size = Size(0.0, 1)
        self.region = OneSidedRegion(line)
        self.estimate = line.params(line.ends[1])

    def formula(self, target: Target) -> Formula:
        return _formula(self.fit, target, 0.0)


def _formula(fit: Fit, target: Target, origin: float) -> Formula:
    """The `fit` is measured from `origin`."""
    family, restored = fit.family, partial(np.add, origin)
    if target.kind == "parameter":
        return _parameter(fit, int(np.ravel(target.at)[0]), restored)
    if target.kind == "function":
        return Formula(lambda params, own: own.applied(partial(_frozen, fit, origin), params))
    smooth = has_gradients(family, fit.params)
    if target.kind == "normal_score":
        return Formula(
            lambda params, own: normal_score_at(family, params, own.at - origin),
            gradient=(lambda params, own: normal_score_gradient(family, params, own.at - origin))
            if smooth
            else None,
        )
    domain = Domain(fit.request.fixed.get("loc", -np.inf)) if has_threshold(family) else FINITE
    link = None if domain == FINITE else Link.onto(domain)

    def stretch(values: Values) -> Values:
        return np.arcsinh(values / fit.summary.spread)

    if target.kind == "mean":
        return Formula(lambda params, _: family.mean(*params), domain, link, stretch, restored)
    gradient = (lambda params, own: quantile_gradient(family, params, own.at)) if smooth else None
    return Formula(
        lambda params, own: quantile_at(family, params, own.at), domain, link, stretch, restored, gradient
    )


def _frozen(fit: Fit, origin: float, *params: float) -> Any:
    return fit.frozen(*params[:-2], params[-2] + origin, params[-1])


def _parameter(fit: Fit, place: int, restored: Any) -> Formula:
    name = fit.request.names[place]
    parameter, (low, high) = parameters_of(fit.family)[name], fit.request.bounds.get(name, UNBOUNDED)
    domain, link = parameter.domain, None if parameter.domain == FINITE else parameter.link
    if parameter is LOC and has_threshold(fit.family) and fit.loc <= fit.data.ceiling:
        domain = Domain(high=fit.data.ceiling)
    return Formula(
        lambda params, _: params[place],
        Domain(max(domain.low, low), min(domain.high, high)),
        link,
        natural=restored if parameter is LOC else np.positive,
        name=name,
    )
