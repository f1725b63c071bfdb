"""Print the table in docs/many-terms.md: `python -m tests.many.measure`."""

import time

import numpy as np
from scipy import special

from lnstats import lognormal_sum, normal_product
from tests.many.covariances import brownian, dense, equicorrelated, without_structure

from_log = lognormal_sum.from_log
SCORES = np.linspace(-4.75, 4.75, 200)


def row(name, dist, exact=None):
    start = time.process_time()
    dist.median()
    seconds = time.process_time() - start
    x = (exact or dist).ppf(special.ndtr(SCORES))
    found = tails = ""
    if exact:
        found = f"{np.abs(dist.cdf(x) - exact.cdf(x)).max():.0e}"
        misses = dist.cdf(exact.ppf(1e-6)) / 1e-6 - 1, dist.sf(exact.isf(1e-6)) / 1e-6 - 1
        tails = f"{np.abs(misses).max():.2%}"
    print(f"| {name} | {seconds:.1f} | {dist.error(x).max():.0e} | {found} | {tails} |", flush=True)


def main():
    print("| Case | Set-up, s | Reported error | True error | True error at 1e-6 |\n|---|---|---|---|---|")
    row("10,000 identical independent terms", from_log(np.zeros(10_000), 1))
    row("100 distinct independent terms", from_log(np.zeros(100), np.linspace(0.1, 2, 100)))
    row("250 Brownian dates", from_log(np.zeros(250), brownian(np.arange(1, 251) / 2500)))
    for name, cov in (
        ("20 Brownian dates", brownian(np.arange(1, 21) / 30)),
        ("20 terms, sigma 1.4, correlation 0.3", equicorrelated([1.4] * 20, 0.3)),
        ("20 independent terms, sigma 1", np.eye(20)),
    ):
        mu = np.zeros(20)
        row(f"{name}, by Sobol points", from_log(mu, without_structure(cov)), from_log(mu, cov))
    for size in 20, 250:
        cov = dense(np.linspace(0.5, 1, size), size + 5, seed=0)
        row(f"{size} terms, sigma 0.5 to 1, random correlations", from_log(np.zeros(size), cov))
    row("3 factors, correlation 0.999", normal_product.from_cov([1, 2, 3], equicorrelated([1] * 3, 0.999)))
    row("5 factors, correlation 0.2", normal_product.from_cov([1, 2, 3, 4, 5], equicorrelated([1] * 5, 0.2)))


if __name__ == "__main__":
    main()
