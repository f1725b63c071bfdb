"""The operators and functions, against closed forms, mpmath and each other."""

import operator

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import lnstats
from lnstats import AccuracyWarning, lognormal_sum, three_param_lognormal, variable
from tests.arithmetic.laws import EXACT, LIGHT, POSITIVE, TAILS, assert_same, law, points
from tests.strategies import costly

IDENTITIES = {
    "a square": (lambda: law("norm", 2) ** 2, stats.ncx2(1, 4)),
    "a root": (lambda: np.sqrt(law("chi2", 3)), stats.maxwell()),
    "a reciprocal across 0": (lambda: 1 / law("cauchy", 1, 2), stats.cauchy(0.2, 0.4)),
    "a reciprocal of a bounded law": (lambda: law("uniform") ** -0.5, stats.pareto(2)),
    "a magnitude": (lambda: abs(law("cauchy", 3)), stats.foldcauchy(3)),
    "a magnitude of a negative law": (lambda: abs(-law("gamma", 2)), stats.gamma(2)),
    "a log": (lambda: np.log(law("gamma", 0.3)), stats.loggamma(0.3)),
    "a log at an end": (lambda: -np.log(law("uniform")), stats.expon()),
    "a common log": (lambda: np.log10(law("pareto", 3)), stats.expon(0, 1 / np.log(1000))),
    "an exponential": (lambda: np.exp(law("laplace", 0, 0.5)), stats.loglaplace(2)),
    "a number to a power": (lambda: 2 ** law("expon"), stats.pareto(1 / np.log(2))),
    "the larger": (lambda: np.maximum(law("beta", 0.3, 1), stats.beta(2, 1)), stats.beta(2.3, 1)),
    "the smaller": (lambda: np.minimum(law("pareto", 0.5), stats.pareto(1)), stats.pareto(1.5)),
    "a range": (lambda: law("norm").truncate(-1, 9), stats.truncnorm(-1, 9)),
    "a far range": (lambda: law("expon").truncate(lb=90) - 90, stats.expon()),
    "a signed quotient": (lambda: law("norm") / np.sqrt(law("chi2", 3) / 3), stats.t(3)),
    "stable tails": (lambda: law("levy") + stats.levy(0, 4), stats.levy(0, 9)),
}


@pytest.mark.parametrize("name", IDENTITIES)
def test_identities(name):
    make, true = IDENTITIES[name]
    found = make()
    assert_allclose(found.support(), true.support(), rtol=1e-15)
    x = points(found)
    assert_same(
        found, true, x[(x > 1e-4) & (x < 1e7)] if name == "a magnitude" else x
    )  # whose tails SciPy loses


_PARTS = {
    operator.add: (lambda x, y: x - y, lambda x, a: x - a, lambda y: 1),
    operator.sub: (lambda x, y: x + y, lambda x, a: a - x, lambda y: 1),
    operator.mul: (lambda x, y: x / y, lambda x, a: x / a if a else 0, lambda y: 1 / y),
    operator.truediv: (lambda x, y: x * y, lambda x, a: a / x, lambda y: y),
}


@pytest.mark.parametrize(
    ("first", "operation", "second"),
    [
        ("pareto", operator.add, "laplace"),
        ("triangle", operator.sub, "weibull"),
        ("laplace", operator.mul, "lognormal"),
        ("triangle", operator.truediv, "pareto"),
        ("lognormal", operator.add, "triangle"),
    ],
)
def test_pairs_without_a_closed_form_agree_with_mpmath(first, operation, second):
    one, other, (needed, reaching, stretch) = EXACT[first], EXACT[second], _PARTS[operation]
    found = operation(variable(one.frozen), other.frozen)
    (low, high), ends = one.frozen.support(), other.frozen.support()

    def integral(method, x, unit):
        def integrand(y):
            inside = low < (a := needed(x, y)) < high
            above = one.sf(a) if inside else int(a <= low)
            given = {"pdf": one.pdf(a) * stretch(y) if inside else 0, "cdf": 1 - above, "sf": above}
            return other.pdf(y) * given[method] / unit

        cuts = np.clip([*ends, *other.cuts, *(reaching(x, a) for a in one.cuts)], *ends)
        return float(mp.quad(integrand, sorted(set(cuts)), maxdegree=6))

    first, last = points(found)[0], found.isf(1e-20 if found.support()[1] == np.inf else 1e-8)
    with mp.workdps(36):
        for method, x in ("cdf", first), ("pdf", first), ("sf", last), ("pdf", last), ("cdf", found.median()):
            assert_allclose(integral(method, mp.mpf(x), getattr(found, method)(x)), 1, rtol=1e-9)


@costly
@given(LIGHT, POSITIVE, LIGHT, st.sampled_from([operator.add, operator.mul]))
def test_order_and_grouping_do_not_matter(a, b, c, operation):
    assert_same(operation(operation(variable(a), b), c), operation(operation(variable(c), b), a))


@costly
@given(POSITIVE, POSITIVE)
def test_a_difference_and_a_quotient_agree_on_which_is_larger(a, b):
    difference, quotient = variable(a) - b, variable(a) / b
    found, other = [difference.cdf(0), difference.sf(0)], [quotient.cdf(1), quotient.sf(1)]
    assert_allclose(found, other, rtol=1e-9, atol=1e-29)


def cumulants(frozen):
    mean, variance, skewness, kurtosis = frozen.stats("mvsk")
    return np.array([mean, variance, skewness * variance**1.5, kurtosis * variance**2])


@costly
@given(LIGHT, LIGHT)
def test_cumulants_add(a, b):
    total, true = variable(a) + b, cumulants(a) + cumulants(b)
    units = total.std() ** np.arange(1, 5)
    assert_allclose(cumulants(total) / units, true / units, rtol=1e-8, atol=1e-9)
    # That the density has them too is another matter.
    assert_allclose(total.expect(lambda x: (x - true[0]) ** 2), true[1], rtol=1e-8)


def test_sums_of_unequal_uniforms_have_their_kinks():
    widths = [1.0, 1.37, 2.9, 0.21]
    total, x = sum(law("uniform", 0, width) for width in widths), np.array([1e-5, 0.2, 0.22, 1.3, 2.58, 2.7])
    corners = np.array(np.meshgrid(*[[0, 1]] * 4)).reshape(4, -1)
    terms = np.maximum(x[:, None] - widths @ corners, 0) ** 4 * (-1) ** corners.sum(axis=0)
    assert_allclose(total.cdf(x), terms.sum(axis=1) / 24 / np.prod(widths), rtol=1e-10)


def test_the_density_at_each_end():
    whole = three_param_lognormal(0.5, scale=3)
    part = whole.truncate(1, 5)
    true = whole.pdf([1, 5]) / (whole.cdf(5) - whole.cdf(1))
    assert_allclose([part.pdf([1, 5]), (7 - part).pdf([6, 2])], [true, true], rtol=1e-9)


def test_a_thin_range_is_uniform():
    assert_allclose(law("norm").truncate(1, 1 + 2.0**-40).pdf(1 + 2.0**-41), 2.0**40, rtol=1e-9)


def test_an_odd_power_keeps_the_sign():
    x = np.array([-9.0, -1.0, 0.5, 8.0])
    assert_allclose((law("logistic") ** 3).cdf(x**3), special.expit(x), rtol=1e-10)


def test_the_exponential_of_a_heavy_tail():
    x = np.array([1e-300, 0.5, 1e300])
    assert_allclose(np.exp(law("t", 1.5)).sf(x), stats.t(1.5).sf(np.log(x)), rtol=1e-10)


def test_an_end_whose_exponential_is_no_float():
    true = stats.gamma(1000, -1000)
    assert_same(np.log(np.exp(variable(true))), true)


def test_a_law_as_the_exponent():
    # The log of its log is a difference of Gumbels.
    found = np.exp(law("expon")) ** (1 / law("expon"))
    assert_allclose(found.cdf(np.exp([0.01, 3, 600])), special.expit(np.log([0.01, 3, 600])), rtol=1e-10)


def far():
    """Its density at 0 is far below the least float."""
    return law("norm", 60, 1)


MOMENTS = {
    "a mean alone": (lambda: 1 / law("gamma", 1.5), [2, None]),
    "just a variance": (lambda: law("pareto", 2.05) + 0, stats.pareto(2.05).stats()),
    "a tail on the very edge": (lambda: 1 / law("uniform"), [None, None]),
    "two heavy tails": (lambda: law("cauchy") + stats.norm(), [None, None]),
    "a divisor across 0": (lambda: law("gamma", 2) / stats.norm(3), [None, None]),
    "a far divisor": (lambda: law("gamma", 2) / far(), [None, None]),
    "its square": (lambda: 1 / far() ** 2, [None, None]),
    "a far length": (lambda: (far() ** 2 + far() ** 2) ** -1, [None, None]),
    "a far quotient's magnitude": (lambda: abs(1 / far()), [None, None]),
    "a divisor that vanishes at 0": (lambda: 1 / law("dgamma", 3), [0, 0.5]),
    "a tail that diverges by a hair": (lambda: np.exp(law("gamma", 0.5)), [None, None]),
    "an exponential": (lambda: np.exp(law("gamma", 2, 0, 0.6)), [6.25, None]),
    "of a narrow lognormal": (lambda: np.exp(three_param_lognormal(0.1)), [None, None]),
    "one that SciPy gets wrong": (lambda: law("invweibull", 1.5), [special.gamma(1 / 3), None]),
}


@pytest.mark.parametrize("name", MOMENTS)
def test_a_moment_that_does_not_exist_is_never_finite(name):
    make, true = MOMENTS[name]
    found = make()
    for order, (value, expected) in enumerate(zip(found.stats(), true), 1):
        if expected is None:
            assert not np.isfinite([value, found.moment(order)]).any()
        else:
            assert_allclose(value, expected, rtol=1e-8, atol=1e-12)


def test_risk_measures():
    total, true = law("gamma", 0.5) + stats.gamma(2), stats.gamma(2.5)
    k = true.isf(TAILS)
    assert_allclose(total.stop_loss(k), 2.5 * stats.gamma(3.5).sf(k) - k * TAILS, rtol=1e-9)
    assert_allclose(total.expected_shortfall(0.7), 2.5 * stats.gamma(3.5).sf(k[-1]) / 0.3, rtol=1e-9)
    assert_allclose(total.moment(6), special.poch(2.5, 6), rtol=1e-10)
    heavy = law("cauchy")
    assert (
        heavy.stop_loss(3)
        == heavy.expected_shortfall(0.9)
        == -heavy.expected_shortfall(0.9, "lower")
        == np.inf
    )


def test_the_error_covers_the_truth():
    total, true = sum(law("gamma", 0.7) for _ in range(8)), stats.gamma(5.6)
    x = true.isf(np.geomspace(1e-20, 0.5, 300))
    assert (np.abs(total.sf(x) - true.sf(x)) <= total.error(x)).all()
    assert (total.error(x) < 1e-9 * true.sf(x)).all()


def test_an_inexact_operand_is_reported():
    loadings = np.random.default_rng(0).normal(size=(12, 12))
    portfolio = lognormal_sum.from_log(np.zeros(12), loadings @ loadings.T / 60)
    assert_allclose((20 - portfolio).cdf(5), portfolio.sf(15), rtol=1e-12)
    with pytest.warns(AccuracyWarning, match="themselves inexact"):
        (portfolio + stats.expon()).cdf(15)


def test_a_range_too_far_out_is_reported():
    with pytest.warns(AccuracyWarning, match="known only to"):
        law("norm").truncate(lb=33).median()
    with pytest.warns(AccuracyWarning, match="so far out"):
        law("norm").truncate(lb=20).sf(40)
    with pytest.raises(ValueError, match="no probability that floats can hold"):
        law("norm").truncate(lb=50).median()


def lognormal(s=0.5, **placement):
    return three_param_lognormal(s, **placement)


FAMILIES = {
    "three_param_lognormal": [
        lambda v: 2 * v(lognormal()) + 1,
        lambda v: 5 * v(lognormal()) / v(lognormal(1.2, scale=3)),
        lambda v: v(lognormal(scale=2)) ** -1.5,
        lambda v: 10 ** (v(stats.norm(3, 8)) / 10),
    ],
    "lognormal_sum": [lambda v: v(lognormal(loc=1)) + 2 * v(lognormal(1.2))],
    "lognormal_sum_of_terms": [
        lambda v: v(lognormal()) - v(lognormal(1.2, loc=1)),
        lambda v: v(lognormal_sum(0, 1, 0.3, 1, 0, scale=2)) + v(lognormal()) - v(lognormal(0.2)),
    ],
    "log_lognormal_sum": [lambda v: 10 * np.log10(v(lognormal_sum(0, 1, 2, 1, 0.4, scale=3)))],
    "log_lognormal_sum_of_terms": [lambda v: np.log(3 * v(lognormal_sum.from_log([0, 1, 2, 3], 0.2)))],
    "normal_product": [lambda v: (v(stats.norm(1, 2)) - v(stats.norm())) * -v(stats.norm(3))],
    "genlogistic_sum": [
        lambda v: v(lnstats.genlogistic_sum(2, 1, 1, 5)) + v(lnstats.genlogistic_sum(2, 1, 2))
    ],
}


@pytest.mark.parametrize(
    ("name", "make"), [(name, make) for name, makers in FAMILIES.items() for make in makers]
)
def test_a_family_answers_where_it_can(name, make):
    found = make(variable)
    assert found.dist.name == name
    assert_same(found, make(lambda frozen: lnstats.compound(frozen, 1)))


def test_unlike_laws_are_not_taken_for_a_family():
    unlike = [
        lnstats.genlogistic_sum(2, 1, 1) + lnstats.genlogistic_sum(2, 1, 1, scale=2),
        lognormal(loc=1) * lognormal(),
        lognormal_sum(0, 0, 1, 1, 0.5) + lognormal(),
        np.log(lognormal(loc=1)),
    ]
    assert {one.dist.name for one in unlike} == {"expression"}


def test_poles_of_a_product_that_only_rounding_parts_are_one():
    rounded = law("beta", 0.3, 0.3, 0.1, 0.6) * law("beta", 0.3, 0.3, 0.3, 1.8)
    whole = law("beta", 0.3, 0.3, 1, 6) * law("beta", 0.3, 0.3, 3, 18)
    assert_allclose(rounded.cdf([0.3, 0.5]), whole.cdf([30, 50]), rtol=1e-12)
