"""The moment generating function of a weighted sum of squared independent normals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.points import choose, some
from lnstats._numerics.transform import Transform

POLE_FLOOR = 1e-30  # of the least variance; nearer to 0, a density has its limiting form to 15 digits
POLE_RADIUS = 1e-10  # of the law's size; a table leaves so few points to the kernel
#: Standard deviations from the origin. A product that lies further off shows no pole among floats, even at 0.
POLE_UNSEEN = 8.0


@dataclass(frozen=True)
class QuadraticTransform(Transform):
    """K(t) = sum of noncentrality t / r - count log(r) / 2, with r = 1 - 2 weight t. The first axis has the terms.

    A term is +-N^2 for a normal N: its weight is +-var(N), and its noncentrality +-E(N)^2. It may also
    be weight Z^2 + b Z, without the constant that completes the square. That adds linear t^2 / (2 r), for linear = b^2.
    """

    weight: Array
    noncentrality: Array
    count: Array
    linear: Array

    @classmethod
    def of(
        cls, weight: Array, noncentrality: Array, count: Array, linear: Array, side: Array
    ) -> "QuadraticTransform":
        """Return the transform of side * X."""
        weight, noncentrality = weight * side, noncentrality * side
        mean = (count * weight + noncentrality).sum(axis=0)
        variance = (2 * weight * (count * weight + 2 * noncentrality) + linear).sum(axis=0)
        top = weight.max(axis=0)
        return cls(mean, variance, np.where(top > 0, 0.5 / top, np.inf), weight, noncentrality, count, linear)

    def remainders(self, t: Array, rest: Array) -> Array:
        """Return r for each term."""
        fraction = self.weight / self.weight.max(axis=0)
        return np.where(self.weight > 0, (1 - fraction) + rest * fraction, 1 - 2 * self.weight * t)

    def _tilted(self, t: Array, rest: Array) -> tuple[Array, Array, Array]:
        """Return the terms' weights, noncentralities and linear parts, once tilted by t."""
        r = self.remainders(t, rest)
        return self.weight / r, (self.noncentrality + self.linear * t * (1 + r) / 2) / r / r, self.linear / r

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        weight, noncentrality, linear = self._tilted(t, rest)
        weighted = self.count * weight
        return (weighted + noncentrality).sum(axis=0), (
            2 * weight * (weighted + 2 * noncentrality) + linear
        ).sum(axis=0)

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        weight, noncentrality, linear = self._tilted(t, rest)
        return (weight * (weight * (self.count * weight + 3 * noncentrality) + 0.75 * linear)).sum(axis=0)

    def level(self, t: Array, rest: Array, x: Array) -> Array:
        r = self.remainders(t, rest)
        log = np.where(r < 0.5, np.log(r), np.log1p(-2 * self.weight * t))
        return ((self.noncentrality + self.linear * t / 2) * (t / r) - self.count * log / 2).sum(
            axis=0
        ) - t * x

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        weight, noncentrality, linear, count = (
            part[:, None] for part in (*self._tilted(t, rest), self.count)
        )
        total = -step * x
        for terms in blocks(len(weight), max(1, BLOCK // step.size)):
            change, shift = -2 * weight[terms] * step, noncentrality[terms] + linear[terms] / 2 * step
            total += (shift * step / (1 + change) - count[terms] / 2 * special.log1p(change)).sum(axis=0)
        return total


def add_pole(log_pdf: Array, z: Array, floor: Values, log_strength: Values) -> Array:
    """Continue the density of a difference of two squares from `floor` down to |z|: it grows like -log|z|."""
    close = z < floor
    if not some(close):
        return log_pdf
    extra = np.where(z == 0, np.inf, log_strength + np.log(np.log(floor) - np.log(z)))
    return choose(close, np.logaddexp(log_pdf, extra), log_pdf)
