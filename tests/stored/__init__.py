"""Pickles of every kind of object, as each format wrote them.

``python -m tests.stored`` writes the current format's file, if it is missing. Use the oldest NumPy that the
package supports, since newer ones read its pickles and not always the reverse.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas
from scipy import stats

import lnstats

FOLDER = Path(__file__).parent
DENSE = [[0.09, 0.02, -0.01], [0.02, 0.16, 0.03], [-0.01, 0.03, 0.25]]


def examples():
    """Return at least one object of every stored kind."""
    data = [12, 15, 17, 19, 22, 26, 31, 45, 14, 18, 21, 28, 37, 16]
    lognormal, total = lnstats.three_param_lognormal, lnstats.lognormal_sum(0, 0.5, 0.5, 0.4, 0.3, scale=2)
    product, logistic = lnstats.normal_product(1, 9, 1, 1, 0), lnstats.genlogistic_sum(a=2, b=2, n=3, loc=1)
    with warnings.catch_warnings(action="ignore", category=lnstats.FitWarning):
        fallback = lnstats.fit(lognormal, [1, 2, 3, 5, 20])
        by_rows = lnstats.fit(
            lognormal, data, truncation=(np.arange(14) % 3, None), resolution=1, bounds={"loc": (None, 5)}
        )
    covariates, groups = {"x": np.arange(14) % 5, "site": list("ab") * 7}, list("pppppqqqqrrrrr")
    return {
        "regression": lnstats.regress(
            lnstats.Censored.right(data, np.arange(14) == 7),
            covariates,
            sigma={"x": covariates["x"]},
            truncation=(np.arange(14), None),
        ),
        "grouped regression": lnstats.regress(
            np.sort(data), covariates, groups=groups, weights=1 + np.arange(14) % 2, method="reml"
        ),
        "weibull regression": (
            weibull := lnstats.regress(
                data, covariates, dist=stats.weibull_min, fc=np.tile([2, 3], 7), weights=np.arange(14) > 0
            )
        ),
        "sum regression": lnstats.regress(
            data, covariates, dist=lnstats.lognormal_sum, offset=np.arange(14) / 20
        ),
        "term test": weibull.test("site"),
        "regression test": weibull.goodness_of_fit(n_mc_samples=19, rng=0),
        "normal mixture": logistic.approx("normal_mixture", tol=1e-3),
        "fitted lognormals": total.approx("lognormal_mixture", tol=1e-5),
        "three humps": lnstats.LognormalMixture(components=3)(0, 1, 2, 0.3, 0.4, 0.5, 0.2, 0.3),
        "chi-squares": lnstats.chi2_sum([1, -2], [1.5, 3], [0, 1], 0.5, loc=1),
        "many chi-squares": lnstats.chi2_sum([[1, 2], [3, 0]], sigma=[0, 1]),
        "form": lnstats.normal_product.quadratic_form(
            [1, 0, 2], DENSE, [[1, 2, 0], [0, -1, 0], [0, 0, 0]], 1, 0.5
        ),
        "expression": np.maximum(np.log(product**2), stats.gamma(2)).truncate(lb=1) / logistic.truncate(lb=1),
        "compound": lnstats.compound(total, stats.poisson(3)),
        "family from arithmetic": 2 * total + 1,
        "family": lnstats.NormalProduct(seed=3),
        "sum": total,
        "log sum": lnstats.log_lognormal_sum([0, 1], 0, 1, 2, -0.5),
        "product": product,
        "logistic": logistic,
        "lognormal": lognormal.from_log(1, 0.5, threshold=-2),
        **{
            name: total.approx(name)
            for name in ("edgeworth", "midpoint", "gauss_legendre", "lognormal_mixture")
        },
        "gram_charlier": product.approx("gram_charlier"),
        "normal_logistic": logistic.approx("normal_logistic"),
        "errors": product.approx_errors(),
        "sum_of": lnstats.normal_product.sum_of([1, 2], 3, 1, [1, 2], 0.2),
        "from_log": lnstats.lognormal_sum.from_log([0, 1, 0], [1, 0.5, 0.2], weights=[1, 2, -1]),
        "labelled terms": lnstats.lognormal_sum.from_log(
            pandas.Series([0, 1, 0], pandas.Index(list("abc"), name="asset")), DENSE
        ),
        "log of terms": lnstats.log_lognormal_sum.from_log([0, 1, 0], DENSE, [1, 2, 3], scale=4),
        "from_cov": lnstats.normal_product.from_cov([1, 2, 3], [1, 1, 1]),
        "random effects": lnstats.RandomEffectsLognormal.from_moments(10, 20, within=30, constant="variance"),
        "combined": lnstats.combine_pvalues([0.01, 0.6], [10, 1]),
        "binned": lnstats.Binned([3, 5, 2], [0, 1, 2, 4]),
        "censored": lnstats.Censored([1, None, 3, 4, None], [1, 2, None, 5, None]),
        "scipy approximation": product.approx("pearson3"),
        "fit by rows": by_rows,
        "fit": lnstats.fit(lognormal, data),
        "parameters": fallback.params,
        "fallback fit": fallback,
        "censored fit": lnstats.fit(lognormal, stats.CensoredData(data, right=[50, 50]), floc=0),
        "weighted fit": lnstats.fit(
            lognormal, data, weights=np.arange(14) % 3, truncation=(None, 60), floc=0
        ),
        "binned fit": lnstats.fit(
            lognormal, lnstats.Binned([3, 9, 0, 5, 2], [0, 1, 2, 2.1, 4, np.inf]), floc=0
        ),
        "interval": lnstats.fit(lognormal, data, floc=0).quantile_interval([0.5, 0.9], side="upper"),
        "penalized fit": lnstats.fit(lnstats.genlogistic_sum, data, fn=1),
        "scipy fit": lnstats.fit(stats.gamma, data, floc=0),
        "test": lnstats.goodness_of_fit(lognormal, data, n_mc_samples=19, rng=0),
        "comparison": lnstats.compare(data, n_mc_samples=19, rng=0),
    }


def behaviour(thing):
    """Return numbers that show an object to be whole."""
    if isinstance(thing, lnstats.NormalProduct):
        found = thing.rvs(1, 2, 1, 1, 0, size=2)
    elif hasattr(thing, "ppf"):
        found = [thing.ppf(0.2), thing.cdf(2.0), thing.var()]
        if hasattr(shares := getattr(thing, "contributions", tuple)(), "loc"):
            found += [shares["b"]] + [1] * (shares.index.name == "asset")
    elif isinstance(thing, lnstats.FitResult):
        found = [
            *thing.params,
            *thing.stderr,
            thing.aic,
            thing.success,
            *thing.quantile_interval(0.7, method="wald" if thing.method == "penalized" else "profile"),
        ]
        found += [repr(thing).count("left open")] * (thing.method == "penalized")
    elif isinstance(thing, lnstats.GoodnessOfFitResult):
        found = [thing.statistic, thing.pvalue, thing.critical_value(0.1), *behaviour(thing.fit_result)]
    elif isinstance(thing, lnstats.Comparison):
        found = np.concatenate([behaviour(test) for test in thing.values()])
    elif isinstance(thing, lnstats.RegressionResult):
        new = {"x": 2, "site": "b"}
        found = [*thing.params.values(), *thing.stderr.values(), *thing.group_effects.values(), thing.aic]
        text = repr(thing)
        known = {key: 2 for key, word in (("fc", "c by row"), ("offset", "an offset")) if word in text}
        found += [*thing.predict(new, **known).mean(), *thing.mean_interval(new, method="wald", **known).high]
        found += [*np.nan_to_num(thing.residuals()), text.count("left open")] if known else []
    elif isinstance(thing, lnstats.TermTest):
        found = [thing.statistic, thing.df, thing.pvalue, len(thing.method)]
    elif isinstance(thing, lnstats.Interval):
        found = [*thing.low, *thing.high, len(thing.method)]
    elif isinstance(thing, lnstats.RandomEffectsLognormal):
        found = thing.rvs(2, 2, random_state=0)
    elif isinstance(thing, lnstats.Binned):
        found = [*thing.counts, *thing.edges]
    elif isinstance(thing, lnstats.Censored):
        found = [*thing.low, *thing.high]
    elif hasattr(thing, "refused"):
        found = [[row.cdf_error, row.median, *row.quantile_errors] for row in thing]
    else:
        found = thing
    return np.ravel(found).astype(float).tolist()
