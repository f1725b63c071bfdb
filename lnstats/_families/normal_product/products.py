"""The law of a product of two jointly normal variables, as a difference of two squares."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import lazy
from lnstats._families.bivariate import SCORED_WIDTH, BivariateLaw, cancels
from lnstats._families.normal_product.hyperbola import Hyperbola
from lnstats._gaussian.quadratic import POLE_FLOOR, POLE_RADIUS, POLE_UNSEEN, QuadraticTransform, add_pole
from lnstats._laws.gradients import Scores
from lnstats._laws.law import GeneratedLaw
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Pole
from lnstats._numerics.cumulants import stats_from_cumulants, times
from lnstats._numerics.inversion import Contours
from lnstats._numerics.points import Nodes, choose, larger, rescued, smaller, some, taken
from lnstats._numerics.special import DEEPEST, LARGE, LOG_SQRT_2PI, Logs, log_normal_interval

# The density and tails of A^2 - B^2 for independent normals, to which every product of two normals reduces.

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


# Derivatives of the law of a product of two normals, as averages along the hyperbola on which it has one value.
#
# The product is U V = A^2 - B^2 > 0, for U = A + B and V = A - B. Both have unit variance, and U has the larger mean
# in size. The rows of a result are the log density, and the derivatives in the means of U and V, in the logs of their
# deviations, and in rho. They are those of the log density, or of the quantile.


def by_hyperbola(squares: Squares, z: Values, of_quantile: bool) -> Any:
    """Return those rows, NaN where the rule fails, and then for the density its derivative in z."""

    def integrands(
        part: Hyperbola, sign_a: int, sign_b: int, size: Array, z_a: Array, z_b: Array
    ) -> list[Array]:
        u, v = (sign_a * size, sign_a * part.z / size)[:: sign_a * sign_b]
        from_a, from_b = part.std_a * z_a, part.std_b * z_b
        # The normal density's log falls at these rates along U and along V.
        rate_a, rate_b = z_a * (0.5 / part.std_a), z_b * (0.5 / part.std_b)
        z_u, z_v, rate_v = from_a + from_b, from_a - from_b, rate_a - rate_b
        if of_quantile:
            return [v, u, z_u * v, z_v * u, rate_v * v]
        rate_u, constant = rate_a + rate_b, (part.std_b**-2 - part.std_a**-2) / 4
        return [
            rate_u,
            rate_v,
            z_u * rate_u - 1,
            z_v * rate_v - 1,
            rate_u * rate_v + constant,
            -rate_v / u,
        ]

    return Hyperbola.of(z, *squares).averages(integrands, 6 - of_quantile)


def by_contour(squares: Squares, z: Array, of_quantile: bool) -> Array:
    """Return the same from the moment generating function, whose log has simple derivatives."""
    mean_a, mean_b = squares.mean_a, squares.mean_b

    contours = Contours(*squares.transform(), z)

    def functions(rows: Array, step: Array, _: Array) -> list[Array]:
        transform: Any = contours.transform.take(rows)
        t, rest = taken(contours.saddle[1:3], rows)
        # All over t + step, which a quantile's derivatives lack.
        inverse = 1 / (transform.remainders(t, rest)[:, None] - 2 * transform.weight[:, None] * step)
        by_weight = inverse * (1 + 2 * transform.noncentrality[:, None] * (t + step) * inverse)
        found = [*inverse, *by_weight]
        return found if of_quantile else [one * (t + step) for one in (*found, -1)]

    side, (log_pdf, found) = contours.side, contours.averages(functions, 5 - of_quantile, smooth=False)
    by_noncentralities, by_weights = found[:4].reshape(2, 2, -1) * (1 if of_quantile else side)
    along_a, along_b = mean_a * by_noncentralities[0], mean_b * by_noncentralities[1]
    by_u, by_v, slope = along_a - along_b, along_a + along_b, [] if of_quantile else [side * found[4]]
    # Scaling a factor's mean and deviation together only scales the product.
    scaling = z if of_quantile else -1 - z * slope[0]
    by_deviations = scaling - (mean_a + mean_b) * by_u, scaling - (mean_a - mean_b) * by_v
    return np.array([log_pdf, by_u, by_v, *by_deviations, (by_weights[0] + by_weights[1]) / 2, *slope])


# The law.

_POLE_SHOWS = 13.0  # standard deviations; if both factors lie further from 0, no table can see the pole
_STEADY = 0.3  # a deviation of A or B, beside that of the other near 1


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

    def edge_logpdf(self, ends: Array) -> Values:
        return np.inf

    def _free_kernel(self, x: Values) -> Logs:
        z = x / self.unit
        pdf, cdf, sf = self.squares.logs(smaller(larger(z, -LARGE), LARGE))
        if some(z == 0):
            mean_a, mean_b, std_a, std_b, _ = self.squares
            beside = (z == 0) & ((x != 0) | (np.hypot(mean_a / std_a, mean_b / std_b) > POLE_UNSEEN))
            pdf = choose(beside, self.squares.logs(0 * x + np.spacing(0.0)).pdf, pdf)
        return Logs(pdf - np.log(self.unit), cdf, sf)

    def scores(self, x: Array, placed: bool) -> Scores | None:
        z, first, second = x / self.unit, self.mu1 / self.sigma1, self.mu2 / self.sigma2
        narrowest = np.sqrt(1 - abs(self.rho)) / (1 + abs(first) + abs(second))
        if not (placed and narrowest > SCORED_WIDTH and np.abs(z).min() > POLE_FLOOR):
            return None
        nodes: Nodes = []
        (logpdf,) = Hyperbola.of(np.abs(z), *self.squares.mirrored(z < 0)).averages(kept=nodes)

        def axes(owner: Array, outer: Array, inner: Array) -> tuple[Array, Array]:
            a, b = np.where(z[owner] < 0, [inner, outer], [outer, inner])
            return np.copysign(1, first - second) * b, np.copysign(1, first + second) * a

        return self._scores(logpdf - np.log(self.unit), nodes, axes)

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

    def guess(self, normal_score: Array) -> Array:
        return self.unit * self.squares.guess(normal_score)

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

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return [scale * self.mean_and_std()[0], *self.cumulants_in(scale * self.unit, order)[1:]]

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
