import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc import testing
from pymc.distributions.moments.means import mean
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import lnstats
from lnstats import pymc as ours
from tests.samplers.cases import NAMES, PLAIN, PRODUCT, SHARP, THREE, case, hessian, posterior_mean

METHODS = {"logpdf": pm.logp, "logcdf": pm.logcdf, "logsf": pm.logccdf, "ppf": pm.icdf}


def sampled(**options):
    options = {
        "chains": 1,
        "step": pm.NUTS(),
        "progressbar": False,
        "compute_convergence_checks": False,
    } | options
    return pm.sample(200, tune=150, random_seed=0, **options)


@pytest.mark.parametrize("name", NAMES)
def test_values_and_gradients(name):
    (family, params), p = case(name), np.array([1e-9, 0.4, 0.999])
    free, x, outputs, true = {key: pt.dscalar(key) for key in params}, family.ppf(p, **params), [], []
    for method, function in METHODS.items():
        at = p if method == "ppf" else x
        value = function(getattr(ours, name).dist(**free), at).sum()
        outputs += [value, *pytensor.grad(value, list(free.values()))]
        found = family.gradient(method, at, **params)
        true += [getattr(family, method)(at, **params).sum(), *(found[key].sum() for key in params)]
    assert_allclose(pytensor.function(list(free.values()), outputs)(*params.values()), true, rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_draws_censoring_and_truncation(name):
    family, params = case(name)
    law, frozen = getattr(ours, name).dist(**params), family(**params)
    low, middle, high = frozen.ppf([0.2, 0.5, 0.9])
    truncated = pm.Truncated.dist(law, low, high, size=1000)
    plain, seen = pm.draw([getattr(ours, name).dist(**params, size=(500, 2)), truncated], random_seed=0)
    assert plain.shape == (500, 2) and stats.kstest(plain.ravel(), frozen.cdf).pvalue > 1e-3
    assert stats.kstest(frozen.cdf(seen), stats.uniform(0.2, 0.7).cdf).pvalue > 1e-3
    censored = pm.logp(pm.Censored.dist(law, low, high), np.array([low, middle, high])).eval()
    assert_allclose(censored, [np.log(0.2), frozen.logpdf(middle), np.log(0.1)])
    assert_allclose(pm.logp(truncated, middle).eval(), frozen.logpdf(middle) - np.log(0.7))


def test_far_upper_tails_keep_their_digits():
    frozen, law = lnstats.lognormal_sum(0, 0, 1, 1, 0.5), ours.LognormalSum.dist(0, 0, 1, 1, 0.5)
    assert pm.logp(pm.Censored.dist(law, None, 1e4), 1e4).eval() == pytest.approx(frozen.logsf(1e4))
    found = pm.logp(pm.Truncated.dist(law, lower=1e4), 2e4).eval()
    assert found == pytest.approx(frozen.logpdf(2e4) - frozen.logsf(1e4))


def test_arrays_of_parameters_and_single_precision():
    mus, x = pt.fvector(), np.array([[1], [2], [3]])
    logp = pm.logp(ours.LognormalSum.dist(mus, 0, 1, 1, 0), x)
    found = pytensor.grad(logp.sum(), mus).eval({mus: np.float32([0, 1])})
    assert_allclose(
        found, lnstats.lognormal_sum.gradient("logpdf", x, [0, 1], 0, 1, 1, 0)["mu1"].sum(axis=0), rtol=1e-6
    )


def test_refusals():
    with pytest.raises(ParameterValueError, match="rho is from -1 to 1"):
        pm.logp(ours.NormalProduct.dist(0, 0, 1, 1, 1.5), 1.0).eval()
    x = pt.dscalar()
    second = pytensor.grad(pytensor.grad(pm.logp(ours.GenLogisticSum.dist(1, 2, 3), x), x), x)
    with pytest.raises(NotImplementedError, match="first and second derivatives"):
        pytensor.grad(second, x)
    with pm.Model() as model:
        ours.NormalProduct("y", 0, 0, pm.Normal("sigma", -1), 1, 0, observed=[1.0])
    assert model.compile_logp()(model.initial_point()) == -np.inf


def test_nuts_and_prediction():
    with pm.Model() as model:
        ours.NormalProduct("y", 2, 1, 1, 1, pm.Uniform("rho", -0.9, 0.9), observed=PRODUCT)
        trace = sampled(chains=2, cores=2, mp_ctx="spawn")  # a fork beside JAX's threads can hang
        before = pm.sample_prior_predictive(400, random_seed=0).prior_predictive["y"]
        after = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False).posterior_predictive[
            "y"
        ]
    centre, std = posterior_mean(
        lambda rho: lnstats.normal_product.logpdf(PRODUCT, 2, 1, 1, 1, rho).sum(), -0.9, 0.9
    )
    assert abs(float(trace.posterior["rho"].mean()) - centre) < 0.3 * std
    assert_allclose([float(before.mean()), float(after.mean())], [2, 2 + centre], atol=0.1)
    assert "NormalProduct" in model.str_repr()


def test_unobserved_variables_are_transformed_and_started():
    with pm.Model() as model:
        ours.NormalProduct("centred", 0, 0, 1, 1, 0, shape=2)
    assert np.isfinite(model.compile_logp()(model.initial_point()))
    with pm.Model():
        ours.LognormalSum("total", 0, 0, 0.5, 0.5, 0, loc=pm.Normal("loc", 5, 0.1))
        pm.Truncated("seen", ours.GenLogisticSum.dist(1, 2, 3), lower=0)
        draws = sampled().posterior
    assert (draws["total"] > draws["loc"]).all() and (draws["seen"] > 0).all()
    assert float(draws["total"].mean()) == pytest.approx(5 + 2 * np.exp(0.125), abs=0.3)


def test_nuts_on_censored_and_truncated_data():
    y = np.minimum(PRODUCT[PRODUCT > 0.5], 5)
    with pm.Model():
        law = ours.NormalProduct.dist(pm.Uniform("mu", 0, 4), 1, 1, 1, 0.3)
        pm.Censored("y", pm.Truncated.dist(law, lower=0.5), None, 5, observed=y)
        found = float(sampled().posterior["mu"].mean())

    def loglik(mu):
        law = lnstats.normal_product(mu, 1, 1, 1, 0.3)
        return (np.where(y < 5, law.logpdf(y), law.logsf(5)) - law.logsf(0.5)).sum()

    centre, std = posterior_mean(loglik, 0, 4)
    assert abs(found - centre) < 0.4 * std


def test_plain_use_gives_no_warning():
    code = """
import warnings, pymc as pm
warnings.simplefilter("error", UserWarning)
from lnstats.pymc import LognormalSum
law = LognormalSum.dist(0, 0, 1, 1, 0)
pm.logp(law, 1).eval(), pm.draw(law)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("name", ["LognormalSum", "NormalProduct"])
def test_the_exact_kernel_gets_only_the_rows_that_the_rule_refuses(name, exact_rows):
    family, x, rho = case(name)[0], pt.dvector(), pt.dvector()
    logp = pm.logp(getattr(ours, name).dist(*PLAIN[:4], rho), x)
    both = pytensor.function([x, rho], [logp, pytensor.grad(logp.sum(), x)])
    for tails, rhos, refused in ([0.3, 1e-12], [0.2, -0.5], 0), ([0.3, 1e-100, 0.3], [1.0, 0, 0], 2):
        at = family.isf(tails, *PLAIN[:4], rhos)
        true = family.logpdf(at, *PLAIN[:4], rhos), family.gradient("logpdf", at, *PLAIN[:4], rhos)["x"]
        assert_allclose(both(at, rhos), true, rtol=1e-8)
        assert exact_rows[-1] == refused
    assert both([], [])[0].shape == (0,)


@pytest.mark.parametrize("mode", [None, "JAX"])
def test_second_derivatives(mode):
    params, mu = np.array([*SHARP, 0.0, 1.0]), pt.dscalar()
    x = lnstats.lognormal_sum.ppf([0.2, 0.9], *params)
    slope = pytensor.grad(pm.logp(ours.LognormalSum.dist(mu, *SHARP[1:]), x).sum(), mu)
    found = pytensor.function([mu], pytensor.grad(slope, mu), mode=mode)(SHARP[0])
    assert found == pytest.approx(hessian(lnstats.lognormal_sum, "logpdf", x, params)[0, 0], rel=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_compiled_for_jax(name):
    (family, params), scale = case(name), pt.dscalar()
    law, x = getattr(ours, name).dist(**params | {"scale": scale}), family.ppf(0.3, **params)
    outputs = [
        pm.logp(law, x),
        pm.logccdf(law, x),
        pm.icdf(law, 0.3),
        mean(law),
        pytensor.grad(pm.logp(law, x), scale),
    ]
    true = [
        family.logpdf(x, **params),
        np.log(0.7),
        x,
        family.mean(**params),
        family.gradient("logpdf", x, **params)["scale"],
    ]
    assert_allclose(pytensor.function([scale], outputs, mode="JAX")(2.0), true, rtol=1e-8)
    draws = pm.draw(getattr(ours, name).dist(**params, size=2000), random_seed=0, mode="JAX")
    assert stats.kstest(draws, family(**params).cdf).pvalue > 1e-3


def test_nuts_of_numpyro():
    y = np.minimum(PRODUCT, 5)
    with pm.Model():
        law = ours.NormalProduct.dist(pm.Uniform("mu", 0, 4), 1, 1, 1, 0.3)
        pm.Censored("y", law, None, 5, observed=y)
        ours.GenLogisticSum("free", 1, 2, 3)
        trace = pm.sample(200, tune=150, chains=2, nuts_sampler="numpyro", random_seed=0, progressbar=False)

    def loglik(mu):
        law = lnstats.normal_product(mu, 1, 1, 1, 0.3)
        return np.where(y < 5, law.logpdf(y), law.logsf(5)).sum()

    centre, std = posterior_mean(loglik, 0, 4)
    assert abs(float(trace.posterior["mu"].mean()) - centre) < 0.4 * std


@pytest.mark.parametrize("name", ["ThreeParamLognormal", "LognormalSum"])
def test_by_the_checks_of_pymc(name):
    """They try the edges of every domain, and what lies beyond."""
    law, family = getattr(ours, name), case(name)[0]
    domains = {"loc": testing.R, "scale": testing.Rplusbig}
    if name == "LognormalSum":
        rho = testing.Domain([-1, -0.99, 0, 0.5, 1])
        domains |= {
            "mu1": testing.R,
            "mu2": testing.R,
            "sigma1": testing.Rplusbig,
            "sigma2": testing.Rplusunif,
            "rho": rho,
        }
    else:
        domains["s"] = testing.Rplusbig
    with np.errstate(all="ignore"):
        testing.check_logp(law, testing.R, domains, lambda value, **params: family.logpdf(value, **params))
        testing.check_logcdf(law, testing.R, domains, lambda value, **params: family.logcdf(value, **params))


def test_shapes_means_and_printing():
    with pm.Model(coords={"site": "abc"}) as model:
        law = ours.LogLognormalSum("y", pm.Normal("mu"), *PLAIN[1:], loc=10, dims="site")
    assert "LogLognormalSum(mu, 0.1, 1, 0.5, 0.2, 10, 1)" in model.str_repr()
    law = ours.LogLognormalSum.dist(*PLAIN, size=3)
    assert_allclose(mean(law).eval(), [lnstats.log_lognormal_sum.mean(*PLAIN)] * 3)
    assert pm.logp(law, 1.0).eval().shape == pm.icdf(law, 0.5).eval().shape == (3,)
    mu = pt.dscalar()
    many = pytensor.graph.vectorize_graph(
        pm.logp(ours.LognormalSum.dist(mu, *PLAIN[1:]), 2.0), {mu: pt.arange(3.0, dtype="float64")}
    )
    assert_allclose(many.eval(), lnstats.lognormal_sum.logpdf(2, [0, 1, 2], *PLAIN[1:]))


def test_a_positive_family_enters_mixtures():
    with pm.Model() as model:
        pm.Mixture("same", [0.3, 0.7], ours.ThreeParamLognormal.dist(np.array([0.5, 1.0])))
        pm.Mixture("other", [0.3, 0.7], [ours.LognormalSum.dist(*PLAIN), pm.LogNormal.dist()])
        ours.LognormalMixture("three", *THREE)
        ours.ThreeParamLognormal("shifted", 1, loc=np.array([0, 2]))
    point = model.initial_point()
    assert list(point) == ["same_log__", "other_log__", "three_log__", "shifted_interval__"]
    found = model.compile_logp(model["three"], jacobian=False)(point)
    assert found == pytest.approx(lnstats.LognormalMixture(3).logpdf(np.exp(point["three_log__"]), *THREE))
    assert np.isfinite(model.compile_logp()(point))
