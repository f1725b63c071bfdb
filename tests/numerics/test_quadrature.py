"""Adaptive integrals, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special

from lnstats import AccuracyWarning
from lnstats._numerics.quadrature import Subdivision, integrate, join_knots, log_integral
from tests.strategies import between, spread


def test_a_kink_and_a_step_in_two_integrals_of_two_parts():
    panels = Subdivision(np.array([0.0, 0, 1]), np.array([1.0, 1, 2]), np.arange(3))
    found, doubt = integrate(
        lambda t, _: np.array([np.abs(t - 0.3), 1.0 * (t > 0.7)]), panels, 1e-13, np.array([0, 1, 1])
    )
    assert_allclose(found, [[0.29, 1.49], [0.3, 1.3]], rtol=1e-12)
    assert not doubt.any()


def test_what_never_settles_is_doubted():
    found = integrate(
        lambda t, _: np.sin(1e6 * t)[None], Subdivision(np.zeros(1), np.ones(1)), 1e-12, most=50
    )
    assert found[1] > 1e-3


@given(spread(1e-6, 10), between(-20, 20), between(-600, 600))
def test_a_peak_between_knots_is_found_at_any_height(width, centre, height):
    found = log_integral(
        lambda rows, u: height - ((u - centre) / width) ** 2 / 2, np.linspace(-150, 150, 31)[None]
    )
    assert_allclose(
        found, height + np.log(width * np.sqrt(2 * np.pi)), rtol=2e-14, atol=1e-12 + 2e-15 * 20 / width
    )


def test_a_peak_just_beside_a_knot():
    centres, knots = np.linspace(0, 0.5, 400), np.tile([-10.0, 0, 10, 20], (400, 1))
    found = log_integral(lambda rows, u: -(((u - centres[rows]) / 1e-4) ** 2) / 2, knots)
    assert_allclose(found, np.log(1e-4 * np.sqrt(2 * np.pi)), rtol=1e-11)


def test_each_row_has_its_own_knots_in_any_order():
    shapes, knots = np.array([0.5, 7.0]), join_knots(2, np.array([6.0, 0, np.nan]), np.array([[-90.0], [-9]]))
    assert_allclose(
        log_integral(lambda rows, u: shapes[rows] * u - np.exp(u), knots), special.gammaln(shapes), 1e-13
    )


def test_noise_warns():
    with pytest.warns(AccuracyWarning, match="did not converge"):
        log_integral(lambda rows, u: np.sin(1e9 * u), np.array([[0.0, 1]]))
