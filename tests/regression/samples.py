"""Simulated regressions, and a plain likelihood that shares nothing with the package's."""

import numpy as np
from scipy import special, stats

from lnstats import Censored

_RNG = np.random.default_rng(0)
N = 48
X, SITE, GROUPS = _RNG.normal(size=N), np.array(list("abc"))[np.arange(N) % 3], np.arange(N) // 4
Y = np.exp(1 + 0.7 * X + 0.5 * _RNG.normal(size=N))
GROUPED = Y * np.exp(0.8 * _RNG.normal(size=N))[GROUPS]


def non_detects(y, limit):
    return Censored.left(np.maximum(y, limit), y < limit)


def mixed(y):
    """Rows of all four kinds."""
    low, high = np.where(np.arange(len(y)) % 3, y, y * [[0.9], [1.2]])
    first, last = np.quantile(y, [0.2, 0.85])
    return Censored(
        np.where(y < first, np.nan, np.minimum(low, last)),
        np.where(y > last, np.nan, np.maximum(high, first)),
    )


def loglik(params, y, weights=1.0, entry=None, groups=None):
    """For the covariate X; a group's intercept is integrated out on a fine grid."""
    u = np.linspace(-9, 9, 1801)[:, None] if groups is not None else np.zeros((1, 1))
    mu = params["Intercept"] + params["x"] * X + params.get("sigma_between", 0) * u
    sigma = params.get("sigma") or np.exp(params["log_sigma:Intercept"] + params["log_sigma:x"] * X)
    law = stats.lognorm(sigma, params.get("threshold", 0), np.exp(mu))
    low, high = (y.low, y.high) if isinstance(y, Censored) else (y, y)
    low = low if entry is None else np.maximum(low, entry)
    with np.errstate(divide="ignore"):
        mass = np.where(law.cdf(high) < 0.5, law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))
        terms = np.where(low == high, law.logpdf(high), np.log(mass))
    terms = weights * (terms - (0 if entry is None else law.logsf(entry)))
    if groups is None:
        return terms.sum()
    by_group = np.add.reduceat(terms, np.flatnonzero(np.diff(groups, prepend=-1)), axis=1)
    return special.logsumexp(by_group + stats.norm.logpdf(u), b=0.01, axis=0).sum()
