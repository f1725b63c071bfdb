"""The product of two jointly normal variables."""

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._families.bivariate import SCORED_WIDTH, BivariateLaw, cancels
from lnstats._families.normal_product.gradients import by_contour, by_hyperbola
from lnstats._families.normal_product.hyperbola import Hyperbola
from lnstats._families.normal_product.squares import Squares
from lnstats._gaussian.squares_transform import (
    POLE_FLOOR,
    POLE_RADIUS,
    POLE_UNSEEN,
)
from lnstats._laws.law import GeneratedLaw
from lnstats._laws.scores import Scores
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Pole
from lnstats._numerics.cumulants import stats_from_cumulants, times
from lnstats._numerics.node_counts import Nodes
from lnstats._numerics.points import choose, larger, rescued, smaller, some, taken
from lnstats._numerics.special import LARGE, Logs

_POLE_SHOWS = 13.0  # standard deviations; if both factors lie further from 0, no table can see the pole
_STEADY = 0.3  # a deviation of A or B, beside that of the other near 1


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
        if not some(abs(self.rho) == 1):
            return -np.inf, np.inf
        low, high = 0.0 - self.unit * self.squares.mean_b**2, self.unit * self.squares.mean_a**2
        return np.where(self.rho == 1, low, -np.inf)[()], np.where(self.rho == -1, high, np.inf)[()]

    def edge_logpdf(self, ends: Array) -> Values:
        return np.inf

    def _free_kernel(self, x: Values) -> Logs:
        z = x / self.unit
        pdf, cdf, sf = self.squares.logs(smaller(larger(z, -LARGE), LARGE))
        if some(z == 0):
            mean_a, mean_b, std_a, std_b, _ = self.squares
            beside = (z == 0) & ((x != 0) | (np.hypot(mean_a / std_a, mean_b / std_b) > POLE_UNSEEN))
            pdf = choose(beside, self.squares.logs(0 * x + np.spacing(0.0)).pdf, pdf)
        return Logs(pdf - np.log(self.unit), cdf, sf)

    def scores(self, x: Array, placed: bool) -> Scores | None:
        z, first, second = x / self.unit, self.mu1 / self.sigma1, self.mu2 / self.sigma2
        narrowest = np.sqrt(1 - abs(self.rho)) / (1 + abs(first) + abs(second))
        if not (placed and narrowest > SCORED_WIDTH and np.abs(z).min() > POLE_FLOOR):
            return None
        nodes: Nodes = []
        (logpdf,) = Hyperbola.of(np.abs(z), *self.squares.mirrored(z < 0)).averages(kept=nodes)

        def axes(owner: Array, outer: Array, inner: Array) -> tuple[Array, Array]:
            a, b = np.where(z[owner] < 0, [inner, outer], [outer, inner])
            return np.copysign(1, first - second) * b, np.copysign(1, first + second) * a

        return self._scores(logpdf - np.log(self.unit), nodes, axes)

    def _free_gradient(self, x: Values, of_quantile: bool) -> Array:
        z, first, second = x / self.unit, self.mu1 / self.sigma1, self.mu2 / self.sigma2
        squares, side = self.squares.mirrored(z < 0), 1 - 2.0 * (z < 0)
        size = larger(abs(z), POLE_FLOOR * smaller(squares.std_a, squares.std_b) ** 2)
        found = by_hyperbola(squares, size, of_quantile)
        if not of_quantile:  # the terms for rho are of the size of 1 / (1 - rho^2)
            found[0] = choose(cancels(1 / (1 - self.rho**2), found[5]), np.nan, found[0])
        found = rescued(
            found, size, lambda rows, points: by_contour(taken(squares, rows), points, of_quantile)
        )
        pdf, *by_means, by_u, by_v, by_rho = found[:6]

        # Undo the exchange and the changes of sign that made U and V of the factors.
        swapped = abs(first) < abs(second)
        sign = np.copysign(1, choose(swapped, second, first))
        of_u, of_v = np.array([sign * by_means[0], by_u]), np.array([sign * side * by_means[1], by_v])
        one, two = choose(swapped, of_v, of_u) / self.sigma1, choose(swapped, of_u, of_v) / self.sigma2
        pdf, by_shapes = pdf - np.log(self.unit), np.array([one[0], two[0], one[1], two[1], side * by_rho])
        if of_quantile:  # so near the pole, the cdf's derivatives no longer change
            return np.array([pdf, *(side * self.unit * by_shapes)])
        return np.array([pdf, side * found[6] / self.unit, *by_shapes]) * choose(size == abs(z), 1.0, np.nan)

    def units(self) -> list[Values]:
        return [self.sigma1, self.sigma2, *super().units()[2:]]

    def _locked_kernel(self, x: Array, rho: float) -> Logs:
        edge = self.support()[0 if rho > 0 else 1]
        squares = self.squares.mirrored(np.full(x.size, rho < 0))
        pdf, near, far = squares.locked_logs(*np.minimum(rho * np.array([x, x - edge]) / self.unit, LARGE))
        return Logs(pdf - np.log(self.unit), *((near, far) if rho > 0 else (far, near)))

    def guess(self, normal_score: Array) -> Array:
        return self.unit * self.squares.guess(normal_score)

    def coordinate(self) -> Coordinate:
        low, high = self.guess(np.array([-10.0, 10.0]))
        mean_a, mean_b, std_a, std_b, _ = self.squares
        if abs(self.rho) < 1 and low < 0 < high and np.hypot(mean_a / std_a, mean_b / std_b) < _POLE_SHOWS:
            return Pole(0.0, POLE_RADIUS * self.unit * std_a * std_b)
        # If one square is nearly constant, the other's least value leaves a steep flank.
        mean, std, other = (
            (mean_b, std_b, mean_a / std_a) if self.rho > 0 else (mean_a, std_a, mean_b / std_b)
        )
        if 0 < std < _STEADY and other < _POLE_SHOWS:
            return Hyperbolic(
                -np.sign(self.rho) * self.unit * mean * mean, 4 * self.unit * std * (mean + std)
            )
        return super().coordinate()

    def mean_and_std(self) -> tuple[Values, Values]:
        mean = self.mu1 * self.mu2 + self.rho * self.unit
        mean_a, mean_b, std_a, std_b, _ = self.squares
        return mean, self.unit * np.hypot(2 * np.hypot(mean_a * std_a, mean_b * std_b), np.hypot(1, self.rho))

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        return mean, std * std, *stats_from_cumulants(self.cumulants_in(1.0, 4))[2:]

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return [scale * self.mean_and_std()[0], *self.cumulants_in(scale * self.unit, order)[1:]]

    def cumulants_in(self, unit: Values, order: int) -> list[Values]:
        """Return the cumulants as if sigma1 sigma2 were `unit`, grouped so that large terms do not cancel."""
        mean_a, mean_b, _, _, product = self.squares
        lesser, root = 4 * np.minimum(mean_a, mean_b) ** 2, self.rho + np.where(product < 0, -1, 1)
        # Half the sum and half the difference of (rho + 1)^k and (rho - 1)^k, and root^k, all times k! unit^k.
        even, odd, power = 1.0, 0.0, 1.0
        cumulants = []
        for k in range(1, order + 1):
            even, odd, last = times(self.rho, even) + odd, even + times(self.rho, odd), odd
            cumulants.append(unit * (even + k * (times(lesser, last) / 2 + times(product, power))))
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
