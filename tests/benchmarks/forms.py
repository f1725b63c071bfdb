"""Time and error of one upper tail of a quadratic form, beside chi2comb and gx2: ``python -m tests.benchmarks.forms``.

Every library gets the eigenvalues, and its time includes its own set-up. The truth is mpmath's.
"""

import warnings

import mpmath
import numpy as np

from lnstats import chi2_sum, normal_product
from tests.benchmarks.measure import duration, peak_bytes, print_table, seconds
from tests.benchmarks.peers import installed
from tests.gaussian.test_quadratic import exact_logs

TAILS = 0.01, 1e-6, 1e-12, 1e-50


def by_lnstats(weights, means, x):
    return normal_product.quadratic_form(means, 1, weights).sf(x)


def by_chi2comb(weights, means, x):
    """At the tolerance that gene-set tests use."""
    from chi2comb import ChiSquared, chi2comb_cdf

    terms = [ChiSquared(weight, mean**2, 1) for weight, mean in zip(weights, means)]
    return 1 - chi2comb_cdf(x, terms, 0, lim=10**6, atol=1e-9)[0]


def by_gx2(weights, means, x):
    import gx2

    return np.ravel(gx2.cdf(x, weights, np.ones(len(weights)), means**2, 0, 0, side="upper"))[0]


def rows(name, weights, means):
    points = normal_product.quadratic_form(means, 1, weights).isf(TAILS)
    with mpmath.workdps(25):
        terms = [mpmath.matrix(one.tolist()) for one in (weights, 2 * weights * means)]
        truths = np.exp([exact_logs(*terms, weights @ means**2, x, 1)[1] for x in points])
    for library, tail in ("lnstats", by_lnstats), ("chi2comb", by_chi2comb), ("gx2", by_gx2):
        if installed(library):
            errors = [abs(tail(weights, means, x) / truth - 1) for x, truth in zip(points, truths)]
            time = seconds(lambda _, tail=tail: tail(weights, means, points[1]))
            yield name, library, duration(time), *(f"{error:.0e}" for error in errors)


def many_rows(terms, laws=10_000, looped=200):
    """The peers take one law at a time, so they get a sample of them, and mpmath a part of that."""
    rng, none = np.random.default_rng(0), np.zeros(terms)
    weights = rng.exponential(size=(laws, terms)) ** 2
    x = weights.sum(axis=1) + weights.max(axis=1) * rng.uniform(5, 50, laws)
    with mpmath.workdps(25):
        logs = [exact_logs(mpmath.matrix(row), none, 0, at, 1)[1] for row, at in zip(weights[:20], x)]

    def row(library, tails, count):
        errors = abs(np.array(tails(0))[:20] / np.exp(logs) - 1)
        cost = duration(seconds(tails) / count), f"{peak_bytes(tails) / 1e6:.0f}" if count == laws else ""
        return terms, library, *cost, f"{np.median(errors):.0e}", f"{errors.max():.0e}"

    yield row("lnstats, in one call", lambda _: chi2_sum(weights).sf(x), laws)
    for library, tail in ("lnstats", by_lnstats), ("chi2comb", by_chi2comb), ("gx2", by_gx2):
        if installed(library):
            yield row(
                library, lambda _, tail=tail: [*map(tail, weights[:looped], [none] * looped, x)], looped
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = {
        "4, both signs": (np.array([1.0, 0.6, -0.9, -0.5]), np.array([3.0, 2, 0.5, 1])),
        "100, central": (1 / np.arange(1.0, 101), np.zeros(100)),
        "1,000, central": (1 / np.arange(1.0, 1001), np.zeros(1000)),
    }
    header = ["Variables", "Library", "Time at 1e-6", *(f"Error at {tail:g}" for tail in TAILS)]
    print_table("Quadratic forms", header, (row for name, case in cases.items() for row in rows(name, *case)))
    header = ["Weights", "Library", "Time for each law", "Peak MB", "Median error", "Worst"]
    print_table("10,000 laws", header, (row for terms in (20, 200) for row in many_rows(terms)))
