"""A cumulant generating function, as contour integrals need it: along the real axis, and at complex steps from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.points import taken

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
