"""The choice of method for a weighted sum of lognormals."""

from typing import ClassVar

import numpy as np

from lnstats._approximations.matching import LOGNORMAL_METHODS
from lnstats._base.types import Array
from lnstats._distributions.lognormal.law import LognormalLaw
from lnstats._distributions.lognormal_sum.law import LognormalSumLaw
from lnstats._distributions.many_lognormals.structured import Difference
from lnstats._distributions.many_lognormals.surface import LockedSum, SampledSum
from lnstats._distributions.many_lognormals.terms import Terms, reduce_terms
from lnstats._distributions.many_lognormals.tree import find_tree
from lnstats._distributions.many_lognormals.tree_sum import TreeSum
from lnstats._numerics.assembled import AffineLaw
from lnstats._numerics.covariance import correlation
from lnstats._numerics.law import Law
from lnstats._storage import restores

KIND = "lognormal_sum_of_terms"
MAX_DISTINCT = 5000


class WeightedSumLaw(AffineLaw):
    """The law of weights @ exp(X), for a normal vector X."""

    approximations: ClassVar = LOGNORMAL_METHODS


@restores(KIND)
def weighted_sum_law(mu: Array, cov: Array, weights: Array, tol: float | None) -> Law:
    """Return the law for checked arguments. Costly work waits for the first evaluation."""
    terms, offset, scale = reduce_terms(mu, cov, weights)
    if len(terms) > 2 or terms.signed:
        return WeightedSumLaw(_method(terms, tol), offset, scale)
    sigmas = np.sqrt(terms.variances)
    exact: Law = LognormalLaw(sigmas[0])
    if len(terms) == 2:
        rho = correlation(terms.matrix)[0, 1]
        rho = np.sign(rho) if terms.loadings.shape[1] == 1 else rho
        exact = LognormalSumLaw(terms.levels[0], terms.levels[1], sigmas[0], sigmas[1], rho)
    return WeightedSumLaw(exact, offset, scale)


def _method(terms: Terms, tol: float | None) -> Law:
    nodes = find_tree(terms)
    if nodes is not None:
        distinct = sum(len(node.leaves) for node in nodes)
        if distinct > MAX_DISTINCT:
            raise ValueError(
                f"There are {distinct:,} distinct terms, but the size limit is {MAX_DISTINCT:,}. Identical "
                "independent terms count as one, so round mu, cov and weights to fewer values."
            )
        return TreeSum(terms, nodes)
    if terms.loadings.shape[1] == 1:
        return LockedSum(terms)
    return Difference(terms) if len(terms) == 2 else SampledSum(terms, tol)
