"""Evaluate, sample and fit each distribution."""

import warnings

import numpy as np

import lnstats

rng = np.random.default_rng(1)

# Each model, and the parameters that its fit is told.
MODELS = [
    (lnstats.three_param_lognormal(0.5, loc=10, scale=2), {}),
    (lnstats.lognormal_sum(0, 1, 1.2, 0.4, -0.5), {"frho": -0.5}),
    (lnstats.log_lognormal_sum(0, 1, 1.2, 0.4, -0.5), {"frho": -0.5}),
    (lnstats.normal_product(1, 3, 1, 1, 0), {"fsigma1": 1, "frho": 0}),
    (lnstats.genlogistic_sum(0.8, 3, 2), {"fn": 2, "floc": 0, "fscale": 1}),
]

for model, known in MODELS:
    low, high = model.interval(0.95)
    far = model.isf(1e-30)
    print(model)
    print(f"  mean {model.mean():.4f}, sd {model.std():.4f}, central 95% from {low:.4f} to {high:.4f}")
    print(f"  at {far:.4f}: density {model.pdf(far):.4e}, upper tail {model.sf(far):.10e}")

    sample = model.rvs(2000, random_state=rng)
    with warnings.catch_warnings(record=True) as caveats:
        warnings.simplefilter("always", lnstats.FitWarning)
        result = lnstats.fit(model.dist, sample, **known)
    print(
        "  fit to 2,000 draws:",
        ", ".join(f"{name}={value:.3g}" for name, value in result.params._asdict().items()),
    )
    for caveat in caveats:
        print("  caveat:", caveat.message)
