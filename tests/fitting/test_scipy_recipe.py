"""SciPy's own families, with every kind of data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import Censored, FitWarning
from tests.fitting.helpers import is_local_maximum, lognormal_sample, quietly

X = stats.gamma.rvs(3, size=60, random_state=0)


def test_gamma_has_its_closed_form():
    assert_allclose(lnstats.fit(stats.gamma, X, floc=0).params, stats.gamma.fit(X, floc=0), rtol=1e-5)


def test_moments_are_matched():
    result = lnstats.fit(stats.gamma, 100 + X, method="mm")
    assert_allclose(result.dist.stats("mvs"), [100 + X.mean(), X.var(), stats.skew(X)], rtol=1e-6)


@pytest.mark.parametrize(
    "law",
    [stats.weibull_min(1.8), stats.genextreme(-0.2), stats.t(4), stats.gamma(0.6), stats.genpareto(0.3)],
)
def test_units_do_not_matter(law):
    x = law.rvs(100, random_state=1)
    first, *others = (quietly(lnstats.fit, law.dist, y).dist.cdf(y) for y in (x, 1e-9 * x, 1e7 + 1e3 * x))
    assert_allclose(others, [first, first], atol=1e-4)
    assert_allclose(first, law.cdf(x), atol=0.12)


def test_censoring_weights_and_late_entry():
    running, counts, entry = X > 4.5, 1 + np.arange(60) % 3, X * (np.arange(60) % 2) / 3
    data = Censored.right(X, running)
    result = lnstats.fit(stats.weibull_min, data, floc=0, weights=counts, truncation=(entry, None))

    def loglik(*params):
        law = stats.weibull_min(*params)
        return counts @ (np.where(running, law.logsf(X), law.logpdf(X)) - law.logsf(entry))

    assert result.loglik == pytest.approx(loglik(*result.params), rel=1e-12)
    assert is_local_maximum(loglik, result.params, [0, 2], 1e-3)


def test_an_edge_is_used_and_named():
    with pytest.warns(FitWarning, match="edge there"):
        result = lnstats.fit(stats.expon, X)
    assert result.success
    assert_allclose(result.params, [X.min(), X.mean() - X.min()], rtol=1e-6)
    # The exact lower limit, from the F distribution of the least value.
    gap = result.params.scale * stats.f.ppf(0.95, 2, 118) / 59
    assert X.min() - result.confidence_interval(side="lower")["loc"].low == pytest.approx(gap, rel=0.2)


def test_an_unbounded_likelihood_gives_way_to_spacings():
    with pytest.warns(FitWarning, match="unbounded"):
        result = lnstats.fit(stats.gamma, stats.gamma.rvs(0.5, size=100, random_state=0))
    assert (result.method, result.success) == ("spacings", False) and 0.4 < result.params.a < 0.65


@pytest.mark.parametrize("n", [201, 400])  # the maximum is on a value, or level between two
def test_a_density_with_a_corner_has_its_fisher_errors(n):
    result = lnstats.fit(stats.laplace, stats.laplace.rvs(3, 2, size=n, random_state=n))
    assert_allclose(result.stderr.loc, result.params.scale / np.sqrt(n), rtol=0.01)
    assert_allclose(result.stderr.scale, result.params.scale / np.sqrt(n), rtol=0.2)


@pytest.mark.parametrize("seed", [0, 1, 9, 10])
def test_an_asymmetric_corner_has_its_fisher_error(seed):
    result = lnstats.fit(
        stats.laplace_asymmetric, stats.laplace_asymmetric.rvs(1.5, size=200, random_state=seed)
    )
    assert_allclose(result.stderr.loc, result.params.scale * np.sqrt(2 / 200), rtol=0.2)


def test_a_pole_inside_the_support_is_named():
    with pytest.warns(FitWarning, match="infinite at loc"):
        result = lnstats.fit(stats.dgamma, stats.dgamma.rvs(0.6, size=60, random_state=0))
    assert (result.method, result.success) == ("spacings", False)


def test_the_exponential_mean_has_its_chi_square_limits():
    found = lnstats.fit(stats.expon, X[:6], floc=0).mean_interval()
    exact = 2 * X[:6].sum() / stats.chi2.ppf([0.975, 0.025], 12)
    assert_allclose(found, exact, rtol=1e-3)


def test_a_limiting_law_leaves_an_end_open():
    x = stats.nakagami.rvs(5, size=40, random_state=1)
    assert lnstats.fit(stats.nakagami, x).confidence_interval(side="upper")["nu"].high == np.inf


def test_a_subclass_of_lognorm_is_itself():
    class Doubled(type(stats.lognorm)):
        def _logpdf(self, x, s):
            return super()._logpdf(x, 2 * s)

    x = lognormal_sample(50, loc=0)
    assert lnstats.fit(Doubled(a=0.0), x, floc=0).params.s == pytest.approx(np.log(x).std() / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("dist", "options", "message"),
    [(stats.gamma, {"floc": 1}, "below every observation"), (stats.irwinhall, {}, "whole number")],
)
def test_clear_errors(dist, options, message):
    with pytest.raises(ValueError, match=message):
        lnstats.fit(dist, X, **options)


@pytest.mark.parametrize(
    ("truth", "seed"), [(stats.truncnorm(1, 2), 8), (stats.truncnorm(1, 2), 11), (stats.truncpareto(2, 5), 4)]
)
def test_ends_that_the_shapes_set_hold_the_data(truth, seed):
    """In these fits loc is far to one side of the support, so rounding moves both ends alike."""
    x = truth.rvs(60, random_state=seed)
    assert quietly(lnstats.fit, truth.dist, x).loglik > truth.logpdf(x).sum()


@pytest.mark.parametrize("seed", [16, 62, 69, 87])
def test_holding_one_edge_may_press_the_other(seed):
    """A normal law cut at the extreme values is in the family, and so is at most as likely as the fit."""
    x = stats.truncnorm.rvs(1, 2, size=60, random_state=seed)
    result = quietly(lnstats.fit, stats.truncnorm, x)
    assert result.method == "mle"
    assert result.loglik > stats.truncnorm.logpdf(x, x.min(), x.max()).sum()
