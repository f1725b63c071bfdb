"""SciPy's own generic checks, and the parts of SciPy that take a distribution."""

import inspect
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import sampling

import lnstats
from tests.strategies import TYPICAL

with warnings.catch_warnings(action="ignore", category=pytest.PytestUnknownMarkWarning):  # SciPy's own marks
    from scipy.stats.tests import common_tests, test_continuous_basic

PROBABILITIES = np.array([0.1, 0.5, 0.9])
CHECKS = """
    cdf_ppf sf_isf cdf_sf pdf pdf_logpdf pdf_logpdf_at_endpoints cdf_logcdf sf_logsf ppf_broadcast named_args
    random_state_property pickling freezing entropy vecentropy entropy_vect_scale retrieving_support edge_support
    meth_dtype ppf_dtype ppf_private normalization mean_expect var_expect skew_expect kurt_expect loc_scale moment
""".split()  # noqa: SIM905


@pytest.fixture(params=TYPICAL)
def case(request):
    dist = type(getattr(lnstats, request.param))()  # the checks reseed it
    return dist, TYPICAL[request.param]


@pytest.mark.parametrize("name", CHECKS)
def test_generic_check(case, name):
    dist, shapes = case
    check = getattr(test_continuous_basic, f"check_{name}", None) or getattr(common_tests, f"check_{name}")
    supplied = {
        **dict.fromkeys(("distfn", "dist"), dist),
        **dict.fromkeys(("arg", "args", "shape_args"), shapes),
        **dict.fromkeys(("msg", "distname"), dist.name),
        **dict(zip("mvsk", dist.stats(*shapes, moments="mvsk"))),
        "x": dist.median(*shapes),
        "meths": [dist.pdf, dist.logpdf, dist.cdf, dist.logcdf, dist.sf, dist.logsf],
        "defaults": (0, 1),
    }
    check(*(supplied[parameter] for parameter in inspect.signature(check).parameters))


@pytest.mark.parametrize("method", ["pdf", "logcdf", "sf", "isf"])
def test_scipys_wrappers_reach_the_hooks(case, method):
    dist, shapes = case
    x = [0.3, 0.6, np.nan, -np.inf]
    assert_allclose(getattr(stats.rv_continuous, method)(dist, x, *shapes), getattr(dist, method)(x, *shapes))


def test_new_infrastructure(case):
    dist, shapes = case
    variable = stats.make_distribution(dist)(**dict(zip(dist.shapes.split(", "), shapes)))
    x = dist.ppf(PROBABILITIES, *shapes)
    assert_allclose([variable.cdf(x), variable.ccdf(x)], [PROBABILITIES, 1 - PROBABILITIES])
    assert_allclose([variable.mean(), variable.variance()], dist.stats(*shapes))
    assert_allclose(variable.moment(5), dist.moment(5, *shapes))
    assert_allclose(variable.entropy(), dist.entropy(*shapes))
    assert_allclose(stats.truncate(variable, x[0], x[2]).cdf(x[1]), 0.5)
    assert variable.sample((2, 3), rng=np.random.default_rng(0)).shape == (2, 3)


def test_likelihood_and_sampling_tools(case):
    dist, shapes = case
    x = dist.ppf(PROBABILITIES, *shapes)
    assert_allclose(dist.nnlf((*shapes, 0, 1), x), -dist.logpdf(x, *shapes).sum())
    sampler = sampling.NumericalInversePolynomial(
        dist(*shapes), center=x[1], domain=x[[0, 2]], u_resolution=1e-6
    )
    assert_allclose(sampler.ppf(0.5), x[1], rtol=1e-5)
