"""Integrals along the path of steepest descent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lnstats import AccuracyWarning
from lnstats._numerics import steepest_descent
from lnstats._numerics.saddle import Saddle
from tests.numerics.transforms import GammaTransform


def densities(x, points):
    transform = GammaTransform.of(0.3, np.ones(x.size))
    saddle = Saddle.of(transform, x)
    (sums,) = steepest_descent.descend(
        transform, saddle, points, lambda rows, step, exponent, terms: [terms], 1, 1
    )
    return np.exp(saddle.level[points]) * sums / np.pi


def test_some_points_of_a_law_with_a_pole():
    x, points = np.array([0.3, 1, 7, 500]), np.array([0, 2, 3])
    assert_allclose(densities(x, points), stats.gamma(0.3).pdf(x[points]), rtol=1e-12)


def test_a_path_that_ends_too_soon_warns(monkeypatch):
    monkeypatch.setattr(steepest_descent, "MAX_SEGMENTS", 2)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        densities(np.ones(1), np.arange(1))
