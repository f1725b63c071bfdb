"""Interpolation from values and two derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnstats._gaussian.bands import hermite


@pytest.mark.parametrize("width", [2, 3, 4])
def test_a_polynomial_of_its_degree_is_reproduced(width):
    polynomial = np.polynomial.Polynomial(np.random.default_rng(width).normal(size=3 * width))
    t, between_nodes = np.array([-1, -0.7, -0.1, 0.2, 0.6, 1]), np.linspace(-1, 1, 41)
    spline = hermite(t, np.array([polynomial.deriv(k)(t) for k in range(3)]), width)
    assert_allclose(spline(between_nodes), polynomial(between_nodes), atol=1e-11)
    assert_allclose(spline(between_nodes, 1), polynomial.deriv()(between_nodes), atol=1e-10)
