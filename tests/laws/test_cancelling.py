"""Values whose plain formulas cancel, overflow or jump."""

import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lnstats
from lnstats import AccuracyWarning, genlogistic_sum, log_lognormal_sum, lognormal_sum, normal_product
from lnstats import three_param_lognormal as lognormal


@pytest.mark.parametrize(("tiny", "rho"), [(1e-7, 0), (1e-10, 0), (1e-16, 0), (1e-16, 0.5), (0, 0.5)])
def test_a_nearly_constant_factor_gives_a_normal_term(tiny, rho):
    z, w = np.polynomial.hermite_e.hermegauss(160)
    a, x = 0.45 + 0.12 * z[:, None], np.array([-0.4, 0.1, 0.3, 1.2])
    scores = (x - 0.15 - 0.35 * a) / np.hypot(0.09, 0.11 * a)
    total = normal_product.sum_of([0.45, 0.15], [0.35, 1], [0.12, 0.09], [0.11, tiny], [0, rho])
    assert_allclose([total.cdf(x), total.sf(x)], w @ special.ndtr([scores, -scores]) / w.sum(), rtol=1e-11)


def test_constant_factors_alone_give_a_normal_law():
    total = normal_product.sum_of([1, 2, 3, 0], [2, 1, 5, 1], [3, 0, 0, 0], [0, 4, 0, 1], 0.9)
    x = np.array([-400, 19, 30])
    assert_allclose(total.logcdf(x), stats.norm.logcdf(x, 19, 10), rtol=1e-12)
    with pytest.raises(ValueError, match="constant"):
        normal_product.sum_of([1, 2], 1, 0, 0, 0)


def test_a_square_far_from_zero_keeps_its_edge():
    total, x = normal_product.sum_of([200, 1], [200, 1], 1, 1, 1), np.array([39_000, 40_003, 42_000])
    assert total.support()[0] == 0
    assert_allclose(total.cdf(x), stats.ncx2.cdf(x, 2, 40_001), rtol=1e-9)
    assert -20_010 < total.logcdf(1.0) < -19_500


def test_a_precise_factor_is_a_constant():
    found = normal_product.from_cov([2, 0.5, 0.3], [1e-18, 0.01, 0.01]).cdf(0.2)
    assert_allclose(found, normal_product.cdf(0.1, 0.5, 0.3, 0.1, 0.1, 0), rtol=1e-12)


def test_terms_that_cancel_leave_the_rest():
    cov = np.outer([1, 1, 1, 0], [1, 1, 1, 0]) + np.diag([0, 0, 0, 1])
    found = lognormal_sum.from_log(np.zeros(4), cov, [1, -1, 0.5, 1]).cdf(2)
    assert_allclose(found, lognormal_sum.cdf(2, np.log(0.5), 0, 1, 1, 0), rtol=1e-12)


def shifted_lognormal_moment(order, s, loc, scale):
    with mpmath.workdps(80):
        terms = (
            mpmath.binomial(order, k)
            * mpmath.mpf(loc) ** (order - k)
            * mpmath.mpf(scale) ** k
            * mpmath.exp((k * mpmath.mpf(s)) ** 2 / 2)
            for k in range(order + 1)
        )
        return float(mpmath.fsum(terms))


@pytest.mark.parametrize("case", [(12, 0.01, -1, 1), (5, 0.001, -2, 2), (1100, 0.001, 0.5, 0.5)])
def test_moments_with_a_loc(case):
    assert_allclose(lognormal.moment(*case), shifted_lognormal_moment(*case), rtol=1e-9)


@pytest.mark.parametrize("order", [2, 4, 8])
def test_moments_of_a_narrow_difference(order):
    """The logs' half sum and half difference are independent, and the latter enters as twice its sinh."""
    s = 1e-3 / np.sqrt(2)
    with mpmath.workdps(80):
        powers = mpmath.fsum(
            (-1) ** k * mpmath.binomial(order, k) * mpmath.exp(((order - 2 * k) * mpmath.mpf(s)) ** 2 / 2)
            for k in range(order + 1)
        )
    found = lognormal_sum.from_log([0, 0], 1e-6, [1, -1]).moment(order)
    assert_allclose(found, float(powers) * np.exp((order * s) ** 2 / 2), rtol=1e-7)


def test_high_orders_at_a_small_scale():
    assert_allclose(
        normal_product(0, 0, 1, 1, 0, scale=0.01).cumulant(200),
        float(mpmath.factorial(199) / mpmath.mpf(10) ** 400),
        rtol=1e-11,
    )
    size = float(mpmath.factorial(200) * 2 * mpmath.altzeta(200) / mpmath.mpf(10) ** 400)
    assert_allclose(genlogistic_sum(1, 1, 1, scale=0.01).moment(200), size, rtol=1e-10)
    assert lognormal(1e-3).moment(10_000) == pytest.approx(np.exp(50))


def test_the_log_of_a_wide_sum():
    excess = 20 * (stats.norm.pdf(1) - stats.norm.sf(1))
    assert_allclose(log_lognormal_sum.from_log([0, 0, 0], [1, 0.25, 400]).stop_loss(20), excess, rtol=1e-6)
    law = log_lognormal_sum.from_log([0], [300.0**2])
    assert_allclose(law.rvs(10_000, random_state=0).std(), 300, rtol=0.02)
    with pytest.warns(AccuracyWarning, match="range of floats"):
        law.std()


@pytest.mark.parametrize("weights", [[1, 1], [1, -1], [1, 1, 1]])
def test_a_tolerance_that_floats_cannot_meet_warns(weights):
    cov = 1e-14 * np.array([[1, -0.2, 0.3], [-0.2, 2, 0.1], [0.3, 0.1, 1.5]])[: len(weights), : len(weights)]
    total = lognormal_sum.from_log(np.zeros(len(weights)), cov, weights, tol=1e-9)
    with pytest.warns(AccuracyWarning):
        total.cdf(total.mean())


@pytest.mark.parametrize(("size", "sigmas"), [(20, (0.15, 0.45)), (18, (0.3, 0.3)), (8, (0.2, 0.45))])
def test_a_quantile_is_smooth_in_the_weights(size, sigmas):
    """Also where terms are alike, and where a weight is 0."""
    sigma, lags = np.linspace(*sigmas, size), np.abs(np.subtract.outer(*[np.arange(size)] * 2))
    cov, held = (0.3 + 0.7 * 0.5**lags) * np.outer(sigma, sigma), np.append(0, np.full(size - 1, 1 / size))

    def quantile(first):
        return lognormal_sum.from_log(-(sigma**2) / 2, cov, np.append(first, held[2:])).ppf(0.05)

    assert_allclose(
        optimize.approx_fprime(held[:2], quantile),
        optimize.approx_fprime(held[:2], quantile, 4e-3),
        rtol=0.02,
    )


@pytest.mark.parametrize("ratio", [30, 500, 1e5, -1e5])
def test_pearsons_law_keeps_its_tails_near_the_normal(ratio):
    rough = normal_product(abs(ratio), ratio, 1, 1, 0).approx("pearson3")
    skew, standard = rough.args[0], rough.dist(*rough.args)
    with mpmath.workdps(40):
        shape = 4 / mpmath.mpf(skew) ** 2

        def density(x):
            y = shape + 2 * x / skew
            return mpmath.exp((shape - 1) * mpmath.log(y) - y - mpmath.loggamma(shape)) * 2 / abs(skew)

        expected = [float(mpmath.quad(density, ends)) for ends in ([-12, -8, -5], [5, 8, 16])]
        assert_allclose(standard.pdf(5), float(density(5)), rtol=1e-8)
    assert_allclose([standard.cdf(-5), standard.sf(5)], expected, rtol=1e-8)
    assert_allclose([standard.ppf(expected[0]), standard.isf(expected[1])], [-5, 5], rtol=1e-8)


def test_pearsons_law_has_an_end():
    rough = pickle.loads(pickle.dumps(normal_product(4, -4, 1, 1, 0).approx("pearson3")))
    assert rough.support()[1] == rough.expected_shortfall(1) == pytest.approx(6.6875)


def test_any_fitted_family_has_the_risk_measures():
    fitted = lnstats.fit(stats.expon, [1.0, 2, 6], floc=0).dist
    for law in fitted, pickle.loads(pickle.dumps(fitted)):
        assert_allclose(
            [law.stop_loss(6), law.expected_shortfall(0.9)], [3 * np.exp(-2), 3 + 3 * np.log(10)], rtol=1e-7
        )
