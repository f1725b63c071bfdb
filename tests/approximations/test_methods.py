"""Every approximation is a usable distribution that matches what it claims to."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lnstats import (
    ApproximationWarning,
    genlogistic_sum,
    log_lognormal_sum,
    lognormal_sum,
    normal_product,
)

SUM = (lognormal_sum, (0.2, -0.1, 0.6, 0.5, 0.3))
PRODUCT = (normal_product, (2, 12, 1, 1.5, -0.1))
LOGISTIC = (genlogistic_sum, (2, 2.2, 2))
# Each method, with the number of moments that it matches.
CASES = [
    *((SUM, *pair) for pair in (("fenton_wilkinson", 2), ("shifted_lognormal", 3), ("lognormal_mixture", 4))),
    *((SUM, method, 0) for method in ("schwartz_yeh", "edgeworth", "midpoint", "gauss_legendre")),
    *((PRODUCT, *pair) for pair in (("normal", 2), ("pearson3", 3), ("gram_charlier", 4))),
    *((LOGISTIC, method, 2) for method in ("normal", "logistic", "laplace", "student_t")),
    *((LOGISTIC, *pair) for pair in (("normal_logistic", 2), ("normal_laplace", 2), ("genlogistic", 4))),
    ((genlogistic_sum, (0.6, 0.6, 1)), "logistic_laplace", 4),
]
P = np.array([1e-4, 0.1, 0.5, 0.77, 0.999])


@pytest.mark.parametrize(("exact", "method", "matched"), CASES, ids=[case[1] for case in CASES])
def test_is_a_distribution(exact, method, matched):
    dist, shapes = exact
    plain, rough = dist(*shapes).approx(method), dist(*shapes, loc=3, scale=2).approx(method)
    x = rough.ppf(P)
    assert_allclose(x, 3 + 2 * plain.ppf(P), rtol=1e-11)
    assert_allclose([rough.cdf(x), rough.sf(x)], [P, 1 - P], rtol=1e-9)
    assert_allclose(rough.pdf(x), (rough.cdf(x + 1e-6) - rough.cdf(x - 1e-6)) / 2e-6, rtol=1e-5)
    assert_allclose(
        rough.stats("mvsk")[:matched], dist.stats(*shapes, 3, 2, "mvsk")[:matched], rtol=1e-9, atol=1e-14
    )
    sample = rough.rvs(3000, random_state=0)
    assert stats.kstest(sample, rough.cdf).pvalue > 1e-3
    assert abs(sample.mean() - rough.mean()) < 0.08 * rough.std()
    mean, variance, skewness, kurtosis = plain.stats("mvsk")
    central = np.array([1, 0, variance, skewness * variance**1.5, (kurtosis + 3) * variance**2])
    assert_allclose(plain.moment(4), central @ ([1, 4, 6, 4, 1] * mean ** np.arange(4, -1, -1)), rtol=1e-7)


@pytest.mark.parametrize("method", ["student_t", "normal_logistic", "normal_laplace"])
def test_kurtosis_is_matched(method):
    exact = genlogistic_sum(2, 2.2, 2)
    assert_allclose(exact.approx(method).stats("k"), exact.stats("k"), rtol=1e-12)


@pytest.mark.parametrize("shapes", [(0.5, 3, 1), (3, 0.5, 1), (1, 1, 1e4), (40, 50, 7), (0.05, 0.05, 1.2)])
def test_one_term_matches_four_cumulants(shapes):
    exact = genlogistic_sum(*shapes)
    assert_allclose(exact.approx("genlogistic").stats("mvsk"), exact.stats("mvsk"), rtol=1e-8, atol=1e-14)


def test_one_term_says_when_it_cannot_match_the_kurtosis():
    exact = genlogistic_sum(0.3, 5, 10)
    with pytest.warns(ApproximationWarning, match="three cumulants"):
        rough = exact.approx("genlogistic")
    assert_allclose(rough.stats("mvs"), exact.stats("mvs"), rtol=1e-9)


def test_schwartz_yeh_matches_the_logarithm():
    rough, log = lognormal_sum(0, 1, 1, 3, -0.4).approx("schwartz_yeh"), log_lognormal_sum(0, 1, 1, 3, -0.4)
    assert_allclose([rough.mu, rough.sigma], [log.mean(), log.std()], rtol=1e-13)


def test_moment_matching_broadcasts():
    exact = lognormal_sum([[0], [1]], 0, [0.5, 1, 2], 1, 0.2, scale=3)
    assert_allclose(exact.approx("fenton_wilkinson").stats(), exact.stats(), rtol=1e-12)
    with pytest.raises(ValueError, match="scalar"):
        exact.approx("edgeworth")


@pytest.mark.parametrize("shapes", [(0, 0, 1, 3, 0), (0, 0, 1, 1, -0.95)])
def test_lognormal_mixture_converges_and_shows_its_parts(shapes):
    exact = lognormal_sum(*shapes, scale=2)
    x = exact.ppf(P)
    with pytest.warns(ApproximationWarning, match="Pass `tol`"):
        errors = [
            np.abs(exact.approx("lognormal_mixture", components=k).cdf(x) - P).max() for k in (4, 16, 64, 256)
        ]
        rough = exact.approx("lognormal_mixture", components=9)
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-12
    parts = [stats.lognorm.cdf(x, part.sigma, scale=np.exp(part.mu)) for part in rough.components]
    assert_allclose(rough.weights @ parts, rough.cdf(x), rtol=1e-12)


class TestImproperFormulas:
    @pytest.mark.parametrize(
        ("exact", "method", "reason"),
        [
            (genlogistic_sum(1, 1, 2), "logistic_laplace", "weights"),
            (genlogistic_sum(0.1, 10, 1), "normal_laplace", "weights"),
            (normal_product(1, 1, 1, 1, 0.5), "gram_charlier", "below 0"),
            (lognormal_sum(0, 0, 1, 1, -0.9), "edgeworth", "below 0"),
        ],
    )
    def test_warn_clip_and_refuse(self, exact, method, reason):
        with pytest.warns(ApproximationWarning, match=reason):
            rough = exact.approx(method)
        x = exact.mean() + exact.std() * np.linspace(-12, 12, 500)
        assert ((rough.cdf(x) >= 0) & (rough.cdf(x) <= 1) & (rough.pdf(x) >= 0)).all()
        p = np.linspace(0.001, 0.999, 200)
        assert_allclose(rough.cdf(rough.ppf(p)), p, rtol=1e-9)
        assert (np.diff(rough.ppf(p)) > 0).all()
        for refused in (rough.rvs, rough.entropy):
            with pytest.raises(ValueError, match=reason):
                refused()

    def test_a_negative_weight_keeps_the_formula(self):
        with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
            rough = genlogistic_sum(1, 1, 2).approx("logistic_laplace")
        assert_allclose(rough.weights, [4 / 3, -1 / 3])
        assert_allclose(rough.cdf(1.5), rough.weights @ [part.cdf(1.5) for part in rough.components])


@pytest.mark.parametrize(
    ("exact", "method", "options", "error", "message"),
    [
        (lognormal_sum(0, 0, 1, 1, 0), "normal", {}, ValueError, "'fenton_wilkinson', 'schwartz_yeh'"),
        (
            log_lognormal_sum(0, 0, 1, 1, 0),
            "normal",
            {},
            ValueError,
            "valid names are 'lognormal_mixture', 'normal_mixture'",
        ),
        (lognormal_sum(0, 0, 1, 1, 0), "edgeworth", {"terms": 3}, ValueError, "2 or 4"),
        (lognormal_sum(0, 0, 1, 1, 0), "midpoint", {"m": 0}, ValueError, "m must"),
        (lognormal_sum(0, 0, 1, 1, 0), "midpoint", {"terms": 2}, TypeError, r"\['m'\]"),
        (lognormal_sum(0, 0, -1, 1, 0), "fenton_wilkinson", {}, ValueError, "sigma1"),
        (lognormal_sum(0, 0, 50, 1, 0), "fenton_wilkinson", {}, ValueError, "range of floats"),
    ],
)
def test_refusals(exact, method, options, error, message):
    with pytest.raises(error, match=message):
        exact.approx(method, **options)


def test_error_table():
    exact = lognormal_sum(0, 0, 1, 3, 0)
    table = exact.approx_errors()
    assert [row.cdf_error for row in table] == sorted(row.cdf_error for row in table)
    rough = exact.approx("fenton_wilkinson")
    row = table["fenton_wilkinson"]
    x = np.geomspace(0.01, 100, 20_000)
    assert_allclose(row.cdf_error, np.abs(rough.cdf(x) - exact.cdf(x)).max(), rtol=1e-6)
    assert_allclose(row.quantile_errors, rough.ppf(table.probabilities) / exact.ppf(table.probabilities) - 1)
    assert "1.037" in str(table) and "3.0547" in str(table)
    assert set(lognormal_sum(0, 0, 1, 1, -1).approx_errors().refused) == {
        "midpoint",
        "gauss_legendre",
    }
