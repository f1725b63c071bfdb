"""Lognormals from named parameters, and the random-effects model."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special

from lnstats import RandomEffectsLognormal, three_param_lognormal
from tests.strategies import between, spread

from_log, from_moments = three_param_lognormal.from_log, three_param_lognormal.from_moments
from_quantiles = three_param_lognormal.from_quantiles


def test_from_log_broadcasts():
    dist = from_log([[0], [1]], [0.5, 1, 2], threshold=3)
    assert_allclose(dist.ppf(special.ndtr(1)), 3 + np.exp(np.add.outer([0, 1], [0.5, 1, 2])))
    assert_allclose(dist.mu, [[0], [1]])
    assert dist.threshold == 3


@given(spread(1e-100, 1e100), spread(1e-30, 1e30), between(-5, 0.9))
def test_from_moments_keeps_its_digits(mean, cv, share):
    for given_spread in ({"cv": cv}, {"std": cv * mean}, {"var": (cv * mean) ** 2}):
        dist = from_moments(mean, threshold=share * mean, **given_spread)
        assert_allclose([dist.mean(), dist.std()], [mean, cv * mean], rtol=1e-12)


@given(between(-3, 3), spread(0.01, 3), between(-100, 100))
def test_from_quantiles_recovers_the_parameters(mu, sigma, threshold):
    p = np.array([0.95, 0.2, 0.6])
    x = from_log(mu, sigma, threshold).ppf(p)
    for dist in (from_quantiles(x, p), from_quantiles(x[:2], p[:2], threshold)):
        assert_allclose(dist.ppf(p), x, rtol=1e-11, atol=1e-11)
        assert_allclose(dist.sigma, sigma, rtol=1e-6)


def test_from_quantiles_broadcasts():
    x, p = np.array([[1, 2, 5], [10, 11, 20]]), np.array([0.1, 0.5, 0.9])
    assert_allclose(from_quantiles(x, p).ppf(p[:, None]), x.T)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_log(0, -1), "sigma must"),
        (lambda: from_log(800, 1), "mu must"),
        (
            lambda: from_moments(1, std=1, threshold=[0, 1]),
            "exceed the threshold, but mean = 1, threshold = 1",
        ),
        (lambda: from_moments(1, var=-1), "var must"),
        (lambda: from_moments(1), "exactly one"),
        (lambda: from_moments(1, var=1, cv=1), "var and cv"),
        (lambda: from_moments(-1, cv=1, threshold=-5), "positive mean"),
        (lambda: from_quantiles([1, 2], [0.9, 0.1]), "rise"),
        (lambda: from_quantiles([1, 2], [10, 90]), "p must"),
        (lambda: from_quantiles([-1, 2], [0.1, 0.9]), "exceed the threshold"),
        (lambda: from_quantiles([1, 2, 3], [0.1, 0.5, 0.9]), "skewed to the right"),
        (lambda: from_quantiles([1, 2, 5], [0.1, 0.5, 0.9], 0), "omit threshold"),
        (lambda: from_quantiles([1, 2, 5], [0.1, 0.5]), "two or three"),
    ],
)
def test_impossible_parameters(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class TestRandomEffects:
    @pytest.mark.parametrize("constant", ["cv", "variance"])
    @given(spread(1e-50, 1e50), spread(1e-12, 1e3), spread(1e-12, 1e3))
    def test_the_default_delivers_the_targets(self, constant, mean, a, e):
        between, within = a * mean**2, e * mean**2
        model = RandomEffectsLognormal.from_moments(mean, between, within=within, constant=constant)
        assert_allclose([model.mean, model.between, model.within], [mean, between, within], rtol=1e-11)

    @pytest.mark.parametrize(
        ("options", "delivered"),
        [
            ({"total": 50}, (10, 20, 30)),
            ({"within": 30, "constant": "variance"}, (10, 20, 30)),
            ({"total": 50, "convention": "firey_wood"}, (10, 24.161985, 25.838015)),
            ({"within": 30, "convention": "firey_wood"}, (10, 27.659574, 48.890901)),
            ({"within": 30, "convention": "firey_wood", "constant": "variance"}, (9.785505, 17.793106, 30)),
        ],
    )
    def test_samples_have_what_is_reported(self, options, delivered):
        model = RandomEffectsLognormal.from_moments(10, 20, **options)
        assert_allclose([model.mean, model.between, model.within], delivered, rtol=1e-7)
        values, means = model.rvs(50_000, 20, np.random.default_rng(0), return_means=True)
        assert_allclose(
            [values.mean(), means.var(), ((values - means[:, None]) ** 2).mean()], delivered, rtol=0.05
        )

    def test_the_papers_definitions(self):
        model = RandomEffectsLognormal.from_moments(10, 20, within=30, convention="firey_wood")
        medians, central = from_log(model.mu, model.sigma_between), from_log(model.mu, model.sigma_within)
        assert_allclose([medians.var(), central.var()], [20, 30], rtol=1e-12)

    @pytest.mark.parametrize("constant", ["cv", "variance"])
    def test_no_variation_within_unequal_groups(self, constant):
        model = RandomEffectsLognormal.from_moments(10, 20, total=20, constant=constant)
        values, means = model.rvs(3, [2, 0, 3], random_state=0, return_means=True)
        assert [len(group) for group in values] == [2, 0, 3]
        assert_allclose(np.concatenate(values), np.repeat(means, [2, 0, 3]))

    @pytest.mark.parametrize(
        ("args", "options", "message"),
        [
            ((10, 20), {"total": 10}, "at least between"),
            ((10, 20), {}, "exactly one"),
            ((0, 20), {"within": 1}, "positive"),
            ((10, -1), {"within": 1}, "between must"),
            ((1, 2), {"within": 3, "convention": "firey_wood"}, r"mean\*\*4"),
            ((10, 20), {"within": 1, "constant": "sd"}, "constant must"),
        ],
    )
    def test_impossible_targets(self, args, options, message):
        with pytest.raises(ValueError, match=message):
            RandomEffectsLognormal.from_moments(*args, **options)

    @pytest.mark.parametrize("sizes", [[1, 2], -1, 2.5])
    def test_bad_sizes(self, sizes):
        with pytest.raises(ValueError, match="per_group"):
            RandomEffectsLognormal(0, 1, 1).rvs(3, sizes)
