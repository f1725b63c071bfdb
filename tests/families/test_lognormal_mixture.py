"""The lognormal mixture against mpmath, and its fits."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import lnstats
from lnstats import Censored, FitWarning, LognormalMixture, lognormal_mixture
from tests.strategies import between, costly, spread

THREE = LognormalMixture(components=3)
SHAPES = 0, 1.5, 4, 0.3, 0.6, 0.4, 0.5, 0.3
X = lognormal_mixture.rvs(0, 2, 0.4, 0.5, 0.6, size=300, random_state=1)


def exact(function, shapes):
    """Return the weighted sum of a function of each component's mu and sigma."""
    count, shapes = (len(shapes) + 1) // 3, list(map(mpmath.mpf, shapes))
    weights = [*shapes[2 * count :], 1 - sum(shapes[2 * count :])]
    return sum(w * function(mu, sigma) for w, mu, sigma in zip(weights, shapes, shapes[count:]))


@st.composite
def mixtures(draw):
    count = draw(st.integers(1, 6))
    mu, sigma, weights = (
        [draw(one) for _ in range(count)] for one in (between(-20, 20), spread(1e-3, 10), spread(1e-9, 1))
    )
    return LognormalMixture(count)(*mu, *sigma, *np.divide(weights, sum(weights))[:-1])


@costly
@given(mixtures())
@mpmath.workdps(50)
def test_twelve_digits_in_both_tails(law):
    p = np.array([1e-200, 1e-15, 1e-3, 0.3])
    for x, tail in zip(np.append(law.ppf(p), law.isf(p)), np.tile(p, 2)):
        y = mpmath.log(x)
        pdf = exact(lambda mu, s, y=y: mpmath.npdf(y, mu, s), law.args)
        cdf, sf = (exact(lambda mu, s, y=y, k=k: mpmath.ncdf(k * (y - mu) / s), law.args) for k in (1, -1))
        logs = np.array([mpmath.log(one) for one in (pdf / x, cdf, sf)], dtype=float)
        rounding = (
            4e-16 * (1 + abs(float(y))) / min(law.args[law.dist.components : 2 * law.dist.components]) * 40
        )
        assert_allclose([law.logpdf(x), law.logcdf(x), law.logsf(x)], logs, rtol=1e-12, atol=1e-12 + rounding)
        assert_allclose(min(law.cdf(x), law.sf(x)), tail, rtol=1e-12 * abs(np.log(tail)) + 2 * rounding)


@pytest.mark.parametrize(
    "shapes", [SHAPES, (5, 5 + 1e-7, 5 - 3e-7, 1e-7, 2e-7, 1e-7, 0.2, 0.3), (0, 3, -9, 2, 1, 3, 0, 1e-6)]
)
@mpmath.workdps(80)
def test_moments_and_excesses(shapes):
    law = THREE(*shapes)
    m1, m2, m3, m4 = (
        exact(lambda mu, s, k=k: mpmath.exp(k * mu + (k * s) ** 2 / 2), shapes) for k in range(1, 5)
    )
    variance = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    expected = [m1, variance, third / variance**1.5, fourth / variance**2 - 3, m3]
    assert_allclose(
        [*law.stats("mvsk"), law.moment(3)],
        np.array(expected, dtype=float),
        rtol=1e-12 + 1e-15 / min(shapes[3:6]),
    )
    for k in law.ppf([1e-6, 0.4, 0.6, 1 - 1e-9]):

        def call(mu, s, k=k):
            z = (mu - mpmath.log(k)) / s
            return mpmath.exp(mu + s * s / 2) * mpmath.ncdf(z + s) - k * mpmath.ncdf(z)

        assert_allclose(law.stop_loss(k), float(exact(call, shapes)), rtol=1e-11 + 1e-13 / min(shapes[3:6]))


@pytest.mark.parametrize("method", ["logpdf", "logcdf", "logsf"])
@mpmath.workdps(60)
def test_gradients(method):
    def value(x, shapes):
        side = -1 if method == "logsf" else 1
        one = (
            (lambda z, s: mpmath.npdf(z) / s / x)
            if method == "logpdf"
            else (lambda z, s: mpmath.ncdf(side * z))
        )
        return mpmath.log(exact(lambda mu, s: one((mpmath.log(x) - mu) / s, s), shapes))

    for x in 0.1, 2.0, 30.0, 2000.0:
        found = list(THREE.gradient(method, x, *SHAPES).values())[1:-2]
        expected = [
            mpmath.diff(lambda t, k=k, x=x: value(x, [*SHAPES[:k], t, *SHAPES[k + 1 :]]), SHAPES[k])
            for k in range(8)
        ]
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-9, atol=1e-13 * np.abs(found).max())


def test_draws_with_their_own_weights():
    draws = THREE.rvs(0, 10, 20, 1, 1, 1, [[0.7], [0.1]], 0.2, size=(2, 4000), random_state=0)
    shares = [np.bincount(np.digitize(row, np.exp([5, 15]))) / 4000 for row in draws]
    assert_allclose(shares, [[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]], atol=0.03)


def test_the_class_and_its_frozen_form():
    law = pickle.loads(pickle.dumps(THREE(*SHAPES, scale=2)))
    assert_allclose(law.weights @ [part.cdf(3) for part in law.components], THREE.cdf(1.5, *SHAPES))
    assert stats.rv_continuous.freeze(THREE, *SHAPES).dist.components == 3
    assert np.isnan(THREE.cdf(1, *SHAPES[:6], 0.7, 0.4))
    with pytest.raises(ValueError, match="add up to at most 1"):
        THREE.rvs(*SHAPES[:6], 0.7, 0.4)
    for count in 0, 7, 2.5:
        with pytest.raises(ValueError, match="components"):
            LognormalMixture(components=count)
    with pytest.raises(TypeError, match="Call its instance"):
        LognormalMixture(0, 2, 1, 1, 0.5)


def test_distinct_humps_get_the_maximum_of_em():
    y, (w, mu, sigma) = np.log(X)[:, None], np.array([[0.5, 0.5], [0, 2], [1, 1]])
    for _ in range(300):
        shares = special.softmax(np.log(w) + stats.norm.logpdf(y, mu, sigma), axis=1)
        w, mu = shares.mean(axis=0), np.average(y + 0 * mu, 0, shares)
        sigma = np.average((y - mu) ** 2, 0, shares) ** 0.5
    result = lnstats.fit(lognormal_mixture, X)
    assert result.method == "mle"
    assert_allclose(result.params, [*mu, *sigma, w[0], 0, 1], atol=1e-5)
    assert_allclose(
        result.confidence_interval()["w1"], result.confidence_interval(method="wald")["w1"], atol=0.005
    )


@pytest.mark.parametrize("seed", range(3))
def test_many_humps_are_found_in_order(seed):
    rng = np.random.default_rng(seed)
    mu, weights = np.cumsum(rng.uniform(1, 2, 5)), rng.dirichlet([4] * 5)
    family = LognormalMixture(5)
    x = family.rvs(*mu, *[0.2] * 5, *weights[:-1], size=4000, random_state=rng)
    assert_allclose(family.fit(x, *mu[::-1])[:5], mu, atol=0.06)


@pytest.mark.filterwarnings("ignore:The model does not suit", "ignore:Ties bias this fit")
@pytest.mark.parametrize(
    ("x", "weights"),
    [
        (np.ceil(X), None),
        (np.maximum(X, 0.8), None),
        (np.append(X[:50], [500] * 6), None),
        (X[:12], None),
        (X[:30], [1000] * 30),
    ],
)
def test_no_component_collapses(x, weights):
    assert min(THREE.fit(x, weights=weights)[3:6]) > 0.02


def test_other_kinds_of_data_and_fixed_values():
    plain = lognormal_mixture.fit(X)
    for data, options in [
        (Censored.left(np.maximum(X, 1.1), X < 1.1), {}),
        (X[X > 0.7], {"truncation": (0.7, None)}),
        (lnstats.Binned(*np.histogram(X, [0, 0.5, 1, 1.5, 2, 3, 5, 8, 12, 20, np.inf])), {}),
    ]:
        result = lnstats.fit(lognormal_mixture, data, **options)
        assert (np.abs(np.subtract(result.params, plain)) <= 2 * np.array(result.stderr)).all()
    assert_allclose(
        lognormal_mixture.fit(X, fmu1=2)[:5], [2, plain[0], plain[3], plain[2], 1 - plain[4]], atol=0.02
    )
    with pytest.raises(ValueError, match="add up to 1 or more"):
        THREE.fit(X, fw1=0.7, fw2=0.4)
    with pytest.warns(FitWarning, match="does not suit"):
        LognormalMixture(1).fit(X)


def test_a_regression_and_its_intercept():
    z = np.linspace(0, 4, 300)
    result = lnstats.regress(X * np.exp(z / 2), z, dist=lognormal_mixture)
    assert_allclose(
        [result.params[name] for name in ("Intercept", "x0", "mu1", "mu2")], [0, 0.5, 0, 2], atol=0.12
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_small_distant_group_is_found(seed):
    """A broad hump with shoulders tempts all three components, and three values lie far above it."""
    rng = np.random.default_rng(seed)
    mu, sigma, counts = [0, 0.72, 0.86, 1.24], [0.04, 0.03, 0.07, 0.025], [7, 33, 39, 3]
    x = np.exp(rng.normal(np.repeat(mu, counts), np.repeat(sigma, counts)))
    groups = np.split(np.log(x), [7, 79])
    by_groups = THREE(*map(np.mean, groups), *map(np.std, groups), 7 / 82, 72 / 82).logpdf(x).sum()
    assert lnstats.fit(THREE, x, method="mle").loglik >= by_groups
