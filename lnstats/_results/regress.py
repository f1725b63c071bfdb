"""`lnstats.regress`."""

from typing import Any

from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._regression.fitting import fitted
from lnstats._regression.inputs import read_inputs
from lnstats._regression.response import Response
from lnstats._results.regression_result import RegressionResult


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
