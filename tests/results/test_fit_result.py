"""The result of a fit: its figures, intervals, summary and pickle."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lnstats
from lnstats import genlogistic_sum, normal_product
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import EIGHT, censor, lognormal_sample, quietly

DROP = stats.chi2.ppf(0.95, 1) / 2
X = lognormal_sample(80, 0.7)
PROFILE = {"method": "profile"}
LOGISTIC = {"fa": 1, "fb": 1, "fn": 1}


def hessian(function, point, step=1e-4):
    moves = step * np.eye(len(point))
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return np.array(
        [[sum(s * t * function(point + s * a + t * b) for s, t in signs) for a in moves] for b in moves]
    ) / (4 * step**2)


def test_figures():
    result = lnstats.fit(lognormal, X)
    loglik = stats.lognorm.logpdf(X, *result.params).sum()
    assert result.params == lognormal.fit(X) == lnstats.fit(stats.lognorm, X).params
    assert_allclose(
        [result.loglik, result.aic, result.bic], [loglik, 6 - 2 * loglik, 3 * np.log(80) - 2 * loglik]
    )
    assert result.dist.threshold == result.params.loc
    assert (result.method, result.success) == ("mle", True)


@pytest.mark.parametrize("data", [X, censor(X, "right", 6.5)])
def test_covariance_is_the_inverse_information(data):
    result = lnstats.fit(lognormal, data)
    data = data if isinstance(data, stats.CensoredData) else stats.CensoredData(data)
    expected = np.linalg.inv(
        hessian(lambda p: stats.lognorm._penalized_nnlf(p, data), np.array(result.params))
    )
    assert_allclose(result.cov, expected, rtol=1e-4)
    assert_allclose(result.stderr, np.sqrt(np.diag(expected)), rtol=1e-4)


def test_covariance_by_numerical_search():
    result = lnstats.fit(genlogistic_sum, X, **LOGISTIC)
    expected = np.linalg.inv(hessian(lambda p: stats.logistic.nnlf(p, X), np.array(result.params[-2:])))
    assert_allclose(result.cov[-2:, -2:], expected, rtol=1e-4)
    assert not result.cov[:3].any() and result.stderr[:3] == (0, 0, 0)


def test_other_estimators_have_their_own_errors():
    result = lnstats.fit(lognormal, X, method="mm", floc=5, fs=0.7)
    assert result.stderr.scale == pytest.approx(result.params.scale * np.sqrt(np.expm1(0.49) / 80), rel=0.1)


def test_moment_errors_by_the_delta_method():
    result = lnstats.fit(genlogistic_sum, X, method="mm", **LOGISTIC)
    relative = np.sqrt((stats.kurtosis(X) + 2) / (4 * 80))
    assert_allclose(result.stderr[-2:], [X.std() / np.sqrt(80), result.params.scale * relative], rtol=1e-5)


@pytest.mark.parametrize("data", [X, X[:20], censor(X, "left", 5.6)])
def test_profile_ends_lie_where_the_likelihood_has_dropped(data):
    result = lnstats.fit(lognormal, data)
    observed = data if isinstance(data, stats.CensoredData) else stats.CensoredData(data)
    for name, ends in result.confidence_interval(**PROFILE).items():
        for end in set(ends) - {0, np.inf, -np.inf}:
            held = lnstats.fit(lognormal, data, **{f"f{name}": end})
            assert result.loglik - held.loglik == pytest.approx(DROP, abs=1e-5)
    z = stats.norm.ppf(0.9)
    for ends, power in (
        (result.quantile_interval(0.9, **PROFILE), lambda s: s * z),
        (result.mean_interval(**PROFILE), lambda s: s * s / 2),
    ):
        for end in ends:

            def cost(p, end=end, power=power):
                return stats.lognorm._penalized_nnlf((*p, (end - p[1]) / np.exp(power(p[0]))), observed)

            least = optimize.minimize(cost, result.params[:2], method="Nelder-Mead").fun
            assert result.loglik + least == pytest.approx(DROP, abs=1e-4)


def test_two_parameter_median_has_the_exact_profile_interval():
    logs = np.log(X)
    reach = logs.std() * np.sqrt(np.expm1(2 * DROP / 80))
    result = lnstats.fit(lognormal, X, floc=0)
    assert list(result.confidence_interval()) == ["s", "scale"]
    assert_allclose(
        result.quantile_interval(0.5, **PROFILE), np.exp(logs.mean() + np.array([-reach, reach])), rtol=1e-8
    )


def test_numerical_profile_has_the_exact_interval_of_a_normal_mean():
    result, reach = lnstats.fit(stats.norm, X), X.std() * np.sqrt(np.expm1(2 * DROP / 80))
    for found in (
        result.confidence_interval(**PROFILE)["loc"],
        result.mean_interval(**PROFILE),
        result.quantile_interval(0.5, **PROFILE),
    ):
        assert_allclose(np.array(found) - X.mean(), [-reach, reach], rtol=1e-3)


def test_ends_that_do_not_exist_are_edges():
    result = lnstats.fit(lognormal, EIGHT)
    assert result.confidence_interval(**PROFILE) == {
        "s": (0, np.inf),
        "loc": (-np.inf, 12),
        "scale": (0, np.inf),
    }
    assert result.mean_interval(**PROFILE)[1] == np.inf
    unskewed = quietly(lnstats.fit, lognormal, -X)
    assert unskewed.confidence_interval()["loc"][0] == -np.inf and unskewed.stderr.loc == np.inf
    assert np.isfinite(unskewed.quantile_interval([0.1, 0.9])).all()
    assert result.confidence_interval(method="bootstrap", n_mc_samples=199, rng=0)["loc"][0] == -np.inf


def test_a_limit_of_the_search_is_not_an_end():
    x = genlogistic_sum.rvs(1, 50, 1, size=50, random_state=np.random.default_rng(3))
    ends = quietly(lnstats.fit, genlogistic_sum, x, fa=1, fn=1, fscale=1).confidence_interval()
    assert ends["b"][1] == ends["loc"][1] == np.inf and 0 < ends["b"][0] < 50


@pytest.mark.parametrize("censored", [False, True])
def test_the_methods_agree_on_a_large_sample(censored):
    x = lognormal_sample(600, loc=0)
    result = lnstats.fit(lognormal, censor(x, "right", x[::-1] + 0.5) if censored else x, floc=0)
    for ask in (
        lambda **o: result.confidence_interval(0.9, **o)["s"],
        lambda **o: result.quantile_interval(0.8, **o),
        result.mean_interval,
    ):
        profile = ask(**PROFILE)
        assert_allclose(ask(), profile, atol=0.06 * np.ptp(profile))
        assert_allclose(ask(method="wald"), profile, atol=0.06 * np.ptp(profile))
        assert_allclose(
            ask(method="Bootstrap", rng=1, n_mc_samples=399), profile, atol=0.15 * np.ptp(profile)
        )


def test_bad_requests():
    result = lnstats.fit(lognormal, X)
    for call, message in (
        (lambda: result.confidence_interval(95), "level must be strictly between 0 and 1"),
        (lambda: result.quantile_interval(1), "p must be"),
        (lambda: result.mean_interval(method="exact"), "'profile'"),
        (lambda: result.mean_interval(method="bootstrap", n_mc_samples=9), "at least 39"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="rng"):
        result.mean_interval(rng=1)
    with pytest.raises(TypeError, match="frozen"):
        lnstats.fit(lognormal(1), X)


def test_summary():
    text = str(quietly(lnstats.fit, lognormal, [1, 2, 3, 5, 20]))
    assert all(
        word in text for word in ("by spacings", "mu =", "sigma =", "threshold =", "AIC", "no interior")
    )
    assert "1000000005.0" in str(lnstats.fit(lognormal, X + 1e9))


@pytest.mark.parametrize(
    ("dist", "fixed"), [(lognormal, {"fs": 0.7}), (normal_product, {"f0": 6, "f1": 1, "f2": 1, "f4": 0})]
)
def test_pickle_opens_whole(dist, fixed):
    result = quietly(lnstats.fit, dist, censor(X, "right", 7), truncation=(4, None), **fixed)
    blob = pickle.dumps([result, result.params])
    clone, params = pickle.loads(blob)
    assert b"lnstats._" not in blob
    assert (params.loc, clone.params, str(clone)) == (result.params.loc, result.params, str(result))
    assert clone.mean_interval(method="wald") == result.mean_interval(method="wald")
