"""What must hold for the fit of any sample."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import is_local_maximum, lognormal_sample, quietly
from tests.fitting.test_estimators import METHODS

seeds = st.integers(0, 2**32)
samples = st.builds(lognormal_sample, st.integers(4, 200), st.floats(0.1, 1.5), st.just(0.0), seeds)
any_numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-3, 3)


@given(samples, st.sampled_from(METHODS), st.floats(-100, 100), st.floats(-200, 200), seeds)
def test_equivariance_under_shift_scale_and_order(x, method, shift, power, seed):
    factor, p = 10.0**power, [0.1, 0.5, 0.9]
    before = quietly(lnstats.fit, lognormal, x, method=method)
    moved = (np.random.default_rng(seed).permutation(x) + shift) * factor
    after = quietly(lnstats.fit, lognormal, moved, method=method)
    assert after.method == before.method
    assert_allclose(after.params.s, before.params.s, rtol=1e-6)
    assert_allclose(after.dist.ppf(p) / factor - shift, before.dist.ppf(p), atol=1e-6 * x.std())


@given(samples)
def test_no_neighbour_is_more_likely(x):
    result = quietly(lnstats.fit, lognormal, x)
    assume(result.success)
    s, loc, scale = result.params
    steps = 1e-5 * np.array([s, x.min() - loc, scale])
    assert is_local_maximum(lambda *p: stats.lognorm.logpdf(x, *p).sum(), result.params, [0, 1, 2], steps)


@settings(max_examples=6 * settings().max_examples)
@given(st.lists(any_numbers, max_size=12), st.sampled_from(METHODS))
def test_any_finite_sample_gives_a_valid_fit_or_a_clear_error(data, method):
    try:
        s, loc, scale = quietly(lognormal.fit, data, method=method)
    except ValueError as error:
        assert any(cause in str(error) for cause in ("empty", "distinct", "Rescale", "No finite parameters"))
    else:
        assert np.isfinite([s, loc, scale]).all() and s > 0 and scale > 0
        assert loc < min(data) or method in ("mm", "modified_moments", "l_moments")


@settings(max_examples=settings().max_examples // 6)
@given(seeds, st.floats(-100, 100), st.floats(-100, 100))
def test_numerical_fits_are_equivariant_too(seed, shift, power):
    dist, fixed, factor = lnstats.genlogistic_sum, {"fa": 1, "fb": 3, "fn": 2}, 10.0**power
    x = dist.rvs(1, 3, 2, size=40, random_state=np.random.default_rng(seed))
    loc, scale = dist.fit(x, **fixed)[-2:]
    found = np.array(dist.fit((x[::-1] + shift) * factor, **fixed)[-2:])
    assert_allclose(found / factor, [loc + shift, scale], atol=1e-5)
