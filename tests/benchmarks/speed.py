"""Measure time, peak memory and error beside SciPy and the installed peers.

``python -m tests.benchmarks.speed [PART ...]`` prints Markdown. Set-up is always counted.
"""

import sys
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
from scipy import signal, stats

import lnstats
from tests.benchmarks.measure import duration, figure, peak_bytes, print_table, seconds
from tests.benchmarks.peers import distribution_peers, fitting_peers, regression_peers
from tests.reference import exact
from tests.regression import calibration as regressions

ORDINARY = [
    ("lognormal_sum", (0.1, 0.4, 1.0, 0.7, -0.3)),
    ("normal_product", (1.5, 2.0, 1.0, 0.8, 0.2)),
    ("genlogistic_sum", (2.0, 3.0, 5.0)),
    ("three_param_lognormal", (0.8,)),
]
SHARED_WITH_PEERS = [
    ("lognormal_sum", (0, 0, 1, 1, 0)),
    ("normal_product", (1.5, 2, 1, 0.8, 0)),
    ("genlogistic_sum", (1, 1, 5)),
    ("three_param_lognormal", (0.8,)),
]
#: The method, the number of points, and whether each has its own parameters.
LOADS = {
    "cdf, one point": ("cdf", 1, False),
    "ppf, one point": ("ppf", 1, False),
    "cdf, 1,000 points": ("cdf", 1000, False),
    "pdf, a million": ("pdf", 10**6, False),
    "cdf, a million": ("cdf", 10**6, False),
    "ppf, a million": ("ppf", 10**6, False),
    "rvs, a million": ("rvs", 10**6, False),
    "cdf, 3,000 with own parameters": ("cdf", 3000, True),
    "ppf, 3,000 with own parameters": ("ppf", 3000, True),
}
FAMILIES = [family for family, _ in ORDINARY]
DRAWS = 40  # of parameters, for each family

RNG = np.random.default_rng(0)


def job(dist, shapes, method, size, own=False):
    """Return ``call(k)``, which evaluates at shapes that differ slightly with k."""
    first = shapes[0] * (1 + (RNG.uniform(0, 0.1, size) if own else 0))
    if method == "rvs":
        return lambda k: dist.rvs(first * (1 + k * 1e-6), *shapes[1:], size=size, random_state=RNG)
    x = RNG.random(size) if method == "ppf" else dist.rvs(first, *shapes[1:], size=size, random_state=RNG)
    return lambda k: getattr(dist, method)(x, first * (1 + k * 1e-6), *shapes[1:])


@cache
def drawn(family):
    """Return shapes from all over the usual range. Three in ten correlations are within 0.05 of 1 in size."""
    rng = np.random.default_rng(1)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), DRAWS))

    signs = rng.choice([-1, 1], (2, DRAWS))
    rho = np.where(
        rng.random(DRAWS) < 0.7, rng.uniform(-0.95, 0.95, DRAWS), signs[0] * (1 - spread(1e-4, 0.05))
    )
    shapes = {
        "lognormal_sum": (*rng.normal(size=(2, DRAWS)), spread(0.03, 4), spread(0.03, 4), rho),
        "normal_product": (spread(0.1, 30), signs[1] * spread(0.1, 30), *np.ones((2, DRAWS)), rho),
        "genlogistic_sum": (spread(0.05, 100), spread(0.05, 100), spread(1, 1000)),
        "three_param_lognormal": (spread(0.03, 4),),
    }
    return np.transpose(shapes[family]).tolist()


def median_and_worst(values, show=figure):
    return f"{show(np.median(values))} / {show(np.max(values))}"


def evaluation():
    def ratio(family, shapes, load):
        ours, theirs = job(getattr(lnstats, family), shapes, *load), job(stats.lognorm, (0.8,), *load)
        return seconds(ours, 0.05, 15) / seconds(theirs, 0.05, 15)

    def rows():
        for name, load in LOADS.items():
            yield (
                name,
                *(median_and_worst([ratio(one, shapes, load) for shapes in drawn(one)]) for one in FAMILIES),
            )
        peaks = (
            peak_bytes(job(getattr(lnstats, family), shapes, "cdf", 10**7)) for family, shapes in ORDINARY
        )
        yield "Peak memory over input, cdf of 1e7", *(figure(peak / 8e7) for peak in peaks)

    print_table(
        "Time over scipy.stats.lognorm's", ["Median / worst", *(f"`{one}`" for one in FAMILIES)], rows()
    )


def searches():
    def times(dist, shapes):
        x, found = dist.rvs(*shapes, size=300, random_state=RNG), []
        fit = seconds(lambda _: found.append(lnstats.fit(dist, x)), most=2)
        return fit, seconds(lambda k: found[k - 1].quantile_interval(0.95), most=2)

    def rows():
        for family in FAMILIES:
            both = np.transpose([times(getattr(lnstats, family), shapes) for shapes in drawn(family)])
            yield f"`{family}`", *(median_and_worst(part, duration) for part in both)

    print_table(
        "300 values, with nothing fixed", ["Median / worst", "The fit", "A quantile's interval"], rows()
    )


def gradients():
    loads = {
        "one point": (1, False),
        "1,000 with own parameters": (1000, True),
        "1,000": (1000, False),
        "100,000": (10**5, False),
    }

    def ratio(dist, shapes, size, own):
        first = shapes[0] * (1 + (RNG.uniform(0, 0.1, size) if own else 0))
        x = dist.rvs(first, *shapes[1:], size=size, random_state=RNG)
        both = seconds(lambda k: dist.gradient("logpdf", x, first * (1 + k * 1e-6), *shapes[1:]), 0.05)
        return both / seconds(lambda k: dist.logpdf(x, first * (1 - k * 1e-6), *shapes[1:]), 0.05)

    def cell(family, load):
        return median_and_worst([ratio(getattr(lnstats, family), shapes, *load) for shapes in drawn(family)])

    rows = ([name, *(cell(family, load) for family in FAMILIES)] for name, load in loads.items())
    print_table(
        "Gradient of logpdf over its value", ["Median / worst", *(f"`{name}`" for name in FAMILIES)], rows
    )


def true_upper_tail(family, shapes, x):
    return float(exact.mp.exp(getattr(exact, family)(*shapes, x)[2]))


def peers():
    # A frozen distribution starts with no tables, so building one counts the set-up.
    def row(name, build, family, shapes):
        ours = getattr(lnstats, family)(*shapes)

        def timed(method, argument):
            def on(part):
                return seconds(lambda _: getattr(build(family, shapes), method)(part))

            if np.size(argument) > 1 and (few := on(argument[:: argument.size // 2][:2])) > 0.05:
                return f"about {duration(few * argument.size / 2)}"  # too slow to wait for
            return duration(on(argument))

        x, far = ours.rvs(1000, random_state=1), ours.isf([0.3, 1e-20])
        errors = (
            build(family, shapes).sf(far)
            / np.array([true_upper_tail(family, shapes, point) for point in far])
            - 1
        )
        times = (
            timed("cdf", x[:1]),
            timed("cdf", x),
            timed("ppf", np.linspace(0.01, 0.99, 100)),
            timed("rvs", 10**5),
        )
        return f"`{family}{shapes}`", name, *times, *(f"{abs(error):.0e}" for error in errors)

    def rows():
        for family, shapes in SHARED_WITH_PEERS:
            builders = {
                "lnstats": lambda name, values: getattr(lnstats, name)(*values),
                **distribution_peers(family),
            }
            yield from (row(name, build, family, shapes) for name, build in builders.items())

    header = [
        "Distribution",
        "Library",
        "cdf, 1",
        "cdf, 1,000",
        "ppf, 100",
        "rvs, 1e5",
        "Error of sf at 0.3",
        "at 1e-20",
    ]
    print_table("Beside the peers", header, rows())


def sigma_by_brute_force(x):
    """Return s at the highest interior peak of the profile likelihood, on a fine grid; None without a peak."""
    gap = np.ptp(x) * np.geomspace(1e-8, 300, 6000)
    logs = np.log1p((x - x.min()) / gap[:, None])
    profile = -np.log(logs.std(axis=1) * gap) - logs.mean(axis=1)
    peaks = signal.argrelmax(profile)[0]
    return logs[peaks[profile[peaks].argmax()]].std() if peaks.size else None


def fits():
    samples = [5 + RNG.lognormal(0, 0.6, size) for size in (50, 1000, 100_000)]
    awkward = [
        unit * (offset + RNG.lognormal(0, s, size))
        for unit, offset, s, size in [(1e-6, 5, 0.5, 100), (1, 1e6, 0.5, 100), (1, 5, 0.2, 20), (1, 5, 1, 15)]
        * 25
    ]
    solvable = [(x, s) for x in awkward if (s := sigma_by_brute_force(x))]

    def misses(fit, x, s):
        try:
            return not abs(fit(x)[0] / s - 1) < 0.02
        except Exception:
            return True

    def rows():
        for name, fit in {"lnstats": lnstats.three_param_lognormal.fit, **fitting_peers()}.items():
            fit(samples[0])  # imports the peer
            times = [duration(seconds(lambda _, x=x, fit=fit: fit(x))) for x in samples]
            memory = peak_bytes(lambda _, fit=fit: fit(samples[-1])) / samples[-1].nbytes
            yield (
                name,
                *times,
                figure(memory),
                f"{sum(misses(fit, *case) for case in solvable)} of {len(solvable)}",
            )

    header = ["Values", "50", "1,000", "100,000", "Peak memory over input", "Maxima missed"]
    print_table("One three-parameter lognormal fit", header, rows())


def batches():
    many, dist = 5 + RNG.lognormal(0, 0.6, (2000, 50)), lnstats.three_param_lognormal
    jobs = {
        "2,000 fits of 50 values": (
            lambda _: dist.fit(many, axis=1),
            lambda _: [stats.lognorm.fit(x) for x in many],
        ),
        "Test of 50 values, 1,999 resamples": (
            lambda _: lnstats.goodness_of_fit(dist, many[0], n_mc_samples=1999),
            lambda _: stats.goodness_of_fit(stats.lognorm, many[0], n_mc_samples=1999),
        ),
    }
    lives, stops = 5 + RNG.lognormal(1, 0.6, (2, 10**6))
    censored = lnstats.Censored.right(np.minimum(lives, stops), stops < lives)
    jobs["A million values, half censored, each at its own time"] = (lambda _: dist.fit(censored), None)
    for family, shapes in ORDINARY[:3]:
        other = getattr(lnstats, family)
        for size in (2000, 100_000):
            x = other.rvs(*shapes, size=size, random_state=1)
            known = {"fn": 5} if family == "genlogistic_sum" else {}
            jobs[f"`{family}.fit`, {size:,} values"] = (
                lambda _, o=other, x=x, known=known: o.fit(x, **known),
                None,
            )
        jobs[f"Test of `{family}`, 300 values, 99 resamples"] = (
            lambda _, o=other, x=x: lnstats.goodness_of_fit(o, x[:300], progress=False),
            None,
        )
    rows = (
        (
            name,
            duration(seconds(ours)),
            f"{peak_bytes(ours) / 1e6:.0f} MB",
            duration(seconds(theirs)) if theirs else "",
        )
        for name, (ours, theirs) in jobs.items()
    )
    print_table("Other fits and tests", ["Job", "lnstats", "Peak memory", "SciPy"], rows)


def regression():
    def ours(y, hidden, x, weibull=False, **options):
        options |= {"dist": stats.weibull_min} if weibull else {}
        return lnstats.regress(lnstats.Censored.right(y, hidden), x, **options).params["x0"]

    def sample(size, between=0.0):
        x, effects = RNG.normal(size=(size, 5)), RNG.normal(0, between, size // 5).repeat(5)
        y = np.exp(x @ [0.5, -0.3, 0.2, 0, 0.1] + RNG.normal(0, 0.8, size) + effects)
        stop = np.quantile(y, 0.7)
        return np.minimum(y, stop), y > stop, x

    samples, rows = [sample(size) for size in (1000, 10**4, 10**5)], []
    for weibull, (name, fit) in product((False, True), ({"lnstats": ours} | regression_peers()).items()):
        fit = partial(fit, weibull=weibull)
        miss = abs(fit(*samples[0]) / ours(*samples[0], weibull) - 1)
        times = [duration(seconds(lambda _, one=one, fit=fit: fit(*one))) for one in samples]
        memory = peak_bytes(lambda _, fit=fit: fit(*samples[2])) / samples[2][2].nbytes
        rows.append(
            [("lognormal", "Weibull")[weibull], name, *times, figure(memory), f"{miss:.0e}" if miss else ""]
        )
    print_table(
        "Regression",
        ["Family", "Rows", "1,000", "10,000", "100,000", "Peak memory over X", "Slope differs by"],
        rows,
    )
    grouped, groups = sample(50_000, 0.8), np.arange(50_000) // 5
    print("\n10,000 groups of five:", duration(seconds(lambda _: ours(*grouped, groups=groups))))
    million = sample(10**6)
    print("A million rows:", duration(seconds(lambda _: ours(*million))))
    print("A threshold, 1,000 rows:", duration(seconds(lambda _: ours(*samples[0], threshold=None))))


def family_regression():
    """Two covariates, a fifth of the rows censored, and nothing fixed but a logistic sum's n."""
    rows = []
    for name in "sum", "product", "logistic sum", "Weibull", "gamma":
        rows.append([name])
        for size in 400, 1000, 10**4, 10**5:
            x = RNG.normal(size=(size, 2))
            truth = regressions.law(name, x @ [0.8, -0.3])
            y = regressions.seen(truth.rvs(size, random_state=RNG), truth, "suspensions", RNG)
            fit = partial(lnstats.regress, y, x, dist=truth.dist, **regressions.MODELS[name][2])
            rows[-1].append(
                f"{duration(seconds(lambda _, fit=fit: fit()))}, {peak_bytes(lambda _, fit=fit: fit()) / 1e6:.0f} MB"
            )
    print_table("Regression in other families", ["Rows", "400", "1,000", "10,000", "100,000"], rows)


PARTS = {
    part.__name__: part
    for part in (evaluation, searches, gradients, peers, fits, batches, regression, family_regression)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(
        "scipy.stats.lognorm.cdf on 1e6 points:", duration(seconds(job(stats.lognorm, (0.8,), "cdf", 10**6)))
    )
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
