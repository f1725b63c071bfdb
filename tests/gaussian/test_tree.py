"""Sums that are computed to a relative error, against published values and independent integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from lnstats import AccuracyWarning, lognormal_sum
from tests.gaussian.covariances import brownian, equicorrelated

from_log = lognormal_sum.from_log


def normal_average(function, low=-14, high=14, points=None):
    def integrand(z):
        return function(z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return integrate.quad(integrand, low, high, points=points, epsabs=0, epsrel=1e-12, limit=400)[0]


def test_published_left_tail():
    """Ben Rached, Hoel and Meo, arXiv 2405.01465."""
    assert_allclose(from_log(np.zeros(16), 0.125**2).cdf(11.2), 1.76128211445875e-31, rtol=1e-10)


@pytest.mark.parametrize(
    ("strike", "price"), [(50, 54.3101760504), (100, 28.0073695445), (150, 15.1640102889)]
)
def test_published_basket_prices(strike, price):
    """Choi (2018)."""
    basket = from_log(np.full(4, -0.4), equicorrelated([0.4 * 5**0.5] * 4, 0.5), weights=25)
    assert_allclose(basket.expect(lambda x: np.maximum(x - strike, 0)), price, rtol=1e-8)
    assert_allclose(basket.expect(lambda x: x - strike, lb=strike), price, rtol=1e-8)


def test_one_and_two_terms_are_the_exact_laws():
    x = np.array([1e-3, 0.7, 5, 1e4])
    assert_allclose(
        from_log([0.3], [0.25], [2]).sf(x), stats.lognorm(0.5, scale=2 * np.exp(0.3)).sf(x), 1e-12
    )
    pair, exact = equicorrelated([1, 0.5], -0.3), lognormal_sum(0, 1 + np.log(3), 1, 0.5, -0.3)
    assert_allclose(from_log([0, 1], pair, [1, 3]).logcdf(x), exact.logcdf(x), rtol=1e-12)
    assert_allclose(from_log([0, 1], pair, [-1, -3]).logsf(-x), exact.logcdf(x), rtol=1e-12)


@pytest.mark.parametrize("sigmas", [(1, 1, 1), (0.1, 0.05, 0.3), (3, 0.5, 0.2)])
def test_three_independent_terms_in_both_tails(sigmas):
    total, pair = from_log([0, 1, -1], np.square(sigmas)), lognormal_sum(0, 1, *sigmas[:2], 0)
    for method, x in ("cdf", total.ppf(1e-30)), ("sf", total.isf(1e-30)), ("pdf", total.median()):
        top = min((np.log(x) + 1) / sigmas[2], 14)
        u = np.linspace(-25, top + 14, 2001)
        z = top - np.logaddexp(0, u)  # dense where the third term nearly reaches x alone
        values = getattr(pair, method)(x - np.exp(sigmas[2] * z - 1)) * stats.norm.pdf(z) * special.expit(u)
        rest = special.ndtr(-top) if method == "sf" else 0
        assert_allclose(getattr(total, method)(x), integrate.trapezoid(values, u) + rest, rtol=1e-8)


@pytest.mark.parametrize("weights", [(1, 1, 1), (1, -1, -2), (-3, 1, 1)])
def test_three_dates_of_brownian_motion(weights):
    """Given the first date, the other two are a correlated pair."""
    total = from_log(np.zeros(3), brownian([0.04, 0.1, 0.3]), weights)
    later = lognormal_sum(0, np.log(weights[2] / weights[1]), 0.06**0.5, 0.26**0.5, (0.06 / 0.26) ** 0.5)
    z = np.linspace(-14, 14, 8001)
    for x in total.ppf([1e-25, 0.3, 1 - 1e-9]):
        rest = (x * np.exp(-0.2 * z) - weights[0]) / weights[1]
        below = later.cdf(rest) if weights[1] > 0 else later.sf(rest)
        assert_allclose(total.cdf(x), integrate.simpson(below * stats.norm.pdf(z), x=z), rtol=1e-9)


def test_published_difference():
    difference = from_log([0, 0], [1, 1], [1, -1])
    assert_allclose(difference.cdf([0, 1]), [0.5, 0.76113372799566], rtol=1e-12)
    assert_allclose(difference.pdf(0), np.exp(0.25) / np.sqrt(4 * np.pi), rtol=1e-10)


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.4, 0.9, 0.999])
def test_difference_of_correlated_terms(rho):
    spread = from_log([0.2, 0], equicorrelated([0.5, 1.1], rho), [1, -1])
    for p in 1e-20, 0.01, 0.5, 0.99:
        x = spread.ppf(p)

        def below(z, x=x):
            return special.ndtr(
                (1.1 * rho * z - np.log(np.exp(0.2 + 0.5 * z) - x)) / (1.1 * np.sqrt(1 - rho**2))
            )

        start = (np.log(x) - 0.2) / 0.5 if x > 0 else -14
        truth = normal_average(below, start, points=np.linspace(start, 14, 40)[1:-1])
        assert_allclose(truth + (x > 0) * special.ndtr(start), p, rtol=1e-10)


def test_constant_terms_shift_the_sum():
    shifted, plain = from_log([0, 1, 0, 2], [1, 0, 2, 0.5], [1, -2, 1, 1]), from_log([0, 0, 2], [1, 2, 0.5])
    x = np.array([0.5, 9, 1e5])
    assert shifted.support() == pytest.approx((-2 * np.e, np.inf))
    assert_allclose(shifted.logsf(x - 2 * np.e), plain.logsf(x), rtol=1e-11)
    assert_allclose(shifted.moment(2), plain.expect(lambda x: (x - 2 * np.e) ** 2), rtol=1e-10)


def test_perfect_correlation():
    sigmas, z = np.array([0.5, 1, 2]), np.array([-11.0, 0.3, 11.0])
    x = np.exp(np.outer(z, sigmas)).sum(axis=1)
    assert_allclose(
        from_log(np.zeros(3), equicorrelated(sigmas, 1)).logcdf(x), special.log_ndtr(z), rtol=1e-11
    )
    same = from_log(np.zeros(5), np.ones((5, 5)), [1, 1, 1, 1, -1])
    assert_allclose(same.sf(x), stats.lognorm(1, scale=3).sf(x), rtol=1e-12)


def test_perfect_negative_correlation_has_a_least_value():
    rates = np.array([0.5, -1, 2])
    total = from_log(np.zeros(3), np.outer(rates, rates))
    least = optimize.minimize_scalar(lambda z: np.exp(rates * z).sum(), tol=1e-12)
    assert_allclose(total.support()[0], least.fun, rtol=1e-13)
    for x in least.fun + np.array([1e-3, 1, 1e4]):
        roots = [
            optimize.brentq(lambda z, x=x: np.exp(rates * z).sum() - x, least.x, end) for end in (-30, 30)
        ]
        assert_allclose(total.sf(x), special.ndtr(roots[0]) + special.ndtr(-roots[1]), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mu", "cov", "weights"),
    [
        (np.zeros(10_000), 1.0, None),
        (np.zeros(7), 1e-8, None),
        (np.zeros(4), 25.0, None),
        (np.zeros(30), brownian(np.arange(30) / 100), np.append(np.ones(29) / 29, -1)),
        (np.arange(6) / 6, 0.1 + np.kron(np.diag([0.2, 0.3]), np.ones((3, 3))) + np.eye(6) / 9, None),
        (np.zeros(4), 0.2 + np.diag([0, 0.1, 0.2, 0.3]), [-2, 1, 1, 1]),
    ],
    ids=["10,000 terms", "narrow", "wide", "floating strike", "sectors", "term that is the factor"],
)
def test_tables_reproduce_the_exact_moments(mu, cov, weights):
    total = from_log(mu, cov, weights)
    mean, variance, skewness = total.stats("mvs")
    assert total.error(total.median()) < 1e-8
    assert_allclose(total.expect(lambda x: (x - mean) ** 2), variance, rtol=1e-9)
    assert_allclose(total.expect(lambda x: (x - mean) ** 3) / variance**1.5, skewness, rtol=1e-8, atol=1e-9)


def test_only_logs_warn_beyond_the_tables():
    total = from_log(np.zeros(16), 0.01)
    assert total.cdf(0.01) == 0
    with pytest.warns(AccuracyWarning, match="Outside"):
        assert -1e6 < total.logcdf(0.01) < -745


def test_a_sum_too_narrow_for_floats_warns():
    with pytest.warns(AccuracyWarning, match="relative error"):
        from_log(np.zeros(3), 1e-18).cdf(3)
