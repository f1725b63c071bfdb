"""The penalised estimator, and the default that chooses between it and maximum likelihood."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lnstats
from lnstats import Binned, Censored, genlogistic_sum, log_lognormal_sum, lognormal_sum, normal_product
from lnstats._data.intake import read_data
from lnstats._fitting import driver, problem
from lnstats._fitting.driver import objectives
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.request import Request
from lnstats._goodness import bootstrap
from tests.fitting.helpers import EIGHT, is_local_maximum, quietly
from tests.fitting.truths import FAMILIES, KINDS, loss, random_truth
from tests.strategies import between, costly

TOTAL = lognormal_sum(0, 0, 1, 1, 0.5)
SEEDS = st.integers(0, 10**6)


def sum_penalty(mu1, mu2, sigma1, sigma2, rho, *_):
    w = np.sqrt(1 + (sigma1**2 + sigma2**2) / 2)
    contrasts = np.arcsinh([(mu1 - mu2) / (3 * w), w * np.log(sigma1 / sigma2) / 2])
    return 2 * contrasts @ contrasts + 2 * np.arctanh(rho) ** 2


def product_penalty(mu1, mu2, sigma1, sigma2, rho, *_):
    return (np.arcsinh(mu1 / sigma1) ** 2 + np.arcsinh(mu2 / sigma2) ** 2) / 18 + 2 * np.arctanh(rho) ** 2


def logistic_penalty(a, b, n, *_):
    return (
        18 * (np.arcsinh(np.array([np.log(a / b), (np.log(a * b) - 1) / 2.4, np.log(n) - 1]) / 6) ** 2).sum()
    )


#: The manual's formulas, each with a truth.
PENALTIES = [
    (lognormal_sum(0, 1, 1.2, 0.3, -0.5), sum_penalty),
    (log_lognormal_sum(0, 3, 4, 1, 0.5), sum_penalty),
    (normal_product(3, -1, 2, 1, 0.6), product_penalty),
    (genlogistic_sum(0.4, 3, 2), logistic_penalty),
]


@pytest.mark.parametrize(("truth", "penalty"), PENALTIES)
@pytest.mark.parametrize("hidden", [0, 0.3])
def test_the_estimate_maximises_the_manuals_formula(truth, penalty, hidden):
    dist, x, limit = truth.dist, truth.rvs(60, random_state=1), truth.ppf(hidden)
    below = x < limit
    result = lnstats.fit(dist, Censored.left(np.maximum(x, limit), below), method="penalized")

    def loglik(*params):
        return dist.logpdf(x[~below], *params).sum() + (
            below.sum() and below.sum() * dist.logcdf(limit, *params)
        )

    def objective(*params):
        return loglik(*params) - penalty(*params)

    assert result.success and result.method == "penalized"
    assert is_local_maximum(objective, np.array(result.params), list(range(5)), 1e-3, slack=1e-7)
    assert result.loglik == pytest.approx(loglik(*result.params), rel=1e-10)
    assert result.aic == pytest.approx(2 * (5 - (penalty is product_penalty)) - 2 * loglik(*result.params))


def test_standard_errors_come_from_the_penalised_curvature():
    x = genlogistic_sum.rvs(1, 2, 0.3, size=4, random_state=0)
    result = lnstats.fit(genlogistic_sum, x, fa=1, fb=2, floc=0, fscale=1, method="penalized")
    n = result.params.n * np.array([0.999, 1, 1.001])
    values = [genlogistic_sum.logpdf(x, 1, 2, one).sum() - logistic_penalty(1, 2, one) for one in n]
    assert result.stderr.n == pytest.approx((n[1] - n[0]) / np.sqrt(-np.diff(values, 2)[0]), rel=1e-4)


@pytest.mark.parametrize(("n", "seed"), [(1000, 2), (100, 28), (1000, 7)])
def test_a_plain_fit_of_a_sum_is_usable_where_the_likeliest_is_wild(n, seed):
    x = TOTAL.rvs(n, random_state=seed)
    result = lnstats.fit(lognormal_sum, x)
    assert result.success and result.method == "penalized"
    assert 0.6 < result.dist.std() / TOTAL.std() < 1.6
    with pytest.warns(lnstats.FitWarning, match="standard deviation is .* times that of the data"):
        likeliest = lnstats.fit(lognormal_sum, x, method="mle")
    assert not likeliest.success and likeliest.loglik > result.loglik


@pytest.mark.parametrize("family", FAMILIES)
def test_plain_fits_lose_little_and_do_not_warn(family):
    rng, losses = np.random.default_rng(0), []
    for kind in 2 * KINDS:
        truth = random_truth(family, kind, rng)
        losses.append(loss(truth, lnstats.fit(truth.dist, truth.rvs(200, random_state=rng)).dist, 200))
    assert np.mean(losses) < 3.5 and max(losses) < 10  # five well-determined parameters average 2.5 +- 0.5


@costly
@given(st.sampled_from(FAMILIES), SEEDS, between(-30, 30))
def test_units_do_not_matter(family, seed, power):
    rng = np.random.default_rng(seed)
    truth, p = random_truth(family, "usual", rng), [0.001, 0.5, 0.999]
    x = truth.rvs(40, random_state=rng)
    shift, factor = (power, 1) if family == "log_lognormal_sum" else (0, 10.0**power)
    plain, moved = (quietly(lnstats.fit, truth.dist, data) for data in (x, shift + factor * x))
    assert moved.method == plain.method
    assert_allclose(plain.dist.cdf((moved.dist.ppf(p) - shift) / factor), p, rtol=0.01)


def test_the_penalty_fades():
    x = normal_product.rvs(2, 1, 1, 1, 0.6, size=50, random_state=3)
    fixed = {"fmu1": 2, "fmu2": 1, "fsigma1": 1}
    likeliest = normal_product.fit(x, method="mle", **fixed)[4]
    shifts = [
        normal_product.fit(x, weights=np.full(50, k), method="penalized", **fixed)[4] for k in (20, 200)
    ]
    assert (likeliest - shifts[0]) / (likeliest - shifts[1]) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("truth", "n", "fixed"),
    [
        (normal_product(2, 1, 1, 1, 0.3), 3000, {}),
        (lognormal_sum(3, 1, 1, 1, 0), 300, {"frho": 0, "fsigma1": 1, "fmu2": 1}),
        (genlogistic_sum(1e-6, 3e-6, 2), 200, {"fn": 2, "floc": 0, "fscale": 1}),
        (genlogistic_sum(1, 2, 3), 10, {"fa": 1, "fb": 2, "fn": 3}),
    ],
)
def test_a_well_determined_fit_is_the_likeliest(truth, n, fixed):
    x = truth.rvs(n, random_state=0)
    result = lnstats.fit(truth.dist, x, **fixed)
    assert result.method == "mle" and result.params == truth.dist.fit(x, method="mle", **fixed)


def test_the_table_and_the_message_name_what_is_left_open():
    result = lnstats.fit(genlogistic_sum, genlogistic_sum.rvs(8, 8, 1, size=60, random_state=0), fn=1, fb=8)
    again = pickle.loads(pickle.dumps(result))
    assert result.message.startswith("The data leave a, ") and repr(again) == repr(result)
    marked = [line.split()[0] for line in repr(result).splitlines() if line.endswith("left open")]
    assert marked[0] == "a" and not {"b", "n"} & set(marked)


@costly
@given(SEEDS)
def test_a_default_that_is_penalised_says_why(seed):
    rng = np.random.default_rng(seed)
    result = quietly(lnstats.fit, normal_product, random_truth("normal_product", "usual", rng).rvs(150, rng))
    assert (result.method == "penalized") == ("The data leave" in result.message)


def test_every_kind_of_data_is_served():
    x, edges = TOTAL.rvs(300, random_state=2), [0, 0.5, 1, 1.5, 2, 3, 5, 8, 15, np.inf]
    for data, options in [
        (Censored.right(np.minimum(x, 5), x > 5), {}),
        (Binned(np.histogram(x, edges)[0], edges), {}),
        (x[x > 1], {"truncation": (1, None)}),
        (x, {"weights": np.random.default_rng(0).integers(1, 30, 300)}),
        (np.maximum(x.round(1), 0.1), {"resolution": 0.1}),
    ]:
        result = lnstats.fit(lognormal_sum, data, **options)
        assert result.success and 0.6 < result.dist.std() / TOTAL.std() < 1.7


def test_weights_are_repeats_and_each_sample_has_its_own_method():
    x = normal_product.rvs([2, 30], [1, 30], 1, 1, 0.3, size=(2000, 2), random_state=0)
    results = lnstats.fit(normal_product, x, axis=0)
    assert [result.method for result in results] == ["mle", "penalized"]
    assert_allclose(results[1].params, normal_product.fit(x[:, 1]))
    counts = np.arange(30) % 2 + 1
    found = normal_product.fit(x[:30, 1], weights=counts)
    assert_allclose(found, normal_product.fit(np.repeat(x[:30, 1], counts)), rtol=1e-6)


def test_bounds_are_kept_by_the_penalised_objective():
    x = TOTAL.rvs(200, random_state=0)
    assert lognormal_sum.fit(x, bounds={"rho": (-0.9, 0.9)}) == lognormal_sum.fit(x)
    with pytest.warns(lnstats.FitWarning, match="bound on rho binds"):
        result = lnstats.fit(lognormal_sum, x, bounds={"rho": (0.6, None)})
    assert result.success and result.method == "penalized"
    assert_allclose(result.params, lognormal_sum.fit(x, frho=0.6, method="penalized"), rtol=1e-6)


@pytest.mark.parametrize("rho", [-1, 1])
def test_a_locked_pair_can_be_penalised(rho):
    truth = lognormal_sum(0, 1, 1, 0.5, rho)
    result = lnstats.fit(lognormal_sum, x := truth.rvs(100, random_state=0), frho=rho, method="penalized")
    assert result.success and result.dist.support()[0] < x.min()
    assert_allclose(result.dist.ppf([0.1, 0.9]), truth.ppf([0.1, 0.9]), rtol=0.2)


@pytest.mark.parametrize("method", ["auto", "mle", "penalized"])
def test_resamples_are_fitted_as_the_data_were_asked_to_be(method, monkeypatch):
    monkeypatch.setattr(bootstrap, "_generating", lambda fit, _: fit.params)  # which has a fit of its own
    asked, estimate = set(), problem.estimate
    monkeypatch.setattr(problem, "estimate", lambda *args: asked.add(args[2].method) or estimate(*args))
    x = genlogistic_sum.rvs(1, 2, 1, size=30, random_state=0)
    options = {"fn": 1, "fb": 2, "method": method}
    quietly(lnstats.goodness_of_fit, genlogistic_sum, x, n_mc_samples=2, **options)
    quietly(lnstats.compare, x, models={"": (genlogistic_sum, options)}, n_mc_samples=2)
    quietly(
        quietly(lnstats.fit, genlogistic_sum, x, **options).mean_interval, 0.5, "bootstrap", n_mc_samples=3
    )
    assert asked == {method}


def test_a_test_draws_its_resamples_from_the_likeliest_law(monkeypatch):
    jobs, simulate = [], bootstrap.simulate
    monkeypatch.setattr(bootstrap, "simulate", lambda job, *args: jobs.append(job) or simulate(job, *args))
    x = normal_product.rvs(0.8, -0.8, 1, 1, 0.99, size=60, random_state=0)
    lnstats.goodness_of_fit(normal_product, x, method="penalized", n_mc_samples=1)
    assert tuple(jobs[0].params.values()) == quietly(normal_product.fit, x, method="mle")


@pytest.mark.parametrize("dist", [lnstats.three_param_lognormal, stats.norm, stats.gumbel_r])
def test_other_families_default_to_the_likelihood(dist):
    result = lnstats.fit(dist, EIGHT, method="auto")
    assert result.method == "mle" and result.params == lnstats.fit(dist, EIGHT, method="mle").params
    with pytest.raises(ValueError, match="method must be one of 'auto', 'mle'"):
        lnstats.fit(dist, EIGHT, method="penalized")


@pytest.mark.parametrize("method", ["auto", "mle"])
def test_a_long_sample_finds_the_maximum_of_opposed_terms(method):
    truth = lognormal_sum(0, 0, 1, 0.5, -0.99)
    x = truth.rvs(50_000, random_state=1)
    assert quietly(lnstats.fit, lognormal_sum, x, method=method).loglik > truth.logpdf(x).sum()


def test_a_product_that_was_rounded_to_zero_counts_by_its_intervals_mean_density():
    x = normal_product.rvs(1, 0.5, 1, 1, 0.2, size=500, random_state=1).round(2)
    result = lnstats.fit(normal_product, x, fmu2=0.5, fsigma2=1)

    def loglik(mu1, sigma1, rho):
        law = normal_product(mu1, 0.5, sigma1, 1, rho)
        return law.logpdf(x[x != 0]).sum() + (x == 0).sum() * np.log(np.ptp(law.cdf([-0.005, 0.005])) / 0.01)

    found = [result.params[k] for k in (0, 2, 4)]
    assert (x == 0).any() and result.loglik == pytest.approx(loglik(*found), abs=1e-3)
    assert_allclose(optimize.minimize(lambda p: -loglik(*p), found).x, found, atol=1e-3)


@pytest.mark.parametrize(("truth", "penalty"), PENALTIES)
def test_candidates_are_compared_by_the_penalised_objective(truth, penalty):
    dist, x, params = truth.dist, truth.rvs(20, random_state=0), (*truth.args, 0, 1)
    problem = lnstats.fit(dist, x, method="penalized")._fit.problem
    found = objectives(dist, problem.given, problem.asked, [np.array(params)])
    assert found == pytest.approx(truth.logpdf(x).sum() - penalty(*params))


@pytest.mark.parametrize(
    ("likeliest", "deficit", "method", "left_open"),
    [
        (Outcome("mle"), 1.0, "mle", ()),
        (Outcome("mle"), 3.0, "penalized", ("a", "b")),
        (Outcome("mle", False), 0.0, "penalized", ("a", "b")),
        (Outcome("mle", False, diverging=(("a", 0.0),)), 0.0, "penalized", ("a",)),
        (Outcome("mle", undetermined=("b",)), 0.0, "penalized", ("b",)),
    ],
)
def test_only_a_clean_maximum_near_the_penalised_one_replaces_it(
    monkeypatch, likeliest, deficit, method, left_open
):
    found = Estimates(np.ones((1, 2)), [Outcome("penalized")])
    monkeypatch.setattr(driver, "estimate_within_bounds", lambda *_: Estimates(np.ones((1, 2)), [likeliest]))
    monkeypatch.setattr(driver, "objectives", lambda *_: np.array([0.0, -deficit]))
    request = Request(("a", "b"), {}, "auto")
    driver._prefer_likeliest(None, read_data(EIGHT)[0], request, found, heaped=np.array([False]))
    assert (found.outcomes[0].method, found.outcomes[0].undetermined) == (method, left_open)
