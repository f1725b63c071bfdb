"""Confidence intervals by the profile likelihood, by Wald's approximation, and by the bootstrap."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from lnstats._base.checks import PROBABILITY, choice, number
from lnstats._base.types import Array
from lnstats._fitting.plan import Target
from lnstats._inference.fitted import Fit
from lnstats._inference.resampling import resamples_needed, tail_rank
from lnstats._warnings import FitWarning, held_warnings, warn

Interval = tuple[float, float]


def intervals(
    fit: Fit, targets: list[Target], level: Any, method: str, options: dict[str, Any]
) -> list[Interval]:
    """Return an interval for each target."""
    method = choice(method, "method", ("profile", "wald", "bootstrap"))
    tail = (1 - number(level, "level", PROBABILITY)) / 2
    if unknown := set(options) - (
        {"n_mc_samples", "rng", "workers", "progress"} if method == "bootstrap" else set()
    ):
        raise TypeError(f'Unknown arguments for method="{method}": {", ".join(sorted(unknown))}.')
    if not fit.request.free:
        return [(value, value) for value in (float(target.value(fit.params)) for target in targets)]
    if method == "bootstrap":
        resamples = fit.bootstrap(**options)
        return [_percentiles(fit, target, resamples, tail) for target in targets]
    z = -float(ndtri(tail))
    with np.errstate(all="ignore"), held_warnings() as held:
        if method == "wald":
            found = [_wald(fit, target, z) for target in targets]
        else:
            found = [fit.likelihood.interval(target, z * z / 2) for target in targets]
    # Doubts about far-fetched trial parameters are not the caller's concern.
    for message in dict.fromkeys(message for message, category in held if category is FitWarning):
        warn(message, FitWarning)
    return found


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
