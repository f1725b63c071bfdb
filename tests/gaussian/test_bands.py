"""Bands of normal scores, and their interpolation from values and two derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from lnstats._gaussian.bands import Band, hermite
from lnstats._numerics.coordinates import Hyperbolic


@pytest.mark.parametrize("width", [2, 3, 4])
def test_a_polynomial_of_its_degree_is_reproduced(width):
    polynomial = np.polynomial.Polynomial(np.random.default_rng(width).normal(size=3 * width))
    t, between_nodes = np.array([-1, -0.7, -0.1, 0.2, 0.6, 1]), np.linspace(-1, 1, 41)
    spline = hermite(t, np.array([polynomial.deriv(k)(t) for k in range(3)]), width)
    assert_allclose(spline(between_nodes), polynomial(between_nodes), atol=1e-11)
    assert_allclose(spline(between_nodes, 1), polynomial.deriv()(between_nodes), atol=1e-10)


def test_beyond_its_last_node_a_band_allows_for_the_whole_tail():
    t = np.array([-2.0, 0.0, 2.0])
    spline = hermite(t, np.array([t, np.ones(3), np.zeros(3)]))
    band = Band(Hyperbolic(0.0, 1.0), t, spline, np.full(3, 1e-9), 1.0)
    assert band.error(t).max() < 1e-9
    assert_allclose(band.error(np.array([-2.5, 9.0])), special.ndtr(-2), rtol=1e-7)
