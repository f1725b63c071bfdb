"""The sum of two lognormals, its logarithm, and the constructors for any number of terms."""

from typing import Any

import numpy as np

from lnstats._base.checks import (
    NOT_NEGATIVE,
    POSITIVE,
    labelled,
    leading_labels,
    matched,
    names_of,
    number,
    within,
)
from lnstats._base.storage import named_fields
from lnstats._base.types import Array
from lnstats._families.bivariate import BivariateParams
from lnstats._families.lognormal_sum.pair import LogLognormalSumLaw, LognormalSumLaw
from lnstats._families.lognormal_sum.recipe import LogLognormalSumRecipe, LognormalSumRecipe
from lnstats._families.lognormal_sum.weighted import LogSumLaw, WeightedSumLaw, weighted_sum_law
from lnstats._gaussian.covariance import (
    checked_covariance,
    checked_tolerance,
    checked_vector,
    log_covariance,
    semidefinite,
)
from lnstats._gaussian.sums.engines import check_independent, check_size
from lnstats._gaussian.sums.terms import reduce_terms
from lnstats._laws.law import Law
from lnstats._scipy.family import Family
from lnstats._scipy.fixed import FixedFamily, fixed_law, freeze_law
from lnstats._scipy.frozen import Frozen


class FrozenSum(Frozen):
    """A frozen sum of lognormals, which also has `contributions`."""

    def contributions(self, lb: Any = None, ub: Any = None) -> Any:
        """Return each term's mean, given that the sum lies between `lb` and `ub`.

        With a quantile for one limit, this is the Euler allocation of the expected shortfall. With the same
        quantile for both, it is that of the value at risk.

        Parameters
        ----------
        lb, ub : array_like, optional
            The limits; None leaves an end open. They broadcast against each other and the parameters.

        Returns
        -------
        ndarray, or pandas.Series or DataFrame if the terms had labels
            The last axis has the terms, times their weights, in the order given. They add up to the sum's mean
            within the range, less any `loc`.

        Raises
        ------
        ValueError
            If `lb` is above `ub`, or the range lies outside the support.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> total = lognormal_sum.from_moments([10, 20, 30], std=[2, 3, 6])
        >>> print(total.contributions(lb=total.ppf(0.99)).round(4), f"{total.expected_shortfall(0.99):.4f}")
        [11.2968 22.983  47.761 ] 82.0407
        """
        return labelled(self._call().contributions(lb, ub), *getattr(self.dist, "_labels", (None, None)))


class _SumOfTerms(FixedFamily[FrozenSum]):
    _frozen = FrozenSum

    @property
    def _labels(self) -> tuple[Any, Any]:
        fields = self._arguments["fields"]
        return fields["labels"], fields["label_names"]


class LognormalSum(Family[FrozenSum, BivariateParams]):
    r"""The sum ``exp(X1) + exp(X2)``, for jointly normal X1 and X2.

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
    The cdf is an average over X1 (Zacks and Tsokos 1978):

    .. math:: F(x) = E \left[ P(X_2 \le \log(x - e^{X_1}) \mid X_1) \right]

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
    _frozen = FrozenSum
    _recipe = LognormalSumRecipe

    def contributions(self, *args: Any, lb: Any = None, ub: Any = None, **kwds: Any) -> Any:
        """Return both terms' means, given that the sum with these parameters lies between `lb` and `ub`.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> print(lognormal_sum.contributions(0, 0, 0.5, 1, 0.3, lb=10).round(4))
        [ 1.8476 12.633 ]
        """
        return self.freeze(*args, **kwds).contributions(lb, ub)

    def from_log(
        self,
        mu: Any,
        cov: Any = None,
        weights: Any = None,
        *,
        sigma: Any = None,
        corr: Any = None,
        tol: float | None = None,
    ) -> FrozenSum:
        """Return the distribution of ``weights @ exp(X)``, for a normal vector X.

        Pass standard deviations as ``sigma=``. The second argument, `cov`, holds *variances*.

        Parameters
        ----------
        mu : array_like, shape (n,)
            Means of the logarithms.
        cov : array_like, shape (n, n) or (n,), optional
            Their covariance matrix, which may be singular; or the variances of independent terms.
        weights : array_like, shape (n,), optional
            Any real numbers; all 1 by default. Where arguments carry the same pandas labels, those are matched.
        sigma : array_like, shape (n,), optional
            The standard deviations of the logarithms, in place of `cov`. One number serves every term.
        corr : float or array_like, shape (n, n), optional
            With `sigma`: the correlation matrix of the logarithms, or the correlation of every pair. By default 0.
        tol : float, optional
            The largest absolute error to accept in `cdf` and `sf` without a warning. The default is 5e-5, which
            most sums beat by far. Giving a value also allows several times the work.

        Returns
        -------
        frozen distribution
            With `stop_loss`, `expected_shortfall`, `contributions`, `error` and `approx` as well as SciPy's methods.
            Its moments and sampling are exact. It is set up on first use, and gives the same answers every time.

        Raises
        ------
        ValueError
            If shapes disagree, a value is not finite, `cov` or `corr` is not symmetric and positive semidefinite, or
            the sum is a constant; and beyond the size limits, which the message gives.

        Warns
        -----
        AccuracyWarning
            At each use, if the method fell short of its accuracy; and at points too far out in a tail.

        Notes
        -----
        Few terms keep their relative accuracy far into the tails. So do any number that are independent, share
        a common factor (a constant plus a diagonal), or are Brownian, nested or perfectly correlated; these are
        recognised in any order. Other sums take a sparse grid or quasi-Monte Carlo. ``error(x)`` reports what was
        reached, and the manual's page on accuracy has the figures.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> print(f"{lognormal_sum.from_log([0] * 16, sigma=0.125).cdf(11.2):.8e}")
        1.76128211e-31
        >>> print(f"{lognormal_sum.from_log([0, 0], sigma=1, weights=[1, -1]).cdf(1):.10f}")
        0.7611337280
        """
        given = mu, cov, weights, sigma, corr
        return _freeze(*_checked_terms(*given), tol, given)

    def from_moments(
        self,
        mean: Any,
        cov: Any = None,
        weights: Any = None,
        *,
        std: Any = None,
        corr: Any = None,
        tol: float | None = None,
    ) -> FrozenSum:
        """Return the distribution of ``weights @ W``, for a lognormal vector W with these moments.

        Pass standard deviations as ``std=``. The second argument, `cov`, holds *variances*.

        Parameters
        ----------
        mean : array_like, shape (n,)
            Means of the terms themselves; positive.
        cov : array_like, shape (n, n) or (n,), optional
            Their covariance matrix; or the variances of independent terms.
        std : array_like, shape (n,), optional
            Their standard deviations, in place of `cov`. One number serves every term.
        corr : float or array_like, shape (n, n), optional
            With `std`: the correlation matrix of the terms themselves, or the correlation of every pair. By default 0.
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
        >>> total = lognormal_sum.from_moments([10, 20, 30], std=[2, 3, 6])
        >>> print(f"{total.mean():.1f} {total.std():.1f} {total.isf(0.001):.4f}")
        60.0 7.0 86.4971
        """
        given, linked_by = (mean, cov, weights, std, corr), "cov" if corr is None else "corr"
        mean, cov, weights, std, corr = matched(mean=mean, cov=cov, weights=weights, std=std, corr=corr)
        mean = checked_vector(mean, "mean")
        if (mean <= 0).any():
            raise ValueError(
                f"mean must be positive, but mean[{mean.argmin()}] is {mean.min():g}. "
                "To subtract a term, give it a negative weight."
            )
        with np.errstate(all="ignore"):
            cov = log_covariance(mean, *checked_covariance(cov, std, corr, len(mean), "std"), linked_by)
        variances = cov if cov.ndim == 1 else cov.diagonal()
        return _freeze(np.log(mean) - variances / 2, cov, _checked_weights(weights, len(mean)), tol, given)

    def _by_engine(
        self, engine: str, mu: Any, cov: Any, weights: Any = None, tol: float | None = None
    ) -> FrozenSum:
        """Return `from_log` by a `named_engine`, for tests to compare. A pickle forgets the choice."""
        given = _checked_terms(mu, cov, weights, None, None)
        fields = named_fields("lognormal_sum_of_terms", *given, tol, None, None)
        with np.errstate(all="ignore"):
            law = WeightedSumLaw(*given, tol, reduce_terms(*given), engine)
            return _SumOfTerms(law, "lognormal_sum_of_terms", fields).freeze()


class LogLognormalSum(Family[Frozen, BivariateParams]):
    r"""The logarithm ``log(exp(X1) + exp(X2))``, for jointly normal X1 and X2.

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
    The cdf at :math:`y` is that of `lognormal_sum` at :math:`e^y`, but holds far beyond where that overflows.
    For powers in decibels, multiply each mu and sigma by ``log(10) / 10`` and set ``scale=10 / log(10)``.
    `from_log` takes any number of terms.

    Examples
    --------
    >>> from lnstats import log_lognormal_sum
    >>> print(f"{log_lognormal_sum(0, 0, 1, 1, -0.5).mean():.8f}")
    0.98891179
    """

    __module__ = "lnstats"
    _name = "log_lognormal_sum"
    _law = LogLognormalSumLaw
    _recipe = LogLognormalSumRecipe

    def from_log(
        self,
        mu: Any,
        cov: Any = None,
        weights: Any = None,
        *,
        sigma: Any = None,
        corr: Any = None,
        tol: float | None = None,
        scale: float = 1,
    ) -> Frozen:
        """Return the distribution of ``scale * log(weights @ exp(X))``, for a normal vector X.

        Parameters
        ----------
        mu, cov, weights, sigma, corr, tol
            As in `lognormal_sum.from_log`, but no weight may be negative.
        scale : float, optional
            Positive. It multiplies the result alone, so `mu`, `cov` and `sigma` are always in natural logs.

        Returns
        -------
        frozen distribution
            As accurate as the sum's. Its moments are integrals.

        Examples
        --------
        Six independent interferers arrive at -80 dB, each with a deviation of 8 dB.

        >>> import numpy as np
        >>> from lnstats import log_lognormal_sum
        >>> decibel = np.log(10) / 10
        >>> level = log_lognormal_sum.from_log([-80 * decibel] * 6, sigma=8 * decibel, scale=1 / decibel)
        >>> print(f"{level.mean():.4f} {level.sf(-55):.6f}")
        -67.3534 0.006313
        """
        mu, cov, weights = _checked_terms(mu, cov, weights, sigma, corr)
        within(weights, "weights of a sum whose logarithm is taken", NOT_NEGATIVE)
        check_independent(mu, cov, weights)
        placement = {} if (scale := number(scale, "scale", POSITIVE)) == 1 else {"scale": scale}
        frozen = freeze_law(
            "log_lognormal_sum_of_terms", mu, cov, weights, checked_tolerance(tol), **placement
        )
        check_size(frozen._call().evaluator.law.sum.total)
        return frozen


def _checked_terms(mu: Any, cov: Any, weights: Any, sigma: Any, corr: Any) -> tuple[Array, Array, Array]:
    mu, cov, weights, sigma, corr = matched(mu=mu, cov=cov, weights=weights, sigma=sigma, corr=corr)
    mu = checked_vector(mu, "mu")
    cov = semidefinite(*checked_covariance(cov, sigma, corr, len(mu)))
    return mu, cov, _checked_weights(weights, len(mu))


def _checked_weights(weights: Any, length: int) -> Array:
    return checked_vector(1.0 if weights is None else weights, "weights", length)


def _freeze(mu: Array, cov: Array, weights: Array, tol: Any, given: tuple[Any, ...]) -> FrozenSum:
    """The arguments as they were `given` supply the labels."""
    labels = leading_labels(*given)
    check_independent(mu, cov, weights)
    frozen = freeze_law(
        "lognormal_sum_of_terms",
        mu,
        cov,
        weights,
        checked_tolerance(tol),
        next(iter(labels), None),
        names_of(labels, *given),
    )
    check_size(frozen._call().evaluator.law.total)
    return frozen


@fixed_law("lognormal_sum_of_terms", _SumOfTerms, "lognormal_sum.from_log")
def _sum_law(mu: Array, cov: Array, weights: Array, tol: float | None, *labels: Any) -> Law:
    return weighted_sum_law(mu, cov, weights, tol)


fixed_law("log_lognormal_sum_of_terms", constructor="log_lognormal_sum.from_log")(LogSumLaw)


lognormal_sum = LognormalSum()
log_lognormal_sum = LogLognormalSum()
