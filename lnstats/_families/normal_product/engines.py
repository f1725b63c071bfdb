"""The choice of an engine for a product of many factors, and the limits on its size."""

from functools import partial, reduce

import numpy as np

from lnstats._algebra.arithmetic import Product
from lnstats._algebra.tabulated import Tables
from lnstats._base.types import Array
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._families.normal_product.triple import Triple
from lnstats._gaussian.covariance import correlation, linked_groups
from lnstats._gaussian.curve import CurveLaw
from lnstats._gaussian.factors import Factors
from lnstats._gaussian.sobol.sampled import SampledLaw
from lnstats._laws.law import Law
from lnstats._laws.mixture import NormalMixtureLaw
from lnstats._laws.routed import Routed

MAX_FACTORS = 100  # each takes a convolution
MAX_TRIPLES = 10  # groups of three correlated factors; each takes seconds
MAX_SAMPLED = 32  # in all, if any group needs Sobol points; every path has a root for each
MAX_CORRELATED = 16  # the exact variance has 3 to this power mixed moments

_FEW, _REACH = 40, 6.3  # points of three factors, and a normal score, beyond which the tables answer


def check_factors(cov: Array) -> None:
    """Refuse a new product that would take minutes to tabulate. A stored one still opens."""
    sizes = [len(rows) for rows in linked_groups(cov != 0)]
    if MAX_CORRELATED >= max(sizes) > 3 and len(cov) > MAX_SAMPLED:
        raise ValueError(
            f"There are {len(cov)} factors, but the size limit is {MAX_SAMPLED} if more than three are correlated."
        )
    if max(sizes) == 3 and sizes.count(3) > MAX_TRIPLES:
        raise ValueError(
            f"cov has {sizes.count(3)} groups of three correlated factors, but the size limit is {MAX_TRIPLES}."
        )


def engine_for_factors(factors: Factors, tol: float | None) -> Law:
    """Return that for one factor, or for three or more."""
    groups = factors.groups
    if factors.rank == 1:
        return LockedProduct(factors)
    if len(groups) == 1 and factors.rank == len(factors) == 3:
        triple = Triple(factors)
        return Routed(lambda: triple, partial(Tables, triple), _FEW, _REACH)
    if all(group.rank == len(group) <= 3 for group in groups):
        return reduce(Product, map(_group_law, groups))
    largest = max(map(len, groups))
    if largest > MAX_CORRELATED:
        raise ValueError(
            f"cov links {largest} factors, but the size limit is {MAX_CORRELATED} correlated factors."
        )
    return SampledLaw(factors, tol)


def pair_law(factors: Factors) -> NormalProductLaw:
    """Return that of two factors."""
    rho = correlation(factors.cov)[0, 1]
    return NormalProductLaw(
        *factors.mu, *np.sqrt(factors.cov.diagonal()), rho if factors.rank == 2 else np.sign(rho)
    )


def _group_law(group: Factors) -> Law:
    if len(group) == 1:
        return NormalMixtureLaw(1.0, group.mu, np.sqrt(group.cov[0]))
    return pair_law(group) if len(group) == 2 else Triple(group)


class LockedProduct(CurveLaw):
    """Factors that are all perfectly correlated."""

    def __init__(self, factors: Factors) -> None:
        self.factors = factors

    def curve(self, z: Array) -> tuple[Array, Array]:
        rates = self.factors.loadings[None, :, :1]
        values, slopes = self.factors.at(rates * z, rates)
        return values[0], slopes[0]

    def limits(self) -> tuple[float, float]:
        last = np.sign(self.factors.loadings[:, 0]).prod() * np.inf
        return (-1) ** len(self.factors) * last, last

    def landmarks(self) -> Array:
        return np.unique(-self.factors.mu / self.factors.loadings[:, 0])
