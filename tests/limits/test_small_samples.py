"""Default limits where none are exact: censored and tied data, a free threshold, and the matching estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import Censored
from lnstats import three_param_lognormal as lognormal
from tests.data.designs import non_detects, suspended
from tests.fitting.helpers import lognormal_sample, quietly

X = lognormal_sample(10, 1.0, loc=0)


def every_interval(result):
    return [
        *result.confidence_interval().values(),
        result.mean_interval(),
        result.quantile_interval(0.95),
        result.sf_interval(3.0),
        result.prediction_interval(k=3),
        result.tolerance_interval(0.9),
    ]


def test_narrow_intervals_give_nearly_the_exact_limits():
    exact, near = (lnstats.fit(lognormal, data, floc=0) for data in (X, Censored(X * 0.999, X * 1.001)))
    for truth, found in zip(every_interval(exact), every_interval(near)):
        assert (truth.method, found.method) == ("exact", "corrected profile")
        beyond = np.log(np.divide(found, truth)) * [-1, 1] / np.ptp(np.log(truth))
        assert np.abs(beyond).max() < 0.03


@pytest.mark.parametrize("observe", [non_detects, suspended])
@pytest.mark.parametrize("options", [{"floc": 0}, {"bounds": {"loc": (-1, None)}}])
def test_limits_agree_with_each_other(observe, options):
    result = quietly(
        lnstats.fit, lognormal, observe(lognormal_sample(20, 1, 0), np.random.default_rng(1)), **options
    )
    low, high = result.quantile_interval([0.5, 0.9])
    assert_allclose([result.sf_interval(low).low, result.sf_interval(high).high], [[0.5, 0.1]] * 2, rtol=5e-3)
    assert result.quantile_interval(0.9, 0.975, side="upper").high == pytest.approx(high[1], rel=1e-3)


@pytest.mark.slow
def test_the_correction_restores_coverage():
    rng, mean, misses = np.random.default_rng(0), np.exp(0.5), []
    for x in rng.lognormal(0, 1, (400, 10)):
        result = lnstats.fit(lognormal, non_detects(x, rng), floc=0)
        if result.dist.mean() < 0.7 * mean:  # no other limit is near the truth
            misses.append(
                [result.mean_interval(side="upper", method=m).high < mean for m in ("auto", "profile")]
            )
    corrected, plain = np.sum(misses, axis=0) / 400
    assert corrected < 0.065 and plain > 1.3 * corrected


@pytest.mark.parametrize("method", ["auto", "profile"])
def test_ties_do_not_void_an_interval(method):
    result = quietly(lnstats.fit, lognormal, np.ceil(np.random.default_rng(0).lognormal(1, 1, 100)))
    low, high = found = result.quantile_interval(0.9, method=method)
    assert 6 < low < np.exp(1 + 1.2816) < high < 20 and "spacings" in found.method


@pytest.mark.parametrize(
    "method", ["mm", "l_moments", "modified_moments", "royston", "zero_skew", "spacings"]
)
def test_an_interval_holds_its_own_estimate_and_is_seeded(method):
    x = np.random.default_rng(3).gamma(0.8, 1000, 30)
    options = {} if method == "spacings" else {"n_mc_samples": 99}
    first, second = (quietly(lnstats.fit, lognormal, x, method=method) for _ in range(2))
    low, high = found = first.quantile_interval(0.99, **options)
    assert low < first.dist.ppf(0.99) < high and found == second.quantile_interval(0.99, **options)


def test_fiducial_limits_of_one_moment_are_those_of_the_mean():
    """With s and loc known, the estimate of the scale is the mean over a constant, and nearly normal."""
    result = lnstats.fit(lognormal, lognormal_sample(200, 0.1, 0), method="mm", floc=0, fs=0.1)
    found = result.confidence_interval()["scale"]
    assert found.method == "fiducial"
    assert_allclose(
        np.divide(found, result.params.scale) - 1, np.array([-1.96, 1.96]) * 0.1 / 200**0.5, rtol=0.08
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.mean_interval(side="left"), "'upper'"),
        (lambda result: result.sf_interval(np.nan), "x must"),
        (lambda result: result.tolerance_interval(95), "coverage must"),
        (lambda result: result.prediction_interval(k=0), "k must"),
        (lambda result: result.plot("qq", band=True), "band"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(lnstats.fit(lognormal, X, floc=0))


def test_matching_estimators_serve_any_level_and_any_weights():
    result = lnstats.fit(lognormal, X, method="mm", floc=0, fs=1)
    assert result.mean_interval(0.9995).high > result.mean_interval().high
    assert (
        lnstats.fit(lognormal, X, method="mm", floc=0, weights=[1.5] * 10).mean_interval().method
        == "corrected profile"
    )


def test_fiducial_draws_of_a_nearly_symmetric_sample_reach_the_normal_limit():
    x = np.exp(0.05 * stats.norm.ppf(np.linspace(0.02, 0.98, 30)))
    intervals = lnstats.fit(lnstats.three_param_lognormal, x, method="l_moments").confidence_interval()
    assert intervals["s"].method == "fiducial"
    assert intervals["s"].low == 0
    assert intervals["s"].high < 1
    assert intervals["loc"].low == -np.inf
