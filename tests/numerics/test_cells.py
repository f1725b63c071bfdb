"""Cells give a function within what is allowed, or NaN."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnstats._numerics.cells import Cells


def relative(x, values):
    return 1e-12 * np.abs(values)


@pytest.mark.parametrize(
    ("function", "start", "stop", "origin"),
    [(np.exp, -20, 30, 0.0), (np.sqrt, 1e-8, 1e8, 0.0), (lambda x: np.abs(x - 3) ** -0.5, -4, 9, 3.0)],
)
def test_nearly_every_point_is_covered_and_right(function, start, stop, origin):
    x = np.random.default_rng(0).uniform(start, stop, 20_000)
    found = Cells(function, relative, start, stop, origin, np.inf)(x)
    covered = ~np.isnan(found)
    assert covered.mean() > 0.999
    assert_allclose(found[covered], function(x[covered]), rtol=2e-12)


def test_a_kink_and_the_outside_are_left_to_the_caller():
    cells = Cells(lambda x: 1 + np.abs(x - 0.3), relative, 0.1, 1, 0.0, np.inf)
    assert np.isnan(cells(np.array([0.3, -0.5, 0.01, 5, np.inf, np.nan]))).all()
    assert_allclose(cells(np.array([0.2, 0.9])), [1.1, 1.6], rtol=1e-14)
