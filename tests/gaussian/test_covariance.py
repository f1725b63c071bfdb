"""Means, covariances and weights as people hold them, and the largest sizes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import lognormal_sum, normal_product
from tests.gaussian.covariances import brownian

NAMES = list("abc")
COV = pd.DataFrame([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, 1]], NAMES, NAMES)
MEANS, WEIGHTS = pd.Series([1.0, 2, 3], NAMES), pd.Series([100.0, 10, 1], NAMES)


@pytest.mark.parametrize("make", [lognormal_sum.from_log, lognormal_sum.from_moments])
def test_labels_are_matched(make):
    expected = make(MEANS.to_numpy(), COV.to_numpy(), WEIGHTS.to_numpy()).stats("mvs")
    assert make(MEANS, COV.loc[list("cab"), list("bca")], WEIGHTS[::-1]).stats("mvs") == expected
    assert make(MEANS.tolist(), COV[list("bca")], WEIGHTS[::-1]).stats("mvs") == expected
    assert make(pd.Series(MEANS.to_numpy()), COV, WEIGHTS[::-1]).stats("mvs") == expected
    with pytest.raises(ValueError, match="labels of weights"):
        make(MEANS, COV, pd.Series([1, 2, 3], list("bad")))


def test_labels_of_factors_and_tests_are_matched():
    assert normal_product.from_cov(MEANS[::-1], COV).var() == normal_product.from_cov(MEANS, COV).var()
    assert normal_product.sum_of(MEANS, WEIGHTS[::-1], 1, 1, 0).mean() == 123
    assert lnstats.combine_pvalues(MEANS / 10, WEIGHTS[::-1]) == lnstats.combine_pvalues(
        [0.1, 0.2, 0.3], [100, 10, 1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_float32_covariance_is_judged_at_its_own_precision(seed):
    rows = np.random.default_rng(seed).normal(0, 0.2, (8, 3)).astype(np.float32)
    cov, exact = rows @ rows.T, rows.astype(float) @ rows.T.astype(float)
    cov[0, 1] = np.nextafter(cov[0, 1], np.float32(1))
    for make in lognormal_sum.from_log, normal_product.from_cov:
        assert_allclose(make(np.ones(8), cov).stats("mv"), make(np.ones(8), exact).stats("mv"), rtol=1e-5)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        lognormal_sum.from_log(np.ones(8), cov - np.float32(1e-4) * np.eye(8, dtype=np.float32))


def test_perfect_correlation_in_float32_is_still_exact():
    sigmas = np.float32([0.3, 0.7, 1.1])
    total = lognormal_sum.from_log(np.zeros(3), np.outer(sigmas, sigmas))
    assert_allclose(total.isf(stats.norm.sf(9)), np.exp(9.0 * sigmas.astype(float)).sum(), rtol=1e-6)


@pytest.mark.slow
def test_three_years_of_daily_dates():
    """The moments have formulas that the tables know nothing of."""
    t = np.arange(1, 757) / 252
    total = lognormal_sum.from_log(np.log(100) + 0.03 * t, 0.04 * brownian(t), 1 / 756)
    assert_allclose(
        [total.expect(lambda x, k=k: x**k) for k in (1, 3)], [total.mean(), total.moment(3)], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("groups", "size", "message"), [(11, 3, "11 groups of three"), (9, 4, "size limit is 32")]
)
def test_products_that_would_take_minutes_are_refused(groups, size, message):
    with pytest.raises(ValueError, match=message):
        normal_product.from_cov(np.ones(groups * size), np.kron(np.eye(groups), 1 + np.eye(size)))


def test_sums_that_would_take_minutes_are_refused_but_stored_ones_open():
    mu, variances, weights = np.zeros(3501), np.linspace(0.1, 1, 3501), np.ones(3501)
    with pytest.raises(ValueError, match="size limit is 3,500"):
        lognormal_sum.from_log(mu, variances)
    with pytest.raises(ValueError, match="both signs"):
        lognormal_sum.from_log(mu[:900], brownian(variances[:900]), (-1) ** np.arange(900))
    fields = {"mu": mu, "cov": variances, "weights": weights, "tol": None}
    stored = lnstats._restore(
        1, "fixed_family", {"law": "lognormal_sum_of_terms", "fields": fields, "random_state": 0}
    )
    assert_allclose(stored.mean(), np.exp(variances / 2).sum())


def test_a_million_distinct_terms_are_refused_before_they_are_arranged(monkeypatch):
    monkeypatch.setattr("lnstats._families.lognormal_sum.weighted.reduce_terms", None)
    with pytest.raises(ValueError, match="1,000,000 distinct terms"):
        lognormal_sum.from_log(np.linspace(0, 1, 10**6), 1.0)


STD = pd.Series([0.2, 0.3, 1.0], NAMES)
CORR = COV / np.outer(STD, STD)
CONSTRUCTORS = [
    (lognormal_sum.from_log, "sigma"),
    (lognormal_sum.from_moments, "std"),
    (lambda *given, **named: lnstats.log_lognormal_sum.from_log(*given, **named), "sigma"),
    (normal_product.from_cov, "sigma"),
    (lambda *given, **named: normal_product.quadratic_form(*given, A=np.ones((3, 3)), **named), "sigma"),
]


@pytest.mark.parametrize(("make", "name"), CONSTRUCTORS)
def test_deviations_and_correlations_stand_for_cov(make, name):
    def draws(*given, **named):
        return make(MEANS, *given, **named).rvs(3, random_state=0)

    shuffled = {name: STD[::-1], "corr": CORR.iloc[[1, 0, 2], ::-1]}
    assert_allclose(draws(**shuffled), draws(COV), rtol=1e-12)
    assert_allclose(draws(**{name: STD}), draws(STD**2), rtol=1e-12)
    assert_allclose(draws(**{name: 0.5}, corr=0.3), draws(0.075 + 0.175 * np.eye(3)), rtol=1e-12)


def test_deviations_label_the_terms_and_independent_ones_need_no_matrix():
    assert list(lognormal_sum.from_log([0, 0, 0], sigma=STD).contributions().index) == NAMES
    assert_allclose(lognormal_sum.from_moments(np.ones(5000), std=0.5, corr=0).var(), 1250)
    assert_allclose(
        lognormal_sum.from_log([0, 0], sigma=0.5, corr=1).ppf(0.9), stats.lognorm.ppf(0.9, 0.5, scale=2)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": 1, "std": 1}, "not both"),
        ({"cov": 1, "corr": 0.2}, "not both"),
        ({"std": [1, -1, 1]}, r"std\[1\] is -1"),
        ({"std": [1, 1]}, "std must be a 1-D array of 3"),
        ({"std": 1e-170}, "must be a float"),
        ({"std": 1, "corr": -0.6}, "3 terms share must be from -0.5 to 1"),
        ({"std": 1, "corr": [0.1, 0.2, 0.3]}, r"one number or have shape \(3, 3\)"),
        ({"std": 1, "corr": COV}, "ones on its diagonal"),
        ({"std": 1, "corr": np.tril(np.ones((3, 3)))}, "corr must be symmetric"),
        ({"std": 1, "corr": 1.7 * np.eye(3) - 0.7}, "corr is not positive semidefinite"),
        ({"std": 3, "corr": -0.4}, "corr gives terms 0 and 1"),
    ],
)
def test_deviations_and_correlations_are_checked(options, message):
    with pytest.raises(ValueError, match=message):
        lognormal_sum.from_moments([1, 1, 1], **options)


def test_some_spread_must_be_given():
    with pytest.raises(TypeError, match="or sigma, the standard deviations"):
        lognormal_sum.from_log([0, 0], corr=0.5)
    with pytest.raises(TypeError, match="needs A"):
        normal_product.quadratic_form([0, 0], sigma=1)
