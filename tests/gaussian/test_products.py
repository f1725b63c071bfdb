"""Products of several normals."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from lnstats import normal_product
from lnstats._families.normal_product.products import Squares
from tests.gaussian.covariances import dense, equicorrelated

from_cov = normal_product.from_cov


def cdf_given_the_first(mu, cov, x):
    """Average the two-factor cdf over the first factor, on each side of 0 and on a log scale near it."""
    slopes = cov[0, 1:] / cov[0, 0]
    rest = cov[1:, 1:] - np.outer(slopes, cov[0, 1:])
    sigmas, std, total = np.sqrt(rest.diagonal()), np.sqrt(cov[0, 0]), 0.0
    for side in 1, -1:
        low, high = side * mu[0] + np.array([-10, 10]) * std
        if high > 0:
            u = np.linspace(np.log(np.expm1(low)) if low > 0 else -25, high, 1501)
            first = side * np.logaddexp(0, u)
            pair = normal_product(
                *(mu[1:, None] + np.outer(slopes, first - mu[0])), *sigmas, rest[0, 1] / sigmas.prod()
            )
            below = pair.cdf(x / first) if side > 0 else pair.sf(x / first)
            total += integrate.trapezoid(below * stats.norm.pdf(first, mu[0], std) * special.expit(u), u)
    return total


def test_three_standard_normals():
    product = from_cov([0, 0, 0], np.eye(3))
    assert_allclose(product.cdf([-1, 0, 1]), [1 - 0.92669192245645, 0.5, 0.92669192245645], rtol=1e-11)
    assert product.pdf(0) == from_cov([0, 7, 7], 1).pdf(0) == np.inf > from_cov([0, 9, 9], 1).pdf(0) > 0
    assert_allclose(product.stats("mvsk"), [0, 1, 0, 24])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mu", "cov"),
    [
        ([1, -2, 0.5], dense([1, 0.7, 2], 4, seed=3)),
        ([1, 2, 3], equicorrelated([1, 1, 1], 0.999)),
        ([50, 50, -50], equicorrelated([1, 1, 1], 0.999)),
    ],
)
def test_three_correlated_factors(mu, cov):
    product = from_cov(mu, cov)
    for p in 1e-9, 0.6:
        assert_allclose(cdf_given_the_first(np.array(mu), cov, product.ppf(p)), p, rtol=1e-8)
    mean, variance, _, kurtosis = product.stats("mvsk")
    assert_allclose(product.expect(lambda x: (x - mean) ** 4), (kurtosis + 3) * variance**2, rtol=1e-9)
    x = np.append(product.ppf([1e-12, 1e-6, 0.1, 0.999]), [0, 1e-200] if abs(mu[0]) < 10 else [])
    for method in product.logcdf, product.logsf, product.logpdf:  # a few points do without the tables
        assert_allclose(method(x), method(np.tile(x, 20))[: len(x)], rtol=0, atol=1e-8)


@pytest.mark.parametrize(("mu", "rho"), [((0, 0), 0.0), ((1, -3), 0.6), ((50, 2), -0.999)])
def test_the_inner_density_is_the_two_factor_density(mu, rho):
    t = np.linspace(-60, 5.5, 40)
    for sign in 1, -1:
        truth = normal_product(*mu, 1, 2, rho).logpdf(sign * np.exp(t))
        with np.errstate(all="ignore"):
            found = Squares.of(mu[0], sign * mu[1] / 2, sign * rho).logpdf(np.exp(t) / 2) - np.log(2)
        assert_allclose(np.maximum(found, -900), np.maximum(truth, -900), rtol=1e-9, atol=1e-10)


def test_one_and_two_factors_and_constants():
    x = np.array([-30, -1, 0.2, 25])
    assert_allclose(from_cov([1], [4]).sf(x), stats.norm(1, 2).sf(x), rtol=1e-11)
    cov = equicorrelated([1, 0, 2], 0.4)
    assert_allclose(from_cov([1, -3, 2], cov).cdf(x), normal_product(1, 2, 1, 2, 0.4).sf(x / -3), rtol=1e-11)


def test_perfectly_correlated_factors():
    z = np.array([-12, -1e-4, 0.5, 9])
    assert_allclose(from_cov([0, 0, 0], np.ones((3, 3))).logcdf(z**3), special.log_ndtr(z), rtol=1e-11)
    fourth = from_cov([1, 1, 1, 1], np.ones((4, 4)))
    assert_allclose(fourth.sf(z**4), stats.ncx2(1, 1).sf(z**2), rtol=1e-10)


def test_four_correlated_factors_report_their_error():
    mu, cov = np.array([3.0, 2, 4, 5]), np.kron(np.eye(2), equicorrelated([1, 1], 0.5))
    exact, general = from_cov(mu, cov), from_cov(mu, cov + 1e-10, tol=1e-3)
    x = np.append(exact.ppf([1e-6, 0.001, 0.02, 0.1, 0.5, 0.9, 0.999]), np.linspace(-3, 3, 25))
    assert exact.error(x).max() < 1e-9 < general.error(x).max() < 1e-3
    assert (np.abs(general.cdf(x) - exact.cdf(x)) < 2 * general.error(x)).all()
    assert_allclose(general.stats("mvsk"), exact.stats("mvsk"), rtol=1e-8)
    assert stats.kstest(general.rvs(5000, random_state=0), exact.cdf).pvalue > 1e-3


def test_large_means_keep_the_central_moments():
    """With equal means m, the skewness tends to 2 sqrt(3) / m."""
    assert_allclose(from_cov([1e6] * 3, 1).stats("s"), 2 * 3**0.5 / 1e6, rtol=1e-9)


def test_order_and_pickling_change_nothing():
    mu, cov, order = np.array([20.0, 30, 40]), dense([1, 2, 3], 4, seed=0), [2, 0, 1]
    product, x = from_cov(mu, cov), [1e4, 2.4e4, 4e4]
    assert_array_equal(
        pickle.loads(pickle.dumps(from_cov(mu[order], cov[np.ix_(order, order)]))).sf(x), product.sf(x)
    )


@pytest.mark.parametrize(
    ("mu", "cov", "message"),
    [
        ([0, 1], [0, 1], "constant"),
        ([0, 1], [[1, 2], [2, 1]], "not positive semidefinite"),
        (np.ones(101), 1, "size limit"),
        (np.ones(17), equicorrelated(np.ones(17), 0.2), "size limit"),
    ],
)
def test_bad_input_is_named(mu, cov, message):
    with pytest.raises(ValueError, match=message):
        from_cov(mu, cov)
