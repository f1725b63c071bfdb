"""Scalars behave as arrays of one element do."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lnstats._numerics.points import (
    BLOCK,
    blocks,
    blocks_of,
    blockwise,
    by_node_count,
    by_rule,
    choose,
    columns,
    fill_missing,
    larger,
    patched,
    rescued,
    smaller,
    some,
    taken,
    weighted_sums,
)
from tests.strategies import SEEDS


@pytest.mark.parametrize(("first", "second"), list(product(np.array([-1, 2, np.inf, np.nan]), repeat=2)))
def test_scalars_agree_with_numpy(first, second):
    for pair in (first, second), (np.array([first]), second):
        assert_array_equal([larger(*pair), smaller(*pair)], [np.maximum(*pair), np.minimum(*pair)])
        assert_array_equal(choose(np.less(*pair), *pair), np.where(np.less(*pair), *pair))
        assert some(np.less(*pair)) is bool(first < second)


def test_a_scalar_serves_every_row():
    parts, rows = (np.arange(3.0), 7.0), np.array([2])
    assert taken(parts, rows) == (2, 7) and taken(parts, ...) is parts
    assert [np.shape(part) for part in columns(rows, *parts)] == [(1, 1), ()]


def test_only_the_marked_rows_are_computed_again():
    assert patched([np.zeros(3)], np.array([False, True, False]), lambda rows: [rows + 4])[0].tolist() == [
        0,
        5,
        0,
    ]
    assert patched([0.0], False, None) == [0] and patched([0.0], np.True_, lambda rows: [rows]) == [...]


def test_a_rescue_gets_arrays_even_for_a_scalar():
    def fallback(rows, x):
        return x[:] + 1, x[:] + 2

    assert rescued([np.nan, 0.0], np.float64(5), fallback) == [6, 7]
    found = rescued([np.zeros(2), np.array([0, np.nan])], np.array([3.0, 5]), fallback)
    assert_array_equal(found, [[0, 6], [0, 7]])


@given(SEEDS, st.integers(0, 50), st.integers(1, 9))
def test_blocks_cover_in_order(seed, count, size):
    mask = np.random.default_rng(seed).random(count) < 0.6
    assert [k for block in blocks(count, size) for k in range(count)[block]] == list(range(count))
    parts = list(blocks_of(mask, size))
    assert [k for rows in parts for k in rows] == [k for k in range(count) if mask[k]]
    assert all(0 < rows.size <= size for rows in parts)


def test_a_function_never_sees_more_than_a_block():
    sizes, x = [], np.arange(2.5 * BLOCK)
    assert_array_equal(blockwise(lambda part: sizes.append(part.size) or 2 * part, x), 2 * x)
    assert sizes == [BLOCK, BLOCK, BLOCK // 2]


def test_only_what_is_missing_is_filled():
    x, out, rows = np.arange(3.0), np.array([7, np.nan, 7]), np.zeros((2, 3))
    fill_missing(out, x, np.negative)
    fill_missing(rows, x, lambda part: [part, 2 * part], np.array([2]))
    assert out.tolist() == [7, -1, 7] and rows.tolist() == [[0, 0, 2], [0, 0, 4]]


@given(SEEDS, st.sampled_from([1, 5, 300, 5000]))
def test_groups_are_bounded_and_cover_each_point_once(seed, size):
    needed, given_nodes = np.exp(np.random.default_rng(seed).uniform(1, 7, size)), np.zeros(size)
    for rows, count in by_node_count(needed, 500):
        assert rows.size * count <= BLOCK and not given_nodes[rows].any()
        given_nodes[rows] = count
    assert_array_equal(given_nodes >= needed, needed <= 500)


def test_none_needed_gives_zero_and_too_many_nan():
    def rule(rows, count):
        return [np.float64(count >= 10)]

    needed = np.array([0, 10, 99, np.nan])
    assert_array_equal(by_rule(rule, needed, 50, 1), [[0, 1, np.nan, np.nan]])
    assert_array_equal([by_rule(rule, one, 50, 1)[0] for one in needed], [0, 1, np.nan, np.nan])


def test_weighted_sums():
    weights = np.array([[1.0, 2], [3, 4]])
    assert weighted_sums(weights, [weights, np.eye(2)]).tolist() == [[10, 20], [1, 4]]
