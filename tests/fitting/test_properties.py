"""What must hold for the fit of any sample."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.core.strategies import SEEDS, between, costly, spread
from tests.fitting.helpers import censor, is_local_maximum, lognormal_sample, quietly
from tests.fitting.test_estimators import METHODS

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


@given(st.lists(samples(st.just(12)), min_size=2, max_size=4), st.sampled_from(METHODS))
def test_axis_fits_each_sample_as_if_alone(rows, method):
    together = np.transpose(quietly(lognormal.fit, np.transpose(rows), axis=0, method=method))
    for x, found in zip(rows, together):
        assert_same_law(found, quietly(lognormal.fit, x, method=method), x)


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
    found = np.array(dist.fit((np.repeat(x, counts)[::-1] + shift) * factor, **LOGISTIC)[-2:])
    assert_allclose(found / factor, [loc + shift, scale], atol=1e-5)
