"""Densities and tails from a transform, against the gamma law."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

from lnstats import AccuracyWarning
from lnstats._numerics import inversion
from lnstats._numerics.inversion import Contours
from lnstats._numerics.transform import Saddle
from tests.numerics.transforms import GammaTransform
from tests.strategies import spread


def contours(shape, x):
    return Contours(partial(GammaTransform.of, shape), shape, x)


@pytest.mark.parametrize("smooth", [True, False])
@given(shape=spread(0.2, 300))
def test_both_tails_by_either_contour(smooth, shape):
    law = stats.gamma(shape)
    x = np.append(law.ppf([1e-20, 1e-3, 0.5]), law.isf([0.3, 1e-3, 1e-200]))
    found = contours(shape, x).logs(smooth)
    assert_allclose(found, [law.logpdf(x), law.logcdf(x), law.logsf(x)], rtol=1e-11, atol=1e-11)


def test_a_scalar_and_a_point_past_all_contours():
    assert_allclose(contours(30.0, np.float64(35)).logs().sf, stats.gamma(30).logsf(35), rtol=1e-12)
    assert_allclose(contours(3.0, np.array([1e15])).logs().sf, -1e15 + np.log(1e30 / 2), rtol=1e-15)


def test_a_factor_gives_a_derivative():
    x = np.array([0.5, 6.0, 40.0])
    found = contours(5.0, x)
    logpdf, (slope,) = found.averages(lambda rows, step, _: [-(found.saddle.t[rows] + step)], 1)
    assert_allclose([logpdf, found.side * slope], [stats.gamma(5).logpdf(x), 4 / x - 1], rtol=1e-11)


def test_the_nodes_that_are_kept_give_the_same_derivative():
    x, nodes = np.array([35.0]), []
    assert_allclose(contours(30.0, x).keep(nodes), stats.gamma(30).logpdf(x), rtol=1e-12)
    _, terms, t, cumulants = (np.concatenate(parts, axis=None) for parts in zip(*nodes))
    assert_allclose(-(terms @ t).real / terms.sum().real, 29 / x - 1, rtol=1e-11)
    assert_allclose(cumulants, -30 * np.log(1 - t), rtol=1e-12)


def densities(x, points):
    transform = GammaTransform.of(0.3, np.ones(x.size))
    saddle = Saddle.of(transform, x)
    (sums,) = inversion.descend(transform, saddle, points, lambda rows, step, exponent, terms: [terms], 1, 1)
    return np.exp(saddle.level[points]) * sums / np.pi


def test_some_points_of_a_law_with_a_pole():
    x, points = np.array([0.3, 1, 7, 500]), np.array([0, 2, 3])
    assert_allclose(densities(x, points), stats.gamma(0.3).pdf(x[points]), rtol=1e-12)


def test_a_path_that_ends_too_soon_warns(monkeypatch):
    monkeypatch.setattr(inversion, "MAX_SEGMENTS", 2)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        densities(np.ones(1), np.arange(1))
