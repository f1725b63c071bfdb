"""A selection of the papers' sound printed values, each to the precision that its table has."""

import pytest

from lnstats import genlogistic_sum, lognormal_sum, normal_product


@pytest.mark.parametrize(
    ("method", "options", "rho", "w", "printed", "tolerance"),
    [
        ("midpoint", {"m": 80}, 0, 3, 0.60781, 3e-5),  # Table 1
        ("midpoint", {"m": 80}, 0.66, 6, 0.86683, 3e-5),
        ("gauss_legendre", {"m": 80}, -0.33, 3, 0.59668, 1e-4),  # Table 3
        ("gauss_legendre", {"m": 80}, 0.66, 6, 0.86689, 1e-4),
        ("midpoint", {"m": 6}, -0.33, 3, 0.61385, 1e-5),  # Table 5
        ("midpoint", {"m": 6}, 0.33, 6, 0.87638, 1e-5),
        ("gauss_legendre", {"m": 6}, 0.33, 6, 0.87397, 2e-4),  # Table 6
        ("fenton_wilkinson", {}, -0.5, 2, 0.3651, 1e-4),  # Table 7
        ("fenton_wilkinson", {}, -0.5, 5, 0.8265, 1e-4),
    ],
)
def test_zacks_and_tsokos(method, options, rho, w, printed, tolerance):
    rough = lognormal_sum(0, 0, 1, 1, rho).approx(method, **options)
    assert rough.cdf(w) == pytest.approx(printed, abs=tolerance)


def test_zacks_and_tsokos_at_perfect_correlation():
    assert lognormal_sum.cdf([1, 3], 0, 0, 1, 1, 1) == pytest.approx([0.2441, 0.6574], abs=1e-4)  # Table 2
    assert lognormal_sum.cdf(14, 1, 1, 1, 1, 1) == pytest.approx(0.8279, abs=1e-4)  # Table 8


def test_aroian_table_1():
    exact = normal_product(0, 10, 1, 1, 0)
    densities = [
        dist.pdf(15) * exact.std() for dist in (exact, exact.approx("normal"), exact.approx("gram_charlier"))
    ]
    assert densities == pytest.approx([0.1275209, 0.130970, 0.127484], abs=2e-6)


def test_aroian_table_2():
    exact = normal_product(2, 4, 1, 1, 0)
    assert [exact.mean(), exact.std(), *exact.stats("sk")] == pytest.approx(
        [8, 4.582576, 0.498784, 0.557823], abs=1e-6
    )
    assert exact.pearson_delta() == pytest.approx(0.056, abs=5e-4)


def test_ojo_table_2():
    exact = genlogistic_sum(1, 1, 2)
    assert exact.approx("logistic").ppf([0.9, 0.95]) == pytest.approx([3.106, 4.162], abs=5e-3)
    assert exact.approx("normal").ppf([0.95, 0.975]) == pytest.approx([4.221, 5.025], abs=5e-3)
