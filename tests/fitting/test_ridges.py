"""A fit that is called a success is as likely as any that is nested in it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lnstats
from lnstats import FitWarning, regress
from tests.fitting.helpers import quietly, with_covariates
from tests.strategies import SEEDS, between, costly, signed, spread

#: A family, its true shapes, and the values at which a shape may be held.
NESTINGS = [
    (stats.t, (3,), {"fdf": spread(1, 300)}),
    (stats.gengamma, (2, 1.2), {"fa": spread(0.03, 50), "fc": signed(spread(0.2, 20))}),
    (stats.burr12, (2, 1.5), {"fc": spread(0.5, 30), "fd": spread(0.1, 100)}),
    (stats.exponweib, (2, 1.2), {"fa": spread(0.05, 100)}),
    (stats.genlogistic, (2,), {"fc": spread(0.05, 100)}),
    (stats.genextreme, (-0.1,), {"fc": between(-0.5, 0.4)}),
    (lnstats.lognormal_sum, (0, 0.5, 1, 0.5, 0.3), {"frho": between(-0.9, 0.9)}),
]
SLIGHT = 0.05


def assert_no_gain(fit, nested):
    free = fit()
    for name, value in nested.items():
        held = fit(**{name: value})
        assert not free.success or held.method != free.method or held.loglik < free.loglik + SLIGHT


@costly
@given(st.sampled_from(NESTINGS), spread(20, 100), between(0.5, 1), SEEDS, st.data())
def test_a_free_fit_is_as_likely_as_any_nested_in_it(nesting, n, kept, seed, data):
    family, shapes, held = nesting
    y, _ = with_covariates(family, shapes, round(n), seed, kept=kept)
    options = {"method": "mle"} | ({"floc": 0} if family.a == 0 else {})
    assert_no_gain(
        lambda **fixed: quietly(lnstats.fit, family, y, **options, **fixed),
        data.draw(st.fixed_dictionaries(held)),
    )


@costly
@given(st.sampled_from(NESTINGS[:-1]), spread(20, 100), between(0.5, 1), SEEDS, st.data())
def test_so_is_a_free_regression(nesting, n, kept, seed, data):
    family, shapes, held = nesting
    y, x = with_covariates(family, shapes, round(n), seed, 0.5, kept)
    assert_no_gain(
        lambda **fixed: quietly(regress, y, x, dist=family, **fixed), data.draw(st.fixed_dictionaries(held))
    )


@pytest.mark.parametrize("seed", [13, 43, 180, 203, 282])
def test_a_maximum_on_a_corner_near_a_limiting_law_is_not_taken_for_the_only_one(seed):
    """With a tiny a and a huge c, the density nearly has an edge, whose curvature makes both shapes look firm."""
    y, x = with_covariates(stats.exponweib, (2, 1.2), 60, seed, 0.5, 0.5)
    free = quietly(regress, y, x, dist=stats.exponweib)
    for a in 0.2, 1:
        assert free.loglik > quietly(regress, y, x, dist=stats.exponweib, fa=a).loglik - SLIGHT


def direct_maximum(family, y, x, start, **fixed):
    """Maximise SciPy's own likelihood over the two slopes, the level and the rest, from one start."""

    def cost(theta):
        predictor, rest = x @ theta[:2] + theta[2], theta[3:]
        placed = {"scale": np.exp(predictor)} if family.a == 0 else {"loc": predictor, "scale": rest[-1]}
        law = family(*fixed.values(), rest[0], **placed)
        return -np.nan_to_num(np.where(y.low == y.high, law.logpdf(y.low), law.logsf(y.low)).sum(), nan=-1e9)

    with np.errstate(all="ignore"):
        return -optimize.minimize(cost, start, method="Nelder-Mead", options={"maxfev": 1500}).fun


@pytest.mark.parametrize(("seed", "sign"), [(0, -1), (8, 1)])
def test_a_shape_is_tried_with_both_signs(seed, sign):
    y, x = with_covariates(stats.gengamma, (0.05, -12), 26, seed, 0.5, 0.5)
    result = regress(y, x, dist=stats.gengamma, fa=0.05)
    level, first, second, _, c = result.params.values()
    assert np.sign(c) == sign
    sides = [
        direct_maximum(stats.gengamma, y, x, [first, second, level - k * sign, c * (1 - 2 * k)], a=0.05)
        for k in (0, 1)
    ]
    assert result.loglik == pytest.approx(max(sides), abs=1e-3)


def test_a_maximum_is_found_across_a_valley():
    """The normal limit is a maximum too, at -18.90."""
    y, x = with_covariates(stats.t, (3,), 20, 49, 0.5, 0.55)
    result = quietly(regress, y, x, dist=stats.t)
    assert result.success and result.params["df"] < 3
    assert result.loglik == pytest.approx(direct_maximum(stats.t, y, x, [2, 0, 0, 1, 0.4]), abs=1e-3)


def test_a_limiting_law_beats_a_lesser_maximum():
    x = with_covariates(stats.skewnorm, (3,), 25, 6)[0].low
    with pytest.warns(FitWarning, match="a runs towards inf"):
        result = lnstats.fit(stats.skewnorm, x)
    assert not result.success
    assert result.loglik == pytest.approx(stats.halfnorm.logpdf(x, *stats.halfnorm.fit(x)).sum(), abs=0.05)


@pytest.mark.parametrize("seed", [1, 5, 7])
def test_a_shape_that_runs_off_gives_a_fit_whose_likelihood_is_true(seed):
    """As a runs to 0 the law becomes a power, and SciPy's cdf underflows. Its series is then exact."""
    y, x = with_covariates(stats.gengamma, (2, 1.2), 24, seed, 0.5, 0.7)
    with pytest.warns(FitWarning, match="towards"):
        result = regress(y, x, dist=stats.gengamma)
    assert result.loglik > regress(y, x, dist=stats.weibull_min).loglik
    law, a = result.predict(x), result.params["a"]
    log_power = result.params["c"] * np.log(y.low / law.ppf(special.gammainc(a, 1)))
    cdf = np.where(
        log_power < -40, np.exp(a * log_power) / special.gamma(1 + a), special.gammainc(a, np.exp(log_power))
    )
    assert_allclose(result.loglik, np.where(y.low == y.high, law.logpdf(y.low), np.log1p(-cdf)).sum())
    assert np.isfinite(result.residuals()).all()


def test_a_tail_that_underflows_is_not_exploited():
    """SciPy's survival function is 1 at the censored values from c = 0.001 on, which gains 10 and more."""
    y, _ = with_covariates(stats.genlogistic, (0.2,), 60, 0, kept=0.5)
    c, loc, scale = quietly(lnstats.fit, stats.genlogistic, y).params
    at_limit = (y.low.max() - loc) / scale
    assert stats.genlogistic.sf(at_limit, c) == pytest.approx(-np.expm1(c * special.log_expit(at_limit)))


def test_a_likelier_fit_on_the_way_to_a_pole_is_reported():
    y, x = with_covariates(stats.t, (3,), 20, 2, 0.5, 0.55)
    with pytest.warns(FitWarning, match="higher where df is"):
        result = regress(y, x, dist=stats.t)
    assert not result.success and result.params["df"] > 1


def test_slopes_that_pass_through_some_rows_are_no_estimate():
    y, x = with_covariates(stats.t, (3,), 20, 36, 0.5, 0.55)
    with pytest.warns(FitWarning, match="no smooth maximum"):
        result = regress(y, x, dist=stats.t)
    assert result.method == "spacings" and result.params["scale"] > 0.01


def test_a_spike_on_one_value_is_no_estimate():
    result = quietly(lnstats.fit, stats.gennorm, with_covariates(stats.gennorm, (1.2,), 15, 20)[0].low)
    assert result.dist.pdf(result.params.loc) < 10


@pytest.mark.parametrize("family", [stats.gamma, stats.pearson3, stats.logistic, stats.skewnorm, stats.expon])
@pytest.mark.parametrize("wild", [1e5, -1e9])
def test_a_wild_value_is_not_out_of_reach(family, wild):
    x = np.append(np.random.default_rng(0).gamma(3, size=60), wild)
    assert quietly(lnstats.fit, family, x).loglik > stats.norm.logpdf(x, x.mean(), x.std()).sum() - 140


def test_a_shape_that_may_run_off_has_an_open_end():
    """The lognormal is the limit as a grows and c nears 0, from either side."""
    x = np.random.default_rng(0).lognormal(0, 0.7, 30)
    result = quietly(lnstats.fit, stats.gengamma, x, floc=0)
    found = quietly(result.confidence_interval, method="profile")
    assert found["a"].high == np.inf and found["c"].low < 0 < found["c"].high
