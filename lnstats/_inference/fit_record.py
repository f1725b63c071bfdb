"""The record of one fit: its standard errors, and the refits that its limits come from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.scipy_private import rv_continuous_frozen
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import guarded
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data, warn_of_proportions
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.driver import estimate, estimate_and_review, read_call, report
from lnstats._fitting.fitter import Fitter
from lnstats._fitting.fitters import family_to_fit, fitter_of
from lnstats._fitting.observable import Observable
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import Options, Request, has_threshold, parameters_of
from lnstats._fitting.summary import Summary
from lnstats._inference.design import Design, whole_size
from lnstats._inference.fiducial import fiducial_draws
from lnstats._inference.resampling import Refits, Workload, simulate
from lnstats._laws.parameter import STANDARD
from lnstats._scipy.frozen import with_added_methods


@dataclass(frozen=True, eq=False)
class Fit:
    """What was fitted to what, and how it came out. Costly figures wait for their first use."""

    family: Any
    data: Observations
    request: Request
    params: tuple[float, ...]
    outcome: Outcome

    @property
    def fitter(self) -> Fitter:
        return fitter_of(self.family)

    @property
    def law(self) -> Observable:
        return Observable(self.family, self.params, self.data.widest_limits)

    def frozen(self, *params: float) -> Any:
        """Return the family at these parameters."""
        return with_added_methods(self.family(*params[:-2], loc=params[-2], scale=params[-1]))

    @property
    def loc(self) -> float:
        return self.params[-2]

    @property
    def dimension(self) -> int:
        return self.fitter.dimension(self.request) if self.request.free else 0

    @property
    def customary(self) -> dict[str, float]:
        """The parameters in the family's other customary form, if it has one."""
        return self.fitter.describe(self.params) if self.request.free else {}

    @lazy
    def loglik(self) -> float:
        with guarded():
            return np.nan if self.outcome.refused else self.fitter.log_likelihood(*self.found)

    @property
    def aic(self) -> float:
        return 2 * self.dimension - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.dimension * float(np.log(self.data.size or np.nan)) - 2 * self.loglik

    @property
    def estimator(self) -> str:
        """The method that gave the estimate, or that led to the normal limit."""
        return self.request.method if self.outcome.at_normal_limit else self.outcome.method

    @property
    def by_matching(self) -> bool:
        """Whether the estimate matches some statistics, and maximises nothing."""
        return self.estimator not in ("mle", "penalized", "spacings")

    @property
    def origin(self) -> float:
        """A point from which differences of the data and of the quantiles keep their digits."""
        return self.request.fixed.get("loc", self.data.ceiling)

    @lazy
    def summary(self) -> Summary:
        return Summary.of(self.data)

    @lazy
    def observed(self) -> Observations:
        """The data, with intervals that begin at a fixed threshold left open there."""
        known = has_threshold(self.family) and "loc" in self.request.fixed
        return self.data.opened(self.loc) if known else self.data

    @property
    def design(self) -> Design:
        """An interval from the threshold is one inspection among others, unless no row had a second."""
        return Design.of(self.observed if self.observed.size == sum(self.observed.open_counts) else self.data)

    @lazy
    def one_sided(self) -> OneSided | None:
        with guarded():
            return OneSided.of(self.family, self.data, self.request)

    @lazy
    def centred(self) -> "Fit":
        """The likeliest fit, measured from `origin`."""
        origin, (*shapes, loc, scale) = self.origin, self.params
        data, request = self.observed.shifted(origin), self.request.shifted(origin)
        moved = replace(self, data=data, request=request, params=(*shapes, loc - origin, scale))
        return moved.likeliest

    @lazy
    def spaced(self) -> "Fit":
        """The likeliest fit to the spacings between the values."""
        return self.refitted(self.data.spaced())

    @property
    def likeliest(self) -> "Fit":
        """The fit by maximum likelihood, whichever estimator gave `params`."""
        return self if self._unpenalized and not self.request.ddof else self._by_likelihood

    @property
    def _unpenalized(self) -> bool:
        """Whether the fit is what "mle" gives, even if that is a fallback."""
        return self.request.by_likelihood and self.outcome.method != "penalized"

    @lazy
    def _by_likelihood(self) -> "Fit":
        return self.refitted(self.data)

    def refitted(self, data: Observations, method: str = "mle") -> "Fit":
        request = replace(self.request, method=method, ddof=None)
        refit = estimate(self.family, self.fitter, data.take(np.newaxis), request)
        if refit.outcomes[0].refused:
            raise ValueError(
                f'The profile needs a likelihood; use method="bootstrap". {refit.outcomes[0].message}'
            )
        return Fit(self.family, data, request, tuple(refit.params[0].tolist()), refit.outcomes[0])

    @property
    def found(self) -> tuple[Any, Observations, Request, Array]:
        """The arguments with which a `Fitter` is asked about an estimate."""
        return self.family, self.data, self.request, np.array(self.params)

    @lazy
    def peak(self) -> Peak:
        """The likelihood around its maximum, whichever estimator gave `params`."""
        best = self if self._unpenalized else self.likeliest
        return self._around(best.request, np.array(best.params), "mle")

    @property
    def on_bounds(self) -> dict[str, float]:
        return self.request.on_bounds(self.params)

    @lazy
    def own_peak(self) -> Peak | None:
        """The objective of the estimator that was used, or None if its errors need a bootstrap.

        A parameter on a bound counts as fixed, since the objective has no maximum in it to measure.
        """
        method, request = self.estimator, replace(self.request.holding(self.on_bounds), bounds={})
        if method not in self.fitter.has_information or not request.free or self.one_sided:
            return None
        if method == "mle" and not self.request.bounds:
            return self.peak
        return self._around(request, np.array(self.params), method)

    def _around(self, request: Request, params: Array, method: str) -> Peak:
        with guarded():
            return self.fitter.peak(self.family, self.data, request, params, method)

    @property
    def workload(self) -> Workload:
        size, fitter, request = whole_size(self.data), self.fitter, self.request
        if not request.free:
            return Workload(size, size)
        return Workload(size, size + fitter.refit_cost(self.data, request), fitter.vectorised(request))

    def bootstrap(self, **options: Any) -> Array:
        """Return `Refits`, shaped (resample, 2, parameter)."""
        design = self.design
        job = Refits(Observable(self.family, self.params, design.truncation), self.request, design)
        return simulate(job, self.workload, **options)

    @lazy
    def resamples(self) -> Array:
        return self.bootstrap(rng=0)

    def draws(self, **options: Any) -> Array:
        """Return parameters whose percentiles are limits for a matching estimator, shaped as `bootstrap`'s."""
        if not self.fitter.has_fiducial:
            return self.bootstrap(**options)
        return fiducial_draws(self.family, self.request, self.params, self.workload, **options)

    @lazy
    def seeded_draws(self) -> Array:
        return self.draws(rng=0)

    @lazy
    def errors(self) -> tuple[Array, Array]:
        """Standard errors and correlations, kept apart because squares of the errors may overflow."""
        names, outcome = self.request.names, self.outcome
        free, held = np.isin(names, self.request.free), np.isin(names, list(self.on_bounds))
        errors = np.where(free, np.nan if outcome.refused else np.inf, 0.0)
        correlations = np.full((len(names), len(names)), np.nan)
        if (free & ~held).any() and not (outcome.at_normal_limit or outcome.refused or self.one_sided):
            with guarded():
                errors, correlations = self.own_peak.covariance() if self.own_peak else self._scatter()
        lost = np.isin(names, [name for name, _ in outcome.diverging])
        correlations[lost] = correlations[:, lost] = np.nan
        return np.where(held, np.nan, np.where(lost, np.inf, np.where(free, errors, 0.0))), correlations

    def _scatter(self) -> tuple[Array, Array]:
        found, limits = self.resamples.transpose(1, 2, 0)
        units = np.abs(found).max(axis=1) + np.finfo(float).tiny
        errors = np.std(found / units[:, None], axis=1, ddof=1) * units
        return np.where(np.isinf(limits).any(axis=1), np.inf, errors), np.corrcoef(found / units[:, None])


def fit_each(dist: Any, data: Any, guesses: tuple[Any, ...], options: Options) -> tuple[list[Fit], Layout]:
    """Return the fit of each sample, and the samples' layout."""
    family = family_to_fit(dist, three_param_lognormal)
    batch, shape, request = read_call(family, fitter_of(family), data, guesses, options)
    if options.get("weights") is not None:
        warn_of_proportions(batch)
    fits = _estimated(family, batch, request)
    report([fit.outcome for fit in fits], shape)
    return fits, shape


def fit_or_accept(dist: Any, data: Any, options: Options) -> Fit:
    """Fit one sample, unless `dist` is frozen or the options fix every parameter. Its outcome is yet to be reported."""
    if options.get("axis") is not None:
        raise ValueError(
            f"A test takes one sample, so `axis={options['axis']!r}` cannot be used. Test each in turn."
        )
    if isinstance(dist, rv_continuous_frozen):
        if others := [key for key in options if key not in DATA_OPTIONS]:
            raise TypeError(
                f"A frozen distribution is tested as it is, so {', '.join(others)} cannot be used."
            )
        family, batch, request = dist.dist, read_data(data, **options)[0], _as_given(dist)
    else:
        family = family_to_fit(dist, three_param_lognormal)
        batch, _, request = read_call(family, fitter_of(family), data, (), options)
    if request.free:
        return _estimated(family, batch, request)[0]
    params = tuple(request.fixed[name] for name in request.names)
    return Fit(family, batch.sample(0), request, params, Outcome("given"))


def _estimated(family: Any, batch: Observations, request: Request) -> list[Fit]:
    found = estimate_and_review(family, fitter_of(family), batch, request)
    rows = enumerate(found.params.tolist())
    return [Fit(family, batch.sample(k), request, tuple(params), found.outcomes[k]) for k, params in rows]


def _as_given(frozen: Any) -> Request:
    names = tuple(parameters_of(frozen.dist))
    given = STANDARD | dict(zip(names, frozen.args)) | frozen.kwds
    if any(np.size(value) != 1 for value in given.values()) or np.isnan(frozen.support()).any():
        raise ValueError(f"A frozen `dist` needs one valid value for each parameter, but has {given}.")
    return Request(names, {name: float(np.asarray(given[name]).item()) for name in names})
