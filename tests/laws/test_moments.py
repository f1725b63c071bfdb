"""Moments, generating functions, entropy and expectations against independent values."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats import (
    AccuracyWarning,
    genlogistic_sum,
    log_lognormal_sum,
    lognormal_sum,
    normal_product,
    three_param_lognormal,
)


def stats_of(raw):
    m1, m2, m3, m4 = raw
    variance = m2 - m1**2
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return [float(value) for value in (m1, variance, third / variance**1.5, fourth / variance**2 - 3)]


@pytest.mark.parametrize(
    "shapes",
    [
        (0, 0, 1, 1, 0),
        (0, 0, 1e-9, 1e-9, 0.3),
        (0, 0, 1e-6, 1e-6, -1),
        (0.3, -1, 1e-3, 2e-3, -0.9999),
        (0, -60, 1e-3, 5, 0.5),
        (-100, -90, 13, 12, -0.7),
        (200, 199, 1, 2, 1),
    ],
)
@mp.workdps(150)
def test_lognormal_sum_moments(shapes):
    mu1, mu2, s1, s2, rho = map(mp.mpf, shapes)

    def raw(k):
        def variance(j):
            return (j * s1) ** 2 + ((k - j) * s2) ** 2 + 2 * rho * j * (k - j) * s1 * s2

        return sum(
            mp.binomial(k, j) * mp.exp(j * mu1 + (k - j) * mu2 + variance(j) / 2) for j in range(k + 1)
        )

    assert_allclose(
        lognormal_sum.stats(*shapes, moments="mvsk"), stats_of(map(raw, (1, 2, 3, 4))), rtol=1e-12
    )
    assert_allclose(lognormal_sum.moment(7, *shapes), float(raw(7)), rtol=1e-12)


@pytest.mark.parametrize("shapes", [(0, 0, 1, 1, -0.75), (1, -3, 10, 0.1, 0.4), (0, 1, 1e-3, 2e-3, -1)])
@mp.workdps(30)
def test_log_lognormal_sum_moments(shapes):
    mu1, mu2, s1, s2, rho = map(mp.mpf, shapes)
    spread = mp.sqrt(s1**2 + s2**2 - 2 * rho * s1 * s2)
    slope = (rho * s1 * s2 - s2**2) / spread
    noise = s2**2 - slope**2

    def raw(k):
        def given(u):
            m = mu2 + slope * u + mp.log1p(mp.exp(mu1 - mu2 + spread * u))
            return (
                mp.npdf(u)
                * [m, m**2 + noise, m**3 + 3 * m * noise, m**4 + 6 * m**2 * noise + 3 * noise**2][k - 1]
            )

        return mp.quad(given, [-13, -6, -2, -1, -0.4, 0, 1, 2, 6, 13], method="gauss-legendre")

    moments = [raw(k) for k in (1, 2, 3, 4)]
    assert_allclose(
        log_lognormal_sum.stats(*shapes, moments="mvsk"), stats_of(moments), rtol=1e-12, atol=1e-14
    )
    assert_allclose(log_lognormal_sum.moment(4, *shapes), float(moments[3]), rtol=1e-13)


@pytest.mark.parametrize("shapes", [(1.3, -0.7, 1, 2, 0.4), (1000, 1000, 1, 1, -1), (1000, 1e-3, 1, 1, 1e-9)])
@mp.workdps(80)
def test_product_cumulants_and_mgf(shapes):
    mu1, mu2, s1, s2, r = map(mp.mpf, shapes)
    a, b = mu1 / s1, mu2 / s2

    def log_mgf(t):  # Aroian (1947), 2.1
        t = t * s1 * s2
        determinant = (1 - (1 + r) * t) * (1 + (1 - r) * t)
        return ((a * a + b * b - 2 * r * a * b) * t * t + 2 * a * b * t) / (2 * determinant) - mp.log(
            determinant
        ) / 2

    dist = normal_product(*shapes)
    assert_allclose(
        [dist.cumulant(k) for k in range(1, 8)], [float(mp.diff(log_mgf, 0, k)) for k in range(1, 8)], 1e-13
    )
    assert_allclose(dist.moment(6), float(mp.diff(lambda t: mp.exp(log_mgf(t)), 0, 6)), rtol=1e-13)
    assert_allclose(dist.mgf(1e-4), float(mp.exp(log_mgf(mp.mpf(1e-4)))), rtol=1e-13)
    assert dist.mgf(-3) == np.inf


@pytest.mark.parametrize("shapes", [(2, 3, 5), (0.05, 1000, 0.5), (1000, 999, 1e5)])
@mp.workdps(50)
def test_logistic_cumulants_and_mgf(shapes):
    a, b, n = map(mp.mpf, shapes)
    dist = genlogistic_sum(*shapes)
    true = [float(n * (mp.psi(k - 1, a) + (-1) ** k * mp.psi(k - 1, b))) for k in range(1, 7)]
    assert_allclose([dist.cumulant(k) for k in range(1, 7)], true, rtol=1e-12)
    t = [-0.04, 0, 1e-3, 0.5]
    assert_allclose(dist.mgf(t), [float((mp.beta(a + s, b - s) / mp.beta(a, b)) ** n) for s in t], rtol=1e-13)
    assert (dist.mgf([-shapes[0], shapes[1], np.inf]) == np.inf).all()


def test_generating_functions_honour_loc_and_scale():
    moved, plain = genlogistic_sum(2, 3, 4, loc=5, scale=0.5), genlogistic_sum(2, 3, 4)
    assert_allclose(moved.mgf(0.4), np.exp(2) * plain.mgf(0.2))
    assert_allclose([moved.cumulant(1), moved.cumulant(3)], [5 + plain.mean() / 2, plain.cumulant(3) / 8])
    assert_allclose(moved.moment(2), moved.var() + moved.mean() ** 2)


def test_lognormal_moments_neither_cancel_nor_overflow():
    assert_allclose(three_param_lognormal(1e-9).stats("vsk"), [1e-18, 3e-9, 16e-18], rtol=1e-14)
    assert_allclose(three_param_lognormal(2, scale=1e-3).moment(20), float(mp.exp(800) / 10**60), rtol=1e-12)
    assert_allclose(three_param_lognormal(25).std(), np.exp(625), rtol=1e-12)
    assert_allclose(
        three_param_lognormal(0.7, 3, 2).stats("mvsk"), stats.lognorm(0.7, 3, 2).stats("mvsk"), 1e-13
    )


def test_very_high_orders():
    assert normal_product(0, 0, 1, 1, 0).moment(201) == genlogistic_sum(1, 1, 2).moment(201) == 0
    assert_allclose(
        normal_product(0, 0, 0.01, 1, 0).moment(200), float(mp.fac2(199) ** 2 / 100**200), rtol=1e-12
    )
    assert_allclose(
        genlogistic_sum(1000, 900, 1).cumulant(200), float(mp.psi(199, 1000) + mp.psi(199, 900)), 1e-12
    )
    assert_allclose(three_param_lognormal(27, scale=1e-250).var(), float(mp.exp(1458) / 10**500), rtol=1e-12)


def test_entropy():
    assert_allclose(
        three_param_lognormal(0.7, 3, 2).entropy(), stats.lognorm(0.7, 3, 2).entropy(), rtol=1e-14
    )
    assert_allclose(
        lognormal_sum(3, 3, 2, 2, 1).entropy(), stats.lognorm(2, scale=2 * np.exp(3)).entropy(), 1e-12
    )
    a, b = np.array([1, 0.05, 40]), np.array([1, 3, 0.7])
    true = special.betaln(a, b) - a * special.psi(a) - b * special.psi(b) + (a + b) * special.psi(a + b)
    assert_allclose(genlogistic_sum.entropy(a, b, 1, scale=3), true + np.log(3), rtol=1e-12)
    bessel = -2 * mp.quad(lambda x: (k := mp.besselk(0, x) / mp.pi) * mp.log(k), [0, 1, 8, 45])
    assert_allclose(normal_product(0, 0, 1, 1, 0).entropy(), float(bessel), rtol=1e-10)
    assert_allclose(normal_product(0, 0, 1, 1, 1).entropy(), stats.chi2(1).entropy(), rtol=1e-11)


class TestExpect:
    @pytest.mark.parametrize(("s", "scale"), [(0.5, 1e-6), (1, 1e6), (6, 1), (1e-7, 1)])
    def test_finds_the_mass(self, s, scale):
        dist = three_param_lognormal(s, scale=scale)
        assert_allclose([dist.expect(), dist.expect(lambda x: x)], scale * np.exp(s * s / 2), rtol=1e-12)

    @pytest.mark.parametrize("strike", [0.3, 2, 1e4])
    @pytest.mark.parametrize("maximum", [max, np.maximum])
    def test_prices_a_call(self, strike, maximum):
        true = mp.exp(0.5) * mp.ncdf(1 - mp.log(strike)) - strike * mp.ncdf(-mp.log(strike))
        assert_allclose(
            three_param_lognormal(1).expect(lambda x: maximum(x - strike, 0)), float(true), rtol=1e-10
        )

    def test_steps_and_scalar_functions(self):
        dist = normal_product(1, 2, 1, 1, 0.3)
        assert_allclose(dist.expect(lambda x: x > 3), dist.sf(3), rtol=1e-10)
        assert_allclose(dist.expect(lambda x: math.exp(0.3 * x)), dist.mgf(0.3), rtol=1e-11)
        assert_allclose(dist.expect(lambda x: 1.0, lb=-1, ub=4), dist.cdf(4) - dist.cdf(-1), rtol=1e-12)
        assert_allclose(dist.expect(lambda x: 1.0, lb=4, ub=-1), dist.cdf(-1) - dist.cdf(4), rtol=1e-12)

    @pytest.mark.parametrize("score", [2, 20, 45])
    def test_shortfall_in_a_far_tail(self, score):
        true = mp.exp(0.5) * mp.ncdf(1 - score) / mp.ncdf(-score)
        assert_allclose(
            three_param_lognormal(1).expect(lb=np.exp(score), conditional=True), float(true), 1e-11
        )

    def test_characteristic_function(self):
        found = genlogistic_sum(1, 1, 2).expect(lambda x: np.exp(0.5j * x), complex_func=True)
        assert_allclose(found, (np.pi / 2 / np.sinh(np.pi / 2)) ** 2, rtol=1e-11)

    def test_divergence_is_reported(self):
        with pytest.warns(AccuracyWarning, match="infinite"):
            genlogistic_sum(1, 1, 2).expect(np.exp)

    def test_empty_range(self):
        assert three_param_lognormal(1).expect(ub=-1) == 0
        assert np.isnan(three_param_lognormal(1).expect(ub=-1, conditional=True))
