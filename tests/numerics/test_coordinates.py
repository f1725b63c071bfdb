"""Each coordinate rises, inverts, and knows its slope."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Logarithmic, LogHyperbolic, Pole

T = np.array([-4.0, -1.5, 1.2, 3.0])
SMOOTH = Logarithmic(2.0, 3.0), Logarithmic(2.0, -3.0), Logarithmic(0.0, 1e-9), Hyperbolic(-1.0, 0.1)


@pytest.mark.parametrize(
    "coordinate", [*SMOOTH, Coordinate(), LogHyperbolic(5.0, 0.2), Pole(1.0, 1e-3)], ids=str
)
def test_it_rises_and_inverts(coordinate):
    edges = coordinate.edges(x := coordinate.inverse(T))
    assert (np.diff(x) > 0).all() and (np.diff(edges) > 0).all()
    assert_allclose(coordinate.forward(x), T, rtol=1e-12)
    assert_allclose(edges[[0, -1]], T[[0, -1]], rtol=1e-12)


@pytest.mark.parametrize("coordinate", SMOOTH, ids=str)
def test_its_stretch_is_the_slope(coordinate):
    slope = coordinate.inverse(T + 1e-20j).imag / 1e-20
    assert_allclose(coordinate.stretch(coordinate.inverse(T)), slope, rtol=1e-13)


def test_the_hole_holds_the_pole():
    pole = Pole(1.0, 1e-3)
    assert (np.abs(pole.forward(np.array([0.9995, 1, 1.002]))) < pole.hole[1]).all()
