"""Derivatives from a kernel's nodes, and what is built on them, against differences and exact quantiles."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lnstats
from lnstats._fitting.row_model import SampleModel
from lnstats._numerics.differences import Stencil
from tests.strategies import SEEDS, TYPICAL, between, costly, signed, spread

RHO = between(-0.99, 0.99)
PAIRS = st.tuples(between(-2, 2), between(-2, 2), spread(0.05, 4), spread(0.05, 4), RHO)
SHAPES = {
    "lognormal_sum": PAIRS,
    "log_lognormal_sum": PAIRS,
    "normal_product": st.tuples(
        signed(spread(0.1, 30)), signed(spread(0.1, 30)), st.just(2.0), st.just(2.0), RHO
    ),
    "genlogistic_sum": st.tuples(spread(0.05, 100), spread(0.05, 100), spread(0.2, 1000)),
}


def model_at(dist, shapes, x, **options):
    """Return the model that a fit with nothing fixed searches, and the point of these shapes."""
    sample = lnstats.fit(
        dist, x, **dict(zip(("f0", "f1", "f2", "f3", "f4"), shapes)), floc=0, **options
    )._fit.problem
    request = dist._recipe.complete(replace(sample.asked, fixed={}))
    model = SampleModel(dist._recipe(dist, sample.given, request))
    return model, model.space.encode(dict(zip(request.names, (*shapes, 0.0, 1.0))))


@pytest.mark.filterwarnings("ignore::lnstats.FitWarning")
@pytest.mark.parametrize("family", SHAPES)
@costly
@given(st.data(), SEEDS)
def test_derivatives_match_differences_of_the_log_density(family, data, seed):
    dist, shapes = getattr(lnstats, family), data.draw(SHAPES[family])
    x = dist.ppf(np.append(np.random.default_rng(seed).random(10), [1e-5, 1 - 1e-5]), *shapes)
    with np.errstate(all="ignore"):
        model, point = model_at(dist, shapes, x)
        scores, information = model.derivatives(point)
    steps = 2e-4 / np.maximum(np.abs(scores).max(axis=0), 1)
    stencil = Stencil(point[None], steps[None], (-np.inf * steps, np.inf * steps))
    terms = dist.logpdf(np.sort(x)[:, None], *model.space.decode(stencil.points[0]).values())
    values, jacobian, hessians = stencil.expand(terms)
    assert_allclose(model.terms(point), values, rtol=1e-9, atol=1e-9)
    assert_allclose(scores * steps, jacobian, rtol=0, atol=1e-4 * np.abs(jacobian).max())
    assert_allclose(
        information * np.outer(steps, steps),
        -hessians.sum(axis=0),
        rtol=0,
        atol=1e-3 * np.abs(hessians).max(),
    )


@pytest.mark.filterwarnings("ignore::lnstats.FitWarning")
@pytest.mark.parametrize("family", SHAPES)
@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("exact", [0, 3])
def test_derivatives_of_censored_and_truncated_rows_match_differences(family, truncated, exact):
    dist, shapes = getattr(lnstats, family), TYPICAL[family]
    q = dist.ppf([0.01, 0.1, 0.3, 0.3 + 1e-8, 0.6, 0.9, 1 - 1e-9, 1 - 1e-12], *shapes)
    low, high = np.r_[-np.inf, q[1:], q[2:][:exact]], np.r_[q[1:], np.inf, q[2:][:exact]]
    truncation = (np.where(np.arange(len(low)) % 2, q[0], -np.inf), None) if truncated else None
    with np.errstate(all="ignore"):
        model, point = model_at(dist, shapes, lnstats.Censored(low, high), truncation=truncation)
        scores, information = model.derivatives(point)
        stencil = Stencil(point[None], np.full((1, len(point)), 3e-4), model.space.box)
        _, jacobian, hessians = stencil.expand(model.objective().terms(stencil.points[0]).T)
    assert_allclose(scores, jacobian / 3e-4, atol=1e-5 * np.abs(scores).max())
    assert_allclose(information, -hessians.sum(axis=0) / 3e-4**2, atol=1e-3 * np.abs(information).max())


def test_a_subclass_with_another_density_is_fitted_by_it():
    class Shifted(type(lnstats.genlogistic_sum)):
        def _logpdf(self, x, a, b, n):
            return lnstats.genlogistic_sum.logpdf(x - 1, a, b, n)

        def _cdf(self, x, a, b, n):
            return lnstats.genlogistic_sum.cdf(x - 1, a, b, n)

    x = lnstats.genlogistic_sum.rvs(1, 2, 1, size=40, random_state=0)
    known = {"fa": 1, "fb": 2, "fn": 1, "fscale": 1}
    assert_allclose(Shifted().fit(x, **known)[3], lnstats.genlogistic_sum.fit(x, **known)[3] - 1, atol=1e-4)


def test_errors_of_a_very_narrow_law_from_censored_data():
    z = np.random.default_rng(0).normal(size=60)
    low, high, found = np.floor(2 * z), np.floor(2 * z) + 1, []
    for sigma in 1e-3, 1e-7:
        data = lnstats.Censored(low * sigma / 2, high * sigma / 2)
        known = {"fmu2": -60, "fsigma1": sigma, "fsigma2": sigma, "frho": 0}
        found.append(lnstats.fit(lnstats.log_lognormal_sum, data, method="mle", **known).stderr.mu1 / sigma)
    assert found[1] == pytest.approx(found[0], rel=1e-4)


@pytest.mark.slow
def test_the_interval_for_a_products_sign():
    x = lnstats.normal_product.rvs(2, 1, 1, 1, 0.3, size=200, random_state=0)
    result = lnstats.fit(lnstats.normal_product, x, frho=0.3)
    for method in "auto", "profile":
        on_pole, beside = np.transpose(result.sf_interval([0, 1e-9], method=method))
        assert_allclose(on_pole, beside, rtol=1e-4)
