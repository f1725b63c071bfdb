"""Outside the stated range a call still ends, stays a distribution, and warns of nothing but accuracy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnstats
from tests.routes import few_kernel_points

pytestmark = pytest.mark.filterwarnings("ignore::lnstats.AccuracyWarning")

SUMS = [
    (0, 0, 1e-9, 1e-9, 0),
    (0, 0, 50, 50, -0.5),
    (0, 0, 1e-8, 40, 0.9),
    (600, -600, 1, 30, 0.2),
    (0, 0, 1, 1, -1 + 1e-15),
    (0, 1, 1, 3, 1 - 1e-16),
    (0, 0, 1e-7, 30, -1),
    (0, 0, 1e-7, 30, 1),
    (-700, -700, 1, 1, 0),
]
CASES = [
    *((family, shapes) for family in ("lognormal_sum", "log_lognormal_sum") for shapes in SUMS),
    ("log_lognormal_sum", (1e6, 0, 1e4, 1e6, 0.5)),
    ("normal_product", (1e8, 1e8, 1, 1, 0.3)),
    ("normal_product", (1e9, 0, 1, 1, 0)),
    ("normal_product", (0, 0, 1e-150, 1e-140, 0.5)),
    ("normal_product", (1e150, 1e140, 1e150, 1e140, -0.5)),
    ("normal_product", (1, 2, 1, 1, 1 - 1e-16)),
    ("normal_product", (1e5, 1e5, 1, 1, -1 + 1e-14)),
    ("normal_product", (1e6, 3, 1, 1, -1)),
    ("genlogistic_sum", (1e-6, 1e-6, 1)),
    ("genlogistic_sum", (1e-4, 1e8, 3)),
    ("genlogistic_sum", (1e10, 1e10, 1e10)),
    ("genlogistic_sum", (1, 2, 1e-3)),
    ("genlogistic_sum", (0.01, 50, 0.02)),
    ("genlogistic_sum", (2, 1, 1e12)),
    ("three_param_lognormal", (1e-12,)),
    ("three_param_lognormal", (200,)),
    *(
        ("lognormal_sum", (0, 0, 1, 1, 0.5)),
        ("normal_product", (1, 2, 1, 1, 0)),
        ("genlogistic_sum", (2, 3, 4)),
    ),
]
FAR = np.array([5e-324, 1e-300, 1e-100, 1e-20, 1e20, 1e100, 1e300, 1.7e308])


@pytest.mark.parametrize("repeats", [1, 20])
@pytest.mark.parametrize(("family", "shapes"), CASES)
def test_still_a_distribution(family, shapes, repeats):
    dist = getattr(lnstats, family)(*shapes)
    p = np.array([1e-300, 1e-20, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999])
    quantiles = dist.ppf(np.tile(p, repeats))[: p.size]
    assert (quantiles[1:] >= quantiles[:-1]).all()
    x = np.unique([*quantiles, *dist.isf(p[:2]), *FAR, 0, *-FAR])
    pdf, cdf, sf = (
        method(np.tile(x, repeats))[: x.size] for method in (dist.logpdf, dist.logcdf, dist.logsf)
    )
    assert not np.isnan(pdf).any()
    assert (cdf <= 0).all() and (sf <= 0).all()
    assert (cdf[1:] >= cdf[:-1] * (1 + 1e-9)).all() and (sf[:-1] >= sf[1:] * (1 + 1e-9)).all()
    middle = quantiles[3:-1]
    slack = 1e-15 * np.abs(middle)
    assert (dist.cdf(middle - slack) <= p[3:-1] + 1e-6).all() and (
        dist.cdf(middle + slack) >= p[3:-1] - 1e-6
    ).all()


def test_the_farthest_tails_have_the_right_rate():
    assert_allclose(lnstats.genlogistic_sum.logsf([1e20, 1e300], 2, 3, 4), [-3e20, -3e300], rtol=1e-12)
    assert_allclose(
        lnstats.normal_product.logcdf([-1e30, -1e300], 1, 2, 1, 1, 0.5), [-2e30, -2e300], rtol=1e-12
    )
    assert_allclose(lnstats.log_lognormal_sum.logsf(1e100, 0, 0, 1, 2, 0.3), -1e200 / 8, rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "x"), [("logpdf", np.geomspace(1e-3, 1e9, 50_000)), ("isf", np.geomspace(1e-300, 0.1, 50_000))]
)
def test_many_points_in_a_far_tail(method, x):
    evaluate = getattr(lnstats.lognormal_sum(0, 0, 0.1, 0.2, 0.3), method)
    with few_kernel_points(lnstats.lognormal_sum, x.size // 5):
        found = evaluate(x)
    assert_allclose(found[::997], evaluate(x[::997]), rtol=1e-12, atol=1e-12)
