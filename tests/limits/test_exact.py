"""Exact limits, against published values, closed forms, mpmath and simulation."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lnstats
from lnstats import three_param_lognormal as lognormal
from tests.strategies import between, costly, spread

CHRYSENE = [19.7, 39.2, 7.8, 12.8, 10.2, 7.2, 16.1, 5.7]  # US EPA (2009), Unified Guidance, Example 17-3
SIZES, SIGMAS = spread(3, 1e6).map(round), spread(0.01, 5)


def fit_with(n, s, dist=lognormal):
    """Fit n values whose logs have a mean of 0 and a standard deviation of s."""
    logs = s * np.sqrt((n - 1) / 2) * np.array([-1.0, 0, 1]) if n < 5 else s * np.array([-1.0, 0, 1])
    weights = [1, n - 2, 1] if n < 5 else [(n - 1) / 2, 1, (n - 1) / 2]
    if dist is stats.norm:
        return lnstats.fit(dist, logs, weights=weights)
    return lnstats.fit(dist, np.exp(logs), weights=weights, floc=0)


def test_the_epas_tolerance_limit():
    result = lnstats.fit(lognormal, CHRYSENE, floc=0)
    found = result.tolerance_interval(0.95, side="upper")
    assert (found.low, round(found.high, 2), found.method) == (0, 90.92, "exact")
    assert found == result.quantile_interval(0.95, side="upper")
    assert result.sf_interval(found.high, side="upper") == (0, pytest.approx(0.05, rel=1e-8))


def test_parameters_by_t_and_chi_square():
    logs = np.log(CHRYSENE)
    ends = lnstats.fit(lognormal, np.add(CHRYSENE, 3), floc=3).confidence_interval(0.9)
    assert_allclose(np.log(ends["scale"]), stats.ttest_1samp(logs, 0).confidence_interval(0.9), rtol=1e-12)
    assert_allclose(ends["s"], np.sqrt(8 * logs.var() / stats.chi2.ppf([0.95, 0.05], 7)), rtol=1e-12)


@costly
@given(SIZES, SIGMAS, between(0.001, 0.999))
def test_quantiles_by_the_noncentral_t(n, s, p):
    ends = fit_with(n, s, stats.norm).quantile_interval(p)
    ratio, centre = stats.chi(n - 1, scale=(n - 1) ** -0.5), stats.norm.ppf(p)
    for end, wanted in zip(ends, (0.025, 0.975)):
        ratios = np.linspace(*ratio.interval(1 - 1e-14), 20001)
        chance = integrate.simpson(
            stats.norm.cdf(n**0.5 * (end / s * ratios - centre)) * ratio.pdf(ratios), x=ratios
        )
        assert chance == pytest.approx(wanted, rel=1e-7)


@costly
@given(SIZES, SIGMAS, between(-4, 4))
def test_exceedance_inverts_the_quantile(n, s, score):
    result, x = fit_with(n, s, stats.norm), s * score
    least = result.sf_interval(x).low if score < 0 else result.sf_interval(x).high
    assert result.quantile_interval(1 - least)[score > 0] == pytest.approx(x, abs=1e-7 * s)


@pytest.mark.parametrize(("n", "s"), [(3, 0.01), (3, 2), (6, 5), (300, 3), (10**6, 0.01), (10**6, 5)])
def test_lands_limit_against_mpmath(n, s):
    """Given the sum of squares about the limit, the cosine of the sample's angle to (1, ..., 1) has this density."""
    for end, wanted in zip(np.log(fit_with(n, s).mean_interval(0.9)), (0.95, 0.05)):
        with mp.workdps(25):
            length = mp.sqrt((n - 1) * s**2 + n * mp.mpf(end) ** 2)
            observed, tilt = mp.acos(-end * mp.sqrt(n) / length), mp.sqrt(n) * length / 2

            def density(angle, observed=observed, tilt=tilt):
                return (mp.sin(angle) / mp.sin(observed)) ** (n - 2) * mp.exp(
                    tilt * (mp.cos(observed) - mp.cos(angle))
                )

            reach = 12 / mp.sqrt(n + tilt)
            above = mp.quad(density, mp.linspace(observed, min(mp.pi, observed + reach), 3))
            below = mp.quad(density, mp.linspace(max(0, observed - reach), observed, 3))
        assert float(above / (above + below)) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("n", [3, 40, 10**6])
def test_two_sided_tolerance_factor(n):
    factor = fit_with(n, 1, stats.norm).tolerance_interval(0.9, 0.99).high

    def held(error):
        reach = optimize.brentq(
            lambda r: np.ptp(stats.norm.cdf(error / n**0.5 + np.array([-r, r]))) - 0.9, 0, 20
        )
        return stats.chi2.cdf((n - 1) * (reach / factor) ** 2, n - 1)

    errors, weights = np.polynomial.hermite_e.hermegauss(40)
    assert np.average([held(error) for error in errors], weights=weights) == pytest.approx(0.01, rel=1e-6)


@pytest.mark.parametrize(("n", "k"), [(3, 1), (3, 4), (20, 50), (1000, 10**6)])
@pytest.mark.parametrize("side", ["upper", "both"])
def test_prediction_factor(n, k, side):
    factor = fit_with(n, 1, stats.norm).prediction_interval(0.9, k, side).high
    ratio = stats.chi(n - 1, scale=(n - 1) ** -0.5)
    ratios, errors = np.linspace(*ratio.interval(1 - 1e-13), 1001), np.linspace(-8, 8, 161)[:, None]
    high, low = (errors / n**0.5 + sign * factor * ratios for sign in (1, -1))
    inside = (stats.norm.cdf(high) - (side == "both") * stats.norm.cdf(low)) ** k
    chance = integrate.simpson(0.1 * stats.norm.pdf(errors[:, 0]) @ inside * ratio.pdf(ratios), x=ratios)
    assert chance == pytest.approx(0.9, rel=1e-7)


def test_a_known_deviation():
    result, reach = lnstats.fit(lognormal, CHRYSENE, floc=0, fs=0.5), stats.norm.ppf(0.975) * 0.5 / 8**0.5
    assert_allclose(result.mean_interval(), result.dist.mean() * np.exp([-reach, reach]), rtol=1e-12)


def test_arrays_and_edges():
    result = lnstats.fit(lognormal, CHRYSENE, floc=0)
    found = result.sf_interval([[-1, 0], [30, 1e300]])
    assert_allclose(found, [[[1, 1], [end, 0]] for end in result.sf_interval(30)], rtol=1e-12)
    assert result.tolerance_interval([0.5, 0.9]).high[1] == result.tolerance_interval(0.9).high
    assert result.mean_interval(side="lower") == pytest.approx(
        (result.mean_interval(0.9).low, np.inf), rel=1e-12
    )
