"""The Gaussian averages along the curve of `curve.py`, for |rho| < 1.

A gentle curve takes the trapezoid rule, with a spacing known in advance. A steep one makes the integrand a
pair of steps, and a far tail makes it a pair of narrow peaks; those are located, then integrated adaptively.
`major` and `minor` are y - mu for the two terms.
"""

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._distributions.lognormal_sum.curve import Geometry, rise
from lnstats._numerics.batches import blocks, by_node_count, columns
from lnstats._numerics.logs import Logs
from lnstats._numerics.quadrature import integrate
from lnstats._numerics.special import LOG_SQRT_2PI, log_add
from lnstats._warnings import AccuracyWarning, warn

MOST_NODES = 700  # beyond this the adaptive rule is cheaper
DEEPEST = 30.0  # standard deviations; beyond, unscaled terms would underflow
BULK = 2.3  # standard deviations; within, the upper tail exceeds 0.01
DIGITS = 34.0  # natural logs of accuracy asked of the trapezoid rule
MAX_ZOOMS = 60

_ZOOM_GRID = np.linspace(0, 1, 33)


def free_logs(curve: Geometry, major: Array, minor: Array) -> Logs:
    """Evaluate the law of Y."""
    _, _, slope_major, slope_minor, spread, noise = curve
    share = curve.share()
    height = (major + np.log1p(-share)) / noise
    upper = height > 0

    # Any point of the curve bounds its distance from the origin, and so where the mass can lie.
    slope = (slope_major + share * spread) / noise
    foot = height * slope / (1 + slope * slope)
    distance = np.fmin(
        np.abs(height), np.hypot(foot, height - rise(foot, slope_major, spread, share) / noise)
    )
    alone = np.minimum(major / np.hypot(slope_major, noise), minor / np.hypot(slope_minor, noise))
    distance = np.where(upper, np.minimum(distance, alone), distance)
    reach = np.sqrt(distance * distance + 2 * DIGITS + 4)

    # The cdf's integrand also ends where either term alone passes y. In the bulk its complement is as good.
    upper &= distance > BULK
    limits = np.array([(major + noise * reach) / slope_major, (minor + noise * reach) / slope_minor])
    slopes = np.array([slope_major, slope_minor]).reshape(2, -1)
    start = np.maximum(np.where((slopes < 0) & ~upper, limits, -np.inf).max(axis=0), -reach)
    stop = np.minimum(np.where((slopes > 0) & ~upper, limits, np.inf).min(axis=0), reach)

    # The error is the integrand's growth toward the edge of a strip, which ends at pi / spread.
    steepest = np.maximum(-slope_major, slope_minor) / noise
    curvature = 1 + steepest * steepest + distance * spread * spread / (3 * noise)
    strip = np.minimum(np.sqrt(2 * DIGITS / curvature), 2.4 / spread)
    needed = (stop - start) * (DIGITS + strip * strip * curvature / 2) / (2 * np.pi * strip)
    needed[distance > DEEPEST] = np.inf

    sums = np.full((2, major.size), np.nan)
    for rows, count in by_node_count(needed, MOST_NODES):
        low, spacing, top, side, *shape, scale = columns(
            rows, start, (stop - start) / count, height, 1 - 2.0 * upper, slope_major, spread, share, noise
        )
        u = low + spacing * np.arange(0.5, count)
        v = top - rise(u, *shape) / scale
        weight = np.exp(-0.5 * u * u)
        factors = np.exp(-0.5 * v * v), special.ndtr(side * v)
        sums[:, rows] = [np.einsum("pn,pn->p", weight, factor) * spacing[:, 0] for factor in factors]
    pdf, tail = np.log(sums)

    rest = np.flatnonzero(np.isnan(pdf))
    for block in blocks(rest.size, 128):
        rows = rest[block]
        upper[rows] = height[rows] > 0
        pdf[rows], tail[rows] = _adaptive(
            curve.take(rows), major[rows], minor[rows], distance[rows], upper[rows]
        )
        # Inside a thin wedge, the tail that holds the origin is the small one.
        rows = rows[tail[rows] > LOG_SQRT_2PI - 0.05]
        if rows.size:
            upper[rows] = ~upper[rows]
            tail[rows] = _adaptive(curve.take(rows), major[rows], minor[rows], distance[rows], upper[rows])[1]
    return Logs.from_tail(pdf - np.log(2 * np.pi * noise), tail - LOG_SQRT_2PI, upper)


def _adaptive(curve: Geometry, major: Array, minor: Array, distance: Array, upper: Array) -> Array:
    """Return the logs of the integrals of exp(-(u^2 + v^2) / 2) and of exp(-u^2 / 2) Phi(+-v)."""
    # The vertex cuts the curve into two arms, each with at most one point nearest to the origin.
    count = major.size
    point = np.tile(np.arange(count), 2)
    reach = np.minimum(np.hypot(distance, 10), 1e150)
    vertex = np.fmax(np.fmin(curve.vertex(), reach), -reach)
    low, high = np.append(-reach, vertex), np.append(vertex, reach)
    arms, major, minor = curve.take(point), major[point], minor[point]
    anchor, width, depth = _nearest(arms, major, minor, low, high)
    peak = np.minimum(depth[:count], depth[count:])
    reach = np.sqrt(2 * peak + 100 + 1e-12 * peak)[point]
    width = np.where(depth > peak[point] + 50, np.maximum(width, 0.25), width)

    # Offsets from each anchor, with its larger term leading, keep their digits however narrow the peak.
    first, second = arms.slope_major * anchor - major, arms.slope_minor * anchor - minor
    height, log_odds = -log_add(first, second) / arms.noise, -np.abs(first - second)
    slope = np.where(first >= second, arms.slope_major, arms.slope_minor)
    spread = np.where(first >= second, arms.spread, -arms.spread)
    side = np.where(upper, -1.0, 1.0)[point]
    local = (anchor, height, slope, spread, special.expit(log_odds), log_odds, arms.noise, side, peak[point])

    def integrands(offset: Array, arm: Array) -> Array:
        centre, top, lead, rate, share, odds, noise, sign, level = columns(arm, *local)
        gain, exponent = rise(offset, lead, rate, share), rate * offset
        if exponent.max() > 600:
            gain = np.where(
                exponent > 600, lead * offset + log_add(0, odds + exponent) + np.log1p(-share), gain
            )
        v, base = top - gain / noise, level - 0.5 * (centre + offset) ** 2
        return np.exp(np.minimum([base - 0.5 * v * v, base + special.log_ndtr(sign * v)], 100))

    start = np.clip(low, -reach, reach) - anchor
    stop = np.clip(high, -reach, reach) - anchor
    levels = np.nan_to_num(np.log(np.maximum(-start, stop) / width).max() / np.log(4), posinf=40)
    grades = 3 * 4.0 ** np.arange(np.clip(levels, 0, 40) + 1)
    edges = np.clip(
        width[:, None] * np.concatenate([-grades[::-1], [0], grades]), start[:, None], stop[:, None]
    )
    arm, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    if not arm.size:
        return np.array([-peak, -peak])
    tolerance = 3e-12 + 2e-14 * peak
    areas, doubt = integrate(integrands, arm, edges[arm, panel], edges[arm, panel + 1], tolerance, point)
    exact = peak < 1e13  # deeper, rounding hides the integrand's shape, and the peak alone has 12 digits
    if (doubt[:, exact] > 1e3 * tolerance[exact]).any():
        warn("An integral did not converge; some values have fewer than 12 digits.", AccuracyWarning)
    return np.where(exact, np.log(areas), 0.0) - peak


def _nearest(
    arms: Geometry, major: Array, minor: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """Zoom in on each arm's least (u^2 + v^2) / 2; return its place, the width of its dip, and its value."""
    anchor, width, depth = np.empty((3, low.size))
    rows = np.arange(low.size)
    for _ in range(MAX_ZOOMS):
        first, second, noise, y1, y2 = columns(
            rows, arms.slope_major, arms.slope_minor, arms.noise, major, minor
        )
        u = low[:, None] + (high - low)[:, None] * _ZOOM_GRID
        v = log_add(first * u - y1, second * u - y2) / noise
        radius = np.hypot(u, v)
        every, best = np.arange(rows.size), radius.argmin(axis=1)
        middle = np.clip(best, 1, _ZOOM_GRID.size - 2)
        least, worst = radius[every, best], np.maximum(radius[every, middle - 1], radius[every, middle + 1])
        anchor[rows], width[rows], depth[rows] = u[every, best], (high - low) / 32, least * least / 2
        low, high = u[every, middle - 1], u[every, middle + 1]
        going = worst - least > np.minimum(1 / least, 1.5) + 1e-14 * least
        going &= high - low > 1e-15 * np.abs(low)
        rows, low, high = rows[going], low[going], high[going]
        if not rows.size:
            break
    return anchor, np.maximum(width, 1e-17), depth
