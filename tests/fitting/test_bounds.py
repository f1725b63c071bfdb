"""Bounds that the caller sets, and limits of the search that must not pass for them."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lnstats
from lnstats import Binned, Censored, FitWarning, genlogistic_sum, lognormal_sum, normal_product
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import EIGHT, lognormal_sample, quietly
from tests.fitting.test_estimators import METHODS
from tests.fitting.test_properties import samples
from tests.strategies import between, costly

EARLY = np.array([2.0, 9, 12, 14, 17, 19, 22, 26, 31, 45])
DROP = stats.chi2.ppf(0.95, 1) / 2


def highest(loglik, start, **options):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # SciPy's own, at trial points
        found = optimize.minimize(
            lambda p: np.nan_to_num(-loglik(*p), nan=1e9), start, method="SLSQP", tol=1e-10, **options
        )
    return -found.fun


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_binds_or_changes_nothing(method):
    with pytest.warns(FitWarning, match="bound on loc binds"):
        result = lnstats.fit(lognormal, EARLY, method=method, bounds={"loc": (0, None)})
    assert result.success and result.params == lognormal.fit(EARLY, method=method, floc=0)
    assert np.isnan(result.stderr.loc) and "on its bound" in repr(result)
    wide = {"loc": (-50, 11.9), "s": (0, 9)}
    assert lognormal.fit(EIGHT, method=method, bounds=wide) == lognormal.fit(EIGHT, method=method)


@costly
@given(samples(st.just(30)), between(0.2, 2), between(0.01, 1), between(0.3, 2))
def test_no_point_within_the_bounds_is_likelier(x, s, gap, scale):
    box = [(s, s + 0.5), (x.min() - 2 * gap, x.min() - gap), (scale, 2 * scale)]
    result = quietly(lnstats.fit, lognormal, x, bounds=dict(zip(("s", "loc", "scale"), box)))
    assert all(low <= value <= high for value, (low, high) in zip(result.params, box))
    best = highest(lambda *p: stats.lognorm.logpdf(x, *p).sum(), np.mean(box, axis=1), bounds=box)
    assert result.loglik > best - 1e-6


def test_a_bound_below_the_data_gives_an_unbounded_likelihood_its_maximum():
    with pytest.warns(FitWarning, match="bound on loc binds"):
        assert lognormal.fit([1, 2, 3, 5, 20], bounds={"loc": (None, 0.9)}) == lognormal.fit(
            [1, 2, 3, 5, 20], floc=0.9
        )


@pytest.mark.parametrize("bounds", [{"loc": (4.9, None)}, {"s": (None, 0.45)}])
def test_profiles_stay_within_the_bounds(bounds):
    x = lognormal_sample(60)
    result = quietly(lnstats.fit, lognormal, x, bounds=bounds)
    ((name, bound),) = bounds.items()
    assert {*bound} & {*result.confidence_interval()[name]}
    box = [(0.05, bounds.get("s", (0, 3))[1]), (bounds.get("loc", (0,))[0], x.min() - 0.01)]
    for end in result.quantile_interval(0.9, method="profile"):

        def loglik(s, loc, end=end):
            return stats.lognorm.logpdf(x, s, loc, (end - loc) / np.exp(s * special.ndtri(0.9))).sum()

        assert_allclose(result.loglik - highest(loglik, result.params[:2], bounds=box), DROP, rtol=0.01)


def test_a_bound_ends_the_profile_of_another_quantity():
    result = lnstats.fit(lognormal, EIGHT, floc=0, fs=0.4, bounds={"scale": (21, 22)})
    assert_allclose(result.quantile_interval(0.5), (21, 22), rtol=1e-3)


def test_bounds_in_a_searched_family():
    x = normal_product.rvs(2, 1.7, 1, 1, 0, size=200, random_state=1)
    with pytest.warns(FitWarning, match="bound on rho binds"):
        found = normal_product.fit(x, bounds={"rho": (0.5, 0.7)})
    assert found == quietly(normal_product.fit, x, frho=0.5)


def test_bounds_choose_among_equivalent_forms():
    x = lognormal_sum.rvs(1, 0, 0.3, 1, 0, size=300, random_state=0)
    plain = quietly(lognormal_sum.fit, x, frho=0)
    swapped = quietly(lognormal_sum.fit, x, frho=0, bounds={"sigma2": (None, 0.6)})
    assert_allclose(swapped[:4], np.take(plain, [1, 0, 3, 2]), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"threshold": (0, None)}}, "parameters are s, loc, scale"),
        ({"bounds": {"loc": 0}}, r"must be \(low, high\)"),
        ({"bounds": {"loc": (1, 0)}}, "no value"),
        ({"bounds": {"loc": (np.nan, 1)}}, "no value"),
        ({"bounds": {"s": (None, 0)}}, "no value"),
        ({"bounds": {"loc": (0, 1)}, "floc": 2}, "outside its bounds"),
        ({"bounds": {"loc": (12, None)}}, "No fit lies within `bounds`"),
    ],
)
def test_clear_errors(options, message):
    with pytest.raises(ValueError, match=message):
        lognormal.fit(EIGHT, **options)


def test_negative_concentrations_are_flagged():
    data = Censored.left([1.2, 2, 3, 5, 8, 12, 20, 45] + [1] * 14, [0] * 8 + [1] * 14)
    with pytest.warns(FitWarning, match="56% of its mass below 0.*floc=0 or bounds="):
        lognormal.fit(data)
    assert quietly(lognormal.fit, data, bounds={"loc": (0, None)}) == lognormal.fit(data, floc=0)


@pytest.mark.parametrize(
    ("s", "scale", "low", "high"), [(2, 1.2, 1, 1.5), (4, 1e-9, 1, 1.2), (0.5, 1e6, 1, 1.05)]
)
def test_no_cap_binds_where_a_maximum_exists(s, scale, low, high):
    """Counts in proportion to the probabilities are likeliest at the truth."""
    edges = np.linspace(low, high, 21)
    tail = stats.lognorm.sf if scale < 1 else stats.lognorm.cdf
    shares = np.abs(np.diff(tail(edges, s, 0, scale)))
    result = lnstats.fit(
        lognormal, Binned(1e12 * shares / shares.sum(), edges), floc=0, truncation=(low, high)
    )
    assert result.success
    assert_allclose([result.params.s, np.log(result.params.scale)], [s, np.log(scale)], rtol=1e-6)


def test_a_search_passes_its_limit_for_a_maximum():
    x = genlogistic_sum.rvs(1, 1, 0.04, size=300, random_state=2)
    result = lnstats.fit(genlogistic_sum, x, fa=1, fb=1, floc=0, fscale=1)
    assert result.success and result.loglik >= genlogistic_sum.logpdf(x, 1, 1, 0.04).sum()


@pytest.mark.parametrize("dist", [lognormal, stats.norm])
def test_a_diverging_fit_is_no_success_and_is_still_usable(dist):
    x, fixed = np.array([3.9, 3.3, 2.3, 800, 3.7]), {"floc": 0} if dist is lognormal else {}
    with pytest.warns(FitWarning, match="stops at a limit"):
        result = lnstats.fit(dist, x, truncation=(1.5, None), **fixed)
    excess, jacobian = (np.log(x / 1.5), np.log(x).sum()) if fixed else (x - 1.5, 0)
    limit = stats.expon.logpdf(excess, scale=excess.mean()).sum() - jacobian
    assert not result.success and np.inf in result.stderr
    assert limit - 2 * len(x) / 25**2 < result.loglik < limit  # it stops with the data 25 deviations out


def test_a_fit_whose_range_has_no_probability_in_floats_can_be_simulated():
    x = 40 + np.random.default_rng(0).exponential(1 / 40, 200)
    test = lnstats.goodness_of_fit(
        stats.norm(), x, truncation=(40, None), statistic="ks", n_mc_samples=99, rng=0
    )
    assert_allclose(test.pvalue, stats.kstest(x, stats.truncnorm(40, np.inf).cdf).pvalue, atol=0.15)


def test_an_interval_under_a_scale():
    law = lognormal_sum.from_log([0, 0, 2], [1, 1, 0])
    result = lnstats.fit(law.dist, 0.1 * law.rvs(100, random_state=0), floc=0)
    low, high = result.quantile_interval(0.5)
    assert 0.9 < low < result.dist.median() < high < 1.1


def test_intervals_keep_the_order_of_the_terms():
    x = lognormal_sum.rvs(0, 0.1, 1, 0.4, 0, size=150, random_state=1)
    result = quietly(lnstats.fit, lognormal_sum, x, frho=0, method="mle")
    found, (mu1, mu2, sigma1, sigma2) = result.confidence_interval(method="profile"), result.params[:4]
    assert found["mu1"][0] > found["mu2"][0] and found["mu1"][1] > found["mu2"][1]
    end = found["mu1"][0]

    def loglik(mu2, sigma1, sigma2):
        return lognormal_sum.logpdf(x, end, mu2, sigma1, sigma2, 0).sum()

    box = [(-3, end), (0.05, 3), (0.05, 3)]
    best = max(highest(loglik, start, bounds=box) for start in ([mu2, sigma1, sigma2], [end, sigma2, sigma1]))
    assert end < mu1
    assert_allclose(result.loglik - best, DROP, rtol=0.01)


def test_a_batch_names_each_bound_that_binds():
    data = np.exp(np.array([[0.05], [2]]) * np.random.default_rng(0).normal(size=(2, 30)))
    with pytest.warns(lnstats.FitWarning) as caught:
        lnstats.three_param_lognormal.fit(data, axis=1, floc=0, bounds={"s": (0.3, 0.6)})
    first, second = (str(entry.message) for entry in caught)
    assert "(0)" in first and "beyond 0.3" in first and "(1)" in second and "beyond 0.6" in second
