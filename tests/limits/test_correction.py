"""The law of the signed root: against exact theory, simulation, and the rule that stands in where it fails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lnstats
from lnstats import Censored, FitWarning, regress
from lnstats import three_param_lognormal as lognormal
from lnstats._limits.intervals import Intervals
from tests.data.designs import inspected_once
from tests.fitting.helpers import quietly


def signed_root(y, log_sigma):
    """That of a lognormal's sigma, for exact and left-censored rows, by SciPy's optimiser."""
    exact, logs = y.low == y.high, np.log(y.high)

    def cost(mu, log_sigma):
        law = stats.norm(mu, np.exp(log_sigma))
        return -np.where(exact, law.logpdf(logs), law.logcdf(logs)).sum()

    best = optimize.minimize(lambda t: cost(*t), [0.0, 0.0], method="Nelder-Mead", options={"fatol": 1e-10})
    fall = optimize.minimize_scalar(cost, args=(log_sigma,)).fun - best.fun
    return np.sign(log_sigma - best.x[1]) * np.sqrt(2 * fall)


def test_censoring_adds_a_margin_of_half_an_observation():
    """In a long sample the two limits lie 2 z apart in the root, but for the margin on each."""
    x = np.random.default_rng(0).lognormal(size=125)
    limit = np.sort(x)[99:101].mean()
    y = Censored.left(np.maximum(x, limit), x < limit)
    low, high = (
        signed_root(y, end) for end in np.log(lnstats.fit(lognormal, y, floc=0).confidence_interval(0.9)["s"])
    )
    margin = 0.8 * 0.5 / np.sqrt(25)
    assert 1.0 * margin < (high - low) / 2 - 1.645 < 2.2 * margin


def test_sigmas_limits_cover_with_many_categories_and_non_detects():
    rng, site, hits = np.random.default_rng(0), np.repeat(np.arange(10), 3).astype(str), []
    for y in rng.lognormal(size=(50, 30)):
        result = quietly(regress, Censored.left(np.maximum(y, 0.5), y < 0.5), {"site": site})
        intervals = Intervals(result._fit, 0.5, "both")  # for sigma alone, to save time
        low, high = quietly(intervals.parameters, ["sigma"])["sigma"]
        hits.append([low <= 1, high >= 1])
    assert np.mean(hits, axis=0).min() >= 0.7  # of a nominal 75%; the uncorrected root has 45%


def test_three_groups_have_the_limits_of_students_t_on_their_means():
    well = np.repeat([0, 1, 2], 5)
    logs = np.array([0.0, 1.5, 2.0])[well] + np.random.default_rng(0).normal(0, 0.1, 15)
    error = logs.reshape(3, 5).mean(axis=1)[:2].std(ddof=1) * np.sqrt(1.5)
    low, high = regress(np.exp(logs), {"down": well == 2}, groups=well).confidence_interval(0.9)["down"]
    assert 0.89 < 1 - 2 * stats.t.sf((high - low) / 2 / error, 1) < 0.925


def test_groups_that_do_not_differ_still_count_as_few():
    """Their means lie just near enough for a variance of 0 between them, and Student's t on those is exact."""
    within = np.tile([-1.0, 0, 1, -1, 1], 4)
    means = np.array([-1, 1, -1, 1]) * 0.99 * np.sqrt(1 / 5)
    result = quietly(regress, np.exp(means.repeat(5) + within), groups=np.arange(20) // 5)
    assert result.params["sigma_between"] == 0
    assert_allclose(
        result.confidence_interval()["Intercept"].high, stats.t.ppf(0.975, 3) * stats.sem(means), rtol=0.15
    )


def test_one_detect_gets_students_root_and_a_warning():
    y = Censored.left([1.0] * 5 + [2.0], [1] * 5 + [0])
    with pytest.warns(FitWarning, match="Only 1 value"):
        found = lnstats.fit(lognormal, y, floc=0).confidence_interval(0.9)["s"]
    root = np.sqrt(2 * np.log1p(stats.t.ppf(0.95, 1) ** 2))
    assert found.method == "widened profile"
    assert_allclose([signed_root(y, end) for end in np.log(found)], [-root, root], rtol=2e-3)


def test_each_parameter_says_whether_it_was_corrected():
    y, site = np.random.default_rng(0).lognormal(size=20), np.arange(20) < 4
    limit = np.where(site, 50, 0.3)
    found = quietly(
        regress, Censored.left(np.maximum(y, limit), y < limit), {"site": site}
    ).confidence_interval()
    assert [one.method for one in found.values()] == [
        "corrected profile",
        "widened profile",
        "corrected profile",
    ]


@pytest.mark.parametrize("by_regression", [False, True])
def test_a_single_inspection_has_the_limits_that_simulation_gives(by_regression):
    """It is a probit regression on the log age, whose slope is 1 / sigma."""
    rng = np.random.default_rng(3)
    y = inspected_once(rng.lognormal(size=60), rng)
    found = (
        regress(y).confidence_interval(0.9)["sigma"]
        if by_regression
        else lnstats.fit(lognormal, y, floc=0).confidence_interval(0.9)["s"]
    )
    failed, logs = y.high < np.inf, np.log(np.where(y.high < np.inf, y.high, y.low))

    def probit(outcomes, design, offset):
        signs, beta = 2.0 * outcomes - 1, np.zeros((len(outcomes), design.shape[1]))
        for _ in range(12):
            z = signs * (beta @ design.T + offset)
            hazard = np.exp(stats.norm.logpdf(z) - special.log_ndtr(z))
            information = np.einsum("kn,ni,nj->kij", hazard * (hazard + z), design, design, optimize=True)
            beta += np.linalg.solve(information, ((signs * hazard) @ design)[..., None])[..., 0]
        return beta, special.log_ndtr(signs * (beta @ design.T + offset)).sum(axis=1)

    def root(outcomes, sigma):
        free, best = probit(outcomes, np.c_[np.ones(60), logs], 0)
        held, loglik = probit(outcomes, np.ones((60, 1)), logs / sigma)
        return np.sign(free[:, 1] - 1 / sigma) * np.sqrt(2 * np.maximum(best - loglik, 0)), held

    for side, sigma in zip((-1, 1), found):
        seen, held = root(failed[None], sigma)
        simulated = root(rng.random((4000, 60)) < special.ndtr(held[0] + logs / sigma), sigma)[0]
        assert 0.037 < np.mean(side * simulated >= side * seen) < 0.06


@pytest.mark.parametrize(("weight", "method"), [(20, "corrected profile"), (45, "wald")])
def test_walds_limits_take_over_once_sigma_is_known_to_two_percent(weight, method):
    x = np.linspace(-1, 1, 48)
    y = np.random.default_rng(0).lognormal(x)
    result = regress(Censored.left(np.maximum(y, 0.5), y < 0.5), x, weights=np.full(48, weight))
    assert result.mean_interval(0.5).method == method


def test_walds_limits_do_not_serve_a_rare_category():
    y, rare = np.random.default_rng(0).lognormal(size=4000), np.arange(4000) < 30
    assert (
        regress(Censored.left(np.maximum(y, 0.5), y < 0.5), rare).mean_interval(True).method
        == "corrected profile"
    )


def test_with_few_degrees_of_freedom_censoring_widens_a_coefficients_limits():
    """Two rows that say nothing leave Student's t exact, so the margin shows alone."""
    rng = np.random.default_rng(0)
    table, y = rng.normal(size=(10, 4)), np.append(rng.lognormal(size=8), [1e12, 1e12])
    exact, found = regress(y[:8], table[:8]), regress(Censored.left(y, y == 1e12), table)
    assert 1.1 < np.ptp(found.confidence_interval()["x0"]) / np.ptp(exact.confidence_interval()["x0"]) < 1.3
