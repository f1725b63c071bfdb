"""A sum of independent products of normals (Aroian 1947, section 5)."""

from typing import Any

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._distributions.fixed import FixedFamily, fixed_law
from lnstats._distributions.generating import FrozenGenerating, GeneratingFamily
from lnstats._distributions.normal_product.law import NormalProductLaw
from lnstats._distributions.normal_product.quadratic import (
    POLE_FLOOR,
    POLE_RADIUS,
    QuadraticTransform,
    add_pole,
)
from lnstats._fitting.params import Params
from lnstats._numerics.batches import BLOCK, LARGE_BLOCK, blocks
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.inversion import invert
from lnstats._numerics.law import SPAN, GeneratedLaw
from lnstats._numerics.logs import Logs
from lnstats._numerics.moments import stats_from_cumulants
from lnstats._numerics.saddle import saddle_quantiles
from lnstats._numerics.special import LARGE

ROUGH_SQUARES = 24  # with fewer, the density has a kink that a table must avoid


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
            out[block] = np.multiply(*self.terms.pair((out[block].size, self.terms.rho.size), rng)).sum(
                axis=1
            )
        return out

    def _row_blocks(self, rows: int) -> Any:
        return blocks(rows, max(1, 4 * BLOCK // self.terms.rho.size))
