"""Plots: every kind for every form of data, and the numbers drawn."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import censor, lognormal_sample, quietly

X = lognormal_sample(60)
KINDS = ("histogram", "cdf", "qq", "probability", "return_level", "profile")


def draw(kind, data=X, dist=lognormal, **options):
    ax = Figure().subplots()
    assert quietly(lnstats.fit, dist, data, **options).plot(kind, ax) is ax
    return ax


@pytest.mark.parametrize(
    "data", [censor(X, "left", 5.8), censor(X, "right", X[::-1] + 0.5), lnstats.Binned(*np.histogram(X)), -X]
)
def test_every_kind_draws_finite_lines(data):
    for kind in KINDS:
        drawn = [line.get_xydata() for line in draw(kind, data).lines]
        assert max(map(len, drawn)) > 5 and all(len(xy) and np.isfinite(xy).all() for xy in drawn)


def test_other_families_have_all_but_the_profile():
    options = {"dist": lnstats.genlogistic_sum, "fa": 1, "fb": 1, "fn": 1}
    assert all(draw(kind, **options).lines for kind in KINDS[:-1])
    with pytest.raises(ValueError, match="three-parameter"):
        draw("profile", **options)


def test_histogram_holds_the_weighted_share_that_was_seen():
    def area(ax):
        return sum(bar.get_width() * bar.get_height() for bar in ax.patches)

    assert area(draw("hist", weights=np.arange(60) % 3)) == pytest.approx(1)
    assert area(draw("histogram", censor(X, "right", 6.3))) == pytest.approx(np.mean(X <= 6.3))


def test_cdf_of_censored_data_is_kaplan_and_meiers():
    data = censor(X, "right", X[::-1] + 0.3)
    x, p = draw("cdf", data).lines[0].get_xydata()[1::2].T
    expected = stats.ecdf(data).cdf
    assert_allclose(p, expected.evaluate(x), atol=1e-5)


def test_probability_paper_is_schwarzs():
    ax, (s, loc, scale) = draw("probability"), lognormal.fit(X)
    line, points = (line.get_xydata().T for line in ax.lines)
    assert ax.get_xscale() == "log"
    assert_allclose(np.log(line[0] / scale) / s, line[1], atol=1e-10)
    assert_allclose(points, [np.sort(X) - loc, stats.norm.ppf(np.arange(1, 61) / 61)])


def test_profile_peaks_at_the_estimate():
    gap, height = draw("profile").lines[0].get_xydata().T
    assert X.min() - gap[height.argmax()] == pytest.approx(lognormal.fit(X)[1])


def test_the_error_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"lnstats\[plot\]"):
        lnstats.fit(lognormal, X).plot()


@pytest.mark.parametrize(("kind", "probability"), [("cdf", np.positive), ("probability", stats.norm.cdf)])
def test_the_band_is_that_of_the_quantiles(kind, probability):
    result = lnstats.fit(lognormal, X - 5, floc=0)
    x, height = result.plot(kind, Figure().subplots(), band=0.9).collections[0].get_paths()[0].vertices.T
    inside = np.abs(probability(height) - 0.5) < 0.45
    misses = np.abs(np.array(result.quantile_interval(probability(height[inside]), 0.9)) / x[inside] - 1)
    assert inside.sum() > 50 and misses.min(axis=0).max() < 1e-3


@pytest.mark.parametrize("size", [(6.4, 4.8), (4, 3)])
@pytest.mark.parametrize("data", [X, X[:8], [1, 2, 3, 5, 20], [1, 5, 6, 7, 7.5, 8]])
def test_the_legend_covers_no_line_of_the_profile(data, size):
    figure = Figure(figsize=size, layout="constrained")
    ax = quietly(lnstats.fit, lognormal, data).plot("profile", figure.subplots())
    figure.draw_without_rendering()
    lowest = ax.transData.inverted().transform(ax.get_legend().get_window_extent())[0, 1]
    assert max(np.nanmax(line.get_ydata()) for line in ax.lines) <= lowest


def test_return_levels_with_a_band():
    result = lnstats.fit(lognormal, 100 + X)
    ax = result.plot("return_level", Figure().subplots(), band=0.9)
    (periods, levels), (observed, values) = (line.get_data() for line in ax.lines)
    assert ax.get_xscale() == "log" and periods[-1] == pytest.approx(1000)
    assert_allclose(levels, result.dist.isf(1 / periods))
    assert_allclose([observed, values], [61 / np.arange(60, 0, -1), np.sort(100 + X)])
    corners = ax.collections[0].get_paths()[0].vertices
    ends = corners[corners[:, 0] == periods[-1], 1]
    assert_allclose([ends.min(), ends.max()], result.quantile_interval(0.999, 0.9), rtol=1e-4)


def test_a_historic_flood_has_the_period_of_the_whole_record():
    """No other year of 1,939 passed 50."""
    data = lnstats.Censored([*X, 80, -np.inf], [*X, 80, 50])
    ax = draw("return_level", data, floc=0, weights=[1] * 61 + [1938])
    assert ax.lines[1].get_xydata()[-1] == pytest.approx([2000, 80], rel=1e-3)
    assert ax.lines[0].get_xdata()[-1] == pytest.approx(2000, rel=1e-3)


@pytest.mark.parametrize(("size", "sigma"), [(1e4, 0.5), (1e5, 0.03), (1, 2), (1e-3, 0.3)])
def test_probability_paper_has_plain_labels(size, sigma):
    ax = draw("probability", size * np.random.default_rng(0).lognormal(0, sigma, 50), floc=0)
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    shown = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    shown = {text: place for text, place in shown.items() if low <= place <= high}
    assert len(shown) > 2 and all(text.replace(".", "").isdigit() for text in shown)
    assert_allclose(list(map(float, shown)), list(shown.values()))


def test_truncated_values_have_the_periods_of_the_whole_law():
    result = lnstats.fit(lognormal, seen := X[X > 5.8], floc=5, truncation=(5.8, None))
    periods = result.plot("return_level", Figure().subplots()).lines[1].get_xdata()
    assert periods[-1] == pytest.approx((len(seen) + 1) / result.dist.sf(5.8))
