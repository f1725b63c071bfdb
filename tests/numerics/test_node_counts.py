"""Each point gets at least the nodes that it needs."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lnstats._numerics.batches import BLOCK
from lnstats._numerics.node_counts import by_node_count, by_rule, weighted_sums
from tests.strategies import SEEDS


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
