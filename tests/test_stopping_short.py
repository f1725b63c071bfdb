"""Each bounded loop, when its bound is made to bind, is heard of in every call that it affects."""

import pickle
import re
import threading
import warnings
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import lnstats
from lnstats import AccuracyWarning, FitWarning, genlogistic_sum, lognormal_sum, normal_product
from lnstats import three_param_lognormal as lognormal
from lnstats._algebra.arithmetic import Combination, Operation
from lnstats._data import summary
from lnstats._fitting.threshold import slices
from lnstats._gaussian.sums import general
from lnstats._limits import contour, region
from lnstats._numerics import quadrature, roots
from tests.fitting.helpers import EIGHT, lognormal_sample

SPANS = lnstats.Censored(np.floor(lognormal_sample(40) * 4) / 4, np.ceil(lognormal_sample(40) * 3) / 3)
LOGISTIC = {"fa": 1, "fb": 1, "fn": 1}


@pytest.mark.parametrize(
    "call",
    [
        lambda: lognormal_sum.cdf(3, 0, 0, 1, 2, 1),
        lambda: lognormal_sum.cdf(3, 0, 0, 1, 2, -1),
        lambda: lognormal_sum.ppf(0.3, 0, 0, 1, 2, 0.1),
        lambda: genlogistic_sum.logsf(300, 0.5, 2, 3),
        lambda: lognormal_sum.from_log([0, 0, 0], np.outer([1, 2, 3], [1, 2, 3])).cdf(5),
        lambda: lognormal.from_quantiles([11, 12, 19], [0.1, 0.5, 0.99]),
        lambda: lognormal.fit(EIGHT),
        lambda: lognormal.fit(EIGHT, method="l_moments"),
        lambda: lognormal_sum.fit(EIGHT, fmu1=2, fsigma1=0.3, fsigma2=0.6, frho=1),
    ],
)
def test_roots(monkeypatch, call):
    monkeypatch.setattr(roots, "_MOST_STEPS", 1)
    with (
        pytest.warns(AccuracyWarning, match="root did not converge"),
        warnings.catch_warnings(action="always"),
    ):
        call()


@pytest.mark.parametrize(
    ("module", "name", "value", "call"),
    [
        (quadrature, "_MOST_AT_ONCE", 1, lambda: normal_product.from_cov([1, 2, 3], 1).cdf(1)),
        (
            general,
            "_SOLVER",
            {"maxiter": 1},
            lambda: lognormal_sum.from_log([0, 1, 3], 3 * np.eye(3) - 1).support(),
        ),
        (slices, "_MOST_STEPS", 1, lambda: lnstats.fit(lognormal, SPANS, floc=5).stderr),
        (summary, "_MOST_STEPS", 1, lambda: lnstats.fit(lognormal, SPANS).plot(ax=Figure().subplots())),
    ],
)
def test_other_loops(monkeypatch, module, name, value, call):
    monkeypatch.setattr(module, name, value)
    with pytest.warns((AccuracyWarning, FitWarning)) as caught:
        call()
    assert any(re.search("did not converge|stopped short", str(entry.message)) for entry in caught)


@pytest.mark.parametrize(("family", "fixed"), [(lognormal, {"floc": 0}), (genlogistic_sum, LOGISTIC)])
def test_the_walk_takes_over_from_newtons_method_and_says_if_it_fails_too(monkeypatch, family, fixed):
    result = lnstats.fit(family, EIGHT, **fixed)
    expected = result.mean_interval(method="profile")
    monkeypatch.setattr(contour, "_MOST_STEPS", 1)
    assert_allclose(result.mean_interval(method="profile"), expected, rtol=2e-3)
    monkeypatch.setattr(region, "_MOST_STEPS", 1)
    with pytest.warns(FitWarning, match="did not converge"):
        result.mean_interval(method="profile")


def test_stalled_resamples_are_counted(monkeypatch):
    result = lnstats.fit(lognormal, SPANS, floc=5)
    monkeypatch.setattr(slices, "_MOST_STEPS", 1)
    with pytest.warns(FitWarning, match="did not converge for 39 of 39 resamples"):
        result.mean_interval(method="bootstrap", n_mc_samples=39, rng=0)


def test_a_doubt_from_set_up_reaches_every_call_that_rests_on_it(monkeypatch):
    monkeypatch.setitem(Combination.__init__.__kwdefaults__, "target", 1e-20)
    law = lognormal_sum.from_log([0, 0, 0, 0], 0.3)
    x, results = law.rvs(30, random_state=0), []
    for call in (
        lambda: results.append(lnstats.fit(law.dist, x, floc=0)),
        lambda: law.cdf(3),
        lambda: law.ppf(np.full(5000, 0.3)),
        lambda: law.ppf(np.full(5000, 0.3)),
        lambda: law.dist.fit(x, floc=0),
        lambda: results[0].stderr,
        lambda: results[0].quantile_interval(0.5),
        lambda: lnstats.goodness_of_fit(law, x, n_mc_samples=19),
    ):
        with pytest.warns(AccuracyWarning, match="known only") as caught:
            call()
        assert [entry.filename for entry in caught if "scipy" not in entry.filename] in ([__file__], [])
        assert len(caught) == 1
    assert law.mean() > 0 and law.error(3) > 0


def test_a_worker_sets_a_law_up_once():
    law, set_ups = lognormal_sum.from_log([0, 0, 0], 0.3), []

    def through_pickles(function, tasks):
        with mock.patch.object(
            Operation, "tabulate", autospec=True, side_effect=Operation.tabulate
        ) as counted:
            results = [pickle.loads(pickle.dumps(function))(task) for task in tasks]
        set_ups.append((len(tasks), counted.call_count))
        return results

    x = law.rvs(50, random_state=0)
    tests = [lnstats.goodness_of_fit(law, x, rng=0, workers=workers) for workers in (through_pickles, 1)]
    assert set_ups == [(4, 1)]
    assert_array_equal(tests[0].null_distribution, tests[1].null_distribution)


def test_a_progress_bar_starts_no_thread():
    before = threading.active_count()
    lnstats.goodness_of_fit(lognormal, EIGHT, floc=0, progress=True)
    assert threading.active_count() == before
