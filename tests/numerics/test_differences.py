"""Derivatives by differences, against exact ones."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from lnstats._numerics.differences import Stencil, extrapolated_slope
from tests.strategies import spread

HESSIAN, SLOPES = np.array([[2.0, -1, 0.5], [-1, 3, 0.2], [0.5, 0.2, 1]]), np.array([1.0, -2, 0.3])


@pytest.mark.parametrize("low", [-9.0, 0.5], ids=["inside", "on a limit"])
def test_a_quadratic_is_expanded_exactly(low):
    point, steps = np.array([[0.5, 1, 2]]), np.array([[0.1, 0.01, 0.2]])
    stencil = Stencil(point, steps, (np.full(3, low), np.full(3, 9.0)))
    assert stencil.points.min() >= low - 1e-15
    value, gradient, hessian = stencil.expand(
        ((stencil.points @ HESSIAN / 2 + SLOPES) * stencil.points).sum(axis=-1)
    )
    assert_allclose(value, point[0] @ (HESSIAN @ point[0] / 2 + SLOPES), rtol=1e-12)
    assert_allclose(gradient / steps, point @ HESSIAN + SLOPES, rtol=1e-10)
    assert_allclose(hessian[0] / np.outer(steps, steps), HESSIAN, rtol=1e-9)
    values, jacobian = stencil.jacobian(lambda points: points @ HESSIAN)
    assert_allclose(values, point @ HESSIAN, rtol=1e-12)
    assert_allclose(jacobian[0] / steps, HESSIAN, rtol=1e-11)


@given(spread(1e-4, 1e4))
def test_extrapolation_finds_the_scale_and_bounds_its_error(x):
    at = np.array([x])
    slope, error = extrapolated_slope(lambda moved, _: np.log(moved), at, np.log(at), np.array([1e3]), 1e-10)
    assert abs(slope * x - 1) < 1e-8 and abs(slope - 1 / x) <= 2 * error
