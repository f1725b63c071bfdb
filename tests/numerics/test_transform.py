"""What every transform has."""

import numpy as np
from numpy.testing import assert_allclose

from tests.numerics.transforms import GammaTransform


def test_a_tilt_keeps_its_distance_from_the_limit():
    t, rest = GammaTransform.of(2.0, np.array([1.0, 1, -1])).tilt(np.array([0.0, 100, 3]))
    assert_allclose([t, rest], [[0.5, 1, np.exp(3)], [0.5, np.exp(-100), 1]], rtol=1e-14)


def test_some_rows_have_their_own_exponents():
    whole, rows = GammaTransform.of(np.array([1.0, 2, 3]), np.ones(3)), np.array([0, 2])
    exponent = whole.around(np.full(3, 0.5), np.full(3, 0.5), np.array([4.0, 5, 6]))
    assert_allclose(
        exponent(rows, np.full((1, 2), 0.1j))[0], -np.log(1 - 0.2j) * np.array([1, 3]) - [0.4j, 0.6j]
    )
