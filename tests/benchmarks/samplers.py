"""Effective samples per second, with the exact likelihood and with a latent variable for each observation.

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
from tests.benchmarks.measure import figure, print_table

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


def main():
    rows = []
    for family, (truth, _) in MODELS.items():
        for size in 100, 1000:
            y = getattr(lnstats, family).rvs(*truth, size=size, random_state=0)
            for name, sampler in ("NumPyro", with_numpyro), ("PyMC", with_pymc):
                rows.append([f"`{family}`", f"{size:,}", name])
                for exact in True, False:
                    draws, divergences, seconds = sampler(family, y, exact)
                    effective = min(diagnostics.effective_sample_size(one) for one in draws.values())
                    rows[-1] += [
                        f"{figure(effective / seconds)} ({int(divergences)})",
                        f"{draws['mu1'].mean():.2f}",
                    ]
                print(*rows[-1], file=sys.stderr)
    print_table("Samplers", ["Model", "Values", "Sampler", "Exact", "mu1", "Latent", "mu1"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    numpyro.enable_x64()
    main()
