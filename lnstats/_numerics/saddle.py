"""Moment generating functions as the inversion sees them, and their saddle points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.roots import newton

_SADDLE_TOLERANCE = 0.4  # widths of the peak; any contour is exact, and one this near is as well behaved
_GUESS_TOLERANCE, _LEAST_ROOT = 0.2, 0.01  # a guess needs no more; at the mean itself the equation is 0 / 0


@dataclass(frozen=True)
class Transform(ABC):
    """K(t) = log E exp(tX) for a batch of points; the last axis of every field runs over them.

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
        """Return K(t + step) - K(t) - step x, for a row of complex steps at each point."""

    def take(self, rows: Array) -> Self:
        """Return the transform of some points, listed in order."""
        if rows.size == self.mean.size:
            return self
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return type(self)(*(part[..., rows] if part.shape[-1] > 1 else part for part in parts))

    def tilt(self, v: Array) -> tuple[Array, Array]:
        """Map the real line onto 0 < t < limit; dt/dv is t * rest."""
        decay = np.exp(-v)
        t = 1 / (1 / self.limit + decay)
        return t, t * decay


def tail_saddle(transform: Transform, x: Array) -> tuple[Array, Array]:
    """Return t and rest near the minimum of K(t) - t x - log t, for x at or above the mean."""
    excess = x - transform.mean

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        part = transform.take(rows)
        t, rest = part.tilt(v)
        first, second = part.slopes(t, rest)
        # K' - mean and excess + 1/t are both close to powers of exp(v), so step on the log of their ratio.
        target, surplus = excess[rows] + 1 / t, first - x[rows] - 1 / t
        rate = (second / (target + surplus) + 1 / (t * t * target)) * t * rest
        widths = surplus / np.sqrt(second + 1 / (t * t))
        return widths, widths * rate / np.log1p(surplus / target)

    std = np.sqrt(transform.variance)
    start = np.log((excess + np.hypot(excess, 2 * std)) / (2 * transform.variance))
    return transform.tilt(newton(miss, start, 4.0, _SADDLE_TOLERANCE)[0])


def saddle_quantiles(transform_of: Callable[[Array], Transform], score: Array, skewness: Values) -> Array:
    """Return rough quantiles, from the signed root of the likelihood ratio.

    ``transform_of(side)`` is the transform of side * X.
    """
    root = score - np.clip(skewness / 6, -0.5, 0.5)
    side, target = np.where(root < 0, -1.0, 1.0), np.maximum(np.abs(root), _LEAST_ROOT)
    transform = transform_of(side)

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        part = transform.take(rows)
        t, rest = part.tilt(v)
        first, second = part.slopes(t, rest)
        rate = -part.level(t, rest, first)
        return np.log(2 * rate / target[rows] ** 2), t * t * rest * second / rate

    v = newton(miss, np.log(target / np.sqrt(transform.variance)), 4.0, _GUESS_TOLERANCE)[0]
    return side * transform.slopes(*transform.tilt(v))[0]
