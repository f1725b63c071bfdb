"""Independence, operands of every kind, refusals, reprs and pickles."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import compound, lognormal_sum, normal_product, three_param_lognormal, variable
from lnstats._arithmetic.expression import MOST_OPERATIONS
from tests.arithmetic.laws import law

A, B, THEIRS = three_param_lognormal(0.5, scale=3), law("gamma", 2), stats.expon()


@pytest.mark.parametrize(
    "make",
    [
        lambda: A + A,
        lambda: A / (A + B),
        lambda: 2 * A - A,
        lambda: np.minimum(np.exp(B), B),
        lambda: A.truncate(lb=1) - A,
        lambda: (A + THEIRS) * THEIRS,
        lambda: np.add(*pickle.loads(pickle.dumps((A, 2 * A)))),
        lambda: np.add(*copy.deepcopy((B, A + B))),
    ],
)
def test_one_variable_twice_is_refused(make):
    with pytest.raises(ValueError, match=r"lnstats\.variable\(a\).*lognormal_sum\.from_log"):
        make()


@pytest.mark.parametrize("one", [A, 2 * A, B, A + B])
def test_a_copy_is_independent(one):
    assert_allclose([(one - variable(one)).var(), (one + compound(one, 1)).var()], 2 * one.var(), rtol=1e-11)


class Folded(lnstats.ThreeParamLognormal):
    def _pdf(self, x, s):
        return 2 * stats.norm.pdf(x, 0, s)

    def _cdf(self, x, s):
        return 2 * stats.norm.cdf(x, 0, s) - 1


DATA = np.random.default_rng(0).weibull(2, 50)
OPERANDS = {
    "opposed terms": lambda: lognormal_sum(0, 0, 1, 1, -1),
    "a spread": lambda: lognormal_sum.from_log([0, 0, 0, 1], 0.2, [1, -1, 1, 1]),
    "a product": lambda: normal_product(1, 2, 1, 1, 0.3, loc=1, scale=2),
    "a form": lambda: normal_product.quadratic_form([0, 1], 1, [1, -2], c=3),
    "a mixture": lambda: lnstats.lognormal_mixture(0, 2, 0.3, 0.02, 0.3),
    "an approximation": lambda: lognormal_sum(0, 0, 1, 1, 0).approx("lognormal_mixture"),
    "one of SciPy's": lambda: normal_product(4, 4, 1, 1, 0).approx("pearson3"),
    "a fit": lambda: lnstats.fit(stats.weibull_min, DATA, floc=0).dist,
    "a subclass": lambda: Folded()(2),
}


@pytest.mark.parametrize("name", OPERANDS)
def test_operands_of_every_kind(name):
    one = OPERANDS[name]()
    x = one.ppf([1e-4, 0.4, 0.9999])
    assert_allclose(
        np.minimum(one, stats.logistic(0, 5)).sf(x), one.sf(x) * stats.logistic(0, 5).sf(x), rtol=1e-9
    )
    moved = 2 * one + 1
    assert type(moved.dist) is type(one.dist)
    assert_allclose([moved.cdf(2 * x + 1), (1 - one).sf(1 - x)], [one.cdf(x)] * 2, rtol=1e-9)


def test_a_fitted_family_of_scipys_has_mixtures_and_an_error():
    fitted = 2 * OPERANDS["a fit"]()
    assert fitted.error(1.0) < 1e-11 < fitted.approx("normal_mixture").error(1.0) < 1e-4


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: np.log(law("norm")), ValueError, "can be negative"),
        (lambda: np.sqrt(B - 1), ValueError, "can be negative"),
        (lambda: (-2) ** B, ValueError, "can be negative"),
        (lambda: np.maximum(A, 2), ValueError, "would add a mass"),
        (lambda: A * 0, ValueError, "the constant 0"),
        (lambda: A / 0, ValueError, "divisor is 0"),
        (lambda: A + np.nan, ValueError, "must be finite"),
        (lambda: A * 1e300 * 1e300, ValueError, "range of floats"),
        (lambda: np.array([1, 2]) * A, ValueError, "one number"),
        (lambda: three_param_lognormal([1, 2]) + B, ValueError, "scalar parameters"),
        (lambda: three_param_lognormal(-1) + B, ValueError, "s must be"),
        (lambda: A + stats.gamma(-1), ValueError, "invalid parameters"),
        (lambda: A.truncate(ub=-1), ValueError, "none of the support"),
        (lambda: A.truncate(3, 2), ValueError, "none of the support"),
        (lambda: A.truncate(np.nan), ValueError, "lb must be"),
        (lambda: lognormal_sum(0, 0, 1, 1, 0).approx("midpoint") + B, ValueError, "short of 1"),
        (lambda: A + stats.poisson(3), TypeError, "frozen continuous"),
        (lambda: variable(stats.gamma), TypeError, "frozen continuous"),
        (lambda: A + "1", TypeError, "unsupported operand"),
        (lambda: max(A, B), TypeError, "np.maximum"),
    ],
)
def test_refusals(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


def test_numpy_still_treats_a_distribution_as_an_object():
    assert (np.array([A, B]) == A).tolist() == [True, False]
    assert np.frompyfunc(lambda one: one.median(), 1, 1)(A) == 3
    assert_allclose(
        [np.dot([1, 2], [A, B]).mean(), (np.float64(1) * +A + 4).mean()], A.mean() + 4, rtol=1e-12
    )
    assert np.maximum(A, 0).median() == 3
    assert sum([A]) is A


@pytest.mark.parametrize(
    "text",
    [
        "(2 * (a + b) - 1) / (c ** 2 + 3)",
        "a - (b - c)",
        "-(a / (b * c)) ** -2",
        "(-a) ** 2 + (b ** 2) ** 3",
        "maximum(abs(a - b), log10(c)).truncate(1, inf)",
        "(a + b).truncate(1, 5) + compound(c, scipy.stats.poisson(3))",
    ],
)
def test_the_repr_is_the_expression(text):
    shown = {name: f"scipy.stats.chi({df})" for df, name in enumerate("abc", 1)}
    names = {name: law("chi", df) for df, name in enumerate("abc", 1)}
    names |= {"maximum": np.maximum, "log10": np.log10, "inf": np.inf, "compound": compound}
    found = repr(eval(text, names | {"scipy": __import__("scipy")}))
    for name, full in shown.items():
        found = found.replace(full, name)
    assert found == text


def test_a_pickle_holds_the_expression_and_no_table():
    total = np.maximum(compound(A, stats.poisson(3)), B) / A.truncate(lb=1)
    before, median = pickle.dumps(total), total.median()
    assert pickle.dumps(total) == before
    assert repr(again := pickle.loads(before)) == repr(total)
    assert again.median() == median


def test_the_longest_expression():
    total = B
    for _ in range(MOST_OPERATIONS // 2):
        total = variable(total) + total + 1
    again = pickle.loads(pickle.dumps(total))
    assert_allclose(again.mean(), 3 * 2.0 ** (MOST_OPERATIONS // 2), rtol=1e-11)
    assert len(repr(again)) < 500
    with pytest.raises(ValueError, match="at most 1,000 operations"):
        total + A
