"""Evaluate, sample and fit each distribution; then a limit, a regression and a portfolio."""

import numpy as np

import lnstats

rng = np.random.default_rng(1)

MODELS = [
    lnstats.lognormal_sum(0, 0, 1, 1, 0.5),
    lnstats.log_lognormal_sum(0, 1, 1.2, 0.4, -0.5),
    lnstats.normal_product(1, 3, 1, 1, 0.2),
    lnstats.genlogistic_sum(0.8, 3, 2),
    lnstats.three_param_lognormal(0.5, loc=10, scale=2),
]

for model in MODELS:
    far = model.isf(1e-30)
    print(model)
    print(f"  at {far:.4f}: density {model.pdf(far):.4e}, upper tail {model.sf(far):.10e}")

    result = lnstats.fit(model.dist, model.rvs(1000, random_state=rng))  # with nothing fixed
    print(f"  {'':32}{'mean':>8}{'sd':>8}{'99% quantile':>14}")
    for label, law in ("true", model), (f"fit to 1,000 draws ({result.method})", result.dist):
        print(f"  {label:32}{law.mean():8.3f}{law.std():8.3f}{law.ppf(0.99):14.3f}")

print("\nA limit: the mean of a sample with non-detects")
readings = ["<1.0", "<1.0", 1.3, 1.8, 2.0, 2.9, 3.4, 5.6, 7.9, 13.0]
result = lnstats.fit(lnstats.three_param_lognormal, readings, floc=0)
limit = result.mean_interval(side="upper")
print(f"  {result.dist.mean():.2f}, and with 95% confidence at most {limit.high:.2f} ({limit.method})")

print("\nA regression: life against load, where the test stopped at 1,000 hours")
load = np.repeat([1.0, 1.5, 2.0, 2.5], 8)
life = rng.lognormal(8 - load, 0.4)
print(lnstats.regress(lnstats.Censored.right(np.minimum(life, 1000), life > 1000), {"load": load}))

print("\nA portfolio: three correlated holdings worth 100, a year from now")
volatility = np.array([0.15, 0.25, 0.40])
corr = [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]]
value = lnstats.lognormal_sum.from_log(
    0.05 - volatility**2 / 2, sigma=volatility, corr=corr, weights=[50, 30, 20]
)
print(f"  99% value at risk {100 - value.ppf(0.01):.4f}")
print(f"  expected shortfall {100 - value.expected_shortfall(0.01, 'lower'):.4f}")
