"""Derivatives of the law of Y = log(exp(X1) + exp(X2)), as averages along the curve Y = y.

A parameter moves a quantile by its average effect on Y there: for mu1, that is the first term's fraction of the sum.
The density changes by minus the derivative in y of the density times that average. To differentiate in y, the curve
may be pushed in any direction that crosses it.

A result has a row for Y's log density, and one for each shape: the derivative of that log, or of the quantile.
"""

from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._families.lognormal_sum.geometry import Geometry, adaptive_averages
from lnstats._families.lognormal_sum.level_curve import LevelCurve
from lnstats._numerics.points import choose, columns

_AGREEMENT = 1e-10  # between two forms of one derivative; either has two digits more where its rule is sound


def by_level_curve(curve: LevelCurve, second_is_wider: Values, of_quantile: bool) -> Array:
    """Push both exponents alike, which leaves the fractions alone and suits the trapezoid rule. NaN if that fails.

    For rho, the cdf's derivative is sigma1 sigma2 times its second derivative in mu1 and mu2 (Price's theorem).
    """

    def integrands(part: LevelCurve, s: Array, t: Array) -> list[Array]:
        r, half_s, half_t = part.ratio, s * (0.5 / part.to_s), t * (0.5 / part.to_t)
        wide, narrow = half_t + half_s, half_t - half_s  # the normal scores, times the larger sigma
        fractions = _fractions(part, wide, narrow)
        both = fractions[0] * fractions[1] * (r * part.sigma**2)
        # The push lowers the log of the normal density at this rate.
        along_s, along_t = part.to_s * (1 - 1 / r), part.to_t * (1 + 1 / r)
        fall = along_s * s + along_t * t
        if of_quantile:
            return [
                *fractions,
                fractions[0] * wide / part.sigma,
                fractions[1] * narrow / part.sigma,
                both * (fall - 1),
            ]
        by_sigmas = (
            fractions[0] * (wide * fall - 1) / part.sigma,
            fractions[1] * (narrow * fall - 1 / r) / part.sigma,
        )
        by_rho = both * (fall * (fall - 1) - (along_s**2 + along_t**2))
        return [fractions[0] * fall, fractions[1] * fall, *by_sigmas, by_rho]

    return _in_order(curve.averages(integrands, 5), second_is_wider)


def at_right_angles(curve: LevelCurve, second_is_wider: Values) -> Array:
    """Push at right angles to the curve, so that nothing cancels however nearly Y depends on one variable alone.

    That push turns quickly at the curve's tip. The result is NaN where the trapezoid rule misses the turn, which
    shows in the derivative in y, as the first push also gives that.
    """

    def integrands(part: LevelCurve, s: Array, t: Array) -> list[Array]:
        r, per_s, per_t = part.ratio, 0.5 / part.to_s, 0.5 / part.to_t
        along_s, along_t = part.to_s * (1 - 1 / r), part.to_t * (1 + 1 / r)
        noise, spread = 1 / np.hypot(along_s, along_t), np.hypot((1 + r) * per_s, (1 - r) * per_t)
        u_s, u_t, fall = -(1 + r) * per_s / spread, (r - 1) * per_t / spread, along_s * s + along_t * t
        slopes = per_t * u_t + per_s * u_s, r * (per_t * u_t - per_s * u_s)
        fractions = _fractions(part, per_t * t + per_s * s, per_t * t - per_s * s)
        return [
            *_by_normal_push(*slopes, spread, noise, u_s * s + u_t * t, noise * fall, fractions, False),
            fall,
        ]

    *found, fall = curve.averages(integrands, 6)
    sound = abs(found[1] + found[2] - fall) < _AGREEMENT * (abs(fall) + 1 / curve.sigma)
    return _in_order(found, second_is_wider) * choose(sound, 1.0, np.nan)


def adaptively(
    geometry: Geometry, major: Array, minor: Array, second_is_major: Values, of_quantile: bool
) -> Array:
    """Push at right angles, by the adaptive rule. `major` and `minor` are y - mu."""

    def integrands(points: Array, u: Array, v: Array, odds: Array) -> list[Array]:
        _, _, first, second, spread, noise = columns(points, *geometry)
        return _by_normal_push(first, second, spread, noise, u, v, special.expit([-odds, odds]), of_quantile)

    return _in_order(adaptive_averages(geometry, major, minor, integrands, 5), second_is_major)


def _fractions(curve: LevelCurve, wide: Array, narrow: Array) -> tuple[Array, Array]:
    """Take the terms' normal scores, times the larger sigma."""
    return np.exp(wide - curve.wide), np.exp((narrow - curve.narrow) * curve.ratio - curve.fallen)


def _by_normal_push(
    first: Values,
    second: Values,
    spread: Values,
    noise: Values,
    u: Array,
    v: Array,
    fractions: Any,
    of_quantile: bool,
) -> list[Array]:
    """The exponents vary as ``first * u + noise * v`` and ``second * u + noise * v``, as in `Geometry`."""
    sigmas = np.hypot(first, noise), np.hypot(second, noise)
    # Each effect on Y is one term's fraction, times a linear form: a constant, and multiples of u and v.
    by_rho = sigmas[0] * sigmas[1] / spread
    effects = [
        (0, 1, 0, 0),
        (1, 1, 0, 0),
        (0, 0, first / sigmas[0], noise / sigmas[0]),
        (1, 0, second / sigmas[1], noise / sigmas[1]),
        (1, 0, -by_rho, by_rho * second / noise),
    ]
    if of_quantile:
        return [fractions[term] * (level + per_u * u + per_v * v) for term, level, per_u, per_v in effects]
    slope, transfer = fractions[0] * first + fractions[1] * second, spread * fractions[0] * fractions[1]
    square = slope * slope + noise * noise
    push_u, push_v = slope / square, noise / square
    fall = u * push_u + v * push_v - spread * transfer * (push_v * push_v - push_u * push_u)
    return [
        (level + per_u * u + per_v * v) * (fractions[term] * fall - (2 * term - 1) * transfer * push_u)
        - fractions[term] * (per_u * push_u + per_v * push_v)
        for term, level, per_u, per_v in effects
    ]


def _in_order(found: Any, swapped: Values) -> Array:
    found = np.asarray(found)
    return choose(swapped, found[[0, 2, 1, 4, 3, 5]], found)
