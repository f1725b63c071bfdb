"""A weighted sum of standard logistic variables: the null law of the weighted logit statistic."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lnstats._base.types import Array, Stats
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.inversion import invert
from lnstats._numerics.law import Law
from lnstats._numerics.logs import Logs
from lnstats._numerics.saddle import Transform, saddle_quantiles


class WeightedLogitLaw(Law):
    """`weight` has a row for each term and one column, or one for each point. A column's largest is 1."""

    def __init__(self, weight: Array, count: Array) -> None:
        self.weight, self.count = weight, count

    def kernel(self, x: Array) -> Logs:
        return invert(self._transform, 0.0, x)

    def guess(self, score: Array) -> Array:
        return saddle_quantiles(self._transform, score, 0.0)

    def stats(self) -> Stats:
        squares, fourths = ((self.count * self.weight**order).sum(axis=0).squeeze() for order in (2, 4))
        return 0.0, np.pi**2 / 3 * squares, 0.0, 1.2 * fourths / squares**2

    def _transform(self, side: Array) -> "_LogitTransform":
        ones = np.abs(side)
        return _LogitTransform(0 * ones, ones * self.stats()[1], ones, self.weight, self.count)


@dataclass(frozen=True)
class _LogitTransform(Transform):
    """K(t) = sum of count log(pi z / sin(pi z)), with z = weight t."""

    weight: Array
    count: Array

    def _shapes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        return 1 + self.weight * t, (1 - self.weight) + self.weight * rest

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        a, b = self._shapes(t, rest)
        first, second = special.psi(a) - special.psi(b), special.zeta(2, a) + special.zeta(2, b)
        return (self.count * self.weight * first).sum(axis=0), (self.count * self.weight**2 * second).sum(
            axis=0
        )

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        return np.ones(t.size)

    def level(self, t: Array, rest: Array, x: Array) -> Array:
        z, gap = self.weight * t, self._shapes(t, rest)[1]
        return (self.count * np.log(np.pi * z / np.sin(np.pi * np.minimum(z, gap)))).sum(axis=0) - t * x

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        z, gap = self.weight * t, self._shapes(t, rest)[1]
        turn = 2j * np.pi * np.where(z < gap, z, -gap)[..., None]  # less a whole period, near the pole
        total = -step * x[:, None] + self.count.sum(axis=0)[:, None] * np.log(1 + step / t[:, None])
        for terms in blocks(len(z), max(1, BLOCK // step.size)):
            half = 1j * np.pi * self.weight[terms, :, None] * step
            sines = half - np.log(special.expm1(turn[terms] + 2 * half) / special.expm1(turn[terms]))
            total += (self.count[terms, :, None] * sines).sum(axis=0)
        return total
