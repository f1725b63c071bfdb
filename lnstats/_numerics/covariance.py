"""Covariance matrices: a canonical order, a square root, and independent groups."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from lnstats._base.types import Array
from lnstats._numerics.special import EPS, TINY

_RANK_ROUNDING = 4 * EPS  # times the root of the size and the largest eigenvalue: what eigh may add to a 0


def correlation(cov: Array) -> Array:
    """Return the correlations, with zeros in the row and column of a constant."""
    std = np.sqrt(cov.diagonal())
    std = np.where(std > 0, std, 1.0)
    return cov / std[:, None] / std


def canonical_order(cov: Array, *labels: Array) -> Array:
    """Return an order of the variables that does not depend on the one they came in.

    A 1-D `cov` holds variances. Ties are broken by the covariances with the variables placed earlier.
    """
    if cov.ndim == 1:
        return np.lexsort([*labels, cov])
    ranks = _ranks(np.sort(cov, axis=1).sum(axis=1), *labels, cov.diagonal())
    for position in range(len(cov)):
        if ranks.max() == len(cov) - 1:
            break
        chosen = np.argsort(ranks, kind="stable")[position]
        ranks = _ranks(cov[chosen], np.arange(len(cov)) != chosen, ranks)
    return np.argsort(ranks)


def square_root(cov: Array) -> Array:
    """Return L with L L' = cov and a column for each rank; at full rank, column k mostly drives variable k."""
    values, vectors = np.linalg.eigh(correlation(cov))
    kept = values > _RANK_ROUNDING * np.sqrt(len(cov)) * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept])
    if kept.all():
        root = root @ vectors.T
    else:
        root *= np.sign(np.cos(np.arange(len(cov))) @ root + TINY)  # LAPACK's signs are arbitrary
    return np.sqrt(cov.diagonal())[:, None] * root


def linked_groups(linked: Array) -> list[Array]:
    """Return the indices in each connected part of a symmetric boolean matrix."""
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _ranks(*keys: Array) -> Array:
    """Number the distinct combinations of keys in order, the last key counting most."""
    rows = np.array(keys, dtype=float)
    order = np.lexsort(rows)
    ranks = np.empty(len(order), dtype=int)
    ranks[order] = np.append(0, np.cumsum(np.diff(rows[:, order]).any(axis=0)))
    return ranks
