"""The product of two normals."""

from typing import Any

import numpy as np

from lnstats._base.checks import within
from lnstats._base.types import Values
from lnstats._distributions.fixed import freeze_law
from lnstats._distributions.frozen import Frozen
from lnstats._distributions.generating import FrozenGenerating, GeneratingFamily
from lnstats._distributions.many_factors.constructors import ManyFactors
from lnstats._distributions.normal_product.fit_plan import NormalProductModel
from lnstats._distributions.normal_product.law import NormalProductLaw
from lnstats._distributions.normal_product.sum_law import SUM_OF
from lnstats._fitting.search_fitter import SearchFitter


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


class NormalProduct(ManyFactors, GeneratingFamily):
    """The product ``X1 * X2`` of two jointly normal variables.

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
    The density is the integral over u of ``f(u, x / u) / |u|``, for the bivariate normal density f
    (Aroian 1947). It is infinite at 0, like ``-log|x|``, unless ``|rho| = 1``; the support then has one finite
    end. `sum_of` adds independent products, and `from_cov` multiplies more than two factors.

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
    _fitter = SearchFitter(NormalProductModel)

    def sum_of(self, mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any) -> Frozen:
        """Return the distribution of a sum of independent products.

        Parameters
        ----------
        mu1, mu2, sigma1, sigma2, rho : array_like
            One element for each product; scalars serve them all.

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
        for parameter, value in zip(self._parameters, (mu1, mu2, sigma1, sigma2, rho)):
            shapes[parameter.name] = np.atleast_1d(within(value, parameter.name, parameter.domain))
        sizes = {value.shape for value in shapes.values()} - {(1,)} or {(1,)}
        size = sizes.pop()
        if sizes or len(size) > 1 or size == (0,):
            found = ", ".join(f"{name} has shape {value.shape}" for name, value in shapes.items())
            raise ValueError(
                f"Each argument must be a scalar or hold one value for each product, but {found}."
            )
        if size == (1,):
            return self.freeze(*(value[0] for value in shapes.values()))
        return freeze_law(
            SUM_OF, **{name: np.broadcast_to(value, size).copy() for name, value in shapes.items()}
        )


normal_product: Any = NormalProduct()
