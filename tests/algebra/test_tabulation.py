"""What a table misses is found, and reported."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnstats._algebra import density
from lnstats._algebra.arithmetic import Mixture
from lnstats._algebra.sources import Source
from lnstats._algebra.tabulated import Doubt, Tabulation, tabulated
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._numerics.special import LOG_SQRT_2PI

PROBES = np.linspace(-40, 40, 9)


@pytest.fixture(autouse=True)
def as_in_a_call():
    with np.errstate(all="ignore"):
        yield


def lognormal_with(fault):
    source = Source([], lambda _, u: fault(u) - u * u / 2 - LOG_SQRT_2PI, lambda _: PROBES)
    return tabulated(source, (0.0, np.inf), Doubt(), whole=False)


def test_a_kink_beside_the_edge_of_a_panel_is_followed():
    table = lognormal_with(lambda u: np.minimum(u - 1e-3, 0)).arms[0].density
    assert_allclose(table(2e-3) - table(1e-4), 9e-4 - (4e-6 - 1e-8) / 2, atol=1e-10)


def test_a_ripple_that_the_budget_cannot_follow_joins_the_error():
    assert lognormal_with(lambda u: 1e-6 * np.sin(1e5 * u) * np.exp(-u * u)).doubt.error > 1e-8


def test_a_far_one_counts_as_lost_probability():
    doubt = lognormal_with(lambda u: 1e-3 * np.sin(1e5 * u) * np.exp(-((u - 20) ** 2))).doubt
    assert doubt.error < 1e-11
    assert -210 < doubt.lost < -density.REPORTED


def test_a_gross_error_in_a_rare_part_of_a_mixture_is_kept():
    mixture = Mixture(np.log([1, 1e-12]), [LognormalLaw(1.0), LognormalLaw(2.0)])
    assert mixture._doubt(Tabulation([]), Tabulation([], doubt=Doubt(1e-4))).error == 1e-4
