"""Workers, absurd sizes, printing, and plots that share their axes."""

import io
import multiprocessing
import os
import pickle
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from lnstats._fitting import simulation
from tests.fitting.helpers import lognormal_sample

X = lognormal_sample(40, loc=0)


class Dying(lnstats.ThreeParamLognormal):
    def _rvs(self, *args, **kwds):
        assert multiprocessing.parent_process()
        os._exit(1)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_worker_that_dies_ends_the_call():
    with pytest.raises(RuntimeError, match="worker process died"):
        lnstats.goodness_of_fit(Dying(), X, floc=0, workers=2, n_mc_samples=501)


def test_no_process_is_forked_beside_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with simulation.process_pool(1, nullcontext) as pool:
        assert pool._mp_context.get_start_method() != "fork"


@pytest.mark.parametrize(
    ("allowed", "quota", "cores"), [(1, "max 100000", 1), (8, "250000 100000", 3), (2, "", 2)]
)
def test_only_the_cores_that_may_be_used_are_counted(monkeypatch, tmp_path, allowed, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(allowed), raising=False)
    monkeypatch.setattr(simulation, "_QUOTA", tmp_path / "cpu.max")
    simulation._QUOTA.write_text(quota)
    assert simulation.usable_cores() == cores


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: lognormal(0.5).moment(10_001), "10,000"),
        (lambda: lnstats.genlogistic_sum(1, 2, 3).cumulant(10_001), "10,000"),
        (lambda: lnstats.goodness_of_fit(lognormal, X, n_mc_samples=10**7 + 1), "10,000,000"),
        (lambda: lnstats.goodness_of_fit(lognormal, X, statistic="chi2", bins=10_001), "10,000"),
        (lambda: lnstats.fit(lognormal, X, method="l_moments").mean_interval(1 - 1e-9), "10,000,000"),
    ],
)
def test_absurd_sizes_are_refused(call, limit):
    with pytest.raises(ValueError, match=limit):
        call()


def test_a_fit_survives_numpys_strictest_setting():
    with np.errstate(all="raise"):
        assert lnstats.fit(stats.gamma, X, floc=0).success


def test_names_and_counts_are_shown_as_they_are():
    assert "1234560 obs" in repr(lnstats.fit(lognormal, X, floc=0, weights=np.full(40, 30864)))
    assert "AIC" in repr(lnstats.compare(X, models={1: stats.norm}, n_mc_samples=19, rng=0))
    ax = lnstats.fit(type(stats.expon)(a=0, name="loss_$_per_$"), X, floc=0).plot(ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="png")


def test_a_renamed_sum_opens():
    total = lnstats.lognormal_sum.from_log([0, 0, 0], 1)
    total.dist.name = "book"
    clone = pickle.loads(pickle.dumps(total))
    assert (clone.dist.name, clone.mean(), repr(clone)) == ("book", total.mean(), repr(total))


@pytest.mark.parametrize("kind", ["histogram", "cdf", "qq", "probability", "profile"])
def test_a_second_plot_shows_both(kind):
    fits = [lnstats.fit(lognormal, shift + size * X) for shift, size in ((5, 1), (50, 10))]
    alone = [fit.plot(kind, ax=Figure().subplots()) for fit in fits]
    both = fits[1].plot(kind, ax=fits[0].plot(kind, ax=Figure().subplots()))
    for one in alone:
        assert both.xaxis_inverted() == one.xaxis_inverted()
        for (low, high), (first, last) in (
            (both.get_xbound(), one.get_xbound()),
            (both.get_ybound(), one.get_ybound()),
        ):
            slack = 0.15 * (last - first)
            assert low <= first + slack and last - slack <= high


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with simulation.process_pool(64, print) as pool:  # which starts none before it has a task
        assert pool._max_workers == 61
