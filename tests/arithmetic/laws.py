"""Operands for the tests of arithmetic, with their densities and tails in mpmath."""

from typing import NamedTuple

import mpmath as mp
import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from lnstats import three_param_lognormal, variable
from tests.strategies import between, spread

TAILS = np.array([1e-20, 1e-8, 1e-3, 0.3])


def law(name, *shapes, **placement):
    return variable(getattr(stats, name)(*shapes, **placement))


def _scaled(family, *shapes):
    return st.builds(lambda scale, *values: family(*values, scale=scale), spread(0.01, 100), *shapes)


#: Poles, bounded supports, kinks and heavy tails.
POSITIVE = st.one_of(
    _scaled(stats.gamma, spread(0.1, 50)),
    _scaled(stats.weibull_min, spread(0.4, 8)),
    _scaled(stats.beta, spread(0.3, 8), spread(0.5, 8)),
    _scaled(stats.triang, between(0.05, 0.95)),
    _scaled(stats.pareto, spread(0.7, 9)),
    _scaled(three_param_lognormal, spread(0.05, 2.5)),
)
#: All with four moments.
LIGHT = st.one_of(
    st.builds(stats.gamma, spread(0.3, 50), between(-3, 3), spread(0.1, 10)),
    st.builds(stats.uniform, between(-3, 3), spread(0.1, 10)),
    st.builds(stats.laplace, between(-3, 3), spread(0.1, 10)),
    st.builds(stats.gumbel_r, between(-3, 3), spread(0.1, 10)),
    st.builds(stats.t, between(6, 30), between(-3, 3), spread(0.1, 10)),
)


def points(found):
    """Return quantiles out to 1e-20. Beside an end of the support other than 0, x itself has few digits."""
    x = np.append(found.ppf(TAILS), found.isf(TAILS))
    ends = np.array(found.support())
    return x[(np.abs(x[:, None] / np.where(ends, ends, np.nan) - 1) < 1e-4).sum(axis=1) == 0]


def assert_same(found, true, x=None):
    x = points(found) if x is None else x
    for method in "pdf", "cdf", "sf":
        assert_allclose(getattr(found, method)(x), getattr(true, method)(x), rtol=1e-9)


class Exact(NamedTuple):
    """A law, its density and its upper tail inside the support, and the points at which to cut an integral."""

    frozen: object
    pdf: object
    sf: object
    cuts: tuple


EXACT = {
    "pareto": Exact(stats.pareto(1.25), lambda x: 1.25 * x**-2.25, lambda x: x**-1.25, (1, 2, 10)),
    "weibull": Exact(
        stats.weibull_min(0.5),
        lambda x: mp.exp(-mp.sqrt(x)) / mp.sqrt(x) / 2,
        lambda x: mp.exp(-mp.sqrt(x)),
        (0, 1, 10, 100, 1000),
    ),
    "triangle": Exact(
        stats.triang(0.25, 0, 4),
        lambda x: x / 2 if x < 1 else (4 - x) / 6,
        lambda x: 1 - x * x / 4 if x < 1 else (4 - x) ** 2 / 12,
        (0, 1, 4),
    ),
    "laplace": Exact(
        stats.laplace(1),
        lambda x: mp.exp(-abs(x - 1)) / 2,
        lambda x: mp.exp(1 - x) / 2 if x > 1 else 1 - mp.exp(x - 1) / 2,
        (-60, -10, 0, 1, 10, 60),
    ),
    "lognormal": Exact(
        three_param_lognormal(1),
        lambda x: mp.npdf(mp.log(x)) / x,
        lambda x: mp.ncdf(-mp.log(x)),
        (0, 1e-3, 0.1, 1, 10, 100, 1e4),
    ),
}
