"""Sums by Sobol points, against the structured method and against quadrature."""

from random import Random
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from lnstats import AccuracyWarning, lognormal_sum
from lnstats._gaussian.sobol import paths, refinement, sampled
from lnstats._gaussian.sums import tilting
from tests.gaussian.covariances import (
    brownian,
    by_lattice,
    by_sobol_points,
    by_sparse_grid,
    dense,
    equicorrelated,
)
from tests.strategies import between, costly, spread

from_log = lognormal_sum.from_log


@st.composite
def sums(draw, kinds, most):
    size = draw(st.integers(3, most))

    def vector(elements):
        return np.array(draw(st.lists(elements, min_size=size, max_size=size)))

    mu, steps = vector(between(-1, 1)), vector(spread(0.02, 0.4))
    weights = vector(st.sampled_from([1.0, 2.5, 1.0, -1.0]))
    cov = {
        "independent": np.diag(steps),
        "common factor": 0.2 + np.diag(steps),
        "brownian": brownian(np.cumsum(steps)),
        "dense": dense(np.sqrt(steps), size + 2, seed=size),
        "stationary": 0.1 * 0.6 ** np.abs(np.subtract.outer(range(size), range(size))),
    }[draw(st.sampled_from(kinds))]
    return mu, cov, weights


def assert_order_is_irrelevant(terms, random, from_log=from_log, **options):
    mu, cov, weights = terms
    order = np.array(random.sample(range(len(mu)), len(mu)))[::-1]
    first = from_log(mu, cov, weights, **options)
    second = from_log(mu[order], cov[np.ix_(order, order)], weights[order], **options)
    x = first.ppf([1e-4, 0.3, 0.99])
    assert_array_equal(first.logcdf(x), second.logcdf(x))
    assert_array_equal(first.stats("mvsk"), second.stats("mvsk"))


@costly
@given(sums(["independent", "common factor", "brownian"], 6), st.randoms(use_true_random=False))
def test_reordering_structured_terms_changes_nothing(terms, random):
    assert_order_is_irrelevant(terms, random)


@costly
@given(sums(["stationary", "dense"], 5), st.randoms(use_true_random=False))
def test_reordering_general_terms_changes_nothing(terms, random):
    assert_order_is_irrelevant(terms, random, tol=0.1)


def test_reordering_sampled_terms_changes_nothing():
    terms = (
        np.zeros(5),
        0.1 * 0.6 ** np.abs(np.subtract.outer(range(5), range(5))),
        np.array([1, -1, 2, 1, 1]),
    )
    assert_order_is_irrelevant(terms, Random(0), by_sobol_points, tol=0.1)


def assert_general_method_is_within_its_errors(mu, cov, weights, absolute, relative, **options):
    structured, general = from_log(mu, cov, weights), by_sobol_points(mu, cov, weights, **options)
    x = structured.ppf(special.ndtr(np.linspace(-4.7, 4.7, 12)))
    assert structured.error(x).max() < 1e-9 < general.error(x).max() <= absolute
    # The error is an estimate, which is exceeded at about one point in 200.
    excess = np.abs(general.cdf(x) - structured.cdf(x)) / (general.error(x) + structured.error(x))
    assert excess.max() < 2
    assert (excess > 1).sum() <= 2
    assert_allclose(
        [general.cdf(structured.ppf(1e-6)), general.sf(structured.isf(1e-6))], 1e-6, rtol=relative
    )


@pytest.mark.slow
@costly
@given(sums(["common factor", "brownian", "independent"], 3))
def test_structured_and_general_methods_agree_within_their_errors(terms):
    """At twenty times the default tolerance, the tails' error may grow by the root of that."""
    assert_general_method_is_within_its_errors(*terms, 1e-3, 0.01 * np.sqrt(20), tol=1e-3)


@pytest.mark.parametrize(
    ("cov", "weights"),
    [(0.2 + np.diag([0.02, 0.4, 0.1, 0.3]), [1, 2.5, 1, -1]), (brownian([0.4, 0.5, 0.9, 0.92]), 1)],
)
def test_the_default_tolerance_is_met(cov, weights):
    assert_general_method_is_within_its_errors([1, -1, 0, 0.5], cov, weights, 5e-5, 0.01)


@pytest.fixture(scope="module")
def basket():
    return by_sobol_points(np.full(4, -0.4), equicorrelated([0.8**0.5] * 4, 0.5), 25, tol=1e-5)


def test_tol_asks_for_more(basket):
    exact = from_log(np.full(4, -0.4), equicorrelated([0.8**0.5] * 4, 0.5), 25)
    x = np.geomspace(5, 2000, 200)
    assert_allclose(basket.cdf(x), exact.cdf(x), rtol=0, atol=1e-5)
    assert basket.error(x).max() <= 1e-5
    assert_allclose(basket.pdf(x), exact.pdf(x), rtol=0.01)


def test_published_basket_prices_by_the_general_method(basket):
    prices = [basket.expect(lambda x, k=k: np.maximum(x - k, 0)) for k in (50, 100, 150)]
    assert_allclose(
        [prices, basket.stop_loss([50, 100, 150])],
        [[54.3101760504, 28.0073695445, 15.1640102889]] * 2,
        rtol=2e-5,
    )
    assert_allclose(basket.expect(lambda x: x), 100, rtol=1e-7)


def test_quantiles_invert_the_cdf(basket):
    p = np.geomspace(1e-9, 0.5, 400)
    assert_allclose(basket.cdf(basket.ppf(p)), p, rtol=1e-7)
    assert_allclose(basket.sf(basket.isf(p)), p, rtol=1e-7)


def test_far_tails_warn(basket):
    with pytest.warns(AccuracyWarning, match="Outside"):
        assert 0 < basket.sf(1e6) <= basket.error(1e6) < 1e-14
    assert basket.cdf(1e9) == 1


def test_singular_covariance_with_a_least_value():
    """Three logs that add up to 0. Given one, the other two are opposed, and their sum has a closed form."""
    total = from_log(np.zeros(3), equicorrelated([0.5] * 3, -0.5), tol=1e-3)
    assert_allclose(total.support()[0], 3, rtol=1e-12)
    z = np.linspace(-8, 8, 400_001)
    for x in 3.001, 3.1, 4, 7:
        reach = np.arccosh(np.maximum((x - np.exp(z / 2)) * np.exp(z / 4) / 2, 1)) / (0.75**0.5 / 2)
        truth = special.erf(reach / 2**0.5) @ np.exp(-z * z / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)
        assert abs(total.cdf(x) - truth) < 2 * total.error(x) + 1e-7 < 2e-3


def test_a_missed_tolerance_warns(monkeypatch):
    monkeypatch.setattr(sampled, "_WORK_IF_ASKED", 0.0)
    monkeypatch.setattr(refinement, "_EARLY_WORK", (0.0,))
    total = by_sobol_points(np.zeros(5), dense([0.5] * 5, 6, seed=0), tol=1e-7)
    with pytest.warns(AccuracyWarning, match="not 1.0e-07"):
        total.cdf(5)
    assert total.error(5) > 1e-7
    for later in total.pdf, total.ppf, lambda x: total.sf(np.full(5000, x)), lambda x: total.expect(lb=x):
        with pytest.warns(AccuracyWarning) as caught:
            later(0.5)
        assert sum("not 1.0e-07" in str(entry.message) for entry in caught) == 1


def test_opposed_terms_are_integrated_along_spirals(monkeypatch):
    """Times a common lognormal factor that cancels their covariance, the terms are independent."""
    chosen, fastest = [], sampled._fastest
    monkeypatch.setattr(sampled, "_fastest", lambda samplers: chosen.append(fastest(samplers)) or chosen[-1])
    cov = equicorrelated([0.3] * 5, -0.24)
    total, shared = by_sobol_points(np.zeros(5), cov), -cov[0, 1]
    exact = from_log(np.zeros(5), cov.diagonal() + shared)
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    x = exact.ppf([0.01, 0.2, 0.5, 0.9, 0.999])
    u = special.ndtr(z[np.abs(z) < 7])
    found = stats.norm.cdf(np.log(x[:, None] / total.ppf(u)) / np.sqrt(shared)) @ weights[np.abs(z) < 7]
    assert isinstance(chosen[0].paths, paths.Spirals)
    assert_allclose(found / np.sqrt(2 * np.pi), exact.cdf(x), rtol=0, atol=2e-5)


@pytest.mark.parametrize("make", [by_sobol_points, by_sparse_grid])
def test_bands_wait_for_their_question_and_never_change_an_answer(make):
    def total():
        return make(np.zeros(5), 0.2 + np.diag([0.02, 0.2, 0.1, 0.1, 0.05]), tol=1e-3)

    first, second, p = total(), total(), [0.01, 0.5, 1e-6, 1e-12]
    with mock.patch.object(sampled.Samplers, "tail", side_effect=AssertionError):
        body = first.ppf(p[0]), first.ppf(p[1])
        assert (first.error(np.linspace(*body, 5000)) < 1e-3).all() and first.pdf(
            np.linspace(*body, 5000)
        ).all()
    assert_array_equal([*body, first.ppf(p[2]), first.ppf(p[3])], [second.ppf(one) for one in p[::-1]][::-1])
    x = np.geomspace(first.ppf(1e-12), body[1], 3000)
    assert_allclose(
        np.gradient(first.logcdf(x), x)[1:-1], np.exp(first.logpdf(x) - first.logcdf(x))[1:-1], rtol=1e-4
    )


@pytest.mark.slow
def test_sampled_shares(basket):
    terms = np.zeros(4), brownian([0.4, 0.5, 0.7, 0.92]), [1, 2.5, 1, -1]
    exact, sampled = from_log(*terms), by_sobol_points(*terms, tol=2e-4)
    low, high = exact.ppf([[0, 0.3, 0.6, 0.999], [0.01, 0.7, 0.6, 1]])
    found, true = sampled.contributions(low, high), exact.contributions(low, high)
    assert (np.abs(found - true).max(axis=1) < 5e-3 * np.abs(true).sum(axis=1)).all()
    assert_allclose(basket.contributions(basket.ppf(0.99)).sum(), basket.expected_shortfall(0.99), rtol=1e-12)


def test_doubtful_shares_warn(monkeypatch):
    """A close hedge fails on rare paths, which then hold much of both its terms."""
    monkeypatch.setattr(tilting, "_MOST_WORK", 0)
    total = by_sobol_points(np.zeros(4), brownian([0.4, 0.5, 0.9, 0.92]), [1, 2.5, 1, -1], tol=2e-4)
    with pytest.warns(AccuracyWarning, match="contributions may be off"):
        total.contributions(ub=total.ppf(0.01))


def test_a_mean_that_lies_beyond_the_known_tails_warns():
    total = by_sobol_points(np.zeros(3), equicorrelated([7.0] * 3, 0.9), tol=0.01)
    for call in lambda: total.expect(lambda x: x), lambda: total.stop_loss(2 * total.mean()):
        with pytest.warns(AccuracyWarning, match="Outside"):
            call()


@pytest.mark.slow
def test_control_variates_serve_a_long_sum_within_its_errors():
    mu = np.repeat([-0.3, 0.4], 75)
    exact, sampled = from_log(mu, 0.2), by_sobol_points(mu, np.diag(np.full(150, 0.2)))
    with mock.patch.object(paths, "ControlledRamps", wraps=paths.ControlledRamps) as controlled:
        x = exact.ppf(np.linspace(0.02, 0.98, 13))
        errors = np.abs(sampled.cdf(x) - exact.cdf(x))
    assert controlled.called
    assert (errors < 1.5 * sampled.error(x)).all() and errors.max() < 1e-4


def test_a_long_set_up_shows_progress(monkeypatch, capsys):
    from_log(np.zeros(3), [1, 2, 3]).median()
    assert not capsys.readouterr().err
    monkeypatch.setattr("lnstats._base.progress.PATIENCE", -1)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    for make in from_log, by_lattice, by_sobol_points:
        make(np.zeros(3), [0.1, 0.2, 0.3], tol=0.1).median()
        assert "Setting up" in capsys.readouterr().err
