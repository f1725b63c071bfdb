"""`lnstats.regress`: from its arguments to a `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.summary import Ties
from lnstats._fitting.driver import naming_heap
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import Outcome
from lnstats._regression.inputs import Inputs, Response, read_inputs
from lnstats._regression.problem import Regression
from lnstats._results.regression_result import RegressionResult, problem_of


def regress(
    y: Any,
    X: Any = None,
    *,
    dist: Any = None,
    on: str | None = None,
    offset: Any = None,
    sigma: Any = None,
    groups: Any = None,
    threshold: float | None = 0,
    method: str = "auto",
    weights: Any = None,
    truncation: Any = None,
    nan_policy: str = "raise",
    **fixed: Any,
) -> RegressionResult:
    """Fit a regression in any family: the log of its scale, or else its loc, is linear in X.

    By default it is the lognormal: ``log(y - threshold)`` is normal, with a mean that is linear in X. Only that family
    takes `sigma`, `groups`, `threshold` and "reml".

    Parameters
    ----------
    y : array_like or Censored
        The response, as numbers or as text such as "<0.5".
    X : DataFrame, dict or array_like, optional
        The covariates. An intercept is added unless a column is constant. Text and categories become indicators, with
        the first level as the reference. The columns of a plain array are named "x0", "x1" and so on.
    dist : family, optional
        One of lnstats, or any continuous family of SciPy.
    on : {"scale", "loc"}, optional
        What the covariates move. By default it is the scale of a positive family or a product, whose loc is then 0,
        and the loc of any other.
    offset : array_like, optional
        A known term in each row's linear predictor, such as the log of an exposure.
    sigma : DataFrame, dict or array_like, optional
        Covariates in which the log of sigma is linear. Those of a plain array are "z0", "z1" and so on.
    groups : array_like, optional
        Each row's group. Groups get a normal random intercept.
    threshold : float or None, optional
        The lower end of the support, or None to estimate it.
    method : {"auto", "mle", "penalized", "reml"}, optional
        As in `fit`; or, for complete lognormal data with a given threshold, restricted maximum likelihood.
    weights, truncation : optional
        As in `fit`: how often each row occurred, and the range, or each row's, outside which nothing was recorded.
    nan_policy : {"raise", "omit"}, optional
        What to do with a row that has a missing value in any input.
    **fixed
        Parameters to fix, as in `fit`, such as ``fc=1`` or ``floc=5``. Each may have a value for each row.

    Returns
    -------
    RegressionResult

    Warns
    -----
    FitWarning
        If a parameter runs off, the variance between groups is 0, or the threshold has no estimate.

    Examples
    --------
    >>> import lnstats
    >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
    >>> result = lnstats.regress(hours, {"load": load})
    >>> print(f"{result.params['load']:.3f} {result.stderr['load']:.3f}")
    -0.791 0.110
    >>> from scipy import stats
    >>> result = lnstats.regress(hours, {"load": load}, dist=stats.weibull_min)
    >>> print(f"{result.params['load']:.3f} {result.params['c']:.2f}")
    -0.797 4.80
    """
    with guarded() as doubts:
        response = Response.read(dist, on, fixed)
        options = threshold, method, weights, truncation, nan_policy, response, offset
        try:
            fit = fitted(read_inputs(y, X, sigma, groups, *options))
        except ValueError as error:  # a column that was taken for categories is then the likely cause
            error.args = (" ".join([str(error), *(text for text, kind in doubts if kind is FitWarning)]),)
            raise
        if fit.outcome.warning:
            warn(fit.outcome.warning, FitWarning)
    return RegressionResult(fit)


# From checked inputs to a `Fit`. All of it runs with NumPy's warnings off.

_RUNS_OFF = (
    "The data set no limit to {}: the likelihood is flat or still rising there, as when {}. Such an estimate is where "
    "the search stopped, and its error is infinite; one end of its interval may still be finite."
)
_CAUSES = "a category has only censored rows", "truncated data look like a power law"


def fitted(inputs: Inputs) -> Fit[Regression]:
    """Fit a regression, measure its errors, and say what is wrong."""
    problem = problem_of(inputs)
    _refuse_model(problem)
    found = problem.find()
    fit = Fit.of(problem, found)
    outcome, errors = problem.reviewed(*found), fit.errors
    if fit.measured and not outcome.at_normal_limit and (separation := fit.measured.peak.separation).count:
        lost = ", ".join(repr(name) for name, error in zip(fit.params, errors[0]) if error == np.inf)
        cause = _CAUSES[inputs.data.truncated and not separation.pushes.size]
        outcome = outcome.as_fallback(_RUNS_OFF.format(lost or "some parameters", cause))
    return replace(fit, outcome=_with_any_heap(problem, outcome), known_errors=errors)


def _with_any_heap(problem: Regression, outcome: Outcome) -> Outcome:
    ties = Ties(problem.given)
    matters = problem.spreads_heaps or ties.at_a_limit or not outcome.success
    return naming_heap(outcome, ties, by_row=True) if matters and ties.heaps.any() else outcome


def _refuse_model(problem: Regression) -> None:
    names = [*problem.coefficients, *(name for name, one in problem.reported.items() if one.own)]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Column {max(names, key=names.count)!r} has the name of another parameter. Rename it."
        )
    if (rows := len(problem.given.low)) < problem.dimension:
        raise UnfittableError(
            f"The model has {problem.dimension} parameters, but `y` has only {rows} row(s)."
        )
    if not problem.dimension:
        raise ValueError(
            "All parameters are fixed, so there is nothing to fit. Free one, or add a covariate."
        )
