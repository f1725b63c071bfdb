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
from tests.core.routes import few_kernel_points
from tests.reference import exact


@pytest.mark.parametrize(
    ("family", "route"),
    # The log of the sum shares the sum's integrals, so two routes suffice for it.
    [*product(reference.FAMILIES, reference.ROUTES), *product(["log_lognormal_sum"], ["kernel", "cells"])],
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
