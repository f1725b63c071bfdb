"""The choice of method for a product of normal factors."""

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.many_factors.factors import Factors, LockedProduct, SampledProduct
from lnstats._distributions.many_factors.tables import TabulatedProduct
from lnstats._numerics.covariance import canonical_order
from lnstats._numerics.law import Law
from lnstats._numerics.special import TINY

MAX_FACTORS = 100  # each takes a convolution
MAX_CORRELATED = 16  # the exact variance has 3 to this power mixed moments


def reduce_factors(mu: Array, cov: Array) -> tuple[Factors, float]:
    """Return the random factors, each of unit mean square and in a canonical order, and what multiplies them."""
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
    if not TINY < abs(scale) < 1 / TINY:
        raise ValueError(
            f"The product is beyond the range of floats, near 1e{np.log10(units).sum():.0f}. "
            "Change the units of mu and cov."
        )
    factors = Factors((mu / units)[random], (cov / units / units[:, None])[np.ix_(random, random)])
    return factors, scale


def many_factor_law(factors: Factors, tol: float | None) -> Law:
    """Choose the method for one factor, or for three or more."""
    if factors.rank == 1:
        return LockedProduct(factors)
    if all(group.rank == len(group) <= 3 for group in factors.groups):
        return TabulatedProduct(factors)
    largest = max(map(len, factors.groups))
    if largest > MAX_CORRELATED:
        raise ValueError(
            f"cov links {largest} factors, but the size limit is {MAX_CORRELATED} correlated factors."
        )
    return SampledProduct(factors, tol)
