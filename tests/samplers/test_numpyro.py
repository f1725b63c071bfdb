import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions
from numpyro.contrib.control_flow import scan
from numpyro.distributions.batch_util import vmap_over
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide, util
from scipy import stats

import lnstats
from lnstats import numpyro as ours
from tests.samplers.cases import NAMES, PLAIN, PRODUCT, SHARP, THREE, case, hessian, posterior_mean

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
    with pytest.raises(NotImplementedError, match="first and second derivatives"):
        jax.grad(jax.hessian(ours.GenLogisticSum(1, 2, 3).log_prob))(0.5)
    with pytest.raises(ValueError, match="invalid s"):
        jax.jit(lambda: ours.ThreeParamLognormal(-np.ones(2), validate_args=True))()
    with pytest.raises(ValueError, match="add up"):
        ours.LognormalMixture(*THREE[:7], 0.8, validate_args=True)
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


@pytest.mark.parametrize("name", ["LognormalSum", "NormalProduct"])
def test_the_exact_kernel_gets_only_the_rows_that_the_rule_refuses(name, exact_rows):
    family, rhos = case(name)[0], np.array([0.2, 0.2, -0.9, 0.2])
    x = family.isf([0.3, 1e-12, 1e-3, 1e-100], *PLAIN[:4], rhos)

    @jax.jit
    def both(rho):
        laws = jax.vmap(lambda mu: getattr(ours, name)(mu, *PLAIN[1:4], rho))(np.full(2, PLAIN[0]))
        return jax.vmap(lambda law: [law.log_prob(x), law.log_sf(x)])(laws)

    for last, expected in (0.2, []), (1.0, [2, 2]):
        rhos[0] = last
        true = [[getattr(family, method)(x, *PLAIN[:4], rhos)] * 2 for method in ("logpdf", "logsf")]
        assert_allclose(both(rhos), true, rtol=1e-9)
        assert exact_rows == expected


@pytest.mark.parametrize(
    ("name", "shapes", "rtol"),
    [("LognormalSum", SHARP, 1e-4), *((name, tuple(case(name)[1].values())[:-2], 1e-5) for name in NAMES)],
)
def test_second_derivatives(name, shapes, rtol):
    family, params = case(name)[0], np.array([*shapes, 0.5, 2.0])
    x = family.ppf([0.2, 0.999], *params)
    method = "log_sf" if name == "NormalProduct" else "log_prob"
    found = jax.jit(jax.hessian(lambda theta: getattr(getattr(ours, name)(*theta), method)(x).sum()))(params)
    true = hessian(family, METHODS[method], x, params)
    assert_allclose(found, true, rtol=rtol, atol=1e-7 * abs(true).max())


def test_a_laplace_approximation_of_a_model_that_records_the_mean():
    y = lnstats.log_lognormal_sum.rvs(*PLAIN, size=300, random_state=0)

    def model():
        law = ours.LogLognormalSum(numpyro.sample("mu", distributions.Normal(0, 100)), *PLAIN[1:])
        numpyro.deterministic("mean", law.mean)
        numpyro.sample("y", law, obs=y)

    guide = autoguide.AutoLaplaceApproximation(model)
    fit = SVI(model, guide, numpyro.optim.Adam(0.05), Trace_ELBO()).run(KEY, 300, progress_bar=False)
    found = guide.get_posterior(fit.params)
    true = posterior_mean(lambda mu: lnstats.log_lognormal_sum.logpdf(y, mu, *PLAIN[1:]).sum(), 0, 1)
    assert_allclose([found.mean[0], found.variance[0] ** 0.5], true, rtol=0.02)


@pytest.mark.parametrize("name", NAMES)
def test_summaries_and_their_derivatives(name):
    family, params = case(name)

    def summaries(scale):
        law = getattr(ours, name)(**params | {"scale": scale})
        return jnp.array([law.mean, law.variance, law.entropy()])

    mean, variance = family.stats(**params)
    assert_allclose(jax.jit(summaries)(2.0), [mean, variance, family.entropy(**params)], rtol=1e-10)
    assert_allclose(jax.jacrev(summaries)(2.0), [(mean - 0.5) / 2, variance, 0.5], rtol=1e-6)


def test_summaries_of_a_truncated_law():
    law = ours.Truncated(ours.ThreeParamLognormal(1.0), np.array([0.5, 2.0]), 4.0)
    for index, low in enumerate([0.5, 2.0]):
        true = stats.exp(stats.truncate(stats.Normal(), np.log(low), np.log(4)))
        found = [law.mean[index], law.variance[index], law.entropy()[index]]
        assert_allclose(found, [true.mean(), true.variance(), true.entropy()], rtol=1e-8)


@pytest.mark.parametrize("method", ["log_prob", "log_cdf", "log_sf", "cdf"])
@pytest.mark.parametrize("name", ["ThreeParamLognormal", "LognormalSum", "LognormalMixture"])
def test_rows_outside_the_support_leave_a_gradient_finite(name, method, exact_rows):
    (family, params), x = case(name), np.array([-np.inf, 0.0, 0.5, 3.0, np.inf])

    def total(params):
        found = getattr(getattr(ours, name)(**params, validate_args=False), method)(x)
        return jnp.where(jnp.isfinite(found), found, 0).sum(), found

    slopes, found = jax.grad(total, has_aux=True)(params)
    true = family.gradient(METHODS[method], 3.0, **params)
    assert_allclose(found, getattr(family, METHODS[method])(x, **params), rtol=1e-9)
    assert_allclose([slopes[key] for key in params], [true[key] for key in params], rtol=1e-7)
    assert not exact_rows


@pytest.mark.parametrize("name", NAMES)
def test_invalid_parameters_and_empty_data(name):
    params = case(name)[1]
    law = getattr(ours, name)(**params | {"scale": -1.0}, validate_args=False)
    assert np.isnan([law.log_prob(0.0), law.cdf(0.0), law.icdf(0.5), law.mean, law.sample(KEY)]).all()
    assert getattr(ours, name)(**params).log_prob(np.zeros((0, 2))).shape == (0, 2)


def test_a_truncated_law_keeps_its_limits():
    frozen, lows = lnstats.lognormal_sum(*PLAIN), np.array([1.0, 2.0])

    def make(low):
        return ours.Truncated(ours.LognormalSum(*PLAIN), low, np.inf)

    true = frozen.logpdf(3) - frozen.logsf(lows)
    assert_allclose(jax.jit(lambda law: law.log_prob(3.0))(make(lows)), true)
    axes = vmap_over(make(1.0), low=0)
    assert_allclose(
        jax.vmap(lambda law: law.log_prob(3.0), [axes])(jax.vmap(make, out_axes=axes)(lows)), true
    )
    censored = distributions.RightCensoredDistribution(make(1.0), np.array([False, True]))
    assert_allclose(censored.log_prob(3.0), [true[0], frozen.logsf(3) - frozen.logsf(1)])
    assert_allclose(make(1.0).log_sf(1e5), frozen.logsf(1e5) - frozen.logsf(1))

    def model():
        def step(mu, low):
            law = ours.Truncated(ours.LognormalSum(mu + np.zeros(3), *PLAIN[1:]), low)
            return mu, numpyro.sample("y", law)

        scan(step, PLAIN[0], lows)

    total, trace = util.log_density(model, (), {}, {"y": jnp.full((2, 3), 3.0)})
    assert trace["y"]["fn"].batch_shape == (2, 3) and total == pytest.approx(3 * true.sum())


def test_a_truncated_cdf_has_finite_gradients_at_its_limits():
    def total(mu, high):
        law = ours.Truncated(ours.LognormalSum(mu, *PLAIN[1:]), 1.0, high)
        return law.cdf(np.array([0.0, 1.0, 2.0, 5.0, 6.0])).sum() + law.icdf(0.3)

    at = np.array([0.5, 5.5])
    true = [(total(*(at + step)) - total(*(at - step))) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert_allclose(jax.grad(total, (0, 1))(*at), true, rtol=1e-5)


def test_a_positive_family_enters_mixtures_unless_it_is_shifted():
    weights, mus = distributions.Categorical(np.array([0.3, 0.7])), np.array([0.0, 1.0])
    true = np.log(weights.probs @ lnstats.lognormal_sum.pdf(2, mus, *PLAIN[1:]))
    mixed = jax.jit(lambda law: distributions.MixtureSameFamily(weights, law).log_prob(2.0))
    assert_allclose(mixed(ours.LognormalSum(mus, *PLAIN[1:])), true)
    assert not ours.LognormalSum(*PLAIN, loc=1).support(0.5)


@pytest.mark.parametrize("shapes", [THREE, (0.5, 1.0)])
def test_other_numbers_of_components(shapes):
    frozen = lnstats.LognormalMixture((len(shapes) + 1) // 3)(*shapes, scale=2)
    law = jax.jit(lambda law: law)(pickle.loads(pickle.dumps(ours.LognormalMixture(*shapes, scale=2))))
    assert isinstance(law, ours.LognormalMixture) and not law.has_rsample
    assert_allclose(
        [law.log_prob(3.0), law.icdf(0.3), law.mean], [frozen.logpdf(3), frozen.ppf(0.3), frozen.mean()]
    )
    assert stats.kstest(law.sample(KEY, (4000,)), frozen.cdf).pvalue > 1e-3


def test_a_law_stored_by_version_0_3_has_no_note_of_its_support():
    law = ours.ThreeParamLognormal(1, loc=2)
    del law._from_zero
    assert not jax.jit(lambda law: law)(pickle.loads(pickle.dumps(law))).support(1.0)


def test_parallel_chains_end_on_long_data():
    code = """
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
from lnstats.numpyro import GenLogisticSum
slope = jax.grad(lambda a: GenLogisticSum(a, 2.0, 3.0).log_prob(np.linspace(1, 2, 30000)).sum())
jax.pmap(lambda a: jax.lax.fori_loop(0, 30, lambda _, a: a + 1e-9 * slope(a), a))(np.ones(2)).block_until_ready()
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
