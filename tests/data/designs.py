"""Ways to censor values near 1. A standard lognormal has about a quarter of its values hidden."""

import numpy as np

from lnstats import Censored


def non_detects(x, rng):
    limits = rng.choice([0.3, 0.5, 0.9], len(x))
    return Censored.left(np.maximum(x, limits), x < limits)


def suspended(x, rng):
    stop = rng.lognormal(1, 1, len(x))
    return Censored.right(np.minimum(x, stop), x > stop)


def inspected(x, rng):
    step = rng.uniform(0.2, 0.6, len(x))
    return Censored(np.floor(x / step) * step, np.ceil(x / step) * step)


def inspected_once(x, rng):
    ages = rng.lognormal(0, 1, len(x))
    return Censored(np.where(x < ages, 0, ages), np.where(x < ages, ages, np.inf))
