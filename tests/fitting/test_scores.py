"""Derivatives from a kernel's nodes, and what is built on them, against differences and exact quantiles."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats._fitting.followed import FollowedQuantile
from lnstats._numerics.differences import Stencil
from tests.core.strategies import SEEDS, between, costly, signed, spread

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


def model_at(dist, shapes, x):
    """Return the model that a fit with nothing fixed searches, and the point of these shapes."""
    record = lnstats.fit(dist, x, **dict(zip(("f0", "f1", "f2", "f3", "f4"), shapes)), floc=0)._record
    request = dist._fitter.complete(replace(record.request, fixed={}))
    model = dist._fitter.model(dist, record.data, request)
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
    terms = dist.logpdf(np.sort(x)[:, None], *model.space.decode_all(stencil.points[0]))
    values, slopes, bends = stencil.expand(terms)
    assert_allclose(model.log_likelihoods(model.space.decode(point)), values, rtol=1e-9, atol=1e-9)
    assert_allclose(scores * steps, slopes, rtol=0, atol=1e-4 * np.abs(slopes).max())
    assert_allclose(
        information * np.outer(steps, steps), -bends.sum(axis=0), rtol=0, atol=1e-3 * np.abs(bends).max()
    )


@pytest.mark.filterwarnings("ignore::lnstats.FitWarning")
@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        ("lognormal_sum", (0, 0.5, 0.3, 1, -0.6)),
        ("normal_product", (2, 1, 1, 1, 0.3)),
        ("genlogistic_sum", (1, 3, 2)),
    ],
)
def test_a_followed_quantile_is_the_exact_one(family, shapes):
    dist = getattr(lnstats, family)
    with np.errstate(all="ignore"):
        model, point = model_at(dist, shapes, dist.rvs(*shapes, size=20, random_state=0))

        def exact(points, centre=None):
            return dist.ppf(0.95, *model.space.decode_all(points))

        followed = FollowedQuantile(dist, model.space, stats.norm.ppf(0.95), exact)
        stencil = Stencil(point[None], np.full((1, len(point)), 3e-4), model.space.box)
        around = stencil.points[0, 1:]
        found, true = (
            stencil.expand(np.append(one(point), one(around, point))[None]) for one in (followed, exact)
        )
        near, far = point + 0.05, point + 1.5
        assert_allclose([followed(near), followed(far)], [exact(near), exact(far)], rtol=1e-6)
    assert_allclose(found.gradient, true.gradient, rtol=1e-5, atol=1e-12)
    assert_allclose(found.hessian, true.hessian, rtol=1e-3, atol=1e-11)


def test_a_subclass_with_another_density_is_fitted_by_it():
    class Shifted(type(lnstats.genlogistic_sum)):
        def _logpdf(self, x, a, b, n):
            return lnstats.genlogistic_sum.logpdf(x - 1, a, b, n)

        def _cdf(self, x, a, b, n):
            return lnstats.genlogistic_sum.cdf(x - 1, a, b, n)

    x, known = (
        lnstats.genlogistic_sum.rvs(1, 2, 1, size=40, random_state=0),
        {"fa": 1, "fb": 2, "fn": 1, "fscale": 1},
    )
    assert_allclose(Shifted().fit(x, **known)[3], lnstats.genlogistic_sum.fit(x, **known)[3] - 1, atol=1e-4)
