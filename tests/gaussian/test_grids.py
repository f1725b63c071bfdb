"""Sums of a few terms with any covariance, against quadrature, the structured method and published prices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from lnstats import AccuracyWarning, lognormal_sum
from lnstats._gaussian.sums import lattice
from lnstats._gaussian.sums import total as totals
from tests.gaussian.covariances import (
    brownian,
    by_engine,
    by_lattice,
    by_sparse_grid,
    by_tree,
    dense,
    equicorrelated,
)
from tests.strategies import SEEDS, between, costly, spread

from_log = lognormal_sum.from_log


def given_the_last(mu, cov, weights, x):
    """Integrate the two-term tails and density over the third term, whose weight may have either sign."""
    slopes, std = cov[:2, 2] / cov[2, 2], np.sqrt(cov[2, 2])
    rest = cov[:2, :2] - np.outer(slopes, cov[:2, 2])
    sigmas, (nodes, areas) = np.sqrt(rest.diagonal()), special.roots_legendre(16)
    edges = np.linspace(-11, 11, 45)
    if x * weights[2] > 0:  # the other two vanish beside that term
        alone = (np.log(x / weights[2]) - mu[2]) / std
        edges = np.union1d(edges, np.clip(alone - weights[2] * 1.5 ** -np.arange(60), -11, 11))
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + nodes)).ravel()
    means = (mu[:2] + np.log(weights[:2]))[:, None] + np.outer(slopes * std, z)
    pair = lognormal_sum(*means, *sigmas, rest[0, 1] / sigmas.prod())
    left = x - weights[2] * np.exp(mu[2] + std * z)
    return np.array([pair.cdf(left), pair.sf(left), pair.pdf(left)]) @ (
        stats.norm.pdf(z) * (half * areas).ravel()
    )


@costly
@given(
    SEEDS,
    st.lists(spread(0.1, 2.5), min_size=3, max_size=3),
    between(-1, 1),
    st.sampled_from([1, -1]),
    between(-6, 6),
)
def test_three_terms_have_eight_digits(seed, sigmas, level, sign, score):
    terms = np.array([0, 0.3, level]), dense(sorted(sigmas)[::-1], 7, seed), np.array([1, 2, sign])
    total = from_log(*terms)
    x = total.ppf(special.ndtr(score))
    true = given_the_last(*terms, x)
    assert_allclose([total.cdf(x), total.sf(x), total.pdf(x)], true, rtol=1e-8)
    assert abs(min(total.cdf(x), total.sf(x)) - min(true[:2])) < total.error(x) + 1e-10 * min(true[:2])


@pytest.mark.parametrize(
    ("cov", "weights"),
    [(brownian([0.3, 0.9, 1.2, 2.25]), 1), (0.1 + np.diag([0.02, 0.4, 0.1, 0.3]), [1, 2.5, 1, -1])],
)
def test_four_terms_have_eight_digits_by_either_route(cov, weights):
    exact, total = (make([1, -1, 0, 0.5], cov, weights) for make in (from_log, by_lattice))
    few_points = np.append(exact.ppf([1e-9, 0.5]), exact.isf(1e-9))
    for x in few_points, exact.ppf(np.linspace(1e-4, 0.9999, 50)):
        for method in "cdf", "sf", "pdf", "stop_loss":
            assert_allclose(getattr(total, method)(x), getattr(exact, method)(x), rtol=1e-8)
        assert (total.error(x) < 1e-8 * np.minimum(exact.cdf(x), exact.sf(x))).all()
    assert_allclose(total.contributions(few_points), exact.contributions(few_points), rtol=1e-8)


def test_published_basket_prices():
    """Choi (2018): four assets with volatility 0.4 and correlation 0.5, after five years."""
    basket = by_lattice(np.full(4, -0.4), equicorrelated([0.8**0.5] * 4, 0.5), 25)
    assert_allclose(
        basket.stop_loss([50, 100, 150]), [54.3101760504, 28.0073695445, 15.1640102889], rtol=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cov", "weights", "tol"),
    [
        (brownian(np.linspace(0.02, 0.25, 10)), 1, None),
        (0.02 + np.diag(np.linspace(0.01, 0.23, 7)), [1, -1, 1, 2, 1, -1, 1], None),
        (np.diag(np.linspace(0.01, 0.25, 5)), 1, 1e-9),
    ],
)
def test_several_terms_have_seven_decimals_or_what_is_asked(cov, weights, tol):
    exact = from_log(np.zeros(len(cov)), cov, weights)
    total = by_sparse_grid(np.zeros(len(cov)), cov, weights, tol=tol)
    x, bound = exact.ppf(special.ndtr(np.linspace(-4.2, 4.2, 60))), tol or 1e-7
    assert (np.abs(total.cdf(x) - exact.cdf(x)) < total.error(x)).all() and total.error(x).max() < bound
    assert_allclose(total.stop_loss(x), exact.stop_loss(x), rtol=0, atol=10 * bound * exact.std())
    assert_allclose(total.contributions(ub=x[13]), exact.contributions(ub=x[13]), rtol=1e-5)
    assert_allclose(total.sf(exact.isf(1e-6)), 1e-6, rtol=0.01)


@pytest.mark.parametrize(("size", "error"), [(3, 1e-10), (6, 1e-7)])
def test_differences_in_a_parameter_give_the_sensitivity(size, error):
    """The derivative of a stop-loss in mu[i] is term i's part of the tail."""
    cov, step = dense(np.linspace(0.2, 0.5, size), size + 4, seed=2), 1e-3 * np.eye(size)[1]
    total = from_log(np.zeros(size), cov)
    strike = total.ppf(0.7)
    slope = (from_log(step, cov).stop_loss(strike) - from_log(-step, cov).stop_loss(strike)) / 2e-3
    assert_allclose(slope, 0.3 * total.contributions(lb=strike)[1], rtol=1e-6 + 1e3 * error)


def test_a_few_points_need_no_table(monkeypatch):
    monkeypatch.setattr(lattice.Lattices, "read", None)
    total = from_log(np.zeros(3), dense([0.3, 0.5, 0.4], 5, seed=0))
    assert_allclose(
        total.contributions(ub=total.ppf(0.01)).sum(), total.expected_shortfall(0.01, "lower"), rtol=1e-12
    )


def test_many_terms_of_low_rank_are_exact_too():
    """Two clusters of nearly equal terms are nearly two terms."""
    rows = np.repeat([[0.3, 0.1], [0.1, 0.4]], 10, axis=0)
    rows = rows * (1 + 1e-6 * np.tile(np.linspace(-1, 1, 10), 2))[:, None]
    total, pair = from_log(np.zeros(20), rows @ rows.T), from_log([0, 0], [[0.1, 0.07], [0.07, 0.17]], 10)
    assert_allclose(total.sf([15, 200]), pair.sf([15, 200]), rtol=1e-8)


@costly
@given(SEEDS, st.sampled_from([2, 3]), st.booleans(), spread(0.02, 2))
def test_a_few_points_of_a_short_sum_agree_with_its_tables(seed, size, signed, variance):
    rng = np.random.default_rng(seed)
    weights = [1, -1, 1][:size] if signed or size == 2 else None
    terms = rng.normal(size=size), variance * (rng.uniform() + np.diag(rng.uniform(0.1, 1, size))), weights
    quick, full = from_log(*terms), by_tree(*terms)
    x = full.ppf([1e-12, 1e-4, 0.4, 0.99, 1 - 1e-9])
    for method in "cdf", "sf", "pdf", "stop_loss":
        found = [getattr(quick, method)(point) for point in x]
        assert_allclose(found, getattr(full, method)(x), rtol=1e-8 if size == 3 else 2e-10, err_msg=method)
    found = [quick.contributions(lb=x[2]), quick.contributions(lb=x[1], ub=x[1])]
    assert_allclose(found, full.contributions(lb=x[[2, 1]], ub=[np.inf, x[1]]), rtol=1e-7)


def test_a_price_of_three_structured_terms_builds_no_tables(monkeypatch):
    monkeypatch.setattr(totals, "find_tree", None)
    total = from_log([0, 0, 0], 0.08 + np.diag([0.08, 0.18, 0.28]), [3, -1, -1])
    assert total.stop_loss(1.0) > 0 and 0 < total.cdf(total.ppf(0.01)) < 0.011
    assert total.contributions(ub=total.ppf(0.01)).sum() == pytest.approx(
        total.expected_shortfall(0.01, "lower")
    )
    with pytest.raises(TypeError):
        total.cdf(np.arange(11.0))


def test_an_unresolved_point_warns_and_reports_its_error(monkeypatch):
    cov = np.diag([4.0, 5, 6])
    exact, total = by_tree(np.zeros(3), cov), by_lattice(np.zeros(3), cov)
    monkeypatch.setattr(lattice, "_MOST_POINTS", 1000)
    for method in "sf", "stop_loss", "contributions":
        with pytest.warns(AccuracyWarning, match="Outside"):
            getattr(total, method)(100.0)
    with pytest.warns(AccuracyWarning):
        assert 1e-10 < abs(total.sf(100.0) - exact.sf(100.0)) < total.error(100.0)


def test_a_hedge_too_close_for_a_grid_takes_sobol_points():
    terms = np.zeros(4), equicorrelated([0.5] * 4, 0.9999999), [1, 1, 1, -2]
    with pytest.raises(ValueError, match="cannot serve"):
        by_lattice(*terms)
    exact, total = from_log(*terms), by_sparse_grid(*terms, tol=1e-3)
    x = exact.ppf([0.05, 0.5, 0.95])
    assert (np.abs(total.cdf(x) - exact.cdf(x)) < total.error(x)).all() and 1e-7 < total.error(x).max() < 1e-3


def test_an_engine_is_forced_only_by_its_name():
    with pytest.raises(KeyError, match="grid"):
        by_engine("grid")(np.zeros(3), 1)
    with pytest.raises(ValueError, match="'tree' cannot serve"):
        by_tree(np.zeros(3), dense([0.3, 0.5, 0.4], 5, seed=0))


@pytest.mark.parametrize("seed", range(3))
def test_the_short_band_beyond_a_sparse_grid_follows_the_curve_within(seed):
    rng = np.random.default_rng(seed)
    terms = rng.normal(0, 0.5, 6), np.diag(rng.uniform(0.02, 0.2, 6)), [1, 1, 1, -1, 1, 1]
    exact, total = from_log(*terms), by_sparse_grid(*terms)
    p = special.ndtr([-4.55, -4.65, -4.75])
    assert_allclose([total.cdf(exact.ppf(p)), total.sf(exact.isf(p))], [p, p], rtol=2e-3)
