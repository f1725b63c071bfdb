"""Confidence intervals by the profile likelihood, by Wald's approximation, and by the bootstrap."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from lnstats._base.checks import PROBABILITY, choice, number, whole
from lnstats._base.types import Array
from lnstats._fitting.driver import estimate
from lnstats._fitting.plan import Target
from lnstats._fitting.request import Request, parameters_of
from lnstats._fitting.sample import Sample
from lnstats._inference.design import Design, resample_cases, whole_size
from lnstats._inference.families import Observable, plan_of
from lnstats._inference.resampling import default_count, simulate
from lnstats._laws.parameter import LOC
from lnstats._warnings import FitWarning, held_warnings, warn

if TYPE_CHECKING:
    from lnstats._inference.fit_result import FitResult

Interval = tuple[float, float]


def intervals(
    fit: "FitResult", targets: list[Target], level: Any, method: str, options: dict[str, Any]
) -> list[Interval]:
    """Return an interval for each target."""
    method = choice(method, "method", ("profile", "wald", "bootstrap"))
    tail = (1 - number(level, "level", PROBABILITY)) / 2
    if unknown := set(options) - (
        {"n_mc_samples", "rng", "workers", "progress"} if method == "bootstrap" else set()
    ):
        raise TypeError(f'Unknown arguments for method="{method}": {", ".join(sorted(unknown))}.')
    if not fit._request.free:
        return [(value, value) for value in (float(_value(fit, target, fit.params)) for target in targets)]
    if method == "bootstrap":
        resamples = bootstrap(fit, **options)
        return [_percentiles(fit, target, resamples, tail) for target in targets]
    z = -float(ndtri(tail))
    with np.errstate(all="ignore"), held_warnings() as held:
        if method == "wald":
            found = [_wald(fit, target, z) for target in targets]
        else:
            found = [fit._surface.interval(target, z * z / 2) for target in targets]
    # Doubts about far-fetched trial parameters are not the caller's concern.
    for message in dict.fromkeys(message for message, category in held if category is FitWarning):
        warn(message, FitWarning)
    return found


def bootstrap(
    fit: "FitResult", n_mc_samples: Any = None, rng: Any = None, workers: Any = 1, progress: Any = None
) -> Array:
    """Return refits, shaped (resample, 2, parameter): as found, and with runaways at their edges."""
    sample, vectorised = fit._sample, plan_of(fit._family).vectorised
    count = default_count(vectorised) if n_mc_samples is None else whole(n_mc_samples, "n_mc_samples", 1)
    law = Observable(fit._family, tuple(fit.params), sample.truncation)
    job = _Refits(law, fit._request, Design.of(sample) or sample)
    return simulate(job, count, whole_size(sample), vectorised, rng, workers, progress)


@dataclass(frozen=True, eq=False)
class _Refits:
    """Simulates from the fit; censoring that follows no rule is had by resampling the observations."""

    law: Observable
    request: Request
    source: Design | Sample

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        if isinstance(self.source, Design):
            batch = self.source.observe(self.law.rvs((rows, self.source.size), rng))[1]
        else:
            batch = resample_cases(self.source, rows, rng)
        estimates = estimate(self.law.family, plan_of(self.law.family), batch, self.request)
        limits = estimates.params.copy()
        for row, outcome in enumerate(estimates.outcomes):
            for name, edge in outcome.runaways:
                limits[row, self.request.names.index(name)] = edge
        return np.stack([estimates.params, limits], axis=1)


def _value(fit: "FitResult", target: Target, params: Any) -> Any:
    return target.value(fit._family, fit._request.names, params)


def _percentiles(fit: "FitResult", target: Target, resamples: Array, tail: float) -> Interval:
    values = np.sort(_value(fit, target, resamples[:, int(target.name in fit._request.names)].T))
    rank = int(tail * (len(values) + 1) + 1e-9)
    if rank < 1:
        raise ValueError(
            f"{len(values)} resamples are too few for this level. Raise `n_mc_samples` to at least "
            f"{np.ceil(1 / tail - 1 - 1e-9):g}."
        )
    return _within_domain(fit, target, values[rank - 1], values[-rank])


def _wald(fit: "FitResult", target: Target, z: float) -> Interval:
    """Use the estimate's standard error, or the delta method's."""
    names, centre = fit._request.names, float(_value(fit, target, fit.params))
    if target.name in names:
        error = fit.stderr[names.index(target.name)]
    elif fit._own_surface is not None:
        error = fit._own_surface.standard_error(target)
    else:
        error = np.std(_value(fit, target, fit._resamples[:, 0].T), ddof=1)
    if not np.isfinite(centre + error):
        return _within_domain(fit, target, -np.inf, np.inf)
    return _within_domain(fit, target, centre - z * error, centre + z * error)


def _within_domain(fit: "FitResult", target: Target, low: float, high: float) -> Interval:
    least, most, _ = parameters_of(fit._family).get(target.name, LOC).domain
    if fit._family.a == 0:
        # loc is then a threshold: below every observation, and below every quantile.
        if target.name == "loc" and fit.params.loc < fit._sample.ceiling:
            most = float(fit._sample.ceiling)
        elif target.name not in fit._request.names:
            least = fit._request.fixed.get("loc", least)
    return float(np.clip(low, least, most)), float(np.clip(high, least, most))
