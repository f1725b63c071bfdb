"""Sums of chi-squares, against mpmath and closed forms; and many of them at once, against each alone."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lnstats import chi2_sum
from tests.gaussian.test_quadratic import exact_logs
from tests.strategies import costly, signed, spread

# One side, padded; two sides with a pole; a normal term; far from its vertex; a spike; below its vertex; a normal.
WEIGHTS = np.array([[3, 1, 0], [1, -2, 0], [1, -10, 2], [1, 2, 0], [1, -1, 0], [-1, -1, -4], [0, 0, 0]])
DF = np.array([[1, 1, 0], [1, 1, 1], [1, 2, 3], [1e7, 1, 1], [0.3, 0.4, 1], [0.5, 2, 1], [1, 1, 1]])
NC = np.array([[0, 1, 5], [0, 0, 0], [2, 3, 7], [0, 1e5, 0], [0, 1, 0], [0, 0, 2], [0, 0, 0]])
SIGMA, LOC = np.array([0, 0, 5, 0, 0, 0, 2]), np.array([0, 0, 10, 0, 0, -1, 3])
MANY = chi2_sum(WEIGHTS, DF, NC, SIGMA, loc=LOC)
EACH = [chi2_sum(*law, loc=loc) for *law, loc in zip(WEIGHTS, DF, NC, SIGMA, LOC)]


@pytest.mark.parametrize(
    "law",
    [
        ([1, -10, 2], [1.5, 2, 0.3], [2, 3, 7], 5),
        ([1, -0.5], [1e9, 7e8], [0, 0], 0),
        ([2**-14, 3], [1e9, 2.5], [1e6, 1], 0),
    ],
)
@mpmath.workdps(35)
def test_twelve_digits_in_both_tails(law):
    weights, df, nc = (mpmath.matrix(part) for part in law[:3])
    slopes = [2 * weight * mpmath.sqrt(shift) for weight, shift in zip(weights, nc)]
    terms, frozen = ([*weights, 0], [*slopes, law[3]], mpmath.fdot(weights, nc)), chi2_sum(*law)
    for side, x in (1, frozen.isf(1e-100)), (-1, frozen.ppf(0.2)):
        found = [frozen.logpdf(x), (frozen.logsf if side > 0 else frozen.logcdf)(x)]
        assert_allclose(found, exact_logs(*terms, x, side, [*df, 0]), rtol=1e-12)


@given(spread(1e-3, 1e4), signed(spread(1e-100, 1e100)), spread(1e-200, 0.5))
@mpmath.workdps(30)
def test_one_term_is_a_gamma(df, weight, tail):
    law, x = chi2_sum(weight, df), max(stats.chi2.isf(tail, df), 1e-100)
    true = mpmath.gammainc(df / 2, mpmath.mpf(weight * x) / weight / 2, mpmath.inf, regularized=True)
    found = (law.logsf if weight > 0 else law.logcdf)(weight * x)
    assert_allclose(found, float(mpmath.log(true)), rtol=1e-12, atol=1e-12)


@costly
@given(spread(0.01, 1e9), spread(0.01, 30), st.booleans())
@mpmath.workdps(40)
def test_an_f_ratio_is_a_difference(many, few, flipped):
    ratio, half = mpmath.mpf(40 / many) / (1 / few), mpmath.mpf(many) / 2
    if many < 1e5:
        true = mpmath.betainc(half, few / 2, 0, 1 / (1 + ratio), regularized=True)
    else:  # the trapezoid rule, over the narrow denominator
        nodes = [half + k * mpmath.sqrt(half) / 2 for k in range(-28, 29)]
        masses = [mpmath.exp((half - 1) * mpmath.log(y / half) + half - y) for y in nodes]
        tails = [mpmath.gammainc(few / 2, ratio * y, mpmath.inf, regularized=True) for y in nodes]
        true = mpmath.fdot(masses, tails) / sum(masses)
    law = chi2_sum(np.array([1 / few, -40 / many]) * (-1) ** flipped, [few, many])
    assert_allclose(
        (law.logcdf if flipped else law.logsf)(0), float(mpmath.log(true)), rtol=1e-12, atol=1e-12
    )


@pytest.mark.parametrize("df", [(0.1, 0.1), (0.7, 1.3), (1.5, 0.6), (2.2, 0.1), (3, 2)])
@mpmath.workdps(40)
def test_a_difference_beside_its_vertex(df):
    """The density of a difference of gammas is Tricomi's function."""
    law, (a, b) = chi2_sum([1, -2], df), (mpmath.mpf(one) / 2 for one in df)

    def density(z):
        own, rate = (a, 0.5) if z > 0 else (b, 0.25)
        size = abs(mpmath.mpf(z))
        tricomi = mpmath.hyperu(a + b - own, a + b, 0.75 * size)
        return size ** (a + b - 1) * mpmath.exp(-rate * size) * tricomi / (2**a * 4**b * mpmath.gamma(own))

    x = [1e-300, -1e-300, 1e-40, -1e-35, 1e-10, -30]
    assert_allclose(law.logpdf(x), [float(mpmath.log(density(z))) for z in x], rtol=1e-12)
    above = mpmath.betainc(b, a, 0, mpmath.mpf(1) / 3, regularized=True)
    passed = [0, *(z * density(z) / (a + b) for z in (1e-60, -1e-60))]
    assert_allclose(law.sf([0, 1e-60, -1e-60]), [float(above - one) for one in passed], rtol=1e-12)
    assert np.isinf(law.pdf(0)) == (sum(df) <= 2)


def test_quantiles_in_a_spike_and_beside_an_edge():
    law, p = chi2_sum([1, -2], [0.02, 0.03]), np.linspace(0.02, 0.98, 60)
    assert_allclose(law.cdf(law.ppf(p)), p, rtol=1e-11)
    p = [1e-100, 1e-9, 0.5]
    assert_allclose(chi2_sum(1.5, 0.19).ppf(p), stats.chi2.ppf(p, 0.19, scale=1.5), rtol=1e-11, atol=1e-320)
    edges = chi2_sum([[1, 4]], [[1, 0.5], [1.5, 0.5], [2, 1]], [1, 0]).pdf(0)
    assert_allclose(edges, [np.inf, np.exp(-0.5) / 2 / 4**0.25, 0])


@pytest.mark.parametrize("method", ["logpdf", "logcdf", "sf", "stop_loss", "error"])
def test_many_laws_are_each_law(method):
    x = np.array([law.ppf([1e-20, 0.3, 0.999]) for law in EACH]).T
    x = x[1:] if method == "stop_loss" else np.vstack([x, LOC, LOC + 1e-40, np.full(7, np.nan)])
    alone = np.array([getattr(law, method)(at) for law, at in zip(EACH, x.T)]).T
    assert_allclose(getattr(MANY, method)(x), alone, rtol=1e-12)


@pytest.mark.parametrize(
    "ask",
    [
        lambda law: law.isf(1e-9),
        lambda law: law.ppf(0.4),
        lambda law: law.support(),
        lambda law: law.stats("mvsk"),
        lambda law: [law.moment(3), law.cumulant(5), law.mgf(1e-6), law.mgf(0.3)],
        lambda law: law.gradient("logpdf", law.mean() + law.std() / 3)["x"],
        lambda law: law.approx("normal").ppf(0.9),
    ],
)
def test_their_summaries_are_each_law_s(ask):
    assert_allclose(np.moveaxis(ask(MANY), -1, 0), [ask(law) for law in EACH], rtol=1e-9)


def test_moments_and_draws():
    means = (WEIGHTS * (DF + NC)).sum(axis=1) + LOC
    variances = (2 * WEIGHTS**2 * (DF + 2 * NC)).sum(axis=1) + SIGMA**2
    assert_allclose(MANY.stats(), [means, variances], rtol=1e-13)
    assert_allclose(chi2_sum(2, 3.5, 1).mgf(0.1), np.exp(0.2 / 0.6) * 0.6**-1.75, rtol=1e-13)
    assert stats.kstest(MANY.cdf(MANY.rvs((150, 7), random_state=0)), "uniform", axis=0).pvalue.min() > 1e-3
    assert stats.kstest(EACH[2].rvs(2000, random_state=np.random.default_rng(0)), EACH[2].cdf).pvalue > 1e-3


def test_shapes_broadcast_and_blocks_join():
    """Each row has one weight among its padding, so it is an exponential."""
    weights = np.zeros((3, 40, 5000))
    scales = weights[:, np.arange(40), np.arange(40)] = np.arange(1.0, 121).reshape(3, 40)
    law = chi2_sum(weights, 2)
    assert_allclose(law.logsf(np.arange(1, 41)), -np.arange(1, 41) / scales / 2, rtol=1e-12)
    x = np.linspace(0.1, 50, 1000)[:, None]
    assert_allclose(chi2_sum([[1], [3]], 2).logsf(x), -x / [2, 6], rtol=1e-12)
    assert chi2_sum([[1, 2]]).sf(1).shape == (1,) and chi2_sum(np.ones((0, 3))).sf(1).shape == (0,)
    assert_allclose(chi2_sum(0, sigma=[1, 2]).sf(3), stats.norm.sf(3, scale=[1, 2]), rtol=1e-12)


def test_labels_are_matched_and_inputs_are_copied():
    laws, terms = list("abcdefg"), list("xyz")
    weights, df = pd.DataFrame(WEIGHTS, laws, terms), pd.DataFrame(DF, laws, terms).iloc[::-1, ::-1]
    nc, sigma = pd.Series(NC[2], terms)[::-1], pd.Series(SIGMA, laws)[::-1]
    assert_array_equal(chi2_sum(weights, df, nc, sigma).var(), chi2_sum(WEIGHTS, DF, NC[2], SIGMA).var())
    weights = np.ones((2, 2))
    law = chi2_sum(weights)
    weights *= 5
    assert_array_equal(law.mean(), [2, 2])


def test_it_pickles_and_one_law_takes_arithmetic():
    assert_array_equal(pickle.loads(pickle.dumps(MANY)).sf(3), MANY.sf(3))
    assert_allclose((chi2_sum(1, 2.5) + chi2_sum(1, 3)).sf(60), stats.chi2.sf(60, 5.5), rtol=1e-9)
    with pytest.raises(ValueError, match="scalar parameters"):
        MANY + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan],), r"weights\[1\] is NaN"),
        (([[1, 2], [3]],), "rectangular"),
        (([1, 2], [1, 0]), "df must be finite and positive"),
        (([1, 2], 1, -1), "nc must be"),
        (([1, 2], 1, 0, -1), "sigma must be"),
        (([1, 2], [1, 2, 3]), "must broadcast"),
        (([[1, 2], [0, 0]],), "all 0 for the laws at 1"),
        (([],), "is a constant"),
        (([1e300], 1, 1e20), "overflow"),
        ((np.ones(100_001),), "size limit is 100,000"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        chi2_sum(*arguments)
