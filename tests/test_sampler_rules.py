"""The samplers' formulas and their guard, run in NumPy against the exact kernel. They need no sampler."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import lnstats
from lnstats._samplers.exact import Job
from lnstats._samplers.forms import FORMS, MIXTURES, mixture_arguments
from lnstats._samplers.rules import Library, Query
from tests.strategies import SHAPES, TYPICAL, between, signed, spread

RULED = [name for name, form in FORMS.items() if form.rule]
DEPTHS = st.sampled_from([4.5, 8.0, 9.0, 18.0])
TAILS = signed(spread(1e-12, 0.5))
THREE = (0.0, 1.0, 3.0, 0.5, 0.2, 1.0, 0.3, 0.5)


def integrate(terms, start, stop, count):
    step = (stop - start) / np.ceil(count)
    return [
        one.sum(axis=0) * step for one in terms(start + step * (np.arange(np.ceil(count))[:, None] + 0.5))
    ]


NUMPY = Library(
    np, special.erfc, special.ndtri, lambda values, among: np.where(among, values, -np.inf).max(), integrate
)


@pytest.fixture(autouse=True)
def as_in_a_sampler():
    with np.errstate(all="ignore"):
        yield


def by_rule(name, method, depth, x, *params):
    request = Query(NUMPY, method == "logodds", np.True_, depth, 2500)
    return FORMS[name].by_rule(request, np.atleast_1d(x), *map(np.asarray, params))


def exact(name, method, *arguments, by=None):
    job = Job(name, method, tuple(range(1 + len(arguments))), by)
    return np.array(job.on_rows(np.array([True]), *map(np.asarray, arguments)))


def quantile(name, tail, *params):
    family = FORMS[name].family
    return family.ppf(tail, *params) if tail > 0 else family.isf(-tail, *params)


def assert_promise_kept(name, method, answer, x, *params):
    """Eight digits; and six in each derivative, or in a hundredth of the largest."""
    found, true = np.array(answer.gradient)[:, answer.sound], exact(name, method, x, *params)[:, answer.sound]
    assert_allclose(found[0], true[0], rtol=0, atol=1e-8)
    sigmas = params[2:4]
    units = [
        *(sigmas if name == "normal_product" else [np.maximum(*sigmas)] * 2),
        *sigmas,
        1 - params[4] ** 2,
    ]
    units = np.array([np.broadcast_to(one, answer.sound.shape)[answer.sound] for one in units])
    sizes = abs(true[2:7]) * units
    assert (abs(found - true)[2:7] * units <= 1e-6 * (sizes + sizes.max(axis=0, initial=0) / 100)).all()
    width = np.subtract(*(quantile(name, side, *params) for side in (-0.2, 0.2))) + 0 * np.atleast_1d(x)
    assert (abs(found - true)[[1, 7]] <= 1e-6 * (abs(true[1]) + 1 / width[answer.sound])).all()
    assert_allclose(found[8], true[8], rtol=1e-6, atol=1e-6)


def check_the_last_sound(name, method, depth, arguments):
    """Follow a path of arguments from 0 toward 1, as far as the guard lets it go."""

    def sound(share):
        return by_rule(name, method, depth, *arguments(share)).sound[0]

    assume(sound(0.0))
    inside, outside = float(sound(1.0)), 1.0
    while outside - inside > 0.005:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if sound(middle) else (inside, middle)
    assert_promise_kept(name, method, by_rule(name, method, depth, *arguments(inside)), *arguments(inside))


@pytest.mark.parametrize("method", ["logpdf", "logodds"])
@pytest.mark.parametrize("name", RULED)
@given(data=st.data(), tail=TAILS, depth=DEPTHS)
def test_at_the_edge_of_the_parameters_that_the_guard_admits(name, method, data, tail, depth):
    """The shapes move from plain ones toward any in the documented range, as far as the guard lets them."""
    plain, goal = np.array(TYPICAL[name]), np.array(data.draw(SHAPES[name]))
    tail = np.copysign(max(abs(tail), special.ndtr(1 - depth)), tail)

    def arguments(share):
        shapes = plain + share * (goal - plain)
        shapes[2:4] = plain[2:4] ** (1 - share) * goal[2:4] ** share
        shapes[4] = np.clip(shapes[4], -0.9999, 0.9999)
        return quantile(name, tail, *shapes), *shapes, 0.0, 1.0

    check_the_last_sound(name, method, depth, arguments)


@pytest.mark.parametrize("method", ["logpdf", "logodds"])
@pytest.mark.parametrize("name", RULED)
@given(data=st.data(), side=st.sampled_from([-1, 1]), depth=DEPTHS)
def test_at_the_edge_of_the_depth(name, method, data, side, depth):
    size = spread(0.05, 4)
    shapes = data.draw(st.tuples(signed(spread(0.01, 8)), between(-3, 3), size, size, between(-0.98, 0.98)))
    check_the_last_sound(
        name,
        method,
        depth,
        lambda share: (
            quantile(name, side * special.ndtr(-0.1 - share * (depth + 2)), *shapes),
            *shapes,
            0.0,
            1.0,
        ),
    )


@pytest.mark.parametrize("method", ["logpdf", "logodds"])
@given(
    first=signed(spread(0.01, 12)),
    second=signed(spread(0.01, 3)),
    rho=between(-0.99, 0.99),
    x=signed(st.just(1)),
)
def test_toward_the_pole(method, first, second, rho, x):
    check_the_last_sound(
        "normal_product", method, 9.0, lambda share: (x * 1e-9**share, first, second, 1, 1, rho, 0, 1)
    )


@pytest.mark.parametrize("method", ["logpdf", "logodds"])
@pytest.mark.parametrize("name", RULED)
@pytest.mark.parametrize("reach", [1, 30])
def test_rows_that_differ_share_nodes(name, method, reach):
    rng = np.random.default_rng(0)
    mus, sigmas = rng.normal(0, reach, (2, 300)), np.exp(rng.uniform(-1.5, 1.5, (2, 300)))
    params = *mus, *sigmas, np.tanh(rng.normal(0, 1.5, 300)), 0.0, 2.0
    x = FORMS[name].family.rvs(*params, random_state=rng)
    answer = by_rule(name, method, 4.5, x, *params)
    assert reach > 1 or 0.6 < answer.sound.mean() < 1
    assert_promise_kept(name, method, answer, x, *params)


@pytest.mark.parametrize("method", ["logpdf", "logodds"])
@pytest.mark.parametrize("name", RULED)
def test_plain_laws_need_no_exact_kernel_out_to_far_tails(name, method):
    params = *TYPICAL[name], 0.5, 2.0
    x = np.array([quantile(name, tail, *params) for tail in (1e-12, 0.01, 0.4, -0.01, -1e-12)])
    answer, shallow = (by_rule(name, method, depth, x, *params) for depth in (8.0, 4.5))
    assert answer.sound.all() and shallow.too_deep.tolist() == [True, False, False, False, True]
    assert_promise_kept(name, method, answer, x, *params)


@pytest.mark.parametrize("method", ["logpdf", "logodds"])
@pytest.mark.parametrize("name", RULED)
def test_outside_the_support_and_the_domain(name, method):
    x = np.array([-np.inf, np.inf, np.nan, *([-1, 0] if name == "lognormal_sum" else [])])
    for rho in 0.5, 1.5:
        answer = by_rule(name, method, 4.5, x, 0, 0, 1, 1, rho, 0, 1)
        assert answer.sound.all()
        assert_allclose(answer.gradient, exact(name, method, x, 0, 0, 1, 1, rho, 0, 1))


def test_a_pole_just_outside_the_plain_window_still_shapes_the_slope():
    arguments = 2e-7, 4.2, -4.2, 1, 1, 0.5, 0, 1
    answer = by_rule("normal_product", "logpdf", 4.5, *arguments)
    assert answer.sound.all()
    assert_promise_kept("normal_product", "logpdf", answer, *arguments)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("lognormal_sum", (71, 0, 1, 1, 0)),
        ("lognormal_sum", (15, 14, 1e-8, 1e-8, 0)),
        ("normal_product", (1e9, 1e9, 1, 1, 0)),
    ],
)
def test_what_floats_cannot_hold_is_refused(name, shapes):
    assert not by_rule(name, "logpdf", 4.5, quantile(name, 0.3, *shapes), *shapes, 0, 1).sound.any()


def test_a_component_without_weight_has_no_say():
    found = FORMS["lognormal_mixture"].by_formula(NUMPY, "logpdf", 1.0, 0, 50, 1, 1, 0.0, 0, 1)
    assert found == pytest.approx(stats.norm.logpdf(50), rel=1e-14)


@pytest.mark.parametrize("name", ["three_param_lognormal", "lognormal_mixture"])
@given(data=st.data(), tail=signed(spread(1e-250, 0.5)))
def test_closed_forms(name, data, tail):
    params = *data.draw(SHAPES[name]), 0.0, 2.0
    x = np.array([quantile(name, tail, *params), -1, 0, np.inf, np.nan])
    for method in "logpdf", "logodds":
        found = FORMS[name].by_formula(NUMPY, method, x, *params)
        assert_allclose(found, exact(name, method, x, *params)[0], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [*((name, TYPICAL[name]) for name in TYPICAL if FORMS[name].draw), (MIXTURES[2].family.name, THREE)],
)
def test_draws_and_moments(name, shapes):
    form, law = FORMS[name], FORMS[name].family(*shapes)
    draws = form.draw(NUMPY, *np.random.default_rng(0).standard_normal((2, 20000)), *shapes)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    for method in "mean", "var":
        found = form.by_formula(NUMPY, method, *shapes, 1.0, 3.0)
        assert found is None or found == pytest.approx(getattr(form.family, method)(*shapes, 1, 3), rel=1e-12)


@given(spread(1e-3, 10), TAILS, st.sampled_from([0, 1, 2, 3]))
def test_second_derivatives_by_differences(sigma, tail, by):
    x = quantile(
        "three_param_lognormal", np.copysign(max(abs(tail), 1e-12 if sigma < 1 else 0.3), tail), sigma, 0, 2
    )
    y, v = np.log(x / 2), sigma * sigma
    by_x, crossed = (1 + (y - 1) / v) / x**2, np.array([2 * y / (x * sigma**3), 1 / (2 * x * v)])
    in_x = [by_x, crossed[0], -by_x, crossed[1]]
    in_sigma = [crossed[0], (1 - 3 * y * y / v) / v, -crossed[0], -y / sigma**3]
    in_scale = [crossed[1], in_sigma[3], -crossed[1], -(1 + y) / (4 * v)]
    true = np.array([in_x, in_sigma, np.negative(in_x), in_scale][by])
    found = exact("three_param_lognormal", "logpdf", x, sigma, 0.0, 2.0, by=by)[1:, 0]
    units = np.array([x * sigma, sigma, x * sigma, sigma])
    assert_allclose(found * units, true * units, rtol=1e-5, atol=1e-5 * abs(true * units).max())


def test_derivatives_of_summaries():
    assert_allclose(exact("three_param_lognormal", "entropy", 0.5, 1.0, 4.0)[1:, 0], [2, 0, 0.25], atol=1e-7)
    assert_allclose(
        exact("genlogistic_sum", "mean", 2.0, 3.0, 1.0, 0.0, 1.0, by=0)[1], special.polygamma(2, 2), rtol=1e-4
    )
    law, job = stats.lognorm(1), Job("three_param_lognormal", "truncated mean", (0, 4, 5))
    mean = np.exp(0.5) * special.ndtr(1 - np.log(2)) / law.sf(2)
    found = job.on_rows(*map(np.array, (True, 1.0, 0.0, 1.0, 2.0, np.inf)))
    assert_allclose(found, [mean, (mean - 2) * law.pdf(2) / law.sf(2), 0], rtol=1e-6)


def test_only_the_rows_that_are_asked_for():
    x, mu, rows = np.array([[1.0], [2.0]]), np.array([0.0, 1.0, 2.0]), np.array([[1, 0, 0], [0, 1, 1]], bool)
    (found,) = Job("lognormal_sum", "logpdf", (0,)).on_rows(rows, x, mu, *np.array([0, 1, 1, 0, 0, 1.0]))
    assert_allclose(found, rows * lnstats.lognormal_sum.logpdf(x, mu, 0, 1, 1, 0))


def test_the_number_of_components_follows_from_the_arguments():
    form, params, rest = mixture_arguments(*THREE[:6], w1=0.3, w2=0.5, scale=2, size=4)
    assert (form, params, rest) == (MIXTURES[2], [*THREE, 0, 2], {"size": 4})
    assert mixture_arguments(0, 1, 1, 1, 0.5, 3, 2)[:2] == (MIXTURES[1], [0, 1, 1, 1, 0.5, 3, 2])
    assert not form.valid([*THREE[:7], 0.8, 0, 1])
    for args, named in ((0,), {}), (THREE[:5], {"mu1": 0}), (THREE[:4], {"w2": 0.5}), (range(30), {}):
        with pytest.raises(TypeError, match="k mus"):
            mixture_arguments(*args, **named)
