"""Columns of text, as laboratories and spreadsheets write them."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import lnstats
from lnstats import Censored
from lnstats import three_param_lognormal as lognormal
from tests.strategies import spread

INF, NAN = np.inf, np.nan
COLUMN = ["12.1", "<5", "16.9", "21.6", "<5", "7.7", "30", "9.4"]


@pytest.mark.parametrize(
    ("cells", "low", "high"),
    [
        ([" 12.1\t", "+7", "-.5", "1.69E1", "5.", "\u22123"], [12.1, 7, -0.5, 16.9, 5, -3], None),
        (["1,234.5", "1,234", "12,345,678", "1,23,456.5"], [1234.5, 1234, 12345678, 123456.5], None),
        (["1 234.5", "2\u202f000", "3'000", "\ufeff4", '"5"', "=6"], [1234.5, 2000, 3000, 4, 5, 6], None),
        (["12,1", "1,234", "0,125", "1,5e-3"], [12.1, 1.234, 0.125, 0.0015], None),
        (["1.234,5", "1.234"], [1234.5, 1234], None),
        (["1.234", "2.500", "\uff11\uff0e\uff15"], [1.234, 2.5, 1.5], None),
        ([1.234, "2,5", b"3", np.float32(0.5)], [1.234, 2.5, 3, 0.5], None),
        (["", " ", "NA", "n/a", "#N/A", "<NA>", "NaN", None, pd.NA, NAN], [NAN] * 10, None),
        (["<0.5", "< 2", "<=3", "\u2264 4", "\uff1c5"], [-INF] * 5, [0.5, 2, 3, 4, 5]),
        ([">90", ">= 1,000.5", "\u22652"], [90, 1000.5, 2], [INF] * 3),
    ],
)
def test_cells(cells, low, high):
    found = Censored.parse(cells)
    assert_array_equal(found.low, low)
    assert_array_equal(found.high, low if high is None else high)


@given(spread(1e-6, 1e12), st.sampled_from([",.", ".,", " ,", " .", "'."]), st.sampled_from(["", "<", "> "]))
def test_any_number_comes_back_in_any_convention(value, marks, side):
    text = side + f"{value:,.8f}".translate(str.maketrans(",.", marks))
    for found in Censored.parse([text]), Censored.parse([text], decimal=marks[1]):
        assert (found.low if side == "> " else found.high)[0] == float(f"{value:.8f}")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "2,500"], "'1,234', which may be 1234 or 1.234.*decimal="),
        (["12.1", "<1,234"], "'<1,234', which may be"),
        (["12,1", "1.234"], "'1.234', which may be"),
        (["12,1", "12.5"], "both '12.5' and '12,1'"),
        *(
            ([cell], f"{re.escape(repr(cell))}, a non-detect")
            for cell in ("ND", "n.d.", "<LOD", "BDL", "None", "<", "<1e999")
        ),
        *(
            ([cell], "not numeric")
            for cell in ("5 mg/L", "2-5", "-", "10\u00b2", "1_000", "12%", "inf", "1,23,4")
        ),
    ],
)
def test_what_is_ambiguous_is_quoted(cells, message):
    with pytest.raises(ValueError, match=message):
        lognormal.fit(["3", "4", "9", *cells], nan_policy="omit")


def test_a_named_mark_is_obeyed():
    assert [Censored.parse(["1,234"], decimal=mark).low[0] for mark in ".,"] == [1234, 1.234]
    with pytest.raises(ValueError, match=r"'12\.5', which is no number with decimal=','"):
        Censored.parse(["12.5"], decimal=",")
    with pytest.raises(ValueError, match="decimal must be"):
        Censored.parse(["1"], decimal=";")


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        iter,
        lambda cells: np.array(cells, dtype="S"),
        lambda cells: pd.Series(cells, dtype="string"),
        lambda cells: pd.Series(cells, dtype="category"),
        lambda cells: pd.DataFrame({"result": cells}),
        lambda cells: np.ma.masked_equal([*cells, "lost"], "lost"),
    ],
)
def test_every_container_of_text_fits(form):
    expected = stats.CensoredData([12.1, 16.9, 21.6, 7.7, 30, 9.4], left=[5, 5])
    assert lognormal.fit(form(COLUMN), floc=0) == lognormal.fit(expected, floc=0)


def test_every_function_takes_text():
    numbers = Censored.parse(COLUMN)
    options = {"n_mc_samples": 19, "rng": 0}
    assert lnstats.fit(stats.norm, COLUMN).loglik == lnstats.fit(stats.norm, numbers).loglik
    tests = [lnstats.goodness_of_fit(lognormal, data, floc=0, **options) for data in (COLUMN, numbers)]
    assert_array_equal(tests[0].null_distribution, tests[1].null_distribution)
    assert lnstats.compare(COLUMN, **options)["two-parameter lognormal"].statistic == tests[0].statistic
    with pytest.raises(ValueError, match="1 NaN or missing"):
        lognormal.fit([*COLUMN, ""])
