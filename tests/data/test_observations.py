"""Censored rows with weights, each row's own truncation, rounding, labels, and grids with bad cells."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lnstats
from lnstats import Binned, Censored, FitWarning
from lnstats import three_param_lognormal as lognormal
from tests.data.test_intake import FAMILIES
from tests.fitting.helpers import EIGHT, EIGHT_FIT, is_local_maximum, quietly

AGES = np.array(EIGHT, dtype=float)
RUNNING, ENTRY = np.isin(AGES, [22, 45]), np.array([0, 10, 10, 0, 20, 15, 25, 25])
COUNTS = np.array([1, 1, 2, 1, 3, 1, 5, 2])
SEARCHED = [
    pytest.param(dist, fixed, marks=[pytest.mark.slow] * (dist is lnstats.normal_product))
    for dist, fixed in FAMILIES[1:]
]


@pytest.mark.parametrize(("dist", "fixed"), [(lognormal, {"floc": 0}), (stats.norm, {}), *SEARCHED])
def test_censoring_weights_late_entry_and_rounding_combine(dist, fixed):
    data, options = Censored.right(AGES, RUNNING), {"weights": COUNTS, "truncation": (ENTRY, None)}
    result = quietly(lnstats.fit, dist, data, resolution=2, **options, **fixed)

    def loglik(*params):
        law = dist(*params)
        mass = np.where(RUNNING, law.sf(AGES), law.sf(AGES - 1) - law.sf(AGES + 1))
        return COUNTS @ np.log(mass / law.sf(ENTRY))

    free = np.flatnonzero(result.stderr)
    assert result.success and result.nobs == 16
    assert_allclose(result.loglik, loglik(*result.params), rtol=1e-10)
    assert is_local_maximum(loglik, result.params, free, 1e-3 * np.array(result.stderr)[free])
    assert "5 censored, rounded to 2, truncated by row" in repr(result)


def test_a_long_sample_with_a_few_deductibles():
    dist, rng = lnstats.genlogistic_sum, np.random.default_rng(0)
    x, limit = rng.logistic(3, 2, 6000), rng.choice([-np.inf, 1.0, 4.0], 6000)
    x, limit = x[x > limit], limit[x > limit]
    found = dist.fit(x, fa=1, fb=1, fn=1, truncation=(limit, None))[3:]

    def loglik(*params):
        return (stats.logistic.logpdf(x, *params) - stats.logistic.logsf(limit, *params)).sum()

    assert is_local_maximum(loglik, found, [0, 1], 1e-4, slack=1e-6)


def test_late_entry_is_drawn_as_kaplan_and_meier_did():
    result = lnstats.fit(lognormal, Censored.right(AGES, RUNNING), truncation=(ENTRY + 0.5, None), floc=0)
    x, p = result.plot("cdf", ax=Figure().subplots()).lines[0].get_data()
    at_risk = ((ENTRY[:, None] + 0.5 <= AGES) & (AGES[:, None] >= AGES)).sum(axis=0)
    expected = 1 - np.cumprod(1 - ~RUNNING / at_risk)
    assert_allclose([p[x == age].max() for age in AGES[~RUNNING]], expected[~RUNNING], atol=1e-5)
    low, high = result.mean_interval(method="bootstrap", n_mc_samples=199, rng=0)
    assert low < result.dist.mean() < high


def test_rounding_is_an_interval_around_each_value():
    x = np.round(np.random.default_rng(0).lognormal(-1, 1, 200), 1)
    result = lnstats.fit(lognormal, x, resolution=0.1, floc=0)
    assert x.min() == 0
    assert result.params == lognormal.fit(stats.CensoredData(interval=np.c_[x - 0.05, x + 0.05]), floc=0)
    drawn = result.plot("cdf", ax=Figure().subplots()).lines[0].get_data()
    assert_allclose(
        np.interp([0.05, 0.35, 1.05], *drawn), [(x < end).mean() for end in (0.05, 0.35, 1.05)], atol=1e-6
    )


def test_open_ends_and_missing_rows():
    data = Censored([1, None, -np.inf, 4, 5, np.nan], [1, 2, 3, np.nan, np.inf, None])
    assert_array_equal(data.low, [1, -np.inf, -np.inf, 4, 5, np.nan])
    assert_array_equal(data.high, [1, 2, 3, np.inf, np.inf, np.nan])
    with pytest.raises(ValueError, match="1 NaN or missing"):
        lognormal.fit(data, floc=0)
    assert lnstats.fit(lognormal, data, floc=0, weights=[2, 1, 1, 1, 1, None], nan_policy="omit").nobs == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Censored([1, 3], [1, 2]), "low must not exceed high, but low = 3"),
        (lambda: Censored([np.inf], [np.inf]), "must be finite"),
        (lambda: Censored([1, 2], [1, 2, 3]), "one shape"),
        (lambda: Censored(["<1"], [1]), "Censored.parse"),
        (lambda: Censored.left([1, None], [False, True]), "needs its limit"),
        (lambda: Censored.left([1, 2], [0, None]), "True or False"),
        (lambda: Censored.right([1, 2], [1, 2]), "True or False"),
        (lambda: Censored.right([1, 2], [True]), "shape of values"),
        (
            lambda: lognormal.fit(AGES, truncation=(ENTRY + 6, None)),
            r"2 of the.*first is 15.0.*\(16.0, inf\)",
        ),
        (lambda: lognormal.fit(AGES, truncation=(ENTRY[1:], None)), "shape"),
        (lambda: lognormal.fit(AGES, truncation=np.c_[ENTRY, 9 * AGES]), r"must be \(low, high\)"),
        (lambda: lognormal.fit(stats.CensoredData(AGES), truncation=(ENTRY, None)), "keeps its rows"),
        (lambda: lognormal.fit(AGES, resolution=0), "resolution must be finite and positive"),
        (lambda: lognormal.fit(AGES, resolution=1, method="mm"), "rounded"),
        (lambda: lognormal.fit(Binned([1, 2, 3], [0, 1, 2, 3]), resolution=1), "Binned data lack"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "index",
    [
        list("abcdefgh"),
        range(8),
        pd.date_range("2020-01-01", periods=8, tz="UTC"),
        pd.MultiIndex.from_product([["a", "b"], range(4)]),
    ],
)
def test_labels_are_matched(index):
    table = pd.DataFrame({"age": AGES, "running": RUNNING, "entry": ENTRY, "count": COUNTS}, index=index)
    expected = lognormal.fit(Censored.right(AGES, RUNNING), weights=COUNTS, truncation=(ENTRY, None), floc=0)
    other = table.iloc[[3, 0, 7, 1, 2, 6, 4, 5]]
    data = pickle.loads(pickle.dumps(Censored.right(table.age, other.running)))
    assert lognormal.fit(data, weights=other["count"], truncation=(other.entry, None), floc=0) == expected


def test_labels_that_cannot_be_matched():
    with pytest.raises(ValueError, match="labels of weights cannot be matched"):
        lognormal.fit(pd.Series(AGES, list("abcdefgh")), weights=pd.Series(COUNTS, list("bacdefgz")))
    elsewhere, dropped = pd.Series(AGES, 6 + 2 * np.arange(8)), pd.Series(AGES, [0, 1, 3, 4, 5, 6, 7, 8])
    expected = lognormal.fit(AGES, weights=COUNTS, floc=0)
    assert lognormal.fit(elsewhere, weights=pd.Series(COUNTS), floc=0) == expected
    with pytest.warns(FitWarning, match="2 stands where 3 is expected.*paired by position"):
        assert lognormal.fit(dropped, weights=pd.Series(COUNTS), floc=0) == expected


def test_a_table_is_pooled_with_a_warning():
    table = pd.DataFrame(AGES.reshape(4, 2))
    with pytest.warns(FitWarning, match="pooled"):
        assert lognormal.fit(table) == lognormal.fit(table, axis=None) == lognormal.fit(AGES)


@pytest.mark.parametrize("kind", ["densities", "fractions", "percentages"])
def test_shares_are_not_counts(kind):
    counts, edges = np.array([7, 30, 21, 9, 4]), np.array([0, 1, 2, 3, 5, 9])
    shares = (
        {"densities": 1 / np.diff(edges), "fractions": 1, "percentages": 100}[kind] * counts / counts.sum()
    )
    with pytest.warns(FitWarning, match=f"look like {kind}"):
        lognormal.fit(Binned(shares.round(3), edges), floc=0)
    assert_allclose(
        lognormal.fit(Binned(counts * 1.7, edges), floc=0), lognormal.fit(Binned(counts, edges), floc=0)
    )
    with pytest.warns(FitWarning, match="add up to 1"):
        lnstats.fit(lognormal, AGES, weights=COUNTS / COUNTS.sum(), floc=0)


@pytest.mark.parametrize(
    ("dist", "options"),
    [*FAMILIES[::3], (stats.norm, {}), (lognormal, {"method": "l_moments"}), (lognormal, {"ddof": 1})],
)
def test_a_bad_cell_spoils_only_itself(dist, options):
    grid = np.array([[AGES, np.nan * AGES], [0 * AGES, AGES]])
    with pytest.warns(FitWarning, match=r"2 of 4 samples \(\(0, 1\), \(1, 0\)\) cannot be fitted") as caught:
        results = lnstats.fit(dist, grid, axis=-1, nan_policy="omit", **options)
    assert len(caught) == 1
    assert_allclose(results[1, 1].params, lnstats.fit(dist, AGES, **options).params, rtol=1e-9)
    for bad in results[0, 1], pickle.loads(pickle.dumps(results[1, 0])):
        assert not bad.success and "could not be fitted" in repr(bad)
        assert np.isnan([*bad.params, bad.loglik, bad.bic, *bad.mean_interval(), bad.stderr.scale]).all()
        assert np.isnan(bad.confidence_interval()["scale"]).all()


def test_a_grid_with_no_good_cell():
    with pytest.warns(FitWarning, match="2 of 2 samples"):
        assert np.isnan(lognormal.fit(np.full((2, 5), np.nan), axis=1, nan_policy="omit")).all()
    assert_allclose(lognormal.fit(AGES, axis=0), EIGHT_FIT, rtol=1e-6)
