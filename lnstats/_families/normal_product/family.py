"""The product of two normals, and the constructors for sums of products and for any number of factors."""

from typing import Any

import numpy as np

from lnstats._algebra.maps import Affine
from lnstats._algebra.tabulated import TabulatedLaw
from lnstats._base.checks import matched, within
from lnstats._base.types import Array, Random, Values
from lnstats._base.warnings import guarded
from lnstats._families.bivariate import BivariateParams
from lnstats._families.normal_product.engines import MAX_FACTORS, check_factors, engine_for_factors, pair_law
from lnstats._families.normal_product.forms import checked_form, random_terms
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._families.normal_product.recipe import NormalProductRecipe
from lnstats._fitting.request import Params
from lnstats._gaussian.covariance import (
    checked_covariance,
    checked_tolerance,
    checked_vector,
    semidefinite,
)
from lnstats._gaussian.factors import Factors, reduce_factors
from lnstats._laws.law import GeneratedLaw, Law
from lnstats._numerics.points import some
from lnstats._numerics.special import Logs
from lnstats._scipy.fixed import FixedFamily, fixed_law, freeze_law
from lnstats._scipy.frozen import Frozen
from lnstats._scipy.generating import FrozenGenerating, GeneratingFamily


class FrozenProduct(FrozenGenerating):
    """A frozen product of two normals."""

    def pearson_delta(self) -> Values:
        """Return Aroian's (1947) criterion ``(2 k - 3 g**2) / (k + 6)``, for skewness g and excess kurtosis k.

        It is 0 for a Pearson type III curve; the nearer to 0, the better ``approx("pearson3")``.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(f"{normal_product(4, 4, 1, 1, 0).pearson_delta():.4f}")
        -0.0084
        """
        skewness, kurtosis = self.stats("sk")
        return (2 * kurtosis - 3 * skewness**2) / (kurtosis + 6)


class NormalProduct(GeneratingFamily[FrozenProduct, BivariateParams]):
    r"""The product ``X1 * X2`` of two jointly normal variables.

    Use the instance, ``normal_product(mu1, mu2, sigma1, sigma2, rho, loc=0, scale=1)``.

    Parameters
    ----------
    mu1, mu2 : array_like
        Means of the factors.
    sigma1, sigma2 : array_like
        Their standard deviations; positive.
    rho : array_like
        Their correlation, from -1 to 1 inclusive.

    Notes
    -----
    If g is the bivariate normal density, that of the product is (Aroian 1947):

    .. math:: f(x) = \int_{-\infty}^{\infty} g\left(u, \frac{x}{u}\right) \frac{du}{|u|}

    It is infinite at 0, like ``-log|x|``, unless ``|rho| = 1``; the support then has one finite
    end. `sum_of` adds independent products, `quadratic_form` adds correlated ones, and `from_cov` multiplies
    more than two factors.

    Examples
    --------
    >>> from lnstats import normal_product
    >>> low, high = normal_product(0.5, 0.6, 0.08, 0.04, 0).interval(0.95)
    >>> print(f"{low:.10f} {high:.10f}")
    0.2010806411 0.4053620032
    """

    __module__ = "lnstats"
    _name = "normal_product"
    _law = NormalProductLaw
    _frozen = FrozenProduct
    _recipe = NormalProductRecipe

    def pearson_delta(self, *args: Any, **kwds: Any) -> Values:
        """Return Aroian's (1947) criterion at these parameters. The nearer to 0, the better ``approx("pearson3")``.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(f"{normal_product.pearson_delta(4, 4, 1, 1, 0):.4f}")
        -0.0084
        """
        return self.freeze(*args, **kwds).pearson_delta()

    def sum_of(self, mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any) -> FrozenGenerating:
        """Return the distribution of a sum of independent products.

        Parameters
        ----------
        mu1, mu2, sigma1, sigma2, rho : array_like
            One element for each product; scalars serve them all. A sigma of 0 makes its factor a constant.

        Returns
        -------
        frozen distribution
            With `mgf` and `cumulant` as well as SciPy's methods.

        Examples
        --------
        Two products of standard normals add up to a Laplace variable.

        >>> from lnstats import normal_product
        >>> print(f"{normal_product.sum_of([0, 0], 0, 1, 1, 0).logsf(100):.10f}")
        -100.6931471806
        """
        shapes = {}
        given = matched(mu1=mu1, mu2=mu2, sigma1=sigma1, sigma2=sigma2, rho=rho)
        for parameter, value in zip(self._parameters, given):
            domain = parameter.domain._replace(closed=True)
            shapes[parameter.name] = np.atleast_1d(within(value, parameter.name, domain))
        sizes = {value.shape for value in shapes.values()} - {(1,)} or {(1,)}
        size = sizes.pop()
        if sizes or len(size) > 1 or size == (0,):
            found = ", ".join(f"{name} has shape {value.shape}" for name, value in shapes.items())
            raise ValueError(
                f"Each argument must be a scalar or hold one value for each product, but {found}."
            )
        terms, constant = random_terms(*np.broadcast_arrays(*shapes.values()))
        placement = {"loc": constant} if constant else {}
        if len(terms[0]) == 1:
            return self.freeze(*(value[0] for value in terms), **placement)
        return freeze_law("normal_product.sum_of", *terms, **placement)

    def quadratic_form(
        self,
        mu: Any,
        cov: Any = None,
        A: Any = None,
        b: Any = None,
        c: float = 0,
        *,
        sigma: Any = None,
        corr: Any = None,
    ) -> FrozenGenerating:
        """Return the distribution of ``X @ A @ X + b @ X + c`` for a normal vector X: the generalized chi-square.

        Parameters
        ----------
        mu : array_like, shape (n,)
            The mean of X. A scalar serves every element, as it does for the next three.
        cov : array_like, shape (n, n) or (n,), optional
            Its covariance matrix, which may be singular; or the variances of independent elements.
        A : array_like, shape (n, n) or (n,)
            Any matrix, or the diagonal of one. ``A[i, j] = 1`` adds the product of elements i and j.
        b : array_like, shape (n,), optional
            The coefficients of the linear part.
        c : float, optional
            A constant.
        sigma, corr : array_like, optional
            In place of `cov`: the standard deviations, and a correlation matrix or the correlation of every pair.

        Returns
        -------
        frozen distribution
            With `mgf` and `cumulant` as well as SciPy's methods.

        Raises
        ------
        ValueError
            If shapes disagree, a value is not finite, `cov` is not symmetric and positive semidefinite, or the form
            is a constant; and beyond 2,000 variables, or 100,000 if `cov` and `A` are both 1-D.

        See Also
        --------
        chi2_sum : The same law from its weights and degrees of freedom, and many such laws at once.

        Examples
        --------
        A sum of chi-squares with the weights 3, 2 and 1, as in a test of variance components:

        >>> from lnstats import normal_product
        >>> print(f"{normal_product.quadratic_form(0, 1, [3, 2, 1]).sf(500):.10e}")
        8.4555709190e-38
        """
        if A is None:
            raise TypeError("quadratic_form() needs A, the matrix of the form.")
        with guarded():
            return freeze_law("quadratic_form", *checked_form(mu, cov, A, b, c, sigma, corr))

    def from_cov(
        self, mu: Any, cov: Any = None, *, sigma: Any = None, corr: Any = None, tol: float | None = None
    ) -> Frozen:
        """Return the distribution of the product of the elements of a normal vector.

        Parameters
        ----------
        mu : array_like, shape (n,)
            Means of the factors.
        cov : array_like, shape (n, n) or (n,), optional
            Their covariance matrix, which may be singular; or the variances of independent factors.
        sigma, corr : array_like, optional
            In place of `cov`: their standard deviations, and a correlation matrix or the correlation of every pair.
        tol : float, optional
            The absolute error to aim for in `cdf` and `sf` where quasi-Monte Carlo is used.
            The default is 5e-5. Giving a value also allows several times the work.

        Returns
        -------
        frozen distribution
            With `error` as well as SciPy's methods, and for two factors all that `normal_product` has.
            Its moments and sampling are exact. It is set up on first use, and gives the same answers every time.

        Raises
        ------
        ValueError
            If shapes disagree, a value is not finite, `cov` is not symmetric and positive semidefinite, or
            the product is a constant; and beyond the size limits, which the message gives.

        Warns
        -----
        AccuracyWarning
            At each use, if the method fell short of its accuracy; and at points too far out in a tail.

        Notes
        -----
        Relative accuracy holds far into the tails for two factors, for three whose `cov` is not singular, for any
        number of independent such groups, and for perfectly correlated factors. Other products take quasi-Monte
        Carlo. ``error(x)`` reports what was reached, and the manual's page on accuracy has the figures.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(f"{normal_product.from_cov([0, 0, 0], sigma=1).cdf(1):.10f}")
        0.9266919225
        """
        mu, cov, sigma, corr = matched(mu=mu, cov=cov, sigma=sigma, corr=corr)
        mu = checked_vector(mu, "mu")
        if len(mu) > MAX_FACTORS:
            raise ValueError(f"mu has {len(mu):,} elements, but the size limit is {MAX_FACTORS} factors.")
        cov = semidefinite(*checked_covariance(cov, sigma, corr, len(mu)))
        check_factors(cov := np.diag(cov) if cov.ndim == 1 else cov)
        return freeze_law("normal_product_of_factors", mu, cov, checked_tolerance(tol))


class FactorsLaw(Affine):
    """A multiple of the product of some factors."""

    variable: Factors

    def kernel(self, x: Array) -> Logs:
        logs = super().kernel(x)
        if some(x == 0) and isinstance(self.law, TabulatedLaw) and self.variable.shows_pole:
            # The pole may be too faint for a table to show.
            return logs._replace(pdf=np.where(x == 0, np.inf, logs.pdf))
        return logs


class TwoFactorLaw(Affine, GeneratedLaw):
    """A multiple of the product of two factors, with the seeded draws that any number of them give."""

    law: NormalProductLaw

    def __init__(self, factors: Factors, scale: float) -> None:
        super().__init__(pair_law(factors), 0.0, scale)
        self.factors = factors

    def sample(self, size: int, rng: Random) -> Array:
        return self.scale * self.factors.sample(size, rng)

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return self.law.cumulants(order, scale * self.scale)

    def log_mgf(self, t: Array) -> Array:
        return self.law.log_mgf(self.scale * t)


class TwoFactorFamily(GeneratingFamily[FrozenProduct, Params], FixedFamily[FrozenProduct]):
    _frozen = FrozenProduct


def _product_family(law: Law, kind: str, fields: dict[str, Any]) -> FixedFamily[Any]:
    return (TwoFactorFamily if isinstance(law, TwoFactorLaw) else FixedFamily)(law, kind, fields)


@fixed_law("normal_product_of_factors", _product_family, "normal_product.from_cov")
def _product_law(mu: Array, cov: Array, tol: float | None) -> Law:
    """Return the law for checked arguments. Costly work waits for the first evaluation."""
    factors, scale = reduce_factors(mu, cov)
    if len(factors) == 2:
        return TwoFactorLaw(factors, scale)
    return FactorsLaw(engine_for_factors(factors, tol), 0.0, scale, factors)


normal_product = NormalProduct()
