"""The geometry of Y = log(exp(X1) + exp(X2)).

Let u be the standardised difference of the two exponents. Given u, Y is normal with a fixed standard deviation
and the mean m(u) = log(exp(mu_major + slope_major u) + exp(mu_minor + slope_minor u)), a convex function.
So Y = y is the level set v = (y - m(u)) / noise in the plane of two standard normals, and each of the density and
the tails is one Gaussian average along it.

The adaptive rule here serves where that of `level_curve` fails: in a far tail, whose integrand is a pair of narrow
peaks, and at extreme parameters. `major` and `minor` are y - mu for the two terms.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._laws.law import PROMISED_ERROR
from lnstats._numerics.inversion import SADDLE_SUFFICES
from lnstats._numerics.points import blocks_of, columns, taken
from lnstats._numerics.quadrature import UNSETTLED, Subdivision, integrate
from lnstats._numerics.special import EPS, LOG_SQRT_2PI, SQUARABLE, log_add

RISE_OVERFLOWS = 600.0  # spread * u beyond which `rise` nears overflow, and a plain difference is as exact

MAX_ZOOMS = 60  # each narrows sixteenfold, which passes rounding well before this

_RADIUS_ROUNDING, _PLACE_ROUNDING, _NARROWEST = 1e-14, 1e-15, 1e-17  # a zoom can resolve no more than these
_ZOOM_GRID = np.linspace(0, 1, 33)
_ADAPTIVE_BLOCK = 128  # points; each has dozens of panels
_NEARLY_ONE = -0.05  # a log tail above it gives the other poorly
_FALL = 50.0  # of the log integrand, beyond which neither a range nor a second arm matters
_FLAT_WIDTH = 0.25  # the least first panel on an arm that does not matter
_MOST_GRADES = 40  # of panels, each four times the last: from rounding to any reach
_TOLERANCE = 3e-12, 2e-14  # of the panels' last terms, and its growth with the exponent's rounding
_ZOOMED = 1.5  # rise in radius across the grid at which a shallow dip is resolved


class Geometry(NamedTuple):
    """The major term is the one with the larger mu; u rises with the minor term's fraction."""

    mu_major: Values
    mu_minor: Values
    slope_major: Values
    slope_minor: Values
    spread: Values  # slope_minor - slope_major, the standard deviation of the difference
    noise: Values

    @classmethod
    def of(cls, mu1: Values, mu2: Values, sigma1: Values, sigma2: Values, rho: Values) -> "Geometry":
        """Return the geometry of a sum; with identical exponents, u is idle and all the variance is noise."""
        major, minor = np.where(mu1 >= mu2, [sigma1, sigma2], [sigma2, sigma1])
        spread = np.hypot(minor - major, np.sqrt(2 * (1 - rho) * major) * np.sqrt(minor))
        idle = spread == 0
        divisor = spread + idle
        return cls(
            np.maximum(mu1, mu2),
            np.minimum(mu1, mu2),
            major * ((minor - major) - (1 - rho) * minor) / divisor,
            minor * ((minor - major) + (1 - rho) * major) / divisor,
            spread,
            major * (minor / divisor * np.sqrt((1 - rho) * (1 + rho)) + idle),
        )

    def mean(self, u: Values) -> Values:
        """Return m(u)."""
        return log_add(self.mu_major + self.slope_major * u, self.mu_minor + self.slope_minor * u)

    def fraction(self) -> Values:
        """Return the minor term's fraction of the sum at u = 0."""
        return special.expit(self.mu_minor - self.mu_major)

    def vertex(self) -> Values:
        """Return the u at which the level set bends most sharply: its tip, if the slopes differ in sign."""
        flatter_major = -self.slope_major <= self.slope_minor
        tip = np.where(flatter_major, -self.slope_major, self.slope_minor) / self.spread
        fraction = np.minimum((tip + np.hypot(3 * tip, np.sqrt(8) * self.noise / self.spread)) / 4, 0.5)
        log_odds = np.where(flatter_major, 1, -1) * special.logit(fraction)
        return (log_odds + self.mu_major - self.mu_minor) / self.spread

    def guess(self, normal_score: Array) -> Array:
        """Return the extreme of Y among a few points at |score| standard deviations."""
        radius, side = np.abs(normal_score), np.where(normal_score < 0, -1.0, 1.0)
        slopes = (self.slope_major + self.fraction() * self.spread, self.slope_major, self.slope_minor)
        nearest = normal_score * 0 + self.vertex()
        u = np.array([*(normal_score * slope / np.hypot(slope, self.noise) for slope in slopes), nearest])
        u = np.fmax(np.fmin(u, radius), -radius)
        extreme = side * (side * self.mean(u) + self.noise * np.sqrt(radius * radius - u * u)).max(axis=0)
        convexity = (self.mean(1.0) + self.mean(-1.0)) / 2 - self.mean(0.0)
        return extreme + 0.7 * convexity * np.exp(
            -np.where(normal_score < 0, 1.0, 0.2) * normal_score * normal_score
        )


def rise(u: Array, slope: Values, spread: Values, fraction: Values) -> Array:
    """Return m(u) - m(0) to full relative accuracy, for a minor fraction of at most a half."""
    return slope * u + np.log1p(fraction * np.expm1(spread * u))


def adaptive_logs(geometry: Geometry, major: Array, minor: Array) -> tuple[Array, Array, Array]:
    """Return the logs of Y's density and of a tail, and whether that is the upper one."""
    upper = _distance(geometry, major, minor)[1]

    def integrals(rows: Array) -> Array:
        def integrands(points: Array, base: Array, u: Array, v: Array, odds: Array) -> Array:
            tail = special.log_ndtr(np.where(upper[rows[points], None], -v, v))
            return np.exp(np.minimum([base - 0.5 * v * v, base + tail], 2 * _FALL))

        areas, peak = _adaptive(taken(geometry, rows), major[rows], minor[rows], integrands, 2)
        # Deeper, rounding hides the integrand, and the peak alone has 12 digits.
        return np.where(peak < SADDLE_SUFFICES, np.log(areas), 0.0) - peak

    pdf, tail = np.empty((2, major.size))
    for rows in blocks_of(np.ones(major.size), _ADAPTIVE_BLOCK):
        pdf[rows], tail[rows] = integrals(rows)
    # Inside a thin wedge, the tail that holds the origin is the small one.
    for rows in blocks_of(tail > LOG_SQRT_2PI + _NEARLY_ONE, _ADAPTIVE_BLOCK):
        upper[rows] = ~upper[rows]
        tail[rows] = integrals(rows)[1]
    return pdf - np.log(2 * np.pi * geometry.noise), tail - LOG_SQRT_2PI, upper


def adaptive_averages(
    geometry: Geometry, major: Array, minor: Array, functions: Callable[..., list[Array]], count: int
) -> Array:
    """Return Y's log density, and the averages along the level set of `count` functions; NaN if it is too far out.

    They take the point of each row of nodes, then u, v and the log odds of the minor term's fraction.
    """

    def integrands(rows: Array, points: Array, base: Array, u: Array, v: Array, odds: Array) -> Array:
        density = np.exp(np.minimum(base - 0.5 * v * v, 2 * _FALL))
        return np.array([density, *(density * one for one in functions(rows[points], u, v, odds))])

    found = np.empty((1 + count, major.size))
    for rows in blocks_of(np.ones(major.size), _ADAPTIVE_BLOCK):
        own = taken(geometry, rows), major[rows], minor[rows]
        areas, peak = _adaptive(*own, partial(integrands, rows), 1 + count, feels_corner=True)
        areas *= np.where(peak < SADDLE_SUFFICES, 1.0, np.nan)
        found[0, rows], found[1:, rows] = np.log(areas[0]) - peak, areas[1:] / areas[0]
    found[0] -= np.log(2 * np.pi * geometry.noise)
    return found


def _distance(geometry: Geometry, major: Array, minor: Array) -> tuple[Array, Array]:
    """Bound the level set's distance from the origin by that of some points on it. Also say if it lies above."""
    _, _, slope_major, slope_minor, spread, noise = geometry
    fraction = geometry.fraction()
    intercept = (major + np.log1p(-fraction)) / noise
    slope = (slope_major + fraction * spread) / noise
    foot = intercept * slope / (1 + slope * slope)
    at_foot = intercept - rise(foot, slope_major, spread, fraction) / noise
    distance = np.fmin(np.abs(intercept), np.hypot(foot, at_foot))
    alone = np.minimum(major / np.hypot(slope_major, noise), minor / np.hypot(slope_minor, noise))
    return np.where(intercept > 0, np.minimum(distance, alone), distance), intercept > 0


def _adaptive(
    geometry: Geometry,
    major: Array,
    minor: Array,
    functions: Callable[..., Array],
    outputs: int,
    feels_corner: bool = False,
) -> tuple[Array, Array]:
    """Return some integrals over u, and the least (u^2 + v^2) / 2.

    The functions take each row's point, that least value less u^2 / 2, u, v and the log odds of the minor fraction.
    One that `feels_corner` may owe much to where the terms are equal, and so has the rounding of those odds.
    """
    # The vertex cuts the level set into two arms, each with at most one point nearest to the origin.
    count = major.size
    point = np.tile(np.arange(count), 2)
    reach = np.minimum(np.hypot(_distance(geometry, major, minor)[0], np.sqrt(2 * _FALL)), SQUARABLE)
    vertex = np.fmax(np.fmin(geometry.vertex(), reach), -reach)
    low, high = np.append(-reach, vertex), np.append(vertex, reach)
    arms, major, minor = taken(geometry, point), major[point], minor[point]
    anchor, width, least_exponent = _nearest(arms, major, minor, low, high)
    peak = np.minimum(least_exponent[:count], least_exponent[count:])
    reach = np.sqrt(2 * peak + 2 * _FALL + PROMISED_ERROR * peak)[point]
    width = np.where(least_exponent > peak[point] + _FALL, np.maximum(width, _FLAT_WIDTH), width)

    # Offsets from each anchor, with its larger term leading, keep their digits however narrow the peak.
    first, second = arms.slope_major * anchor - major, arms.slope_minor * anchor - minor
    intercept, log_odds = -log_add(first, second) / arms.noise, -np.abs(first - second)
    slope = np.where(first >= second, arms.slope_major, arms.slope_minor)
    spread = np.where(first >= second, arms.spread, -arms.spread)
    local = (anchor, intercept, slope, spread, special.expit(log_odds), log_odds, arms.noise, peak[point])

    def integrands(offset: Array, arm: Array) -> Array:
        centre, top, lead, rate, fraction, odds, noise, level = columns(arm, *local)
        gain, exponent = rise(offset, lead, rate, fraction), rate * offset
        if exponent.max() > RISE_OVERFLOWS:
            far = lead * offset + log_add(0, odds + exponent) + np.log1p(-fraction)
            gain = np.where(exponent > RISE_OVERFLOWS, far, gain)
        u = centre + offset
        return functions(
            point[arm], level - 0.5 * u * u, u, top - gain / noise, np.sign(rate) * (odds + exponent)
        )

    start = np.clip(low, -reach, reach) - anchor
    stop = np.clip(high, -reach, reach) - anchor
    levels = np.nan_to_num(np.log(np.maximum(-start, stop) / width).max() / np.log(4), posinf=_MOST_GRADES)
    grades = 3 * 4.0 ** np.arange(np.clip(levels, 0, _MOST_GRADES) + 1)
    offsets = np.concatenate([-grades[::-1], [0], grades])
    edges = np.clip(width[:, None] * offsets, start[:, None], stop[:, None])
    arm, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    if not arm.size:
        return np.ones((outputs, count)), peak
    tolerance = _TOLERANCE[0] + _TOLERANCE[1] * peak
    cornered = feels_corner & (-log_odds < 2 * np.abs(spread) * reach)
    rounding = EPS * np.where(cornered, -log_odds, 0.0).reshape(2, -1).max(axis=0)
    areas, doubt = integrate(
        integrands, Subdivision(edges[arm, panel], edges[arm, panel + 1], arm), tolerance + rounding, point
    )
    exact = peak < SADDLE_SUFFICES
    if ((doubt + rounding)[:, exact] > UNSETTLED * tolerance[exact]).any():
        warn("An integral did not converge; some values have fewer than 12 digits.", AccuracyWarning)
    return areas, peak


def _nearest(arms: Geometry, major: Array, minor: Array, low: Array, high: Array) -> tuple[Array, ...]:
    """Zoom in on each arm's least (u^2 + v^2) / 2; return its place, the width of its dip, and its value."""
    anchor, width, least_exponent = np.empty((3, low.size))
    rows = np.arange(low.size)
    for _ in range(MAX_ZOOMS):
        _, _, first, second, _, noise, y1, y2 = columns(rows, *arms, major, minor)
        u = low[:, None] + (high - low)[:, None] * _ZOOM_GRID
        v = log_add(first * u - y1, second * u - y2) / noise
        radius = np.hypot(u, v)
        every, best = np.arange(rows.size), radius.argmin(axis=1)
        middle = np.clip(best, 1, _ZOOM_GRID.size - 2)
        least, worst = radius[every, best], np.maximum(radius[every, middle - 1], radius[every, middle + 1])
        anchor[rows], width[rows], least_exponent[rows] = u[every, best], (high - low) / 32, least * least / 2
        low, high = u[every, middle - 1], u[every, middle + 1]
        going = worst - least > np.minimum(1 / least, _ZOOMED) + _RADIUS_ROUNDING * least
        going &= high - low > _PLACE_ROUNDING * np.abs(low)
        rows, low, high = rows[going], low[going], high[going]
        if not rows.size:
            break
    return anchor, np.maximum(width, _NARROWEST), least_exponent
