"""Scalars behave as arrays of one element do."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lnstats._numerics.points import choose, columns, larger, patched, rescued, smaller, some, taken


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
