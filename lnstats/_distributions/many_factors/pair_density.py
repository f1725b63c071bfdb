"""The density alone of a product of two normals, cheap enough to be the inner part of a double integral.

In standard units the product is A^2 - B^2 for independent normals, and its density at z > 0 is an integral
along A = sqrt(z) cosh u, B = sqrt(z) sinh u. The exponent is convex in B^2, so the integrand has one peak,
which bisection finds at any depth.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.batches import by_node_count, columns
from lnstats._numerics.covariance import correlation

_FALL = 28.0  # of the log integrand, at the ends of the range
_MOST_NODES = 2048


class _Hyperbola(NamedTuple):
    """sqrt(z), and the means (not negative) and standard deviations of A and B."""

    root: Array
    mean_a: Array
    mean_b: Array
    std_a: Array
    std_b: Array

    def point(self, u: Array) -> tuple[Array, Array]:
        return self.root * np.cosh(u), self.root * np.sinh(u)

    def exponent(self, a: Array, b: Array) -> Array:
        return (((a - self.mean_a) / self.std_a) ** 2 + ((b - self.mean_b) / self.std_b) ** 2) / 2

    def rises(self, u: Array) -> Array:
        a, b = self.point(u)
        return (a - self.mean_a) * b / self.std_a**2 + (b - self.mean_b) * a / self.std_b**2 > 0

    def curvature(self, u: Array) -> Array:
        a, b = self.point(u)
        both = a * a + b * b
        return np.abs((both - self.mean_a * a) / self.std_a**2 + (both - self.mean_b * b) / self.std_b**2)

    def within(self, exponent: Array) -> tuple[Array, Array]:
        """Bound the range of u in which the exponent is less than this."""
        reach = np.sqrt(2 * exponent) * np.array([[-1.0], [1.0]])
        by_a = np.arccosh(np.maximum((self.mean_a + reach * self.std_a) / self.root, 1))
        by_b = np.arcsinh((self.mean_b + reach * self.std_b) / self.root)
        return np.maximum(by_a[0], by_b[0]), np.minimum(by_a[1], by_b[1])


def pair_logpdf(mu: Array, cov: Array, sign: int, t: Array) -> Array:
    """Return the log density at sign * exp(t). `mu` has shape (2, 1), or a column for each point."""
    sigmas, rho = np.sqrt(cov.diagonal()), sign * correlation(cov)[0, 1]
    first, second = mu[0] / sigmas[0], sign * mu[1] / sigmas[1]
    std_a, std_b = np.sqrt((1 + rho) / 2), np.sqrt((1 - rho) / 2)
    t = np.minimum(t - np.log(sigmas).sum(), 150.0)
    # Nearer to 0 than this, the density only gains the pole's multiple of -log z.
    floor = np.maximum(t, 2 * np.log(1e-7 * min(std_a, std_b)))
    means = np.broadcast_to(np.abs([first + second, first - second]) / 2, (2, t.size))
    curve = _Hyperbola(np.exp(floor / 2), means[0], means[1], std_a, std_b)
    pole = np.log(floor - t) - curve.exponent(0 * t, 0 * t)
    return np.logaddexp(_log_integral(curve), pole) - np.log(2 * np.pi * std_a * std_b * sigmas.prod())


def _log_integral(curve: _Hyperbola) -> Array:
    central = curve.exponent(np.hypot(curve.root, curve.mean_b), curve.mean_b)
    peak = _bisect(curve.rises, *curve.within(central + 1), steps=16)
    least = curve.exponent(*curve.point(peak))
    start, stop = curve.within(least + _FALL)
    levels = least + np.array([[_FALL], [_FALL], [8.0]])
    start, stop, shoulder = _bisect(
        lambda u: curve.exponent(*curve.point(u)) > levels, peak, np.array([start, stop, stop]), steps=9
    )
    curvature = np.maximum(curve.curvature(peak), curve.curvature(shoulder))
    needed = np.clip((stop - start) * np.sqrt(curvature + 16) / 0.8, 16, _MOST_NODES)
    sums = np.ones(len(least))
    for rows, count in by_node_count(needed, _MOST_NODES):
        part = _Hyperbola(*columns(rows, *curve))
        spacing = (stop - start)[rows] / count
        a, b = part.point(start[rows, None] + spacing[:, None] * np.arange(0.5, count))
        values = np.exp(least[rows, None] - part.exponent(a, b))
        # The mirror images, at -A and at -B.
        values *= 1 + np.exp(np.maximum(a * (-2 * part.mean_a / part.std_a**2), -50))
        values *= 1 + np.exp(np.maximum(b * (-2 * part.mean_b / part.std_b**2), -50))
        sums[rows] = values.sum(axis=1) * spacing / 2
    return np.where(least < 1e6, np.log(sums), 0.0) - least


def _bisect(passed: Callable[[Array], Array], start: Array, end: Array, steps: int) -> Array:
    """Return a point just past where `passed` becomes true, going from `start` to `end`."""
    step = start - end
    for _ in range(steps):
        step = step / 2
        end = end + step * passed(end + step)
    return end
