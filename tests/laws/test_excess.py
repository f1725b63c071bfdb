"""Stop-loss premiums and expected shortfalls, against closed forms and integrals of the quantile function."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lnstats
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.integrals import range_mean
from tests.strategies import SHAPES, TYPICAL, between, costly, spread


@given(spread(1e-6, 15), between(-30, 30))
def test_the_lognormal_against_mpmath(s, score):
    dist, k = lnstats.three_param_lognormal(s), np.exp(s * score)
    with mpmath.workdps(60):
        z = mpmath.log(k) / s
        part = mpmath.exp(mpmath.mpf(s) ** 2 / 2) * mpmath.ncdf(s - z)
        assert_allclose(dist.stop_loss(k), float(part - k * mpmath.ncdf(-z)), rtol=1e-12 + 3e-16 / s)
        p = mpmath.ncdf(-abs(score))
        true = mpmath.exp(mpmath.mpf(s) ** 2 / 2) * mpmath.ncdf(-abs(score) - mpmath.mpf(s)) / p
    assert_allclose(dist.expected_shortfall(float(p), "lower"), float(true), rtol=1e-12)


@pytest.mark.parametrize("size", [9, 2000])
def test_closed_forms_far_out_by_either_route(size):
    k = np.linspace(-600, 600, size)
    laplace, logistic = lnstats.normal_product.sum_of([0, 0], 0, 1, 1, 0), lnstats.genlogistic_sum(1, 1, 1)
    assert_allclose(laplace.stop_loss(k), np.maximum(-k, 0) + np.exp(-np.abs(k)) / 2, rtol=1e-9)
    assert_allclose(logistic.stop_loss(k), np.logaddexp(0, -k), rtol=1e-9)
    k = np.abs(k) + 1e-3
    assert_allclose(
        lnstats.normal_product(0, 0, 1, 1, 1).stop_loss(k),
        stats.chi2(3).sf(k) - k * stats.chi2(1).sf(k),
        rtol=1e-9,
    )


@pytest.mark.parametrize("size", [9, 2000])
def test_the_shortfall_of_a_laplace_variable(size):
    laplace, p = lnstats.normal_product.sum_of([0, 0], 0, 1, 1, 0), np.geomspace(1e-200, 0.3, size)
    assert_allclose(laplace.expected_shortfall(p, "lower"), np.log(2 * p) - 1, rtol=1e-12)
    assert_allclose(laplace.expected_shortfall(p), p * (1 - np.log(2 * p)) / (1 - p), rtol=1e-9)


@pytest.mark.parametrize("name", ["lognormal_sum", "normal_product", "genlogistic_sum"])
def test_the_measures_are_integrals_of_the_quantiles(name):
    @costly
    @given(SHAPES[name], between(0.01, 0.99))
    def check(shapes, p):
        dist = getattr(lnstats, name)(*shapes)
        k = dist.ppf(p)
        true, rounding = dist.expect(lambda x: x - k, lb=k), 1e-13 * abs(k)
        assert_allclose(dist.stop_loss(k), true, rtol=1e-9, atol=rounding)
        assert_allclose(dist.expected_shortfall(p) - k, true / dist.sf(k), rtol=1e-8, atol=100 * rounding)

    check()


@pytest.mark.parametrize("name", TYPICAL)
def test_broadcasting_placement_and_ends(name):
    family, (first, *rest) = getattr(lnstats, name), TYPICAL[name]
    one, many = family(first, *rest), family([[first], [2 * first], [np.nan]], *rest, loc=3, scale=2)
    k = one.ppf([0.2, 0.9])
    assert_allclose(many.stop_loss(3 + 2 * k)[0], 2 * one.stop_loss(k), rtol=1e-11)
    shortfalls = many.expected_shortfall([0.1, 0.99], side="lower")
    assert_allclose(
        shortfalls[1], 3 + 2 * family(2 * first, *rest).expected_shortfall([0.1, 0.99], "LOWER"), rtol=1e-11
    )
    assert np.isnan(shortfalls[2]).all() and isinstance(one.stop_loss(1), float)
    assert_array_equal(one.stop_loss([-np.inf, np.inf, np.nan, 1e300]), [np.inf, 0, np.nan, 0])
    assert_array_equal(one.expected_shortfall([0, 1, np.nan]), [one.mean(), np.inf, np.nan])
    assert_array_equal(one.expected_shortfall([0, 1], "lower"), [one.support()[0], one.mean()])
    assert one.stop_loss([]).shape == one.expected_shortfall([]).shape == (0,)


def test_approximations_have_them_too():
    normal = lnstats.normal_product([4, 5], 4, 1, 1, 0).approx("normal")
    assert_allclose(normal.stop_loss(normal.mean()), normal.std() / np.sqrt(2 * np.pi), rtol=1e-11)
    assert_allclose(
        normal.expected_shortfall(0.5), normal.mean() + normal.std() * np.sqrt(2 / np.pi), rtol=1e-11
    )
    with pytest.raises(ValueError, match="short of 1"):
        lnstats.lognormal_sum(0, 0.5, 1, 2, 0.3).approx("midpoint").stop_loss(1)


def test_bad_arguments_are_named():
    dist = lnstats.three_param_lognormal(1)
    with pytest.raises(ValueError, match="p must be from 0 to 1"):
        dist.expected_shortfall(99)
    with pytest.raises(ValueError, match="side must be one of"):
        dist.expected_shortfall(0.5, side="both")
    with pytest.raises(ValueError, match="k must be real"):
        dist.stop_loss("high")


@pytest.mark.parametrize("name", TYPICAL)
def test_a_family_answers_as_its_frozen_form_does(name):
    family, shapes, placed = getattr(lnstats, name), TYPICAL[name], {"loc": 1, "scale": [2, 3]}
    frozen = family(*shapes, **placed)
    assert_array_equal(family.stop_loss(5, *shapes, **placed), frozen.stop_loss(5))
    assert_array_equal(family.error(5, *shapes, **placed), frozen.error(5))
    assert_array_equal(
        family.expected_shortfall(0.1, *shapes, side="lower", **placed),
        frozen.expected_shortfall(0.1, "lower"),
    )


def test_a_family_parts_its_parameters_from_an_approximations_options():
    ours = lnstats.genlogistic_sum.approx("normal_mixture", 2, 3, n=4, scale=2, tol=1e-3)
    frozen = lnstats.genlogistic_sum(2, 3, 4, scale=2).approx("normal_mixture", tol=1e-3)
    assert_array_equal(ours.cdf([-3, 1]), frozen.cdf([-3, 1]))


def test_the_mean_of_a_range_on_either_side_and_of_a_thin_one():
    low, high = np.array([0.0, 0.1, 0.9, 4, 30, 2]), np.array([0.2, 0.3, 1.5, 9, np.inf, 2 + 1e-9])
    with np.errstate(all="ignore"):
        found, z = range_mean(Evaluator(LognormalLaw(1.0)), low, high), np.log([low, high])
    true = np.exp(0.5) * np.diff(stats.norm.sf(z - 1), axis=0)[0] / np.diff(stats.norm.sf(z), axis=0)[0]
    assert_allclose(found, [*true[:-1], 2 + 5e-10], rtol=1e-12)
