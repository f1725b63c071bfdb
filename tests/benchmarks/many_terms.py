"""Print the manual's tables for many terms: `python -m tests.benchmarks.many_terms [grids | limits]`."""

import sys
import time
import warnings

import numpy as np
from scipy import special

from lnstats import AccuracyWarning, lognormal_sum, normal_product
from tests.gaussian.covariances import brownian, by_sobol_points, dense, equicorrelated

from_log = lognormal_sum.from_log
SCORES = np.linspace(-4.75, 4.75, 200)


def row(name, dist, exact=None):
    start = time.process_time()
    dist.median()
    seconds = time.process_time() - start
    dist.ppf([1e-12, 1 - 1e-12])
    whole = time.process_time() - start
    x = (exact or dist).ppf(special.ndtr(SCORES))
    found = tails = ""
    if exact:
        found = f"{np.abs(dist.cdf(x) - exact.cdf(x)).max():.0e}"
        misses = dist.cdf(exact.ppf(1e-6)) / 1e-6 - 1, dist.sf(exact.isf(1e-6)) / 1e-6 - 1
        tails = f"{np.abs(misses).max():.2%}"
    print(
        f"| {name} | {seconds:.2f} | {whole:.1f} | {dist.error(x).max():.0e} | {found} | {tails} |",
        flush=True,
    )


def main():
    print(
        "| Case | To a median, s | To both far tails, s | Reported error | True error | True error at 1e-6 |"
    )
    print("|---" * 6 + "|")
    row("10,000 identical independent terms", from_log(np.zeros(10_000), 1))
    row("100 distinct independent terms", from_log(np.zeros(100), np.linspace(0.1, 2, 100)))
    row("250 Brownian dates", from_log(np.zeros(250), brownian(np.arange(1, 251) / 2500)))
    for name, cov in (
        ("20 Brownian dates", brownian(np.arange(1, 21) / 30)),
        ("20 terms, sigma 1.4, correlation 0.3", equicorrelated([1.4] * 20, 0.3)),
        ("20 independent terms, sigma 1", np.eye(20)),
    ):
        mu = np.zeros(20)
        row(f"{name}, by Sobol points", by_sobol_points(mu, cov), from_log(mu, cov))
    for size in 20, 250:
        cov = dense(np.linspace(0.5, 1, size), size + 5, seed=0)
        row(f"{size} terms, sigma 0.5 to 1, random correlations", from_log(np.zeros(size), cov))
    lags = abs(np.subtract.outer(*[np.arange(1000)] * 2))
    row(
        "1,000 terms, sigma 0.55, correlated over 5 lags",
        from_log(np.zeros(1000), 0.3 * np.maximum(1 - lags / 6, 0)),
    )
    row("3 factors, correlation 0.999", normal_product.from_cov([1, 2, 3], equicorrelated([1] * 3, 0.999)))
    row("5 factors, correlation 0.2", normal_product.from_cov([1, 2, 3, 4, 5], equicorrelated([1] * 5, 0.2)))


def grids():
    """Time random portfolios, half of them with short positions."""
    print("| Terms | Largest sigma | One price, ms | A risk report, ms | 1,000 points, ms | Aim reached |")
    print("|---" * 6 + "|")
    for size, top, aim in (3, 2.5, 1e-8), (4, 1.5, 1e-8), (6, 0.5, 1e-7), (10, 0.5, 1e-7):
        times, reached = [], 0
        for seed in range(40):
            rng = np.random.default_rng(seed)
            weights = rng.uniform(0.5, 2, size) * np.where(np.arange(size) < seed % 2 * size // 3, -1, 1)
            terms = (
                rng.normal(0, 0.4, size),
                dense(rng.uniform(0.15, 1, size) * top, 2 * size + 2, seed),
                weights,
            )
            x = np.quantile(from_log(*terms).rvs(1000, random_state=0), np.linspace(0.01, 0.99, 1000))
            jobs = (
                lambda total, x=x: total.stop_loss(x[500]),
                lambda total: (
                    total.contributions(ub=total.ppf(0.01)),
                    total.expected_shortfall(0.01, "lower"),
                ),
                lambda total, x=x: total.cdf(x),
            )
            for job in jobs:
                start = time.process_time()
                job(total := from_log(*terms))
                times.append(1000 * (time.process_time() - start))
            reached += total.error(x).max() < aim
        spans = (
            "{:.0f} / {:.0f}".format(*pair)
            for pair in np.quantile(np.reshape(times, (-1, 3)), [0.5, 0.9], axis=0).T
        )
        print(f"| {size} | {top} | {' | '.join(spans)} | {reached} of 40 |", flush=True)


def limits():
    """Time each size limit at easy and hard parameters, from the constructor to a first quantile."""
    rng = np.random.default_rng(0)
    dates = np.arange(1, 2001) / 250
    lags = np.abs(np.arange(2000) - np.c_[:2000])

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
        "quadratic forms": [
            lambda: normal_product.quadratic_form(1, 0.9**lags, rng.normal(size=(2000, 2000))),
            lambda: normal_product.quadratic_form(1, 1, rng.normal(size=100_000)),
        ],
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
    {"limits": limits, "grids": grids, "": main}["".join(sys.argv[1:])]()
