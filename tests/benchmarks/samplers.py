"""The cost of a step; and effective samples per second, with the exact likelihood and with latent variables.

``python -m tests.benchmarks.samplers`` prints Markdown. It needs the extras numpyro and pymc. Both forms of a model
have the same posterior. Times include the warm-up, and leave out compilation.
"""

import logging
import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pymc as pm
from numpyro import diagnostics, distributions, infer

import lnstats
import lnstats.numpyro
import lnstats.pymc
from tests.benchmarks.measure import duration, figure, print_table, seconds

WARMUP, DRAWS, CHAINS = 300, 500, 2
#: Each model's true shapes, and uniform priors for those that are unknown.
MODELS = {
    "lognormal_sum": ((0.5, 0.1, 1, 0.3, 0.2), {"mu1": (-2, 2), "sigma1": (0.5, 3)}),
    "normal_product": ((2, 1, 1, 1, 0.3), {"mu1": (0, 4), "rho": (-0.9, 0.9)}),
}


def joint_logpdf(xp, family, y, latent, mu1, mu2, sigma1, sigma2, rho):
    """Return that of y and a latent variable, up to a constant: X1 - X2 for the sum, and X1 for the product."""
    if family == "lognormal_sum":
        first = -xp.logaddexp(0.0, -latent) + np.log(y)
        second, jacobian = first - latent, 0
    else:
        first, second, jacobian = latent, y / latent, -xp.log(abs(latent))
    one, two, rest = (first - mu1) / sigma1, (second - mu2) / sigma2, 1 - rho * rho
    return (
        jacobian
        - (one * one - 2 * rho * one * two + two * two) / (2 * rest)
        - xp.log(sigma1 * sigma2 * rest**0.5)
    )


def shapes(family, unknown):
    return list((dict(zip(("mu1", "mu2", "sigma1", "sigma2", "rho"), MODELS[family][0])) | unknown).values())


def class_name(family):
    return type(getattr(lnstats, family)).__name__


def with_numpyro(family, y, exact):
    priors = MODELS[family][1]

    def model():
        given = shapes(
            family,
            {name: numpyro.sample(name, distributions.Uniform(*ends)) for name, ends in priors.items()},
        )
        if exact:
            numpyro.sample("y", getattr(lnstats.numpyro, class_name(family))(*given), obs=y)
        else:
            latent = numpyro.sample(
                "latent", distributions.ImproperUniform(distributions.constraints.real, (), y.shape)
            )
            numpyro.factor("y", joint_logpdf(jnp, family, y, latent, *given).sum())

    start = infer.init_to_value(values={"latent": np.ones(len(y))})
    run = infer.MCMC(
        infer.NUTS(model, init_strategy=start), num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False
    )

    @jax.jit
    def chain(key):
        run.run(key, extra_fields=["diverging"])
        return run.get_samples(), run.get_extra_fields()["diverging"].sum()

    compiled = chain.lower(jax.random.PRNGKey(0)).compile()
    began = time.perf_counter()
    draws, divergences = zip(*jax.block_until_ready([compiled(jax.random.PRNGKey(k)) for k in range(CHAINS)]))
    return (
        {name: np.array([one[name] for one in draws]) for name in priors},
        sum(divergences),
        time.perf_counter() - began,
    )


def with_pymc(family, y, exact):
    priors = MODELS[family][1]
    with pm.Model():
        given = shapes(family, {name: pm.Uniform(name, *ends) for name, ends in priors.items()})
        if exact:
            getattr(lnstats.pymc, class_name(family))("y", *given, observed=y)
        else:
            latent = pm.Flat("latent", initval=np.ones(len(y)), shape=len(y))
            pm.Potential("y", joint_logpdf(pm.math, family, y, latent, *given).sum())
        options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
        trace = pm.sample(DRAWS, tune=WARMUP, chains=CHAINS, cores=1, step=pm.NUTS(), **options)
    draws = {name: trace.posterior[name].values for name in priors}
    return draws, trace.sample_stats["diverging"].values.sum(), trace.posterior.attrs["sampling_time"]


def step_with_numpyro(family, truth, shift, y):
    """Return the seconds for a value and its gradient in every shape, inside one compiled loop."""
    law = getattr(lnstats.numpyro, class_name(family))
    both = jax.value_and_grad(lambda theta: law(theta[0] + shift, *theta[1:]).log_prob(y).sum())

    def step(theta, _):
        value, slope = both(theta)
        return theta + 1e-9 * slope, value

    loop = jax.jit(lambda theta: jax.lax.scan(step, theta, length=20))
    return seconds(lambda k: jax.block_until_ready(loop(np.array(truth) + 1e-6 * k)), budget=5, most=10) / 20


def step_with_pymc(family, truth, shift, y):
    with pm.Model() as model:
        first, *rest = (pm.Flat(f"shape{index}", initval=value) for index, value in enumerate(truth))
        getattr(lnstats.pymc, class_name(family))("y", first + shift, *rest, observed=y)
    both, point = model.compile_fn([model.logp(), model.dlogp()]), model.initial_point()
    both(point)  # Numba compiles at the first call
    return seconds(lambda k: both(point | {"shape0": point["shape0"] + 1e-6 * k}), budget=5, most=30)


def steps():
    rows = []
    for family, truth in (
        ("three_param_lognormal", (1.0,)),
        *((name, model[0]) for name, model in MODELS.items()),
        ("lognormal_sum", (0.5, 0.1, 3, 0.03, -0.999)),
        ("genlogistic_sum", (2.0, 3.0, 4.0)),
    ):
        rows.append([f"`{family}({', '.join(f'{shape:g}' for shape in truth)})`"])
        for timer in step_with_numpyro, step_with_pymc:
            for size, shift in (200, 0.0), (1000, np.linspace(-0.3, 0.3, 1000)):
                y = getattr(lnstats, family).rvs(truth[0] + shift, *truth[1:], size=size, random_state=0)
                rows[-1].append(duration(timer(family, tuple(map(float, truth)), shift, y)))
    print_table("A step", ["Law", "NumPyro, 200", "NumPyro, 1,000", "PyMC, 200", "PyMC, 1,000"], rows)


def main():
    steps()
    rows = []
    for family, (truth, _) in MODELS.items():
        for size in 100, 1000:
            y = getattr(lnstats, family).rvs(*truth, size=size, random_state=0)
            for name, sampler in ("NumPyro", with_numpyro), ("PyMC", with_pymc):
                rows.append([f"`{family}`", f"{size:,}", name])
                for exact in True, False:
                    draws, divergences, taken = sampler(family, y, exact)
                    effective = min(diagnostics.effective_sample_size(one) for one in draws.values())
                    rows[-1] += [
                        f"{figure(effective / taken)} ({int(divergences)})",
                        f"{draws['mu1'].mean():.2f}",
                    ]
                print(*rows[-1], file=sys.stderr)
    print_table("Samplers", ["Model", "Values", "Sampler", "Exact", "mu1", "Latent", "mu1"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    numpyro.enable_x64()
    main()
