"""Each solver, on roots that are known."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special

from lnstats import AccuracyWarning
from lnstats._numerics import roots
from tests.strategies import signed, spread

TARGETS = np.array([-1.55, -0.3, 0.0, 1.0, 1.5707])


@pytest.mark.parametrize("smooth", [False, True])
@given(start=signed(spread(0.01, 1e6)))
def test_newton_where_plain_steps_would_diverge(smooth, start):
    def miss(v, rows):
        return np.arctan(v) - TARGETS[rows], 1 / (1 + v * v)

    assert_allclose(np.arctan(roots.newton(miss, np.full(5, start), 1.0, 1e-14, smooth)), TARGETS, atol=2e-14)
    alone = roots.newton(lambda v, _: miss(v, 3), np.float64(start), 1.0, 1e-14, smooth)
    assert np.ndim(alone) == 0 and alone == pytest.approx(np.tan(1), rel=1e-13)


def test_newton_without_a_root_warns():
    with pytest.warns(AccuracyWarning, match="did not converge"):
        roots.newton(lambda v, _: (np.ones(1), np.ones(1)), np.zeros(1), 1.0, 1e-9)


def test_newton_by_differences():
    found = roots.newton_by_differences(lambda rows, v: np.sinh(v) - TARGETS[rows], np.ones(5), 1e-13)
    assert_allclose(found, np.arcsinh(TARGETS), atol=1e-12)


def test_brackets_with_infinite_ends():
    ends = np.outer([0, 1, -np.inf, np.inf], np.ones(5))
    found = roots.bracketed_roots(lambda rows, p: special.ndtri(p) - TARGETS[rows], np.arange(5), *ends)
    assert_allclose(found, special.ndtr(TARGETS), rtol=1e-12)


def test_a_vast_range_and_one_without_a_root():
    found = roots.monotone_roots(lambda rows, v: np.exp(v) - TARGETS[rows], 5, -600.0, 600.0)
    assert_allclose(found, np.where(TARGETS > 0, np.log(TARGETS), np.nan), atol=1e-12)


def test_bisection_either_way_and_to_an_end():
    assert_allclose(
        roots.bisect(lambda v: v**3 > TARGETS, -2.0, np.ones(5)), np.minimum(np.cbrt(TARGETS), 1), atol=1e-15
    )
    assert_allclose(roots.bisect(lambda v: v < TARGETS, 2.0, np.full(5, -2.0)), TARGETS, atol=1e-15)
