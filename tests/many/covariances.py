"""Covariance matrices for the tests."""

import numpy as np


def equicorrelated(sigmas, rho):
    sigmas = np.asarray(sigmas, dtype=float)
    return (rho + (1 - rho) * np.eye(len(sigmas))) * np.outer(sigmas, sigmas)


def brownian(variances):
    return np.minimum.outer(variances, variances)


def dense(sigmas, rank, seed):
    rows = np.random.default_rng(seed).normal(0.5, 1, size=(len(sigmas), rank))
    rows *= (np.asarray(sigmas) / np.linalg.norm(rows, axis=1))[:, None]
    return rows @ rows.T


def without_structure(cov):
    """Change one covariance by too much to be recognised, and too little to matter."""
    cov = np.array(cov, dtype=float)
    cov[0, 1] = cov[1, 0] = cov[0, 1] - 1e-10
    cov[0, 2] = cov[2, 0] = cov[0, 2] - 2e-10
    cov[1, 2] = cov[2, 1] = cov[1, 2] - 3e-10
    return cov
