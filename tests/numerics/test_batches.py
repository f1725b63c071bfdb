"""Work in pieces covers every element once."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lnstats._numerics.batches import BLOCK, blocks, blocks_of, blockwise, fill_missing
from tests.strategies import SEEDS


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
