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


def test_masks_inside_lists_are_kept():
    row = np.ma.masked_equal([*EIGHT, 999], 999)
    expected = lognormal.fit(EIGHT)
    assert lognormal.fit(list(row)) == pytest.approx(expected)
    assert lognormal.fit(row.data, weights=[np.ma.masked_array(np.ones(9), row.mask)]) == pytest.approx(
        expected
    )
    for rows in [row, row[::-1]], ([row], [row[::-1]]), [list(row), row]:
        assert np.ravel(lognormal.fit(rows, axis=-1)) == pytest.approx(np.repeat(expected, 2))
    p = np.ma.masked_equal([0.1, 0.2, 9], 9)
    assert lnstats.combine_pvalues([p, p], axis=1).pvalue == pytest.approx(
        lnstats.combine_pvalues(p[:2]).pvalue
    )


def test_messages_tell_their_numbers_apart():
    with pytest.raises(ValueError, match=r"floc=1000000.2`.*is 1000000.1\."):
        lognormal.fit(1e6 + np.array([0.1, 0.5, 0.7, 2]), floc=1000000.2)
    with pytest.raises(ValueError, match=r"low = 1.0000002, high = 1.0000001"):
        lnstats.Censored([1.0000002], [1.0000001])
    x = 1e3 + 1e-4 * lnstats.normal_product.rvs(
        2, 1, 1, 1, 0.2, size=100, random_state=np.random.default_rng(5)
    )
    with pytest.warns(lnstats.FitWarning, match=r"from \d+\.\d{5,} to"):
        lnstats.normal_product.fit(x)


def test_messages_name_only_the_callers_options():
    for family in stats.gamma, lnstats.lognormal_sum:
        with pytest.raises(ValueError, match=r"leave it free|guess"):
            lnstats.fit(family, [0, *EIGHT], floc=0)
        with pytest.raises(ValueError, match="`floc") as caught:
            lnstats.regress([0, *EIGHT], np.arange(9), dist=family)
        assert not {"free,", "guess"} & set(str(caught.value).split())


@pytest.mark.parametrize(
    ("dist", "name"), [(stats.Normal, "norm"), (stats.Normal(), "norm"), (stats.Uniform, "uniform")]
)
def test_scipys_random_variables_are_pointed_to_their_families(dist, name):
    with pytest.raises(TypeError, match=rf"scipy\.stats\.{name}\."):
        lnstats.fit(dist, EIGHT)
