"""Sums of independent products."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats import normal_product
from tests.reference import EPS
from tests.strategies import SHAPES, costly

sum_of = normal_product.sum_of


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0, 0.6, -0.9999])
@pytest.mark.parametrize("count", [2, 3, 40, 1000])
@mp.workdps(30)
def test_a_sample_covariance_is_variance_gamma(count, rho):
    dist = sum_of(np.zeros(count), 0, 1, 1, rho)
    x = np.array([*dist.ppf([1e-100, 1e-3, 0.4]), *dist.isf([1e-3, 1e-100])])
    order, r = mp.mpf(count - 1) / 2, mp.mpf(rho)

    def log_density(point):
        z = mp.mpf(point) / (1 - r * r)
        bessel = mp.besselk(order, abs(z)) if abs(z) < 20 else by_integral(abs(z))
        return float(
            r * z
            + mp.log(
                bessel * (abs(point) / 2) ** order / mp.gamma(order + 0.5) / mp.sqrt(mp.pi * (1 - r * r))
            )
        )

    def by_integral(z):
        peak = mp.asinh(order / z)
        edges = [0, 0.8 * peak, peak, *(peak + k / mp.sqrt(mp.hypot(z, order)) for k in (2, 6, 14))]
        return mp.exp(-z) * mp.quad(lambda t: mp.exp(-z * (mp.cosh(t) - 1)) * mp.cosh(order * t), edges)

    assert_allclose(dist.logpdf(x), [log_density(point) for point in x], rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("crowd", [0, 40_000])
def test_two_standard_products_are_laplace(crowd):
    x = np.array([-900, -3, -1e-9, 0, 1e-200, 0.5, 40])
    dist, points = sum_of([0, 0], 0, 1, 1, 0), np.append(x, np.ones(crowd))
    assert_allclose(dist.logpdf(points)[: x.size], -np.abs(x) - np.log(2), rtol=1e-12)
    assert_allclose(dist.cdf(points)[: x.size], stats.laplace.cdf(x), rtol=1e-12)
    assert_allclose(
        dist.ppf(np.append([1e-9, 0.8], np.full(crowd, 0.3)))[:2], stats.laplace.ppf([1e-9, 0.8]), 1e-12
    )


@pytest.mark.parametrize("count", [2, 3, 9])
def test_perfect_correlation_gives_chi_square(count):
    dist, x = sum_of(np.zeros(count), 0, 1, 1, 1), np.array([1e-60, 1e-8, 1, 9, 400])
    assert dist.support() == (0, np.inf)
    assert_allclose(
        [dist.pdf(x), dist.cdf(x), dist.sf(x)],
        [f(x, count) for f in (stats.chi2.pdf, stats.chi2.cdf, stats.chi2.sf)],
        1e-11,
    )
    assert_allclose(dist.pdf(0), stats.chi2.pdf(0, count))
    assert_allclose(sum_of(np.zeros(count), 0, 1, 1, -1).sf(-x), dist.cdf(x), rtol=1e-12)


def test_opposite_squares_are_one_product():
    x = [-20, -1e-50, 0, 2]
    assert_allclose(
        sum_of([1, 2], [1, -2], 1, 1, [1, -1]).pdf(x), normal_product.pdf(x, 3, -1, 2**0.5, 2**0.5, 0), 1e-11
    )


@given(SHAPES["normal_product"])
def test_a_negligible_second_product_changes_nothing(shapes):
    alone = normal_product(*shapes)
    dist = sum_of(*np.transpose([shapes, (0, 0, 1e-30 * shapes[2], shapes[3], 0.5)]))
    p = np.array([1e-100 if abs(shapes[4]) < 1 else 1e-4, 1e-5, 0.3])  # the second product blurs an end
    for x, tail in ((alone.ppf(p), dist.cdf), (alone.isf(p), dist.sf)):
        assert (np.abs(tail(x) - p) <= 1e-10 * p + 16 * EPS * np.abs(x) * alone.pdf(x)).all()


@costly
@given(st.lists(SHAPES["normal_product"], min_size=2, max_size=5))
def test_any_sum_has_its_moments_in_any_order(terms):
    dist, backward = sum_of(*np.transpose(terms)), sum_of(*np.transpose(terms[::-1]))
    x = dist.ppf(special.ndtr([-9, -1, 0.5, 4]))
    assert_allclose(backward.cdf(x), dist.cdf(x), rtol=1e-9)
    mean, variance = np.sum([normal_product.stats(*shapes) for shapes in terms], axis=0)
    assert_allclose(dist.stats(), [mean, variance], atol=1e-12 * np.sqrt(variance))
    assert_allclose(dist.expect(lambda x: (x - mean) ** 2), variance, rtol=1e-9)


def test_samples_and_generating_function():
    shapes = np.array([[1, 2, 1, 0.5, 0.3], [-3, 1, 2, 1, -0.8], [0, 0, 1, 1, 1]])
    dist = sum_of(*shapes.T)
    assert stats.kstest(dist.rvs(5000, random_state=0), dist.cdf).pvalue > 1e-3
    assert_allclose(dist.mgf(0.1), normal_product.mgf(0.1, *shapes.T).prod())
    assert_allclose(dist.cumulant(3), normal_product.cumulant(3, *shapes.T).sum())


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (([1, 2], [1, 2, 3], 1, 1, 0), "mu2 has shape"),
        (([], 0, 1, 1, 0), "one value for each"),
        (([1, 2], 0, [1, -1], 1, 0), "sigma1 must"),
        (([1, np.nan], 0, 1, 1, 0), "mu1 must"),
        (([1, 2], 0, 1, 1, 1.5), "rho must"),
    ],
)
def test_bad_terms(shapes, message):
    with pytest.raises(ValueError, match=message):
        sum_of(*shapes)
