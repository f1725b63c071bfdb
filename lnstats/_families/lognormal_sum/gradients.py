"""Derivatives of the law of Y = log(exp(X1) + exp(X2)), as averages along the curve Y = y.

A parameter moves a quantile by its average effect on Y there: for mu1, that is the first term's share of the sum.
The density changes by minus the derivative in y of the density times that average. To differentiate in y, the curve
may be pushed in any direction that crosses it.

A result has a row for Y's log density, and one for each shape: the derivative of that log, or of the quantile.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._families.lognormal_sum.geometry import Geometry, adaptive_averages
from lnstats._families.lognormal_sum.level_curve import LevelCurve
from lnstats._numerics.points import choose, columns


def by_level_curve(curve: LevelCurve, second_is_wider: Values, of_quantile: bool) -> Array:
    """Push both exponents alike, which leaves the shares alone and suits the trapezoid rule. NaN if that fails.

    For rho, the cdf's derivative is sigma1 sigma2 times its second derivative in mu1 and mu2 (Price's theorem).
    """

    def integrands(part: LevelCurve, s: Array, t: Array) -> list[Array]:
        r, half_s, half_t = part.ratio, s * (0.5 / part.to_s), t * (0.5 / part.to_t)
        wide, narrow = half_t + half_s, half_t - half_s  # the normal scores, times the larger sigma
        shares = np.exp(wide - part.wide), np.exp((narrow - part.narrow) * r - part.fallen)
        both = shares[0] * shares[1] * (r * part.sigma**2)
        # The push lowers the log of the normal density at this rate.
        along_s, along_t = part.to_s * (1 - 1 / r), part.to_t * (1 + 1 / r)
        fall = along_s * s + along_t * t
        if of_quantile:
            return [
                *shares,
                shares[0] * wide / part.sigma,
                shares[1] * narrow / part.sigma,
                both * (fall - 1),
            ]
        by_sigmas = (
            shares[0] * (wide * fall - 1) / part.sigma,
            shares[1] * (narrow * fall - 1 / r) / part.sigma,
        )
        by_rho = both * (fall * (fall - 1) - (along_s**2 + along_t**2))
        return [shares[0] * fall, shares[1] * fall, *by_sigmas, by_rho]

    return _in_order(curve.averages(integrands, 5), second_is_wider)


def adaptively(
    geometry: Geometry, major: Array, minor: Array, second_is_major: Values, of_quantile: bool
) -> Array:
    """Push at right angles to the curve, so that nothing cancels however nearly Y depends on one variable alone.

    `major` and `minor` are y - mu.
    """
    found = adaptive_averages(geometry, major, minor, partial(_at_right_angles, geometry, of_quantile), 5)
    return _in_order(found, second_is_major)


def _at_right_angles(
    geometry: Geometry, of_quantile: bool, points: Array, u: Array, v: Array, odds: Array
) -> list[Array]:
    _, _, slope_major, slope_minor, spread, noise = columns(points, *geometry)
    shares, sigmas = (
        special.expit([-odds, odds]),
        (np.hypot(slope_major, noise), np.hypot(slope_minor, noise)),
    )
    # Each effect on Y is one term's share, times a linear form: a constant, and multiples of u and v.
    by_rho = sigmas[0] * sigmas[1] / spread
    effects = [
        (0, 1, 0, 0),
        (1, 1, 0, 0),
        (0, 0, slope_major / sigmas[0], noise / sigmas[0]),
        (1, 0, slope_minor / sigmas[1], noise / sigmas[1]),
        (1, 0, -by_rho, by_rho * slope_minor / noise),
    ]
    if of_quantile:
        return [shares[term] * (level + per_u * u + per_v * v) for term, level, per_u, per_v in effects]
    slope, transfer = shares[0] * slope_major + shares[1] * slope_minor, spread * shares[0] * shares[1]
    square = slope * slope + noise * noise
    push_u, push_v = slope / square, noise / square
    fall = u * push_u + v * push_v - spread * transfer * (push_v * push_v - push_u * push_u)
    return [
        (level + per_u * u + per_v * v) * (shares[term] * fall - (2 * term - 1) * transfer * push_u)
        - shares[term] * (per_u * push_u + per_v * push_v)
        for term, level, per_u, per_v in effects
    ]


def _in_order(found: Any, swapped: Values) -> Array:
    found = np.asarray(found)
    return choose(swapped, found[[0, 2, 1, 4, 3, 5]], found)
