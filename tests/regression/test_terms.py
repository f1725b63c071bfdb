"""Tests of a regression's terms, its residuals, and its test of fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lnstats
from lnstats import Censored, regress

RNG = np.random.default_rng(4)
TABLE = pd.DataFrame({"dose": RNG.normal(size=24), "site": np.tile(list("abc"), 8)})
Y = np.exp(
    0.3 * TABLE.dose + 0.6 * (TABLE.site == "b") + RNG.normal(0, 0.6, 24) + np.arange(24) // 4 % 2
).to_numpy()
DETECTED = Censored.left(np.maximum(Y, 0.8), Y < 0.8)
CASES = {
    "complete": (Y, {}),
    "non-detects": (DETECTED, {}),
    "truncated": (Y, {"truncation": (0.2, None)}),
    "sigma": (Y, {"sigma": TABLE[["dose"]]}),
    "groups": (Y, {"groups": np.arange(24) // 4}),
    "Weibull": (DETECTED, {"dist": stats.weibull_min}),
    "gamma": (Y, {"dist": stats.gamma, "weights": np.arange(24) % 2 + 1}),
}


def squares(*columns):
    design = np.column_stack([np.ones(24), *columns]).astype(float)
    return np.linalg.lstsq(design, np.log(Y), rcond=None)[1][0]


def test_a_complete_sample_has_the_f_test():
    result, (b, c) = regress(Y, TABLE), (TABLE.site == level for level in "bc")
    full = squares(TABLE.dose, b, c)
    for term, rest in ("site", [TABLE.dose]), ("site[c]", [TABLE.dose, b]), (["dose", "site"], []):
        df, test = 3 - len(rest), result.test(term)
        f = (squares(*rest) / full - 1) * 20 / df
        assert (test.df, test.method) == (df, "F")
        assert_allclose([test.statistic, test.pvalue], [f, stats.f.sf(f, df, 20)], rtol=1e-8)
    assert pickle.loads(pickle.dumps(test)) == test


@pytest.mark.parametrize("case", CASES)
def test_a_pvalue_agrees_with_its_interval(case):
    result = regress(CASES[case][0], TABLE, **CASES[case][1])
    for name, p in result.pvalues.items():
        if 1e-6 < p < 0.9:
            nearest = np.abs(result.confidence_interval(1 - p)[name]).min()
            assert nearest < 2e-3 * result.stderr[name], name


@pytest.mark.parametrize("case", list(CASES)[1:])
@pytest.mark.parametrize("effect", [1, 300])
def test_the_statistic_is_the_likelihood_ratio(case, effect):
    """The large effect is hundreds of standard errors."""
    (y, options), factor = CASES[case], np.exp((effect > 1) * 30 * (TABLE.site == "c").to_numpy())
    y = Censored(y.low * factor, y.high * factor) if isinstance(y, Censored) else y * factor
    options = options | ({"truncation": (1e-30, None)} if effect > 1 and "truncation" in options else {})
    result = regress(y, TABLE, **options)
    with pytest.warns() if case == "groups" and effect > 1 else np.errstate():
        smaller = regress(y, TABLE[["dose"]], **options)
    assert_allclose(result.test("site").statistic, 2 * (result.loglik - smaller.loglik), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::lnstats.FitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_trend_above_a_free_threshold_is_found(seed):
    """The scatter is normal, so the threshold may recede, and every slope of the log nears 0 with it."""
    t = np.arange(100.0)
    y = 1050 - 2.7 * t + 150 * np.random.default_rng(seed).standard_normal(100)
    result, without = regress(y, {"t": t}, threshold=None), regress(y, threshold=None)
    assert_allclose(result.test("t").statistic, 2 * (result.loglik - without.loglik), rtol=0.1)
    assert_allclose(np.log(result.pvalues["t"]), np.log(stats.linregress(t, y).pvalue), rtol=0.15)


@pytest.mark.parametrize("term", ["dose", "site", ["dose", "site"]])
def test_the_corrected_ratio_is_near_the_exact_test(term):
    corrected, exact = regress(np.log(Y), TABLE, dist=stats.norm).test(term), regress(Y, TABLE).test(term)
    assert_allclose(corrected.pvalue, exact.pvalue, rtol=0.04)
    assert stats.chi2.sf(corrected.statistic, corrected.df) < 0.8 * exact.pvalue


def test_a_long_sample_needs_no_correction():
    x = RNG.normal(size=(9000, 2))
    result = regress(RNG.weibull(2, 9000) * np.exp(x[:, 0] / 70), x, dist=stats.weibull_min)
    single, both = result.test("x0"), result.test(["x0", "x1"])
    assert (single.method, both.method) == ("wald", "likelihood ratio")
    assert abs(result.confidence_interval(1 - single.pvalue)["x0"].low) < 1e-9


def test_terms_by_name():
    coded = {"dose": TABLE.dose, **{f"C(site)[T.{level}]": 1.0 * (TABLE.site == level) for level in "bc"}}
    assert_allclose(regress(Y, coded).test("C(site)").pvalue, regress(Y, TABLE).test("site").pvalue)
    result = regress(Y, TABLE, sigma=TABLE[["site"]])
    assert result.test("log_sigma:site").df == 2
    for term, message in ("sigma", "no estimated coefficient"), ("age", "no term 'age'"), ([], "empty"):
        with pytest.raises(ValueError, match=message):
            regress(Y, TABLE).test(term)


def test_residuals():
    entry = np.where(Y > 1.5, 1.0, 0.0)
    y = Censored(np.where(Y < 0.8, 0, np.minimum(Y, 4)), np.where(Y > 4, np.inf, np.maximum(Y, 0.8)))
    result = regress(y, TABLE, dist=stats.gamma, fa=2, truncation=(entry, None), weights=np.arange(24) != 5)
    law = result.predict(TABLE)
    low, high = (stats.norm.isf(law.sf(end) / law.sf(entry)) for end in (y.low, y.high))
    expected = np.where(low < high, stats.truncnorm.mean(low, np.where(low < high, high, np.inf)), low)
    assert_allclose(result.residuals(), np.where(np.arange(24) == 5, np.nan, expected), rtol=1e-7)


def test_the_fit_is_tested_with_refits():
    """The residuals of a complete normal sample have a known law, which Stephens (1974) tabulates."""
    test = regress(np.tile(Y, 4) * RNG.lognormal(0, 0.5, 96)).goodness_of_fit(n_mc_samples=399, rng=0)
    assert test.critical_value(0.1) == pytest.approx(0.631, abs=0.08)
    assert "Anderson-Darling test of a lognormal regression, 96" in repr(pickle.loads(pickle.dumps(test)))


def test_the_wrong_family_is_rejected():
    x = RNG.normal(size=300)
    y = RNG.weibull(1.5, 300) * np.exp(x)
    data = Censored.right(np.minimum(y, 3), y > 3)
    wrong, right = (
        regress(data, x, dist=dist).goodness_of_fit("cvm", 39, 0) for dist in (None, stats.weibull_min)
    )
    assert wrong.pvalue == 1 / 40 and right.pvalue > 0.05


@pytest.mark.parametrize("case", ["truncated", "groups", "gamma"])
def test_resamples_do_not_depend_on_the_workers(case):
    result = regress(CASES[case][0], TABLE, **CASES[case][1])
    one, other = (
        result.goodness_of_fit("ks", 9, 0, workers=workers)
        for workers in (1, lambda f, tasks: map(pickle.loads(pickle.dumps(f)), tasks))
    )
    assert_allclose(one.null_distribution, other.null_distribution)
    assert 0.3 < one.statistic / np.median(one.null_distribution) < 3


def test_chi_square_is_refused():
    with pytest.raises(ValueError, match="statistic must be"):
        lnstats.regress(Y, TABLE).goodness_of_fit("chi2")


def test_one_value_on_the_edge_does_not_reject_a_regression():
    x = np.linspace(-1, 1, 60)
    y = np.random.default_rng(0).exponential(np.exp(x))
    y[7] = 0.0
    test = regress(y, x, dist=stats.expon).goodness_of_fit(n_mc_samples=39, rng=0)
    assert test.statistic < 2
    assert test.pvalue > 0.1


@pytest.mark.parametrize("statistic", ["ad", "ks", "sw"])
def test_a_regression_on_nothing_has_the_statistic_of_one_sample(statistic):
    y = np.append(np.random.default_rng(0).exponential(size=40), 0.0)
    results = regress(y, dist=stats.expon), lnstats.fit(stats.expon, y, floc=0)
    assert_allclose(*(one.goodness_of_fit(statistic, 1, 0).statistic for one in results), rtol=1e-4)


@pytest.mark.parametrize("term", ["Intercept", "log_sigma:Intercept", "log_sigma:dose"])
def test_an_intercept_or_a_term_of_sigma_is_refitted_as_0(term):
    dose, logs = TABLE.dose.to_numpy() + 1, np.log(Y)
    result = regress(Y, {"dose": dose}, sigma={"dose": dose})
    kept = np.array(list(result.params)) != term

    def cost(params):
        a, b, c, d = params * kept
        return logs.sum() - stats.norm.logpdf(logs, a + b * dose, np.exp(c + d * dose)).sum()

    least = optimize.minimize(cost, np.zeros(4)).fun
    assert_allclose(result.test(term).statistic, 2 * (result.loglik + least), rtol=1e-5)
