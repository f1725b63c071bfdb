"""The law of A^2 - B^2 for independent normals, to which every product of two normals reduces.

For z > 0 the level curve is A = sqrt(z) cosh u, B = sqrt(z) sinh u. Given B, the tails are normal
probabilities for A, and the average over B is an analytic integral in u that suits the trapezoid rule.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._distributions.normal_product.quadratic import QuadraticTransform, add_pole
from lnstats._numerics.batches import by_node_count, columns, pick
from lnstats._numerics.inversion import invert
from lnstats._numerics.logs import Logs
from lnstats._numerics.special import LOG_SQRT_2PI, log_normal_interval

MOST_NODES = 700  # beyond this the contour integral is cheaper
BULK = 2.3  # standard deviations
DEEPEST = 30.0  # standard deviations; beyond, unscaled terms would underflow


class Squares(NamedTuple):
    """Means (not negative) and standard deviations of A and B."""

    mean_a: Values
    mean_b: Values
    std_a: Values
    std_b: Values
    centre: Values  # mean_a^2 - mean_b^2, known more exactly

    def mirrored(self, where: Array) -> "Squares":
        """Return the squares of -Z where asked."""
        other = self.mean_b, self.mean_a, self.std_b, self.std_a, -self.centre
        return Squares(*(np.where(where, new, old) for new, old in zip(other, self)))

    def logs(self, z: Array) -> Logs:
        """Evaluate the law when both standard deviations are positive."""
        negative, size = z < 0, np.abs(z)
        squares = self.mirrored(negative)
        floor = 1e-30 * np.minimum(self.std_a, self.std_b) ** 2
        pdf, tail, upper = squares._positive_side(np.maximum(size, floor))
        distance = (self.mean_a / self.std_a) ** 2 + (self.mean_b / self.std_b) ** 2
        pdf = add_pole(pdf, size, floor, -distance / 2 - np.log(2 * np.pi * self.std_a * self.std_b))
        return Logs.from_tail(pdf, tail, upper != negative)

    def _positive_side(self, z: Array) -> tuple[Array, Array, Array]:
        mean_a, mean_b, std_a, std_b, centre = self
        upper = z >= centre + (std_a - std_b) * (std_a + std_b)
        # The point of the curve with B at its mean is the origin of u.
        a = np.sqrt(z + mean_b * mean_b)
        score = (z - centre) / (a + mean_a) / std_a
        # One step toward the nearest point of the curve bounds its distance, and so where the mass can lie.
        slope = mean_b / a * std_b / std_a
        shift = -score * slope / (1 + slope * slope)
        nearer = np.hypot(shift, (np.sqrt(z + (mean_b + std_b * shift) ** 2) - mean_a) / std_a)
        distance = np.minimum(np.abs(score), nearer)
        reach = np.sqrt(distance * distance + 72)
        # The upper tail's integrand also ends where A cannot reach. In the bulk its complement is as good.
        beyond = np.sqrt((mean_a + std_a * reach) ** 2 - z)
        upper |= (distance < BULK) & (beyond < mean_b + std_b * reach / 2)
        last = np.fmin(mean_b + std_b * reach, np.where(upper, beyond, np.inf))
        rising = (a + mean_b) / 2
        ends = np.array([np.maximum(mean_b - std_b * reach, 0), last])
        start, stop = np.log((ends + np.sqrt(z + ends * ends)) / (2 * rising))
        # The spacing must resolve the curvature of the exponent wherever the integrand still matters.
        far_b = np.minimum(mean_b + std_b * (distance + 5), last)
        far_a = np.sqrt(z + far_b * far_b)
        curvature = (far_a / std_b) ** 2 + (far_b / std_a) ** 2 + distance * (far_b / std_b + far_a / std_a)
        needed = (stop - start) * np.sqrt(curvature + 25) / 0.7
        # The lower tail is a difference of normal cdfs, which cancels if A stays close to 0.
        needed[(distance > DEEPEST) | (a + std_b < 0.01 * std_a)] = np.inf

        sums = np.full((2, z.size), np.nan)
        curve = (start, stop, rising, z / (4 * rising), a, score, np.where(upper, 1.0, -1.0), *self[:4])
        for rows, count in by_node_count(needed, MOST_NODES):
            sums[:, rows] = _trapezoid(count, *columns(rows, *curve))
        pdf, tail = np.log(sums)
        rest = np.flatnonzero(~(tail < -0.005))  # skipped, or too near 1 to give the other tail
        if rest.size:
            logs = Squares(*(pick(part, rest) for part in self))._by_contour(z[rest])
            pdf[rest], tail[rest], upper[rest] = logs.pdf, np.minimum(logs.cdf, logs.sf), logs.sf < logs.cdf
        return pdf, tail, upper

    def _by_contour(self, z: Array) -> Logs:
        weight = np.array([self.std_a**2, -(self.std_b**2)])
        pull = np.array([self.mean_a**2, -(self.mean_b**2)])
        mean = self.centre + weight.sum(axis=0)
        return invert(
            lambda side: QuadraticTransform.of(weight, pull, np.ones((2, 1)), side), mean, z, smooth=False
        )

    def locked_logs(self, z: Array, above_edge: Array) -> Logs:
        """Evaluate the law when B is constant and A has unit variance; `above_edge` is z + mean_b^2."""
        a = np.sqrt(above_edge)
        near = np.where(a > self.mean_a / 2 + 1, (z - self.centre) / (a + self.mean_a), a - self.mean_a)
        far = a + self.mean_a
        pdf = -near * near / 2 + np.log1p(np.exp(-2 * a * self.mean_a)) - np.log(2 * a) - LOG_SQRT_2PI
        inside = log_normal_interval(-far, near, 2 * a)
        outside = np.logaddexp(special.log_ndtr(-near), special.log_ndtr(-far))
        return Logs.from_tail(pdf, np.minimum(inside, outside), outside < inside)

    def guess(self, score: Array) -> Array:
        """Return the extreme of A^2 - B^2 among a few points at |score| standard deviations."""
        mean_a, mean_b, std_a, std_b, _ = self.mirrored(score < 0)
        radius = np.abs(score)
        pull_a, pull_b = std_a * (mean_a + std_a * radius / 2), std_b * mean_b
        down = np.fmin(
            radius * np.array([pull_b / np.hypot(pull_a, pull_b), np.ones(score.size)]), mean_b / std_b
        )
        down = np.fmin(np.where(std_b > 0, down, 0.0), radius)
        extreme = ((mean_a + std_a * np.sqrt(radius**2 - down**2)) ** 2 - (mean_b - std_b * down) ** 2).max(
            axis=0
        )
        return np.where(score < 0, -extreme, extreme) + 0.4 * (self.std_a**2 - self.std_b**2) * np.exp(
            -(score**2)
        )


def _trapezoid(count: int, *curve: Array) -> tuple[Array, Array]:
    """Return the density and one tail. The integrand is even in u, so B and -B share their nodes."""
    start, stop, rising, falling, a, score, side, mean_a, mean_b, std_a, std_b = curve
    spacing = (stop - start) / count
    u = start + spacing * np.arange(0.5, count)
    # Offsets from the origin keep their digits when the means are large.
    up, down = rising * np.expm1(u), falling * np.expm1(-u)
    rise = up + down
    near_b, near_a = (up - down) / std_b, score + rise / std_a
    far_b, far_a = near_b + 2 * mean_b / std_b, near_a + 2 * mean_a / std_a
    weight = np.exp(-0.5 * near_b * near_b) + np.exp(-0.5 * far_b * far_b)
    density = weight * (np.exp(-0.5 * near_a * near_a) + np.exp(-0.5 * far_a * far_a))
    tail = weight * (a + rise) * (special.ndtr(-side * near_a) + side * special.ndtr(-far_a))
    factor = (spacing / std_b)[:, 0] / np.sqrt(2 * np.pi)
    return density.sum(axis=1) * factor / (np.sqrt(8 * np.pi) * std_a[:, 0]), tail.sum(axis=1) * factor
