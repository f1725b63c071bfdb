"""Short polynomials on cells that are found without a search or a logarithm, for very many points.

The leading bits of a float name its segment: its sign, its octave, and a part of that. Each segment is cut into a
number of equal cells that is a power of two, so that the position within a cell is exact.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from lnstats._base.types import Array
from lnstats._numerics.batches import blockwise
from lnstats._numerics.special import EPS

_DEGREE = 5  # the least for which the cells stay few enough for the cache
_PART_BITS = 4  # an octave has 16 segments
_MOST_CELLS, _FEWEST_CELLS = 2**15, 128  # in all
_OCTAVES, _WIDTHS = 20, 100  # below the range, or so many widths: few points lie nearer to the origin
_MOST_ROUNDS, _MOST_GROWTH = 4, 16  # of refinement, and of a segment's cells in one round

_SHIFT = 52 - _PART_BITS
_NODES = (1 + chebyshev.chebpts1(_DEGREE + 1)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


class Cells:
    """A function between `start` and `stop`. It is NaN elsewhere, and where it would miss by more than is allowed.

    It may be singular at the `origin`, or change within `width` of it.
    ``allowed(x, values)`` gives the errors that it may have.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        allowed: Callable[[Array, Array], Array],
        start: float,
        stop: float,
        origin: float,
        width: float,
    ) -> None:
        self.origin = origin
        low, high = _segments(start - origin, stop - origin, width)
        cell = np.minimum(
            np.spacing(np.minimum(np.abs(low), np.abs(high))) * 2.0**_SHIFT, (stop - start) / _FEWEST_CELLS
        )
        density = 2.0 ** np.ceil(-np.log2(cell))
        todo, budget, kept = np.arange(low.size), _MOST_CELLS, []
        for rounds_left in range(_MOST_ROUNDS)[::-1]:
            first, counts = _cover(low[todo], high[todo], density[todo])
            owner = np.repeat(todo, counts)
            corners = np.arange(owner.size) + np.repeat(first + counts - np.cumsum(counts), counts)
            powers, excess = _fit(function, allowed, origin, corners, density[owner])
            worst = np.fmax.reduceat(excess, np.cumsum(counts) - counts)
            growth = 2 ** np.ceil(
                np.log2(np.clip(2 * worst, 2, _MOST_GROWTH ** (_DEGREE + 1))) / (_DEGREE + 1)
            )
            # The cheapest come first, so that a few rough segments cannot spend all.
            cost = np.where(worst > 1, growth * counts, np.inf)
            order = np.argsort(cost)
            again = np.zeros(todo.size, dtype=bool)
            again[order] = (np.cumsum(cost[order]) <= budget - owner.size) & (rounds_left > 0)
            done = ~np.repeat(again, counts)
            kept.append((owner[done], np.where(excess <= 1, powers, np.nan)[:, done]))
            todo, budget = todo[again], budget - int(done.sum())
            density[todo] *= growth[again]
            if not todo.size:
                break
        order = np.argsort(np.concatenate([part[0] for part in kept]), kind="stable")
        self.powers = np.full((_DEGREE + 1, order.size + 2), np.nan)
        self.powers[:, 1:-1] = np.hstack([part[1] for part in kept])[:, order]
        # Any other segment has a density of 0, which leads to the first cell.
        first, counts = _cover(low, high, density)
        keys = _keys(low / 2 + high / 2)
        self.density, self.offset = np.zeros((2, 2 ** (64 - _SHIFT)))
        self.density[keys], self.offset[keys] = density, 1 + np.cumsum(counts) - counts - first

    def __call__(self, x: Array) -> Array:
        x = x - self.origin if self.origin else x
        keys = _keys(x)
        position = self.density.take(keys, mode="wrap")
        position *= x
        corner = np.floor(position)
        position -= corner
        corner += self.offset.take(keys, mode="wrap")
        np.copyto(keys, corner, casting="unsafe")
        total = self.powers[-1].take(keys, mode="clip")
        for power in self.powers[-2::-1]:
            total *= position
            total += power.take(keys, mode="clip", out=corner)
        return total


def _keys(x: Array) -> Array:
    return (x.view(np.uint64) >> np.uint64(_SHIFT)).view(np.int64)


def _segments(start: float, stop: float, width: float) -> Array:
    """Return the rising ends of the segments in this range, the first and last cut to fit."""
    floor = min(max(-start, stop), _WIDTHS * width) * 2.0**-_OCTAVES if start <= 0 <= stop else 0.0
    parts = [np.empty((2, 0))]
    for sign, near, far in ((-1, -stop, -start), (1, start, stop)):
        if far > floor:
            first, last = _keys(np.array([max(near, floor), far]))
            ends = np.minimum(np.maximum((np.arange(first, last + 2) << _SHIFT).view(float), near), far)
            ends = sign * np.unique(ends)[::sign]
            parts.append(np.array([ends[:-1], ends[1:]]))
    return np.hstack(parts)


def _cover(low: Array, high: Array, density: Array) -> tuple[Array, Array]:
    """Return the first corner of each segment, and its number of cells."""
    first = np.floor(low * density)
    return first, (np.ceil(high * density) - first).astype(int)


def _fit(
    function: Callable[[Array], Array],
    allowed: Callable[..., Array],
    origin: float,
    corners: Array,
    density: Array,
) -> tuple[Array, Array]:
    """Return each cell's polynomial, and its error over that allowed. Interpolation errs most at the ends."""
    x = origin + (corners + np.append(_NODES, [0.0, 1.0])[:, None]) / density
    *values, first, last = blockwise(function, x.ravel()).reshape(x.shape)
    powers = _TO_POWERS @ (np.array(values) - values[0])
    powers[0] += values[0]
    error = np.maximum(np.abs(powers[0] - first), np.abs(powers.sum(axis=0) - last))
    return powers, error / (allowed(x[-2], first) + 4 * EPS * np.abs(first))
