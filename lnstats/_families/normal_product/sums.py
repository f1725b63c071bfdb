"""A sum of independent products of two normals (Aroian 1947, section 5)."""

from typing import Any

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._fitting.request import Params
from lnstats._laws.law import SPAN, GeneratedLaw
from lnstats._numerics.batches import BLOCK, LARGE_BLOCK, blocks
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.inversion import invert, saddle_quantiles
from lnstats._numerics.moments import stats_from_cumulants
from lnstats._numerics.quadratic_form import (
    POLE_FLOOR,
    POLE_RADIUS,
    ExpandedTransform,
    QuadraticTransform,
    add_pole,
)
from lnstats._numerics.special import LARGE, Logs
from lnstats._scipy.fixed import FixedFamily, fixed_law
from lnstats._scipy.generating import FrozenGenerating, GeneratingFamily

ROUGH_SQUARES = 24  # with fewer, the density has a kink that a table must avoid
_OFF_CENTRE = (
    30.0  # a square's pull over the sum's deviation, beyond which it would cost the transform its digits
)
_CONSTANT = 1e-30  # a sigma over its mean that stands for 0: it changes no log tail above -1e40


def random_terms(
    mu1: Array, mu2: Array, sigma1: Array, sigma2: Array, rho: Array
) -> tuple[list[Array], float]:
    """Return the shapes of the products that vary, each with two positive sigmas, and the sum of the others."""
    random = ((sigma1 > 0) & ((sigma2 > 0) | (mu2 != 0))) | ((sigma2 > 0) & (mu1 != 0))
    if not random.any():
        raise ValueError(
            "The sum is a constant, which has no continuous distribution. Give some factor a positive sigma."
        )
    sigmas = (
        np.where(sigma > 0, sigma, _CONSTANT * np.abs(mu)) for mu, sigma in ((mu1, sigma1), (mu2, sigma2))
    )
    shapes = mu1, mu2, *sigmas, np.where((sigma1 > 0) & (sigma2 > 0), rho, 0.0)
    return [shape[random] for shape in shapes], float((mu1 * mu2)[~random].sum())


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
        # A square far from 0 is a normal term in disguise, so its constant part is taken out.
        random, expanded = weight != 0, np.abs(pull) > _OFF_CENTRE * self.mean_and_std()[1] / self.unit
        whole = (expanded | ~random).reshape(2, -1)
        parts = self.unit * np.where(whole, pull.reshape(2, -1), 0.0).sum(axis=0)
        #: Where the transform has its origin; and where all the squares are 0.
        self.centre = np.where(whole.all(axis=0), terms.mu1 * terms.mu2, parts).sum()
        self.offset = self.unit * pull[~random].sum()
        # Equal weights merge, so a sample covariance costs the same for any sample size.
        distinct, group, count = np.unique(weight[random], return_inverse=True, return_counts=True)
        self.weight, self.count = distinct[:, None], count[:, None].astype(float)
        self.pull, self.linear = (
            np.bincount(group, part[random])[:, None]
            for part in (pull * ~expanded, 4 * weight * pull * expanded)
        )
        self.squares, self.expanded = int(count.sum()), bool(self.linear.any())
        self.sign = np.sign(distinct[0]) if np.sign(distinct[0]) == np.sign(distinct[-1]) else 0.0

    def support(self) -> tuple[Values, Values]:
        return self.offset if self.sign > 0 else -np.inf, self.offset if self.sign < 0 else np.inf

    def edge_logpdf(self) -> Values:
        return {1: np.inf, 2: self._log_strength() + np.log(np.pi / self.unit)}.get(self.squares, -np.inf)

    def kernel(self, x: Array) -> Logs:
        z = np.clip((x - self.centre) / self.unit, -LARGE, LARGE)
        size = np.abs(z)
        floor = 0.0 if self.expanded else POLE_FLOOR * np.abs(self.weight).min()
        z = np.copysign(np.maximum(size, floor), z)
        logs, mean = np.empty((3, z.size)), (self.count * self.weight + self.pull).sum()
        for block in blocks(z.size, max(1, 4 * LARGE_BLOCK // self.weight.size)):
            logs[:, block] = invert(self._transform, mean, z[block])
        if self.sign and floor:  # beside the edge, a power law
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
        noncentrality = (self.pull / self.weight + self.linear / (2 * self.weight) ** 2).sum()
        return -(noncentrality + log_variances) / 2 - np.log(2 * np.pi)

    def _transform(self, side: Array) -> QuadraticTransform:
        plain = QuadraticTransform.of(self.weight, self.pull, self.count, side)
        return ExpandedTransform.beside(plain, self.linear) if self.expanded else plain

    def guess(self, score: Array) -> Array:
        return self.centre + self.unit * saddle_quantiles(self._transform, score, self.stats()[2])

    def coordinate(self) -> Coordinate:
        low, high = self.guess(SPAN[::2])
        if not (self.sign or self.expanded) and self.squares < ROUGH_SQUARES and low < self.offset < high:
            return Pole(self.offset, POLE_RADIUS * self.mean_and_std()[1])
        return super().coordinate()

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return [cumulant.sum(axis=-1) for cumulant in self.terms.cumulants(order, np.expand_dims(scale, -1))]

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
