"""Print the tables in docs/many-terms.md: `python -m tests.many.measure [limits]`."""

import sys
import time
import warnings

import numpy as np
from scipy import special

from lnstats import AccuracyWarning, lognormal_sum, normal_product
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


def limits():
    """Time each size limit at easy and hard parameters, from the constructor to a first quantile."""
    rng, dates, lags = (
        np.random.default_rng(0),
        np.arange(1, 2001) / 250,
        np.abs(np.arange(2000) - np.c_[:2000]),
    )

    def product(groups, size, mean):
        cov = np.kron(np.eye(groups), equicorrelated([1] * size, 0.3))
        return lambda: normal_product.from_cov(np.full(groups * size, mean), cov)

    def total(size, cov, signed=False):
        return lambda: from_log(rng.normal(0, 0.1, size), cov, rng.normal(size=size) if signed else None)

    cases = {
        "2,000 Brownian dates": [total(2000, brownian(variance * dates)) for variance in (0.04, 1)],
        "800 dates, both signs": [total(800, brownian(v * dates[:800]), True) for v in (0.04, 1)],
        "2,000 terms, by Sobol points": [
            total(2000, cov) for cov in (0.9**lags, dense([0.4] * 2000, 2005, seed=0))
        ],
        "3,500 distinct independent terms": [total(3500, rng.uniform(0.1, v, 3500), v < 2) for v in (1, 9)],
        "100 factors, alone or in pairs": [product(100, 1, 0), product(50, 2, 1)],
        "10 groups of three factors": [product(10, 3, mean) for mean in (0, 3)],
        "32 factors, in groups of 4 or 16": [product(8, 4, 1), product(2, 16, 0), product(2, 16, 5)],
    }
    print("| Size | Seconds |\n|---|---|")
    for name, makers in cases.items():
        seconds = []
        for make in makers:
            start = time.process_time()
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                make().median()
            seconds.append(time.process_time() - start)
        print(f"| {name} | {min(seconds):.0f} to {max(seconds):.0f} |", flush=True)


if __name__ == "__main__":
    limits() if sys.argv[1:] == ["limits"] else main()
