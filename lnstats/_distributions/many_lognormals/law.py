"""The choice of method for a weighted sum of lognormals."""

from lnstats._distributions.many_lognormals.structured import Difference
from lnstats._distributions.many_lognormals.surface import LockedSum, SampledSum
from lnstats._distributions.many_lognormals.terms import Terms
from lnstats._distributions.many_lognormals.tree import find_tree
from lnstats._distributions.many_lognormals.tree_sum import TreeSum
from lnstats._numerics.law import Law

MAX_DISTINCT = 5000  # each takes a convolution, whose errors add up


def many_term_law(terms: Terms, tol: float | None) -> Law:
    """Choose the method for a difference, or for three terms or more."""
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
