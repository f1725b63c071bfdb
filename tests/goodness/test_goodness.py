"""Goodness-of-fit tests, and the comparison of three models."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import lnstats
from lnstats import Binned, FitWarning, goodness_of_fit
from lnstats import three_param_lognormal as lognormal
from lnstats._fitting import search
from tests.data.designs import inspected, inspected_once, non_detects, suspended
from tests.fitting.helpers import censor, lognormal_sample, quietly

X = lognormal_sample(60)
EDGES = [0, 0.5, 0.8, 1.1, 1.5, 2, np.inf]


@pytest.mark.parametrize("statistic", ["ad", "ks", "cvm", "filliben"])
def test_statistics_agree_with_scipy(statistic):
    ours = goodness_of_fit(lognormal, X, statistic=statistic.upper(), n_mc_samples=1, rng=0)
    known = ours.fit_result.params._asdict()
    theirs = stats.goodness_of_fit(stats.lognorm, X, known_params=known, statistic=statistic, n_mc_samples=1)
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-11)


@pytest.mark.parametrize("n", [3, 4, 6, 11, 60])
def test_shapiro_wilk_agrees_with_scipy(n):
    found = goodness_of_fit(lognormal, X[:n], floc=5, statistic="sw", rng=0)
    expected = stats.shapiro(np.log(X[:n] - 5))
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-7)
    assert found.pvalue == pytest.approx(expected.pvalue, abs=0.04)


@pytest.mark.parametrize("observe", [non_detects, suspended, inspected])
def test_a_wrong_model_is_rejected_under_censoring(observe):
    rng = np.random.default_rng(0)
    data = observe(np.append(rng.lognormal(0, 0.2, 60), rng.lognormal(1.2, 0.2, 40)), rng)
    assert goodness_of_fit(lognormal, data, floc=0, n_mc_samples=99, rng=0).pvalue == 0.01


def test_truncation_by_row_is_undone_row_by_row():
    law, entry = lognormal(0.5, 5), X[::-1].clip(None, X) - 0.1
    found = goodness_of_fit(law, X, truncation=(entry, None), statistic="ks", n_mc_samples=1)
    assert found.statistic == pytest.approx(stats.kstest(law.sf(X) / law.sf(entry), "uniform").statistic)


def test_slight_ties_do_not_warn():
    x = np.round(lognormal_sample(2000, loc=0), 3)
    assert (
        len(np.unique(x)) < 1400
        and goodness_of_fit(lognormal, x, floc=0, n_mc_samples=99, rng=0).pvalue > 0.05
    )


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(("statistic", "weight"), [("cvm", lambda u: 1), ("ad", lambda u: 1 / (u * (1 - u)))])
def test_censored_statistics_integrate_over_the_range_seen(side, statistic, weight):
    dist = lognormal(0.5, 5)
    u, limit = np.sort(dist.cdf(X)), dist.cdf(6)
    cuts = [limit, *u[u > limit], 1] if side == "left" else [0, *u[u < limit], limit]
    pieces = (
        integrate.quad(lambda t: (np.mean(u <= t) - t) ** 2 * weight(t), a, b)[0] for a, b in pairwise(cuts)
    )
    found = goodness_of_fit(dist, censor(X, side, 6), statistic=statistic, n_mc_samples=1, rng=0)
    assert found.statistic == pytest.approx(60 * sum(pieces), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("observe", "options"),
    [
        (lambda x, _: x[:25], {}),
        (lambda x, _: np.round(x, 1) + 0.5, {"resolution": 0.1, "statistic": "ks"}),
        (non_detects, {"floc": 0, "statistic": "sw"}),
        (suspended, {"floc": 0}),
        (inspected, {"floc": 0, "statistic": "ks"}),
        (lambda x, _: censor(x, "right", 1.5), {"floc": 0, "statistic": "filliben"}),
        (lambda x, _: x[x > 0.6], {"floc": 0, "truncation": (0.6, None), "statistic": "cvm"}),
        (lambda x, _: Binned(*np.histogram(x, EDGES)), {"floc": 0, "statistic": "chi2"}),
    ],
)
def test_true_models_have_uniform_pvalues(observe, options):
    rng = np.random.default_rng(1)
    samples = (observe(x, rng) for x in rng.lognormal(0, 0.5, (80 if "floc" in options else 40, 80)))
    tests = (
        quietly(goodness_of_fit, lognormal, data, n_mc_samples=19, rng=rng, **options) for data in samples
    )
    # With 19 resamples a p-value is one of 20 equally likely values.
    quarters = np.histogram([test.pvalue for test in tests], np.linspace(0, 1, 5) + 0.025)[0]
    assert stats.chisquare(quarters).pvalue > 0.01


@pytest.mark.parametrize("statistic", ["ad", "ks", "cvm", "filliben", "sw", "chi2"])
def test_a_wrong_model_is_rejected(statistic):
    x = np.append(lognormal_sample(120, 0.2), lognormal_sample(80, 0.2, loc=7, seed=1))
    test = goodness_of_fit(lognormal, x, statistic=statistic, n_mc_samples=199, rng=0)
    assert test.pvalue <= 0.02 and "Rejected" in str(test)
    assert (test.statistic > test.critical_value(0.05)) == (statistic not in ("filliben", "sw"))


def test_lilliefors_critical_value():
    test = goodness_of_fit(lognormal, lognormal_sample(100, loc=0), statistic="ks", floc=0, ddof=1, rng=0)
    assert test.critical_value(0.05) == pytest.approx(0.886 / np.sqrt(100), rel=0.03)
    with pytest.raises(ValueError, match="at least 9999"):
        test.critical_value(1e-4)


def test_a_frozen_distribution_is_fully_specified():
    dist = lognormal(0.5, loc=5)
    test = goodness_of_fit(dist, X, statistic="ks", rng=0)
    assert test.classical_pvalue == pytest.approx(stats.kstest(X, dist.cdf).pvalue, rel=1e-10)
    assert test.pvalue == pytest.approx(test.classical_pvalue, abs=0.04)
    assert test.fit_result.params == (0.5, 5, 1)
    assert goodness_of_fit(lognormal(0.5, loc=6), X, n_mc_samples=99, rng=0).pvalue == 0.01


def test_schwarzs_figure_3():
    model = lognormal.from_log(-1.181, 0.309, 1.327)
    x = np.clip(model.ppf((np.arange(180) + 0.5) / 180), 1.46, 1.95)
    x[0] = 1.46
    x += 1e-12 * np.arange(180)  # no ties
    given = goodness_of_fit(model, x, statistic="chi2", n_mc_samples=1)
    assert len(given.observed) == 9 and given.observed.sum() == 180 and given.expected.min() >= 5
    assert_allclose(np.diff(np.log(given.edges[1:-1] - 1.327)), np.log(0.623 / 0.133) / 10)
    assert_allclose(given.expected, 180 * np.diff(model.cdf(given.edges)))

    fitted = goodness_of_fit(lognormal, x, statistic="chi2", n_mc_samples=1)
    assert fitted.df == 6 and stats.chi2.isf(0.025, fitted.df) == pytest.approx(14.45, abs=0.005)
    assert fitted.classical_pvalue == pytest.approx(
        stats.chisquare(fitted.observed, fitted.expected, 2).pvalue
    )
    # His 20% point, 0.080, assumes known parameters; fitting three of them lowers it.
    assert goodness_of_fit(model, x, statistic="ks", rng=0).critical_value(0.2) == pytest.approx(
        0.079, abs=0.002
    )
    assert goodness_of_fit(lognormal, x, statistic="ks", rng=0).critical_value(0.2) == pytest.approx(
        0.051, abs=0.002
    )


def test_the_callers_classes():
    counts, edges = np.histogram(X, 5)
    test = goodness_of_fit(lognormal, X, statistic="chi2", bins=edges, n_mc_samples=1)
    assert_array_equal(test.observed, counts)
    assert_array_equal(test.edges, [-np.inf, *edges[1:-1], np.inf])


def test_heavy_ties_warn_unless_the_resolution_is_given():
    x = np.round(lognormal_sample(300), 1)
    with pytest.warns(FitWarning, match="resolution"):
        naive = goodness_of_fit(lognormal, x, statistic="ks", n_mc_samples=99, rng=0)
    aware = goodness_of_fit(lognormal, x, statistic="ks", n_mc_samples=99, rng=0, resolution=0.1)
    assert naive.pvalue <= 0.02 < 0.1 < aware.pvalue


def test_weights_count_as_repeats():
    x = np.round(X, 1)
    values, counts = np.unique(x, return_counts=True)
    options = {"n_mc_samples": 49, "rng": 3, "resolution": 0.1}
    weighted = goodness_of_fit(lognormal, values, weights=counts, **options)
    repeated = goodness_of_fit(lognormal, x, **options)
    assert weighted.statistic == pytest.approx(repeated.statistic) and weighted.pvalue == repeated.pvalue


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("dist", "options"),
    [
        (lognormal, {"n_mc_samples": 1100}),
        (lnstats.genlogistic_sum, {"n_mc_samples": 3, "fa": 1, "fb": 1, "fn": 1}),
    ],
)
def test_results_do_not_depend_on_the_workers(dist, options):
    with ThreadPoolExecutor(2) as pool:

        def futures(function, tasks):
            return [pool.submit(function, task) for task in tasks]

        first, *others = (goodness_of_fit(dist, X, rng=7, workers=w, **options) for w in (1, 2, futures))
    assert len(np.unique(first.null_distribution)) == options["n_mc_samples"]
    for other in others:
        assert_array_equal(other.null_distribution, first.null_distribution)


def test_progress(capsys, monkeypatch):
    goodness_of_fit(lognormal, X, n_mc_samples=9)
    assert capsys.readouterr().err == ""
    goodness_of_fit(lognormal, X, n_mc_samples=9, progress=True)
    assert "resample" in capsys.readouterr().err
    monkeypatch.setattr("lnstats._base.progress.PATIENCE", -1)
    goodness_of_fit(lognormal, X, n_mc_samples=9)
    assert capsys.readouterr().err == ""  # which is a log, and no terminal
    with monkeypatch.context() as windowless:
        windowless.setattr(sys, "stderr", None)
        assert all(
            goodness_of_fit(lognormal, X, n_mc_samples=9, progress=asked).pvalue for asked in (None, True)
        )
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    goodness_of_fit(lognormal, X, n_mc_samples=9)
    assert "resample" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    assert goodness_of_fit(lognormal, X, n_mc_samples=9).pvalue > 0
    with pytest.raises(ImportError, match=r"lnstats\[progress\]"):
        goodness_of_fit(lognormal, X, n_mc_samples=9, progress=True)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X[:18], {"statistic": "chi2"}, "too small"),
        (X, {"statistic": "best"}, "'filliben'"),
        (X, {"bins": 5}, "chi2"),
        (X, {"n_mc_samples": 0}, "from 1 to"),
        (X, {"resolution": 0.1}, "does not suit"),
        (X, {"workers": 0}, "map-like"),
        (X, {"rng": "seed"}, "generator"),
        (X, {"weights": np.full(60, 0.5)}, "whole numbers"),
    ],
)
def test_clear_errors(data, options, message):
    with pytest.raises(ValueError, match=message):
        quietly(goodness_of_fit, lognormal, data, **options)


def test_compare():
    x = lognormal_sample(150, 0.8, loc=50)
    comparison = lnstats.compare(x, n_mc_samples=199, rng=0)
    normal, two, three = comparison.rows
    assert comparison.best == three["model"] and max(normal["pvalue"], two["pvalue"]) < 0.05 < three["pvalue"]
    assert normal["params"] == pytest.approx({"mean": x.mean(), "std": x.std()}, rel=1e-12)
    assert two["aic"] == pytest.approx(4 + 2 * stats.lognorm.nnlf(stats.lognorm.fit(x, floc=0), x))
    blob = pickle.dumps(comparison)
    assert b"lnstats._" not in blob and str(pickle.loads(blob)) == str(comparison)


def test_compare_notes_what_does_not_apply():
    comparison = lnstats.compare(6 - X, n_mc_samples=19, rng=0)
    assert list(comparison) == ["normal", "three-parameter lognormal"]
    assert "positive data" in str(comparison) and "not skewed to the right" in str(comparison)


def test_compare_fits_a_censored_normal():
    data = censor(X, "left", 5.8)
    found = lnstats.compare(data, n_mc_samples=9, rng=0)["normal"].fit_result.params
    assert_allclose(found, stats.norm.fit(data), atol=1e-4)


def test_compare_gives_aics_where_no_test_can_run():
    models = {"gamma": (stats.gamma, {"floc": 5}), "normal": stats.norm, "late": (stats.gamma, {"floc": 6})}
    comparison = lnstats.compare(X, models=models, weights=np.full(60, 1.5))
    gamma, normal, late = comparison.rows
    assert gamma["aic"] == pytest.approx(4 + 3 * stats.gamma.nnlf(stats.gamma.fit(X, floc=5), X))
    assert comparison.best == "gamma" and np.isnan([normal["pvalue"], late["aic"]]).all()
    assert "whole numbers" in normal["note"] and "not fitted" in str(comparison)


@pytest.mark.filterwarnings("ignore::lnstats.FitWarning")
@pytest.mark.parametrize("statistic", ["ad", "sw"])
@pytest.mark.parametrize("family", [stats.expon, stats.uniform])
def test_a_fit_on_the_edge_of_its_support_can_be_rejected(family, statistic):
    rng = np.random.default_rng(0)
    wrong, right = (
        goodness_of_fit(family, x, statistic=statistic, n_mc_samples=19, rng=0, progress=False)
        for x in (rng.standard_t(5, 100), family.rvs(3, 2, size=100, random_state=rng))
    )
    assert wrong.pvalue == 0.05 and 0.05 < right.pvalue < 1 and np.isfinite(right.null_distribution).all()


@pytest.mark.filterwarnings("ignore::lnstats.FitWarning")
def test_an_edge_is_found_under_the_rounding_of_a_distant_loc():
    x = np.random.default_rng(0).normal(10, 1, 200)
    test = goodness_of_fit(stats.pareto, x, n_mc_samples=9, rng=0)
    assert test.fit_result.params.loc < -1e4
    assert test.pvalue == 0.1 and np.isfinite([test.statistic, *test.null_distribution]).all()


def test_units_inspected_once_are_resampled_at_their_own_ages():
    y = inspected_once(np.random.default_rng(0).lognormal(size=50), np.random.default_rng(1))
    open_ended = lnstats.Censored(np.where(y.low == 0, -np.inf, y.low), y.high)
    first, second = (
        goodness_of_fit(lognormal, data, floc=0, n_mc_samples=19, rng=0) for data in (y, open_ended)
    )
    assert_allclose(first.null_distribution, second.null_distribution, rtol=1e-6)


def test_refits_from_the_fit_give_the_statistics_of_full_searches(monkeypatch):
    x = lnstats.genlogistic_sum.rvs(0.7, 2, 3, size=60, random_state=0)
    quick = lnstats.goodness_of_fit(lnstats.genlogistic_sum, x, n_mc_samples=5, rng=0)
    lost = []
    monkeypatch.setattr(search, "_from_one_start", lambda model, near: lost.append(near))
    full = lnstats.goodness_of_fit(lnstats.genlogistic_sum, x, n_mc_samples=5, rng=0)
    assert len(lost) >= 5
    np.testing.assert_allclose(quick.null_distribution, full.null_distribution, rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "data", "options"),
    [
        (lognormal, X, {"method": "l_moments"}),
        (lognormal, lnstats.Censored.left(np.maximum(X, 0.6), X < 0.6), {"floc": 0}),
        (stats.gamma, X, {"floc": 0, "weights": np.arange(60) % 2 + 1}),
    ],
)
def test_a_result_tests_its_own_fit(family, data, options):
    result = lnstats.fit(family, data, **options)
    own = result.goodness_of_fit("cvm", 19, 3)
    direct = goodness_of_fit(family, data, statistic="cvm", n_mc_samples=19, rng=3, **options)
    assert own.fit_result is result
    assert own.statistic == direct.statistic
    assert_array_equal(own.null_distribution, direct.null_distribution)


def test_a_refused_sample_has_no_test():
    _, refused = quietly(lnstats.fit, lognormal, np.array([X, 0 * X]), axis=1)
    with pytest.raises(ValueError, match="no fit to test"):
        refused.goodness_of_fit()


def test_a_list_of_models_is_ranked_without_tests():
    models = [
        stats.gumbel_r,
        (stats.gamma, {"floc": 0}),
        *(lnstats.LognormalMixture(components=k) for k in (1, 2)),
    ]
    ranking = lnstats.compare(X, models=models, n_mc_samples=0)
    names = ["gumbel_r", "gamma(floc=0)", "lognormal_mixture_1", "lognormal_mixture"]
    assert list(ranking.fits) == names and not ranking.skipped and len(ranking) == 0
    assert ranking.rows[0]["aic"] == pytest.approx(
        4 - 2 * stats.gumbel_r.logpdf(X, *stats.gumbel_r.fit(X)).sum()
    )
    assert f"Lowest AIC: {ranking.best}." in str(ranking) and "p-value" not in str(ranking)
    with pytest.raises(ValueError, match="lists gamma twice"):
        lnstats.compare(X, models=[stats.gamma, stats.gamma])
    with pytest.raises(ValueError, match="from 0 to"):
        lnstats.compare(X, n_mc_samples=-1)
