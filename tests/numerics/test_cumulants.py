"""Moments and cumulants, against those of gamma and beta laws."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats._numerics import cumulants
from tests.strategies import spread


def of_gamma(shape, order):
    return [shape * special.factorial(k) for k in range(order)]


def raw(law, order):
    return np.array([law.moment(k) for k in range(order + 1)])


@given(spread(0.01, 100))
def test_moments_and_stats_from_cumulants(shape):
    assert_allclose(
        cumulants.moments_from_cumulants(of_gamma(shape, 8)), special.poch(shape, range(9)), rtol=1e-13
    )
    assert_allclose(
        cumulants.stats_from_cumulants(of_gamma(shape, 4)), stats.gamma(shape).stats("mvsk"), rtol=1e-13
    )


def test_stats_from_moments():
    assert_allclose(cumulants.stats_from_moments(raw(stats.gamma(2), 4)[1:]), [2, 2, 2**0.5, 3], rtol=1e-13)


@given(spread(0.1, 10), spread(0.1, 10))
def test_sums_and_products_of_independent_laws(a, b):
    orders = np.arange(7)
    found = cumulants.moments_of_sum(special.poch(a, orders), special.poch(b, orders))
    assert_allclose(found, special.poch(a + b, orders), rtol=1e-13)
    mean, variance, skewness, kurtosis = stats.beta(a, b).stats("mvsk")
    of_beta = np.array([mean, variance, skewness * variance**1.5, kurtosis * variance**2])
    for pair in (of_beta, np.array(of_gamma(a + b, 4))), (np.array(of_gamma(a + b, 4)), of_beta):
        assert_allclose(cumulants.cumulants_of_product(*pair), of_gamma(a, 4), rtol=1e-10)


def test_a_shift_that_cancels_gives_nan():
    assert cumulants.shifted_or_nan([1, 0, 1, 0, 3], 2.0) == 16 + 24 + 3
    far = cumulants.moments_from_cumulants([1e4, 1, 0, 0])
    assert np.isnan(cumulants.shifted_or_nan(far, -1e4))


def test_zero_cancels_an_overflow():
    assert cumulants.times(np.array([0.0, 2]), np.inf).tolist() == [0, np.inf]
