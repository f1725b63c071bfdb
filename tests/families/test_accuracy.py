"""Twelve digits against mpmath and closed forms."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import lnstats
from lnstats import genlogistic_sum, log_lognormal_sum, lognormal_sum, normal_product, three_param_lognormal
from tests import reference
from tests.reference import exact
from tests.routes import few_kernel_points


@pytest.mark.parametrize(
    ("family", "route"),
    # The log of the sum shares the sum's integrals, so two routes suffice for it.
    [
        *product(reference.FAMILIES, reference.ROUTES),
        ("log_lognormal_sum", "kernel"),
        pytest.param("log_lognormal_sum", "cells", marks=pytest.mark.slow),
    ],
)
def test_reference_values(family, route):
    for method, errors in reference.errors(family, reference.load(family), route).items():
        assert np.nanmax(errors) < 1e-12, method


@pytest.mark.parametrize("family", reference.FAMILIES)
def test_the_generator_gives_the_committed_values(family):
    row = reference.load(family)[-3]
    assert_allclose(np.array(getattr(exact, family)(*row[:-3].tolist()), float), row[-3:], rtol=1e-15)


def test_product_of_standard_normals_is_bessel():
    x = np.array([1e-300, 1e-40, 1e-12, 0.01, 1, 30, 5000, 1e40])
    dist = normal_product(0, 0, 1, 1, 0)
    true = [float(mp.log(mp.besselk(0, point) / mp.pi)) for point in x]
    assert_allclose(dist.logpdf([x, -x]), [true, true], rtol=1e-13)
    assert dist.pdf(0) == np.inf
    assert_allclose([dist.cdf(1), dist.sf(50)], [0.8955031684976738, 1.07499588678861e-23], rtol=1e-13)


@pytest.mark.parametrize("rho", [-0.9999, -0.3, 0.8, 1 - 1e-9])
def test_product_is_negative_with_the_orthant_probability(rho):
    assert_allclose(normal_product.cdf(0, 0, 0, 2, 3, rho), np.arccos(rho) / np.pi, rtol=1e-12)


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.05, 7), (300, 0.4), (1000, 1000)])
def test_one_logistic_term_is_the_logit_of_a_beta(a, b):
    x = genlogistic_sum.ppf([1e-200, 1e-9, 0.1, 0.5], a, b, 1)
    with mp.workdps(40):
        true = [float(mp.log(mp.betainc(a, b, 0, mp.sigmoid(point), regularized=True))) for point in x]
    assert_allclose(genlogistic_sum.logcdf(x, a, b, 1), true, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("shapes", [(0.3, 7.9, 4.5), (8.1, 1.5, 6.3), (6, 7, 24.7), (0.06, 0.08, 9.5)])
def test_logistic_sums_where_the_taylor_series_takes_over(shapes):
    # A fractional n shows any logarithm that is on the wrong branch.
    x = genlogistic_sum.ppf([1e-3, 0.8], *shapes)
    true = [float(exact.genlogistic_sum(*shapes, point)[1]) for point in x]
    assert_allclose(genlogistic_sum.logcdf(x, *shapes), true, rtol=1e-12)
    assert_allclose([genlogistic_sum.logcdf(point, *shapes) for point in x], true, rtol=1e-12)


def test_two_logistic_terms():
    y = np.array([-600, -30, -2.0, 0.5])
    assert_allclose(
        genlogistic_sum.cdf(y, 1, 1, 2), np.exp(y) * (np.expm1(y) - y) / np.expm1(y) ** 2, rtol=1e-12
    )


@pytest.mark.parametrize("method", reference.METHODS)
def test_three_parameter_lognormal_replaces_scipys(method):
    x = [0, 1e-200, 0.3, 0.99, 1] if method in ("ppf", "isf") else [-np.inf, 2, 3, 3.001, 5, 1e6, np.inf]
    ours, theirs = three_param_lognormal(0.7, 3, 2), stats.lognorm(0.7, 3, 2)
    assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), rtol=1e-13)


class TestPerfectCorrelation:
    def test_opposed_equal_terms(self):
        dist, w = lognormal_sum(0, 0, 1, 1, -1), np.array([2 + 1e-13, 2.001, 3, 1e9])
        score = np.arccosh(w / 2)
        assert dist.support() == (2, np.inf)
        assert (dist.cdf(2), dist.pdf(1.9), dist.pdf(2), dist.ppf(0)) == (0, 0, np.inf, 2)
        assert_allclose(dist.cdf(w), special.erf(score / np.sqrt(2)), rtol=1e-13)
        assert_allclose(dist.logsf(w[1:]), np.log(2) + special.log_ndtr(-score[1:]), rtol=1e-13)
        assert_allclose(dist.pdf(w), 2 * stats.norm.pdf(score) / np.sqrt((w - 2) * (w + 2)), rtol=1e-12)

    @pytest.mark.parametrize("sigmas", [(1, 1), (0.001, 10), (2, 0.3)])
    def test_comonotone_quantiles_add(self, sigmas):
        p = np.array([1e-250, 1e-5, 0.3, 0.9])
        true = np.exp(1 + sigmas[0] * special.ndtri(p)) + np.exp(-2 + sigmas[1] * special.ndtri(p))
        assert_allclose(lognormal_sum.ppf(p, 1, -2, *sigmas, 1), true, rtol=1e-13)

    def test_product_is_a_noncentral_chi_square(self):
        p = np.array([1e-3, 0.4, 0.99])
        square = stats.ncx2(1, 4, loc=-6, scale=6)  # (2 Z + 2)(3 Z + 9) = 6 ((Z + 2)^2 - 1)
        x = square.ppf(p)
        for sign in (1, -1):
            dist = normal_product(2, sign * 9, 2, 3, sign)
            assert sorted(sign * np.array(dist.support())) == [-6, np.inf]
            assert_allclose((dist.cdf if sign > 0 else dist.sf)(sign * x), square.cdf(x), rtol=1e-11)
            assert_allclose(dist.pdf(sign * x), square.pdf(x), rtol=1e-11)

    @pytest.mark.parametrize("sign", [-1, 1])
    @pytest.mark.parametrize("dist", [lognormal_sum, log_lognormal_sum, normal_product])
    @pytest.mark.parametrize("shapes", [(0, 0, 1, 1), (0.3, -1, 0.5, 2), (1, 2, 0.01, 0.03)])
    def test_nearly_perfect_is_next_to_perfect(self, dist, shapes, sign):
        locked, near = dist(*shapes, sign), dist(*shapes, sign * (1 - 1e-12))
        p = np.array([0.05, 0.5, 0.999, 1 - 1e-12][:: sign if dist is normal_product else 1])
        p = np.clip(p, 0.05, 0.95) if dist is normal_product else p
        x = locked.ppf(p)
        assert_allclose(locked.cdf(x), p, rtol=1e-10)
        for method in ("pdf", "cdf", "sf"):
            assert_allclose(getattr(near, method)(x), getattr(locked, method)(x), rtol=1e-6)

    @pytest.mark.parametrize("family", ["lognormal_sum", "log_lognormal_sum", "normal_product"])
    def test_correlations_mix_in_one_call(self, family):
        dist, rho = getattr(lnstats, family), np.array([-1, -0.5, 1, 0, -1])
        x = dist.ppf(0.3, 0.2, 1, 1, 2, rho)
        assert_allclose([dist.cdf(point, 0.2, 1, 1, 2, r) for point, r in zip(x, rho)], 0.3, rtol=1e-12)
        assert_allclose(dist.cdf(x, 0.2, 1, 1, 2, rho), 0.3, rtol=1e-12)

    @pytest.mark.parametrize("rho", [-1, 1])
    @pytest.mark.parametrize("dist", [lognormal_sum, log_lognormal_sum, normal_product])
    def test_tables_reach_the_edge(self, dist, rho):
        frozen, p = dist(0.2, 1, 1, 2, rho), np.linspace(0, 1, 50_001)
        with few_kernel_points(dist, p.size // 5):
            x = frozen.ppf(p)
            tails = frozen.cdf(x)
        assert (x[0], x[-1]) == frozen.support()
        assert_allclose(x[::499], frozen.ppf(p[::499]), rtol=1e-11, atol=1e-12)
        assert_allclose(tails[::499], frozen.cdf(x[::499]), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        ("log_lognormal_sum", (0.2, 0.2, 0.05, 0.6, -0.9994)),  # two steep arms
        ("log_lognormal_sum", (3.0, -0.3, 9.4, 1e-5, -0.55)),  # far along one of them
        ("normal_product", (5.4, -2, 1, 1, 0.9986)),
        ("normal_product", (6, 1e5, 1, 1, -0.999999)),
        ("genlogistic_sum", (9000, 0.05, 0.5)),
    ],
)
def test_steep_curves_alone_and_together(family, shapes):
    dist = getattr(lnstats, family)(*shapes)
    x = dist.ppf([1e-6, 0.4, 0.9])
    true = np.array([getattr(exact, family)(*shapes, point) for point in x.tolist()], float).T
    for method, expected in zip((dist.logpdf, dist.logcdf, dist.logsf), true):
        allowed = 1e-12 * np.maximum(1, abs(expected)) + 4e-15 * abs(x) * np.exp(
            true[0] - true[1:].min(axis=0)
        )
        assert (abs(method(x) - expected) < allowed).all()
        assert (abs([method(point) for point in x] - expected) < allowed).all()


@pytest.mark.parametrize("mean", [1e17, 1e100])
def test_a_product_with_a_constant_factor_is_normal(mean):
    z = np.array([-7, -1, 0.3, 2, 9])
    dist = normal_product(mean, 1, 1, 1, 0.5)
    assert_allclose(dist.logcdf(mean * (1 + z)), special.log_ndtr(z), rtol=1e-13)
    assert_allclose(dist.ppf(special.ndtr(z[::2][:2])), mean * (1 + z[::2][:2]), rtol=1e-13)


@pytest.mark.parametrize("shapes", [(1e-8, 40, 0.9), (1e-30, 2, 0.5), (2e-10, 18, -1 + 1e-13)])
def test_a_sum_with_a_constant_term_is_a_lognormal_and_gets_tables(shapes):
    z = np.linspace(0.2, 5, 40_000)
    with few_kernel_points(lognormal_sum, 3000):
        found = lognormal_sum.sf(1 + np.exp(shapes[1] * z), 0, 0, *shapes)
    assert_allclose(found, special.ndtr(-z), rtol=1e-10)  # the narrow term moves it by that much


@pytest.mark.parametrize(
    "dist",
    [log_lognormal_sum(0.002, 0.139, 1.55, 0.0015, -0.73), normal_product(-0.13, -0.01, 1, 1, 0.99986)],
)
def test_cells_keep_the_digits_of_a_density_near_one(dist):
    x = dist.ppf(special.ndtr(np.linspace(-6, 6, 45_000)))
    true = np.concatenate([dist.logpdf(part) for part in np.split(x[::15], 20)])
    assert (abs(dist.logpdf(x)[::15] - true) < 5e-13 * np.maximum(1, abs(true))).all()
    assert dist.cdf(x).max() <= 1


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5])
def test_the_far_tail_of_two_wide_terms_is_that_of_each(rho):
    y = np.linspace(150, 250, 150) if rho > 0 else np.linspace(80, 120, 150)
    each = np.logaddexp(special.log_ndtr(-y / 10), special.log_ndtr((0.5 - y) / 10))
    assert_allclose(log_lognormal_sum.logsf(y, 0, 0.5, 10, 10, rho), each, rtol=1e-12)


@pytest.mark.parametrize("shapes", [(0, 0, 2, 10, 0.9999), (0, 0, 0.1, 3, 0), (0, 0, 0.5, 4, 0.5)])
def test_tables_keep_the_digits_of_a_sum_near_zero(shapes):
    dist, x = lognormal_sum(*shapes), np.geomspace(1e-12, 3, 150)
    assert_allclose(dist.logcdf(np.tile(x, 300))[:150], dist.logcdf(x), rtol=1e-12)
