"""Random distributions of each family, from usual to awkward, and the loss of a fit to one."""

import numpy as np
from scipy import special, stats

import lnstats

FAMILIES = ("lognormal_sum", "log_lognormal_sum", "normal_product", "genlogistic_sum")
KINDS = ("usual", "narrow", "wide", "lopsided", "sharp")
_SCORES = np.linspace(-5.5, 5.5, 111)
_WEIGHTS = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()

# The ranges of two parameters, drawn evenly in their logs: the sigmas, the ratios mu / sigma, or a and b.
_SUM = (0.15, 1.5), (0.01, 0.2), (1, 3.5), ((0.03, 0.4), (0.7, 2.2)), (0.15, 1.5)
_PRODUCT = (0.3, 10), (10, 1000), (0.01, 0.5), ((5, 100), (0.01, 1)), (0.3, 10)
_LOGISTIC = (0.3, 10), (5, 200), (0.03, 0.4), ((0.05, 0.5), (3, 100)), (0.3, 10)


def random_truth(family, kind, rng):
    """A sharp law has rho within 0.001 to 0.1 of -1 or 1, or fewer than one term."""
    ranges = {"normal_product": _PRODUCT, "genlogistic_sum": _LOGISTIC}.get(family, _SUM)[KINDS.index(kind)]
    first, second = np.exp(rng.uniform(*np.log(np.broadcast_to(ranges, (2, 2))).T))
    signs, sharp = rng.choice([-1, 1], 2), kind == "sharp"
    rho = signs[0] * (1 - 10 ** rng.uniform(-3, -1) if sharp else rng.uniform(0, 0.9))
    if family == "normal_product":
        return lnstats.normal_product(first, signs[1] * second, 1, 1, rho)
    if family == "genlogistic_sum":
        return lnstats.genlogistic_sum(first, second, rng.uniform(0.3, 1) if sharp else rng.integers(1, 8))
    gap = rng.uniform(-5, 3) if kind == "lopsided" else rng.normal()
    return getattr(lnstats, family)(0, gap, first, second, rho)


def loss(truth, fitted, n):
    """Return n times the Kullback-Leibler divergence from the truth to the fit."""
    tails = special.ndtr(-np.abs(_SCORES))
    x = np.where(_SCORES < 0, truth.ppf(tails), truth.isf(tails))
    return n * _WEIGHTS @ (truth.logpdf(x) - fitted.logpdf(x))
