"""`lnstats.fit`: a family's fit, with everything that can be said about it."""

from typing import Any

import numpy as np

from lnstats._fitting.driver import estimate, read_call, report
from lnstats._fitting.intake import DATA_OPTIONS, read_data
from lnstats._fitting.plan import Outcome
from lnstats._fitting.request import Request, parameters_of
from lnstats._inference.families import family_to_fit, plan_of
from lnstats._inference.fit_result import FitResult
from lnstats._scipy_private import rv_continuous_frozen

_GIVEN = Outcome("given")


def fit(dist: Any, data: Any, *guesses: Any, **options: Any) -> Any:
    """Fit a family to data, and return the estimate with its errors, intervals and plots.

    Parameters
    ----------
    dist : family
        Such as `three_param_lognormal`. SciPy's ``lognorm`` and ``norm`` are accepted too.
    data : array_like, scipy.stats.CensoredData or Binned
        The observations.
    *guesses, **options
        Those of the family's own `fit`: `method`, `weights`, `truncation`, `nan_policy`, `axis`, `ddof`,
        and keywords that fix parameters, such as ``floc=0``.

    Returns
    -------
    FitResult
        Or an array of them, if `axis` leaves several samples.

    Warns
    -----
    FitWarning
        If the estimate asked for does not exist, or the data do not determine it.

    Examples
    --------
    >>> import lnstats
    >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45])
    >>> print(f"{result.params.loc:.3f} {result.dist.median():.3f} {result.method}")
    8.936 20.245 mle
    """
    family = family_to_fit(dist)
    plan = plan_of(family)
    batch, shape, request = read_call(family, plan, data, guesses, options)
    estimates = estimate(family, plan, batch, request)
    report(estimates.outcomes, shape)
    results = np.empty(len(estimates.outcomes), dtype=object)
    for row, (params, outcome) in enumerate(zip(estimates.params, estimates.outcomes)):
        results[row] = FitResult(family, batch.row(row), request, params, outcome)
    return results.reshape(shape)[()]


def fit_or_accept(dist: Any, data: Any, options: dict[str, Any]) -> FitResult:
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
        family = family_to_fit(dist)
        batch, _, request = read_call(family, plan_of(family), data, (), options)
    if not request.free:
        return FitResult(
            family, batch.row(0), request, [request.fixed[name] for name in request.names], _GIVEN
        )
    estimates = estimate(family, plan_of(family), batch, request)
    report(estimates.outcomes, ())
    return FitResult(family, batch.row(0), request, estimates.params[0], estimates.outcomes[0])


def _as_given(frozen: Any) -> Request:
    names = tuple(parameters_of(frozen.dist))
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, frozen.args)), **frozen.kwds}
    if any(np.size(value) != 1 for value in given.values()) or np.isnan(frozen.support()).any():
        raise ValueError(f"A frozen `dist` needs one valid value for each parameter, but has {given}.")
    return Request(names, {name: float(np.asarray(given[name]).item()) for name in names})
