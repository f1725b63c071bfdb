"""Integrals along A^2 - B^2 = z > 0, for independent normals A and B.

The level set is A = sqrt(z) cosh u and B = sqrt(z) sinh u. Given B, the tails are normal probabilities for A, and the
average over B is an analytic integral in u that suits the trapezoid rule. Where A is so narrow that this integrand is
a step, the two change roles. The mirror images at -A and -B share the nodes.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.node_counts import by_node_count, by_rule, weighted_sums
from lnstats._numerics.points import choose, larger, patched, smaller, some, taken
from lnstats._numerics.special import BULK_Z, DEEPEST, NEARLY_ONE, NEGLIGIBLE_LOG, bell, growths

_MOST_NODES = 700  # beyond this the contour integral is cheaper
# Of nodes, in widths of the integrand's peak, for 1e-14; and that of cosh.
_SPACING, _LEAST_CURVATURE = 0.72, 25.0
_STILL_MATTERS = 5.0  # standard deviations past the peak, out to which the spacing must resolve the curvature
# Of a deviation. If a variable stays nearer to 0, its inner mass is a difference of equal cdfs.
_CANCELLING = 0.01


class Window(NamedTuple):
    """A range of u for each point."""

    start: Values
    stop: Values
    needed: Values  # nodes
    upper: Values  # whether it serves the upper tail
    by_a: Values  # whether the average is over A


class Hyperbola(NamedTuple):
    """The branch of A^2 - B^2 = z with A and B positive. Its origin, u = 0, is where B is at its mean."""

    z: Array
    origin: Array  # the value of A there
    normal_score: Array  # and its normal score
    rising: Array  # A is rising exp(u) + falling exp(-u), and B their difference
    falling: Array
    mean_a: Values
    mean_b: Values
    std_a: Values
    std_b: Values

    @classmethod
    def of(
        cls, z: Values, mean_a: Values, mean_b: Values, std_a: Values, std_b: Values, centre: Values
    ) -> "Hyperbola":
        """`centre` is mean_a^2 - mean_b^2. All may be scalars, as is quickest for one point."""
        origin = np.sqrt(z + mean_b * mean_b)
        normal_score, rising = (z - centre) / (origin + mean_a) / std_a, (origin + mean_b) / 2
        return cls(z, origin, normal_score, rising, z / (4 * rising), mean_a, mean_b, std_a, std_b)

    def offsets(self, u: Array) -> tuple[Array, Array]:
        """Return how far A and B lie from the origin, which keeps their digits when the means are large."""
        up, down = self.rising * np.expm1(u), self.falling * np.expm1(-u)
        return up + down, up - down

    def u_at(self, b: Array) -> Array:
        return np.log((b + np.sqrt(self.z + b * b)) / (2 * self.rising))

    def distance(self) -> Values:
        """Bound the distance from the means to the hyperbola: along each axis, to the vertex, and by a tangent."""
        z, origin, normal_score, _, _, mean_a, mean_b, std_a, std_b = self
        slope = mean_b / origin * std_b / std_a
        shift = -normal_score * slope / (1 + slope * slope)
        foot = normal_score + self._along_a(std_b * shift) / std_a
        level, vertex = self._along_b(0.0) / std_b, larger(np.sqrt(z) - mean_a, 0.0) / std_a
        return np.sqrt(
            smaller(
                normal_score * normal_score,
                smaller(shift * shift + foot * foot, level * level + vertex * vertex),
            )
        )

    def _along_a(self, along_b: Values) -> Values:
        b = self.mean_b + along_b
        return along_b * (b + self.mean_b) / (np.sqrt(self.z + b * b) + self.origin)

    def _along_b(self, normal_score: Values) -> Values:
        """Return B's offset where A has this normal score, or else that of the vertex."""
        along_a, a = self.std_a * (normal_score - self.normal_score), self.mean_a + self.std_a * normal_score
        b = np.sqrt(larger(a * abs(a) - self.z, 0.0))
        return choose(b > self.mean_b / 2, along_a * (a + self.origin) / (b + self.mean_b), b - self.mean_b)

    def _u_along(self, along_b: Values) -> Values:
        growth = (along_b + self._along_a(along_b)) / (2 * self.rising)
        return choose(growth > -0.5, np.log1p(growth), self.u_at(self.mean_b + along_b))

    def logs(self) -> tuple[Values, Values, Values]:
        """Return the logs of the density and of a tail, NaN where the rule fails; and if that tail is the upper."""

        def other_tail(rows: Any) -> tuple[Values, ...]:
            part, (was_upper,) = taken(self, rows), taken((upper,), rows)
            return part._integrals(part.window(~was_upper))

        pdf, tail, upper = self._integrals(self.window())
        pdf, tail, upper = patched((pdf, tail, upper), tail > NEARLY_ONE, other_tail)
        return np.log(pdf), choose(tail > NEARLY_ONE, np.nan, np.log(tail)), upper

    def window(self, upper: Values = None, density_only: bool = False) -> Window:
        """Cover the mass of the given tail, or else of the smaller; in the bulk, of the cheaper."""
        z, origin, normal_score, _, _, _, mean_b, std_a, std_b = self
        distance = self.distance()
        reach, matters = np.sqrt(distance * distance + 2 * NEGLIGIBLE_LOG), distance + _STILL_MATTERS
        # Each limit is an offset of B: the first pair keeps B within reach, and the second A.
        low_b, high_b = larger(-std_b * reach, -mean_b), std_b * reach
        low_a, high_a, far_a = self._along_b(-reach), self._along_b(reach), self._along_b(matters)
        by_a = (
            (low_a > -mean_b)
            & (high_a - low_a < (high_b - low_b) / 2)
            & (mean_b + high_a > 5 * _CANCELLING * std_b)
        )
        if upper is None:
            upper = choose(distance < BULK_Z, ~by_a, normal_score > 0)
        # A tail's integrand ends with its own variable's reach, and on one side with the other's.
        start = choose(by_a != upper, choose(by_a, low_a, low_b), larger(low_a, low_b))
        stop = choose(by_a != upper, smaller(high_a, high_b), choose(by_a, high_a, high_b))
        if density_only:
            start, stop = larger(low_a, low_b), smaller(high_a, high_b)
        both = mean_b + smaller(far_a, std_b * matters)
        own = mean_b + smaller(choose(by_a, far_a, std_b * matters), stop)
        b, a = choose(by_a, own, both), np.sqrt(z + choose(by_a, both, own) ** 2)
        curvature = (
            (a / std_b) ** 2 + (b / std_a) ** 2 + distance * (both / std_b + np.sqrt(z + both * both) / std_a)
        )
        start, stop = self._u_along(start), self._u_along(stop)
        needed = (stop - start) * np.sqrt(curvature + _LEAST_CURVATURE) / _SPACING
        cancels = ~(upper | by_a | density_only) & (origin + std_b < _CANCELLING * std_a)
        return Window(
            start, stop, choose((distance < DEEPEST) & (needed > 0) & ~cancels, needed, np.nan), upper, by_a
        )

    def nodes(self, start: Values, stop: Values, count: int) -> tuple[Array, Array, Array, Array]:
        """Return A, B and their normal scores, at midpoints along the first axis.

        Each is reached from the first by positive steps, which keep all their digits.
        """
        spacing = (stop - start) / count
        first = start + spacing / 2
        (along_a, along_b), growth = self.offsets(first), np.exp(first)
        rising, falling = self.rising * growth, self.falling / growth
        a, b = rising + falling, rising - falling
        normal_score = choose(
            abs(along_a) > a, (a - self.mean_a) / self.std_a, self.normal_score + along_a / self.std_a
        )
        up = growths(spacing, count)
        down = up / (up + 1)
        down *= falling
        up *= rising
        more_a, more_b = up - down, up + down
        return more_a + a, more_b + b, more_a / self.std_a + normal_score, (more_b + along_b) / self.std_b

    def density_nodes(self) -> list[Array] | None:
        """Return the point, the scores of A and B and the density's term for every node and mirror image.

        Fields are arrays. The result is None if the rule fails for some point.
        """
        start, stop, needed, _, _ = self.window(density_only=True)
        if not (needed <= _MOST_NODES).all():
            return None
        found = []
        for rows, count in by_node_count(needed, _MOST_NODES):
            part = taken(self, rows)
            a, b, z_a, z_b = part.nodes(start[rows], stop[rows], count)
            factor = (stop - start)[rows] / (4 * np.pi * count * part.std_a * part.std_b)
            for (first, of_a), (second, of_b) in product(
                _images(a, z_a, part.mean_a, part.std_a), _images(b, z_b, part.mean_b, part.std_b)
            ):
                found.append((rows[None].repeat(count, axis=0), first, second, of_a * of_b * factor))
        return [np.concatenate(parts, axis=None) for parts in zip(*found)]

    def averages(self, integrands: Callable[..., list[Array]], count: int) -> list[Values]:
        """Return the log density, and the averages of `count` functions along the hyperbola; NaN where the rule fails.

        They take some of these hyperbolas, then A + B and A - B at the nodes, and the normal scores of A and B.
        """
        start, stop, needed, _, _ = self.window(density_only=True)

        def rule(rows: Any, nodes: int) -> Array:
            part, (first, last) = taken(self, rows), taken((start, stop), rows)
            a, b, z_a, z_b = part.nodes(first, last, nodes)
            larger_factor, total = a + b, np.zeros(())
            factors = larger_factor, part.z / larger_factor
            for (i, (of_a, weight_a)), (j, (of_b, weight_b)) in product(
                enumerate(_images(a, z_a, part.mean_a, part.std_a)),
                enumerate(_images(b, z_b, part.mean_b, part.std_b)),
            ):
                u, v = (-factor if i else factor for factor in factors[:: 1 if i == j else -1])
                total = total + weighted_sums(weight_a * weight_b, integrands(part, u, v, of_a, of_b))
            return total * ((last - first) / (4 * np.pi * nodes * part.std_a * part.std_b))

        density, *sums = by_rule(rule, needed, _MOST_NODES, 1 + count)
        return [np.log(density), *(one / density for one in sums)]

    def _integrals(self, window: Window) -> tuple[Values, Values, Values]:
        def rule(rows: Any, count: int, by_a: bool) -> tuple[Values, Values]:
            part, (start, stop, _, upper, _) = taken(self, rows), taken(window, rows)
            a, b, z_a, z_b = part.nodes(start, stop, count)
            roles = (a, z_a, part.mean_a, part.std_a), (b, z_b, part.mean_b, part.std_b)
            along, across = roles if by_a else roles[::-1]
            images = _images(*across)
            weight, density = _density(_images(*along)), _density(images)
            tail = _mass(images, 1 - 2.0 * (upper != by_a)) * across[0]
            factor = (stop - start) / (count * along[3] * np.sqrt(2 * np.pi))
            pdf, tail = (np.einsum("n...,n...", weight, values) * factor for values in (density, tail))
            return pdf / (np.sqrt(8 * np.pi) * across[3]), tail

        def sums(by_a: bool) -> Any:
            needed = choose(window.by_a == by_a, window.needed, 0.0)
            return by_rule(partial(rule, by_a=by_a), needed, _MOST_NODES, 2)

        pdf, tail = np.add(sums(False), sums(True)) if some(window.by_a) else sums(False)
        return pdf, tail, window.upper


def _images(size: Array, normal_score: Array, mean: Values, std: Values) -> list[tuple[Array, Array]]:
    """Return the score at `size` and exp(-score^2 / 2); and those at -size, unless they are lost to rounding."""
    mirrored = some(size[0] * mean < (NEGLIGIBLE_LOG / 2 + 2) * std * std)
    return [
        (z, bell(z))
        for z in ((normal_score, -2 * mean / std - normal_score) if mirrored else (normal_score,))
    ]


def _density(images: list[tuple[Array, Array]]) -> Array:
    return images[0][1] + images[1][1] if images[1:] else images[0][1]


def _mass(images: list[tuple[Array, Array]], inside: Values) -> Array:
    """Return the probability between the images (`inside` 1) or beyond them (-1)."""
    near = special.ndtr(inside * images[0][0])
    return near - inside * special.ndtr(images[1][0]) if images[1:] else near
