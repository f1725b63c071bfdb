"""Rough points multiply in every sum.

So those that have become smooth are dropped. A mere jump or kink is a *break*, which is only the edge of a panel.
The others are *anchors*, and have arms.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from lnstats._algebra.arms import Arm, gap
from lnstats._algebra.density import LOG_RANGE, NODES
from lnstats._algebra.sources import Source
from lnstats._base.types import Array
from lnstats._numerics.table import chebyshev_series

MOST_POINTS = 3000  # each takes fifty integrals to sort, and may add a panel
# Of the gap to the next rough point: widths that show it to be smooth, and to be smooth on each side alone.
_ACROSS, _BESIDE = 2.0**-3, 2.0**-16
_TOUCHING, _ADJOINING = 1e-14, 1e-10  # of that gap, how near each test comes; a jump is placed only so well
_MOST_JUMP = 15.0  # in the log density; an integral could overlook the high side of a greater one
_NODES = chebyshev.chebpts1(NODES + 1)  # which include the middle


def anchors_and_breaks(
    source: Source, low: float, high: float, tolerance: Callable[[Array], Array]
) -> tuple[list[float], Array]:
    """Sort the rough points of a source with this support. 0 stays an anchor, and so does at least one point."""
    ends = [low]
    for point in np.unique([*source.points]):
        if gap(point, ends[-1]) > 0 and gap(high, point) > 0:
            ends.append(point)
    if len(ends) > MOST_POINTS:
        raise ValueError(
            f"The result may have {len(ends):,} kinks, but the size limit is {MOST_POINTS:,}. For a histogram, use "
            "fewer bins or a fitted law."
        )
    points, gaps = np.array(ends[1:]), np.diff([*ends, high])
    widths = np.minimum(gaps[:-1], gaps[1:])[:, None]
    smooth, broken = np.zeros((2, points.size), dtype=bool)

    def polynomial(rows: Array, fractions: Array) -> tuple[Array, Array]:
        values = _near(source, points[rows], widths[rows] * fractions) + np.log(widths[rows])
        top, miss = values.max(axis=1), np.abs(chebyshev_series(values)[:, -2:]).max(axis=1)
        return (top < -LOG_RANGE) | (miss < tolerance(top)), top

    tried = (points != 0) & np.isfinite(widths[:, 0])
    smooth[tried] = polynomial(tried, _ACROSS * _NODES + _TOUCHING)[0]
    tried &= ~smooth
    beside = _BESIDE * (_NODES - _NODES[0]) / 2 + _ADJOINING
    (left, before), (right, after) = polynomial(tried, -beside), polynomial(tried, beside)
    broken[tried] = left & right & (np.abs(after - before) < _MOST_JUMP)
    anchors = [point for point in (low, *points[~smooth & ~broken], high) if np.isfinite(point)]
    return anchors or [points[np.argmax(broken)]], points[broken]


def _near(source: Source, points: Array, offsets: Array) -> Array:
    """Return the log density at a row of offsets from each point. On each side of 0, the least point anchors all."""
    out = np.empty(offsets.shape)
    for side in set(np.sign(points)):
        own = np.sign(points) == side
        anchor = side * np.abs(points[own]).min()
        distances = (points - anchor)[:, None] + offsets
        for sign in -1, 1:
            if (chosen := own[:, None] & ((distances > 0) == (sign > 0))).any():
                u = np.log(np.abs(distances[chosen]))
                out[chosen] = source.density(Arm(anchor, sign), u) - u
    return out
