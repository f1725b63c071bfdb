"""The record of one fit, and its standard errors and intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtri

from lnstats._base.checks import FINITE, PROBABILITY, Domain, choice, number, whole
from lnstats._base.scipy_private import rv_continuous_frozen
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.driver import estimate, estimate_and_report, read_call
from lnstats._fitting.family_model import total_log_likelihood
from lnstats._fitting.fitter import Fitter, Likelihood, Outcome, Target
from lnstats._fitting.request import UNBOUNDED, Options, Request, has_threshold, parameters_of
from lnstats._fitting.threshold.fitter import fitter_of
from lnstats._inference.design import Design, Observable, whole_size
from lnstats._inference.resampling import RESAMPLING_OPTIONS, Refits, resamples_needed, simulate, tail_rank
from lnstats._laws.parameter import LOC, STANDARD, Link
from lnstats._scipy.family import Family

Interval = tuple[float, float]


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
            return (
                np.nan if self.outcome.refused else total_log_likelihood(self.family, self.data, self.params)
            )

    @property
    def aic(self) -> float:
        return 2 * self.dimension - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.dimension * float(np.log(self.data.size or np.nan)) - 2 * self.loglik

    def parameter(self, name: str) -> Target:
        parameter, index = parameters_of(self.family)[name], self.request.names.index(name)
        domain, link = parameter.domain, None if parameter.domain == FINITE else parameter.link
        if parameter is LOC and has_threshold(self.family) and self.loc < self.data.ceiling:
            domain = Domain(high=self.data.ceiling)
        low, high = self.request.bounds.get(name, UNBOUNDED)
        return Target(
            name, lambda params: params[index], Domain(max(domain.low, low), min(domain.high, high)), link
        )

    def mean(self) -> Target:
        return self._on_support("mean", self.family.mean)

    def quantile(self, p: float) -> Target:
        return self._on_support("quantile", partial(self.family.ppf, p))._replace(p=p)

    def _on_support(self, name: str, method: Callable[..., Any]) -> Target:
        domain = Domain(self.request.fixed.get("loc", -np.inf)) if has_threshold(self.family) else FINITE
        link = None if domain == FINITE else Link.onto(domain)
        return Target(name, lambda params: method(*params), domain, link)

    @lazy
    def likelihood(self) -> Likelihood:
        """The likelihood around its maximum, whichever estimator gave `params`."""
        if self.request.method == "mle":
            return self._around(self.request, np.array(self.params), "mle")
        request = replace(self.request, method="mle", ddof=None)
        refit = estimate(self.family, self.fitter, self.data.take(np.newaxis), request)
        if refit.outcomes[0].refused:
            reason = refit.outcomes[0].message
            raise ValueError(f'The profile needs a likelihood; use method="bootstrap". {reason}')
        return self._around(request, refit.params[0], "mle")

    @property
    def on_bounds(self) -> dict[str, float]:
        return self.request.on_bounds(self.params)

    @lazy
    def own_likelihood(self) -> Likelihood | None:
        """The objective of the estimator that was used, or None if its errors need a bootstrap.

        A parameter on a bound counts as fixed, since the objective has no maximum in it to measure.
        """
        method = self.request.method if self.outcome.at_normal_limit else self.outcome.method
        request = replace(self.request.holding(self.on_bounds), bounds={})
        if method not in self.fitter.has_information or not request.free:
            return None
        if method == "mle" and not self.request.bounds:
            return self.likelihood
        return self._around(request, np.array(self.params), method)

    def _around(self, request: Request, params: Array, method: str) -> Likelihood:
        with guarded():
            return self.fitter.likelihood(self.family, self.data, request, params, method)

    def bootstrap(
        self, n_mc_samples: Any = None, rng: Any = None, workers: Any = 1, progress: Any = None
    ) -> Array:
        """Return `Refits`, shaped (resample, 2, parameter)."""
        count = None if n_mc_samples is None else whole(n_mc_samples, "n_mc_samples", 1)
        job = Refits(self.law, self.request, Design.of(self.data) or self.data.merged())
        return simulate(job, count, whole_size(self.data), self.fitter.vectorised, rng, workers, progress)

    @lazy
    def resamples(self) -> Array:
        return self.bootstrap(rng=0)

    @lazy
    def errors(self) -> tuple[Array, Array]:
        """Standard errors and correlations, kept apart because squares of the errors may overflow."""
        names, outcome = self.request.names, self.outcome
        free, held = np.isin(names, self.request.free), np.isin(names, list(self.on_bounds))
        errors = np.where(free, np.nan if outcome.refused else np.inf, 0.0)
        correlations = np.full((len(names), len(names)), np.nan)
        if (free & ~held).any() and not (outcome.at_normal_limit or outcome.refused):
            with guarded():
                errors, correlations = (
                    self.own_likelihood.covariance() if self.own_likelihood else self._scatter()
                )
        lost = np.isin(names, [name for name, _ in outcome.runaways])
        correlations[lost] = correlations[:, lost] = np.nan
        return np.where(held, np.nan, np.where(lost, np.inf, np.where(free, errors, 0.0))), correlations

    def _scatter(self) -> tuple[Array, Array]:
        found, limits = self.resamples.transpose(1, 2, 0)
        units = np.abs(found).max(axis=1) + np.finfo(float).tiny
        errors = np.std(found / units[:, None], axis=1, ddof=1) * units
        return np.where(np.isinf(limits).any(axis=1), np.inf, errors), np.corrcoef(found / units[:, None])


def _family_to_fit(dist: Any) -> Any:
    """Return the family to use for `dist`; SciPy's lognorm is ours under another name."""
    if isinstance(dist, type(stats.lognorm)):
        return three_param_lognormal
    if isinstance(dist, Family | type(stats.norm)):
        return dist
    if isinstance(dist, rv_continuous_frozen):
        raise TypeError(
            "`dist` is frozen, so it has nothing to fit. Pass the family, such as "
            "lnstats.three_param_lognormal, and fix parameters by keywords such as floc=0."
        )
    raise TypeError(
        f"`dist` must be a family of lnstats, such as lnstats.three_param_lognormal, not {dist!r:.60}. "
        "For SciPy's own families use scipy.stats.fit."
    )


def fit_each(dist: Any, data: Any, guesses: tuple[Any, ...], options: Options) -> tuple[list[Fit], Layout]:
    """Return the fit of each sample, and the samples' layout."""
    family = _family_to_fit(dist)
    batch, shape, request = read_call(family, fitter_of(family), data, guesses, options)
    if options.get("weights") is not None and np.allclose(batch.size, 1) and (batch.frequencies % 1).any():
        warn(
            "`weights` add up to 1, and are taken for a single observation, so errors and intervals are far too wide. "
            "Give how often each value occurred.",
            FitWarning,
        )
    return _estimated(family, batch, request, shape), shape


def fit_or_accept(dist: Any, data: Any, options: Options) -> Fit:
    """Fit one sample, unless `dist` is frozen or the options fix every parameter."""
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
        family = _family_to_fit(dist)
        batch, _, request = read_call(family, fitter_of(family), data, (), options)
    if request.free:
        return _estimated(family, batch, request, ())[0]
    params = tuple(request.fixed[name] for name in request.names)
    return Fit(family, batch.sample(0), request, params, Outcome("given"))


def _estimated(family: Any, batch: Observations, request: Request, shape: Layout) -> list[Fit]:
    found = estimate_and_report(family, fitter_of(family), batch, request, shape)
    rows = enumerate(found.params.tolist())
    return [Fit(family, batch.sample(k), request, tuple(params), found.outcomes[k]) for k, params in rows]


def _as_given(frozen: Any) -> Request:
    names = tuple(parameters_of(frozen.dist))
    given = STANDARD | dict(zip(names, frozen.args)) | frozen.kwds
    if any(np.size(value) != 1 for value in given.values()) or np.isnan(frozen.support()).any():
        raise ValueError(f"A frozen `dist` needs one valid value for each parameter, but has {given}.")
    return Request(names, {name: float(np.asarray(given[name]).item()) for name in names})


def intervals(fit: Fit, targets: list[Target], level: Any, method: str, options: Options) -> list[Interval]:
    """Return an interval for each target."""
    method = choice(method, "method", ("profile", "wald", "bootstrap"))
    tail = (1 - number(level, "level", PROBABILITY)) / 2
    if unknown := set(options) - set(RESAMPLING_OPTIONS if method == "bootstrap" else ()):
        raise TypeError(f'Unknown arguments for method="{method}": {", ".join(sorted(unknown))}.')
    if fit.outcome.refused:
        return [(np.nan, np.nan)] * len(targets)
    if not fit.request.free:
        return [(value, value) for value in (float(target.value(fit.params)) for target in targets)]
    if method == "bootstrap":
        resamples = fit.bootstrap(**options)
        return [_percentiles(fit, target, resamples, tail) for target in targets]
    z = -float(ndtri(tail))
    with guarded():
        if method == "wald":
            return [_wald(fit, target, z) for target in targets]
        return [_within_domain(target, *fit.likelihood.interval(target, z * z / 2)) for target in targets]


def _percentiles(fit: Fit, target: Target, resamples: Array, tail: float) -> Interval:
    values = np.sort(target.value(resamples[:, int(target.name in fit.request.names)].T))
    rank = tail_rank(tail, len(values))
    if rank < 1:
        raise ValueError(
            f"{len(values)} resamples are too few for this level. Raise `n_mc_samples` to at least "
            f"{resamples_needed(tail):g}."
        )
    return _within_domain(target, values[rank - 1], values[-rank])


def _wald(fit: Fit, target: Target, z: float) -> Interval:
    """Use the estimate's standard error, or the delta method's."""
    names, centre = fit.request.names, float(target.value(fit.params))
    if target.name in names:
        error = fit.errors[0][names.index(target.name)]
    elif fit.own_likelihood is not None:
        error = fit.own_likelihood.standard_error(target)
    else:
        error = np.std(target.value(fit.resamples[:, 0].T), ddof=1)
    if not np.isfinite(centre + error):
        return _within_domain(target, -np.inf, np.inf)
    return _within_domain(target, centre - z * error, centre + z * error)


def _within_domain(target: Target, *ends: float) -> Interval:
    low, high = np.clip(ends, target.domain.low, target.domain.high).tolist()
    return low, high
