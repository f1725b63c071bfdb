"""Data with many copies of one value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import FitWarning, regress
from lnstats._data.intake import read_data
from lnstats._data.summary import Heaps, Ties
from tests.fitting.helpers import quietly
from tests.strategies import SEEDS, between, costly, spread

LAWS = [
    lnstats.lognormal_sum(0, 0.5, 1, 0.5, 0.3),
    lnstats.log_lognormal_sum(1, 1.5, 1, 0.5, 0.3),
    lnstats.normal_product(3, 2, 1, 0.5, 0),
    lnstats.genlogistic_sum(3, 1, 4),
    lnstats.lognormal_mixture(0.5, 1.8, 0.5, 0.4, 0.4),
    lnstats.three_param_lognormal(0.6, 1, 3),
    stats.weibull_min(2, 1, 4),
]
X = np.random.default_rng(0).lognormal(1, 0.6, 60)
LIMITED = np.maximum(X, 2.5)


def assert_near(law, x):
    assert abs(law.mean() - x.mean()) < x.std() / 2 and law.std() < 3 * x.std()


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("fraction", [0.2, 0.5])
def test_a_detection_limit_is_named_and_does_not_wreck_the_fit(law, fraction):
    x = law.rvs(60, random_state=1)
    x = np.maximum(x, np.quantile(x, fraction))
    count = np.count_nonzero(x == x.min())
    with pytest.warns(FitWarning, match=f"{count} of the 60 observations are tied.*Censored.*`resolution`"):
        assert_near(lnstats.fit(law.dist, x).dist, x)


def test_nor_does_one_that_hides_a_twentieth_of_a_long_sample():
    x = np.maximum(LAWS[0].rvs(2000, random_state=0), LAWS[0].ppf(0.05))
    with pytest.warns(FitWarning, match="Ties bias"):
        assert lnstats.fit(lnstats.lognormal_sum, x).success


@costly
@given(st.sampled_from(LAWS[:5]), spread(0.1, 0.8), between(0, 1), SEEDS)
def test_nor_does_rounding_up(law, step, start, seed):
    step, x = step * law.std(), law.rvs(200, random_state=np.random.default_rng(seed))
    x = step * (np.ceil(x / step - start) + start)
    assert_near(quietly(lnstats.fit, law.dist, x).dist, x)


def coarsely_rounded(seed):
    """The most frequent values lie inside the data, and none towers over its neighbours."""
    rng = np.random.default_rng(seed)
    return 2 * np.ceil((rng.lognormal(1, 0.6, 130) + rng.lognormal(0, 0.9, 130)) / 2)


@pytest.mark.parametrize("seed", [7001, 7002, 7003])
def test_a_law_that_can_have_a_corner_is_not_drawn_to_a_rounded_value(seed):
    x = coarsely_rounded(seed)
    assert quietly(lnstats.fit, lnstats.genlogistic_sum, x).dist.mean() == pytest.approx(x.mean(), rel=0.03)


def test_a_cusp_on_a_rounded_value_is_named():
    x = coarsely_rounded(7002)
    with pytest.warns(FitWarning, match="tied at 4.*`resolution`"):
        assert_near(lnstats.fit(stats.gennorm, x).dist, x)


@pytest.mark.parametrize("law", LAWS)
def test_fine_rounding_gives_no_warning(law):
    assert lnstats.fit(law.dist, law.rvs(200, random_state=2).round(1)).success


def test_a_fit_that_ties_cannot_draw_is_kept_with_a_warning():
    with pytest.warns(FitWarning, match="tied at 2.5"):
        result = lnstats.fit(lnstats.three_param_lognormal, LIMITED, floc=0)
    assert result.success and result.params.s == pytest.approx(np.log(LIMITED).std())


def test_a_spike_on_a_heap_gives_way_to_the_spacings():
    x = np.append(X[:25], [3.0] * 35)
    with pytest.warns(FitWarning, match="tied at 3.*repeats spread out"):
        result = lnstats.fit(stats.cauchy, x)
    assert (result.method, result.success) == ("spacings", False)
    assert 0.05 < result.params.scale < x.std() and 0 < result.stderr.loc < 1


def test_weights_and_batches_are_treated_alike():
    family, (values, counts) = lnstats.three_param_lognormal, np.unique(LIMITED, return_counts=True)
    alone = quietly(family.fit, LIMITED)
    assert_allclose(quietly(family.fit, values, weights=counts), alone, rtol=1e-6)
    assert_allclose(
        np.transpose(quietly(family.fit, [X, LIMITED], axis=1)), [family.fit(X), alone], rtol=1e-6
    )


@pytest.mark.parametrize("family", [lnstats.lognormal_sum, None])
def test_a_regression_names_its_own_remedies(family):
    with pytest.warns(FitWarning, match="tied at 2.5.*Censored") as caught:
        result = regress(LIMITED, np.cos(np.arange(60)), dist=family)
    assert "resolution" not in str(caught[0].message)
    assert_near(result.predict([0.0]), LIMITED)


@given(spread(12, 300), spread(0.01, 3), SEEDS, st.sampled_from([1, 3]))
def test_spreading_keeps_each_rows_weight_and_stays_in_sight(n, step, seed, humps):
    rng = np.random.default_rng(seed)
    x = step * np.ceil(rng.lognormal(size=round(n)) / step)
    batch = read_data(x, rng.integers(1, 4, len(x)), truncation=(x.min(), None))[0]
    ties = Ties(batch.sample(0), 0.0)
    source, rows = ties.spread(humps)
    assert_allclose(np.bincount(source, rows.frequencies), batch.weights[0])
    assert (
        rows.low.min() >= x.min() and (rows.exact == (rows.low == x[source]) & (rows.high == x[source])).all()
    )
    heaps = Heaps.of(batch.sorted.values, batch.sorted.weights, batch.size)
    assert set(batch.sorted.values[heaps.places]) == set(ties.values[ties.heaps])
