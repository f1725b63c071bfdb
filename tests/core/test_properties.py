"""One suite of properties, over every family and its whole range."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import lnstats
from tests.core.strategies import SHAPES
from tests.reference import EPS

every_family = pytest.mark.parametrize("family", SHAPES)
SCORES = np.array([-30, -12, -6, -3, -1.3, -0.2, 0.4, 1.1, 2.7, 7, 11, 30])
TAILS = special.ndtr(-np.abs(SCORES))


def draw(data, family):
    return getattr(lnstats, family)(*data.draw(SHAPES[family]))


def points(dist):
    return np.where(SCORES < 0, dist.ppf(TAILS), dist.isf(TAILS))


def logs(dist, x):
    return np.array([dist.logpdf(x), dist.logcdf(x), dist.logsf(x)])


def allowance(x, found):
    """Twelve digits of the logs, and what rounding x causes."""
    tail = found[1:].min(axis=0)
    return 1e-12 * np.maximum(1, np.abs(found).max(axis=0)) + 16 * EPS * np.abs(x) * np.exp(found[0] - tail)


def assert_same_logs(x, found, other, jitter=1):
    smooth = np.isfinite(found[0])
    assert (np.abs(found - other)[:, smooth] <= jitter * allowance(x, found)[smooth]).all()


@every_family
@given(st.data())
def test_tails_are_monotone_and_add_to_one(family, data):
    dist = draw(data, family)
    marks = points(dist)
    x = np.linspace(marks[:-1], marks[1:], 4, endpoint=False, axis=1).ravel()
    cdf, sf = dist.cdf(x), dist.sf(x)
    assert (np.diff(cdf) >= 0).all() and (np.diff(sf) <= 0).all()
    assert cdf[0] >= 0 and cdf[-1] <= 1
    assert_allclose(cdf + sf, 1, rtol=4 * EPS)


@every_family
@given(st.data())
def test_quantiles_invert_the_tails(family, data):
    dist = draw(data, family)
    x = points(dist)
    found = logs(dist, x)
    assert (np.abs(np.where(SCORES < 0, found[1], found[2]) - np.log(TAILS)) <= allowance(x, found)).all()


@every_family
@given(st.data(), st.floats(-9, 2))
def test_density_integrates_to_the_cdf(family, data, score):
    dist = draw(data, family)
    tails = special.ndtr([score, score + 0.3])
    low, high = dist.ppf(tails)
    edges = [low, 0, high] if low < 0 < high else [low, high]  # the product's pole
    area = integrate.tanhsinh(dist.pdf, edges[:-1], edges[1:], rtol=1e-12, minlevel=5).integral.sum()
    rounding = 32 * EPS * (np.abs([low, high]) * np.nan_to_num(dist.pdf([low, high]))).sum()
    assert_allclose(area, tails[1] - tails[0], rtol=1e-9, atol=rounding)


@every_family
@given(st.data())
def test_moments_match_quadrature(family, data):
    dist = draw(data, family)
    mean, std, skewness, kurtosis = dist.mean(), dist.std(), *dist.stats("sk")
    rounding = 100 * EPS * abs(mean) / std
    for order, true in enumerate((0, 1, skewness, kurtosis + 3), start=1):
        if order <= 2 or kurtosis < 1e50:  # heavier tails hold their mass beyond the smallest probability
            found = dist.expect(lambda x, order=order: ((x - mean) / std) ** order)
            assert abs(found - true) <= (1e-9 + rounding) * (1 + abs(true))


@every_family
@given(st.data())
def test_samples_follow_the_cdf(family, data):
    dist = draw(data, family)
    assert stats.kstest(dist.rvs(size=2000, random_state=7), dist.cdf).pvalue > 1e-5


@every_family
@given(st.data())
def test_tables_equal_the_kernel(family, data):
    dist = draw(data, family)
    x = points(dist)
    found = logs(dist, x)
    for crowd in (4000, 40_000):
        assert_same_logs(x, found, logs(dist, np.append(x, np.full(crowd, x[5])))[:, : x.size])
        quantiles = dist.ppf(np.append(TAILS[:6], np.full(crowd, 0.4)))[:6]
        miss = np.abs(quantiles - x[:6]) * np.exp(found[0] - found[1])[:6]
        assert (miss <= allowance(x, found)[:6]).all()


@every_family
@given(st.data())
def test_own_parameters_equal_shared_ones(family, data):
    dist, sets = getattr(lnstats, family), [data.draw(SHAPES[family]) for _ in range(3)]
    x = np.array([dist.ppf(0.2, *shapes) for shapes in sets])
    alone = np.transpose([logs(dist(*shapes), point) for point, shapes in zip(x, sets)])
    assert_same_logs(x, alone, logs(dist(*np.transpose(sets)), x))


@every_family
@given(st.data(), st.integers(-40, 40))
def test_scale_is_a_change_of_units(family, data, power):
    dist, scale = draw(data, family), 2.0**power
    scaled, x = dist.dist(*dist.args, scale=scale), points(dist)
    assert_allclose(points(scaled), scale * x, rtol=4 * EPS)
    assert_same_logs(x, logs(dist, x), logs(scaled, scale * x) + np.array([[np.log(scale)], [0], [0]]))


@pytest.mark.parametrize("family", ["lognormal_sum", "log_lognormal_sum", "normal_product"])
@given(st.data())
def test_the_two_variables_can_swap(family, data):
    dist = draw(data, family)
    mu1, mu2, sigma1, sigma2, rho = dist.args
    x = points(dist)
    assert_same_logs(x, logs(dist, x), logs(dist.dist(mu2, mu1, sigma2, sigma1, rho), x))


@given(SHAPES["normal_product"])
def test_negating_a_factor_mirrors_the_product(shapes):
    mu1, mu2, sigma1, sigma2, rho = shapes
    dist, mirror = lnstats.normal_product(*shapes), lnstats.normal_product(-mu1, mu2, sigma1, sigma2, -rho)
    x = points(dist)
    assert_same_logs(x, logs(dist, x), logs(mirror, -x)[[0, 2, 1]])


@given(SHAPES["genlogistic_sum"])
def test_swapping_the_shapes_mirrors_the_logistic_sum(shapes):
    a, b, n = shapes
    dist = lnstats.genlogistic_sum(a, b, n)
    x = points(dist)
    assert_same_logs(x, logs(dist, x), logs(lnstats.genlogistic_sum(b, a, n), -x)[[0, 2, 1]])


@given(SHAPES["lognormal_sum"])
def test_the_log_of_the_sum_is_its_sibling(shapes):
    dist = lnstats.log_lognormal_sum(*shapes)
    y = points(dist)
    found = logs(lnstats.lognormal_sum(*shapes), np.exp(y)) + np.array([y, 0 * y, 0 * y])
    assert_same_logs(np.abs(y) + 1 + np.abs(shapes[:2]).max(), logs(dist, y), found)
