"""Laws in closed form: the lognormal, and finite mixtures of normals and of lognormals."""

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import lazy
from lnstats._laws.law import Law
from lnstats._laws.parameter import Parameter
from lnstats._numerics.cumulants import MOST_SHIFTED, cumulants_of_mixture, shifted_or_nan
from lnstats._numerics.points import BLOCK, blocks
from lnstats._numerics.special import LOG_SQRT_2PI, Logs, log_mills, log_mills_gap

# The lognormal: a family itself, and the sum of a single term.


class LognormalLaw(Law):
    """exp(s Z) for a standard normal Z."""

    parameters = (Parameter("s", POSITIVE),)
    domain, table_pays = POSITIVE, np.inf
    s: Values

    def closed_form(self, method: str, x: Array) -> Array:
        if method in ("ppf", "isf"):
            normal_score = special.ndtri(x)
            normal_score *= self.s if method == "ppf" else -self.s
            return np.exp(normal_score, out=normal_score)
        log = np.log(np.maximum(x, 0.0))
        normal_score = log / (-self.s if method.endswith("sf") else self.s)
        if not method.endswith("pdf"):
            return (special.log_ndtr if method.startswith("log") else special.ndtr)(
                normal_score, out=normal_score
            )
        density = -0.5 * normal_score * normal_score - log - (np.log(self.s) + LOG_SQRT_2PI)
        density[x <= 0] = -np.inf
        return density if method == "logpdf" else np.exp(density, out=density)

    def kernel(self, x: Array) -> Logs:
        return Logs(*(self.closed_form(method, x) for method in ("logpdf", "logcdf", "logsf")))

    def gradient(self, x: Array, of_quantile: bool) -> Array:
        z, logpdf = np.log(x) / self.s, self.closed_form("logpdf", x)
        return np.array(
            [logpdf, x * z] if of_quantile else [logpdf, -(1 + z / self.s) / x, (z * z - 1) / self.s]
        )

    def guess(self, normal_score: Array) -> Array:
        return np.exp(self.s * normal_score)

    def excess(self, k: Array, side: int) -> tuple[Array, Array]:
        z = side * np.log(k) / self.s
        start = z - self.s if side > 0 else z
        return np.log(k) - z * z / 2 - LOG_SQRT_2PI + log_mills_gap(start, self.s), special.log_ndtr(-z)

    def tail_mean(self, x: Array, side: int) -> Array:
        z = side * np.log(x) / self.s
        return x * np.exp(log_mills(z - side * self.s) - log_mills(z))

    def mean_and_std(self) -> tuple[Values, Values]:
        variance = self.s * self.s
        return np.exp(variance / 2), np.exp(variance) * self.s * np.sqrt(special.exprel(-variance))

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        cv = self.s * np.sqrt(special.exprel(self.s * self.s))
        square = cv * cv
        return mean, std * std, cv * (3 + square), square * (16 + square * (15 + square * (6 + square)))

    def scaled_moment(self, order: int, scale: Values) -> Values:
        return np.exp(order * (np.log(scale) + order * self.s * self.s / 2))

    def entropy(self) -> Values:
        return 0.5 + LOG_SQRT_2PI + np.log(self.s)

    def sample(self, size: int, rng: Random) -> Array:
        return np.exp(self.s * rng.standard_normal(size))


# Mixtures.

_NARROW = 1 / 8  # of the whole law's deviation; a table could step over a narrower component
_MARKS = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])  # in a component's deviations
_MOST_MARKED = 200  # components; more come only from a rule of quadrature, whose neighbours overlap


class NormalMixtureLaw(Law):
    """`weights`, `mu` and `sigma` have a row for each component, with one value or one for each point."""

    table_pays = 3000  # points; only quantiles need a table

    def __init__(self, weights: Values, mu: Values, sigma: Values) -> None:
        arrays = np.broadcast_arrays(weights, mu, sigma)
        self.weights, self.mu, self.sigma = (np.reshape(array, (len(array), -1)) for array in arrays)

    def to_normal(self, x: Array) -> Array:
        """Return points on the scale where the components are normal."""
        return x

    def from_normal(self, y: Array) -> Array:
        return y

    def log_slope(self, y: Array) -> Values:
        """Return the log of the slope of `to_normal`, at its value."""
        return 0.0

    def closed_form(self, method: str, x: Array) -> Array | None:
        if method in ("ppf", "isf"):
            return None
        found = np.empty(x.size)
        for block in blocks(x.size, max(1, 4 * BLOCK // len(self.mu))):
            found[block] = self.take(block)._summed(method, self.to_normal(x[block]))
        return found

    def _summed(self, method: str, y: Array) -> Array:
        z = (y - self.mu) / (-self.sigma if method.endswith("sf") else self.sigma)
        if method.endswith("pdf"):
            log = np.where(np.isinf(y), -np.inf, _log_sum(self.log_densities(z)) + self.log_slope(y))
            return log if method == "logpdf" else np.exp(log)
        if not method.startswith("log"):
            return np.minimum((self.weights * special.ndtr(z)).sum(axis=0), 1.0)
        other = (self.weights * special.ndtr(-z)).sum(axis=0)
        return np.where(other < 0.5, np.log1p(-other), _log_sum(np.log(self.weights) + special.log_ndtr(z)))

    def log_densities(self, z: Array) -> Array:
        """Return each component's part of the density on the normal scale, at its own normal scores."""
        return np.log(self.weights / self.sigma) - LOG_SQRT_2PI - z * z / 2

    def kernel(self, x: Array) -> Logs:
        return Logs(*(self.closed_form(method, x) for method in ("logpdf", "logcdf", "logsf")))  # type: ignore[arg-type]

    def guess(self, normal_score: Array) -> Array:
        """A quantile lies beyond each point where one component alone would leave that tail."""
        side, (mean, std) = np.copysign(1, normal_score), self._normal_mean_and_std
        if len(self.mu) > _MOST_MARKED:
            return self.from_normal(mean + std * normal_score)
        alone = -special.ndtri_exp(
            np.minimum(special.log_ndtr(-np.abs(normal_score)) - np.log(self.weights), 0.0)
        )
        bound = (side * self.mu + self.sigma * alone).max(axis=0)
        inner = side * (self.weights * (self.mu + self.sigma * normal_score)).sum(axis=0)
        return self.from_normal(
            side * np.where(alone.max(axis=0) > 0, np.maximum(bound, inner - std), np.maximum(bound, inner))
        )

    def breaks(self) -> Array:
        if self.varies or len(self.mu) > _MOST_MARKED:
            return np.empty(0)
        narrow = (self.sigma < _NARROW * self._normal_mean_and_std[1])[:, 0]
        return self.from_normal(np.unique(self.mu[narrow] + self.sigma[narrow] * _MARKS))

    @lazy
    def _normal_mean_and_std(self) -> tuple[Values, Values]:
        mean = self.average(self.mu)
        return mean, np.sqrt(self.average(self.sigma**2 + (self.mu - mean) ** 2))

    def average(self, values: Array) -> Values:
        """Return that over the components. One without weight does not count, even if it overflows."""
        found = np.where(self.weights > 0, self.weights * values, 0.0).sum(axis=0)
        return found if self.varies else found[0]

    def stats(self) -> Stats:
        mean, std = self._normal_mean_and_std
        skewness, kurtosis = self._shape((self.mu - mean) / std, self.sigma / std, 0.0, 0.0)
        return mean, std * std, skewness, kurtosis

    def _shape(self, gap: Array, std: Array, skewness: Values, kurtosis: Values) -> Array:
        """Return the skewness and excess kurtosis, from the components' means and deviations in standard units."""
        found = cumulants_of_mixture(self.weights, gap, std * std, skewness * std**3, kurtosis * std**4)
        return found[2:] if self.varies else found[2:, 0]

    def moment(self, order: int) -> Values:
        if order > MOST_SHIFTED:
            return np.nan
        central = [
            0.0 if k % 2 else special.factorial2(max(k - 1, 1)) * self.sigma**k for k in range(order + 1)
        ]
        return self.average(shifted_or_nan(central, self.mu))

    def excess(self, k: Array, side: int) -> tuple[Array, Array]:
        z, log_weights = side * (self.to_normal(k) - self.mu) / self.sigma, np.log(self.weights)
        return _log_sum(log_weights + self._log_excesses(k, z, side)), _log_sum(
            log_weights + special.log_ndtr(-z)
        )

    def _log_excesses(self, k: Array, z: Array, side: int) -> Array:
        far = np.log1p(-z * np.exp(log_mills(z))) - z * z / 2 - LOG_SQRT_2PI
        near = np.log(np.exp(-z * z / 2 - LOG_SQRT_2PI) - z * special.ndtr(-z))
        return np.log(self.sigma) + np.where(z > 0, np.fmax(far, -np.inf), near)

    def sample(self, size: int, rng: Random) -> Array:
        chances, ends = rng.random(size), np.cumsum(self.weights, axis=0)[:-1]
        chosen = (
            (chances >= ends).sum(axis=0) if self.varies else np.searchsorted(ends[:, 0], chances, "right")
        )
        index = chosen, np.arange(size) if self.varies else 0
        return self.from_normal(self.mu[index] + self.sigma[index] * rng.standard_normal(size))


class LognormalMixtureLaw(NormalMixtureLaw):
    """The exponential of a mixture of normals."""

    domain = POSITIVE

    def to_normal(self, x: Array) -> Array:
        return np.log(np.maximum(x, 0.0))

    def from_normal(self, y: Array) -> Array:
        return np.exp(y)

    def log_slope(self, y: Array) -> Values:
        return -y

    def _standardised(self) -> tuple[Values, Values, Array, Array]:
        """Return the mean and the deviation, and the components' in standard units."""
        log_means, first = self.mu + self.sigma**2 / 2, self.average(self.mu + self.sigma**2 / 2)
        # Measured from a nearby level, the means of narrow components keep their differences.
        near = np.log1p(self.average(np.expm1(log_means - first)))
        level = np.where(np.abs(near) < 1, near, _log_sum(np.log(self.weights) + log_means - first))
        gaps = np.expm1(logs := log_means - first - level)
        stds = np.exp(logs + self.sigma**2 / 2) * self.sigma * np.sqrt(special.exprel(-(self.sigma**2)))
        cv = np.hypot.reduce(np.where(self.weights > 0, np.sqrt(self.weights) * np.hypot(gaps, stds), 0.0))
        mean, cv = (one if self.varies else one[0] for one in (np.exp(first + level), cv))
        return mean, mean * cv, gaps / cv, stds / cv

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._standardised()[:2]

    def stats(self) -> Stats:
        mean, std, gaps, stds = self._standardised()
        shape = self._shape(gaps, stds, *LognormalLaw(self.sigma).stats()[2:])
        return mean, std * std, *(np.where(np.isnan(one), np.inf, one) for one in shape)  # type: ignore[return-value]

    moment = Law.moment

    def scaled_moment(self, order: int, scale: Values) -> Values:
        logs = _log_sum(np.log(self.weights) + order * (self.mu + order * self.sigma**2 / 2))
        return np.exp((logs if self.varies else logs[0]) + order * np.log(scale))

    def _log_excesses(self, k: Array, z: Array, side: int) -> Array:
        start, sigma = np.broadcast_arrays(z - self.sigma if side > 0 else z, self.sigma)
        far = log_mills_gap(start.ravel(), sigma.ravel()).reshape(z.shape) - z * z / 2 - LOG_SQRT_2PI
        # Well inside a component, its mean's distance is nearly all of the excess.
        near = np.log(
            side
            * (np.exp(side * -z * sigma + sigma**2 / 2) * special.ndtr(side * sigma - z) - special.ndtr(-z))
        )
        return np.log(k) + np.where(z > _MARKS[0], far, near)


def _log_sum(logs: Array) -> Array:
    """Return that over the first axis, several times faster than `scipy.special.logsumexp`."""
    top = logs.max(axis=0)
    top = np.where(np.isinf(top), 0.0, top)
    return top + np.log(np.exp(logs - top).sum(axis=0))
