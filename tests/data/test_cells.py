"""Cells, masks and nulls of the response."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import lnstats
from lnstats import Censored
from lnstats._base.checks import as_array


@pytest.mark.parametrize(
    ("cell", "ends"),
    [
        ("[1.5-4]", [1.5, 4]),
        ("[1,5 \u2013 4]", [1.5, 4]),
        ("(1.5, 4]", [1.5, 4]),
        ("[-2--1]", [-2, -1]),
        ("[1e-3-2e-3]", [1e-3, 2e-3]),
    ],
)
def test_a_bracketed_range_is_an_interval(cell, ends):
    data = Censored.parse([cell, "7"])
    assert_array_equal([data.low, data.high], np.column_stack([ends, [7, 7]]))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("[4-1.5]", "rising range"),
        ("0.5 U", "non-detect"),
        ("0.5UJ", "non-detect"),
        ("1\uff0c234", "may be"),
        ("[1,234-5,678]", "may be"),
    ],
)
def test_a_cell_that_cannot_be_read_is_explained(cell, message):
    with pytest.raises(ValueError, match=message):
        Censored.parse([cell, "3"])


def test_both_ends_share_a_decimal_mark():
    assert_array_equal(Censored(["500", "1.000"], ["1.000,5", "2.000,5"]).low, [500, 1000])


@pytest.mark.parametrize(
    "cells",
    [
        np.ma.masked_equal([1.0, 999], 999),
        pa.chunked_array([pa.array(["1", None]).dictionary_encode()]),
        pa.array([1, None]),
    ],
)
def test_masks_and_nulls_are_missing(cells):
    assert_array_equal(Censored.parse(cells).low, [1, np.nan])


def test_a_masked_argument_is_never_used():
    weights = np.ma.masked_equal([1, 1, 999], 999)
    assert (
        lnstats.combine_pvalues([0.01, 0.5, 0.9], weights).pvalue
        == lnstats.combine_pvalues([0.01, 0.5]).pvalue
    )
    with pytest.raises(ValueError, match=r"mu1\[2\] is NaN"):
        lnstats.normal_product.sum_of(weights, 1, 1, 1, 0)


def test_a_single_precision_value_may_lie_on_a_limit():
    x = [0.7, 0.9, 1.3, 2, 3.1, 1.1, 1.6]
    single, double = (
        lnstats.three_param_lognormal.fit(data, truncation=(0.7, None), floc=0) for data in (np.float32(x), x)
    )
    assert single == pytest.approx(double, rel=1e-5)


def test_cells_are_not_padded_to_the_longest():
    assert as_array(["x" * 2000, "1.5"]).dtype == as_array([[1.5, "x" * 2000]]).dtype == object


def test_a_padded_table_of_groups():
    table = np.exp(np.arange(3)[:, None] + np.array([0, 0.3, 0.5, np.nan]))
    fit = lnstats.RandomEffectsLognormal.fit
    assert fit(table, nan_policy="omit").sigma_between == pytest.approx(fit(table[:, :3]).sigma_between)
