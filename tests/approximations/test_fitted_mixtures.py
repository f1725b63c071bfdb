"""Mixtures that are fitted to a law, summed here from their components."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import lnstats
from lnstats import ApproximationWarning, genlogistic_sum, lognormal_sum, normal_product
from tests.strategies import between, costly, spread

P = np.append(np.linspace(1e-4, 1 - 1e-4, 4001), special.ndtr(np.linspace(-5.5, 5.5, 201)))
NEAR_ZERO = np.outer([-1, 1], np.geomspace(1e-9, 1, 200)).ravel()


def largest_error(mixture, law):
    x = np.append(law.ppf(P), NEAR_ZERO)
    assert (mixture.weights > 0).all() and mixture.weights.sum() == pytest.approx(1, abs=1e-14)
    return np.abs(mixture.weights @ [part.cdf(x) for part in mixture.components] - law.cdf(x)).max()


@pytest.mark.parametrize(
    ("law", "kind", "tol", "most"),
    [
        (lognormal_sum(0, 0, 1, 1, -0.9, scale=1e30), "lognormal", 1e-6, 12),
        (lognormal_sum(0, 0, 0.1, 2, 0), "lognormal", 1e-4, 12),
        (lognormal_sum(0, 0, 1, 2, -1), "lognormal", 1e-6, 24),
        (lognormal_sum(0, 0, 5, 6, 0), "lognormal", 1e-2, 4),
        (lognormal_sum.from_log([0, 0, 1, 3], [0.3, 1, 0.5, 0]), "lognormal", 1e-6, 12),
        (lnstats.three_param_lognormal(2, 5), "lognormal", 1e-9, 1),
        (lnstats.lognormal_mixture(0, 9, 0.1, 1, 0.999), "lognormal", 1e-6, 4),
        (lnstats.log_lognormal_sum(0, 1, 1, 3, 0.4, loc=1e6), "normal", 1e-6, 12),
        (genlogistic_sum(0.5, 3, 2), "normal", 1e-8, 24),
        (normal_product(0, 0, 1, 1, 0), "normal", 1e-4, 24),
        (normal_product(1, 0, 1, 1, 1), "normal", 1e-3, 40),
        (normal_product.from_cov([1, 0.5, 2], 1), "normal", 1e-4, 24),
        (lognormal_sum.from_log([0, 0], 1, [1, -1]), "normal", 1e-5, 24),
    ],
)
def test_the_error_is_within_tol(law, kind, tol, most):
    mixture = law.approx(f"{kind}_mixture", tol=tol)
    assert largest_error(mixture, law) <= tol and len(mixture.weights) <= most
    assert kind == "normal" or mixture.mean() == pytest.approx(law.mean(), rel=0.01)


@costly
@given(
    between(-2, 2),
    spread(0.2, 2),
    spread(0.2, 2),
    between(-0.9, 1),
    st.sampled_from([(1e-4, 12), (1e-6, 24)]),
)
def test_a_sum_needs_few_components(gap, sigma1, sigma2, rho, aim):
    law = lognormal_sum(0, gap, sigma1, sigma2, rho)
    mixture = law.approx("lognormal_mixture", tol=aim[0])
    assert largest_error(mixture, law) <= aim[0] and len(mixture.weights) <= aim[1] * (1 + (rho < -0.5))


def test_a_tolerance_that_is_missed_is_reported():
    law = normal_product(1, 1, 1, 1, 0)
    with pytest.warns(ApproximationWarning, match="with 3 components") as caught:
        mixture = law.approx("normal_mixture", tol=1e-6, components=3)
    assert f"within {largest_error(mixture, law):.1e}" in str(caught[0].message)
    assert len(law.approx("normal_mixture", components=3).weights) == 3


@pytest.mark.slow
def test_so_is_one_beyond_the_laws_own_accuracy():
    cov = 0.3 * (np.eye(14) + 0.5 ** np.abs(np.subtract.outer(*[np.arange(14)] * 2)))
    with pytest.warns(ApproximationWarning, match="own cdf is known only to"):
        lognormal_sum.from_log(np.zeros(14), cov, tol=1e-3).approx("lognormal_mixture", tol=1e-7)


def test_the_rule_warns_of_a_poor_mean():
    with pytest.warns(ApproximationWarning, match="mean by -13.7%"):
        lognormal_sum(0, 0, 0.1, 2, 0).approx("lognormal_mixture")


def test_a_normal_mixture_is_a_whole_distribution():
    exact = genlogistic_sum(0.5, 3, 2, loc=3, scale=2)
    mixture = pickle.loads(pickle.dumps(exact.approx("normal_mixture")))
    parts = [(w, *part.args) for w, part in zip(mixture.weights, mixture.components)]
    printed = [list(map(float, line.split())) for line in repr(mixture).splitlines()[2:]]
    assert_allclose(printed, parts, rtol=1e-14)

    def mean_of(function, start=-200):
        edges = np.arange(start, 201.0)
        nodes, weights = np.polynomial.legendre.leggauss(20)
        x = edges[:, None] + (1 + nodes) / 2
        return (function(x) * sum(w * stats.norm.pdf(x, *rest) for w, *rest in parts) @ weights).sum() / 2

    mean, variance, skewness, kurtosis = mixture.stats("mvsk")
    central = [mean_of(lambda x, k=k: (x - mean) ** k) for k in (2, 3, 4)]
    assert_allclose([variance, skewness * variance**1.5, (kurtosis + 3) * variance**2], central, rtol=1e-11)
    assert_allclose(
        [mixture.moment(3), mixture.stop_loss(15)],
        [mean_of(lambda x: x**3), mean_of(lambda x: x - 15, 15)],
        rtol=1e-10,
    )
    assert_allclose(mixture.sf(mixture.isf([0.5, 1e-100])), [0.5, 1e-100], rtol=1e-11)
    assert mixture.error(-5.0) == pytest.approx(abs(mixture.cdf(-5.0) - exact.cdf(-5.0)))


@pytest.mark.parametrize(
    ("law", "kind", "options", "message"),
    [
        (normal_product(1, 1, 1, 1, 0), "lognormal", {}, "needs a law with a lower end"),
        (normal_product(1, 1, 1, 1, 0), "normal", {"tol": 0}, "tol"),
        (normal_product(1, 1, 1, 1, 0), "normal", {"components": 101}, "components"),
        (normal_product([1, 2], 1, 1, 1, 0), "normal", {}, "scalar"),
    ],
)
def test_refusals(law, kind, options, message):
    with pytest.raises(ValueError, match=message):
        law.approx(f"{kind}_mixture", **options)
