"""Estimates and errors, against closed forms and a plain likelihood; and fits that must say why not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import Censored, FitWarning, RandomEffectsLognormal, regress
from tests.fitting.helpers import quietly
from tests.regression.samples import GROUPED, GROUPS, SITE, N, X, Y, loglik, mixed, non_detects

FIRST = {"first": np.arange(N) == 0}
COUNTS, ENTRY = 1 + np.arange(N) % 2, 0.5 * np.minimum(Y, 2)


def test_complete_data_give_least_squares():
    result, line = regress(Y, {"x": X}), stats.linregress(X, np.log(Y))
    sigma, shrink = np.std(np.log(Y) - line.intercept - line.slope * X), np.sqrt((N - 2) / N)
    assert result.params == pytest.approx(
        {"Intercept": line.intercept, "x": line.slope, "sigma": sigma}, rel=1e-12
    )
    errors = [line.intercept_stderr * shrink, line.stderr * shrink, sigma / np.sqrt(2 * N)]
    assert_allclose(list(result.stderr.values()), errors, rtol=1e-8)
    assert_allclose(
        [result.aic, result.bic], np.array([6, 3 * np.log(N)]) - 2 * loglik(result.params, Y), rtol=1e-12
    )
    assert regress(Y, X, method="reml").stderr["x0"] == pytest.approx(line.stderr, rel=1e-6)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (mixed(Y), {"weights": COUNTS}),
        (mixed(Y), {"truncation": (ENTRY, None), "sigma": {"x": X}}),
        (mixed(Y + 1), {"threshold": None}),
        (GROUPED, {"groups": GROUPS, "sigma": {"x": X}}),
        (mixed(GROUPED), {"groups": GROUPS, "weights": COUNTS}),
        (GROUPED + 5, {"groups": GROUPS, "threshold": None}),
    ],
)
def test_the_estimate_is_the_maximum_and_the_covariance_its_curvature(y, options):
    result = regress(y, {"x": X}, **options)
    data = y, options.get("weights", 1.0), options.get("truncation", [None])[0], options.get("groups")
    assert result.success and result.loglik == pytest.approx(loglik(result.params, *data), rel=1e-10)
    point, root = np.array(list(result.params.values())), np.linalg.cholesky(result.cov)
    for direction in np.random.default_rng(0).normal(size=(4, len(point))):
        move = 1e-3 * root @ direction
        ahead, behind = (
            loglik(dict(zip(result.params, point + s * move)), *data) - result.loglik for s in (1, -1)
        )
        assert abs(ahead - behind) < 2e-7
        assert -(ahead + behind) / 1e-6 == pytest.approx(direction @ direction, rel=1e-3)


def test_groups_that_are_all_non_detects_are_integrated_exactly():
    y = non_detects(Y * np.exp(12 * np.random.default_rng(1).normal(size=N))[GROUPS], 2)
    result = regress(y, {"x": X}, groups=GROUPS)
    assert result.params["sigma_between"] > 6 * result.params["sigma"]
    assert result.loglik == pytest.approx(loglik(result.params, y, groups=GROUPS), rel=1e-10)


@pytest.mark.parametrize(("method", "lost"), [("mle", 0), ("reml", 1)])
def test_balanced_groups_give_the_analysis_of_variance(method, lost):
    logs, result = np.log(GROUPED).reshape(12, 4), regress(GROUPED, groups=GROUPS, method=method)
    within, means = logs.var(axis=1, ddof=1).mean(), logs.mean(axis=1)
    expected = logs.mean(), np.sqrt(means.var(ddof=lost) - within / 4), np.sqrt(within)
    found = RandomEffectsLognormal.fit(np.exp(logs), method=method)
    assert_allclose([found.mu, found.sigma_between, found.sigma_within], expected, rtol=1e-6)
    effects = (means - logs.mean()) * expected[1] ** 2 / means.var(ddof=lost)
    assert result.group_effects == pytest.approx(dict(enumerate(effects)), rel=1e-5)
    assert result.predict().sigma == pytest.approx(np.hypot(*expected[1:]), rel=1e-6)


def test_random_effects_take_what_they_generate():
    sizes = [3, 0, 5, 2, 6, 4]
    drawn = RandomEffectsLognormal(1, 0.9, 0.3).rvs(6, sizes, random_state=0, return_means=True)
    expected = RandomEffectsLognormal.fit(np.concatenate(drawn[0]), np.repeat(list("abcdef"), sizes))
    assert RandomEffectsLognormal.fit(drawn[0]) == RandomEffectsLognormal.fit(drawn) == expected
    with pytest.raises(ValueError, match="a row for each group"):
        RandomEffectsLognormal.fit(Y)


def test_a_site_with_no_detects_is_named_and_leaves_the_rest_alone():
    with pytest.warns(FitWarning, match=r"no limit to 'site\[b\]':"):
        result = regress(non_detects(Y, np.where(SITE == "b", 40, 1)), {"x": X, "site": SITE})
    rest = regress(non_detects(Y[SITE != "b"], 1), {"x": X[SITE != "b"], "site": SITE[SITE != "b"]})
    assert not result.success and result.stderr["site[b]"] == np.inf
    for name, value in rest.params.items():
        assert_allclose([result.params[name], result.stderr[name]], [value, rest.stderr[name]], rtol=1e-4)


def test_no_variance_between_groups():
    y = np.exp(np.tile([-1.0, 0, 0.2, 1], 12) + 0.01 * X)
    with pytest.warns(FitWarning, match="sigma_between is 0"):
        result = regress(y, groups=GROUPS)
    assert result.params == pytest.approx(regress(y).params | {"sigma_between": 0}, rel=1e-5)
    low, high = result.confidence_interval()["sigma_between"]
    assert low == 0 < high < 1 and "on its bound" in str(result)


def test_a_threshold_without_an_estimate_leaves_a_usable_fit():
    y = X - Y / np.exp(0.7 * X)
    with pytest.warns(FitWarning, match="not skewed to the right"):
        result = regress(y, X, threshold=None)
    assert_allclose(result.predict(X).mean(), np.polyval(np.polyfit(X, y, 1), X), atol=1e-3)
    with pytest.warns(FitWarning, match="no interior maximum"):
        result = regress([1, 2, 3, 5, 20], threshold=None)
    expected = quietly(lnstats.fit, lnstats.three_param_lognormal, [1, 2, 3, 5, 20])
    assert (result.method, result.success) == ("spacings", False)
    assert_allclose(result.predict().ppf([0.1, 0.9]), expected.dist.ppf([0.1, 0.9]), rtol=1e-5)


def test_a_truncated_power_law_runs_off():
    with pytest.warns(FitWarning, match="'sigma'.*power law"):
        result = regress(np.exp(np.random.default_rng(0).exponential(size=N) ** 1.5), X, truncation=(1, None))
    assert not result.success and result.confidence_interval()["sigma"].high == np.inf


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.exp(X), {}, "fits `y` exactly"),
        (Y, dict.fromkeys(("X", "sigma"), FIRST), "log_sigma:first runs off"),
        (
            Censored.right(np.where(np.arange(N) < 2, np.exp(X), 1e-3), np.arange(N) >= 2),
            {},
            "sigma runs to 0",
        ),
        (non_detects(Y, 1e3), {}, "same side"),
    ],
)
def test_a_likelihood_without_a_maximum_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        regress(y, **{"X": X} | options)


def test_a_very_narrow_law_keeps_the_digits_of_its_errors():
    line = stats.linregress(X, np.log(Y))
    errors = regress(np.exp(1 + X + 1e-9 * np.log(Y)), {"x": X}).stderr
    expected = 1e-9 * np.sqrt((N - 2) / N) * np.array([line.intercept_stderr, line.stderr])
    assert_allclose([errors["Intercept"], errors["x"]], expected, rtol=1e-4)


def test_reml_has_the_errors_of_generalised_least_squares():
    groups = np.minimum(GROUPS, 3)  # of unequal sizes, where the observed information would differ
    result = regress(GROUPED, {"x": X}, groups=groups, method="reml")
    *_, within, between = result.params.values()
    design, cov = (
        np.column_stack([np.ones(N), X]),
        within**2 * np.eye(N) + between**2 * (groups == groups[:, None]),
    )
    assert_allclose(result.cov[:2, :2], np.linalg.inv(design.T @ np.linalg.solve(cov, design)), rtol=1e-6)
