"""A cumulant generating function, as contour integrals need it: along the real axis, and on a standard hyperbola."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.points import choose, taken

# The hyperbola leaves at 22.5 degrees from the vertical, midway between the directions in which a
# pure exponential and a pure Gaussian stop decaying.
SPACING, ANGLE = 0.07, np.pi / 8
_U = SPACING * np.arange(200)[:, None]
SINE = np.sin(ANGLE)
_TURN = np.array([-SINE, SINE])
PATH = _TURN * (np.cosh(_U) - 1) + 1j * np.cos(ANGLE) * np.sinh(_U)
_SPACINGS = np.where(_U > 0, SPACING, SPACING / 2)
VELOCITY = (_TURN * np.sinh(_U) + 1j * np.cos(ANGLE) * np.cosh(_U)) * _SPACINGS
TERMS = 40  # of a polynomial in the step
_POWERS = PATH[:, :1] ** np.arange(1, TERMS + 1)
_PATH_POWERS = np.array([_POWERS.real, _POWERS.imag])


class Steps(NamedTuple):
    """Complex steps from the saddles of some points, to a stretch of nodes on their hyperbolas."""

    rows: Any
    values: Array
    nodes: slice
    unit: Values  # the hyperbola's size, negative if it leans to the right
    short: bool  # whether all are within the exponent's radius

    def polynomial(self, terms: Array) -> Array:
        """Return the sum of ``terms[k - 1] * (step / unit)**k``, for real terms, by products of matrices."""
        # Real products are small enough that BLAS starts no threads, which stall on a busy machine.
        parts, total = _PATH_POWERS[:, self.nodes] @ terms, np.empty_like(self.values)
        total.real = parts[0]
        total.imag = parts[1] * choose(self.unit < 0, -1.0, 1.0)  # the hyperbolas are mirror images
        return total


class Exponent(NamedTuple):
    """K(t + step) - K(t) - step x, on the hyperbolas."""

    at: Callable[[Steps], Array]
    radius: Values = 0.0  # shorter steps are cheaper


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
        return Exponent(
            lambda steps: self.take(steps.rows).exponent(*taken((t, rest, x), steps.rows), steps.values)
        )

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
