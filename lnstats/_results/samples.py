"""From a caller's family and data to the `Fit` of each sample."""

from typing import Any

import numpy as np

from lnstats._base.scipy_private import rv_continuous_frozen
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data, warn_of_proportions
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.driver import estimate, read_call, report, review
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.recipes import family_to_fit
from lnstats._fitting.request import Options, Request, parameters_of
from lnstats._fitting.sample import Sample
from lnstats._laws.parameter import STANDARD


def fit_each(
    dist: Any, data: Any, guesses: tuple[Any, ...], options: Options
) -> tuple[list[Fit[Sample]], Layout]:
    """Return the fit of each sample, and the samples' layout."""
    family = family_to_fit(dist, three_param_lognormal)
    batch, shape, request = read_call(family, data, guesses, options)
    if options.get("weights") is not None:
        warn_of_proportions(batch)
    fits = _estimated(family, batch, request)
    report([fit.outcome for fit in fits], shape)
    return fits, shape


def fit_or_accept(dist: Any, data: Any, options: Options) -> Fit[Sample]:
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
        batch, _, request = read_call(family, data, (), options)
    if request.free:
        return _estimated(family, batch, request)[0]
    return Fit(
        Sample.of(family, batch.sample(0), request),
        {name: request.fixed[name] for name in request.names},
        Outcome("given"),
    )


def _estimated(family: Any, batch: Observations, request: Request) -> list[Fit[Sample]]:
    found = estimate(family, batch, request)
    review(family, batch, request, found)
    return [
        Fit(Sample.of(family, batch.sample(k), request), dict(zip(request.names, params)), found.outcomes[k])
        for k, params in enumerate(found.params.tolist())
    ]


def _as_given(frozen: Any) -> Request:
    names = tuple(parameters_of(frozen.dist))
    given = STANDARD | dict(zip(names, frozen.args)) | frozen.kwds
    if any(np.size(value) != 1 for value in given.values()) or np.isnan(frozen.support()).any():
        raise ValueError(f"A frozen `dist` needs one valid value for each parameter, but has {given}.")
    return Request(names, {name: float(np.asarray(given[name]).item()) for name in names})
