"""The warnings for a model that plainly fails its data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats
from lnstats import Binned, Censored, FitWarning, genlogistic_sum, lognormal_sum, normal_product
from lnstats._data.intake import read_data
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.review import misfit, unless_too_wide

HUMPS = np.random.default_rng(0).normal(np.repeat([0, 6], 200))


def sample(data, **options):
    return read_data(data, **options)[0].sample(0)


@pytest.mark.parametrize("loc", [-2, 0.4, 30])
@pytest.mark.parametrize("method", ["auto", "mle"])
def test_a_shifted_product_is_told_to_free_loc(loc, method):
    x = normal_product.rvs(1, 0.5, 1, 0.5, 0.3, loc=loc, size=1000, random_state=1)
    with pytest.warns(FitWarning, match="does not suit the data.*loc is held at 0"):
        normal_product.fit(x, method=method)


def test_that_advice_works():
    x = normal_product.rvs(1, 0.5, 1, 0.5, 0.3, loc=-2, size=200, random_state=1)
    assert normal_product.fit(x, loc=0)[-2] == pytest.approx(-2, abs=0.05)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (HUMPS, {}),
        (HUMPS.round(), {}),
        (Censored.right(np.minimum(HUMPS, 7), HUMPS > 7), {}),
        (Binned(*np.histogram(HUMPS, 12)), {}),
        (HUMPS[HUMPS > -1], {"truncation": (-1, None)}),
    ],
)
def test_two_humps_are_no_logistic_sum(data, options):
    with pytest.warns(FitWarning, match="does not suit the data") as caught:
        result = lnstats.fit(genlogistic_sum, data, **options)
    assert result.success and "held" not in str(caught[0].message)


def test_the_note_gives_a_range_and_its_two_counts():
    x = np.append(stats.norm.rvs(size=900, random_state=0), stats.uniform.rvs(1, 0.2, 100, random_state=0))
    low, high, expected, seen = map(float, misfit(stats.norm, sample(x), (0, 1)).figures)
    assert_allclose([low, high], [1, 1.2], atol=0.1)
    assert expected == pytest.approx(
        1000 * np.ptp(stats.norm.cdf([low, high])), abs=0.25
    )  # the ends are rounded
    assert seen == pytest.approx(np.count_nonzero((low < x) & (x < high)), abs=1)


def test_one_impossible_value_is_noticed():
    x = stats.norm.rvs(size=50, random_state=0)
    assert float(misfit(stats.norm, sample(np.append(x, 12)), (0, 1)).figures[0]) > 3


def test_true_models_pass_however_they_were_observed():
    rng = np.random.default_rng(0)
    for n in 10, 300, 100_000:
        x, entry = rng.normal(size=n), rng.uniform(-3, 0, n)
        for data, options in [
            (x, {}),
            (x.round(), {}),
            (x, {"weights": rng.lognormal(5, 1, n)}),
            (Censored.left(np.maximum(x, entry + 2), x < entry + 2), {}),
            (x[x > entry], {"truncation": (entry[x > entry], None)}),
        ]:
            assert misfit(stats.norm, sample(data, **options), (0, 1)) is None


def test_a_slight_misfit_passes_however_long_the_sample():
    x = stats.norm.rvs(size=300_000, random_state=0)
    assert misfit(stats.norm, sample(x), (0.03, 1)) is None
    assert misfit(stats.norm, sample(x), (0.15, 1)) is not None


def test_width_that_censoring_hides_is_not_wild():
    truth = lognormal_sum(0, 0, 1, 1, 0.5)
    x, limit = truth.rvs(500, random_state=0), truth.ppf(0.1)
    data = sample(Censored.right(np.minimum(x, limit), x > limit))
    assert truth.std() > 10 * np.minimum(x, limit).std()
    assert unless_too_wide(Outcome("mle"), lognormal_sum, data, (*truth.args, 0, 1), truth.std()).success
    wild = lognormal_sum(0.7, -22, 0.9, 7, 0)
    assert not unless_too_wide(Outcome("mle"), lognormal_sum, data, (*wild.args, 0, 1), wild.std()).success
