"""Covariance matrices for the tests, and ways to force a method."""

from functools import partial

import numpy as np

from lnstats import lognormal_sum


def equicorrelated(sigmas, rho):
    sigmas = np.asarray(sigmas, dtype=float)
    return (rho + (1 - rho) * np.eye(len(sigmas))) * np.outer(sigmas, sigmas)


def brownian(variances):
    return np.minimum.outer(variances, variances)


def dense(sigmas, rank, seed):
    rows = np.random.default_rng(seed).normal(0.5, 1, size=(len(sigmas), rank))
    rows *= (np.asarray(sigmas) / np.linalg.norm(rows, axis=1))[:, None]
    return rows @ rows.T


def by_engine(engine):
    """Return `from_log` by one engine alone, so that a structured answer can judge a general one."""
    return partial(lognormal_sum._by_engine, engine)


by_tree, by_lattice, by_sparse_grid, by_sobol_points = map(by_engine, ("tree", "lattice", "sparse", "sobol"))
