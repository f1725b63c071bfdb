"""Each term's share of a sum's range, and the sum's logarithm."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lnstats import AccuracyWarning, log_lognormal_sum, lognormal_sum
from lnstats._gaussian.sums import engines
from tests.gaussian.covariances import brownian, dense

from_log = lognormal_sum.from_log
MU = np.array([0.1, -0.4, 0.3, 0.0])
ROWS = np.array([[0.3, 0.1], [0.1, -0.4], [0.3, 0.1], [0.2, 0.2]])
SUMS = {
    "independent, with twins": ([0, 0.3, 0, 0], np.diag([0.1, 0.3, 0.1, 0.1]), [1, -2, 1, 1]),
    "brownian": (MU, brownian([0.05, 0.3, 0.1, 0.2]), [1, 2, -0.5, 1]),
    "nested": (MU, 0.05 + np.kron(np.eye(2), [[0.2, 0.1], [0.1, 0.15]]), 1),
    "dense, all short": (MU, dense([0.3, 0.4, 0.5, 0.2], 8, seed=1), -1),
    "rank one": (MU, np.outer(*[[0.1, -0.3, 0.4, 0.2]] * 2), 1),
    "a constant and no weight": (MU, dense([0.3, 0, 0.5, 0.2], 8, seed=1), [1, 2, 1, 0]),
    "a difference": (MU[:2], dense([0.3, 0.4], 4, seed=1), [1, -1]),
    "merged": (MU, ROWS @ ROWS.T, [1, 2, -0.5, 1]),
    "cancelled": ([0, 1, 0, 0], ROWS @ ROWS.T, [1, 2, -1, 1]),
    "one": ([0.5], [[0.3]], 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SUMS)
def test_shares_match_a_simulation_and_add_up(name):
    mu, cov, weights = SUMS[name]
    total = from_log(mu, cov, weights)
    terms = weights * np.exp(np.random.default_rng(0).multivariate_normal(mu, cov, 200_000, method="eigh"))
    low, high = total.ppf([[0, 0.3, 0.9], [0.2, 0.8, 1]])
    for start, stop, found in zip(low, high, total.contributions(low, high)):
        seen = terms[(terms.sum(axis=1) > start) & (terms.sum(axis=1) < stop)]
        assert (np.abs(found - seen.mean(axis=0)) <= 4.5 * stats.sem(seen) + 1e-10).all()
        assert_allclose(found.sum(), total.expect(lb=start, ub=stop, conditional=True), rtol=1e-8)
    assert_allclose(total.contributions(), weights * np.exp(mu + np.diagonal(cov) / 2), rtol=1e-13)
    assert_allclose(total.contributions(high[1], high[1]).sum(), high[1], rtol=1e-8)


def test_two_terms_against_mpmath_far_out_and_with_arrays():
    def first_share(x):
        def part(z, power):
            rest = x - mpmath.exp(z)
            return (
                mpmath.npdf(z)
                / mpmath.npdf(mpmath.log(x))
                * mpmath.exp(power * z)
                * (mpmath.ncdf(0.3 * z - mpmath.log(rest), sigma=0.4) if rest > 0 else 1)
            )

        edges = [-5, *(mpmath.log(x) - mpmath.mpf(2) ** -k for k in range(-3, 40, 3)), mpmath.log(x), 20]
        return float(mpmath.quad(lambda z: part(z, 1), edges) / mpmath.quad(lambda z: part(z, 0), edges))

    both = lognormal_sum([[0], [1]], 0, 1, 0.5, 0.6, loc=7, scale=2).contributions(
        lb=[7 + 2 * 30, 7 + 2 * 1e4]
    )
    assert both.shape == (2, 2, 2)
    assert_allclose(both[0, :, 0], [2 * first_share(30), 2 * first_share(1e4)], rtol=1e-10)
    assert_allclose(
        both[1, 0], 2 * from_log([1, 0], [[1, 0.3], [0.3, 0.25]]).contributions(lb=30), rtol=1e-11
    )


def test_labels_come_back_in_the_callers_order():
    names = ["stocks", "bonds", "gold"]
    cov = pd.DataFrame(dense([0.3, 0.1, 0.2], 5, seed=0), names, names)
    total = from_log(
        pd.Series([0.0, 1, 2], names), cov.iloc[::-1, ::-1], pd.Series({"gold": 1, "stocks": 5, "bonds": 2})
    )
    plain = from_log([0, 1, 2], cov.to_numpy(), [5, 2, 1]).contributions(lb=20)
    for one in total, pickle.loads(pickle.dumps(total)):
        pd.testing.assert_series_equal(one.contributions(lb=20), pd.Series(plain, names))
    assert list(total.contributions(lb=[18, 20]).columns) == names
    assert list(lognormal_sum.from_moments([1, 2, 3], cov).contributions().index) == names


def test_bad_ranges_are_named():
    total = lognormal_sum(0, 0, 1, 1, 0)
    with pytest.raises(ValueError, match="lb must not be above ub, but lb = 3"):
        total.contributions([1, 3], 2)
    with pytest.raises(ValueError, match="support"):
        total.contributions(ub=-1)
    assert np.isnan(total.contributions(lb=np.nan)).all()
    assert np.isnan(lognormal_sum(0, 0, -1, 1, 0).contributions()).tolist() == [True, True]


def test_too_many_exact_shares_come_from_sobol_points(monkeypatch):
    terms = SUMS["nested"]
    exact = from_log(*terms).contributions(lb=6)
    monkeypatch.setattr(engines, "_MOST_TILTED_STEPS", 1)
    with pytest.warns(AccuracyWarning, match="three digits"):
        assert_allclose(from_log(*terms).contributions(lb=6), exact, rtol=1e-3)


@pytest.mark.parametrize("name", ["nested", "rank one", "a constant and no weight", "one"])
def test_the_logarithm_of_any_sum_even_beyond_floats(name):
    mu, cov, weights = SUMS[name]
    total = from_log(mu, cov, weights)
    level = log_lognormal_sum.from_log(np.add(mu, 2000), cov, weights, scale=3)
    x = total.ppf([1e-3, 0.5, 1 - 1e-9])
    assert_allclose(level.sf(3 * (np.log(x) + 2000)), total.sf(x), rtol=1e-9)
    assert_allclose(level.pdf(3 * (np.log(x) + 2000)), total.pdf(x) * x / 3, rtol=1e-7)
    mean = total.expect(np.log)
    assert_allclose(
        level.stats(), [3 * (mean + 2000), 9 * total.expect(lambda x: (np.log(x) - mean) ** 2)], rtol=1e-9
    )
    assert stats.kstest(level.rvs(2000, random_state=0), level.cdf).pvalue > 1e-3


def test_the_logarithm_of_one_and_two_terms():
    assert_allclose(log_lognormal_sum.from_log([1], [4]).stats("mvsk"), [1, 4, 0, 0], atol=1e-11)
    pair = log_lognormal_sum.from_log([0, 1], [[1, 1], [1, 4]], [1, np.e])
    assert_allclose(pair.logsf(2000), log_lognormal_sum(0, 2, 1, 2, 0.5).logsf(2000), rtol=1e-12)
    for options, message in (
        ({"weights": [1, -1]}, "not negative"),
        ({"scale": 0}, "scale must be"),
        ({"weights": 0}, "constant"),
    ):
        with pytest.raises(ValueError, match=message):
            log_lognormal_sum.from_log([0, 1], 1, **options)


def test_independent_terms_share_their_partial_sums():
    """Each contribution is a ratio of tails, of a sum that is built afresh with that term tilted."""
    mu, variances = np.array([0, 0.3, 0.3, 0.3, -1, 0.5, 0.1]), np.array([0.2, 0.5, 0.5, 0.5, 1, 0.1, 0.3])
    total, terms = lognormal_sum.from_log(mu, variances), [0, 2, 4]
    tails = [lognormal_sum.from_log(mu + variances * np.eye(7)[term], variances).sf(40) for term in terms]
    true = np.exp(mu + variances / 2)[terms] * tails / total.sf(40)
    assert_allclose(total.contributions(lb=40)[terms], true, rtol=1e-8)
