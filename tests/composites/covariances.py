"""Covariance matrices for the tests, and ways to force a method."""

from unittest import mock

import numpy as np

from lnstats import lognormal_sum
from lnstats._composites.sums import methods


def equicorrelated(sigmas, rho):
    sigmas = np.asarray(sigmas, dtype=float)
    return (rho + (1 - rho) * np.eye(len(sigmas))) * np.outer(sigmas, sigmas)


def brownian(variances):
    return np.minimum.outer(variances, variances)


def dense(sigmas, rank, seed):
    rows = np.random.default_rng(seed).normal(0.5, 1, size=(len(sigmas), rank))
    rows *= (np.asarray(sigmas) / np.linalg.norm(rows, axis=1))[:, None]
    return rows @ rows.T


def without_shortcut(*arguments, **options):
    """Return the sum with the method of its large calls, even at one point."""
    with mock.patch.dict(methods._SHORTCUT_ERRORS, clear=True):
        return lognormal_sum.from_log(*arguments, **options)


def by_grids(*arguments, **options):
    """Return the sum as if its covariance had no structure, so that the structured answer can judge it."""
    with mock.patch.object(methods, "find_tree", return_value=None):
        return without_shortcut(*arguments, **options)


def by_sobol_points(*arguments, **options):
    with mock.patch.object(methods, "lattice_sum", return_value=None):
        total = by_grids(*arguments, **options)
    vars(total._call().evaluator.law.law)["_sparse"] = None
    return total
