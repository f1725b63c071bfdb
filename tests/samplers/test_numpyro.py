import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import stats

import lnstats
from lnstats import numpyro as ours
from tests.samplers.cases import NAMES, PRODUCT, case, posterior_mean

numpyro.enable_x64()
KEY = jax.random.PRNGKey(0)
METHODS = {"log_prob": "logpdf", "cdf": "cdf", "log_cdf": "logcdf", "log_sf": "logsf", "icdf": "ppf"}


def sampled(model, **options):
    run = MCMC(NUTS(model), num_warmup=100, num_samples=200, progress_bar=False, **options)
    run.run(KEY)
    return run.get_samples()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("method", METHODS)
def test_values_and_gradients_under_jit_and_vmap(name, method):
    (family, params), p = case(name), np.array([1e-9, 0.4, 0.999])
    x = p if method == "icdf" else family.ppf(p, **params)

    def function(params, x):
        return getattr(getattr(ours, name)(**params), method)(x)

    values, (by_params, by_x) = jax.jit(jax.vmap(jax.value_and_grad(function, (0, 1)), (None, 0)))(params, x)
    true = family.gradient(METHODS[method], x, **params)
    assert_allclose(
        [values, jax.jit(function)(params, x)],
        2 * [getattr(family, METHODS[method])(x, **params)],
        rtol=1e-10,
    )
    for key, found in {"x": by_x, **by_params}.items():
        assert_allclose(found, true[key], rtol=1e-9)
    assert_allclose(jax.jacfwd(function)(params, x)["scale"], true["scale"], rtol=1e-9)


def test_batches_of_parameters_broadcast_against_values():
    x, mus, rhos = np.array([[1.0], [2.0], [3.0]]), np.array([0.0, 1.0]), np.linspace(-0.5, 0.5, 4)
    found = jax.vmap(
        jax.grad(lambda mu, rho: ours.LognormalSum(mu, 0, 1, 1, rho).log_prob(x).sum()), (None, 0)
    )(mus, rhos)
    true = lnstats.lognormal_sum.gradient("logpdf", x, mus, 0, 1, 1, rhos[:, None, None])["mu1"].sum(axis=1)
    assert_allclose(found, true, rtol=1e-9)
    laws = jax.vmap(lambda mu: ours.LognormalSum(mu, 0, 1, 1, 0))(mus)
    assert_allclose(jax.vmap(lambda law: law.cdf(2.0))(laws), lnstats.lognormal_sum.cdf(2, mus, 0, 1, 1, 0))


@pytest.mark.parametrize("name", NAMES)
def test_draws_moments_and_pickles(name):
    family, params = case(name)
    law, frozen = pickle.loads(pickle.dumps(getattr(ours, name)(**params))), family(**params)
    draws = law.expand([2]).sample(KEY, (2000,))
    assert draws.shape == (2000, 2) and law.support(draws).all()
    assert stats.kstest(np.ravel(draws), frozen.cdf).pvalue > 1e-3
    assert_allclose([law.mean, law.variance], frozen.stats())


def test_draws_can_be_differentiated():
    found = jax.grad(lambda mu: ours.NormalProduct(mu, 3.0, 1, 1, 0).rsample(KEY, (4000,)).mean())(2.0)
    assert found == pytest.approx(3, abs=0.05)


def test_single_precision():
    with jax.enable_x64(False):
        law = ours.LognormalSum(0, 0, 1, 1, 0.5)
        value, slope = jax.value_and_grad(law.log_prob)(2.0)
        assert value.dtype == slope.dtype == law.sample(KEY).dtype == np.float32
        assert np.isfinite(law.log_prob(law.sample(KEY, (1000,)))).all()
    assert value == pytest.approx(lnstats.lognormal_sum.logpdf(2, 0, 0, 1, 1, 0.5), rel=1e-6)


def test_refusals():
    with pytest.raises(NotImplementedError, match="first derivatives"):
        jax.hessian(ours.GenLogisticSum(1, 2, 3).log_prob)(0.5)
    with pytest.raises(ValueError, match="sigma2"):
        ours.NormalProduct(0, 0, 1, -1, 0, validate_args=True)
    with pytest.raises(ValueError, match="below"):
        ours.Truncated(ours.ThreeParamLognormal(1), 3, 2)
    with pytest.raises(TypeError, match="Normal"):
        ours.Truncated(distributions.Normal(), 0)


@pytest.mark.parametrize("chains", ["sequential", "vectorized", "parallel"])
def test_nuts_and_prediction(chains):
    def model(y=PRODUCT):
        rho = numpyro.sample("rho", distributions.Uniform(-0.9, 0.9))
        with numpyro.plate("rows", len(PRODUCT)):
            numpyro.sample("y", ours.NormalProduct(2, 1, 1, 1, rho), obs=y)

    draws = sampled(model, num_chains=2, chain_method=chains)
    mean, std = posterior_mean(
        lambda rho: lnstats.normal_product.logpdf(PRODUCT, 2, 1, 1, 1, rho).sum(), -0.9, 0.9
    )
    assert abs(draws["rho"].mean() - mean) < 0.3 * std
    for predictive in Predictive(model, draws), Predictive(model, num_samples=400):
        new = draws | predictive(KEY, None)
        assert new["y"].shape == (400, len(PRODUCT)) and abs(new["y"].mean() - 2 - new["rho"].mean()) < 0.06


def test_a_threshold_is_estimated_and_a_latent_value_keeps_above_it():
    y = lnstats.three_param_lognormal.rvs(0.5, loc=3, size=50, random_state=0)

    def model():
        law = ours.ThreeParamLognormal(
            0.5, numpyro.sample("loc", distributions.Uniform(1, y.min())), validate_args=True
        )
        numpyro.sample("y", law, obs=y)
        numpyro.sample("new", law)

    draws = sampled(model)
    mean, std = posterior_mean(lambda loc: stats.lognorm.logpdf(y, 0.5, loc).sum(), 2.5, y.min())
    assert abs(draws["loc"].mean() - mean) < 0.4 * std and (draws["new"] > draws["loc"]).all()


@pytest.mark.parametrize("name", NAMES)
def test_inside_censoring(name):
    family, params = case(name)
    x, hidden = family.ppf([0.2, 0.7], **params), np.array([False, True])
    x[1] = params["loc"] if name == "NormalProduct" else x[1]  # the unused density is infinite there
    for wrapper, tail in (
        (distributions.LeftCensoredDistribution, "logcdf"),
        (distributions.RightCensoredDistribution, "logsf"),
    ):
        value, found = jax.value_and_grad(
            lambda scale, wrapper=wrapper: (
                wrapper(getattr(ours, name)(**params | {"scale": scale}), hidden).log_prob(x).sum()
            )
        )(params["scale"])
        parts = ("logpdf", x[0]), (tail, x[1])
        assert value == pytest.approx(sum(getattr(family, method)(at, **params) for method, at in parts))
        assert found == pytest.approx(
            sum(family.gradient(method, at, **params)["scale"] for method, at in parts)
        )
    between = distributions.IntervalCensoredDistribution(getattr(ours, name)(**params), False, False)
    assert between.log_prob(family.ppf([0.2, 0.7], **params)) == pytest.approx(np.log(0.5))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("tails", [(0.8, None), (None, 0.3), (0.9, 0.2), (1e-20, None)])
def test_truncation(name, tails):
    family, params = case(name)
    low, high = (tail and family.isf(tail, **params) for tail in tails)
    first, last = tails[0] or 1, tails[1] or 0
    x = family.isf((first + last) / 2, **params)
    law = ours.Truncated(getattr(ours, name)(**params), low, high)

    def log_prob(scale):
        return ours.Truncated(getattr(ours, name)(**params | {"scale": scale}), low, high).log_prob(x)

    assert_allclose(
        [law.cdf(x), law.icdf(0.5), law.log_prob(x)],
        [0.5, x, family.logpdf(x, **params) - np.log(first - last)],
    )
    assert jax.jit(jax.grad(log_prob))(2.0) == pytest.approx(
        float(log_prob(2 + 1e-6) - log_prob(2 - 1e-6)) / 2e-6, rel=1e-5
    )
    draws = law.sample(KEY, (500,))
    assert law.support(draws).all() and stats.kstest(np.asarray(law.cdf(draws)), "uniform").pvalue > 1e-3


def test_nuts_on_truncated_data():
    y = PRODUCT[PRODUCT > 0.5]

    def model():
        law = ours.NormalProduct(numpyro.sample("mu", distributions.Uniform(0, 4)), 1, 1, 1, 0.3)
        numpyro.sample("y", ours.Truncated(law, low=0.5), obs=jnp.array(y))

    def loglik(mu):
        law = lnstats.normal_product(mu, 1, 1, 1, 0.3)
        return (law.logpdf(y) - law.logsf(0.5)).sum()

    mean, std = posterior_mean(loglik, 0, 4)
    assert abs(sampled(model)["mu"].mean() - mean) < 0.4 * std
