"""A regression's intervals, its table, its plots and its pickle."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import lnstats
from lnstats import Censored, regress
from tests.fitting.helpers import quietly
from tests.regression.samples import GROUPED, GROUPS, SITE, N, X, Y, loglik, mixed, non_detects


def every_interval(result, new):
    at_rows = result.mean_interval(new), result.quantile_interval(new, 0.9), result.prediction_interval(new)
    return np.column_stack([*result.confidence_interval().values(), *np.log(at_rows)])


def test_exact_limits_are_those_of_least_squares():
    result, line = regress(Y, X), stats.linregress(X, np.log(Y))
    t, sd = stats.t.ppf([0.025, 0.975], N - 2), line.stderr * X.std() * np.sqrt(N)
    centre, share = line.intercept + 2 * line.slope, (1 + (2 - X.mean()) ** 2 / X.var()) / N
    assert_allclose(result.confidence_interval()["x0"], line.slope + t * line.stderr, rtol=1e-10)
    assert_allclose(
        np.log(result.prediction_interval(2))[:, 0], centre + t * sd * np.sqrt(1 + share), rtol=1e-10
    )
    factor = np.sqrt(share) * stats.nct.ppf(0.95, N - 2, stats.norm.ppf(0.9) / np.sqrt(share))
    found = result.quantile_interval([2], 0.9, side="upper")
    assert found.method == "exact" and found.low == 0
    assert_allclose(found.high, np.exp(centre + sd * factor), rtol=1e-8)


@pytest.mark.parametrize(
    ("y", "threshold", "tolerance"), [(Y, 0, 1e-9), (non_detects(Y, 2), 0, 1e-3), (Y, None, 2e-3)]
)
def test_without_covariates_the_limits_are_those_of_fit(y, threshold, tolerance):
    found = regress(y, threshold=threshold)
    expected = lnstats.fit(lnstats.three_param_lognormal, y, floc=threshold)
    assert found.mean_interval().method == expected.mean_interval().method
    assert_allclose(found.mean_interval(), expected.mean_interval(), rtol=tolerance)
    assert_allclose(
        found.prediction_interval(side="upper"), expected.prediction_interval(side="upper"), rtol=tolerance
    )
    assert_allclose(found.confidence_interval()["sigma"], expected.confidence_interval()["s"], rtol=tolerance)


def test_the_correction_nearly_gives_the_exact_limits():
    x, y = X[:12], Y[:12]
    exact, near = (every_interval(regress(data, x), [0, 2]) for data in (y, Censored(0.999 * y, 1.001 * y)))
    beyond = (near - exact) * [[-1], [1]] / np.ptp(exact, axis=0)
    assert np.abs(beyond).max() < 0.02


def test_balanced_groups_nearly_give_students_limits():
    means = np.log(GROUPED).reshape(12, 4).mean(axis=1)
    found = regress(GROUPED, groups=GROUPS).confidence_interval()["Intercept"]
    assert_allclose(found - means.mean(), stats.t.ppf([0.025, 0.975], 11) * stats.sem(means), rtol=0.01)


@pytest.mark.parametrize(
    ("y", "options", "name"),
    [
        (mixed(Y), {}, "x"),
        (Y + 1, {"threshold": None}, "threshold"),
        (Y, {"truncation": (0.9 * Y.min(), None)}, "sigma"),
    ],
)
def test_profile_ends_lie_where_the_likelihood_has_dropped(y, options, name):
    result = regress(y, {"x": X}, **options)
    others, entry = [key for key in result.params if key != name], options.get("truncation", [None])[0]
    for end in result.confidence_interval(method="profile")[name]:

        def fall(values, end=end):
            return result.loglik - loglik(dict(zip(others, values)) | {name: end}, y, entry=entry)

        start = [result.params[key] for key in others]
        least = optimize.minimize(fall, start, bounds=[(0.3, 2)] * len(start)).fun
        assert least == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, rel=1e-4)


def test_a_site_with_no_detects_has_the_binomial_limit():
    y = non_detects(Y, np.where(SITE == "b", 40, 0.1))
    result = quietly(regress, y, {"site": SITE})
    low, high = result.quantile_interval({"site": "b"}, 0.05 ** (1 / 16), level=0.9)
    assert low == 0 and 40 < high < 45  # if the quantile were 40, one sample in twenty would have no detect


def test_ample_data_need_only_walds_limits():
    result = regress(non_detects(Y, 2), X, weights=np.full(N, 200))
    found = result.quantile_interval([0, 1], 0.9)
    profile = result.quantile_interval([0, 1], 0.9, method="profile")
    assert found.method == "wald"
    assert_allclose(found, profile, atol=0.02 * np.ptp(profile, axis=0).min())


def test_the_table():
    result = regress(non_detects(GROUPED, 2), {"x": X, "site": SITE}, groups=GROUPS)
    lines = str(result).splitlines()
    name, *numbers = lines[3].split()
    expected = [result.params["x"], result.stderr["x"], *result.confidence_interval()["x"]]
    assert name == "x" and "censored, 12 groups" in lines[0] and lines[-1].endswith("corrected profile")
    assert_allclose(
        np.array(numbers, dtype=float),
        [*expected, result.pvalues["x"], *np.exp(np.delete(expected, 1))],
        rtol=5e-3,
    )


def test_plots_show_the_residuals_and_mark_the_censored():
    y = mixed(Y)
    result, exact = regress(y, X), y.low == y.high
    law, axes = result.predict(X), Figure().subplots(1, 2)
    assert result.plot(ax=axes) is axes
    scores = (np.log(Y) - law.mu) / law.sigma
    assert_allclose(
        axes[0].lines[0].get_xdata()[np.isin(axes[0].lines[0].get_xdata().round(9), scores.round(9))],
        np.sort(scores[exact]),
    )
    assert_allclose(
        axes[1].lines[0].get_xydata(), np.c_[law.median(), scores][exact][np.argsort(scores[exact])]
    )
    for ax in axes:
        marks = {line.get_label(): len(line.get_xdata()) for line in ax.lines}
        assert (
            marks["Below a limit"] == np.isinf(y.low).sum()
            and marks["Above a limit"] == np.isinf(y.high).sum()
        )


@pytest.mark.parametrize(
    "options",
    [{"groups": GROUPS}, {"sigma": {"site": SITE}, "threshold": None}, {"truncation": (Y / 9, None)}],
)
def test_pickle_opens_whole(options):
    result = quietly(regress, non_detects(GROUPED, 1.5), {"x": X, "site": SITE}, **options)
    new = {"x": 1, "site": "c"}
    result.note = "mine"
    blob = pickle.dumps(result)
    clone = pickle.loads(blob)
    assert b"lnstats._" not in blob and clone.note == "mine"
    assert (clone.params, clone.stderr, clone.group_effects, clone.aic) == (
        result.params,
        result.stderr,
        result.group_effects,
        result.aic,
    )
    assert_array_equal(clone.mean_interval(new), result.mean_interval(new))


def test_exact_limits_of_new_rows_hold_their_chances():
    """The residuals' law is known, so these chances can be simulated with the design alone."""
    x, new, rng = X[:8], np.array([0.0, 9.0]), np.random.default_rng(0)
    result, line = regress(Y[:8], x), stats.linregress(x, np.log(Y[:8]))
    centre, sd = line.intercept + line.slope * new, line.stderr * x.std() * np.sqrt(8)
    errors = rng.normal(size=(200_000, 1)) * np.sqrt((1 + (new - x.mean()) ** 2 / x.var()) / 8)
    ratios = np.sqrt(rng.chisquare(6, (200_000, 1)) / 6)

    def share_within(interval):
        return np.subtract(
            *(stats.norm.cdf(errors + ratios * (np.log(end) - centre) / sd) for end in interval[::-1])
        )

    assert_allclose((share_within(result.tolerance_interval(new, 0.9)) > 0.9).mean(axis=0), 0.95, atol=2e-3)
    assert_allclose((share_within(result.prediction_interval(new, k=5)) ** 5).mean(axis=0), 0.95, atol=2e-3)


@pytest.mark.parametrize(
    ("y", "options"), [(Y, {}), (mixed(Y), {}), (Y, {"threshold": None}), (GROUPED, {"groups": GROUPS})]
)
def test_reliability_agrees_with_the_quantiles(y, options):
    result = regress(y, X, **options)
    least = result.quantile_interval([0, 1], 0.1, side="lower").low
    assert_allclose(result.sf_interval([0, 1], least, side="lower").low, 0.9, atol=1e-3)
    same = result.function_interval([0, 1], lambda law: law.ppf(0.1), side="lower")
    assert_allclose(same.low, least, rtol=1e-3)


def test_an_exact_interval_is_in_order_for_a_negative_constant_column():
    found = quietly(regress, Y, X, sigma={"c": -np.ones(N)}).confidence_interval()["log_sigma:c"]
    assert_allclose(found, -np.log(regress(Y, X).confidence_interval()["sigma"])[::-1])


def test_a_level_is_not_taken_for_new_rows():
    with pytest.raises(ValueError, match="no covariates"):
        regress(Y).mean_interval(0.9)


def test_groups_that_are_also_columns_are_refused():
    with pytest.raises(ValueError, match="nothing is left to show sigma_between"):
        regress(GROUPED, {"well": GROUPS.astype(str)}, groups=GROUPS)


def test_the_sigma_of_a_stress_without_failures_runs_off():
    stress = np.repeat([1, 2, 3, 4], 10)
    hours = np.exp(10.5 - stress + np.random.default_rng(0).normal(0, 0.4, 40))
    with pytest.warns(lnstats.FitWarning, match=r"no limit to 'log_sigma:level\[low\]'"):
        result = regress(
            Censored.right(np.minimum(hours, 6500), hours > 6500),
            stress,
            sigma={"level": np.where(stress > 1, "high", "low")},
        )
    found, others = result.confidence_interval(), regress(hours[10:], stress[10:])
    assert found["log_sigma:level[low]"].low == -np.inf and found["log_sigma:level[low]"].high < 3
    assert_allclose(result.params["x0"], others.params["x0"], atol=0.05)


@pytest.mark.parametrize("form", ["truncated", "inspected once"])
def test_both_models_correct_their_limits_alike(form):
    ages = np.random.default_rng(0).permutation(Y)
    data, options = {
        "truncated": (Y, {"truncation": (0.7 * np.minimum(Y, ages), None)}),
        "inspected once": (
            lnstats.Censored(np.where(ages > Y, None, ages), np.where(ages > Y, ages, None)),
            {},
        ),
    }[form]
    # A threshold for each row calls for the model that serves any family.
    analytic, general = (regress(data, {"x": X}, floc=floc, **options) for floc in (0, np.zeros(N)))
    assert_allclose(*(one.confidence_interval()["x"] for one in (analytic, general)), rtol=1e-3)


def test_a_group_s_rows_stretch_around_its_own_intercept():
    result = regress(GROUPED, {"x": X}, groups=GROUPS)
    fit, effects = result._fit, np.array(list(result.group_effects.values()))
    within = np.log(GROUPED) - result.params["Intercept"] - result.params["x"] * X - effects[GROUPS]
    model, points = fit.peak.model, fit.peak.point + np.random.default_rng(0).normal(0, 0.2, (3, 4))

    def change(point):
        params = dict(zip(result.params, fit.problem.named(model.parameters(point))))
        ahead, behind = (
            loglik(params, GROUPED * np.exp(step * within), groups=GROUPS) for step in (1e-5, -1e-5)
        )
        return (ahead - behind) / 2e-5

    found = model.sample_space_gradient(fit.peak.point[None], np.ones((1, 4)))(points[None])[0, :, 2]
    expected = np.diff([change(point) for point in points])  # which drops the Jacobian's constant
    assert_allclose(np.diff(found) / np.diff(found)[0], expected / expected[0], rtol=1e-5)


@pytest.mark.parametrize("empty", ["a", "c", "ac"])
def test_sites_without_detects_leave_their_sigmas_and_contrasts_open(empty):
    site = np.repeat(list("abcd"), 10)
    y = np.where(np.isin(site, list(empty)), 0.1, np.random.default_rng(1).lognormal(1, 0.6, 40))
    result = quietly(regress, Censored.left(np.maximum(y, 1), y < 1), {"site": site}, sigma={"site": site})
    found = quietly(result.confidence_interval)
    assert found["log_sigma:site[c]"] == (-np.inf, np.inf)
    assert np.isfinite(found["site[c]"]).tolist() == [empty == "a", empty == "c"]


@pytest.mark.parametrize(
    ("family", "edge", "options"), [(stats.expon, 0, {}), (None, 1, {"truncation": (1, None)})]
)
def test_a_value_on_an_edge_has_a_finite_residual(family, edge, options):
    rng = np.random.default_rng(0)
    y = np.sort(rng.exponential(1, 40) if family else stats.lognorm.ppf(rng.uniform(0.5, 1, 40), 1))
    y[0] = edge
    result = regress(y, rng.normal(size=40), dist=family, **options)
    first, *others = result.residuals()
    assert first == pytest.approx(stats.norm.ppf(stats.norm.cdf(min(others)) / 2), abs=0.1)
    assert result.goodness_of_fit(n_mc_samples=39, rng=0).pvalue > 0.05
