"""Limits from the posterior under a family's penalty, and the sampler behind them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import lnstats
from lnstats import FitWarning, lognormal_sum, normal_product
from lnstats._fitting import posterior
from tests.fitting.helpers import quietly
from tests.fitting.truths import random_truth

X = lognormal_sum.rvs(0, 0, 1, 1, 0.5, size=50, random_state=0)


def test_the_sampler_follows_a_curved_ridge():
    def log_density(points):
        first, second = points.T
        return -(first**2 + ((second - 0.6 * first**2) / 0.2) ** 2) / 2

    points, weights = posterior.weighted_draws(log_density, lambda points: points[None], 2)
    assert posterior.effective_size(weights) > 500
    assert_allclose(weights @ np.c_[points[:, 0] ** 2, points[:, 1]], [1, 0.6], rtol=0.04)


def test_the_sampler_counts_each_mirror_image_once():
    def log_density(points):
        return np.logaddexp(*(-((points[:, 0] - centre) ** 2) / 2 for centre in (-1.5, 1.5)))

    points, weights = posterior.weighted_draws(log_density, lambda points: np.array([points, -points]), 1)
    assert_allclose(weights @ points[:, 0] ** 2, 1 + 1.5**2, rtol=0.02)


def test_percentiles_are_those_of_a_grid():
    """With the sigmas and rho known, a grid holds the posterior of one of the product's four mirror images."""
    x = normal_product.rvs(1.5, 0.5, 1, 1, 0, size=200, random_state=1)
    result = lnstats.fit(normal_product, x, fsigma1=1, fsigma2=1, frho=0)
    a, b = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1.5, 50), np.linspace(-0.2, 1.5, 50)))
    a, b = a[a > abs(b)], b[a > abs(b)]
    logliks = normal_product.logpdf(x[:, None], np.sinh(a), np.sinh(b), 1, 1, 0).sum(axis=0)
    weights, means = special.softmax(logliks - (a * a + b * b) / 18), np.sinh(a) * np.sinh(b)
    order = np.argsort(means)
    expected = np.interp([0.05, 0.95], np.cumsum(weights[order]) - weights[order] / 2, means[order])
    found = result.mean_interval(0.9)
    assert found.method == "posterior"
    assert_allclose(found, expected, atol=0.05 * np.ptp(expected))


def test_a_long_sample_has_the_limits_of_its_mean():
    """The widening fades only where the data settle everything, which a logistic sum's n never is."""
    x = lnstats.genlogistic_sum.rvs(8, 8, 5, size=3000, random_state=0)
    found = (np.array(lnstats.fit(lnstats.genlogistic_sum, x).mean_interval(0.9)) - x.mean()) / stats.sem(x)
    assert_allclose(found, np.array([-1, 1]) * 1.645 * 1.17, atol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal_sum", "normal_product"])
def test_limits_for_far_quantiles_cover_and_are_finite(family):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(20):
        truth = random_truth(family, "usual", rng)
        low, high = quietly(lnstats.fit, truth.dist, truth.rvs(30, random_state=rng)).quantile_interval(
            [0.01, 0.99], 0.9
        )
        assert np.isfinite([low, high]).all()
        misses += (low > truth.ppf([0.01, 0.99])).sum() + (high < truth.ppf([0.01, 0.99])).sum()
    assert misses <= 7  # of 80, where 4 are allowed for


@pytest.mark.parametrize("seed", range(3))
def test_limits_around_a_symmetric_peak_do_not_jump_with_the_datas_last_digits(seed):
    x = np.random.default_rng(seed).lognormal(0, 0.6, 40)
    plain, moved = (lnstats.fit(normal_product, one) for one in (x, x + 1e-7 * np.sin(np.arange(40))))
    assert plain.params.mu1 == pytest.approx(plain.params.mu2, rel=1e-3)
    assert_allclose(moved.quantile_interval(0.95), plain.quantile_interval(0.95), rtol=1e-4)


@pytest.mark.slow
def test_limits_allow_for_a_products_steep_edge():
    """Under the penalty itself, the upper limit of this quantile lies too low in most samples."""
    truth, rng = normal_product(1, 0.5, 1, 1, 0.99), np.random.default_rng(0)
    fits = (quietly(lnstats.fit, normal_product, truth.rvs(60, random_state=rng)) for _ in range(10))
    assert sum(fit.quantile_interval(0.01, side="upper").high < truth.ppf(0.01) for fit in fits) <= 2


def test_limits_are_seeded_and_agree_with_each_other():
    result, again = lnstats.fit(lognormal_sum, X), lnstats.fit(lognormal_sum, X)
    low, high = found = result.quantile_interval(0.9)
    assert found == again.quantile_interval(0.9)
    assert_allclose([result.sf_interval(low).low, result.sf_interval(high).high], 0.1, rtol=0.01)
    assert_allclose(
        lnstats.fit(lognormal_sum, 1e6 * X).quantile_interval(0.9), 1e6 * np.array(found), rtol=1e-3
    )


def test_a_wild_maximum_gets_the_same_limits():
    assert_allclose(
        quietly(lnstats.fit, lognormal_sum, X, method="mle").quantile_interval(0.5),
        lnstats.fit(lognormal_sum, X).quantile_interval(0.5),
        rtol=1e-3,
    )


def test_draws_keep_within_bounds():
    result = quietly(lnstats.fit, lognormal_sum, X, bounds={"rho": (0.2, 0.6)})
    low, high = result.function_interval(lambda law: law.args[4], 0.99)
    assert 0.2 <= low < 0.25 and 0.55 < high < 0.6


def test_a_level_beyond_the_draws_leaves_the_end_open():
    with pytest.warns(FitWarning, match="beyond what the posterior"):
        assert lnstats.fit(lognormal_sum, X).mean_interval(1 - 1e-12) == (0, np.inf)


def test_too_few_effective_draws_warn(monkeypatch):
    monkeypatch.setattr(posterior, "_ROUNDS", (64,))
    with pytest.warns(FitWarning, match="may be too short"):
        lnstats.fit(lognormal_sum, X).mean_interval(0.5)


def test_mirror_images_spare_draws():
    result = lnstats.fit(normal_product, normal_product.rvs(0.8, 0.6, 1, 1, 0, size=30, random_state=0))
    weights = result._fit.posterior.weights
    assert posterior.effective_size(weights) > 0.5 * len(weights)


def test_a_short_interval_still_holds_the_estimate():
    result = lnstats.fit(lognormal_sum, X)
    low, high = result.quantile_interval(0.99, 0.02)
    assert low == pytest.approx(result.dist.ppf(0.99), rel=1e-13) and low < high
