"""The product of two jointly normal variables."""

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._distributions.bivariate import BivariateLaw
from lnstats._distributions.normal_product.quadratic import POLE_RADIUS
from lnstats._distributions.normal_product.squares import Squares
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.law import GeneratedLaw
from lnstats._numerics.logs import Logs
from lnstats._numerics.moments import stats_from_cumulants, times
from lnstats._numerics.special import LARGE

_POLE_SHOWS = 13.0  # standard deviations; if both factors lie further from 0, no table can see the pole


class NormalProductLaw(BivariateLaw, GeneratedLaw):
    """X1 X2 / (sigma1 sigma2) is A^2 - B^2, for the half sum A and half difference B of the Xi / sigmai."""

    @lazy
    def unit(self) -> Values:
        """sigma1 sigma2."""
        return self.sigma1 * self.sigma2

    @lazy
    def squares(self) -> Squares:
        """The law in units of `unit`."""
        return Squares.of(self.mu1 / self.sigma1, self.mu2 / self.sigma2, self.rho)

    def support(self) -> tuple[Values, Values]:
        if not (np.abs(self.rho) == 1).any():
            return -np.inf, np.inf
        low, high = 0.0 - self.unit * self.squares.mean_b**2, self.unit * self.squares.mean_a**2
        return np.where(self.rho == 1, low, -np.inf)[()], np.where(self.rho == -1, high, np.inf)[()]

    def edge_logpdf(self) -> Values:
        return np.inf

    def _free_kernel(self, x: Array) -> Logs:
        z = x / self.unit
        pdf, cdf, sf = self.squares.logs(np.clip(z, -LARGE, LARGE))
        underflowed = (z == 0) & (x != 0)
        if underflowed.any():
            pdf = np.where(underflowed, self.squares.logs(np.full(x.size, np.spacing(0.0))).pdf, pdf)
        return Logs(pdf - np.log(self.unit), cdf, sf)

    def _locked_kernel(self, x: Array, rho: float) -> Logs:
        edge = self.support()[0 if rho > 0 else 1]
        squares = self.squares.mirrored(np.full(x.size, rho < 0))
        pdf, near, far = squares.locked_logs(*np.minimum(rho * np.array([x, x - edge]) / self.unit, LARGE))
        return Logs(pdf - np.log(self.unit), *((near, far) if rho > 0 else (far, near)))

    def guess(self, score: Array) -> Array:
        return self.unit * self.squares.guess(score)

    def coordinate(self) -> Coordinate:
        low, high = self.guess(np.array([-10.0, 10.0]))
        mean_a, mean_b, std_a, std_b, _ = self.squares
        if abs(self.rho) < 1 and low < 0 < high and np.hypot(mean_a / std_a, mean_b / std_b) < _POLE_SHOWS:
            return Pole(0.0, POLE_RADIUS * self.unit * std_a * std_b)
        return super().coordinate()

    def mean_and_std(self) -> tuple[Values, Values]:
        mean = self.mu1 * self.mu2 + self.rho * self.unit
        mean_a, mean_b, std_a, std_b, _ = self.squares
        return mean, self.unit * np.hypot(2 * np.hypot(mean_a * std_a, mean_b * std_b), np.hypot(1, self.rho))

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        return mean, std * std, *stats_from_cumulants(self.cumulants_in(1.0, 4))[2:]

    def cumulants(self, order: int) -> list[Values]:
        return [self.mean_and_std()[0], *self.cumulants_in(self.unit, order)[1:]]

    def cumulants_in(self, unit: Values, order: int) -> list[Values]:
        """Return the cumulants as if sigma1 sigma2 were `unit`, grouped so that large terms do not cancel."""
        mean_a, mean_b, _, _, product = self.squares
        smaller, root = 4 * np.minimum(mean_a, mean_b) ** 2, self.rho + np.where(product < 0, -1, 1)
        # Half the sum and half the difference of (rho + 1)^k and (rho - 1)^k, and root^k, all times k! unit^k.
        even, odd, power = 1.0, 0.0, 1.0
        cumulants = []
        for k in range(1, order + 1):
            even, odd, last = times(self.rho, even) + odd, even + times(self.rho, odd), odd
            cumulants.append(unit * (even + k * (times(smaller, last) / 2 + times(product, power))))
            even, odd, power = k * unit * even, k * unit * odd, k * unit * times(root, power)
        return cumulants

    def log_mgf(self, t: Array) -> Array:
        mean_a, mean_b, std_a, std_b, product = self.squares
        t = t * self.unit
        up, down = 1 - (1 + self.rho) * t, 1 + (1 - self.rho) * t
        spread = 2 * ((mean_a * std_b) ** 2 + (mean_b * std_a) ** 2)
        log = t * (product + t * spread) / (up * down) - (np.log(up) + np.log(down)) / 2
        return np.where((up <= 0) | (down <= 0), np.inf, log)

    def sample(self, size: int, rng: Random) -> Array:
        return np.multiply(*self.pair(size, rng))
