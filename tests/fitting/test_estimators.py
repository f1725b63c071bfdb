"""The lognormal's other estimators, and many samples at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import FitWarning
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import EIGHT, is_local_maximum, lognormal_sample, quietly

METHODS = ["mle", "mm", "modified_moments", "zero_skew", "royston", "l_moments", "spacings"]


@pytest.mark.parametrize(
    ("options", "threshold", "tolerance"),
    [  # from EnvStats and lmoments3
        ({"method": "MM"}, -6.61829, 5e-6),
        ({"method": "mm", "ddof": 1}, -8.68917, 5e-6),
        ({"method": "Modified_Moments"}, 3.154, 5e-4),
        ({"method": "zero_skew"}, 7.34503, 5e-6),
        ({"method": "royston"}, 7.484375, 1e-12),
        ({"method": "l_moments"}, 6.9707, 5e-5),
    ],
)
def test_published_thresholds(options, threshold, tolerance):
    assert lognormal.fit(EIGHT, **options)[1] == pytest.approx(threshold, abs=tolerance)


@pytest.mark.parametrize("fixed", [{}, {"floc": 0}, {"fs": 0.3}, {"fscale": 30}, {"floc": 1, "fscale": 20}])
def test_moments_are_matched(fixed):
    count = 3 - len(fixed)
    found = stats.lognorm.stats(*lognormal.fit(EIGHT, method="mm", **fixed), moments="mvs")
    assert_allclose(found[:count], [np.mean(EIGHT), np.var(EIGHT), stats.skew(EIGHT)][:count], rtol=1e-10)


def test_l_moments_are_matched():
    fit = stats.lognorm(*lognormal.fit(EIGHT, method="l_moments"))
    legendre = (lambda u: 1, lambda u: 2 * u - 1, lambda u: 6 * u * u - 6 * u + 1)
    found = [fit.expect(lambda x, p=p: x * p(fit.cdf(x))) for p in legendre]
    assert_allclose(found, stats.lmoment(EIGHT, order=[1, 2, 3], standardize=False), rtol=1e-7)


def test_spacings_are_maximised():
    def objective(*params):
        return np.log(np.diff(stats.lognorm.cdf(EIGHT, *params), prepend=0, append=1)).sum()

    assert is_local_maximum(objective, lognormal.fit(EIGHT, method="spacings"), [0, 1, 2], 1e-5, slack=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_weights_count_as_repeats(method):
    x, weights = lognormal_sample(40), np.random.default_rng(1).integers(0, 4, 40)
    weighted = quietly(lognormal.fit, x, weights=weights, method=method)
    assert_allclose(weighted, quietly(lognormal.fit, np.repeat(x, weights), method=method), rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_left_skewed_data_reach_the_normal_limit(method):
    with pytest.warns(FitWarning, match="not skewed to the right"):
        result = lnstats.fit(lognormal, -np.array(EIGHT), method=method)
    assert (result.method, result.success) == ("normal_limit", False)
    assert result.dist.mean() == pytest.approx(-np.mean(EIGHT), rel=0.05)


def test_threshold_above_a_value():
    x = np.append(np.linspace(10, 11, 60), [0, 40])
    with pytest.warns(FitWarning, match="above the smallest value"):
        assert lognormal.fit(x, method="mm")[1] > 0


@pytest.mark.parametrize("method", ["zero_skew", "royston"])
def test_equations_without_a_solution(method):
    with pytest.warns(FitWarning, match="no solution"):
        assert lnstats.fit(lognormal, [1, 1, 1, 1, 1, 1, 2, 3, 9], method=method).method == "spacings"


@pytest.mark.parametrize("method", METHODS)
def test_axis_agrees_with_single_fits(method):
    samples = np.random.default_rng(2).lognormal(0, 0.8, (3, 9, 4))
    samples[0, :2, 1] = samples[2, 5, :] = np.nan
    found = np.array(quietly(lognormal.fit, samples, axis=1, method=method, nan_policy="omit"))
    for i, j in np.ndindex(3, 4):
        single = quietly(lognormal.fit, samples[i, :, j], method=method, nan_policy="omit")
        assert_allclose(found[:, i, j], single, rtol=1e-6)


def test_a_batch_larger_than_one_block():
    samples = lognormal_sample((3000, 30))
    assert_allclose(lognormal.fit(samples, axis=1, floc=5)[0], np.log(samples - 5).std(axis=1), rtol=1e-12)


def test_a_batch_names_its_troubled_samples():
    with pytest.warns(FitWarning, match=r"In 1 of 2 samples \(1\)"):
        lognormal.fit([EIGHT, range(8)], axis=1)
