"""Moments of the sum of two lognormals, and of its logarithm."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._families.bivariate import BivariateLaw
from lnstats._families.lognormal_sum.geometry import RISE_OVERFLOWS, Geometry, rise
from lnstats._gaussian.sums.total import skewness_and_kurtosis
from lnstats._numerics.cumulants import moments_from_cumulants
from lnstats._numerics.node_counts import by_node_count
from lnstats._numerics.points import columns
from lnstats._numerics.special import expm1_minus_x, log_add, normal_density

MOST_NODES = 2**17  # a megabyte for each row; only sigmas in the thousands need more
_SPACING = 0.4  # over the spread; with poles at pi, the trapezoid rule's error is then exp(-49)
_EXPONENTIAL = 40.0  # beyond it, exp(x) - 1 - x is exp(x) to rounding


def log_raw_moment(law: BivariateLaw, order: int) -> Values:
    """Return log E W^order, by the binomial theorem (Zacks and Tsokos 1978, 3.1)."""
    first = np.arange(order + 1.0).reshape(-1, *np.ndim(law.rho) * (1,))
    second = order - first
    ways = special.gammaln(order + 1) - special.gammaln(first + 1) - special.gammaln(second + 1)
    variance = _variance(first * law.sigma1, second * law.sigma2, law.rho)
    return np.logaddexp.reduce(ways + first * law.mu1 + second * law.mu2 + variance / 2, axis=0)


class SumCumulants:
    """The cumulants of W, in logs, so that neither tiny nor huge sigmas lose them."""

    def __init__(self, law: BivariateLaw) -> None:
        sigma = np.array([law.sigma1, law.sigma2])
        logs = np.array([law.mu1, law.mu2]) + sigma * sigma / 2
        self.log_mean = log_add(*logs)
        self.log_fraction = -log_add(0, logs[::-1] - logs)
        shared = law.rho * sigma.prod(axis=0)
        self.cov = np.array([[sigma[0] ** 2, shared], [shared, sigma[1] ** 2]])
        # The parts linear in cov cancel near rho = -1, so they are formed from the sigmas.
        weighted = np.exp(self.log_fraction) * sigma
        self.linear_leaf = sigma * (weighted - weighted[::-1] + (1 + law.rho) * weighted[::-1])
        self.log_curved = np.where(self.cov > _EXPONENTIAL, self.cov, np.log(expm1_minus_x(self.cov)))
        pairs = self.log_curved + self.log_fraction + self.log_fraction[:, None]
        curved = np.logaddexp.reduce(np.logaddexp.reduce(pairs))
        self.log_cv = np.logaddexp(np.log(_variance(weighted[0], weighted[1], law.rho)), curved) / 2

    def skewness_and_kurtosis(self) -> tuple[Values, Values]:
        log_weights = self.log_fraction - self.log_cv
        curved = np.logaddexp.reduce(self.log_curved + log_weights, axis=1)
        pulls = np.exp(log_weights / 3 - self.log_cv) * self.linear_leaf + np.exp(log_weights / 3 + curved)
        found = skewness_and_kurtosis(1, log_weights.T, self.cov.T, pulls.T)
        return tuple(np.where(np.isnan(found), np.inf, found))


def log_sum_moments(geometry: Geometry, order: int) -> tuple[Values, list[Values], list[Values]]:
    """Return the mean of Y = m(u) + noise, and the central moments of orders 0 to `order` of its two parts."""
    geometries = Geometry(*np.broadcast_arrays(*map(np.atleast_1d, geometry)))
    reach = 9 + 1.5 * np.sqrt(order)
    needed = 2 * reach * np.maximum(2.0, geometries.spread / _SPACING)
    if (needed > MOST_NODES).any():
        warn("The sigmas are too large for the moments to have 12 digits.", AccuracyWarning)
    out = np.empty((order + 2, needed.size))
    for rows, count in by_node_count(np.minimum(needed, MOST_NODES), MOST_NODES):
        part = Geometry(*columns(rows, *geometries))
        u = reach * np.arange(1 - count, count, 2) / count
        weight = normal_density(u) * (2 * reach / count)
        gain: Array = rise(u, part.slope_major, part.spread, part.fraction())
        gain = np.where(part.spread * u < RISE_OVERFLOWS, gain, part.mean(u) - part.mean(0.0))
        drift = (gain * weight).sum(axis=1)
        out[0, rows] = part.mean(0.0)[:, 0] + drift
        out[1:, rows] = [((gain - drift[:, None]) ** k * weight).sum(axis=1) for k in range(order + 1)]
    out[1], out[2] = 1.0, 0.0
    mean, *central = out if np.ndim(geometry.spread) else out[:, 0]
    return mean, central, moments_from_cumulants([0.0, geometry.noise**2, *[0.0] * order][:order])


def _variance(first: Values, second: Values, rho: Values) -> Values:
    """Return var(first Z1 + second Z2) for standard normals and positive factors."""
    return (first - second) ** 2 + 2 * (1 + rho) * first * second
