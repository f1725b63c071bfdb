"""The families that are fitted by numerical search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lnstats
from lnstats import FitWarning, genlogistic_sum, log_lognormal_sum, lognormal_sum, normal_product
from lnstats._data.observations import Observations
from lnstats._data.surrogates import surrogates
from tests.fitting.helpers import censor, is_local_maximum, quietly


def draw(dist, params, n=1000, seed=1):
    return dist.rvs(*params, size=n, random_state=np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("dist", "truth", "fixed"),
    [
        (lognormal_sum, (0, 0, 1, 1, -0.8), {}),
        (lognormal_sum, (214, 211, 0.2, 2, 0.3), {}),
        (lognormal_sum, (0, 1, 1, 0.5, 0.3), {"fmu1": 0, "frho": 0.3}),
        (log_lognormal_sum, (-50, -51, 1, 3, 0), {"frho": 0}),
        (normal_product, (1, 2, 1, 1, 0.3), {}),
        (normal_product, (-3e-40, 50, 1e-40, 10, 0), {"frho": 0}),
        (normal_product, (-1, 2, 3, 1, 0.3), {"fmu1": -1, "fmu2": 2}),
        (genlogistic_sum, (0.5, 3, 2, 1e9, 1e3), {"fn": 2}),
        (genlogistic_sum, (200, 70, 400), {"fn": 400, "floc": 0, "fscale": 1}),
    ],
)
def test_at_least_as_likely_as_the_truth(dist, truth, fixed):
    x = draw(dist, truth)
    result = quietly(lnstats.fit, dist, x, method="mle", **fixed)
    assert result.success == ("stops at a limit" not in result.message)
    assert 0 <= result.loglik - dist.logpdf(x, *truth).sum() < 10
    assert all(getattr(result.params, key[1:]) == value for key, value in fixed.items())


def test_one_logit_agrees_with_the_beta_fit():
    x = draw(genlogistic_sum, (2, 0.7, 1), 20_000)
    expected = stats.beta.fit(special.expit(x), floc=0, fscale=1)[:2]
    assert_allclose(genlogistic_sum.fit(x, fn=1, floc=0, fscale=1)[:2], expected, rtol=1e-5)


def test_censored_and_truncated_data_agree_with_the_logistic_likelihood():
    x = draw(stats.logistic, (3, 2), 500)
    x, limits = x[x > 0], np.linspace(2, 12, np.count_nonzero(x > 0))
    hidden, d = x > limits, stats.logistic

    def loglik(*params):
        seen = d.logpdf(x[~hidden], *params).sum() + d.logsf(limits[hidden], *params).sum()
        return seen - len(x) * d.logsf(0, *params)

    found = genlogistic_sum.fit(censor(x, "right", limits), truncation=(0, None), fa=1, fb=1, fn=1)
    assert is_local_maximum(loglik, found[-2:], [0, 1], 1e-4)


def test_counts_in_their_true_proportions_give_the_true_parameters():
    edges = np.array([-np.inf, -1, 0, 0.5, 2, 4, 7, np.inf])
    counts = 1e4 * np.diff(normal_product.cdf(edges, 2, 1, 1, 1, 0.3))
    assert_allclose(normal_product.fit(lnstats.Binned(counts, edges)), (2, 1, 1, 1, 0.3, 0, 1), atol=2e-3)


def test_the_representative_of_a_product():
    result = lnstats.fit(normal_product, draw(normal_product, (5, -0.3, 5, 0.1, 0), 3000), frho=0)
    mu1, mu2, sigma1, sigma2, *_ = result.params
    assert sigma1 == sigma2 and result.params[-2:] == (0, 1)
    assert_allclose([mu1 / sigma1, mu2 / sigma2, sigma1 * sigma2], [3, -1, 0.5], rtol=0.15)
    assert result.aic == pytest.approx(2 * 3 - 2 * result.loglik)


def test_the_larger_mu_of_a_sum_comes_first():
    fit = lognormal_sum.fit(draw(lognormal_sum, (0, 2, 2, 0.2, 0)), frho=0)
    assert_allclose(fit, (2, 0, 0.2, 2, 0, 0, 1), atol=0.25)


def test_fixing_shapes_or_guessing_frees_loc_and_scale():
    x = 10 + 3 * draw(lognormal_sum, (0, 0, 0.5, 1, 0))
    shapes = {"fmu1": 0, "fmu2": 0, "fsigma1": 0.5, "fsigma2": 1}
    assert_allclose(lognormal_sum.fit(x, frho=0, **shapes)[-2:], (10, 3), rtol=0.05)
    assert_allclose(lognormal_sum.fit(x - 10, **shapes)[-2:], (0, 3), rtol=0.05)
    assert lognormal_sum.fit(x, loc=0, fscale=3, **shapes)[-2] == pytest.approx(10, rel=0.05)


def test_a_free_loc_does_not_put_the_pole_on_an_observation():
    x = 7 + draw(normal_product, (1, 0.5, 1, 1, 0), 150)
    loc = normal_product.fit(x, f0=1, f1=0.5, f2=1, f3=1, f4=0)[-2]
    assert loc == pytest.approx(7, abs=0.1) and np.abs(x - loc).min() > 1e-6


def test_rho_stops_short_of_its_spurious_maximum():
    with pytest.warns(FitWarning, match="rho is held"):
        fit = normal_product.fit(
            draw(normal_product, (0, 0, 1, 1, 0.9), 5, seed=0) ** 2, fmu1=0, fmu2=0, method="mle"
        )
    assert fit[4] == pytest.approx(0.99)


def test_rho_passes_its_first_limit_on_real_evidence():
    fit = normal_product.fit(draw(normal_product, (0, 0, 1, 1, 0.9995), 2000), fmu1=0, fmu2=0)
    assert 1 - fit[4] == pytest.approx(5e-4, rel=0.7)


def test_a_locked_correlation_keeps_the_data_in_the_support():
    x = draw(lognormal_sum, (0, 1, 1, 0.5, -1), 300)
    fit = lognormal_sum.fit(x, fsigma1=1, fsigma2=0.5, frho=-1)
    assert lognormal_sum.support(*fit)[0] < x.min()
    assert_allclose(fit[:2], (0, 1), atol=0.15)


def test_a_flat_likelihood_is_reported():
    with pytest.warns(FitWarning, match="flat"):
        genlogistic_sum.fit(draw(genlogistic_sum, (30, 30, 20), 60), fn=20, method="mle")


def test_a_search_that_stops_early_is_reported(monkeypatch):
    from lnstats._numerics import ascent

    monkeypatch.setattr(
        ascent, "_advance", lambda objective, here, model, plan, radius, least: (here, radius)
    )
    with pytest.warns(FitWarning, match="did not converge"):
        assert not lnstats.fit(normal_product, draw(normal_product, (1, 2, 1, 1, 0)), frho=0).success


def test_impossible_values_name_the_remedy():
    with pytest.raises(ValueError, match=r"2 of the values are 0 or less.*left-censored"):
        lognormal_sum.fit([0, 1, 2, 3, -1])


@pytest.mark.parametrize(
    ("dist", "truth", "fixed", "count"),
    [
        (normal_product, (3e60, 1, 1e60, 1, 0.3), {}, 4),
        (lognormal_sum, (100, 99, 0.1, 0.5, 0), {"fsigma1": 0.1, "frho": 0}, 3),
        (genlogistic_sum, (2, 0.7, 4), {"fn": 4, "floc": 0, "fscale": 1}, 2),
        (genlogistic_sum, (2, 2, 1), {"fa": 2, "fb": 2, "fn": 1}, 2),
    ],
)
def test_moments_are_matched(dist, truth, fixed, count):
    x = draw(dist, truth, 20_000)
    found = dist.stats(*dist.fit(x, method="mm", **fixed), moments="mvsk")
    assert_allclose(found[:count], [x.mean(), x.var(), stats.skew(x), stats.kurtosis(x)][:count], rtol=1e-5)


def test_unmatched_moments_are_reported_and_the_low_ones_kept():
    x = np.linspace(0, 1, 50)
    with pytest.warns(FitWarning, match="No parameters were found"):
        fit = genlogistic_sum.fit(x, method="mm", fn=1)
    assert_allclose(genlogistic_sum.stats(*fit), (x.mean(), x.var()), rtol=1e-5)


def test_the_callers_optimizer_is_used():
    calls = []

    def optimizer(func, x0, args=(), disp=0):
        calls.append(func(x0, *args))
        return optimize.fmin(func, x0, args, disp=disp, maxiter=5)

    x, fixed = draw(stats.logistic, (), 50), {"fa": 1, "fb": 1, "fn": 1}
    assert_allclose(
        genlogistic_sum.fit(x, optimizer=optimizer, **fixed)[-2:], stats.logistic.fit(x), atol=1e-5
    )
    assert len(calls) == 1


def test_axis_fits_each_sample():
    x = draw(stats.logistic, (), 60).reshape(30, 2)
    found = genlogistic_sum.fit(x, axis=0, fa=1, fb=1, fn=1)[-2:]
    assert_allclose(np.transpose(found), [stats.logistic.fit(column) for column in x.T], atol=1e-5)


def test_surrogates_keep_a_smooth_likelihood():
    x = draw(stats.t, (5,), 50_000)
    coarse, fine = surrogates(Observations(x, x), None)
    for short, tolerance in ((coarse, 1e-7), (fine, 1e-10)):
        assert len(short.low) < 250
        assert short.weights @ stats.t.logpdf(short.low, 3) == pytest.approx(
            stats.t.logpdf(x, 3).sum(), tolerance
        )


@pytest.mark.parametrize("rho", [-1, 1])
def test_a_locked_product_keeps_the_data_in_its_support(rho):
    truth = (3, rho * 0.5, 1, 1, rho)
    x = draw(normal_product, truth, 2000)
    result = quietly(lnstats.fit, normal_product, x, frho=rho)
    low, high = result.dist.support()
    assert result.success and low < x.min() and x.max() < high
    assert_allclose(result.params[:5], truth, rtol=0.15)
    assert_allclose(result.dist.support(), normal_product.support(*truth), rtol=1e-3)


def test_the_interval_of_a_free_rho_ends_where_its_profile_falls():
    x, fixed = draw(normal_product, (0, 0, 1, 1, 0.6), 200), {"fmu1": 0, "fmu2": 0}
    result = lnstats.fit(normal_product, x, **fixed)
    low, high = result.confidence_interval(method="profile")["rho"]
    assert low < result.params.rho < high

    def profile(rho):
        def cost(log_size):
            z = x / np.exp(log_size) / (1 - rho * rho)
            return -(
                rho * z - np.abs(z) + np.log(special.k0e(np.abs(z)) / np.sqrt(1 - rho * rho)) - log_size
            ).sum()

        return -optimize.minimize_scalar(cost, (-1, 1)).fun

    falls = [profile(result.params.rho) - profile(end) for end in (low, high)]
    assert_allclose(falls, stats.chi2.ppf(0.95, 1) / 2, rtol=0.01)
