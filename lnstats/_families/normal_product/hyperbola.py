"""Integrals along A^2 - B^2 = z > 0, for independent normals A and B.

The level set is A = sqrt(z) cosh u and B = sqrt(z) sinh u. Given B, the tails are normal probabilities for A, and the
average over B is an analytic integral in u that suits the trapezoid rule. Where A is so narrow that this integrand is
a step, the two change roles. The mirror images at -A and -B share the nodes.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.points import (
    Nodes,
    by_rule,
    choose,
    larger,
    patched,
    pick,
    smaller,
    some,
    taken,
    weighted_sums,
)
from lnstats._numerics.special import BULK_Z, DEEPEST, NEARLY_ONE, NEGLIGIBLE_LOG, bell, growths

_MOST_NODES = 700  # beyond this the contour integral is cheaper
# Of nodes, in widths of the integrand's peak, for 1e-14; and that of cosh.
_SPACING, _LEAST_CURVATURE = 0.72, 25.0
_STILL_MATTERS = 5.0  # standard deviations past the peak, out to which the spacing must resolve the curvature
# Of a deviation. If a variable stays nearer to 0, its inner mass is a difference of equal cdfs.
_CANCELLING = 0.01
# Added to the log of the density alone, which then does not underflow within 50 deviations.
_MOST_LEVEL = 600.0


class Window(NamedTuple):
    """A range of u for each point."""

    start: Values
    stop: Values
    needed: Values  # nodes
    upper: Values  # whether it serves the upper tail
    by_a: Values  # whether the average is over A
    distance: Values  # from the means, at most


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
            return part._density_and_tail(part.window(~was_upper))

        pdf, tail, upper = self._density_and_tail(self.window())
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
        sound = (distance < DEEPEST * (1 + density_only)) & (needed > 0) & ~cancels
        return Window(start, stop, choose(sound, needed, np.nan), upper, by_a, distance)

    def _nodes(self, start: Values, spacing: Values, count: int) -> tuple["_Axis", "_Axis"]:
        """Return A and B, at midpoints along the first axis.

        Each is reached from the first by positive steps, which keep all their digits.
        """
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
        return (
            _Axis.of(more_a + a, more_a / self.std_a + normal_score, self.mean_a, self.std_a),
            _Axis.of(more_b + b, (more_b + along_b) / self.std_b, self.mean_b, self.std_b),
        )

    def _integrals(self, window: Window, sums: Callable[..., Any], outputs: int) -> Any:
        """Pass over the nodes, for ``sums(rows, a, b)`` of some points at a time; NaN where the rule fails."""

        def rule(rows: Any, count: int) -> Array:
            part, (start, stop) = taken(self, rows), taken(window[:2], rows)
            spacing = (stop - start) / count
            found = sums(rows, *part._nodes(start, spacing, count))
            return found * (spacing / (4 * np.pi * part.std_a * part.std_b))

        return by_rule(rule, window.needed, _MOST_NODES, outputs)

    def _density_and_tail(self, window: Window) -> tuple[Values, Values, Values]:
        def averaged_over(by_a: bool) -> Any:
            def sums(rows: Any, a: _Axis, b: _Axis) -> Array:
                along, across = (a, b) if by_a else (b, a)
                tail = across.mass(1 - 2.0 * (pick(window.upper, rows) != by_a))
                tail *= across.size * (np.sqrt(8 * np.pi) * across.std)
                return weighted_sums(along.density(), [across.density(), tail])

            own = window._replace(needed=choose(window.by_a == by_a, window.needed, 0.0))
            return self._integrals(own, sums, 2)

        found = averaged_over(False)
        pdf, tail = np.add(found, averaged_over(True)) if some(window.by_a) else found
        return pdf, tail, window.upper

    def averages(
        self, functions: Callable[..., list[Array]] | None = None, count: int = 0, kept: Nodes | None = None
    ) -> list[Values]:
        """Return the log density, and the averages of `count` functions along the hyperbola; NaN where the rule fails.

        They take some of these hyperbolas, the signs of A and B, |A| + |B|, and the normal scores of A and B.
        Those scores may also be `kept`.
        """
        window = self.window(density_only=True)
        level = smaller(window.distance**2 / 2, _MOST_LEVEL)

        def sums(rows: Any, a: _Axis, b: _Axis) -> Array:
            total = np.zeros(())
            for (sign_a, z_a), (sign_b, z_b) in product(*(zip((1, -1), axis.scores) for axis in (a, b))):
                terms = np.exp(pick(level, rows) - 0.5 * (z_a * z_a + z_b * z_b))
                found = (
                    functions(taken(self, rows), sign_a, sign_b, a.size + b.size, z_a, z_b)
                    if functions
                    else []
                )
                total = total + np.array([terms.sum(axis=0), *weighted_sums(terms, found)])
                if kept is not None:
                    kept.append((rows, terms, z_a, z_b))
            return total

        density, *others = self._integrals(window, sums, 1 + count)
        return [np.log(density) - level, *(one / density for one in others)]


class _Axis(NamedTuple):
    """A or B at the nodes: its size, and the normal scores of that and, unless it is lost to rounding, its negative."""

    size: Array
    scores: tuple[Array, ...]
    std: Values

    @classmethod
    def of(cls, size: Array, normal_score: Array, mean: Values, std: Values) -> "_Axis":
        mirrored = some(size[0] * mean < (NEGLIGIBLE_LOG / 2 + 2) * std * std)
        return cls(size, (normal_score, -2 * mean / std - normal_score) if mirrored else (normal_score,), std)

    def density(self) -> Array:
        return reduce(np.add, map(bell, self.scores))

    def mass(self, inside: Values) -> Array:
        """Return the probability between the mirror images (`inside` 1) or beyond them (-1)."""
        near = special.ndtr(inside * self.scores[0])
        return near - inside * special.ndtr(self.scores[1]) if self.scores[1:] else near
