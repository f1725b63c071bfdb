"""Contour integrals along a path of steepest descent, for the points that no fixed contour serves.

The path runs downhill from the saddle in straight segments, and keeps clear of the real axis. Any path gives the same
integral, so the route can be rough while Gauss's rule on it stays exact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.points import taken
from lnstats._numerics.saddle import Saddle
from lnstats._numerics.transform import Transform

FADED = 3e-16  # of the sum; a contour ends where its terms fall to rounding
MAX_SEGMENTS = 400  # they grow geometrically, so only a path that never descends meets this
_NODES, _WEIGHTS = legendre.leggauss(16)
_SERIES = np.linalg.inv(legendre.legvander(_NODES, 15))
_END_SLOPES = np.array([legendre.legval(1.0, legendre.legder(_SERIES, order)) for order in (1, 2)]).T
_RUINED = 1e4  # the terms' sizes over their sum, at which 12 digits are lost
# A segment spans at most so many widths of a peak, falls of the log, and clearances from a singularity.
_SEGMENT_WIDTHS, _SEGMENT_FALL, _SEGMENT_CLEARANCE = 2.5, 10.0, 0.8
_LEAST_ANGLE = 0.45  # radians; keeps a path leaving the real axis, on which the singularities lie

#: Takes some rows, their complex steps from the saddles, the exponents there, and the terms of the density's integral.
#: Returns those terms, and then the terms of other integrals.
Integrands = Callable[[Any, Array, Array, Array], list[Array]]


def descend(
    transform: Transform, saddle: Saddle, points: Array, integrands: Integrands, count: int, positive: int
) -> Array:
    """Return `count` integrals for each of these points.

    The first `positive` of them are checked for cancellation. The others are derivatives, which may well be 0.
    """
    transform, saddle = transform.take(points), taken(saddle, points)
    sums, mass = np.zeros((2, count, points.size))
    rows, start = np.arange(points.size), np.zeros(points.size, dtype=complex)
    clearance = _SEGMENT_CLEARANCE * np.minimum(saddle.t, saddle.gap)
    segment = 1j * np.minimum(_SEGMENT_WIDTHS * saddle.width, clearance)
    for _ in range(MAX_SEGMENTS):
        x, t, rest, gap, _, _ = taken(saddle, rows)
        half = segment / 2
        step = start + half * (1 + _NODES[:, None])
        exponent = transform.take(rows).exponent(t, rest, x, step)
        parts = np.imag(integrands(points[rows], step, exponent, np.exp(exponent) * half))
        sums[:, rows] += _WEIGHTS @ parts
        mass[:, rows] += _WEIGHTS @ np.abs(parts)
        start = start + segment
        first, second = np.einsum("np,nk->kp", exponent, _END_SLOPES)
        downhill = -np.conj(first / half)
        angle = np.clip(np.arctan2(np.abs(downhill.imag), downhill.real), _LEAST_ANGLE, np.pi - _LEAST_ANGLE)
        clearance = np.hypot(start.imag, np.maximum(np.minimum(start.real + t, gap - start.real), 0))
        rate = np.maximum(np.abs(first) / _SEGMENT_FALL, np.sqrt(np.abs(second)) / _SEGMENT_WIDTHS)
        scale = np.abs(half) / rate
        segment = np.minimum(scale, _SEGMENT_CLEARANCE * clearance) * np.exp(1j * angle)
        going = np.exp(exponent[-1].real) * np.abs(start) > FADED / 3 * np.abs(sums[0, rows])
        rows, start, segment = rows[going], start[going], segment[going]
        if not rows.size:
            break
    if rows.size or not (mass < _RUINED * sums)[:positive].all():
        warn("A contour integral did not converge; some values have fewer than 12 digits.", AccuracyWarning)
    return sums
