"""What every transform has."""

from functools import partial

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special

from lnstats._numerics.transform import Saddle, saddle_quantiles
from tests.numerics.transforms import GammaTransform
from tests.strategies import spread


def test_a_tilt_keeps_its_distance_from_the_limit():
    t, rest = GammaTransform.of(2.0, np.array([1.0, 1, -1])).tilt(np.array([0.0, 100, 3]))
    assert_allclose([t, rest], [[0.5, 1, np.exp(3)], [0.5, np.exp(-100), 1]], rtol=1e-14)


def test_some_rows_have_their_own_exponents():
    whole, rows = GammaTransform.of(np.array([1.0, 2, 3]), np.ones(3)), np.array([0, 2])
    exponent = whole.around(np.full(3, 0.5), np.full(3, 0.5), np.array([4.0, 5, 6]))
    assert_allclose(
        exponent(rows, np.full((1, 2), 0.1j))[0], -np.log(1 - 0.2j) * np.array([1, 3]) - [0.4j, 0.6j]
    )


@given(spread(0.1, 1e4), spread(1e-3, 1e6))
def test_the_saddle_is_within_half_a_width(shape, excess):
    x = shape + excess
    saddle = Saddle.of(GammaTransform.of(shape, np.ones(1)), np.array([x]))
    exact = (excess - 1 + np.sqrt((excess - 1) ** 2 + 4 * x)) / (2 * x)  # of shape / (1 - t) = x + 1 / t
    assert abs(saddle.t - exact) < saddle.width / 2
    assert_allclose(saddle.t + saddle.gap, 1, rtol=1e-14)


@given(spread(2, 1e4))
def test_rough_quantiles(shape):
    z = np.array([-8.0, -2, 0, 2, 8])
    x = saddle_quantiles(partial(GammaTransform.of, shape), z, 2 / np.sqrt(shape))
    found = np.where(
        z < 0, special.ndtri(special.gammainc(shape, x)), -special.ndtri(special.gammaincc(shape, x))
    )
    assert_allclose(found, z, atol=0.3)
