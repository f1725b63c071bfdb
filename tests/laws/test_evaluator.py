"""A value does not depend on how many others are in its call, for any law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import lnstats
from lnstats import log_lognormal_sum, lognormal_sum, normal_product
from tests.strategies import SEEDS, SHAPES, costly

SIZES = 400, 3500, 35_000  # one for each kind of table


def locked(rng, size):
    loadings = rng.uniform(0.1, 1, size) * rng.choice([-1, 1], size)
    return np.outer(loadings, loadings)


def dense(rng, size, rank):
    loadings = rng.normal(0.15, 0.15, (size, rank))
    return loadings @ loadings.T


COMPOSITES = {
    "locked sum": lambda rng: lognormal_sum.from_log(rng.normal(size=4), locked(rng, 4), rng.normal(size=4)),
    "hedge": lambda rng: lognormal_sum.from_log(
        [0, 0], np.outer(*[[0.3, 0.3 + 10 ** rng.uniform(-6, -1)]] * 2), [2, -1]
    ),
    "log of a locked sum": lambda rng: log_lognormal_sum.from_log(rng.normal(size=3), locked(rng, 3)),
    "locked product": lambda rng: normal_product.from_cov(rng.normal(0, 1.5, 4), locked(rng, 4)),
    "difference": lambda rng: lognormal_sum.from_log(rng.normal(size=2), dense(rng, 2, 3), [1, -1]),
    "independent terms": lambda rng: lognormal_sum.from_log(rng.normal(size=3), rng.uniform(0.01, 2, 3)),
    "singular terms": lambda rng: lognormal_sum.from_log(rng.normal(size=4), 0.02 + dense(rng, 4, 1)),
    "dense terms": lambda rng: lognormal_sum.from_log(rng.normal(size=5), dense(rng, 5, 6)),
    "independent factors": lambda rng: normal_product.from_cov(rng.normal(0, 8, 3), 1),
    "sum of products": lambda rng: normal_product.sum_of(
        *rng.normal(0, 2, (2, 2)), 1, rng.choice([0, 1e-9, 1], 2), rng.choice([-1, 0.3, 1], 2)
    ),
}


def assert_alone_as_among(law, rng, special_points=()):
    p = special.ndtr(rng.uniform(-2.3, 2.3, 4))
    x = np.append(law.ppf(p), [0.0, *special_points])
    alone, allowed = law.cdf(x), 4 * law.error(x) + 1e-12
    density, size = law.logpdf(x), rng.choice(SIZES)
    assert (
        np.abs(law.cdf(np.resize(x, size))[: len(x)] - alone)
        <= 2 * allowed + 2 * law.error(np.resize(x, SIZES[0]))[: len(x)]
    ).all()
    assert_allclose(np.exp(law.logpdf(np.resize(x, size))[: len(x)]), np.exp(density), rtol=1e-6, atol=1e-300)
    among = law.ppf(np.resize(p, size))[:4]
    assert (
        np.isclose(among, x[:4], rtol=1e-9, atol=0) | (np.abs(law.cdf(among) - p) <= 1e-8 + allowed[:4])
    ).all()


@costly
@given(st.sampled_from(list(SHAPES)).flatmap(lambda name: st.tuples(st.just(name), SHAPES[name])), SEEDS)
def test_families(named, seed):
    assert_alone_as_among(getattr(lnstats, named[0])(*named[1]), np.random.default_rng(seed))


@pytest.mark.filterwarnings("ignore:Outside its documented range")
@pytest.mark.parametrize("name", COMPOSITES)
def test_composites(name):
    @settings(max_examples=max(2, costly.max_examples // (2 if "locked" in name or name == "hedge" else 10)))
    @given(SEEDS)
    def holds(seed):
        rng = np.random.default_rng(seed)
        law = COMPOSITES[name](rng)
        with np.errstate(all="ignore"):
            breaks = law._call().evaluator.law.breaks()
        assert_alone_as_among(law, rng, np.outer(breaks[breaks != 0], [1 - 1e-4, 1 + 1e-4]).ravel())

    holds()


@pytest.mark.parametrize("second", [0.305, 0.300001])
def test_a_hedge_that_turns_far_out_is_monotone_in_its_body(second):
    s, z = np.array([0.3, second]), np.linspace(-2, 2, 401)
    book = lognormal_sum.from_log([0, 0], np.outer(s, s), [2, -1])
    assert_allclose(book.cdf(np.exp(np.outer(z, s)) @ [2, -1]), special.ndtr(z), rtol=1e-11)
    assert_allclose(book.expect(), book.mean(), rtol=1e-9)
    assert_allclose(book.logcdf(-1), special.log_ndtr(-np.log(2) / (second - 0.3)), rtol=1e-8)


def test_a_locked_product_just_below_a_turning_value():
    mu, x = np.array([2.2, 2.9, -3.2, -1.8]), 36.867
    roots = np.sort(np.roots(np.poly(-mu) - [0, 0, 0, 0, x]).real)
    found = normal_product.from_cov(mu, np.ones((4, 4))).cdf(np.full(SIZES[0], x))
    assert_allclose(found, special.ndtr(roots) @ [-1, 1, -1, 1], rtol=1e-10)


@pytest.mark.parametrize("law", [normal_product(6, 7, 1, 1, 0), normal_product.from_cov([7, 8, 9], 1)])
def test_a_pole_that_floats_cannot_show_leaves_zero_finite(law):
    assert_allclose(law.pdf(0.0), law.pdf(1e-30), rtol=1e-5)
    assert normal_product(3, 4, 1, 1, 0).pdf(0) == normal_product.from_cov([3, 4, 9], 1).pdf(0) == np.inf
