"""The three-parameter lognormal's likelihood estimate, and what happens where there is none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import FitWarning
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import EIGHT, EIGHT_FIT, censor, is_local_maximum, lognormal_sample, quietly


def best_interior_maximum(x):
    """The highest bump of the profile on a dense grid, or None."""
    distances = x - x.min()
    gaps = np.geomspace(distances[distances > 0].min() * 1e-12, distances.std() * 1e3, 3000)
    y = np.log1p(distances / gaps[:, None])
    profile = -len(x) * (np.log(y.std(axis=1) * gaps * np.sqrt(2 * np.pi)) + 0.5) - y.sum(axis=1)
    peaks = profile[1:-1][(profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:])]
    return peaks.max() if peaks.size else None


def test_small_sample():
    assert_allclose(lognormal.fit(EIGHT), EIGHT_FIT, rtol=1e-7)


@pytest.mark.parametrize("factor", [1e-6, 1e-290, 1e290])
def test_units_do_not_matter(factor):
    x = lognormal_sample(100)
    s, loc, scale = lognormal.fit(x)
    assert s == pytest.approx(0.519, abs=5e-4)
    assert_allclose(lognormal.fit(x * factor), (s, loc * factor, scale * factor), rtol=1e-10)


@pytest.mark.parametrize(("n", "s"), [(5, 0.5), (7, 1), (10, 1.5), (20, 3), (30, 0.05)])
def test_finds_the_best_interior_maximum_whenever_one_exists(n, s):
    samples = np.random.default_rng(n).lognormal(0, s, (60, n))
    for x, result in zip(samples, quietly(lnstats.fit, lognormal, samples, axis=1)):
        best = best_interior_maximum(x)
        if best is None:
            assert result.method != "mle" or result.params.s < 2e-3
        else:
            assert result.method == "mle"
            assert result.loglik == pytest.approx(best, abs=1e-3)


def test_finds_a_maximum_as_it_is_about_to_vanish():
    def sample(second):
        return np.array([0.0, second, 1.0, 1.5, 2.5, 6.0])

    without, with_one = 0.1, 0.9
    for _ in range(22):
        middle = (without + with_one) / 2
        without, with_one = (
            (middle, with_one) if best_interior_maximum(sample(middle)) is None else (without, middle)
        )
    assert 0.1 < without < with_one < 0.9
    assert lnstats.fit(lognormal, sample(with_one)).method == "mle"


@pytest.mark.parametrize(("n", "s"), [(5000, 0.6), (30_000, 0.02), (3000, 4)])
def test_long_samples_solve_the_likelihood_equation(n, s):
    x = lognormal_sample(n, s, loc=0)
    s, loc, scale = lognormal.fit(x)
    terms = (1 + np.log((x - loc) / scale) / s**2) / (x - loc)
    assert abs(terms.sum()) < 1e-8 * np.abs(terms).sum()


@pytest.mark.parametrize("data", [[1, 2, 3, 5, 20], [0, 0, 1, 2, 3, 5, 9], [0.3, 0.1 + 0.2, 1, 2, 3, 9]])
def test_falls_back_on_spacings(data):
    with pytest.warns(FitWarning, match="no interior maximum.*spacings") as caught:
        s, loc, _ = lognormal.fit(data)
    assert loc < min(data) and 0.3 < s < 2.5
    assert caught[0].filename == __file__


def test_tied_minimum_suggests_a_detection_limit():
    with pytest.warns(FitWarning, match="detection limit"):
        s, loc, _ = lognormal.fit([1, 1, 1, 1, 1, 4, 10, 13, 17, 19, 36, 58, 64, 79])
    assert loc < 1 and 0.3 < s < 2.5


@pytest.mark.parametrize("x", [np.random.default_rng(4).normal(47.55, 13.8, 1000), np.arange(5.0)])
def test_unskewed_data_get_a_near_normal_fit(x):
    with pytest.warns(FitWarning, match="normal distribution fits as well"):
        fit = lognormal(*lognormal.fit(x))
    p = [0.001, 0.5, 0.999]
    assert_allclose(fit.ppf(p), stats.norm.ppf(p, x.mean(), x.std()), atol=1e-4 * x.std())


def test_constant_data():
    with pytest.raises(ValueError, match="All 5 values are equal"):
        lognormal.fit([3, 3, 3, 3, 3])


def test_says_when_an_offset_hides_the_threshold():
    x = lognormal_sample(500, 6, loc=1e9)
    with pytest.warns(FitWarning, match="floating-point|interior maximum"):
        assert lognormal.fit(x)[1] < x.min()


@pytest.mark.parametrize("ddof", [0, 1])
def test_fixed_threshold_is_the_closed_form(ddof):
    logs = np.log(np.array(EIGHT) - 2)
    assert_allclose(
        lognormal.fit(EIGHT, floc=2, ddof=ddof), (logs.std(ddof=ddof), 2, np.exp(logs.mean())), 1e-14
    )


def test_fixed_threshold_must_lie_below_the_data():
    with pytest.raises(ValueError, match="`floc=12` must lie below"):
        lognormal.fit(EIGHT, floc=12)


@pytest.mark.parametrize("fixed", [{"f0": 0.5}, {"fix_s": 2}, {"fscale": 2}, {"fs": 0.5, "fscale": 1}])
def test_fixed_parameters_agree_with_scipy(fixed):
    x = lognormal_sample(100)
    assert_allclose(lognormal.fit(x, **fixed), stats.lognorm.fit(x, **fixed), rtol=1e-7)


def test_a_huge_fixed_scale_gives_the_normal_fit():
    assert lognormal(*lognormal.fit(EIGHT, fscale=1e7)).std() == pytest.approx(np.std(EIGHT), rel=1e-3)


def test_right_censored():
    x = 1000 + np.random.default_rng(0).lognormal(3, 0.5, 100)
    assert_allclose(lognormal.fit(censor(x, "right", np.quantile(x, 0.7))), (0.595, 1002.8, 17.9), rtol=1e-3)


@pytest.mark.parametrize("fixed", [{}, {"floc": 5}, {"fs": 0.5}, {"fscale": 1}])
@pytest.mark.parametrize("truncation", [(-np.inf, np.inf), (5.3, 9)])
def test_mixed_censoring_and_truncation_maximise_scipys_likelihood(fixed, truncation):
    x = np.sort(lognormal_sample(400))
    x = x[(x > truncation[0]) & (x < truncation[1])]
    exact, spans = x[30:-30:2], np.column_stack([x[31:-30:2] - 0.1, x[31:-30:2] + 0.05])
    data = stats.CensoredData(exact, left=[x[30]] * 30, right=[x[-30]] * 30, interval=spans)

    def loglik(*params):
        d = stats.lognorm
        low, left, right, high = d.cdf([truncation[0], x[30], x[-30], truncation[1]], *params)
        ends = 30 * np.log((left - low) * (high - right)) - len(x) * np.log(high - low)
        return ends + d.logpdf(exact, *params).sum() + np.log(np.diff(d.cdf(spans, *params))).sum()

    result = lnstats.fit(lognormal, data, truncation=truncation, **fixed)
    free = [i for i, name in enumerate(("fs", "floc", "fscale")) if name not in fixed]
    assert result.loglik == pytest.approx(loglik(*result.params), rel=1e-10)
    assert is_local_maximum(loglik, result.params, free, 1e-5)


def test_counts_in_their_true_proportions_give_the_true_parameters():
    edges = np.array([-np.inf, 5.5, 6, 7, 9, np.inf])
    counts = 1000 * np.diff(stats.lognorm.cdf(edges, 0.7, 5, 1.2))
    assert_allclose(lognormal.fit(lnstats.Binned(counts, edges)), (0.7, 5, 1.2), rtol=1e-7)


def test_says_when_truncated_data_leave_s_open():
    pareto = (1 - (np.arange(200) + 0.5) / 200) ** -0.5
    pareto[-1] *= 10
    with pytest.warns(FitWarning, match="still rising"):
        lognormal.fit(pareto, floc=0, truncation=(1, None))


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_long_sample_with_its_own_limits_is_scanned_on_a_short_copy(side, monkeypatch):
    values, limits = 5 + np.random.default_rng(0).lognormal(1, 0.6, (2, 8000))
    hidden = values < limits if side == "left" else values > limits
    data = getattr(lnstats.Censored, side)(np.where(hidden, limits, values), hidden)
    quick = lnstats.three_param_lognormal.fit(data)
    monkeypatch.setattr("lnstats._fitting.threshold.distances._LONG", np.inf)
    assert_allclose(quick, lnstats.three_param_lognormal.fit(data), rtol=1e-8)
    assert_allclose(quick, [0.6, 5, np.e], rtol=0.1)
