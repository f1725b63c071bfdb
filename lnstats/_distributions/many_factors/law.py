"""The choice of method for a product of normal factors."""

from functools import partial

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.many_factors.factors import Factors
from lnstats._distributions.many_factors.tables import product_tables
from lnstats._distributions.normal_product.law import NormalProductLaw
from lnstats._numerics.assembled import AssembledLaw, Shape
from lnstats._numerics.convolution.shape import TabulatedShape
from lnstats._numerics.covariance import canonical_order, correlation
from lnstats._numerics.law import Law
from lnstats._numerics.sobol.shape import SampledShape
from lnstats._storage import restores

KIND = "normal_product_of_factors"
MAX_FACTORS = 100
MAX_CORRELATED = 16


@restores(KIND)
def product_law(mu: Array, cov: Array, tol: float | None) -> Law:
    """Return the law for checked arguments. Costly work waits for the first evaluation."""
    order = canonical_order(cov, mu)
    mu, cov = mu[order], cov[np.ix_(order, order)]
    random = cov.diagonal() > 0
    if not random.any() or not mu[~random].all():
        raise ValueError(
            "The product is a constant, which has no continuous distribution. Some factor needs a positive "
            "variance in cov, and none may have both mean and variance 0."
        )
    units = np.hypot(mu, np.sqrt(cov.diagonal()))
    scale = np.sign(mu[~random]).prod() * units.prod()
    if not 1e-300 < abs(scale) < 1e300:
        raise ValueError(
            f"The product is beyond the range of floats, near 1e{np.log10(units).sum():.0f}. "
            "Change the units of mu and cov."
        )
    factors = Factors((mu / units)[random], (cov / units / units[:, None])[np.ix_(random, random)])
    return AssembledLaw(_shape(factors, tol), factors, 0.0, scale)


def _shape(factors: Factors, tol: float | None) -> Shape | Law:
    if len(factors) == 2:
        rho = correlation(factors.cov)[0, 1]
        (mu1, mu2), (sigma1, sigma2) = factors.mu, np.sqrt(factors.cov.diagonal())
        return NormalProductLaw(mu1, mu2, sigma1, sigma2, rho if factors.rank == 2 else np.sign(rho))
    if factors.rank == 1:
        return factors.locked_shape()
    if all(group.rank == len(group) <= 3 for group in factors.groups):
        return TabulatedShape(partial(product_tables, factors), signed=True, pole=True)
    largest = max(map(len, factors.groups))
    if largest > MAX_CORRELATED:
        raise ValueError(
            f"cov links {largest} factors, but the size limit is {MAX_CORRELATED} correlated factors."
        )
    return SampledShape(factors, -np.inf, tol)
