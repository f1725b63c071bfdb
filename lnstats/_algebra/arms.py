"""The one convolution: of two arms.

A law is cut at its rough points, which are its ends, poles and kinks, and halfway between them. Each part is an arm,
and is described over the log of the distance from its own rough point, where it is smooth. The integral for two arms
has only positive terms, so both tails keep their relative accuracy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lnstats._algebra.density import NORMAL_SCORES
from lnstats._base.types import Array, Values
from lnstats._numerics.points import BLOCK, blocks
from lnstats._numerics.quadrature import join_knots, log_integral
from lnstats._numerics.special import EPS, log_expm1

_CORNER = np.array([-30.0, -12.0, -4.0, 0.0, 4.0, 12.0, 30.0])  # knots across the corner of log(1 + exp(w))
_SLACK = 1e-11  # by which rounding may take a point past an arm's top
_TOWARDS_ZERO = np.array([2.0, 6.0, 20.0, 60.0, 250.0, 900.0])  # falls in log|X|; the last is past underflow
_LINEAR = -40.0  # below this log, log(1 + x) is x

#: Numbers as their signs and the logs of their sizes, which neither overflow nor underflow.
Signed = tuple[Values, Values]


def signed(x: Values) -> Signed:
    return np.sign(x), np.log(np.abs(x))


def plus(first: Signed, second: Signed) -> Signed:
    """Return their sum."""
    (one, a), (other, b) = first, second
    return np.where(a > b, one, other), np.maximum(a, b) + np.log1p(
        one * other * np.exp(np.fmax(-np.abs(a - b), -np.inf))
    )


def gap(first: float, second: float) -> float:
    """Return the difference of two rough points, or 0 if only rounding parts them."""
    return 0.0 if abs(first - second) <= 8 * EPS * min(abs(first), abs(second)) else first - second


class Arm(NamedTuple):
    """The values anchor + sign * exp(u), for u up to `top`. With a sign of 0 it is a line, whose values are u."""

    anchor: float
    sign: int
    top: float = np.inf
    #: The log density of u, and points that cut its range into gently varying parts.
    density: Any = None
    knots: Any = None

    def offset(self, u: Values) -> Signed:
        """Return the distance from the anchor."""
        return (self.sign, u) if self.sign else signed(u)

    def place(self, offset: Signed) -> Array:
        """Return u at such distances, or NaN on the other side."""
        sign, size = offset
        return np.where(sign == self.sign, size, np.nan) if self.sign else sign * np.exp(size)

    def holds(self, u: Array) -> Array:
        return u <= self.top + _SLACK * (1 + np.abs(u))

    def at(self, offset: Signed) -> Array:
        """Return the log density of the values themselves, at such distances."""
        u = self.place(offset)
        out, inside = np.full(u.shape, -np.inf), np.isfinite(u) & (u <= self.top)
        out[inside] = self.density(u[inside]) - abs(self.sign) * u[inside]
        return out

    def landmarks(self) -> Signed:
        """Return a fixed number of distances that span the arm, in the order of its values."""
        places = np.linspace(0, len(self.knots) - 1, len(NORMAL_SCORES))
        return self.offset(np.interp(places, np.arange(len(self.knots)), self.knots)[:: self.sign or 1])

    def affine(self, offset: float, scale: float) -> "Arm":
        """Return the arm of offset + scale * X."""
        anchor, shift = offset + scale * self.anchor, np.log(abs(scale))
        if scale == 1:
            return self._replace(anchor=anchor)
        table = self.density.moved(shift)
        return Arm(anchor, self.sign if scale > 0 else -self.sign, self.top + shift, table, table.knots)

    @property
    def side(self) -> int:
        """The sign of its values, if it does not cross 0."""
        return int(np.sign(self.anchor)) or self.sign

    def cut_at_zero(self) -> list["Arm"]:
        """Return arms of one sign each, with 0 as a rough point. Those without mass are left out."""
        level = np.log(abs(self.anchor))
        if self.sign == self.side or self.top < level:
            return [self]

        def from_zero(sign: int, top: float) -> Arm:
            def density(v: Array) -> Array:
                u = plus(signed(-self.anchor), (sign, v))[1]
                return self.density(u) - u + v

            knots = Arm(0.0, sign).place(plus(signed(self.anchor), self.offset(self.knots)))
            knots = knots[np.isfinite(knots)]
            if self.knots[0] < level <= self.knots[-1]:
                # The density reaches 0, and that of its log falls straight.
                knots = np.append(knots, knots.min(initial=level) - _TOWARDS_ZERO)
            return Arm(0.0, sign, top, density, knots)

        half, rest = level - np.log(2), level + log_expm1(self.top - level)
        arms = self._replace(top=half), from_zero(self.side, half), from_zero(self.sign, rest)
        return [
            arm._replace(knots=np.unique(np.minimum(arm.knots, arm.top)))
            for arm in arms
            if (arm.knots < arm.top).any()
        ]

    def logarithm(self) -> tuple["Arm", Callable[[Array], Array], Callable[[Array], tuple[Array, Values]]]:
        """Return the arm of log|X|, if this one has one sign. Its anchor is still that of X.

        Also return its place v as a function of u; and u, with the log of du / dv, as one of v.
        """
        if not self.anchor:
            return self._replace(sign=0), lambda u: u, lambda v: (v, 0.0)
        level, sign = np.log(abs(self.anchor)), self.sign * self.side

        def forward(u: Values) -> Array:
            ratio = u - level
            size = np.logaddexp(0, ratio) if sign > 0 else -np.log1p(-np.exp(ratio))
            return np.where(ratio < _LINEAR, ratio, np.log(size))

        def inverse(v: Array) -> tuple[Array, Values]:
            size = np.exp(np.maximum(v, _LINEAR))
            shrink = np.log(np.expm1(-size) / -size)
            return (
                (v + shrink + (level + size), -shrink) if sign > 0 else (v + shrink + level, -size - shrink)
            )

        def density(v: Array) -> Array:
            u, log_slope = inverse(v)
            return self.density(u) + log_slope

        knots = None if self.knots is None else forward(self.knots)
        return Arm(self.anchor, sign, float(forward(self.top)), density, knots), forward, inverse


def convolved(first: Arm, second: Arm, distance: Signed) -> Array:
    """Return the log density of the sum of two arms, at these distances from the sum of their anchors."""
    signs, sizes = distance
    if sizes.size > (most := 1 + BLOCK // (len(first.knots) + len(second.knots))):
        parts = [convolved(first, second, (signs[block], sizes[block])) for block in blocks(sizes.size, most)]
        return np.concatenate(parts)
    if not (first.sign and second.sign):
        return _with_line(*((second, first) if second.sign else (first, second)), signs * np.exp(sizes))
    out, alike = np.full(sizes.size, -np.inf), first.sign == second.sign
    for big, small in [(first, second)] if alike else [(first, second), (second, first)]:
        reach = np.logaddexp(big.top, small.top) if alike else big.top
        if (rows := np.flatnonzero((signs == big.sign) & (sizes < reach))).size:
            out[rows] = _of_arms(big, small, sizes[rows])
    return out


def _with_line(arm: Arm, line: Arm, distance: Array) -> Array:
    def path(rows: Array, u: Array) -> tuple[Array, Array, Values]:
        return u, distance[rows] - (arm.sign * np.exp(u) if arm.sign else u), 0.0

    rest = distance[:, None] - line.knots
    return _along(
        arm, line, path, join_knots(len(rest), arm.knots, np.log(arm.sign * rest) if arm.sign else rest)
    )


def _of_arms(big: Arm, small: Arm, size: Array) -> Array:
    """Integrate where exp(p) + exp(q) is exp(size), over w = q - p; or where exp(p) - exp(q) is, over w = q - size."""
    alike, column = big.sign == small.sign, size[:, None]

    def path(rows: Array, w: Array) -> tuple[Array, Array, Values]:
        total, corner = size[rows], np.log1p(np.exp(-np.abs(w)))
        if alike:
            larger = total - corner
            return larger - np.maximum(w, 0), larger + np.minimum(w, 0), total
        p = total + corner + np.maximum(w, 0)
        return p, total + w, p

    of_big = np.where((big.knots < column) == alike, log_expm1(np.abs(big.knots - column)), np.nan)
    if big is small:  # the integrand is even
        return np.log(2) + _along(
            big, small, path, join_knots(len(size), np.abs(of_big), _CORNER[_CORNER >= 0])
        )
    of_small = small.knots - column
    if alike:
        of_small = np.where(of_small < 0, -log_expm1(-of_small), np.nan)
    return _along(big, small, path, join_knots(len(size), of_big, of_small, _CORNER))


def _along(first: Arm, second: Arm, path: Callable[..., tuple[Array, Array, Values]], knots: Array) -> Array:
    """``path(rows, w)`` gives the places on both arms, and the log of what divides their densities."""

    def integrand(rows: Array, w: Array) -> Array:
        u, v, divisor = path(rows, w)
        return first.density(u) + second.density(v) - divisor

    if min(first.top, second.top) < np.inf:  # each top is a knot
        u, v, _ = path(np.arange(len(knots))[:, None], knots)
        knots = np.where(first.holds(u) & second.holds(v), knots, np.nan)
    return log_integral(integrand, knots)
