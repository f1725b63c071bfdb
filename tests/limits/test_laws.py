"""What every interval must satisfy, over families and kinds of data."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lnstats
from lnstats import Censored, FitWarning, regress
from lnstats import three_param_lognormal as lognormal
from lnstats._limits.base import Target
from lnstats._limits.intervals import _ordered
from tests.data.designs import inspected, inspected_once, non_detects, suspended
from tests.fitting.helpers import quietly
from tests.strategies import SEEDS, TYPICAL, between, costly

pytestmark = pytest.mark.filterwarnings("ignore::lnstats.FitWarning")

LEVELS = 0.3, 0.5, 0.8, 0.95, 0.995
P = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
MODELS = st.sampled_from(
    [
        (lognormal, {"floc": 0}),
        (lognormal, {}),
        (stats.weibull_min, {"floc": 0}),
        (stats.gamma, {"floc": 0}),
        (stats.norm, {}),
    ]
)


def whole(x, rng):
    return x


def one_detect(x, rng):
    limit = np.sort(x)[-2:].mean()
    return Censored.left(np.maximum(x, limit), x < limit)


KINDS = st.sampled_from([whole, non_detects, suspended, inspected, inspected_once, one_detect])


def rises(values):
    values = np.ravel(values)
    return all(
        later >= first or np.isclose(later, first, rtol=1e-3, atol=0) for first, later in pairwise(values)
    )


def assert_nested_and_ordered(limit):
    """Each quantile has a call of its own, so that no order is imposed on them."""
    assert rises([limit(0.95, level, "upper").high for level in LEVELS])
    assert rises([limit(0.05, level, "lower").low for level in LEVELS[::-1]])
    low, high = np.reshape([limit(p, 0.95, "both") for p in P], (-1, 2)).T
    assert rises(low) and rises(high) and (low < high).all()


@costly
@given(MODELS, KINDS, between(0.3, 1.5), st.sampled_from(["auto", "profile"]), SEEDS)
def test_limits_of_one_sample_are_nested_and_ordered(model, observe, s, method, seed):
    (family, fixed), rng = model, np.random.default_rng(seed)
    free_threshold = family is lognormal and not fixed
    assume(not (free_threshold and observe in (inspected_once, one_detect)))
    n = 40 if observe is inspected_once else rng.choice([12, 25] if free_threshold else [7, 12, 25])
    result = lnstats.fit(family, observe(rng.lognormal(0, s, n), rng), **fixed)
    assert_nested_and_ordered(lambda p, level, side: result.quantile_interval(p, level, method, side))


@settings(max_examples=costly.max_examples // 2)
@given(
    st.sampled_from(["lognormal_sum", "normal_product", "genlogistic_sum"]),
    st.sampled_from([whole, non_detects]),
    SEEDS,
)
def test_limits_of_a_sum_or_a_product_are_nested_and_ordered(name, observe, seed):
    family, rng = getattr(lnstats, name), np.random.default_rng(seed)
    x = family.rvs(*TYPICAL[name], size=20, random_state=rng)
    result = lnstats.fit(
        family, observe(x - x.min() + 0.2, rng) if name == "genlogistic_sum" else observe(x / 2, rng)
    )
    assert_nested_and_ordered(lambda p, level, side: result.quantile_interval(p, level, side=side))


@costly
@given(
    st.sampled_from([None, "sigma", "groups"]),
    st.sampled_from([whole, non_detects, suspended, inspected]),
    SEEDS,
)
def test_limits_of_a_regression_are_nested_and_ordered(option, observe, seed):
    rng, x = np.random.default_rng(seed), np.linspace(-1, 1, 24)
    options = {"sigma": {"sigma": x}, "groups": {"groups": np.arange(24) % 8}}.get(option, {})
    result = regress(observe(rng.lognormal(0.5 * x), rng), x, **options)
    assert_nested_and_ordered(lambda p, level, side: result.quantile_interval(0.8, p, level, side=side))


def test_limits_out_of_order_are_widened_within_their_row():
    target = Target("quantile", np.array([[2.0], [0.0], [1.0]]), np.arange(2))
    low, high = [[1, 9], [0, 7], [3, 8]], [[5, 30], [4, 10], [6, 20]]
    with pytest.warns(FitWarning, match="keep them in order"):
        found = _ordered(np.array([low, high], dtype=float), np.array([-1.0, 1.0]), target)
    assert_array_equal(found, [[[1, 9], [0, 7], [1, 8]], [[6, 30], [4, 10], [6, 20]]])


def rounded(y):
    return Censored(y * (1 - 1e-5), y * (1 + 1e-5))


@pytest.mark.parametrize(
    ("rows", "columns", "share"),
    [(4, 1, 0.03), (8, 4, 0.04), (20, 3, 0.01), pytest.param(60, 40, 0.09, marks=pytest.mark.slow)],
)
def test_rounding_leaves_a_regressions_limits_near_the_exact_ones(rows, columns, share):
    rng = np.random.default_rng(rows)
    table, y = rng.normal(size=(rows, columns)), rng.lognormal(size=rows)

    def limits(result):
        found = result.confidence_interval()
        quantile = np.ravel(result.quantile_interval(table[:1], 0.95))
        return np.column_stack([found["x0"], np.log(found["sigma"]), np.log(quantile)])

    exact, near = limits(regress(y, table)), limits(regress(rounded(y), table))
    assert (np.abs(near - exact) / np.ptp(exact, axis=0)).max() < share


@pytest.mark.parametrize("family", [lognormal, stats.weibull_min, lnstats.lognormal_sum])
def test_rounding_leaves_other_limits_as_they_were(family):
    y = 1 + np.random.default_rng(2).lognormal(0, 0.6, 25)
    exact, near = (lnstats.fit(family, data).quantile_interval([0.01, 0.9]) for data in (y, rounded(y)))
    assert exact.method == near.method
    assert (np.abs(np.subtract(near, exact)) / np.ptp(exact, axis=0)).max() < 0.01


@pytest.mark.parametrize(
    ("size", "observe", "threshold"),
    [(12, whole, 0), (15, suspended, 0), (5000, non_detects, 0), (60, inspected_once, 0), (30, whole, None)],
)
def test_a_fit_and_a_regression_on_nothing_agree(size, observe, threshold):
    rng = np.random.default_rng(0)
    y = observe(rng.lognormal(size=size), rng)
    one, other = lnstats.fit(lognormal, y, floc=threshold), quietly(regress, y, threshold=threshold)
    pairs = [
        (one.confidence_interval()["s"], other.confidence_interval()["sigma"]),
        (one.mean_interval(), other.mean_interval()),
        (one.quantile_interval(0.9, method="profile"), other.quantile_interval(None, 0.9, method="profile")),
        (one.sf_interval([1, 3]), other.sf_interval(None, [1, 3])),
        (one.tolerance_interval(0.9), other.tolerance_interval(coverage=0.9)),
        (one.prediction_interval(k=3), other.prediction_interval(k=3)),
        (one.function_interval(lambda law: law.std()), other.function_interval(None, lambda law: law.std())),
    ]
    for first, second in pairs:
        assert first.method == second.method
        assert_allclose(first, second, rtol=1e-3 if threshold == 0 else 5e-3)


@pytest.mark.parametrize(
    ("family", "options", "method"),
    [
        (lognormal, {"floc": 0}, "auto"),
        (lognormal, {}, "profile"),
        (lognormal, {"floc": 0}, "wald"),
        (stats.gamma, {"floc": 0}, "auto"),
        (lnstats.lognormal_sum, {}, "auto"),
    ],
)
def test_a_function_that_is_a_quantile_has_its_interval(family, options, method):
    result = lnstats.fit(family, np.random.default_rng(0).lognormal(1, 0.5, 30), **options)
    found = result.function_interval(lambda law: -law.ppf(0.9), method=method)
    assert_allclose(-np.array(found[::-1]), result.quantile_interval(0.9, method=method), rtol=1e-3)


@pytest.mark.parametrize(
    ("f", "error", "message"),
    [
        (0.9, TypeError, "function of a frozen"),
        (lambda law: law.ppf(P), ValueError, "one number"),
        (lambda law: np.nan, ValueError, "NaN"),
    ],
)
def test_a_bad_function_is_named(f, error, message):
    with pytest.raises(error, match=message):
        lnstats.fit(lognormal, [1, 2, 4, 7], floc=0).function_interval(f)


def test_limits_stay_nested_where_the_likelihood_has_no_maximum():
    with pytest.warns(lnstats.FitWarning, match="spacings"):
        result = lnstats.fit(
            lnstats.three_param_lognormal, [1.36, 1.44, 1.96, 2.29, 2.38, 3.64, 5.58, 7.65, 7.72, 14.18]
        )
    lows = [result.quantile_interval(0.05, level, "profile", "lower").low for level in (0.7, 0.55, 0.5, 0.45)]
    assert lows == sorted(lows)


def test_a_limit_that_is_lost_is_open_and_not_nan():
    x = [
        0.46591789,
        0.70329646,
        0.50637222,
        0.59756027,
        0.56199983,
        0.96539487,
        0.72736326,
        0.40552074,
        0.44142863,
        11.04247266,
    ]
    with pytest.warns(lnstats.FitWarning):
        found = lnstats.fit(
            lnstats.three_param_lognormal, x, floc=0, truncation=(0.4, None)
        ).prediction_interval(0.9)
    assert tuple(found) == (0, np.inf)
