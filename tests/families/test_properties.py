"""One suite of properties, over every family and its whole range."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import lnstats
from tests.reference import EPS
from tests.routes import few_kernel_points
from tests.strategies import PLACEMENTS, SHAPES, TYPICAL, between, costly, spread

every_family = pytest.mark.parametrize("family", SHAPES)
SCORES = np.array([-30, -12, -6, -3, -1.3, -0.2, 0.4, 1.1, 2.7, 7, 11, 30])
TAILS = special.ndtr(-np.abs(SCORES))


def draw(data, family, placed=True):
    dist, shapes = getattr(lnstats, family), data.draw(SHAPES[family])
    if not placed:
        return dist(*shapes)
    shift, scale = data.draw(PLACEMENTS)
    return dist(*shapes, loc=shift * scale * np.abs(dist.ppf([0.25, 0.75], *shapes)).max(), scale=scale)


def tails(dist):
    """At |rho| = 1 the density has a pole on an end, and smaller tails than these lie within a few floats of it."""
    ends = np.array(dist.support())
    margins = 1e-13 * (np.abs(np.where(np.isfinite(ends), ends, 0)) + abs(dist.kwds.get("loc", 0))) + 1e-200
    return np.maximum(
        TAILS, np.where(SCORES < 0, dist.cdf(ends[0] + margins[0]), dist.sf(ends[1] - margins[1]))
    )


def points(dist):
    p = tails(dist)
    return np.append(dist.ppf(p[SCORES < 0]), dist.isf(p[SCORES > 0]))


def logs(dist, x):
    """The density is that at scale 1, to which the promise of twelve digits applies."""
    return np.array([dist.logpdf(x) + np.log(dist.kwds.get("scale", 1)), dist.logcdf(x), dist.logsf(x)])


def size(dist, x):
    """The size of the numbers that are rounded on the way to scale 1."""
    return (np.abs(x) + abs(dist.kwds.get("loc", 0))) / dist.kwds.get("scale", 1)


def allowance(x, found):
    """Twelve digits of the logs, and what rounding x causes."""
    tail = found[1:].min(axis=0)
    return 1e-12 * np.maximum(1, np.abs(found).max(axis=0)) + 16 * EPS * np.abs(x) * np.exp(found[0] - tail)


def assert_same_logs(x, found, other):
    """Only a point on the product's pole may go unjudged."""
    smooth = np.isfinite(found).all(axis=0)
    assert (~smooth).sum() <= 1
    assert (np.abs(found[:, smooth] - other[:, smooth]) <= allowance(x[smooth], found[:, smooth])).all()


def test_logs_that_say_nothing_are_not_the_same():
    with pytest.raises(AssertionError):
        assert_same_logs(np.ones(4), np.full((3, 4), -np.inf), np.full((3, 4), -np.inf))


@pytest.mark.parametrize(("index", "low", "high"), [(0, -20, 20), (2, 1e-3, 10), (3, 1e-3, 10), (4, -1, 1)])
def test_draws_cover_the_range(index, low, high):
    drawn = []
    given(SHAPES["lognormal_sum"])(lambda shapes: drawn.append(shapes[index]))()
    assert (min(drawn), max(drawn)) == (low, high)
    assert np.histogram(np.log(drawn) if low > 0 else drawn, 5)[0].all()


def assert_tails_are_monotone_and_add_to_one(dist, marks):
    x = np.linspace(marks[:-1], marks[1:], 4, endpoint=False, axis=1).ravel()
    cdf, sf = dist.cdf(x), dist.sf(x)
    assert (np.diff(cdf) >= 0).all() and (np.diff(sf) <= 0).all()
    assert cdf[0] >= 0 and cdf[-1] <= 1
    assert_allclose(cdf + sf, 1, rtol=4 * EPS)


def assert_loc_and_scale_are_a_change_of_units(placed, p, x, found):
    standard, loc, scale = placed.dist(*placed.args), placed.kwds["loc"], placed.kwds["scale"]
    assert_allclose(x[SCORES > 0], loc + scale * standard.isf(p[SCORES > 0]), rtol=4 * EPS)
    assert_same_logs(size(placed, x), found, logs(standard, (x - loc) / scale))


@every_family
@given(st.data())
def test_quantiles_invert_monotone_tails_in_any_units(family, data):
    """Three properties share their draws, since finding the quantiles costs most."""
    dist = draw(data, family)
    p, x = tails(dist), points(dist)
    found = logs(dist, x)
    assert (
        np.abs(np.where(SCORES < 0, found[1], found[2]) - np.log(p)) <= allowance(size(dist, x), found)
    ).all()
    assert_tails_are_monotone_and_add_to_one(dist, x)
    assert_loc_and_scale_are_a_change_of_units(dist, p, x, found)


@every_family
@given(st.data(), between(-9, 2))
def test_density_integrates_to_the_cdf(family, data, score):
    dist = draw(data, family, placed=False)
    p = special.ndtr([score, score + 0.3]) + tails(dist)[0]
    low, high = dist.ppf(p)
    assume(high - low > 1e3 * np.spacing(abs(low)))  # beside a pole on an end, too few floats to integrate on
    edges = [low, 0, high] if low < 0 < high else [low, high]  # the product's pole
    area = integrate.tanhsinh(dist.pdf, edges[:-1], edges[1:], rtol=1e-12, minlevel=5).integral.sum()
    rounding = 32 * EPS * (np.abs([low, high]) * np.nan_to_num(dist.pdf([low, high]))).sum()
    assert_allclose(area, p[1] - p[0], rtol=1e-9, atol=rounding)


@every_family
@costly
@given(st.data())
def test_moments_match_quadrature(family, data):
    dist = draw(data, family)
    mean, std, skewness, kurtosis = dist.mean(), dist.std(), *dist.stats("sk")
    rounding = 100 * EPS * abs(mean) / std
    for order, true in enumerate((0, 1, skewness, kurtosis + 3), start=1):
        if order <= 2 or kurtosis < 1e50:  # heavier tails hold their mass beyond the smallest probability
            found = dist.expect(lambda x, order=order: ((x - mean) / std) ** order)
            assert abs(found - true) <= (1e-9 + rounding) * (1 + abs(true))


@every_family
@costly
@given(st.data())
def test_samples_follow_the_cdf(family, data):
    dist = draw(data, family)
    draws = dist.rvs(size=2000, random_state=7)
    assume(len(np.unique(draws)) > 1990)  # a loc can swallow the smaller of two distant humps
    assert stats.kstest(draws, dist.cdf).pvalue > 1e-5


@every_family
@costly
@given(st.data())
def test_tables_equal_the_kernel(family, data):
    dist = draw(data, family)
    x, p = points(dist), tails(dist)[:6]
    found = logs(dist, x)
    for crowd, most in (4000, 4 * 4000), (40_000, 40_000):  # four calls, each on the whole crowd
        with few_kernel_points(dist.dist, most):
            crowded = logs(dist, np.append(x, np.full(crowd, x[5])))[:, : x.size]
            quantiles = dist.ppf(np.append(p, np.full(crowd, 0.4)))[:6]
        assert_same_logs(size(dist, x), found, crowded)
        miss = np.abs(dist.logcdf(quantiles) - np.log(p))
        assert (miss <= allowance(size(dist, x), found)[:6]).all()


@every_family
@given(st.data())
def test_own_parameters_equal_shared_ones(family, data):
    dist, sets = getattr(lnstats, family), [data.draw(SHAPES[family]) for _ in range(3)]
    x = np.array([dist.ppf(0.2, *shapes) for shapes in sets])
    alone = np.transpose([logs(dist(*shapes), point) for point, shapes in zip(x, sets)])
    assert_same_logs(x, alone, logs(dist(*np.transpose(sets)), x))


@pytest.mark.parametrize("family", ["lognormal_sum", "log_lognormal_sum", "normal_product"])
@given(st.data())
def test_the_two_variables_can_swap(family, data):
    dist = draw(data, family, placed=False)
    mu1, mu2, sigma1, sigma2, rho = dist.args
    x = points(dist)
    assert_same_logs(x, logs(dist, x), logs(dist.dist(mu2, mu1, sigma2, sigma1, rho), x))


@given(SHAPES["normal_product"])
def test_negating_a_factor_mirrors_the_product(shapes):
    mu1, mu2, sigma1, sigma2, rho = shapes
    dist, mirror = lnstats.normal_product(*shapes), lnstats.normal_product(-mu1, mu2, sigma1, sigma2, -rho)
    x = points(dist)
    assert_same_logs(x, logs(dist, x), logs(mirror, -x)[[0, 2, 1]])


@given(SHAPES["genlogistic_sum"])
def test_swapping_the_shapes_mirrors_the_logistic_sum(shapes):
    a, b, n = shapes
    dist = lnstats.genlogistic_sum(a, b, n)
    x = points(dist)
    assert_same_logs(x, logs(dist, x), logs(lnstats.genlogistic_sum(b, a, n), -x)[[0, 2, 1]])


@given(SHAPES["lognormal_sum"])
def test_the_log_of_the_sum_is_its_sibling(shapes):
    dist = lnstats.log_lognormal_sum(*shapes)
    y = points(dist)
    found = logs(lnstats.lognormal_sum(*shapes), np.exp(y)) + np.array([y, 0 * y, 0 * y])
    assert_same_logs(np.abs(y) + 1 + np.abs(shapes[:2]).max(), logs(dist, y), found)


@every_family
@costly
@given(st.data(), spread(5e-324, 1e-290))
def test_subnormal_tails_do_not_depend_on_the_size_of_the_call(family, data, p):
    dist = getattr(lnstats, family)(*TYPICAL[family])
    quantile, tail = data.draw(st.sampled_from([(dist.ppf, dist.cdf), (dist.isf, dist.sf)]))
    x = quantile(p)
    assert_allclose(quantile(np.full(3000, p))[0], x, rtol=1e-11)
    assert_allclose(tail(np.full(3000, x))[0], tail(x), rtol=1e-8, atol=1e-323)


@every_family
@costly
@given(st.data(), between(0, 0.999), st.booleans())
def test_any_feature_with_a_thousandth_of_the_probability_is_found(family, data, p, tent):
    dist = draw(data, family, placed=False)
    low, high = dist.ppf([p + 1e-6, p + 1e-3 - 1e-6])
    assume(high - low > 1e-6 * max(abs(low), abs(high)))

    def payoff(x):
        return (
            np.maximum(np.minimum(x - low, high - x), 0) / (high - low)
            if tent
            else 1.0 * (x > low) * (x < high)
        )

    middle = (low + high) / 2
    halves = dist.expect(payoff, lb=low, ub=middle) + dist.expect(payoff, lb=middle, ub=high)
    assert_allclose(dist.expect(payoff), halves if tent else 1e-3 - 2e-6, rtol=1e-6)


def test_a_payoff_by_the_step():
    dist = lnstats.three_param_lognormal(0.5, scale=30)
    assert_allclose(dist.expect(np.floor), dist.sf(np.arange(1, 5000)).sum(), rtol=1e-9)
