"""The sum of two lognormals, and its logarithm."""

from typing import Any

from lnstats._distributions.base import Family
from lnstats._distributions.lognormal_sum.fit_plan import LogLognormalSumModel, LognormalSumModel
from lnstats._distributions.lognormal_sum.law import LogLognormalSumLaw, LognormalSumLaw
from lnstats._distributions.many_lognormals.constructors import ManyLognormals
from lnstats._fitting.search_fitter import SearchFitter


class LognormalSum(ManyLognormals, Family):
    """The sum ``exp(X1) + exp(X2)``, for jointly normal X1 and X2.

    Use the instance, ``lognormal_sum(mu1, mu2, sigma1, sigma2, rho, loc=0, scale=1)``.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the logarithms.
    sigma1, sigma2 : array_like
        Standard deviations of the logarithms; positive.
    rho : array_like
        Correlation of the logarithms, from -1 to 1 inclusive.

    Notes
    -----
    The cdf is the normal average over X1 of ``P(X2 <= log(x - exp(X1)) | X1)`` (Zacks and Tsokos 1978).
    The support is x > 0, except that at ``rho = -1`` the sum has a positive minimum. `from_log` and
    `from_moments` take any number of terms, with weights.

    Examples
    --------
    >>> from lnstats import lognormal_sum
    >>> print(f"{lognormal_sum(0, 0, 1, 1, 0.5).sf(1e4):.10e}")
    3.7725901478e-20
    """

    __module__ = "lnstats"
    _name = "lognormal_sum"
    _law = LognormalSumLaw
    _fitter = SearchFitter(LognormalSumModel)


class LogLognormalSum(Family):
    """The logarithm ``log(exp(X1) + exp(X2))``, for jointly normal X1 and X2.

    Use the instance, ``log_lognormal_sum(mu1, mu2, sigma1, sigma2, rho, loc=0, scale=1)``.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of X1 and X2.
    sigma1, sigma2 : array_like
        Their standard deviations; positive.
    rho : array_like
        Their correlation, from -1 to 1 inclusive.

    Notes
    -----
    The cdf at y is that of `LognormalSum` at ``exp(y)``, but y may be far beyond where that overflows.
    For powers in decibels, multiply each mu and sigma by ``log(10) / 10`` and set ``scale=10 / log(10)``.

    Examples
    --------
    >>> from lnstats import log_lognormal_sum
    >>> print(f"{log_lognormal_sum(0, 0, 1, 1, -0.5).mean():.8f}")
    0.98891179
    """

    __module__ = "lnstats"
    _name = "log_lognormal_sum"
    _law = LogLognormalSumLaw
    _fitter = SearchFitter(LogLognormalSumModel)


lognormal_sum: Any = LognormalSum()
log_lognormal_sum: Any = LogLognormalSum()
