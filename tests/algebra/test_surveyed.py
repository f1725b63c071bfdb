"""SciPy's laws as operands: kinks and ends that they do not declare, and far tails that they get wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats import AccuracyWarning, variable
from tests.arithmetic.laws import assert_same


def breaks(frozen):
    with np.errstate(all="ignore"):
        return variable(frozen)._call().evaluator.law.breaks()


class Step(stats.rv_continuous):
    def _pdf(self, x):
        return np.where(x < 0.3, 2.0, 4 / 7)

    def _cdf(self, x):
        return np.interp(x, [0, 0.3, 1], [0, 0.6, 1])


@pytest.mark.parametrize(
    ("frozen", "kinks"),
    [
        (stats.triang(0.3), [0.3]),
        (stats.triang(0.5), [0.5]),
        (stats.trapezoid(0.11, 0.83), [0.11, 0.83]),
        (stats.loglaplace(3), [1]),
        (Step(a=0, b=1)(), [0.3]),
        (stats.gamma(2), []),
    ],
)
def test_kinks_are_found(frozen, kinks):
    assert_allclose(breaks(frozen), kinks, rtol=1e-8)


def test_a_histogram_with_an_empty_bin():
    histogram = stats.rv_histogram(([3, 1, 0, 5, 2, 2, 7, 1, 4, 2, 6, 1], np.arange(13.0)))
    x, edges = np.array([-8, 2.5, 7, 20]), np.arange(13.0)
    masses = -np.diff(special.ndtr(x[:, None] - edges)) * (x < 10)[:, None]
    masses += np.diff(special.ndtr(edges - x[:, None])) * (x > 10)[:, None]
    assert_allclose(
        (variable(histogram) + stats.norm()).pdf(x), masses @ histogram.pdf(edges[1:] - 0.5), rtol=1e-9
    )


@pytest.mark.parametrize("skew", [0.5, 2, -2.5])
def test_an_end_that_is_not_declared(skew):
    found = np.sign(skew) * variable(stats.pearson3(skew))
    gamma = stats.gamma(4 / skew**2, -2 / abs(skew), abs(skew) / 2)
    assert_allclose(found.support(), gamma.support(), rtol=1e-14)
    assert_same(found, gamma)


@pytest.mark.parametrize(
    ("frozen", "power"),
    [
        (stats.pareto(0.5), 0.5),
        (stats.t(0.7), 0.7),
        (stats.ncf(27, 27, 0.416), 13.5),
        (stats.jf_skew_t(8, 4), 8),
    ],
)
def test_a_power_tail_goes_on_past_underflow_and_noise(frozen, power):
    found = variable(frozen)
    x = found.isf(1e-20)
    assert_allclose(found.pdf(x), frozen.pdf(x), rtol=1e-9)
    assert np.isfinite([found.moment(order) for order in range(1, int(np.ceil(power)))]).all()


class RoundedTail(stats.rv_continuous):
    """SciPy makes its upper tail 1 - cdf."""

    def _pdf(self, x):
        return stats.norm.pdf(x)

    def _cdf(self, x):
        return special.ndtr(x)


def test_only_the_density_is_trusted():
    assert RoundedTail().sf(9) == 0
    assert_same(variable(RoundedTail()), stats.norm())


class DifferencedDensity(stats.rv_continuous):
    def _cdf(self, x):
        return special.ndtr(x)


class CutDensity(RoundedTail):
    def _pdf(self, x):
        return stats.norm.pdf(x) * (np.abs(x) < 7.5)


@pytest.mark.parametrize("family", [DifferencedDensity(), CutDensity()])
def test_a_faulty_far_density_is_reported(family):
    total = variable(family) + stats.norm()
    with pytest.warns(AccuracyWarning):
        total.sf(11)
    assert abs(total.error(11)) > stats.norm.sf(11 / 2**0.5) / 1e6


def test_a_periodic_density_is_refused():
    with pytest.raises(ValueError, match="does not fall"):
        variable(stats.vonmises(2))


def test_too_many_kinks_are_refused():
    rng = np.random.default_rng(0)
    first, second = (variable(stats.rv_histogram(np.histogram(rng.random(9000), 70))) for _ in range(2))
    with pytest.raises(ValueError, match="the size limit is 3,000"):
        (first * second).median()
