"""Measure how often intervals cover and tests reject, and how well numerical searches do.

``python -m tests.inference.calibration [coverage | size | searches]`` prints Markdown.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.benchmarks.measure import print_table
from tests.fitting.helpers import censor

STATISTICS = ("ad", "ks", "cvm", "filliben", "chi2")


def coverage(rng, samples=400):
    truth, rows = lognormal(0.7, 10, np.e), []
    true = (0.7, 10, truth.ppf(0.99), truth.mean())
    for n in (20, 80):
        results = lnstats.fit(lognormal, truth.rvs((samples, n), random_state=rng), axis=1)
        for method in ("profile", "wald", "bootstrap"):
            options = {"method": method} | (
                {"n_mc_samples": 199, "rng": rng} if method == "bootstrap" else {}
            )
            hits = []
            for result in results:
                ends = result.confidence_interval(**options)
                found = (
                    ends["s"],
                    ends["loc"],
                    result.quantile_interval(0.99, **options),
                    result.mean_interval(**options),
                )
                hits.append([low < value < high for (low, high), value in zip(found, true)])
            rows.append([str(n), method, *(f"{rate:.1%}" for rate in np.mean(hits, axis=0))])
    print_table("Coverage", ["n", "Method", "s", "loc", "99% quantile", "mean"], rows)


def size(rng, samples=1000):
    cases = {
        "100 values": (lambda x: x, {}),
        "rounded to 0.1": (lambda x: np.round(x, 1), {"resolution": 0.1}),
        "a third left-censored, `floc` fixed": (lambda x: censor(x, "left", 3.8), {"floc": 3}),
    }
    rows = []
    for name, (observe, options) in cases.items():
        data = [observe(x) for x in 3 + rng.lognormal(0, 0.5, (samples, 100))]
        rates = []
        for statistic in STATISTICS:
            settings = {"statistic": statistic, "n_mc_samples": 99, "rng": rng, **options}
            tests = [lnstats.goodness_of_fit(lognormal, x, **settings) for x in data]
            rates.append(f"{np.mean([test.pvalue <= 0.05 for test in tests]):.1%}")
            if not options and tests[0].classical_pvalue is not None:
                rates[-1] += f" ({np.mean([test.classical_pvalue <= 0.05 for test in tests]):.1%})"
        rows.append([name, *rates])
    print_table("Size", ["Data", *STATISTICS], rows)


def searches(rng, samples=30):
    def log_uniform(low, high, size):
        return stats.loguniform.rvs(low, high, size=size, random_state=rng)

    def rho():
        return rng.uniform(-0.95, 0.95)

    draws = {
        "lognormal_sum": lambda: (0, rng.uniform(-4, 4), *log_uniform(0.05, 3, 2), rho()),
        "normal_product": lambda: (*np.sinh(rng.uniform(-3, 3, 2)), 1, 1, rho()),
        "genlogistic_sum": lambda: (*log_uniform(0.1, 30, 2), *log_uniform(0.5, 30, 1)),
    }
    rows = []
    for name, draw in draws.items():
        dist = getattr(lnstats, name)
        for n in (2000, 100_000):
            times, reached = [], 0
            for _ in range(samples):
                shapes = draw()
                x, start = dist.rvs(*shapes, size=n, random_state=rng), time.process_time()
                fit = dist.fit(x)
                times.append(time.process_time() - start)
                reached += dist.logpdf(x, *fit).sum() >= dist.logpdf(x, *shapes).sum()
            rows.append(
                [
                    f"`{name}`",
                    f"{n:,}",
                    f"{reached} of {samples}",
                    f"{np.median(times):.1f} s",
                    f"{max(times):.1f} s",
                ]
            )
    print_table("Searches", ["Family", "n", "As likely as the truth", "Median time", "Longest"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lnstats.FitWarning)
    for part in (coverage, size, searches):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(np.random.default_rng(0))
