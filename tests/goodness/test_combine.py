"""The exact logit method."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import combine_pvalues
from tests.strategies import spread


def test_known_values():
    assert_allclose(combine_pvalues([1e-8, 1e-8]).pvalue, 3.5841362184732e-15, rtol=1e-12)
    assert_allclose(combine_pvalues([0.01, 0.6], [10, 1]).pvalue, 0.010577091594488, rtol=1e-12)
    assert_allclose(combine_pvalues([0.03]).pvalue, 0.03, rtol=1e-13)


@pytest.mark.parametrize("ratio", [1e-6, 0.3, 0.5, 0.999])
@pytest.mark.parametrize("p", [(0.4, 0.9), (1e-3, 0.2), (1e-200, 1e-250)])
@mp.workdps(25)
def test_two_weights_against_a_convolution(p, ratio):
    found = combine_pvalues(p, [1, ratio])
    total = mp.mpf(found.statistic)
    edges = sorted(
        {-60, -8, 0, 8, *(20 * 2**k for k in range(9)), *(total / ratio + k for k in (-60, -9, 0, 9, 60))}
    )
    tail = mp.quad(
        lambda u: mp.sigmoid(ratio * u - total) * mp.exp(total) * mp.sigmoid(u) * mp.sigmoid(-u), edges
    )
    assert_allclose(found.logpvalue, float(mp.log(tail) - total), rtol=1e-12)


def test_the_statistic_is_scipys():
    p = np.random.default_rng(0).random((5, 3))
    assert_allclose(combine_pvalues(p).statistic, stats.combine_pvalues(p, "mudholkar_george").statistic)


@given(
    st.lists(st.tuples(spread(1e-30, 0.999), spread(1e-3, 1e3)), min_size=1, max_size=8), spread(1e-9, 1e9)
)
def test_order_and_the_unit_of_weight_do_not_matter(pairs, unit):
    p, weights = np.transpose(pairs)
    assert_allclose(
        combine_pvalues(p[::-1], unit * weights[::-1]).pvalue, combine_pvalues(p, weights).pvalue, 1e-10
    )


@pytest.mark.parametrize("weights", [None, [3, 1, 0.2, 1], "own"])
def test_null_pvalues_are_uniform_along_any_axis(weights):
    rng = np.random.default_rng(1)
    p = rng.random((50, 4, 30))
    weights = rng.integers(0, 4, p.shape) + np.array([[1], [0], [0], [0]]) if weights == "own" else weights
    found = combine_pvalues(p, weights, axis=1).pvalue
    assert stats.kstest(found.ravel(), "uniform").pvalue > 1e-3
    one = weights[7, :, 9] if np.ndim(weights) == 3 else weights
    assert_allclose(found[7, 9], combine_pvalues(p[7, :, 9], one).pvalue, rtol=1e-11)


def test_many_distinct_weights_approach_equal_ones():
    p = np.random.default_rng(2).random(3000) ** 1.1
    nearly_equal = 1 + 1e-13 * np.arange(p.size)
    assert_allclose(combine_pvalues(p, nearly_equal).pvalue, combine_pvalues(p).pvalue, rtol=1e-8)


@pytest.mark.parametrize("weights", [None, [2, 1]])
def test_zero_and_one(weights):
    assert combine_pvalues([0, 0.9], weights) == (np.inf, 0, -np.inf)
    assert combine_pvalues([1e-9, 1], weights) == (-np.inf, 1, 0)
    with pytest.raises(ValueError, match="both"):
        combine_pvalues([0, 1], weights)


def test_left_out_values():
    true = combine_pvalues([0.1, 0.2]).pvalue
    assert_allclose(combine_pvalues([0.1, 0, 0.2, 1], [1, 0, 1, 0]).pvalue, true)
    assert_allclose(combine_pvalues(np.ma.masked_invalid([0.1, np.nan, 0.2])).pvalue, true)
    assert combine_pvalues(np.empty((3, 0))).pvalue.shape == (0,)


@pytest.mark.parametrize(
    ("p", "weights", "message"),
    [
        ([0.1, 1.2], None, "1.2"),
        ([0.1, np.nan], None, "NaN"),
        ([], None, "no p-values"),
        ([0.1, 0.2], [1, -1], "negative"),
        ([0.1, 0.2], [0, 0], "positive weight"),
        ([0.1, 0.2], [1, 2, 3], "shape"),
    ],
)
def test_bad_input(p, weights, message):
    with pytest.raises(ValueError, match=message):
        combine_pvalues(p, weights)


def test_missing_pvalues():
    p = [[0.01, 0.3, np.nan], [0.2, np.nan, np.nan], [0.5, 0.6, np.nan]]
    first, second = (
        lnstats.combine_pvalues(*args).pvalue
        for args in (([0.01, 0.2, 0.5], [1, 9, 2]), ([0.3, 0.6], [1, 2]))
    )
    with pytest.warns(lnstats.FitWarning, match=r"1 of 3 tests \(2\)"):
        assert_allclose(
            lnstats.combine_pvalues(p, [1, 9, 2], nan_policy="omit").pvalue, [first, second, np.nan]
        )
    assert_allclose(
        lnstats.combine_pvalues(p, [1, 9, 2], nan_policy="propagate").pvalue, [first, np.nan, np.nan]
    )
    with pytest.raises(ValueError, match=r'4 NaN among 9\. Pass nan_policy="omit"'):
        lnstats.combine_pvalues(p)
