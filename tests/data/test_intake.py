"""Data and options as people give them."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import lnstats
from lnstats import Binned
from lnstats import three_param_lognormal as lognormal
from tests.fitting.helpers import EIGHT

FAMILIES = [
    (lognormal, {}),
    (lnstats.lognormal_sum, {"fsigma1": 0.5, "fsigma2": 0.5, "frho": 0, "fmu1": 2}),
    (lnstats.normal_product, {"fmu1": 5, "fmu2": 5, "fsigma1": 1, "frho": 0}),
    (lnstats.genlogistic_sum, {"fa": 1, "fb": 1, "fn": 1}),
]
FORMS = {
    "tuple": (tuple(EIGHT), {}),
    "uint8": (np.array(EIGHT, dtype=np.uint8), {}),
    "float32": (np.array(EIGHT[::-1], dtype=np.float32), {}),
    "column": (np.array(EIGHT)[:, None], {"weights": np.ones(8)}),
    "masked": (np.ma.masked_invalid([*EIGHT, np.inf, np.nan]), {}),
    "series": (pd.Series(EIGHT, index=range(8, 0, -1)), {}),
    "frame": (pd.DataFrame({"x": EIGHT}), {}),
    "nullable": (pd.Series([*EIGHT, None], dtype="Int64"), {"nan_policy": "omit"}),
    "objects": ([*map(Decimal, EIGHT), None, pd.NA], {"nan_policy": "omit"}),
    "weightless": ([*EIGHT, -5], {"weights": [1] * 8 + [0]}),
    "uncensored": (stats.CensoredData(EIGHT), {}),
}


@pytest.mark.parametrize(("dist", "fixed"), FAMILIES)
def test_every_form_gives_the_same_fit(dist, fixed):
    expected = dist.fit(EIGHT, **fixed)
    assert all(type(value) is float for value in expected)
    for name, (data, options) in FORMS.items():
        assert dist.fit(data, **options, **fixed) == expected, name


def test_the_callers_arrays_are_unchanged():
    x, weights = np.array([*EIGHT[::-1], np.nan]), np.arange(1.0, 10)
    x.flags.writeable = weights.flags.writeable = False
    lognormal.fit(x, weights=weights, nan_policy="omit")
    assert_array_equal(x[:8], EIGHT[::-1])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([*EIGHT, np.nan, np.nan], {}, '2 NaN.*nan_policy="omit"'),
        (pd.Series([*EIGHT, None], dtype="Float64"), {}, "1 NaN"),
        ([], {}, "empty"),
        ([np.nan], {"nan_policy": "omit"}, "empty"),
        ([*EIGHT, np.inf], {"nan_policy": "omit"}, "1 infinite"),
        ([1, 2, 10**400], {}, "infinite"),
        ([1, 2], {}, "Too few"),
        (["1", "2", "three"], {}, "numeric"),
        ([1j, 2, 3], {}, "numeric"),
        ([[1, 2], [3]], {}, "rectangular"),
        (EIGHT, {"weights": [1, 2]}, "shape"),
        (EIGHT, {"weights": [-1] + [1] * 7}, "negative"),
        (EIGHT, {"weights": [0] * 8}, "all zero"),
        (EIGHT, {"weights": [0.125] * 8, "method": "l_moments"}, "sample size"),
        (EIGHT, {"truncation": (13, None)}, "1 of the observations lie outside"),
        (EIGHT, {"truncation": (50, 0)}, "low < high"),
        (EIGHT, {"truncation": (0, 50), "method": "mm"}, "needs every value"),
        (EIGHT, {"axis": 1}, "not an axis"),
        (EIGHT, {"nan_policy": "propagate"}, "'raise', 'omit'"),
        (EIGHT, {"method": "best"}, "'l_moments'"),
        (EIGHT, {"optimizer": "best"}, "fmin_powell"),
        (EIGHT, {"fs": -1}, "fs must be finite and positive"),
        (EIGHT, {"floc": np.nan}, "finite"),
        (EIGHT, {"fs": 1, "f0": 1}, "more than once"),
        (EIGHT, {"fs": 1, "floc": 0, "fscale": 1}, "nothing to fit"),
        (EIGHT, {"ddof": 8}, "below the sample size"),
        (EIGHT, {"ddof": 1, "method": "spacings"}, "applies only"),
        (stats.CensoredData(EIGHT), {"weights": [1] * 8}, "lnstats.Censored"),
        (stats.CensoredData(right=EIGHT), {}, "too few or too coarse"),
        (Binned([5, 5, 5], [-np.inf, 1, 2, np.inf]), {}, "too few or too coarse"),
    ],
)
def test_clear_errors(data, options, message):
    with pytest.raises(ValueError, match=message):
        lognormal.fit(data, **options)


def test_unknown_arguments():
    with pytest.raises(TypeError, match="fix_loc"):
        lognormal.fit(EIGHT, fix_loc=0)
    with pytest.raises(TypeError, match="Too many guesses"):
        lognormal.fit(EIGHT, 1, 2)


@pytest.mark.parametrize(
    ("counts", "edges", "message"),
    [([1, 2], [0, 1], "one longer"), ([1, 2], [0, 2, 1], "rise strictly"), ([1, -2], [0, 1, 2], "negative")],
)
def test_bad_bins(counts, edges, message):
    with pytest.raises(ValueError, match=message):
        Binned(counts, edges)


def test_bins_are_intervals_and_survive_pickling():
    counts, edges = [3, 9, 0, 4, 2], [1, 2, 3, 3.1, 5, np.inf]
    spans = np.repeat(np.column_stack([edges[:-1], edges[1:]]), counts, axis=0)
    bins = pickle.loads(pickle.dumps(Binned(counts, edges)))
    assert lognormal.fit(bins) == lognormal.fit(stats.CensoredData(interval=spans))
