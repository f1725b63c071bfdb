"""A cumulant generating function, as contour integrals need it: along the real axis, and at complex steps from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._numerics.points import larger, pick, smaller, taken
from lnstats._numerics.roots import newton

#: Takes some rows and their complex steps from the saddles. Returns K(t + step) - K(t) - step x.
Exponent = Callable[[Any, Array], Array]


@dataclass(frozen=True)
class Transform(ABC):
    """K(t) = log E exp(tX) for a batch of points; the last axis of every field runs over them, unless all are scalars.

    K is analytic off the real axis and for 0 <= t < limit. Far in a tail t is too near the limit for a
    float to tell them apart, so it comes with ``rest = 1 - t / limit``.
    """

    mean: Array
    variance: Array
    limit: Array

    @abstractmethod
    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        """Return K'(t) and K''(t)."""

    @abstractmethod
    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        """Return a positive number if, well above t, the integrand falls off faster to the right."""

    @abstractmethod
    def level(self, t: Array, rest: Array, x: Array) -> Array:
        """Return K(t) - t x."""

    @abstractmethod
    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        """Return K(t + step) - K(t) - step x, for complex steps along the first axis."""

    def around(self, t: Values, rest: Values, x: Values) -> Exponent:
        """Return `exponent` on the hyperbolas, for some rows and their steps. Override to make that quicker."""
        return lambda rows, step: self.take(rows).exponent(*taken((t, rest, x), rows), step)

    def rough_level(self, t: Array, rest: Array, x: Array) -> Array:
        """Return `level` to ten decimals. Override to make that quicker."""
        return self.level(t, rest, x)

    def behind(self) -> Values:
        """Return how far below 0 K is known to be analytic."""
        return 0.0

    def take(self, rows: Any) -> Self:
        """Return the transform of some points, listed in order."""
        if rows is ... or rows.size == self.mean.size:
            return self
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return type(self)(*(part[..., rows] if part.shape[-1] > 1 else part for part in parts))

    def tilt(self, v: Array) -> tuple[Array, Array]:
        """Map the real line onto 0 < t < limit; dt/dv is t * rest."""
        decay = np.exp(-v)
        t = 1 / (1 / self.limit + decay)
        return t, t * decay


# The saddle points of a transform, and the rough quantiles that follow from them.

_SADDLE_TOLERANCE = 0.4  # widths of the peak; any contour is exact, and one this near is as well behaved
_GUESS_TOLERANCE, _LEAST_ROOT = 0.2, 0.01  # a guess needs no more; at the mean itself the equation is 0 / 0

FARTHEST = 1e30  # standard deviations; beyond, the log tail is a straight line to rounding error


def _tail_saddle(transform: Transform, x: Array) -> tuple[Array, Array]:
    """Return t and rest near the minimum of K(t) - t x - log t, for x at or above the mean."""
    excess = x - transform.mean

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        part = transform.take(rows)
        t, rest = part.tilt(v)
        first, second = part.slopes(t, rest)
        # K' - mean and excess + 1/t are both close to powers of exp(v), so step on the log of their ratio.
        target, surplus = pick(excess, rows) + 1 / t, first - pick(x, rows) - 1 / t
        rate = (second / (target + surplus) + 1 / (t * t * target)) * t * rest
        widths = surplus / np.sqrt(second + 1 / (t * t))
        return widths, widths * rate / np.log1p(surplus / target)

    std = np.sqrt(transform.variance)
    start = np.log((excess + np.hypot(excess, 2 * std)) / (2 * transform.variance))
    return transform.tilt(newton(miss, start, 4.0, _SADDLE_TOLERANCE))


def saddle_quantiles(
    transform_of: Callable[[Array], Transform], normal_score: Array, skewness: Values
) -> Array:
    """Return rough quantiles, from the signed root of the likelihood ratio.

    ``transform_of(side)`` is the transform of side * X.
    """
    root = normal_score - smaller(larger(skewness / 6, -0.5), 0.5)
    side, target = 1 - 2.0 * (root < 0), larger(abs(root), _LEAST_ROOT)
    transform = transform_of(side)

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        part = transform.take(rows)
        t, rest = part.tilt(v)
        first, second = part.slopes(t, rest)
        rate = -part.rough_level(t, rest, first)
        return np.log(2 * rate / pick(target, rows) ** 2), t * t * rest * second / rate

    with held_warnings():  # a poor guess costs time, and no accuracy
        v = newton(miss, np.log(target / np.sqrt(transform.variance)), 4.0, _GUESS_TOLERANCE)
    return side * transform.slopes(*transform.tilt(v))[0]


class Saddle(NamedTuple):
    """Where the contours cross the real axis."""

    x: Values
    t: Values
    rest: Values
    gap: Values  # to the singularity on the right; the pole of 1/t is on the left
    width: Values  # of the integrand's peak
    level: Values  # K(t) - t x

    @classmethod
    def of(cls, transform: Transform, x: Values) -> "Saddle":
        """Return the saddles for points at or above the mean."""
        near = smaller(x, transform.mean + FARTHEST * np.sqrt(transform.variance))
        t, rest = _tail_saddle(transform, near)
        width = 1 / np.sqrt(transform.slopes(t, rest)[1] + 1 / (t * t))
        return cls(
            near, t, rest, transform.limit * rest, width, transform.level(t, rest, near) - t * (x - near)
        )
