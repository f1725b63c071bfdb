import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import lnstats
from lnstats import pymc as ours
from tests.samplers.cases import NAMES, PRODUCT, case, posterior_mean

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
    with pytest.raises(NotImplementedError, match="first derivatives"):
        pytensor.grad(pytensor.grad(pm.logp(ours.GenLogisticSum.dist(1, 2, 3), x), x), x)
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
    mean, std = posterior_mean(
        lambda rho: lnstats.normal_product.logpdf(PRODUCT, 2, 1, 1, 1, rho).sum(), -0.9, 0.9
    )
    assert abs(float(trace.posterior["rho"].mean()) - mean) < 0.3 * std
    assert_allclose([float(before.mean()), float(after.mean())], [2, 2 + mean], atol=0.1)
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

    mean, std = posterior_mean(loglik, 0, 4)
    assert abs(found - mean) < 0.4 * std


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
