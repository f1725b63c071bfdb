"""Normal averages on a grid that grows."""

import numpy as np
from numpy.testing import assert_allclose

from lnstats._gaussian.sums.sparse import SparseGrid

RATES = np.array([0.8, 0.3, 0.1, 0.0, 0.02])


def gains_of(grid, at_once=1000):
    return grid.gains(grid.sums(lambda u: np.exp(RATES @ u)[None], at_once))[0]


def test_it_grows_where_it_gains_and_its_frontier_bounds_the_error():
    grid, true = SparseGrid(5), np.exp(RATES @ RATES / 2)
    while (error := np.abs(gains := gains_of(grid))[grid.frontier].sum()) > 1e-11:
        assert abs(gains.sum() - true) < 2 * error
        assert grid.grow(np.abs(gains), 1e6)
    assert_allclose(gains.sum(), true, rtol=1e-11)
    assert grid.cells[:, 0].max() > grid.cells[:, 2].max() > grid.cells[:, 3].max() == 1
    assert_allclose(gains_of(grid, 37), gains, atol=1e-14)


def test_it_does_not_grow_past_its_cap():
    grid = SparseGrid(5)
    assert not grid.grow(np.abs(gains_of(grid)), grid.size) and grid.size == 11
