"""Profile limits where the likelihood is awkward: edges, infinite estimates, limiting laws and several ridges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lnstats
from lnstats import Censored, FitWarning, regress
from lnstats import three_param_lognormal as lognormal
from lnstats._fitting.model import Model, Space
from lnstats._fitting.peak import Peak
from lnstats._laws.parameter import Link
from lnstats._limits import intervals
from lnstats._limits.base import Quantity, Target
from lnstats._limits.region import Region
from tests.fitting.helpers import lognormal_sample, quietly

X = lognormal_sample(40, 0.6, 0)


class TwoRidges(Model):
    """Along `across` there are two valleys. The second starts 0.5 lower, and falls four times as slowly in `along`."""

    space = Space(("along", "across"), {}, dict.fromkeys(("along", "across"), Link.linear(0.0, 1.0, 50.0)))
    weights = np.ones(1)

    def terms(self, points):
        along, across = points[..., :1], points[..., 1:]
        return np.logaddexp(-(along**2) / 2 - 2 * across**2, -0.5 - along**2 / 8 - 2 * (across - 6) ** 2)

    def starts(self):
        return [np.array([0.0, 0.0]), np.array([1.0, 5.0])]


def test_a_limit_passes_to_a_second_ridge():
    with np.errstate(all="ignore"):
        region = Region(Peak(TwoRidges(), np.zeros(2)))
        found = region.limit(Quantity(lambda params, _: params["along"]), Target("mean"), 2.0)
    assert_allclose(found, np.sqrt(8 * (2 - 0.5)), rtol=5e-3)


@pytest.mark.parametrize(("family", "fixed"), [(stats.weibull_min, {"floc": 0}), (lognormal, {})])
@pytest.mark.parametrize("level", [0.499, 0.5, 0.501])
def test_a_profile_limit_at_one_half_is_the_estimate(family, fixed, level):
    result = lnstats.fit(family, X, **fixed)
    assert_allclose(
        result.quantile_interval(0.1, level, "profile", "upper").high, result.dist.ppf(0.1), rtol=1e-3
    )


@pytest.mark.parametrize("method", ["profile", "auto"])
def test_a_mean_whose_estimate_is_infinite_has_a_lower_limit(method):
    result = lnstats.fit(stats.pareto, np.random.default_rng(1).pareto(1.2, 30) + 1, floc=0, fscale=1)
    b = result.confidence_interval(method=method)["b"].high
    assert result.dist.mean() == np.inf
    assert_allclose(
        result.mean_interval(method=method), (b / (b - 1), np.inf), rtol=0.1 if method == "auto" else 0.01
    )


def test_an_exceedance_that_underflows_keeps_a_tiny_limit():
    assert lnstats.fit(stats.gamma, X, floc=0).sf_interval(1000).high < 1e-300


def test_an_idle_bound_leaves_the_profile_alone_at_the_normal_limit():
    free, bounded = (
        quietly(lnstats.fit, lognormal, -X[:20], **options) for options in ({}, {"bounds": {"s": (None, 50)}})
    )
    assert free.method == "normal_limit"
    assert_allclose(*(one.quantile_interval(0.95, method="profile") for one in (free, bounded)), atol=5e-3)


def test_an_intercept_runs_off_with_the_threshold():
    year = np.arange(1961, 2021)
    y = -500 + np.exp(7 - 0.005 * (year - 1990) + 0.12 * np.random.default_rng(2).normal(size=60))
    result = regress(y, {"year": year}, threshold=None)
    found = result.confidence_interval(method="profile")
    assert (found["threshold"].low, found["Intercept"].high, found["year"].high) == (-np.inf, np.inf, 0)
    assert "says nothing against its term" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("family", "fixed"),
    [
        (lognormal, {"floc": 0, "fs": 0.5}),
        (stats.weibull_min, {"floc": 0, "fc": 2}),
        (stats.norm, {"fscale": 200}),
    ],
)
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_sample_that_is_all_censored_bounds_one_parameter(family, fixed, side):
    """If the 10% or 90% quantile were at its limit, one sample in twenty would be like this one."""
    censor, p = (Censored.right, 0.05**0.1) if side == "lower" else (Censored.left, 1 - 0.05**0.1)
    with pytest.warns(FitWarning, match="only bound"):
        result = lnstats.fit(family, censor([1000] * 10, [1] * 10), **fixed)
    found = result.quantile_interval(1 - p, 0.9)
    assert_allclose(found[side == "upper"], 1000, rtol=1e-9)
    assert found[side == "lower"] in (0, np.inf, -np.inf) and not result.success and "inf" in str(result)
    assert_allclose(result.sf_interval(1000, side=side)[side == "upper"], p, rtol=1e-9)


def test_a_shape_may_be_called_mean():
    class Family(stats.rv_continuous):
        def _pdf(self, x, mean):
            return stats.lognorm.pdf(x, 1, 0, np.exp(mean))

        def _cdf(self, x, mean):
            return stats.lognorm.cdf(x, 1, 0, np.exp(mean))

    found = lnstats.fit(Family(a=0), np.e * X, floc=0, fscale=1).confidence_interval()["mean"]
    assert_allclose(found, 1 + np.log(X).mean() + np.array([-1.96, 1.96]) / np.sqrt(40), atol=1e-3)


def test_a_bootstrap_of_angles_stays_around_their_mean():
    x = 50 + np.random.default_rng(0).vonmises(0, 4, 30)
    low, high = lnstats.fit(stats.vonmises_line, x, fscale=1, fkappa=4).confidence_interval(
        0.8, "bootstrap", n_mc_samples=9, rng=0
    )["loc"]
    assert 49.5 < low < high < 50.5


def test_spacings_of_a_normal_sample_are_not_called_exact():
    assert lnstats.fit(stats.norm, X[:8], method="spacings").mean_interval().method == "corrected profile"


def test_limits_that_a_search_left_out_of_order_are_widened_aloud():
    at, rows = np.tile([1.0, -1.0, 0.0], 2), np.repeat([0, 1], 3)
    ends = np.array([[5.0, 1, 6, 30, 10, 20], [9, 8, 7, 60, 40, 50]])
    with pytest.warns(FitWarning, match="keep them in order"):
        found = intervals._ordered(ends, np.array([-1.0, 1.0]), Target("quantile", at, rows))
    assert found.tolist() == [[5, 1, 5, 30, 10, 20], [9, 8, 8, 60, 40, 50]]


def test_a_plain_profile_limit_is_the_root_of_the_likelihood_ratio():
    z, top = stats.norm.ppf(0.7), stats.norm.logpdf(X, X.mean(), X.std()).sum()

    def excess(quantile):
        gap, square = X.mean() - quantile, np.mean((X - quantile) ** 2)
        sd = (z * gap + np.sqrt((z * gap) ** 2 + 4 * square)) / 2  # the likeliest with this quantile
        return 2 * (top - stats.norm.logpdf(X, quantile - z * sd, sd).sum()) - stats.chi2.ppf(0.95, 1)

    estimate = X.mean() + z * X.std()
    expected = [optimize.brentq(excess, estimate, estimate + side * X.std()) for side in (-1, 1)]
    assert_allclose(lnstats.fit(stats.norm, X).quantile_interval(0.7, method="profile"), expected, rtol=1e-8)
