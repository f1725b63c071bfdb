"""One set of input checks serves parameters, options and data."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lnstats
from lnstats import three_param_lognormal as lognormal
from lnstats._base.checks import Domain, real
from lnstats._laws.parameter import Parameter

DATA = [12, 15, 17, 19, 22, 26, 31, 45]
TAKES_NUMBERS = [
    lambda value: lognormal.cdf(value, 1),
    lambda value: lognormal.from_log(value, 1),
    lambda value: lognormal.fit(DATA, weights=value),
    lambda value: lognormal.fit(DATA, floc=value),
    lambda value: lnstats.lognormal_sum.from_log(value, 1),
    lambda value: lnstats.combine_pvalues(value),
    lambda value: lnstats.RandomEffectsLognormal(value, 1, 1),
]
TAKES_A_COUNT = [
    lambda count: lognormal.moment(count, 1),
    lambda count: lnstats.lognormal_sum(0, 0, 1, 1, 0).approx("midpoint", m=count).cdf(2),
    lambda count: lnstats.goodness_of_fit(lognormal, DATA, n_mc_samples=count, rng=0).pvalue,
]


@pytest.mark.parametrize("value", ["a", 1j, [[1, 2], [3]], [{}], np.datetime64("2020")], ids=repr)
@pytest.mark.parametrize("call", TAKES_NUMBERS)
def test_what_is_not_numeric_is_both_kinds_of_error(call, value):
    with pytest.raises(TypeError, match=r"real numbers|rectangular") as caught:
        call(value)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("call", TAKES_A_COUNT)
def test_counts_are_read_alike(call):
    assert call(3) == call(3.0) == call(np.int8(3)) == call(np.array(3))
    for count in (2.5, -1, np.inf, np.nan, [3, 4]):
        with pytest.raises(ValueError, match="whole number"):
            call(count)


def test_numbers_of_any_type_become_floats():
    mixed = [True, Decimal("0.5"), Fraction(1, 4), None, pd.NA, -(10**400)]
    assert_array_equal(real(iter(mixed), "x"), [1, 0.5, 0.25, np.nan, np.nan, -np.inf])


@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (2, np.inf), (-np.inf, 2), (-3, 5)])
@given(st.floats(-15, 15))
def test_a_default_link_rises_from_edge_to_edge(ends, t):
    parameter = Parameter("c", Domain(*ends))
    link, value = parameter.link, parameter.link.inverse(t)
    assert parameter.domain.holds(value) and link.inverse(t + 1) > value
    assert_allclose(link.forward(value), t, atol=1e-8)
    assert (link.edge_at(link.low), link.edge_at(t), link.edge_at(link.high)) == (ends[0], None, ends[1])
