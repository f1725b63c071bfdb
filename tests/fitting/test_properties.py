"""What must hold for the fit of any sample."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import censor, is_local_maximum, lognormal_sample, quietly
from tests.fitting.test_estimators import METHODS
from tests.strategies import SEEDS, between, costly, spread

SIZES = spread(4, 200).map(round)
ANY_NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-3, 3)
LOGISTIC = {"fa": 1, "fb": 3, "fn": 2}


@st.composite
def samples(draw, sizes=SIZES):
    """From nearly normal to heavy-tailed; one in three is rounded to two figures, and so has ties."""
    x = lognormal_sample(draw(sizes), draw(spread(0.1, 4)), 0.0, draw(SEEDS))
    x = np.array([float(f"{value:.2g}") for value in x]) if draw(between(0, 3)) < 1 else x
    assume(len(np.unique(x)) > 3)
    return x


def assert_same_law(found, expected, x, tolerance=1e-6):
    """Parameters may differ along a flat ridge, so the laws are compared."""
    assert_allclose(lognormal.cdf(x, *found), lognormal.cdf(x, *expected), rtol=0, atol=tolerance)


@given(samples(), st.sampled_from(METHODS), between(-100, 100), between(-200, 200), SEEDS)
def test_equivariance_under_shift_scale_and_order(x, method, shift, power, seed):
    factor, p = 10.0**power, [0.1, 0.5, 0.9]
    before = quietly(lnstats.fit, lognormal, x, method=method)
    moved = (np.random.default_rng(seed).permutation(x) + shift) * factor
    after = quietly(lnstats.fit, lognormal, moved, method=method)
    assert after.method == before.method
    assert_allclose(after.params.s, before.params.s, rtol=1e-6)
    assert_allclose(after.dist.ppf(p) / factor - shift, before.dist.ppf(p), atol=1e-6 * x.std())


@given(samples(), SEEDS, st.sampled_from(["left", "right"]), between(0, 0.5))
def test_no_neighbour_is_more_likely(x, seed, side, share):
    """With weights, or else censored."""
    limit = np.quantile(x, share if side == "left" else 1 - share)
    hidden = x < limit if side == "left" else x > limit
    weights = np.ones(len(x)) if hidden.any() else np.random.default_rng(seed).uniform(0.5, 3, len(x))
    assume(len(np.unique(x[~hidden])) > 3)
    options = {"data": censor(x, side, limit)} if hidden.any() else {"data": x, "weights": weights}
    result = quietly(lnstats.fit, lognormal, **options)
    assume(result.success)

    def loglik(*params):
        tail = stats.lognorm.logcdf if side == "left" else stats.lognorm.logsf
        return weights @ np.where(hidden, tail(limit, *params), stats.lognorm.logpdf(x, *params))

    s, loc, scale = result.params
    assert is_local_maximum(
        loglik, result.params, [0, 1, 2], 1e-5 * np.array([s, x[~hidden].min() - loc, scale])
    )


@st.composite
def awkward_samples(draw):
    """Short samples whose lowest values may be tied or nearly so, which send a fit to its fallbacks."""
    x = np.sort(draw(samples(spread(4, 12).map(round))))
    return np.append(
        x, x[0] * (1 + draw(st.sampled_from([0, 1e-9, 1e-4, 1e-2])) * np.arange(draw(st.integers(0, 3))))
    )


def assert_same_fit(found, expected, x):
    assert (found.method, found.success, found.nobs) == (expected.method, expected.success, expected.nobs)
    assert_same_law(found.params, expected.params, x)


@given(st.lists(awkward_samples(), min_size=2, max_size=4), st.sampled_from(METHODS))
def test_axis_fits_each_sample_as_if_alone(rows, method):
    padded = [np.append(x, np.full(16 - len(x), np.nan)) for x in rows]
    together = quietly(lnstats.fit, lognormal, np.transpose(padded), axis=0, method=method, nan_policy="omit")
    for x, found in zip(rows, together):
        assert_same_fit(found, quietly(lnstats.fit, lognormal, x, method=method), x)


@costly
@given(st.lists(samples(st.just(15)), min_size=5, max_size=5), st.sampled_from(["mle", "spacings"]))
def test_neighbours_may_be_observed_in_other_ways(rows, method):
    x = np.sort(rows)
    low, high, entry = x.copy(), x.copy(), np.full(x.shape, -np.inf)
    low[1], high[1] = 0.9 * x[1], 1.1 * x[1]
    high[2, -3:], entry[3], entry[4, ::2] = np.inf, x[3, 0] / 2, x[4, ::2] / 2
    together = quietly(
        lnstats.fit, lognormal, lnstats.Censored(low, high), truncation=(entry, None), axis=1, method=method
    )
    for k, found in enumerate(together):
        data = lnstats.Censored(low[k], high[k])
        alone = quietly(lnstats.fit, lognormal, data, truncation=(entry[k], None), method=method)
        assert (found.method, found.success) == (alone.method, alone.success)
        assert_allclose(found.loglik, alone.loglik, rtol=1e-6)


@given(awkward_samples(), SEEDS, st.sampled_from(METHODS), st.booleans())
def test_weights_are_repeats(x, seed, method, censored):
    counts = np.random.default_rng(seed).integers(1, 6, len(x))
    flags = (x == x.max()) & censored & (method in ("mle", "spacings"))
    weighted = quietly(
        lnstats.fit, lognormal, lnstats.Censored.right(x, flags), weights=counts, method=method
    )
    repeated = lnstats.Censored.right(np.repeat(x, counts), np.repeat(flags, counts))
    assert_same_fit(weighted, quietly(lnstats.fit, lognormal, repeated, method=method), x)


@given(awkward_samples())
def test_errors_come_from_the_sample_that_was_fitted(x):
    result = quietly(lnstats.fit, lognormal, x)
    assume(
        result.method == "spacings" and "limit of" not in result.message and "floating" not in result.message
    )
    assert np.isfinite(result.stderr).all()


@given(st.lists(ANY_NUMBERS, max_size=12), st.sampled_from(METHODS))
def test_any_finite_sample_gives_a_valid_fit_or_a_clear_error(data, method):
    try:
        s, loc, scale = quietly(lognormal.fit, data, method=method)
    except ValueError as error:
        assert any(cause in str(error) for cause in ("empty", "distinct", "Rescale", "No finite parameters"))
    else:
        assert np.isfinite([s, loc, scale]).all() and s > 0 and scale > 0
        assert loc < min(data) or method in ("mm", "modified_moments", "l_moments")


@costly
@given(SEEDS, between(-100, 100), between(-100, 100))
def test_numerical_fits_are_equivariant_too(seed, shift, power):
    dist, factor, rng = lnstats.genlogistic_sum, 10.0**power, np.random.default_rng(seed)
    x, counts = dist.rvs(1, 3, 2, size=25, random_state=rng), rng.integers(1, 4, 25)
    loc, scale = dist.fit(x, weights=counts, **LOGISTIC)[-2:]
    found = np.array(quietly(dist.fit, (np.repeat(x, counts)[::-1] + shift) * factor, **LOGISTIC)[-2:])
    assert_allclose(found / factor, [loc + shift, scale], atol=1e-5)
