"""The moment generating function of a weighted sum of squared independent normals."""

from dataclasses import dataclass

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.points import choose, some
from lnstats._numerics.special import LOG_SERIES_RADIUS, complex_log1p, log_expm1, small_log1p_minus_x
from lnstats._numerics.transform import Transform

POLE_FLOOR = 1e-30  # of the least variance; nearer to 0, a density has its limiting form to 15 digits
POLE_RADIUS = 1e-10  # of the law's size; a table leaves so few points to the kernel
#: Standard deviations from the origin. A product that lies further off shows no pole among floats, even at 0.
POLE_UNSEEN = 8.0


@dataclass(frozen=True)
class QuadraticTransform(Transform):
    """K(t) = sum of noncentrality t / r - count log(r) / 2, with r = 1 - 2 weight t. The first axis has the terms.

    A term is a weight times a chi-square with `count` degrees of freedom. Its noncentrality is held times the weight.
    A `centred` term has its mean taken off, and is weight (chi-square - count) + b Z for one of its normals Z. In
    place of a noncentrality it adds linear t^2 / (2 r) - count weight t, for linear = b^2.
    """

    weight: Array
    noncentrality: Array
    count: Array
    linear: Array
    centred: Array

    @classmethod
    def of(
        cls, weight: Array, noncentrality: Array, count: Array, linear: Array, centred: Array, side: Array
    ) -> "QuadraticTransform":
        """Return the transform of side * X."""
        weight, noncentrality = weight * side, noncentrality * side
        mean = (count * ~centred * weight + noncentrality).sum(axis=0)
        variance = (2 * weight * (count * weight + 2 * noncentrality) + linear).sum(axis=0)
        top = weight.max(axis=0)
        limit = np.where(top > 0, 0.5 / top, np.inf)
        return cls(mean, variance, limit, weight, noncentrality, count, linear, centred)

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
        means = np.where(self.centred, 2 * self.weight * t * weighted, weighted) + noncentrality
        return means.sum(axis=0), (2 * weight * (weighted + 2 * noncentrality) + linear).sum(axis=0)

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        weight, noncentrality, linear = self._tilted(t, rest)
        return (weight * (weight * (self.count * weight + 3 * noncentrality) + 0.75 * linear)).sum(axis=0)

    def level(self, t: Array, rest: Array, x: Array) -> Array:
        r, change = self.remainders(t, rest), -2 * self.weight * t
        log = _less_tangent(np.where(r < 0.5, np.log(r), np.log1p(change)), change, self.centred)
        terms = (self.noncentrality + self.linear * t / 2) * (t / r) - self.count * log / 2
        return terms.sum(axis=0) - t * x

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        weight, noncentrality, linear, count, centred = (
            part[:, None] for part in (*self._tilted(t, rest), self.count, self.centred)
        )
        gained = 2 * t * np.where(centred, self.weight[:, None] * weight * count, 0.0).sum(axis=0)
        total, shifted = step * (gained - x), some(noncentrality) or some(linear)
        for terms in blocks(len(weight), max(1, BLOCK // step.size)):
            change = -2 * weight[terms] * step
            parts = count[terms] / -2 * _less_tangent(complex_log1p(change), change, centred[terms])
            if shifted:
                parts += (noncentrality[terms] + linear[terms] / 2 * step) * step / (1 + change)
            total += parts.sum(axis=0)
        return total


def _less_tangent(log: Array, change: Array, centred: Array) -> Array:
    """Take `change` from the log of 1 + change, in the centred terms."""
    if not some(centred):
        return log
    less = np.where(abs(change) < LOG_SERIES_RADIUS, small_log1p_minus_x(change), log - change)
    return np.where(centred, less, log)


def add_pole(
    log_pdf: Array, z: Array, floor: Values, log_strength: Values, power: Values = 0.0, factor: Values = 1.0
) -> Array:
    """Continue the density of a difference of squares from `floor` down to z.

    It gains the integral of factor * strength * u^(power - 1) between them. For two squares that is a logarithm.
    """
    close = z < floor
    if not some(close):
        return log_pdf
    span = np.log(floor) - np.log(z)
    integral = np.where(power == 0, np.log(span), log_expm1(-power * span) - np.log(abs(power)))
    gain = factor * np.exp(log_strength + power * np.log(floor) + integral - log_pdf)
    return choose(close, np.where(integral == np.inf, np.inf, log_pdf + np.log1p(gain)), log_pdf)
