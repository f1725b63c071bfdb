"""Elementary functions against mpmath, where plain formulas lose their digits."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats._numerics import special as ours
from tests.strategies import between, signed, spread


def mills(z):
    return mpmath.ncdf(-z) / mpmath.npdf(z)


def assert_exact(function, exact, *arguments, rtol=2e-14, atol=0):
    with mpmath.workdps(400):
        true = float(exact(*map(mpmath.mpf, arguments)))
    assert_allclose(function(*(np.array([one]) for one in arguments)), true, rtol=rtol, atol=atol)


@given(signed(spread(1e-12, 600)))
def test_functions_of_one_number(x):
    assert_exact(ours.log_sigmoid, lambda x: -mpmath.log1p(mpmath.exp(-x)), x)
    assert_exact(ours.log_expm1, lambda x: mpmath.log(abs(mpmath.expm1(x))), x, atol=1e-15)
    assert_exact(ours.expm1_minus_x, lambda x: mpmath.expm1(x) - x, x)
    assert_exact(ours.log_mills, lambda x: mpmath.log(mills(x)), x, atol=1e-15)
    assert_exact(ours.log_add, lambda x, y: mpmath.log(mpmath.exp(x) + mpmath.exp(y)), x, 3.0)
    assert_exact(
        ours.lognormal_sigma, lambda cv: mpmath.sqrt(mpmath.log1p(cv * cv)), float(np.exp(x)) + 1e-150
    )


@given(between(-30, 30), spread(1e-12, 10))
def test_narrow_intervals_far_out(z, width):
    assert_exact(
        lambda z, width: ours.log_normal_interval(z, z + width, width),
        lambda z, width: mpmath.log(mpmath.ncdf(z + width) - mpmath.ncdf(z)),
        z,
        width,
        atol=1e-13,
    )
    assert_exact(
        ours.log_mills_gap, lambda z, width: mpmath.log(mills(z) - mills(z + width)), z, width, atol=1e-11
    )


@given(signed(spread(1e-3, 1e3)), spread(1e-3, 1e3))
def test_logs_and_normal_scores_give_each_other(z, slope):
    logs = ours.Logs.of_normal_score(np.array([z]), np.array([slope]))
    assert_allclose(
        np.ravel(logs), [stats.norm.logpdf(z) + np.log(slope), *special.log_ndtr([z, -z])], rtol=1e-12
    )
    assert_allclose(np.ravel(logs.normal_score_and_slope()), [z, slope], rtol=1e-12 * max(1, z * z))
    assert_allclose(ours.normal_score_of_odds(logs.cdf - logs.sf), z, rtol=1e-11)


@pytest.mark.parametrize("spacing", [1e-9, 0.03, 2.0])
def test_growths(spacing):
    assert_allclose(ours.growths(spacing, 9), np.expm1(spacing * np.arange(9)), rtol=1e-14)


@given(spread(1e-100, ours.LOG_SERIES_RADIUS), between(-np.pi, np.pi))
def test_small_log1p_minus_x(size, angle):
    z = size * np.exp(1j * angle)
    with mpmath.workdps(250):
        assert_allclose(ours.small_log1p_minus_x(z), complex(mpmath.log(1 + mpmath.mpc(z)) - z), rtol=1e-15)
