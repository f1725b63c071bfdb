"""What must hold of any regression."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lnstats
from lnstats import Censored, regress
from tests.fitting.helpers import quietly
from tests.strategies import SEEDS, between, costly, signed, spread


@st.composite
def problems(draw, covariates=True):
    """Return a function that fits some rows, with the units of y and x changed."""
    rng, n, s = np.random.default_rng(draw(SEEDS)), round(draw(between(40, 90))), draw(spread(0.3, 1.5))
    x, groups = rng.normal(size=n), rng.integers(8, size=n)
    extra = rng.choice(["none", "truncation", *["sigma", "groups"] * covariates])
    y = np.exp(s * (rng.normal(size=n) + covariates * x + (extra == "groups") * rng.normal(size=8)[groups]))
    first, last = np.quantile(y, [rng.choice([0, 0.2]), rng.choice([0.85, 1])])
    low = np.where(y < first, np.nan, np.minimum(y, last))
    high = np.where(y > last, np.nan, np.maximum(y, first))
    entry = np.where(rng.random(n) < 0.3, y / 2, np.nan)

    def arguments(rows=slice(None), stretch=1.0, unit=1.0, offset=0.0):
        column = {"x": (x[rows] + offset) * unit}
        options = {"truncation": (stretch * entry[rows], None), "sigma": column, "groups": groups[rows]}
        return (
            Censored(stretch * low[rows], stretch * high[rows]),
            column,
            {k: v for k, v in options.items() if k == extra},
        )

    return n, arguments


def fitted(arguments, **more):
    y, column, options = arguments
    return quietly(regress, y, column, **options, **more)


def assert_same(first, second):
    assert_allclose(list(first.params.values()), list(second.params.values()), rtol=1e-6, atol=1e-8)
    assert_allclose(first.cov, second.cov, rtol=1e-4, atol=1e-9)
    assert_allclose([first.loglik, first.bic], [second.loglik, second.bic], rtol=1e-10)


@costly
@given(problems(covariates=False), st.sampled_from([0.0, -0.5, None]))
def test_without_covariates_it_is_fit(problem, threshold):
    y, _, options = problem[1]()
    found = quietly(regress, y, threshold=threshold, **options)
    expected = quietly(lnstats.fit, lnstats.three_param_lognormal, y, floc=threshold, **options)
    assert found.method == expected.method
    if expected.success:
        assert_allclose([found.loglik, found.aic], [expected.loglik, expected.aic], rtol=1e-10)
        assert_allclose(found.predict().ppf([0.1, 0.9]), expected.dist.ppf([0.1, 0.9]), rtol=1e-5)
        assert_allclose(found.stderr["sigma"], expected.stderr.s, rtol=1e-4)


@costly
@given(problems(), spread(1e-100, 1e100), signed(spread(1e-100, 1e100)), signed(spread(1, 1e6)))
def test_units_and_offsets_do_not_matter(problem, stretch, unit, offset):
    plain, moved = fitted(problem[1]()), fitted(problem[1](stretch=stretch, unit=unit, offset=offset))
    assert_allclose(
        [moved.params["x"] * unit, moved.stderr["x"] * abs(unit)],
        [plain.params["x"], plain.stderr["x"]],
        rtol=1e-6,
    )
    assert_allclose(
        moved.predict((np.array([-1, 2]) + offset) * unit).mean() / stretch,
        plain.predict([-1, 2]).mean(),
        rtol=1e-6,
    )


@costly
@given(SEEDS, signed(spread(0.1, 1e6)))
def test_a_threshold_follows_an_offset(seed, offset):
    x, noise = np.random.default_rng(seed).normal(size=(2, 30))
    plain, moved = (
        quietly(regress, np.exp(x + noise / 2) + shift, x, threshold=None) for shift in (0, offset)
    )
    assert_allclose(moved.predict([-1, 2]).ppf(0.9) - offset, plain.predict([-1, 2]).ppf(0.9), rtol=1e-5)


@costly
@given(problems(), SEEDS)
def test_weights_are_repeats_and_the_order_of_rows_is_idle(problem, seed):
    (n, arguments), rng = problem, np.random.default_rng(seed)
    counts = rng.integers(4, size=n)
    assert_same(
        fitted(arguments(), weights=counts), fitted(arguments(rng.permutation(np.arange(n).repeat(counts))))
    )
