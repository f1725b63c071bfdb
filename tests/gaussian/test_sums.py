"""Moments, sampling, pickles, approximations and bad input, for sums of many lognormals."""

import itertools
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lnstats import lognormal_sum
from tests.gaussian.covariances import brownian, dense, equicorrelated

from_log, from_moments = lognormal_sum.from_log, lognormal_sum.from_moments
MU, WEIGHTS = np.array([0.1, -0.4, 0.3, 0.0]), np.array([1, 2, -0.5, 1])
COVARIANCES = {
    "independent": np.diag([0.1, 0.1, 0.3, 0.0]),
    "brownian": brownian([0.05, 0.3, 0.1, 0.2]),
    "dense": dense([0.3, 0.4, 0.5, 0.2], 6, seed=1),
    "narrow dense": dense([1e-5] * 4, 6, seed=1),
    "narrow factor": equicorrelated([1e-5] * 4, 0.4),
    "rank one": np.outer([0.1, -0.3, 0.4, 0.2], [0.1, -0.3, 0.4, 0.2]),
}


def raw_moment(cov, order):
    def part(indices):
        exponent = mpmath.fsum([*MU[list(indices)], *cov[np.ix_(indices, indices)].ravel() / 2])
        return mpmath.fprod(WEIGHTS[list(indices)]) * mpmath.exp(exponent)

    return mpmath.fsum(map(part, itertools.product(range(4), repeat=order)))


@pytest.mark.parametrize("name", COVARIANCES)
def test_moments_are_exact(name):
    total = from_log(MU, COVARIANCES[name], WEIGHTS)
    with mpmath.workdps(60):
        m1, m2, m3, m4, m5 = (raw_moment(COVARIANCES[name], order) for order in range(1, 6))
        variance = m2 - m1**2
        skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
        kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3
    assert_allclose(total.stats("mvsk"), np.array([m1, variance, skewness, kurtosis], float), rtol=1e-11)
    assert_allclose([total.moment(k) for k in range(1, 6)], np.array([m1, m2, m3, m4, m5], float), rtol=1e-12)


@pytest.mark.parametrize("name", ["independent", "brownian", "dense", "rank one"])
def test_samples_follow_the_cdf_and_pickles_repeat_it(name):
    total = from_log(MU, COVARIANCES[name], WEIGHTS, tol=1e-3)
    draws = total.rvs(5000, random_state=0)
    assert stats.kstest(draws, total.cdf).pvalue > 1e-3
    stored = pickle.dumps(total)
    assert b"_distributions" not in stored
    assert_array_equal(pickle.loads(stored).cdf(draws[:20]), total.cdf(draws[:20]))


def test_from_moments_has_the_moments_given():
    mean, cov = np.array([1.0, 5, 2, 3]), equicorrelated([0.5, 2, 1, 0], 0.3)
    total = from_moments(mean, cov, WEIGHTS)
    assert_allclose(total.stats(), [WEIGHTS @ mean, WEIGHTS @ cov @ WEIGHTS], rtol=1e-13)


def test_from_moments_keeps_the_structure():
    cov = brownian([0.05, 0.3, 0.1, 0.2])
    mean = np.exp(MU + cov.diagonal() / 2)
    assert_allclose(
        from_moments(mean, np.outer(mean, mean) * np.expm1(cov)).sf(300), from_log(MU, cov).sf(300), 1e-9
    )


def test_from_moments_accepts_the_ends_of_the_attainable_range():
    total = from_moments([np.e**0.5] * 2, equicorrelated([np.sqrt(np.e * (np.e - 1))] * 2, -1 / np.e))
    assert_allclose(total.cdf(3), lognormal_sum(0, 0, 1, 1, -1).cdf(3), rtol=1e-9)


def test_approximations_match_their_moments():
    total = from_log(MU, COVARIANCES["brownian"])
    assert_allclose(total.approx("fenton_wilkinson").stats(), total.stats(), rtol=1e-12)
    assert_allclose(total.approx("shifted_lognormal").stats("mvs"), total.stats("mvs"), rtol=1e-10)
    assert_allclose(np.log(total.approx("schwartz_yeh").median()), total.expect(np.log), rtol=1e-9)


def test_edges_and_shapes():
    total = from_log(MU, COVARIANCES["brownian"])
    x = np.array([[-1, 0], [np.inf, np.nan]])
    assert_array_equal(total.cdf(x), [[0, 0], [1, np.nan]])
    assert_array_equal(total.error(x), [[0, 0], [0, np.nan]])
    assert_array_equal(total.ppf([0, 1]), [0, np.inf])


def test_the_arguments_are_copied():
    mu, cov = MU.copy(), COVARIANCES["brownian"].copy()
    total = from_log(mu, cov)
    mu += 1
    cov *= 2
    assert pickle.loads(pickle.dumps(total)).sf(9) == from_log(MU, COVARIANCES["brownian"]).sf(9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "mu must be a 1-D array"),
        (([[0, 0]], [1, 1]), "mu must be a 1-D array"),
        (([0, 0], [1, 1, 1]), r"cov must have shape \(2, 2\)"),
        (([0, 0], [[1, 0], [0]]), "rows differ"),
        (([0, 0], [1, 1], [1, 2, 3]), "weights must be a 1-D array of 2"),
        (([0, np.nan], [1, 1]), r"mu\[1\] is NaN"),
        (([0, 0], [[1, 0], [np.inf, 1]]), r"cov\[1, 0\] is inf"),
        (([0, 0], [1, -1]), "variance of term 1 is negative"),
        (([0, 0], [[1, 0.5], [0.2, 1]]), "symmetric"),
        (([0, 0], [[1, 2], [2, 1]]), "not positive semidefinite"),
        (([0, 0], [[0, 0.1], [0.1, 1]]), "not positive semidefinite"),
        (([0, 0, 0], equicorrelated([1, 1, 1], -0.6)), "not positive semidefinite.*eigenvalue -0.2"),
        (([0, 0], [0, 0]), "constant"),
        (([0, 0], [1, 1], [0, 0]), "constant"),
        (([0, 0], np.ones((2, 2)), [1, -1]), "constant"),
        (([800, 0], [1, 1]), "range of floats"),
        ((np.zeros(2001), np.broadcast_to(1.0, (2001, 2001))), "size limit"),
        ((np.arange(5001) / 5001, 1), "size limit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_log(*arguments)


def test_bad_moments_and_tolerances_are_named():
    with pytest.raises(ValueError, match="mean must be positive"):
        from_moments([1, -1], [1, 1])
    with pytest.raises(ValueError, match=r"attainable range is \[-0.368, 1.000\]"):
        from_moments([np.e**0.5] * 2, equicorrelated([np.sqrt(np.e * (np.e - 1))] * 2, -0.4))
    with pytest.raises(ValueError, match="implies for their logs"):
        from_moments([1, 1, 1], equicorrelated([1, 1, 1], -0.45))
    with pytest.raises(ValueError, match="tol must be"):
        from_log([0, 0], [1, 1], tol=0)
