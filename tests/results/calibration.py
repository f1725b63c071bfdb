"""Measure how often limits cover and tests reject, and how near fits come to the truth.

``python -m tests.results.calibration [PART] [SAMPLES [WORDS]]`` prints Markdown. The parts are losses,
coverage, families, mixtures, regression, hard, size, family_size, searches and nested.
Words keep only the rows whose names hold one of them.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.benchmarks.measure import print_table
from tests.data.designs import inspected, inspected_once, non_detects, suspended
from tests.fitting.helpers import with_covariates
from tests.fitting.truths import FAMILIES, KINDS, loss, random_truth

STATISTICS = ("ad", "ks", "cvm", "filliben", "sw", "chi2")
TRUTH, KNOWN = lognormal(1.0), {"floc": 0}
#: What the tests' power is measured against.
TWO_HUMPS = lnstats.lognormal_mixture(-0.7, 0.7, 0.35, 0.35, 0.5)
SEARCHED = [family for family in FAMILIES if family != "log_lognormal_sum"]  # it is fitted as the sum is
#: A family, its true shapes, and values at which to hold the first.
NESTINGS = [
    (stats.t, (3,), (1, 4, 40)),
    (stats.gengamma, (2, 1.2), (0.05, 1, 20)),
    (stats.burr12, (2, 1.5), (1, 4, 30)),
    (stats.exponweib, (2, 1.2), (0.1, 1, 30)),
    (stats.skewnorm, (3,), (-3, 1, 10)),
    (stats.genextreme, (-0.1,), (-0.4, 0, 0.3)),
]
LEAST_SEEN = 3  # uncensored values, without which a sample is drawn again


def as_drawn(options):
    return lambda truth, n, rng: (truth.rvs(n, random_state=rng), options)


def censored(observe, options):
    def draw(truth, n, rng):
        while True:
            data = observe(truth.rvs(n, random_state=rng), rng)
            if np.isfinite(data.high - data.low).sum() >= LEAST_SEEN:
                return data, options

    return draw


def binned(truth, n, rng):
    while True:
        counts, edges = np.histogram(truth.rvs(n, random_state=rng), [0, 0.3, 0.6, 1, 1.5, 2.5, 5, np.inf])
        if np.count_nonzero(counts) >= LEAST_SEEN:
            return lnstats.Binned(counts, edges), KNOWN


def overlapping(truth, n, rng):
    """Units are inspected once, and some failed younger than another that survived."""
    while True:
        data = inspected_once(truth.rvs(n, random_state=rng), rng)
        if data.high.min() < data.low.max():
            return data, KNOWN


def few_detects(truth, n, rng):
    while True:
        x, limit = truth.rvs(n, random_state=rng), truth.isf(1.5 / n)
        if 1 <= (x > limit).sum() <= 2:
            return lnstats.Censored.left(np.maximum(x, limit), x < limit), KNOWN


def rounded(truth, n, rng):
    return 3 + np.round(truth.rvs(n, random_state=rng), 1), {"resolution": 0.1}


def truncated(truth, n, rng):
    return truth.ppf(rng.uniform(truth.cdf(0.4), 1, n)), {"floc": 0, "truncation": (0.4, None)}


def entered_late(truth, n, rng):
    entry = rng.uniform(0, 0.8, n)
    x, stop = truth.ppf(rng.uniform(truth.cdf(entry), 1)), entry + rng.lognormal(1, 0.5, n)
    return lnstats.Censored.right(np.minimum(x, stop), x > stop), {"floc": 0, "truncation": (entry, None)}


def mixed(x, rng):
    """Each row is seen in one of three ways."""
    ways = [observe(x, rng) for observe in (non_detects, suspended, inspected)]
    way = rng.integers(3, size=len(x))
    return lnstats.Censored(*(np.choose(way, [getattr(one, end) for one in ways]) for end in ("low", "high")))


def chosen(name):
    return not sys.argv[3:] or any(word in name for word in sys.argv[3:])


def percentiles(found):
    return " / ".join(f"{value:.1f}" if value < 100 else f"{value:.0e}" for value in found)


def losses(samples=300):
    """Each kind of truth is sampled equally often at 50, 200 and 1,500 values."""

    rows = []
    for family in filter(chosen, SEARCHED):
        for kind in KINDS:
            rng, found = np.random.default_rng(0), {"auto": [], "mle": []}
            for k in range(samples):
                truth, n = random_truth(family, kind, rng), (50, 200, 1500)[k % 3]
                x = truth.rvs(n, random_state=rng)
                for method, results in found.items():
                    with warnings.catch_warnings(record=True) as caught:
                        warnings.simplefilter("always", lnstats.FitWarning)
                        fitted = truth.dist(*truth.dist.fit(x, method=method))
                    warned = any(entry.category is lnstats.FitWarning for entry in caught)
                    results.append(
                        [loss(truth, fitted, n), fitted.std() > 10 * max(truth.std(), x.std()), warned]
                    )
            rows.append([f"`{family}`", kind])
            for lost, wild, warned in (np.transpose(results) for results in found.values()):
                spread = percentiles(np.percentile(lost, [50, 90, 100], method="nearest"))
                rows[-1] += [spread, f"{100 * wild.mean():.1f}", f"{100 * warned.mean():.1f}"]
            print(*rows[-1], file=sys.stderr)
    columns = ["Loss", "Wild", "Warns", 'Loss of `"mle"`', "Wild", "Warns"]
    print_table("Losses", ["Family", "Truths", *columns], rows)


def covered(result, truth, p):
    """Return how each 95% limit covers: those of the mean, of two quantiles and of a new value, then tolerance."""
    true = np.append(truth.mean(), truth.ppf(p))
    low, high = np.column_stack([result.mean_interval(0.9), result.quantile_interval(p, 0.9)])
    below, above = truth.cdf(result.prediction_interval(0.9))
    held = np.ptp(truth.cdf(result.tolerance_interval(0.9)))
    return [*np.ravel([low <= true, true <= high], order="F"), 1 - below, above, held >= 0.9]


def coverage(samples=1000):
    cases = [
        ("complete", 6, TRUTH, as_drawn(KNOWN)),
        ("non-detects", 10, TRUTH, censored(non_detects, KNOWN)),
        ("suspensions", 10, TRUTH, censored(suspended, KNOWN)),
        ("inspections", 10, TRUTH, censored(inspected, KNOWN)),
        ("binned", 10, TRUTH, binned),
        ("truncated", 10, TRUTH, truncated),
        ("inspected once", 40, TRUTH, overlapping),
        ("one or two detects", 10, TRUTH, few_detects),
        ("free threshold", 10, TRUTH, as_drawn({})),
        ("free threshold", 50, TRUTH, as_drawn({})),
        ("free threshold, suspensions", 15, TRUTH, censored(suspended, {})),
        ('free threshold, `"l_moments"`', 20, TRUTH, as_drawn({"method": "l_moments"})),
        ('free threshold, `"mm"`', 20, TRUTH, as_drawn({"method": "mm"})),
        ("`weibull_min(1.5)`, suspensions", 10, stats.weibull_min(1.5, scale=2), censored(suspended, KNOWN)),
        ("`genextreme(-0.1)`", 20, stats.genextreme(-0.1), as_drawn({})),
    ]
    rows = []
    for name, n, truth, draw in cases:
        if not chosen(name):
            continue
        rng = np.random.default_rng(0)
        hits = []
        for _ in range(samples):
            data, options = draw(truth, n, rng)
            hits.append(covered(lnstats.fit(truth.dist, data, **options), truth, [0.05, 0.95]))
        rows.append([name, str(n), *paired_rates(hits)])
        print(*rows[-1], file=sys.stderr)
    columns = ["Mean", "5% quantile", "95% quantile", "Next value", "Tolerance"]
    print_table("Coverage", ["Data", "n", *columns], rows)


def families(samples=300):
    """Every sample has a truth of its own, and 30, 100 or 400 values."""
    rows = []
    cases = [
        ("usual", KINDS[:1], False),
        ("the other four", KINDS[1:], False),
        ("usual, censored", KINDS[:1], True),
    ]
    for family in filter(chosen, SEARCHED):
        for name, kinds, hidden in cases:
            rng, hits = np.random.default_rng(0), []
            for k in range(samples):
                truth = random_truth(family, kinds[k % len(kinds)], rng)
                x, limit = truth.rvs((30, 100, 400)[k % 3], random_state=rng), truth.ppf(0.25)
                data = lnstats.Censored.left(np.maximum(x, limit), x < limit) if hidden else x
                hits.append(covered(lnstats.fit(truth.dist, data), truth, [0.01, 0.99]))
            rows.append([f"`{family}`", name, *paired_rates(hits)])
            print(*rows[-1], file=sys.stderr)
    columns = ["Mean", "1% quantile", "99% quantile", "Next value", "Tolerance"]
    print_table("Coverage after a default fit", ["Family", "Truths", *columns], rows)


def mixtures(samples=150):
    """Neighbouring mus lie 0.3 to 2.5 apart, sigmas are 0.25 to 0.9, and the weights are Dirichlet(5)."""
    rows = []
    for count in 2, 3, 4:
        rng, family, losses, hits = np.random.default_rng(0), lnstats.LognormalMixture(count), [], []
        for k in range(samples):
            mu, sigma = np.cumsum(rng.uniform(0.3, 2.5, count)), rng.uniform(0.25, 0.9, count)
            truth, n = family(*mu, *sigma, *rng.dirichlet([5] * count)[:-1]), (60, 300, 2000)[k % 3]
            result = lnstats.fit(family, truth.rvs(n, random_state=rng))
            losses.append(loss(truth, result.dist, n))
            hits.append(covered(result, truth, [0.01, 0.99]))
        rows.append(
            [
                str(count),
                percentiles(np.percentile(losses, [50, 90, 100], method="nearest")),
                *paired_rates(hits),
            ]
        )
        print(*rows[-1], file=sys.stderr)
    print_table(
        "Mixtures",
        ["Components", "Loss", "Mean", "1% quantile", "99% quantile", "Next value", "Tolerance"],
        rows,
    )


def hard(samples=1000):
    """Designs with many parameters for their size. The true coefficient is 0, and the true sigma is 1."""

    def detected(n, share, rng):
        y, limit = rng.lognormal(size=n), TRUTH.ppf(share)
        return lnstats.Censored.left(np.maximum(y, limit), y < limit)

    def covariates(n, count, share):
        return lambda rng: lnstats.regress(detected(n, share, rng), rng.normal(size=(n, count)))

    def pairs(rng):
        site = np.repeat(np.arange(12), 2).astype(str)
        return lnstats.regress(detected(24, 0.1, rng), {"x0": rng.normal(size=24), "site": site})

    def wells(rng):
        well = np.repeat(np.arange(4), [3, 6, 4, 5])
        y = np.exp(2 * rng.normal(size=4)[well] + rng.normal(size=18))
        return lnstats.regress(y, {"x0": well > 1}, groups=well)

    def once(rng):
        return lnstats.regress(inspected_once(rng.lognormal(size=60), rng), rng.normal(size=(60, 3)))

    cases = {
        "4 covariates, 10 rows, 15% non-detects": covariates(10, 4, 0.15),
        "25 covariates, 60 rows, 20% non-detects": covariates(60, 25, 0.2),
        "12 sites measured twice, 10% non-detects": pairs,
        "4 groups, a covariate between them": wells,
        "3 covariates, 60 units inspected once": once,
    }
    rows = []
    for name in filter(chosen, cases):
        rng, hits = np.random.default_rng(0), []
        while len(hits) < samples:
            try:
                found = cases[name](rng).confidence_interval(0.9)
            except ValueError:  # the rows that are seen fit exactly
                continue
            hits.append(
                [
                    hit
                    for key, true in (("x0", 0), ("sigma", 1))
                    for hit in (found[key].low <= true, true <= found[key].high)
                ]
            )
        rows.append([name, *paired_rates(hits)])
        print(*rows[-1], file=sys.stderr)
    print_table("Hard designs", ["Design", "Coefficient", "Sigma"], rows)


def regression(samples=1000):
    """The log's mean is 0.5 x, with x evenly from -1 to 1, and its variance is 1 at x = 1, where limits are sought."""

    def complete(y, rng):
        return y

    cases = [
        ("non-detects", 12, non_detects, {}),
        ("suspensions", 12, suspended, {}),
        ("truncated", 20, complete, {"truncation": (0.4, None)}),
        ("`sigma=x`", 15, complete, {"sigma": True}),
        ("free threshold", 20, complete, {"threshold": None}),
        ("6 groups", 18, complete, {"groups": np.arange(18) % 6}),
        ("8 groups, non-detects", 24, non_detects, {"groups": np.arange(24) % 8}),
    ]
    rows, true = [], np.r_[0.5, np.exp(1), np.exp(0.5) * TRUTH.ppf([0.05, 0.95])]
    for name, n, observe, options in cases:
        if not chosen(name):
            continue
        rng, x, new, hits = np.random.default_rng(0), np.linspace(-1, 1, n), {"x": 1.0}, []
        options = options | ({"sigma": {"x": x}} if "sigma" in options else {})
        least = options.get("truncation", [0.0])[0]
        while len(hits) < samples:
            errors = stats.norm.ppf(rng.uniform(TRUTH.cdf(least / np.exp(0.5 * x)), 1))
            if "groups" in options:
                errors = (errors + rng.normal(size=n)[options["groups"]]) / np.sqrt(2)
            y = observe(np.exp(0.5 * x + errors * np.exp(0.3 * (x - 1) * ("sigma" in options))), rng)
            if observe is not complete and np.isfinite(y.high - y.low).sum() <= LEAST_SEEN:
                continue
            result = lnstats.regress(y, {"x": x}, **options)
            found = [result.confidence_interval(0.9)["x"], result.mean_interval(new, 0.9)]
            low, high = np.column_stack([*found, result.quantile_interval(new, [0.05, 0.95], 0.9)])
            below, above = TRUTH.cdf(np.ravel(result.prediction_interval(new, 0.9)) / np.exp(0.5))
            hits.append([*np.ravel([low <= true, true <= high], order="F"), 1 - below, above])
        rows.append([name, str(n), *paired_rates(hits)])
        print(*rows[-1], file=sys.stderr)
    print_table(
        "Regression", ["Data", "n", "Slope", "Mean", "5% quantile", "95% quantile", "Next value"], rows
    )


def paired_rates(hits):
    rates = [f"{100 * rate:.1f}" for rate in np.mean(hits, axis=0)]
    return [" / ".join(rates[k : k + 2]) for k in range(0, len(rates), 2)]


def size(samples=1000):
    cases = [
        ("complete, free threshold", as_drawn({})),
        ("rounded to 0.1, free threshold", rounded),
        ("non-detects", censored(non_detects, KNOWN)),
        ("suspensions", censored(suspended, KNOWN)),
        ("inspections", censored(inspected, KNOWN)),
        ("a mixture of those three", censored(mixed, KNOWN)),
        ("binned", binned),
        ("late entry and suspensions", entered_late),
    ]
    rows = []
    for name, draw in cases:
        if not chosen(name):
            continue
        rng, cells = np.random.default_rng(0), []
        true, wrong = ([draw(law, 60, rng) for _ in range(samples)] for law in (TRUTH, TWO_HUMPS))
        for statistic in STATISTICS:
            settings = {"statistic": statistic, "n_mc_samples": 39, "rng": rng}
            of_true, of_wrong = (
                [lnstats.goodness_of_fit(lognormal, data, **settings, **options) for data, options in drawn]
                for drawn in (true, wrong[: samples // 4])
            )
            cell = rejected([test.pvalue for test in of_true])
            if not true[0][1] and of_true[0].classical_pvalue is not None:
                cell += f" ({rejected([test.classical_pvalue for test in of_true])})"
            cells.append(f"{cell} / {rejected([test.pvalue for test in of_wrong], digits=0)}")
        rows.append([name, *cells])
        print(*rows[-1], file=sys.stderr)
    print_table("Size / power", ["Data", *STATISTICS], rows)


def rejected(pvalues, level=0.05, digits=1):
    return f"{100 * np.mean(np.less_equal(pvalues, level)):.{digits}f}"


def family_size(samples=400):
    """Every sample has 60 values, and for the size a truth of its own."""
    rows = []
    for name in filter(chosen, SEARCHED):
        rng, family = np.random.default_rng(0), getattr(lnstats, name)

        def pvalue(law, rng=rng, family=family):
            x = law.rvs(60, random_state=rng)
            return lnstats.goodness_of_fit(family, x, n_mc_samples=19, rng=rng, progress=False).pvalue

        true = [pvalue(random_truth(name, KINDS[k % len(KINDS)], rng)) for k in range(samples)]
        wrong = [pvalue(TWO_HUMPS) for _ in range(samples // 8)]
        rows.append([f"`{name}`", *(rejected(true, p) for p in (0.05, 0.1, 0.5)), rejected(wrong, digits=0)])
        print(*rows[-1], file=sys.stderr)
    print_table("Tests after a default fit", ["Family", "At 5%", "At 10%", "At 50%", "Power at 5%"], rows)


def searches(samples=30):
    rng = np.random.default_rng(0)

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
                fit = dist.fit(x, method="mle")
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


def nested(samples=40):
    """Count the free fits that are called a success, though holding the first shape gives a likelier one."""
    rng, rows = np.random.default_rng(0), []
    for family, shapes, held in NESTINGS:
        fits = (
            lambda y, x, family=family, **fixed: lnstats.fit(
                family, y, floc=0 if family.a == 0 else None, **fixed
            ),
            lambda y, x, family=family, **fixed: lnstats.regress(y, x, dist=family, **fixed),
        )
        rows.append([f"`{family.name}`"])
        for effect, fit in zip((0.0, 0.5), fits):
            lesser = failed = 0
            for _ in range(samples):
                data = with_covariates(
                    family, shapes, rng.choice([20, 30, 60]), rng, effect, rng.uniform(0.5, 1)
                )
                failed += not (free := fit(*data)).success
                others = (fit(*data, f0=value) for value in held * free.success)
                lesser += any(one.method == free.method and one.loglik > free.loglik + 0.05 for one in others)
            rows[-1] += [str(lesser), str(failed)]
    print_table("Nested fits", ["Family", "Lesser", "No success", "Lesser regression", "No success"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lnstats.FitWarning)
    for part in (losses, coverage, families, mixtures, regression, hard, size, family_size, searches, nested):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(*map(int, sys.argv[2:3]))
