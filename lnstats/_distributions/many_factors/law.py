"""The choice of method for a product of normal factors."""

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.many_factors.factors import Factors, FactorsLaw, LockedProduct, SampledProduct
from lnstats._distributions.many_factors.tables import TabulatedProduct
from lnstats._distributions.normal_product.law import NormalProductLaw
from lnstats._numerics.assembled import AffineLaw
from lnstats._numerics.covariance import canonical_order, correlation
from lnstats._numerics.law import Law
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
    return AffineLaw(_method(factors, tol), 0.0, scale)


class _TwoFactors(NormalProductLaw):
    """The two-factor kernel, with the seeded draws that any number of factors give."""

    def __init__(self, factors: Factors) -> None:
        rho = correlation(factors.cov)[0, 1]
        super().__init__(
            *factors.mu, *np.sqrt(factors.cov.diagonal()), rho if factors.rank == 2 else np.sign(rho)
        )
        self.factors = factors

    sample = FactorsLaw.sample  # type: ignore[assignment]


def _method(factors: Factors, tol: float | None) -> Law:
    if len(factors) == 2:
        return _TwoFactors(factors)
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
