"""The sum of two lognormals, its logarithm, and the constructors for any number of terms."""

from typing import Any

import numpy as np

from lnstats._base.labels import matched
from lnstats._base.types import Array
from lnstats._composites.composite import AffineLaw
from lnstats._composites.covariance import (
    checked_covariance,
    checked_tolerance,
    checked_vector,
    correlation,
    log_covariance,
    semidefinite,
)
from lnstats._composites.sums.methods import check_terms, many_term_law
from lnstats._composites.sums.terms import Terms, reduce_terms
from lnstats._families.bivariate import BivariateParams
from lnstats._families.lognormal_sum.model import LogLognormalSumModel, LognormalSumModel
from lnstats._families.lognormal_sum.pair import LogLognormalSumLaw, LognormalSumLaw
from lnstats._fitting.search_fitter import SearchFitter
from lnstats._laws.law import Law
from lnstats._laws.lognormal import LognormalLaw
from lnstats._scipy.family import Family
from lnstats._scipy.fixed import fixed_law, freeze_law
from lnstats._scipy.frozen import Frozen


class LognormalSum(Family[Frozen, BivariateParams]):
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

    def from_log(self, mu: Any, cov: Any, weights: Any = None, *, tol: float | None = None) -> Frozen:
        """Return the distribution of ``weights @ exp(X)``, for a normal vector X.

        Parameters
        ----------
        mu : array_like, shape (n,)
            Means of the logarithms.
        cov : array_like, shape (n, n) or (n,)
            Their covariance matrix, which may be singular; or the variances of independent terms.
        weights : array_like, shape (n,), optional
            Any real numbers; all 1 by default. Where arguments carry the same pandas labels, those are matched.
        tol : float, optional
            The absolute error to aim for in `cdf` and `sf` if `cov` has none of the structures below.
            The default is 5e-5. Giving a value also allows several times the work.

        Returns
        -------
        frozen distribution
            With `error`, `approx` and `approx_errors` as well as SciPy's methods. Its moments and sampling
            are exact. It is set up on first use, and gives the same answers every time.

        Raises
        ------
        ValueError
            If shapes disagree, a value is not finite, `cov` is not symmetric and positive semidefinite, or
            the sum is a constant; and beyond the size limits, which are 2,000 terms for a matrix (800
            Brownian dates with weights of both signs) and 3,500 distinct terms for variances.

        Warns
        -----
        AccuracyWarning
            At each use, if the accuracy below was not reached; and at points too far out in a tail.

        Notes
        -----
        The relative error is below 1e-8, out to tails of 1e-30, for one or two terms and for independent
        terms, a common factor (a constant plus a diagonal), Brownian motion, nested groups and perfect
        correlation. These are recognised in any order. Any other covariance is integrated by quasi-Monte
        Carlo, to `tol` for up to 20 terms and to 1 part in 100 at tails of 1e-6.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> print(f"{lognormal_sum.from_log([0] * 16, [0.125**2] * 16).cdf(11.2):.8e}")
        1.76128211e-31
        >>> print(f"{lognormal_sum.from_log([0, 0], [1, 1], weights=[1, -1]).cdf(1):.10f}")
        0.7611337280
        """
        mu, cov, weights = matched(mu=mu, cov=cov, weights=weights)
        mu = checked_vector(mu, "mu")
        return _freeze(mu, semidefinite(*checked_covariance(cov, len(mu))), weights, tol)

    def from_moments(self, mean: Any, cov: Any, weights: Any = None, *, tol: float | None = None) -> Frozen:
        """Return the distribution of ``weights @ W``, for a lognormal vector W with this mean and covariance.

        Parameters
        ----------
        mean : array_like, shape (n,)
            Means of the terms themselves; positive.
        cov : array_like, shape (n, n) or (n,)
            Their covariance matrix; or the variances of independent terms.
        weights, tol : optional
            As in `from_log`.

        Returns
        -------
        frozen distribution
            As from `from_log`.

        Raises
        ------
        ValueError
            As in `from_log`; and if no lognormals have these correlations, with the attainable range.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> total = lognormal_sum.from_moments([10, 20, 30], [4, 9, 36])
        >>> print(f"{total.mean():.1f} {total.std():.1f} {total.isf(0.001):.4f}")
        60.0 7.0 86.4971
        """
        mean, cov, weights = matched(mean=mean, cov=cov, weights=weights)
        mean = checked_vector(mean, "mean")
        if (mean <= 0).any():
            raise ValueError(
                f"mean must be positive, but mean[{mean.argmin()}] is {mean.min():g}. "
                "To subtract a term, give it a negative weight."
            )
        with np.errstate(all="ignore"):
            cov = log_covariance(mean, *checked_covariance(cov, len(mean)))
        variances = cov if cov.ndim == 1 else cov.diagonal()
        return _freeze(np.log(mean) - variances / 2, cov, weights, tol)


class LogLognormalSum(Family[Frozen, BivariateParams]):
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


class WeightedSumLaw(AffineLaw):
    """The law of weights @ exp(X), for a normal vector X."""


class TwoTermLaw(WeightedSumLaw):
    """Two terms with positive weights. `pair` has them in the caller's order, on which some approximations depend."""

    pair: LognormalSumLaw


def _freeze(mu: Array, cov: Array, weights: Any, tol: Any) -> Frozen:
    weights = checked_vector(1.0 if weights is None else weights, "weights", len(mu))
    frozen = freeze_law("lognormal_sum_of_terms", mu, cov, weights, checked_tolerance(tol))
    check_terms(frozen._call().evaluator.law.law)
    return frozen


@fixed_law("lognormal_sum_of_terms", constructor="lognormal_sum.from_log")
def _weighted_sum_law(mu: Array, cov: Array, weights: Array, tol: float | None) -> Law:
    """Return the law for checked arguments. Costly work waits for the first evaluation."""
    terms, offset, scale = reduce_terms(mu, cov, weights)
    if len(terms) > 2 or terms.signed:
        return WeightedSumLaw(many_term_law(terms, tol), offset, scale)
    if len(terms) == 1:
        return WeightedSumLaw(LognormalLaw(np.sqrt(terms.variances[0])), offset, scale)
    if scale < 0:
        return WeightedSumLaw(_pair(terms), offset, scale)
    law = TwoTermLaw(_pair(terms), offset, scale)
    variances = cov if cov.ndim == 1 else cov.diagonal()
    first = np.flatnonzero((weights != 0) & np.isin(variances, terms.variances))[0]
    distances = np.abs(terms.levels + np.log(scale) - mu[first] - np.log(abs(weights[first])))
    law.pair = _pair(terms.take(np.lexsort([distances, terms.variances != variances[first]])))
    return law


def _pair(terms: Terms) -> LognormalSumLaw:
    rho = correlation(terms.matrix)[0, 1]
    rho = np.sign(rho) if terms.loadings.shape[1] == 1 else rho
    return LognormalSumLaw(*terms.levels, *np.sqrt(terms.variances), rho)


lognormal_sum = LognormalSum()
log_lognormal_sum = LogLognormalSum()
