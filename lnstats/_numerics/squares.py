"""The density and tails of A^2 - B^2 for independent normals, to which every product of two normals reduces.

For z > 0 the level set is a hyperbola, A = sqrt(z) cosh u and B = sqrt(z) sinh u. Given B, the tails are normal
probabilities for A, and the average over B is an analytic integral in u that suits the trapezoid rule. The mirror
images at -A and -B share its nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import by_node_count, columns, pick
from lnstats._numerics.inversion import invert
from lnstats._numerics.quadratic_form import POLE_FLOOR, QuadraticTransform, add_pole
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import LOG_SQRT_2PI, Logs, log_normal_interval

_MOST_NODES = 700  # beyond this the contour integral is cheaper
_BULK = 2.3  # standard deviations; within, either tail exceeds 0.01 and gives the other
_DEEPEST = 30.0  # standard deviations; beyond, unscaled terms would underflow
_FALL = 36.0  # of the log integrand, at the ends of its range: 2e-16
# Of nodes, in widths of the integrand's peak, for 1e-14; and that of cosh.
_SPACING, _LEAST_CURVATURE = 0.7, 25.0
_STILL_MATTERS = 5.0  # standard deviations past the peak, out to which the spacing must resolve the curvature
_CANCELLING = 0.01  # of A's deviation; if A stays nearer to 0, the lower tail is a difference of equal cdfs
_NEARLY_ONE = -0.005  # a log tail above it would lose two digits in its complement
_MIRROR_FLOOR = -50.0  # a mirror image's least log share; lower exponentials are only slower

# The density alone needs 1e-11, which takes fewer nodes. Rough bisections place them.
_LONE_FALL, _LONE_SPACING, _LONE_CURVATURE, _LONE_SHOULDER = 28.0, 0.8, 16.0, 8.0
_LONE_NODES = 16, 2048  # at least and at most
_PEAK_STEPS, _END_STEPS = 16, 9  # halvings; the ends may be rougher than the peak
_LONE_FLOOR, _LONE_CEILING = 1e-7, 150.0  # sqrt(z) below which only the pole grows; log z beyond any table
_PEAK_SUFFICES = 1e6  # an exponent so large that the integral beside it is lost to every table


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
        return Squares(*(np.where(where, new, old) for new, old in zip(other, self)))

    def extremes(self, reach: float) -> tuple[Values, Values]:
        """Return the least and greatest values while A and B stay within `reach` standard deviations."""
        a, b = reach * self.std_a, reach * self.std_b
        down_a, down_b = np.minimum(a, self.mean_a), np.minimum(b, self.mean_b)
        least = self.centre - down_a * (2 * self.mean_a - down_a) - b * (2 * self.mean_b + b)
        return least, self.centre + a * (2 * self.mean_a + a) + down_b * (2 * self.mean_b - down_b)

    def logs(self, z: Array) -> Logs:
        """Evaluate the density and tails when both standard deviations are positive."""
        negative, size = z < 0, np.abs(z)
        floor = POLE_FLOOR * np.minimum(self.std_a, self.std_b) ** 2
        pdf, tail, upper = self.mirrored(negative)._positive_side(np.maximum(size, floor))
        return Logs.from_tail(add_pole(pdf, size, floor, self._log_pole()), tail, upper != negative)

    def lone_logpdf(self, log_z: Array) -> Array:
        """Return the log density at exp(log_z), at a cost that does not grow with the depth.

        A double integral mostly asks for it far out, where `logs` takes up to fifty times as long.
        """
        log_z = np.minimum(log_z, _LONE_CEILING)
        floor = np.maximum(log_z, 2 * np.log(_LONE_FLOOR * np.minimum(self.std_a, self.std_b)))
        pole = self._log_pole() + np.log(floor - log_z)
        return np.logaddexp(_Hyperbola.of(self, np.exp(floor)).lone_logpdf(), pole)

    def _log_pole(self) -> Values:
        """Return the log of the density of A and B at the origin."""
        distance = (self.mean_a / self.std_a) ** 2 + (self.mean_b / self.std_b) ** 2
        return -distance / 2 - np.log(2 * np.pi * self.std_a * self.std_b)

    def _positive_side(self, z: Array) -> tuple[Array, Array, Array]:
        hyperbola, sums = _Hyperbola.of(self, z), np.full((2, z.size), np.nan)
        above_mean = z >= self.centre + (self.std_a - self.std_b) * (self.std_a + self.std_b)
        start, stop, needed, upper = hyperbola.span(above_mean)
        for rows, count in by_node_count(needed, _MOST_NODES):
            part = _Hyperbola(*columns(rows, *hyperbola))
            sums[:, rows] = part.density_and_tail(count, *columns(rows, start, stop, upper))
        pdf, tail = np.log(sums)
        rest = np.flatnonzero(~(tail < _NEARLY_ONE))
        if rest.size:
            logs = Squares(*(pick(part, rest) for part in self))._by_contour(z[rest])
            pdf[rest], tail[rest], upper[rest] = logs.pdf, np.minimum(logs.cdf, logs.sf), logs.sf < logs.cdf
        return pdf, tail, upper

    def _by_contour(self, z: Array) -> Logs:
        weight = np.array([self.std_a**2, -(self.std_b**2)])
        pull = np.array([self.mean_a**2, -(self.mean_b**2)])
        mean = self.centre + weight.sum(axis=0)
        count = np.ones((2, 1))
        return invert(lambda side: QuadraticTransform.of(weight, pull, count, side), mean, z, smooth=False)

    def locked_logs(self, z: Array, above_edge: Array) -> Logs:
        """Evaluate the law when B is constant and A has unit variance; `above_edge` is z + mean_b^2."""
        a = np.sqrt(above_edge)
        near = np.where(a > self.mean_a / 2 + 1, (z - self.centre) / (a + self.mean_a), a - self.mean_a)
        far = a + self.mean_a
        pdf = -near * near / 2 + np.log1p(np.exp(-2 * a * self.mean_a)) - np.log(2 * a) - LOG_SQRT_2PI
        inside = log_normal_interval(-far, near, 2 * a)
        outside = np.logaddexp(special.log_ndtr(-near), special.log_ndtr(-far))
        return Logs.from_tails(pdf, inside, outside)

    def guess(self, score: Array) -> Array:
        """Return the extreme of A^2 - B^2 among a few points at |score| standard deviations."""
        mean_a, mean_b, std_a, std_b, _ = self.mirrored(score < 0)
        radius = np.abs(score)
        pull_a, pull_b = std_a * (mean_a + std_a * radius / 2), std_b * mean_b
        shares = np.array([pull_b / np.hypot(pull_a, pull_b), np.ones(score.size)])
        down = np.fmin(radius * shares, mean_b / std_b)
        down = np.fmin(np.where(std_b > 0, down, 0.0), radius)
        up = np.sqrt(radius**2 - down**2)
        extreme = ((mean_a + std_a * up) ** 2 - (mean_b - std_b * down) ** 2).max(axis=0)
        drift = 0.4 * (self.std_a**2 - self.std_b**2) * np.exp(-(score**2))
        return np.where(score < 0, -extreme, extreme) + drift


class _Hyperbola(NamedTuple):
    """The branch of A^2 - B^2 = z with A and B positive. Its origin, u = 0, is where B is at its mean."""

    z: Array
    origin: Array  # the value of A there
    score: Array  # and its normal score
    rising: Array  # A is rising exp(u) + falling exp(-u), and B their difference
    falling: Array
    mean_a: Values
    mean_b: Values
    std_a: Values
    std_b: Values

    @classmethod
    def of(cls, squares: Squares, z: Array) -> "_Hyperbola":
        origin = np.sqrt(z + squares.mean_b * squares.mean_b)
        score = (z - squares.centre) / (origin + squares.mean_a) / squares.std_a
        rising = (origin + squares.mean_b) / 2
        return cls(z, origin, score, rising, z / (4 * rising), *squares[:4])

    def offsets(self, u: Array) -> tuple[Array, Array]:
        """Return how far A and B lie from the origin, which keeps their digits when the means are large."""
        up, down = self.rising * np.expm1(u), self.falling * np.expm1(-u)
        return up + down, up - down

    def exponent(self, along_a: Array, along_b: Array) -> Array:
        """Return half the squared distance from the means, at these offsets."""
        return 0.5 * (np.square(self.score + along_a / self.std_a) + np.square(along_b / self.std_b))

    def u_at(self, b: Array) -> Array:
        return np.log((b + np.sqrt(self.z + b * b)) / (2 * self.rising))

    def distance(self) -> Array:
        """Bound the distance from the means to the hyperbola, by one step toward its nearest point."""
        slope = self.mean_b / self.origin * self.std_b / self.std_a
        shift = -self.score * slope / (1 + slope * slope)
        a = np.sqrt(self.z + (self.mean_b + self.std_b * shift) ** 2)
        return np.minimum(np.abs(self.score), np.hypot(shift, (a - self.mean_a) / self.std_a))

    def span(self, upper: Array) -> tuple[Array, Array, Array, Array]:
        """Return the range of u that holds the mass, the nodes that it needs, and where the tail is the upper."""
        z, origin, _, _, _, mean_a, mean_b, std_a, std_b = self
        distance = self.distance()
        reach = np.sqrt(distance * distance + 2 * _FALL)
        # The upper tail's integrand also ends where A cannot reach. In the bulk its complement is as good.
        beyond = np.sqrt((mean_a + std_a * reach) ** 2 - z)
        upper = upper | ((distance < _BULK) & (beyond < mean_b + std_b * reach / 2))
        last = np.fmin(mean_b + std_b * reach, np.where(upper, beyond, np.inf))
        start, stop = self.u_at(np.array([np.maximum(mean_b - std_b * reach, 0), last]))
        b = np.minimum(mean_b + std_b * (distance + _STILL_MATTERS), last)
        a = np.sqrt(z + b * b)
        curvature = (a / std_b) ** 2 + (b / std_a) ** 2 + distance * (b / std_b + a / std_a)
        needed = (stop - start) * np.sqrt(curvature + _LEAST_CURVATURE) / _SPACING
        needed[(distance > _DEEPEST) | (origin + std_b < _CANCELLING * std_a)] = np.inf
        return start, stop, needed, upper

    def density_and_tail(self, count: int, start: Array, stop: Array, upper: Array) -> tuple[Array, Array]:
        """Apply the trapezoid rule. Fields and arguments are columns."""
        spacing, side = (stop - start) / count, np.where(upper, 1.0, -1.0)
        along_a, along_b = self.offsets(start + spacing * np.arange(0.5, count))
        near_a, near_b = self.score + along_a / self.std_a, along_b / self.std_b
        far_a, far_b = near_a + 2 * self.mean_a / self.std_a, near_b + 2 * self.mean_b / self.std_b
        weight = np.exp(-0.5 * near_b * near_b) + np.exp(-0.5 * far_b * far_b)
        density = weight * (np.exp(-0.5 * near_a * near_a) + np.exp(-0.5 * far_a * far_a))
        tail = weight * (self.origin + along_a) * (special.ndtr(-side * near_a) + side * special.ndtr(-far_a))
        factor = (spacing / self.std_b)[:, 0] / np.sqrt(2 * np.pi)
        of_a = np.sqrt(8 * np.pi) * self.std_a[:, 0]
        return density.sum(axis=1) * factor / of_a, tail.sum(axis=1) * factor

    def scaled_density(self, count: int, start: Array, stop: Array, level: Array) -> Array:
        """The same rule for the density alone, times exp(level) so that it cannot underflow."""
        spacing = (stop - start) / count
        along_a, along_b = self.offsets(start + spacing * np.arange(0.5, count))
        a, b = self.origin + along_a, self.mean_b + along_b
        values = np.exp(level - self.exponent(along_a, along_b))
        values *= 1 + np.exp(np.maximum(a * (-2 * self.mean_a / self.std_a**2), _MIRROR_FLOOR))
        values *= 1 + np.exp(np.maximum(b * (-2 * self.mean_b / self.std_b**2), _MIRROR_FLOOR))
        return values.sum(axis=1) * (spacing / (4 * np.pi * self.std_a * self.std_b))[:, 0]

    def lone_logpdf(self) -> Array:
        """The exponent is convex in B^2, so the integrand has one peak, which bisection finds at any depth."""
        start, stop = self._within(self.score**2 / 2 + 1)
        peak = bisect(self._rises, start, stop, _PEAK_STEPS)
        least = self.exponent(*self.offsets(peak))
        start, stop = self._within(least + _LONE_FALL)
        levels = least + np.array([[_LONE_FALL], [_LONE_FALL], [_LONE_SHOULDER]])
        ends = np.array([start, stop, stop])
        start, stop, shoulder = bisect(
            lambda u: self.exponent(*self.offsets(u)) > levels, peak, ends, _END_STEPS
        )
        curvature = np.maximum(self._curvature(peak), self._curvature(shoulder))
        needed = np.clip((stop - start) * np.sqrt(curvature + _LONE_CURVATURE) / _LONE_SPACING, *_LONE_NODES)
        sums = np.ones(len(least))
        for rows, count in by_node_count(needed, _LONE_NODES[1]):
            part = _Hyperbola(*columns(rows, *self))
            sums[rows] = part.scaled_density(count, *columns(rows, start, stop, least))
        return np.where(least < _PEAK_SUFFICES, np.log(sums), 0.0) - least

    def _within(self, exponent: Array) -> Array:
        """Bound the range of u in which the exponent is less than this."""
        reach = np.sqrt(2 * exponent) * np.array([[-1.0], [1.0]])
        by_a = np.sqrt(np.maximum(np.maximum(self.mean_a + reach * self.std_a, 0) ** 2 - self.z, 0))
        by_b = self.mean_b + reach * self.std_b
        return self.u_at(np.array([np.maximum(by_a[0], by_b[0]), np.minimum(by_a[1], by_b[1])]))

    def _rises(self, u: Array) -> Array:
        along_a, along_b = self.offsets(u)
        pull_a = (self.score * self.std_a + along_a) * (self.mean_b + along_b)
        return pull_a * (self.std_b / self.std_a) ** 2 > -along_b * (self.origin + along_a)

    def _curvature(self, u: Array) -> Array:
        a, b = np.add(self.offsets(u), [self.origin, self.mean_b])
        both = a * a + b * b
        return np.abs((both - self.mean_a * a) / self.std_a**2 + (both - self.mean_b * b) / self.std_b**2)
