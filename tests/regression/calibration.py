"""Measure the size and the power of a regression's tests, and how often its limits cover in other families.

``python -m tests.regression.calibration [PART] [SAMPLES [WORDS]]`` prints Markdown. The parts are terms, goodness and
coverage. Words keep only the rows whose names hold one of them.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import lnstats
from tests.benchmarks.measure import print_table
from tests.results.calibration import chosen, paired_rates

#: A family, its shapes, and the options of its fit.
MODELS = {
    "lognormal": (lnstats.three_param_lognormal, (1.0,), {}),
    "Weibull": (stats.weibull_min, (1.7,), {}),
    "gamma": (stats.gamma, (3,), {}),
    "Gumbel": (stats.gumbel_r, (), {"on": "loc"}),
    "sum": (lnstats.lognormal_sum, (0, -0.5, 0.3, 1.1, 0.2), {}),
    "product": (lnstats.normal_product, (3, 2, 1, 1, 0.3), {}),
    "logistic sum": (lnstats.genlogistic_sum, (0.8, 1.5, 2), {"on": "loc", "fn": 2}),
}
SLOW = "sum", "product", "logistic sum"  # these get a quarter of the samples


def law(name, predictor):
    family, shapes, options = MODELS[name]
    return family(*shapes, **({"loc": predictor} if "on" in options else {"scale": np.exp(predictor)}))


def deviation(name):
    """Return the change in the predictor that moves a row by a standard deviation, as its quartiles show that."""
    quartiles = law(name, 0.0).ppf([0.25, 0.75])
    return np.ptp(quartiles if "on" in MODELS[name][2] else np.log(quartiles)) / 1.349


def seen(y, truth, censoring, rng):
    """About a fifth are hidden: below one limit, above one, or above one of each row's own."""
    if censoring == "complete":
        return y
    if censoring == "non-detects":
        return lnstats.Censored.left(np.maximum(y, limit := np.median(truth.ppf(0.2))), y < limit)
    end = np.median(truth.ppf(0.8)) if censoring == "one end" else truth.ppf(rng.uniform(0.6, 1, len(y)))
    return lnstats.Censored.right(np.minimum(y, end), y > end)


def fits(name, table, predictor, censoring, samples, source=None, **more):
    """Fit the named model to samples of its own, or of another `source`."""
    rng, truth = np.random.default_rng(0), law(source or name, predictor)
    for _ in range(samples // (4 if name in SLOW else 1)):
        y = truth.rvs(len(predictor), random_state=rng)
        if "groups" in more:
            y *= np.exp(rng.normal(0, 0.7, len(y)))[more["groups"]]
        yield lnstats.regress(
            seen(y, truth, censoring, rng), table, dist=MODELS[name][0], **MODELS[name][2], **more
        )


def percent(pvalues):
    return [f"{100 * rate:.1f}" for rate in np.mean(np.array(pvalues) <= 0.05, axis=0)]


def terms(samples=600):
    """18 rows, with a number and a factor of three levels. For the power, both have an effect."""
    table = {"dose": np.random.default_rng(1).normal(size=18), "site": np.tile(list("abc"), 6)}
    cases = [
        ("lognormal", "non-detects", {}),
        ("lognormal", "suspensions", {}),
        ("lognormal", "complete", {"sigma": {"dose": table["dose"]}}),
        ("lognormal", "complete", {"groups": np.arange(18) // 3}),
        ("lognormal", "complete", {"threshold": None}),
        ("Weibull", "complete", {}),
        *((name, "suspensions", {}) for name in MODELS if name != "lognormal"),
    ]
    effects, rows = table["dose"] + 1.5 * (table["site"] == "b"), []
    for name, censoring, more in cases:
        if chosen(title := ", ".join([name, censoring, *(f"`{key}`" for key in more)])):
            size, power = (
                percent([[one.test(term).pvalue for term in table] for one in results])
                for results in (
                    fits(name, table, np.zeros(18), censoring, samples, **more),
                    fits(name, table, deviation(name) * effects, censoring, samples // 3, **more),
                )
            )
            rows.append([title, size[0], power[0], size[1], power[1]])
            print(*rows[-1], file=sys.stderr)
    print_table(
        "Tests of terms", ["Model and data", "A coefficient: size", "Power", "A factor: size", "Power"], rows
    )


def goodness(samples=400):
    """40 rows and one covariate. With 19 resamples a test at 5% is rough, but has its size."""
    x, rows = np.linspace(-1, 1, 40), []
    cases = [
        ("lognormal", "non-detects", "Weibull"),
        ("Weibull", "one end", "lognormal"),
        ("Weibull", "suspensions", "lognormal"),
        ("sum", "complete", "Weibull"),
    ]
    for name, censoring, other in cases:
        if chosen(title := f"{name}, {censoring}"):
            size, power = (
                percent([[one.goodness_of_fit("ad", 19, k).pvalue] for k, one in enumerate(results)])
                for results in (
                    fits(name, x, x, censoring, samples),
                    fits(name, x, x, censoring, samples // 2, other),
                )
            )
            rows.append([title, *size, *power, other])
            print(*rows[-1], file=sys.stderr)
    print_table("The test of fit", ["Model and data", "Size", "Power", "Against"], rows)


def coverage(samples=1000):
    """30 rows with suspensions, and three covariates. Limits are sought at the end of the first one's range."""
    x = np.column_stack([np.linspace(-1, 1, 30), np.random.default_rng(1).normal(size=(30, 2))])
    new, rows = [[1.0, 0, 0]], []
    for name in filter(chosen, list(MODELS)[1:]):
        truth, hits = law(name, 0.5), []
        true = np.r_[truth.mean(), truth.ppf([0.05, 0.95])]
        for result in fits(name, x, 0.5 * x[:, 0], "suspensions", samples):
            low, high = np.column_stack(
                [result.mean_interval(new, 0.9), result.quantile_interval(new, [0.05, 0.95], 0.9)]
            )
            below, above = truth.cdf(np.ravel(result.prediction_interval(new, 0.9)))
            hits.append([*np.column_stack([low <= true, true <= high]).ravel(), 1 - below, above])
        rows.append([name, *paired_rates(hits)])
        print(*rows[-1], file=sys.stderr)
    print_table(
        "Coverage in other families", ["Family", "Mean", "5% quantile", "95% quantile", "Next value"], rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lnstats.FitWarning)
    for part in (terms, goodness, coverage):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(*map(int, sys.argv[2:3]))
