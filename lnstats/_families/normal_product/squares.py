"""The density and tails of A^2 - B^2 for independent normals, to which every product of two normals reduces."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._families.normal_product.hyperbola import Hyperbola
from lnstats._gaussian.squares_transform import POLE_FLOOR, QuadraticTransform, add_pole
from lnstats._numerics.inversion import Contours
from lnstats._numerics.points import choose, larger, rescued, smaller, taken
from lnstats._numerics.special import DEEPEST, LOG_SQRT_2PI, Logs, log_normal_interval

_ROUGH_FLOOR = 1e-14  # of the least variance; nearer to 0, only the pole grows


class Squares(NamedTuple):
    """Means (not negative) and standard deviations of A and B."""

    mean_a: Values
    mean_b: Values
    std_a: Values
    std_b: Values
    centre: Values  # mean_a^2 - mean_b^2, known more exactly

    @classmethod
    def of(cls, first: Values, second: Values, rho: Values) -> "Squares":
        """Split a product of normals of unit variance, with these means: A is half their sum, B half their gap."""
        means = abs(first + second) / 2, abs(first - second) / 2
        return cls(*means, np.sqrt((1 + rho) / 2), np.sqrt((1 - rho) / 2), first * second)

    def mirrored(self, where: Array) -> "Squares":
        """Return the squares of -Z where asked."""
        other = self.mean_b, self.mean_a, self.std_b, self.std_a, -self.centre
        return Squares(*(choose(where, new, old) for new, old in zip(other, self)))

    def extremes(self, reach: float) -> tuple[Values, Values]:
        """Return the least and greatest values while A and B stay within `reach` standard deviations."""
        a, b = reach * self.std_a, reach * self.std_b
        down_a, down_b = np.minimum(a, self.mean_a), np.minimum(b, self.mean_b)
        least = self.centre - down_a * (2 * self.mean_a - down_a) - b * (2 * self.mean_b + b)
        return least, self.centre + a * (2 * self.mean_a + a) + down_b * (2 * self.mean_b - down_b)

    def logs(self, z: Values) -> Logs:
        """Evaluate the density and tails when both standard deviations are positive."""
        negative, size = z < 0, abs(z)
        floor = POLE_FLOOR * smaller(self.std_a, self.std_b) ** 2
        pdf, tail, upper = self.mirrored(negative)._positive_side(larger(size, floor))
        return Logs.from_tail(add_pole(pdf, size, floor, self._log_pole()), tail, upper != negative)

    def logpdf(self, z: Array) -> Array:
        """Return the log density at z > 0, for a double integral, which mostly asks for it far out.

        It has 11 digits, and is -inf where floats could not hold the density.
        """
        floor = _ROUGH_FLOOR * np.minimum(self.std_a, self.std_b) ** 2
        hyperbola = Hyperbola.of(np.maximum(z, floor), *self)
        pdf = np.where(hyperbola.distance() < 2 * DEEPEST, hyperbola.averages()[0], -np.inf)
        failed = np.flatnonzero(np.isnan(pdf))
        pdf[failed] = taken(self, failed)._by_contour(hyperbola.z[failed]).pdf if failed.size else 0.0
        return add_pole(pdf, z, floor, self._log_pole())

    def _log_pole(self) -> Values:
        """Return the log of the density of A and B at the origin."""
        distance = (self.mean_a / self.std_a) ** 2 + (self.mean_b / self.std_b) ** 2
        return -distance / 2 - np.log(2 * np.pi * self.std_a * self.std_b)

    def _positive_side(self, z: Values) -> tuple[Values, Values, Values]:
        def by_contour(rows: Any, points: Array) -> list[Array]:
            logs = taken(self, rows)._by_contour(points)
            return [logs.pdf, np.minimum(logs.cdf, logs.sf), logs.sf < logs.cdf]

        return rescued(Hyperbola.of(z, *self).logs(), z, by_contour)

    def _by_contour(self, z: Array) -> Logs:
        return Contours(*self.transform(), z).logs(smooth=False)

    def transform(self) -> tuple[Callable[[Values], QuadraticTransform], Values]:
        """Return the transform of either sign of the law, and its mean."""
        weight = np.array([self.std_a**2, -(self.std_b**2)]).reshape(2, -1)
        noncentrality = np.array([self.mean_a**2, -(self.mean_b**2)]).reshape(2, -1)
        count, linear, centred = np.ones((2, 1)), np.zeros((2, 1)), np.zeros((2, 1), bool)
        transform_of = partial(QuadraticTransform.of, weight, noncentrality, count, linear, centred)
        return transform_of, self.centre + weight.sum(axis=0)

    def locked_logs(self, z: Array, above_edge: Array) -> Logs:
        """Evaluate the law when B is constant and A has unit variance; `above_edge` is z + mean_b^2."""
        a = np.sqrt(above_edge)
        near = np.where(a > self.mean_a / 2 + 1, (z - self.centre) / (a + self.mean_a), a - self.mean_a)
        far = a + self.mean_a
        pdf = -near * near / 2 + np.log1p(np.exp(-2 * a * self.mean_a)) - np.log(2 * a) - LOG_SQRT_2PI
        inside = log_normal_interval(-far, near, 2 * a)
        outside = np.logaddexp(special.log_ndtr(-near), special.log_ndtr(-far))
        return Logs.from_tails(pdf, inside, outside)

    def guess(self, normal_score: Array) -> Array:
        """Return the extreme of A^2 - B^2 among a few points at |score| standard deviations."""
        mean_a, mean_b, std_a, std_b, centre = self.mirrored(normal_score < 0)
        radius = np.abs(normal_score)
        slope_a, slope_b = std_a * (mean_a + std_a * radius / 2), std_b * mean_b
        fractions = np.array([slope_b / np.hypot(slope_a, slope_b), np.ones(normal_score.size)])
        down = np.fmin(radius * fractions, mean_b / std_b)
        down = np.fmin(np.where(std_b > 0, down, 0.0), radius)
        up = np.sqrt(radius**2 - down**2)
        up, down = std_a * up, std_b * down
        extreme = centre + (up * (2 * mean_a + up) + down * (2 * mean_b - down)).max(axis=0)
        drift = 0.4 * (self.std_a**2 - self.std_b**2) * np.exp(-(normal_score**2))
        return np.where(normal_score < 0, -extreme, extreme) + drift
