"""Which of two laws answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnstats import AccuracyWarning
from lnstats._algebra.maps import Affine
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._laws.law import Estimated, Routed
from lnstats._scipy.fixed import FixedFamily


class Near(LognormalLaw):
    """It doubts the points above 10."""

    def estimate(self, x):
        return Estimated.within(self.kernel(x), x, 1e-9, x > 10)


def sigma_of(law, *points):
    return float(np.log(points[0]) / law.kernel(np.array(points, float)).normal_score()[0])


def test_few_points_build_no_tables():
    law = Routed(lambda: Near(1.0), lambda: pytest.fail("The tables were built."), 2, 5.0)
    assert sigma_of(law, 2, 3) == pytest.approx(1) and law.serving(2) is law
    assert_allclose(law.guess(np.array([4.0])), np.exp(4))


def test_the_tables_take_many_points_far_ones_and_integrals():
    law = Routed(lambda: Near(1.0), lambda: LognormalLaw(2.0), 2, 5.0)
    assert_allclose([sigma_of(law, 2, 3, 4), sigma_of(law, 2, 11)], 2)
    assert_allclose(law.guess(np.array([6.0])), np.exp(12))
    assert law.serving(3) is law.serving(np.inf) and law.serving(3).s == 2


def test_without_a_reach_the_doubt_is_passed_on_and_without_a_direct_law_the_tables_answer():
    assert Routed(lambda: Near(1.0), lambda: LognormalLaw(2.0), 2).estimate(np.array([11.0])).doubtful.all()
    assert sigma_of(Routed(lambda: None, lambda: LognormalLaw(2.0), 2), 2) == pytest.approx(2)


def test_one_doubtful_point_among_many_is_heard_of():
    class Doubting(Near):
        exact = False

    frozen = FixedFamily(Affine(Doubting(1.0), 0.0, 1.0), "normal_mixture", {}).freeze()
    x = np.append(np.linspace(1, 9, 1001), 1e9)  # the last cdf is 1, whatever the doubt
    assert frozen.cdf(x)[-1] == 1
    x[1] = 11
    with pytest.warns(AccuracyWarning, match="Outside"):
        frozen.cdf(x)
