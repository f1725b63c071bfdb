"""W = exp(X1) + exp(X2) and Y = log W, for jointly normal X1 and X2."""

from abc import abstractmethod

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._distributions.bivariate import BivariateLaw
from lnstats._distributions.lognormal_sum.curve import Geometry
from lnstats._distributions.lognormal_sum.integrals import free_logs
from lnstats._distributions.lognormal_sum.locked import opposed_logs, opposed_minimum, together_logs
from lnstats._distributions.lognormal_sum.moments import SumCumulants, log_raw_moment, log_sum_moments
from lnstats._numerics.logs import Logs
from lnstats._numerics.moments import shifted_moment
from lnstats._numerics.special import LARGEST_LOG, log_add

FARTHEST = 1e250  # the log tail has long since overflowed, and the working must not


class _TwoLognormals(BivariateLaw):
    """The kernel of Y, reached from either scale."""

    @abstractmethod
    def _log_less(self, x: Array, mu: Values) -> Array:
        """Return y - mu."""

    @abstractmethod
    def _above_edge(self, x: Array) -> Array:
        """Return how far y is above its least value."""

    @lazy
    def geometry(self) -> Geometry:
        return Geometry.of(*self.shapes)

    @lazy
    def _minimum(self) -> tuple[Values, Values]:
        """The least Y, and where it is taken if rho = -1."""
        if not (self.rho == -1).any():
            return -np.inf, np.nan
        least, score = opposed_minimum(self.mu1, self.mu2, self.sigma1, self.sigma2)
        return np.where(self.rho == -1, least, -np.inf)[()], score

    def _free_kernel(self, x: Array) -> Logs:
        geometry = self.geometry
        return free_logs(geometry, self._log_less(x, geometry.mu_major), self._log_less(x, geometry.mu_minor))

    def _locked_kernel(self, x: Array, rho: float) -> Logs:
        if rho > 0:
            return together_logs(
                self._log_less(x, self.mu1), self._log_less(x, self.mu2), self.sigma1, self.sigma2
            )
        return opposed_logs(self._above_edge(x), self._minimum[1], self.sigma1, self.sigma2)

    def edge_logpdf(self) -> Values:
        return np.where(self.rho == -1, np.inf, -np.inf)


class LogLognormalSumLaw(_TwoLognormals):
    """The law of Y."""

    def support(self) -> tuple[Values, Values]:
        return self._minimum[0], np.inf

    def _log_less(self, x: Array, mu: Values) -> Array:
        return np.clip(x - mu, -FARTHEST, FARTHEST)

    def _above_edge(self, x: Array) -> Array:
        return np.minimum(x - self._minimum[0], FARTHEST)

    def guess(self, score: Array) -> Array:
        return self.geometry.guess(score)

    def mean_and_std(self) -> tuple[Values, Values]:
        mean, central, _ = log_sum_moments(self.geometry, 2)
        return mean, np.hypot(np.sqrt(central[2]), self.geometry.noise)

    def stats(self) -> Stats:
        mean, (_, _, second, third, fourth), noise = log_sum_moments(self.geometry, 4)
        variance = second + noise[2]
        return mean, variance, third / variance**1.5, (fourth - 3 * second * second) / variance**2

    def moment(self, order: int) -> Values:
        mean, central, noise = log_sum_moments(self.geometry, order)
        total = [
            sum(special.binom(k, j) * noise[j] * central[k - j] for j in range(0, k + 1, 2))
            for k in range(order + 1)
        ]
        return shifted_moment(total, mean)

    def sample(self, size: int, rng: Random) -> Array:
        return log_add(*self.pair(size, rng))


class LognormalSumLaw(_TwoLognormals):
    """The law of W."""

    domain = POSITIVE

    def logarithm(self) -> LogLognormalSumLaw:
        """Return the law of log W."""
        return LogLognormalSumLaw(*self.shapes)

    def support(self) -> tuple[Values, Values]:
        return np.exp(self._minimum[0]), np.inf

    def _log_less(self, x: Array, mu: Values) -> Array:
        # Dividing first keeps log(x)'s rounding, which grows with |mu|, out of a narrow law.
        log = np.log(x * np.exp(-mu))
        extreme = ~(np.abs(log) + np.abs(mu) < LARGEST_LOG)
        return np.where(extreme, np.log(x) - mu, log) if extreme.any() else log

    def _above_edge(self, x: Array) -> Array:
        edge = self.support()[0]
        near = np.log1p((x - edge) / edge)
        return np.where(near < 1, near, np.log(x) - self._minimum[0])

    def kernel(self, x: Array) -> Logs:
        pdf, cdf, sf = super().kernel(x)
        return Logs(pdf - np.log(x), cdf, sf)

    def guess(self, score: Array) -> Array:
        return np.exp(self.geometry.guess(score))

    def mean_and_std(self) -> tuple[Values, Values]:
        cumulants = SumCumulants(self)
        return np.exp(cumulants.log_mean), np.exp(cumulants.log_mean + cumulants.log_cv)

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        return mean, std * std, *SumCumulants(self).skewness_and_kurtosis()

    def moment(self, order: int) -> Values:
        return self.scaled_moment(order, 1.0)

    def scaled_moment(self, order: int, scale: Values) -> Values:
        return np.exp(log_raw_moment(self, order) + order * np.log(scale))

    def sample(self, size: int, rng: Random) -> Array:
        first, second = self.pair(size, rng)
        return np.exp(first) + np.exp(second)
