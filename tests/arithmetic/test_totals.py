"""Compound sums, against mixtures of known totals."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lnstats import AccuracyWarning, compound, three_param_lognormal
from lnstats._arithmetic.totals import MOST_COPIES, MOST_VALUES
from tests.arithmetic.laws import TAILS, assert_same, law
from tests.strategies import costly, spread


class Mixed:
    """The total of a count of claims, from the law of n of them."""

    def __init__(self, count, of_copies, most=3000):
        n = np.arange(1, most)[:, None]
        self.none, self.chances, self.totals = count.pmf(0), count.pmf(n), of_copies(n)

    def pdf(self, x):
        return (self.chances * self.totals.pdf(x)).sum(axis=0)

    def cdf(self, x):
        return (self.chances * self.totals.cdf(x)).sum(axis=0) + self.none * (x >= 0)

    def sf(self, x):
        return (self.chances * self.totals.sf(x)).sum(axis=0) + self.none * (x < 0)


def gammas(count, shape=1.7):
    return Mixed(count, lambda n: stats.gamma(shape * n))


def off_the_mass(total):
    x = np.append(total.isf(TAILS), total.ppf(TAILS))
    return x[x != 0]


COUNTS = [
    stats.poisson(1e-6),
    stats.poisson(mu=900, loc=2),
    stats.nbinom(0.4, 0.1),
    stats.nbinom(3, 0.3),
    stats.binom(40, 0.3),
    stats.geom(0.2, loc=-1),
    stats.randint(2, 7),
    stats.logser(0.6),
    stats.hypergeom(400, 100, 60),
    stats.rv_discrete(values=([0, 2, 19], [0.2, 0.5, 0.3])),
]


@pytest.mark.parametrize("count", COUNTS)
def test_gamma_claims(count):
    total = compound(stats.gamma(1.7), count)
    assert_same(total, gammas(count), off_the_mass(total))
    assert_allclose(total.cdf(0), count.pmf(0), rtol=1e-11)
    assert_allclose(total.stats(), [1.7 * count.mean(), 1.7 * count.mean() + 1.7**2 * count.var()], rtol=1e-9)


@costly
@given(spread(0.02, 30), spread(0.01, 1000))
def test_poisson_totals(shape, rate):
    total = compound(stats.gamma(shape), stats.poisson(rate))
    x = off_the_mass(total)
    assert_same(total, gammas(stats.poisson(rate), shape), x[x > 1e-290])


def test_a_large_poisson_total():
    count, n = stats.poisson(1e5), np.arange(95_000, 105_000)[:, None]
    total = compound(stats.expon(), count)
    x = total.isf(TAILS)
    assert_allclose(total.sf(x), (count.pmf(n) * stats.gamma.sf(x, n)).sum(axis=0), rtol=1e-9)


def test_the_shape_of_a_poisson_total():
    second, third, fourth = 0.7 * np.exp([2, 4.5, 8])
    found = compound(three_param_lognormal(1), stats.poisson(0.7)).stats("sk")
    assert_allclose(found, [third / second**1.5, fourth / second**2], rtol=1e-11)


def test_a_mass_too_slight_to_be_among_the_values_that_matter():
    count = stats.hypergeom(2000, 1000, 400)
    assert_allclose(compound(stats.expon(), count).logcdf(0), count.logpmf(0), rtol=1e-11)


def test_a_high_quantile_keeps_its_digits(year):
    assert_allclose(year.ppf(1 - 2.0**-50), 2.5 * np.log(0.6 * 2.0**50), rtol=1e-10)


def test_a_poisson_total_holds_to_the_end_of_the_floats():
    total = compound(stats.gamma(1.7), stats.poisson(20))
    x = total.isf([1e-100, 1e-250])
    assert_allclose(total.sf(x), gammas(stats.poisson(20)).sf(x), rtol=1e-6)


@pytest.mark.parametrize("count", [stats.poisson(2), stats.nbinom(0.5, 0.8)])
def test_claims_of_both_signs(count):
    total = compound(stats.norm(1, 2), count)
    assert_same(total, Mixed(count, lambda n: stats.norm(n, 2 * np.sqrt(n))), off_the_mass(total))
    assert total.support() == (-np.inf, np.inf)


def test_claims_above_a_threshold():
    count = stats.nbinom(1.5, 0.5)
    total, x = compound(stats.expon(1), count), np.array([1.01, 1.99, 2.01, 3.5, 30, 100])
    assert_same(total, Mixed(count, lambda n: stats.gamma(n, n)), x)
    assert_array_equal([total.pdf(0.5), total.cdf(0.5) - total.cdf(0), total.ppf(total.cdf(0))], 0)


@pytest.mark.slow
def test_bounded_claims():
    def above(n, x):
        x = max(n - Fraction(x), 0)
        return sum((-1) ** k * math.comb(n, k) * (x - k) ** n for k in range(int(x) + 1)) / math.factorial(n)

    total, x = compound(stats.uniform(), stats.poisson(3)), [0.5, 0.999, 1.001, 2.25, 7.5, 19]
    true = [sum(stats.poisson.pmf(n, 3) * float(above(n, point)) for n in range(1, 70)) for point in x]
    assert_allclose(total.sf(x), true, rtol=1e-9)
    assert total.support() == (0, np.inf)


def test_the_most_copies():
    assert_same(compound(stats.levy(), MOST_COPIES), stats.levy(0, MOST_COPIES**2))


@pytest.mark.slow
def test_the_widest_count():
    count = stats.randint(0, MOST_VALUES)
    total = compound(stats.gamma(1.7), count)
    assert_same(total, gammas(count), off_the_mass(total))


@pytest.mark.parametrize(
    ("count", "ends"),
    [(stats.geom(0.5), (1, np.inf)), (stats.randint(2, 5), (2, 8)), (stats.binom(3, 0.5), (0, 6))],
)
def test_the_support(count, ends):
    assert compound(stats.uniform(1, 1), count).support() == ends


def test_what_a_count_leaves_out_is_reported():
    total = compound(stats.expon(), stats.logser(0.6))
    with pytest.warns(AccuracyWarning, match="so far out"):
        total.sf(250)


@pytest.fixture(scope="module")
def year():
    """It is 0 with a chance of 0.4, and otherwise exponential with a mean of 2.5."""
    return compound(stats.expon(), stats.geom(0.4, loc=-1))


def test_the_mass_in_tails_and_quantiles(year):
    x = np.array([-1, 0, 1, 200, np.inf, np.nan])
    tail = np.where(x < 0, 1, 0.6 * np.exp(-0.4 * x))
    assert_allclose([year.sf(x), year.cdf(x), np.exp(year.logsf(x))], [tail, 1 - tail, tail], rtol=1e-10)
    assert_allclose(year.logcdf([0, 200]), np.log1p(-tail[[1, 3]]), rtol=1e-10)
    assert_allclose(year.pdf(x), 0.4 * tail * (x >= 0), rtol=1e-10)
    p = np.array([0, 0.2, year.cdf(0), 0.45, 0.9, 1, 2])
    true = [0, 0, 0, *(2.5 * np.log(0.6 / (1 - p[3:5]))), np.inf, np.nan]
    assert_allclose([year.ppf(p), -(-year).isf(p)], [true, true], rtol=1e-10)
    assert_allclose((year.rvs(4000, random_state=0) == 0).mean(), 0.4, atol=0.03)


def test_the_mass_in_moments_and_risk_measures(year):
    assert_allclose(year.stats("mvs"), [1.5, 5.25, 29.25 / 5.25**1.5], rtol=1e-10)
    assert_allclose(
        [year.moment(5), year.expect(lambda x: np.exp(-x))], [72 * 2.5**5, 0.4 + 0.6 / 3.5], rtol=1e-10
    )
    assert_allclose(year.expect(lambda x: x, lb=1, conditional=True), 3.5, rtol=1e-10)
    assert_allclose(year.stop_loss([-1, 0, 5]), [2.5, 1.5, 1.5 * np.exp(-2)], rtol=1e-10)
    p, beyond = np.array([0.2, 0.7]), 2.5 + 2.5 * np.log(2)
    assert_allclose(year.expected_shortfall(p), [1.5 / 0.8, beyond], rtol=1e-10)
    assert_allclose(year.expected_shortfall(p, "lower"), [0, (1.5 - 0.3 * beyond) / 0.7], rtol=1e-10)
    assert_allclose((-year).expected_shortfall(1 - p, "lower"), [-1.5 / 0.8, -beyond], rtol=1e-10)


def test_the_mass_in_further_arithmetic(year):
    other, x = compound(stats.expon(), stats.geom(0.4, loc=-1)), np.array([0.5, 100])
    assert_same(year + other, gammas(stats.nbinom(2, 0.4), 1), x)
    assert_same(year + stats.expon(), stats.expon(0, 2.5), x)
    assert_same(year.truncate(lb=0), stats.expon(0, 2.5), x)
    assert_allclose((year - other).cdf([-1e-12, 0]), [0.42, 0.58], rtol=1e-10)
    assert_allclose([(3 * year + 0.1).cdf(0.1), (year * stats.gamma(2)).cdf(0)], 0.4, rtol=1e-12)
    assert_allclose((year.dist(loc=2) + other).cdf(2), 0.16, rtol=1e-12)
    assert_allclose((-year).truncate(-1e3, 0).sf(-1e-12), 0.4, rtol=1e-10)
    assert_allclose(year.truncate(ub=2).cdf(0), 0.4 / year.cdf(2), rtol=1e-10)
    assert_allclose(np.maximum(year, other).cdf(x), year.cdf(x) ** 2, rtol=1e-10)
    assert_allclose(compound(year, stats.poisson(2)).cdf(0), np.exp(-1.2), rtol=1e-10)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (np.log, "mass at 0"),
        (lambda year: 1 / year, "divisor is 0"),
        (lambda year: np.maximum(year, law("norm")), "would add a mass"),
        (lambda year: compound(year + 1, stats.poisson(1)), "several points"),
        (lambda year: year.entropy(), "no differential entropy"),
        (lambda year: year.approx("normal_mixture"), "mass of 0.4 at 0"),
    ],
)
def test_what_a_mass_rules_out(year, use, cause):
    with pytest.raises(ValueError, match=cause):
        use(year)


def test_a_published_quantile():
    """Shevchenko (2010) is quoted for 5853.1."""
    assert round(compound(three_param_lognormal(2), stats.poisson(100)).ppf(0.999), 1) == 5853.1


@pytest.mark.parametrize(
    ("count", "error", "cause"),
    [
        (0, ValueError, "whole number from 1"),
        (2.5, ValueError, "whole number from 1"),
        (MOST_COPIES + 1, ValueError, "to 10,000,000"),
        (stats.poisson(2 * MOST_COPIES), ValueError, "the limit is"),
        (stats.randint(0, MOST_VALUES + 1), ValueError, "span at most"),
        (stats.zipf(3), ValueError, "span at most"),
        (stats.rv_discrete(values=([0, 10**5], [1 - 1e-12, 1e-12])), ValueError, "span at most"),
        (stats.rv_discrete(values=([0, 1.5], [0.5, 0.5])), ValueError, "only the whole numbers"),
        (stats.skellam(1, 2), ValueError, "only the whole numbers"),
        (stats.poisson(0), ValueError, "the constant 0"),
        (stats.poisson(-1), ValueError, "invalid parameters"),
        (stats.poisson([1, 2]), ValueError, "array parameters"),
        (stats.poisson, TypeError, "frozen discrete"),
        (stats.gamma(2), TypeError, "frozen discrete"),
    ],
)
def test_counts_that_are_refused(count, error, cause):
    with pytest.raises(error, match=cause):
        compound(stats.expon(), count)
