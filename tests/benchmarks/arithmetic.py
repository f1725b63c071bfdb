"""Time and error of arithmetic, beside OpenTURNS and aggregate: ``python -m tests.benchmarks.arithmetic [costs]``.

Each time is that of set-up and four upper tails. With `costs`, it times harder cases and the size limits instead.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

from lnstats import compound, lognormal_sum, normal_product, three_param_lognormal, variable
from tests.arithmetic.laws import law
from tests.arithmetic.test_totals import gammas
from tests.benchmarks.measure import duration, figure, print_table, seconds
from tests.benchmarks.peers import installed

TAILS = np.array([1e-3, 1e-8, 1e-14, 1e-20])
RATE = 300


def by_openturns(make):
    def tails(x):
        import openturns

        total = make(openturns)
        return np.array([total.computeComplementaryCDF(point) for point in x])

    return tails


def by_aggregate(x):
    from aggregate import build

    return build(f"agg Year {RATE} claims sev gamma 1.7 poisson").sf(x)


#: Ours, the true law, and the peer. A total of one copy keeps an operand out of the family that is the truth.
CASES = {
    "Sum of two lognormals": (
        lambda: compound(three_param_lognormal(1), 1) + three_param_lognormal(0.5, scale=np.e),
        lognormal_sum(0, 1, 1, 0.5, 0),
        ("openturns", by_openturns(lambda ot: ot.LogNormal(0, 1) + ot.LogNormal(1, 0.5))),
    ),
    "Difference of Gumbels": (
        lambda: law("gumbel_r") - stats.gumbel_r(),
        stats.logistic(),
        ("openturns", by_openturns(lambda ot: ot.Gumbel(1, 0) - ot.Gumbel(1, 0))),
    ),
    "Beta times gamma": (
        lambda: law("beta", 2, 1.5) * stats.gamma(3.5),
        stats.gamma(2),
        ("openturns", by_openturns(lambda ot: ot.Beta(2, 1.5, 0, 1) * ot.Gamma(3.5, 1))),
    ),
    "Product of normals": (
        lambda: compound(stats.norm(1, 2), 1) * stats.norm(-3),
        normal_product(1, -3, 2, 1, 0),
        ("openturns", by_openturns(lambda ot: ot.Normal(1, 2) * ot.Normal(-3, 1))),
    ),
    f"Poisson({RATE}) total of gammas": (
        lambda: compound(stats.gamma(1.7), stats.poisson(RATE)),
        gammas(stats.poisson(RATE)),
        ("aggregate", by_aggregate),
    ),
}


def beside_peers():
    for name, (make, true, peer) in CASES.items():
        x = make().isf(TAILS)
        for library, tails in ("lnstats", lambda x, make=make: make().sf(x)), peer:
            if installed(library):
                errors = np.abs(tails(x) / true.sf(x) - 1)
                taken = seconds(lambda _, tails=tails, x=x: tails(x))
                yield name, library, duration(taken), *(f"{error:.0e}" for error in errors)


CLAIMS = {
    "lognormal, sigma 2": three_param_lognormal(2),
    "the same, above 1": three_param_lognormal(2).truncate(lb=1),
    "the same, below 50": three_param_lognormal(2).truncate(ub=50),
    "uniform from 0": stats.uniform(),
    "normal, of both signs": stats.norm(1, 2),
    "lognormal, sigma 0.1": three_param_lognormal(0.1),
    "uniform from 1 to 1.5": stats.uniform(1, 0.5),
}
COUNTS = {
    "1,000": 1000,
    "10,000,000": 10**7,
    "Poisson(3)": stats.poisson(3),
    "Poisson(200)": stats.poisson(200),
    "nbinom(2.5, 0.1)": stats.nbinom(2.5, 0.1),
    "randint(0, 2500)": stats.randint(0, 2500),
}


def first_quantile(make):
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make().ppf(0.999)
    return figure(time.perf_counter() - start) + " (warns)" * bool(caught)


def costs():
    rows = (
        [name, *(first_quantile(lambda claim=claim, n=n: compound(claim, n)) for n in COUNTS.values())]
        for name, claim in CLAIMS.items()
    )
    print_table("Seconds for a compound sum", ["Claim", *COUNTS], rows)
    terms = {"gamma": lambda k: stats.gamma(1 + k % 7), "Student's t": lambda k: stats.t(3 + k % 7)}

    def of_sum(term, count):
        return first_quantile(lambda: sum(variable(term(k)) for k in range(count)))

    rows = ([name, *(of_sum(term, count) for count in (10, 100, 1000))] for name, term in terms.items())
    print_table("Seconds for a sum of distinct terms", ["Terms", "10", "100", "1,000"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "costs" in sys.argv:
        costs()
    else:
        header = ["Law", "Library", "Time", *(f"Error at {tail:g}" for tail in TAILS)]
        print_table("Arithmetic", header, beside_peers())
