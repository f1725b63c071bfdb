"""Limits and messages say when they rest on what the data could not show."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import lnstats
from lnstats import Censored, FitWarning, regress
from lnstats import three_param_lognormal as lognormal

LOPSIDED = lnstats.lognormal_sum(1, 1, 3, 0.2, 0)
SHARES = np.random.default_rng(8).uniform(size=150)
X = np.random.default_rng(0).lognormal(0, 1, 3000)


def truncated(low, size=None):
    return lnstats.fit(lognormal, X[low < X][:size], floc=0, truncation=(low, None))


@pytest.mark.filterwarnings("ignore:.*draws")
@pytest.mark.parametrize("fraction", [pytest.param(0.1, marks=pytest.mark.slow), 0.5])
def test_the_penalty_decides_what_truncation_hides(fraction):
    x = LOPSIDED.ppf(fraction + (1 - fraction) * SHARES)
    result = lnstats.fit(lnstats.lognormal_sum, x, truncation=(LOPSIDED.ppf(fraction), None))
    with pytest.warns(FitWarning, match="range outside the limits of truncation.*penalty"):
        result.quantile_interval(0.01)
    with pytest.warns(FitWarning, match="% of the fitted law lies outside.*penalty"):
        result.quantile_interval(0.95)


@pytest.mark.parametrize("side", [-1, 1])
def test_and_what_censoring_hides(side):
    x, limit = LOPSIDED.ppf(SHARES), LOPSIDED.median()
    hidden = side * (x - limit) > 0
    data = (Censored.right if side > 0 else Censored.left)(np.where(hidden, limit, x), hidden)
    result = lnstats.fit(lnstats.lognormal_sum, data)
    result.quantile_interval(0.5 - 0.3 * side)
    with pytest.warns(FitWarning, match="every observation is censored.*penalty"):
        result.quantile_interval(0.5 + 0.4 * side)


def test_any_family_is_warned_below_its_truncation_and_only_there():
    result = truncated(0.5, 100)
    result.quantile_interval(0.9), result.sf_interval(2), result.mean_interval(), result.confidence_interval()
    result.prediction_interval(side="upper"), result.plot("cdf", Figure().subplots(), band=True)
    for call in (
        lambda: result.quantile_interval([0.01, 0.9]),
        lambda: result.sf_interval(0.4),
        lambda: result.tolerance_interval(0.95),
        lambda: result.tolerance_interval(0.95, side="lower"),
        lambda: result.prediction_interval(k=3),
    ):
        with pytest.warns(FitWarning, match="range outside the limits of truncation"):
            call()


def test_a_tail_says_how_much_of_its_law_is_missing():
    result = truncated(3)
    percentage = f"{stats.lognorm.cdf(3, *result.params):.0%}"
    assert result.success and result.message.startswith(percentage) and percentage in str(result)
    with pytest.warns(FitWarning, match=percentage):
        result.mean_interval()
    assert "%" not in truncated(0.5).message


def test_nearly_all_is_not_rounded_to_all():
    x = stats.truncnorm.rvs(4, np.inf, size=50, random_state=0)
    assert lnstats.fit(stats.norm, x, floc=0, truncation=(4, None)).message.startswith("99.99")


def test_a_regression_is_judged_by_its_best_placed_row():
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 1, 20_000)
    for slope, said in (0.2, True), (4, False):
        y = np.exp(slope * dose + rng.normal(size=len(dose)))
        result = regress(y[y > 4], dose[y > 4], truncation=(4, None))
        assert ("In every row, at least" in result.message) == said
