"""Samples and independent likelihoods that the tests of fits share."""

import warnings

import numpy as np
from scipy import stats

from lnstats import Censored, FitWarning

EIGHT = [12, 15, 17, 19, 22, 26, 31, 45]
EIGHT_FIT = (0.72487675, 8.936248, 11.30832)


def lognormal_sample(n, s=0.5, loc=5.0, seed=0):
    return loc + np.random.default_rng(seed).lognormal(0, s, n)


def quietly(function, *args, **options):
    """Call without FitWarning; any other warning is still an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return function(*args, **options)


def censor(x, side, limit):
    hidden = x < limit if side == "left" else x > limit
    return stats.CensoredData(x[~hidden], **{side: np.broadcast_to(limit, x.shape)[hidden]})


def is_local_maximum(objective, params, free, steps, slack=1e-9):
    """Whether no random small move of the free parameters raises the objective."""
    moves = np.zeros((40, len(params)))
    moves[:, free] = np.random.default_rng(0).normal(size=(40, len(free))) * steps
    with np.errstate(all="ignore"):
        return not any(objective(*(params + move)) > objective(*params) + slack for move in moves)


def with_covariates(family, shapes, n, seed, effect=0.0, kept=1.0):
    """Return values, of which the highest are censored, and two covariates."""
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(n, 2)), family.rvs(*shapes, size=n, random_state=rng)
    y = noise * np.exp(effect * x[:, 0]) if family.a == 0 else noise + 4 * effect * x[:, 0]
    limit = np.quantile(y, kept)
    return Censored.right(np.minimum(y, limit), y > limit), x
