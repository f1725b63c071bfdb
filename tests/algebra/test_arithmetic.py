"""Sums, products and maps of independent laws, against identities with closed forms."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats import AccuracyWarning, lognormal_sum
from lnstats._algebra.arithmetic import Lognormal, Product, Sum
from lnstats._algebra.maps import LOG, Affine, Map, Mapped
from lnstats._algebra.tabulated import Tables
from lnstats._laws.closed_forms import LognormalLaw, NormalMixtureLaw
from lnstats._laws.evaluator import Evaluator
from lnstats._scipy.hooks import law_of
from tests.strategies import between, costly, spread

RECIPROCAL = Map(np.reciprocal, np.reciprocal, lambda x: 2 * np.log(x), -1)


@pytest.fixture(autouse=True)
def as_in_a_call():
    with np.errstate(all="ignore"):
        yield


def law(name, *shapes, loc=0.0, scale=1.0):
    standard = law_of(getattr(stats, name))(*map(np.float64, shapes))
    return standard if (loc, scale) == (0, 1) else Affine(standard, loc, scale)


def normal(mean, std):
    return NormalMixtureLaw(1.0, [mean], [std])


def assert_same(found, true, rtol=1e-9):
    """Beside an end of the support other than 0, x itself has few digits."""
    evaluator = Evaluator(found)
    assert_allclose(found.support(), true.support(), rtol=1e-15)
    for tail, inverse, end in zip(("cdf", "sf"), ("ppf", "isf"), true.support()):
        x = getattr(true, inverse)([1e-20, 1e-8, 1e-3, 0.3][2 * bool(np.isfinite(end) and end) :])
        x = x[np.isfinite(x)]
        p = getattr(true, tail)(x)
        assert_allclose(evaluator.evaluate(tail, x), p, rtol=rtol)
        assert_allclose(evaluator.evaluate("pdf", x), true.pdf(x), rtol=rtol)
        assert_allclose(getattr(true, tail)(evaluator.evaluate(inverse, p)), p, rtol=rtol)


IDENTITIES = {
    "a pole": (lambda: Sum(law("gamma", 0.05), law("gamma", 0.4)), stats.gamma(0.45)),
    "unequal normals": (lambda: Sum(normal(1, 2), normal(-5, 0.01)), stats.norm(-4, np.hypot(2, 0.01))),
    "heavy tails": (
        lambda: Sum(law("cauchy", loc=1, scale=2), law("cauchy", loc=5, scale=0.1)),
        stats.cauchy(6, 2.1),
    ),
    "a kink": (lambda: Sum(law("expon"), law("expon", scale=-1)), stats.laplace()),
    "moved ends": (
        lambda: Sum(law("gamma", 0.5, loc=0.1), law("expon", loc=0.2)),
        stats.gamma(1.5, 0.1 + 0.2),
    ),
    "three uniforms": (lambda: Sum(Sum(law("uniform"), law("uniform")), law("uniform")), stats.irwinhall(3)),
    "unequal uniforms": (
        lambda: Sum(law("uniform"), law("uniform", scale=3)),
        stats.trapezoid(0.25, 0.75, 0, 4),
    ),
    "gumbels": (lambda: Sum(law("gumbel_r"), law("gumbel_l")), stats.logistic()),
    "levy": (
        lambda: Sum(law("invgamma", 0.5, loc=1, scale=0.5), law("invgamma", 0.5, loc=-1, scale=2)),
        stats.levy(0, 9),
    ),
    "a bounded factor": (lambda: Product(law("beta", 2, 1.5), law("gamma", 3.5)), stats.gamma(2)),
    "poles at 1": (lambda: Product(law("beta", 2, 0.3), law("beta", 2.3, 0.6)), stats.beta(2, 0.9)),
    "a factor across 0": (lambda: Product(law("uniform", loc=-1, scale=2), law("gamma", 2)), stats.laplace()),
    "an arcsine": (lambda: Product(law("arcsine", loc=-1, scale=2), law("rayleigh")), stats.norm()),
    "a negative factor": (
        lambda: Product(law("beta", 1, 1, scale=-1), law("gamma", 2, scale=-3)),
        stats.expon(0, 3),
    ),
    "a quotient": (
        lambda: Product(law("gamma", 2), Mapped(law("gamma", 6.5), RECIPROCAL)),
        stats.betaprime(2, 6.5),
    ),
    "a logarithm": (lambda: Sum(Mapped(LognormalLaw(0.3), LOG), normal(1, 0.4)), stats.norm(1, 0.5)),
    "one law": (lambda: Tables(law("t", 3)), stats.t(3)),
}


@pytest.mark.parametrize("name", IDENTITIES)
def test_identities(name):
    make, true = IDENTITIES[name]
    assert_same(make(), true)


@costly
@given(spread(0.05, 30), spread(0.05, 30), spread(1e-6, 1e6))
def test_gammas_add(first, second, scale):
    with np.errstate(all="ignore"):
        total = Sum(law("gamma", first, scale=scale), law("gamma", second, scale=scale))
        assert_same(total, stats.gamma(first + second, 0, scale))


@costly
@given(between(-3, 3), spread(0.01, 3), spread(0.01, 3))
def test_lognormals_add_as_the_two_term_kernel_says(level, first, second):
    with np.errstate(all="ignore"):
        total = Sum(Lognormal(1, 0.0, first**2), Lognormal(1, level, second**2))
        assert_same(total, lognormal_sum(0, level, first, second, 0))


def test_rough_points_that_have_become_smooth_are_dropped():
    kinked = Sum(law("uniform"), law("uniform", scale=3))
    assert_allclose(kinked.breaks(), [1, 3])
    blurred = Sum(kinked, normal(0, 2))
    assert not blurred.breaks().size

    def twice_integrated(x):
        return 2 * (x * x + 1) * special.ndtr(x) + 2 * x * stats.norm.pdf(x)

    x = np.array([-6.0, 1.0, 3.0])
    true = twice_integrated((x[:, None] - [0, 1, 3, 4]) / 2) @ [1, -1, -1, 1] / 3
    assert_allclose(blurred.kernel(x).cdf, np.log(true), rtol=1e-10)


def test_narrow_laws_far_from_zero_keep_their_digits():
    total = Affine(Sum(law("norm", loc=2.0**40), law("norm", loc=-(2.0**41), scale=2)), 2.0**40, 1.0)
    x = np.array([-16, 0.5, 8])
    assert_allclose(total.kernel(x).cdf, stats.norm(0, 5**0.5).logcdf(x), rtol=1e-9)


def test_a_narrow_law_is_measured_from_its_median():
    assert 1e6 in [arm.anchor for arm in Tables(normal(1e6, 1.0)).tabulation.arms]


def test_a_side_of_zero_that_no_guess_reaches():
    guessed = normal(20, 1)
    guessed.guess = lambda normal_score: 20 + normal_score / 10
    assert_allclose(Tables(guessed).kernel(np.array([-1.0])).cdf, special.log_ndtr(-21), rtol=1e-11)


def test_the_density_at_a_rough_point():
    shapes = (0.2, 0.3), (0.4, 0.6), (1, 2)
    found = [Sum(law("gamma", a), law("gamma", b)).edge_logpdf(np.zeros(1))[0] for a, b in shapes]
    assert_allclose(found, [np.inf, 0, -np.inf], atol=1e-8)


def test_moments_follow_from_the_operands():
    found = Affine(Product(law("beta", 2, 1.5), Sum(law("gamma", 1.5), law("gamma", 2))), 0.0, 1.0)
    assert_allclose(found.stats(), stats.gamma(2).stats("mvsk"), rtol=1e-12)
    shifted = Product(Affine(Lognormal(-1, 0.3, 0.2), 2.0, 1.0), Lognormal(1, 0.0, 0.1))
    first, second = stats.lognorm(0.2**0.5, -2, np.exp(0.3)), stats.lognorm(0.1**0.5)
    assert_allclose(shifted.moment(3), -first.moment(3) * second.moment(3), rtol=1e-12)


def test_an_expression_may_be_deeper_than_the_stack():
    total = one = Lognormal(1, 0.0, 0.1)
    for _ in range(4999):
        total = Sum(total, one)
    assert_allclose(total.stats()[:2], 5000 * np.array(stats.lognorm(0.1**0.5).stats()), rtol=1e-11)


def test_a_density_that_loses_mass_is_reported():
    class Leaking(LognormalLaw):
        def closed_form(self, method, x):
            return super().closed_form(method, x) - 1e-6 * (method == "logpdf")

    with pytest.warns(AccuracyWarning, match="relative error of 1.0e-06"):
        Sum(Leaking(1.0), law("expon")).kernel(np.ones(1))
