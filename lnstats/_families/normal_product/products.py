"""The product of two jointly normal variables, and a sum of independent ones (Aroian 1947, section 5)."""

from typing import Any

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._families.bivariate import SCORED_WIDTH, BivariateLaw, PairScores, cancels
from lnstats._families.normal_product.gradients import by_contour, by_hyperbola
from lnstats._fitting.request import Params
from lnstats._laws.law import SPAN, GeneratedLaw
from lnstats._laws.scores import Scores
from lnstats._numerics.batches import BLOCK, LARGE_BLOCK, blocks
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Pole
from lnstats._numerics.hyperbola import Hyperbola
from lnstats._numerics.inversion import invert, saddle_quantiles
from lnstats._numerics.moments import stats_from_cumulants, times
from lnstats._numerics.points import choose, larger, rescued, smaller, some, taken
from lnstats._numerics.quadratic_form import POLE_FLOOR, POLE_RADIUS, QuadraticTransform, add_pole
from lnstats._numerics.special import LARGE, Logs
from lnstats._numerics.squares import Squares
from lnstats._scipy.fixed import FixedFamily, fixed_law
from lnstats._scipy.generating import FrozenGenerating, GeneratingFamily

_POLE_SHOWS = 13.0  # standard deviations; if both factors lie further from 0, no table can see the pole
_STEADY = 0.3  # a deviation of A or B, beside that of the other near 1

ROUGH_SQUARES = 24  # with fewer, the density has a kink that a table must avoid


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

    def edge_logpdf(self) -> Values:
        return np.inf

    def _free_kernel(self, x: Values) -> Logs:
        z = x / self.unit
        pdf, cdf, sf = self.squares.logs(smaller(larger(z, -LARGE), LARGE))
        underflowed = (z == 0) & (x != 0)
        if some(underflowed):
            pdf = choose(underflowed, self.squares.logs(0 * x + np.spacing(0.0)).pdf, pdf)
        return Logs(pdf - np.log(self.unit), cdf, sf)

    def scores(self, x: Array, placed: bool) -> Scores | None:
        z, first, second = x / self.unit, self.mu1 / self.sigma1, self.mu2 / self.sigma2
        narrowest = np.sqrt(1 - abs(self.rho)) / (1 + abs(first) + abs(second))
        if not (placed and narrowest > SCORED_WIDTH and np.abs(z).min() > POLE_FLOOR):
            return None
        nodes = Hyperbola.of(np.abs(z), *self.squares.mirrored(z < 0)).density_nodes()
        if nodes is None:
            return None
        owner, outer, inner, terms = nodes
        a, b = np.where(z[owner] < 0, [inner, outer], [outer, inner])
        s, t = np.copysign(1, first - second) * b, np.copysign(1, first + second) * a
        return PairScores(self, owner, s, t, terms, np.full(x.size, -np.log(self.unit)))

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

    def guess(self, score: Array) -> Array:
        return self.unit * self.squares.guess(score)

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

    def cumulants(self, order: int) -> list[Values]:
        return [self.mean_and_std()[0], *self.cumulants_in(self.unit, order)[1:]]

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


class ProductSumFamily(GeneratingFamily[FrozenGenerating, Params], FixedFamily[FrozenGenerating]):
    _frozen = FrozenGenerating


@fixed_law("normal_product.sum_of", ProductSumFamily)
class ProductSumLaw(GeneratedLaw):
    """A weighted sum of squared normals plus a constant, held in units of the largest sigma1 sigma2."""

    def __init__(self, *shapes: Array) -> None:
        self.terms = terms = NormalProductLaw(*shapes)
        self.unit = terms.unit.max()
        mean_a, mean_b, std_a, std_b, _ = terms.squares
        share = np.append(terms.unit, -terms.unit) / self.unit
        weight, pull = share * np.append(std_a, std_b) ** 2, share * np.append(mean_a, mean_b) ** 2
        random = weight != 0
        self.offset = self.unit * pull[~random].sum()
        # Equal weights merge, so a sample covariance costs the same for any sample size.
        weight, group, count = np.unique(weight[random], return_inverse=True, return_counts=True)
        self.weight, self.count = weight[:, None], count[:, None].astype(float)
        self.pull = np.bincount(group, pull[random])[:, None]
        self.squares = int(count.sum())
        self.sign = np.sign(weight[0]) if weight[0] * weight[-1] > 0 else 0.0

    def support(self) -> tuple[Values, Values]:
        return self.offset if self.sign > 0 else -np.inf, self.offset if self.sign < 0 else np.inf

    def edge_logpdf(self) -> Values:
        return {1: np.inf, 2: self._log_strength() + np.log(np.pi / self.unit)}.get(self.squares, -np.inf)

    def kernel(self, x: Array) -> Logs:
        z = np.clip((x - self.offset) / self.unit, -LARGE, LARGE)
        size = np.abs(z)
        floor = POLE_FLOOR * np.abs(self.weight).min()
        z = np.copysign(np.maximum(size, floor), z)
        logs, mean = np.empty((3, z.size)), (self.count * self.weight + self.pull).sum()
        for block in blocks(z.size, max(1, 4 * LARGE_BLOCK // self.weight.size)):
            logs[:, block] = invert(self._transform, mean, z[block])
        if self.sign:  # beside the edge, a power law
            shrink = np.minimum(np.log(size) - np.log(floor), 0)
            logs[0] += (self.squares / 2 - 1) * shrink
            tail = logs[1 if self.sign > 0 else 2] + self.squares / 2 * shrink
            logs = np.where(shrink < 0, Logs.from_tail(logs[0], tail, self.sign < 0), logs)
        elif self.squares == 2:
            logs[0] = add_pole(logs[0], size, floor, self._log_strength())
        return Logs(logs[0] - np.log(self.unit), logs[1], logs[2])

    def _log_strength(self) -> float:
        """Return the log of the density of two normals at the origin."""
        log_variances = (self.count * np.log(np.abs(self.weight))).sum()
        return -((self.pull / self.weight).sum() + log_variances) / 2 - np.log(2 * np.pi)

    def _transform(self, side: Array) -> QuadraticTransform:
        return QuadraticTransform.of(self.weight, self.pull, self.count, side)

    def guess(self, score: Array) -> Array:
        return self.offset + self.unit * saddle_quantiles(self._transform, score, self.stats()[2])

    def coordinate(self) -> Coordinate:
        low, high = self.guess(SPAN[::2])
        if not self.sign and self.squares < ROUGH_SQUARES and low < self.offset < high:
            return Pole(self.offset, POLE_RADIUS * self.mean_and_std()[1])
        return super().coordinate()

    def cumulants(self, order: int) -> list[Values]:
        return [cumulant.sum() for cumulant in self.terms.cumulants(order)]

    def mean_and_std(self) -> tuple[Values, Values]:
        mean, std = self.terms.mean_and_std()
        return mean.sum(), self.unit * np.linalg.norm(std / self.unit)

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        scaled = self.terms.cumulants_in(self.terms.unit / self.unit, 4)
        return mean, std * std, *stats_from_cumulants([cumulant.sum() for cumulant in scaled])[2:]

    def log_mgf(self, t: Array) -> Array:
        out = np.empty(t.size)
        for block in self._row_blocks(t.size):
            out[block] = self.terms.log_mgf(t[block, None]).sum(axis=1)
        return out

    def sample(self, size: int, rng: Random) -> Array:
        out = np.empty(size)
        for block in self._row_blocks(size):
            shape = (out[block].size, self.terms.rho.size)
            out[block] = np.multiply(*self.terms.pair(shape, rng)).sum(axis=1)
        return out

    def _row_blocks(self, rows: int) -> Any:
        return blocks(rows, max(1, 4 * BLOCK // self.terms.rho.size))
