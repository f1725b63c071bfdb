"""What callers may pass, and what they get back."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lnstats
from lnstats import genlogistic_sum, lognormal_sum, normal_product
from tests.reference import METHODS
from tests.strategies import TYPICAL


@pytest.fixture(params=TYPICAL)
def case(request):
    return getattr(lnstats, request.param), TYPICAL[request.param]


def test_the_class_refuses_parameters(case):
    dist, shapes = case
    for args, named in (
        (shapes, {}),
        ((), dict(zip(dist.shapes.split(", "), shapes))),
        ((), {"a": 2, "b": 3}),
    ):
        with pytest.raises(TypeError, match=rf"{dist.name}\("):
            type(dist)(*args, **named)
    assert type(dist)().cdf(1.5, *shapes) == dist.cdf(1.5, *shapes)


@pytest.mark.parametrize("size", [7, 700, 70_000])
def test_special_values(case, size):
    frozen = case[0](*case[1])
    low, high = frozen.support()
    x, p = np.full(size, frozen.median()), np.full(size, 0.5)
    x[:3], p[:5] = (-np.inf, np.inf, np.nan), (0, 1, np.nan, -0.1, 1.1)
    assert_array_equal(frozen.cdf(x)[:3], [0, 1, np.nan])
    assert_array_equal(frozen.logsf(x)[:3], [0, -np.inf, np.nan])
    assert_array_equal(frozen.pdf(x)[:3], [0, 0, np.nan])
    assert_array_equal(frozen.ppf(p)[:5], [low, high, np.nan, np.nan, np.nan])
    assert_array_equal(frozen.isf(p)[:5], [high, low, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -2.0])
def test_invalid_parameters_give_nan(case, bad):
    dist, (*rest, last) = case
    for method in METHODS:
        function = getattr(dist, method)
        assert np.isnan(function(0.5, *rest, bad))
        assert_allclose(function(0.5, *rest, [bad, last]), [np.nan, function(0.5, *rest, last)], rtol=1e-12)
        assert np.isnan(function(0.5, *rest, last, scale=0))
    for shape in (bad, [bad, bad]):
        frozen = dist(*rest, shape)
        assert np.isnan([*frozen.stats("mvsk"), frozen.moment(5), frozen.entropy(), *frozen.support()]).all()
    assert_array_equal(np.isnan(dist.stats(*rest, [bad, last], moments="mvsk")), [[True, False]] * 4)
    with pytest.raises(ValueError, match=dist.shapes.split(", ")[-1]):
        dist.rvs(*rest, bad)


def test_every_argument_broadcasts(case):
    dist, (first, *rest) = case
    firsts, loc, scale = first + np.array([0, 0.1]).reshape(2, 1, 1), np.array([[0], [-1], [-2]]), [1, 2]
    frozen, corner = dist(firsts, *rest, loc, scale), dist(first + 0.1, *rest, -2, 2)
    calls = [(method, 0.4) for method in (*METHODS, "moment", "error") if method != "moment"]
    for method, *args in [*calls, ("moment", 3), ("std",), ("median",), ("entropy",), ("expect", np.tanh)]:
        found = getattr(frozen, method)(*args)
        assert found.shape == (2, 3, 2)
        assert_allclose(found[1, 2, 1], getattr(corner, method)(*args), rtol=1e-10, err_msg=method)
    assert frozen.rvs().shape == (2, 3, 2)
    assert frozen.rvs(size=(4, 2, 3, 2)).shape == (4, 2, 3, 2)
    with pytest.raises(ValueError, match="size"):
        frozen.rvs(size=5)


def test_a_grid_of_curves(case):
    dist, (first, *rest) = case
    firsts, x = first + np.array([0, 0.1, 0.3]), dist.ppf(np.linspace(0.01, 0.99, 2000), first, *rest)
    true = np.array([dist.cdf(x, one, *rest) for one in firsts])
    assert_allclose(dist.cdf(x, firsts[:, None], *rest), true, rtol=1e-12)
    assert_allclose(dist.cdf(x[:, None], firsts, *rest), true.T, rtol=1e-12)


def test_empty_input(case):
    dist, (first, *rest) = case
    for method in METHODS:
        assert getattr(dist, method)([], first, *rest).shape == (0,)
        assert getattr(dist, method)(0.5, [], *rest).shape == (0,)
    assert dist.rvs(first, *rest, size=(0, 2)).shape == (0, 2)
    assert dist.stats([], *rest, moments="k").shape == (0,)


@pytest.mark.parametrize("size", [5, 50_000])
def test_input_is_never_written_to(case, size):
    x = np.linspace(0.1, 0.9, size)
    x.flags.writeable = False
    for method in METHODS:
        assert not np.shares_memory(getattr(case[0], method)(x, *case[1]), x)


def test_narrow_types_are_widened():
    assert normal_product.cdf(np.int8(100), *np.array([10, 12, 2, 3, 0], np.int8)) == normal_product.cdf(
        100.0, 10.0, 12.0, 2.0, 3.0, 0.0
    )
    assert lognormal_sum.isf(np.float32(0.25), 0, 0, np.float32(1), 1, 0) == lognormal_sum.isf(
        0.25, 0, 0, 1, 1, 0
    )


@pytest.mark.parametrize("value", ["1", None, 1j, ["a"]])
def test_other_types_are_refused(value):
    with pytest.raises(TypeError, match="x must be real"):
        lognormal_sum.cdf(value, 0, 0, 1, 1, 0)


@pytest.mark.parametrize("order", [-1, 1.5, np.nan, [1, 2]])
def test_moment_orders_are_whole(order):
    with pytest.raises(ValueError, match="whole number"):
        genlogistic_sum.moment(order, 1, 1, 2)


def test_interval_keeps_the_upper_tail():
    frozen, level = normal_product(0, 0, 1, 1, 0), 1 - 2.0**-53
    low, high = frozen.interval(level)
    assert_allclose(high, -low, rtol=1e-13)


def test_sampling_honours_the_seed(case):
    frozen = case[0](*case[1])
    for seed in (lambda: 3, lambda: np.random.default_rng(3), lambda: np.random.RandomState(3)):
        assert_array_equal(frozen.rvs(4, seed()), frozen.rvs(4, seed()))


@pytest.mark.parametrize("n", [1, 0.5, 3, 1e5])
def test_logistic_samples_stay_finite(n):
    dist = genlogistic_sum(0.01, 2, n)
    sample = dist.rvs(20_000, random_state=0)
    assert abs(sample.mean() - dist.mean()) < 4 * dist.std() / np.sqrt(sample.size)


def test_an_answer_does_not_depend_on_earlier_calls(case):
    frozen = case[0](*case[1])
    p = np.linspace(0.01, 0.99, 40_000)
    before = [frozen.ppf(p[:size]) for size in (3, 500)]
    frozen.logsf(frozen.ppf(p))
    for size, earlier in zip((3, 500), before):
        assert_array_equal(frozen.ppf(p[:size]), earlier)


def test_threads_share_a_family():
    x = np.linspace(0.5, 9, 2000)

    def curve(sigma):
        return lognormal_sum.cdf(x, 0, 0, sigma, 1, 0.2)

    sigmas = [0.5, 1, 2] * 8
    with ThreadPoolExecutor(6) as pool:
        assert_array_equal(list(pool.map(curve, sigmas)), list(map(curve, sigmas)))


def test_frozen_repr_is_the_call():
    assert repr(genlogistic_sum(1, 2.5, n=3)) == "genlogistic_sum(1, 2.5, n=3)"
