"""Derivatives of the pointwise methods, against mpmath, closed forms and differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import lnstats
from lnstats import genlogistic_sum, lognormal_sum, normal_product, three_param_lognormal
from lnstats._base.checks import POSITIVE
from lnstats._families.lognormal_sum import geometry
from lnstats._laws import gradients
from lnstats._laws.law import Law
from lnstats._laws.parameter import Parameter
from lnstats._numerics.special import Logs
from lnstats._samplers.exact import Job
from lnstats._samplers.forms import FORMS, Form
from lnstats._scipy.family import Family
from tests.reference import FAMILIES, METHODS
from tests.reference.gradients import ROUTES, errors
from tests.strategies import SHAPES, TYPICAL, between, costly

P = np.array([1e-10, 0.02, 0.4, 0.97])


@pytest.fixture
def no_differences(monkeypatch):
    monkeypatch.delattr(gradients, "_by_differences")


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("family", [*FAMILIES, "log_lognormal_sum"])
def test_eight_digits_from_the_nodes(family, route, no_differences):
    assert max(found.max() for found in errors(family, route).values()) < 1e-8


def slope(function, at, step):
    return (
        8 * (function(at + step) - function(at - step)) - function(at + 2 * step) + function(at - 2 * step)
    ) / (12 * step)


def assert_like_differences(dist, method, x, params, rtol=1e-6):
    found, function = dist.gradient(method, x, **params), getattr(dist, method)
    assert list(found) == ["x", *params]
    for name, at in {"x": x, **params}.items():
        step = 1e-4 * np.minimum(x, 1 - x) if name == "x" and method in ("ppf", "isf") else 1e-5
        true = slope(lambda value, name=name: function(*{"x": x, **params, name: value}.values()), at, step)
        floor = 1e-13 * np.maximum(np.abs(function(x, **params)), "log" in method) / step
        assert (np.abs(found[name] - true) <= rtol * np.abs(true) + floor).all(), name


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", TYPICAL)
def test_every_method_with_loc_and_scale(family, method):
    dist = getattr(lnstats, family)
    params = dict(zip(dist.shapes.split(", "), TYPICAL[family])) | {"loc": -3.0, "scale": 2.5}
    assert_like_differences(dist, method, P if method in ("ppf", "isf") else dist.ppf(P, **params), params)


@pytest.mark.parametrize("family", ["log_lognormal_sum", "normal_product", "genlogistic_sum"])
@costly
@given(st.data(), between(-7, 7), st.booleans())
def test_nodes_agree_with_differences_over_the_whole_range(family, data, score, of_odds):
    dist = getattr(lnstats, family)
    shapes = data.draw(SHAPES[family].filter(lambda shapes: abs(shapes[-1]) != 1))
    x = np.atleast_1d((dist.isf if score > 0 else dist.ppf)(special.ndtr(-abs(score)), *shapes))
    law = dist._law(*np.array(shapes))
    with np.errstate(all="ignore"):
        value, _, *found = gradients.kernel_gradient(law, x, of_odds)
        true = [gradients._by_differences(law, x, value, 1 + k, of_odds) for k in range(len(shapes))]
        found, true = np.array([found, true])[..., 0] * law.units()
    assert_allclose(found, true, rtol=1e-6, atol=1e-7 * max(1, np.abs(true).max()))


def test_closed_forms():
    x = np.array([-30.0, -1, 0.5, 40])
    found = genlogistic_sum.gradient("logpdf", x, 2, 3, 1)
    assert_allclose(found["x"], 2 - 5 * special.expit(x), rtol=1e-11)
    assert_allclose(found["a"], special.log_expit(x) - special.psi(2) + special.psi(5), rtol=1e-11)
    z = np.array([-5, -1e-20, 1e-9, 600])  # the last is beyond the trapezoid rule
    true = -np.sign(z) * special.k1e(np.abs(z)) / special.k0e(np.abs(z))
    assert_allclose(normal_product.gradient("logpdf", z, 0, 0, 1, 1, 0)["x"], true, rtol=1e-11)


def test_the_chance_of_a_negative_product():
    found = normal_product.gradient("cdf", 0, 1, 2, 1, 1, 0.6)
    assert found["mu1"] == pytest.approx(stats.norm.pdf(1) * (1 - 2 * special.ndtr(1.4 / 0.8)), rel=1e-10)
    assert found["rho"] == pytest.approx(
        -2 * stats.multivariate_normal.pdf([1, 2], cov=[[1, 0.6], [0.6, 1]]), rel=1e-10
    )
    assert found["x"] == np.inf and found["scale"] == 0 and abs(found["sigma1"] + found["mu1"]) < 1e-12
    assert np.isnan(list(normal_product.gradient("logpdf", 0, 1, 2, 1, 1, 0.6).values())).all()


@pytest.mark.parametrize("method", ["logpdf", "logsf"])
@pytest.mark.parametrize(
    ("family", "x"), [("log_lognormal_sum", 90), ("normal_product", 2e3), ("genlogistic_sum", 5e3)]
)
def test_past_underflow(family, x, method, no_differences):
    dist = getattr(lnstats, family)
    params = dict(zip(dist.shapes.split(", "), TYPICAL[family])) | {"loc": 0.0, "scale": 1.0}
    assert_like_differences(dist, method, np.array([x], dtype=float), params)


def test_where_the_logs_are_too_large_to_give_a_hazard():
    found = three_param_lognormal.gradient("logsf", np.e, 1e-9)
    assert_allclose([found["x"], found["s"]], [-1e18 / np.e, 1e27], rtol=1e-8)


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_a_locked_pair_is_the_limit_of_free_ones(rho):
    for dist in lognormal_sum, normal_product:
        x = dist.ppf([0.3, 0.9], 1, 2, 1, 0.5, rho)
        for method in "logpdf", "cdf":
            locked, near = (dist.gradient(method, x, 1, 2, 1, 0.5, rho * size) for size in (1, 1 - 1e-9))
            assert_allclose(list(locked.values()), list(near.values()), rtol=1e-5)


def test_a_long_call_of_a_locked_pair_is_not_doubted():
    law = lognormal_sum(1, 2, 1, 0.5, -1)
    x = law.ppf(np.linspace(0.05, 0.95, 400))
    assert_allclose(
        law.gradient("logpdf", x)["mu1"][::100], law.gradient("logpdf", x[::100])["mu1"], rtol=1e-8
    )


def test_broadcasting_and_invalid_parameters():
    x, sigmas = np.array([[1.0], [2.0], [np.nan]]), np.array([1, -1, 2, 1])
    found = lognormal_sum.gradient("sf", x, 0, 0, sigmas, 1, [0, 0, 0, 1], scale=[2, 2, 2, 2])
    for name, values in found.items():
        assert values.shape == (3, 4) and np.isnan(values[:, 1]).all() and np.isnan(values[2]).all()
        assert values[1, 2] == pytest.approx(
            lognormal_sum(0, 0, 2, 1, 0, scale=2).gradient("sf", 2)[name], rel=1e-11
        )
        assert values[0, 3] == pytest.approx(
            lognormal_sum(0, 0, 1, 1, 1, scale=2).gradient("sf", 1)[name], rel=1e-8
        )
    assert np.isnan(list(lognormal_sum.gradient("ppf", 0.5, 0, 0, 1, 1, 0, scale=-1).values())).all()
    assert np.isnan(list(lognormal_sum.gradient("ppf", 1.5, 0, 0, 1, 1, 0).values())).all()
    assert lognormal_sum.gradient("pdf", [], 0, 0, 1, 1, 0)["rho"].shape == (0,)
    with pytest.raises(ValueError, match="method must be one of 'pdf'"):
        lognormal_sum.gradient("mean", 1, 0, 0, 1, 1, 0)


def test_a_grid_of_curves_and_the_callers_data():
    x, mus = np.linspace(0.5, 9, 1000), np.array([[0.0], [1.0]])
    before, found = x.copy(), lognormal_sum.gradient("cdf", x, mus, 0, 1, 1, 0.5)
    assert_allclose(
        found["rho"][1, ::99], lognormal_sum.gradient("cdf", x[::99], 1, 0, 1, 1, 0.5)["rho"], rtol=1e-8
    )
    assert_array_equal(x, before)


@pytest.mark.parametrize("method", METHODS[:6])
def test_nothing_changes_outside_the_support(method):
    found = lognormal_sum.gradient(method, [-np.inf, -1, 0, np.inf], 0, 0, 1, 1, 0.5)
    assert_array_equal(list(found.values()), 0)


def test_the_ends_of_the_support_move_only_with_loc():
    found = lognormal_sum.gradient("ppf", 0, 0, 0, 1, 1, 0.5, loc=3)
    assert found == dict.fromkeys(found, 0) | {"x": np.inf, "loc": 1}


@pytest.mark.parametrize(
    "make",
    [
        lambda: lognormal_sum.from_log([0, 1], [1, 0.25], weights=[1, -2]),
        lambda: lognormal_sum.from_log([0, 1, 0], [1, 0.5, 0.2]),
        lambda: lognormal_sum.from_log(
            [0, 1, 0], [[0.09, 0.02, -0.01], [0.02, 0.16, 0.03], [-0.01, 0.03, 0.25]]
        ),
        lambda: normal_product.sum_of([1, 2], 3, 1, [1, 2], 0.2),
        lambda: lognormal_sum(0, 0, 1, 1, 0).approx("lognormal_mixture"),
    ],
)
def test_a_law_without_shapes(make):
    frozen = make()
    x = frozen.ppf([0.1, 0.6])
    found = frozen.gradient("logpdf", x)
    assert list(found) == ["x", "loc", "scale"]
    assert_allclose(found["x"], slope(frozen.logpdf, x, 1e-3), rtol=1e-6)
    assert_allclose(frozen.gradient("sf", x)["scale"], x * frozen.pdf(x), rtol=1e-10)


def test_an_approximation_from_scipy():
    rough = normal_product(4, 4, 1, 1, 0).approx("normal")
    assert rough.gradient("logpdf", 20)["loc"] == pytest.approx(4 / 33, rel=1e-9)


class _WeibullLaw(Law):
    parameters, domain = (Parameter("c", POSITIVE),), POSITIVE

    def kernel(self, x):
        power = x**self.c
        return Logs.from_tail(np.log(self.c) + (self.c - 1) * np.log(x) - power, -power, upper=True)

    def moment(self, order):
        return special.gamma(1 + order / self.c)


class _Weibull(Family):
    _name, _law = "weibull", _WeibullLaw


@pytest.mark.parametrize("crowd", [0, 500])
@pytest.mark.parametrize("c", [0.3, 1, 20])
def test_a_new_family_gets_them_by_differences(c, crowd):
    x = stats.weibull_min.isf(np.r_[1 - 1e-9, 0.7, 1e-12, np.full(crowd, 0.5)], c)
    density, tail = (_Weibull().gradient(method, x, c) for method in ("logpdf", "logsf"))
    assert_allclose(density["x"], (c - 1 - c * x**c) / x, rtol=1e-8)
    assert_allclose(density["c"], 1 / c + np.log(x) * (1 - x**c), rtol=1e-8)
    assert_allclose(tail["c"], -np.log(x) * x**c, rtol=1e-8)


class _NoisyLaw(_WeibullLaw):
    def kernel(self, x):
        return Logs(*np.float32(super().kernel(x)).astype(float))


class _Noisy(Family):
    _name, _law = "noisy", _NoisyLaw


def test_differences_that_fail_say_so():
    with pytest.warns(lnstats.AccuracyWarning, match="fewer digits"):
        _Noisy().gradient("logpdf", 0.7, 2)


def test_a_subclass_is_differentiated_as_it_is():
    class Exponential(lnstats.ThreeParamLognormal):
        def _logpdf(self, x, s):
            return np.log(s) - s * x

    assert Exponential()(2.0).gradient("logpdf", 3)["s"] == pytest.approx(0.5 - 3, rel=1e-9)


def test_a_sampler_is_warned_only_of_lasting_doubt(monkeypatch):
    monkeypatch.setitem(FORMS, "noisy", Form(_Noisy()))

    def step(x):
        Job("noisy", "logpdf", (0, 1)).on_rows(*map(np.array, (True, x, 2, 0, 1)))

    for _ in range(29):
        step(0.7)
    with pytest.warns(lnstats.AccuracyWarning):
        step(0.7)
    step(-1)  # beyond doubt
    step(0.7)


def test_a_very_wide_term_is_not_chased_below_its_rounding(monkeypatch):
    """One wild value leads a fit there. The narrow term is then a normal law, weighted by the other's absence."""
    nodes, rule = [], geometry.integrate

    def counted(function, *arguments):
        return rule(lambda offsets, arm: nodes.append(offsets.size) or function(offsets, arm), *arguments)

    monkeypatch.setattr(geometry, "integrate", counted)
    with pytest.warns(lnstats.AccuracyWarning):
        found = lnstats.log_lognormal_sum.gradient("logpdf", [0.5, 2.0], 1, -2e8, 0.6, 1e8, 0)
    assert sum(nodes) < 10_000
    assert_allclose(found["mu1"], np.array([-0.5, 1.0]) / 0.36, rtol=1e-6)
