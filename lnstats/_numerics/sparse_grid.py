"""Normal averages in several dimensions, by a sparse Gauss-Hermite grid that grows where it gains most.

A cell has an order for each axis. Its gain is what the product rule of those orders adds to all the lower ones, so
the average is the sum of the gains. Cells whose successors are still untried form the frontier, whose gains measure
the error.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from lnstats._base.progress import with_progress
from lnstats._base.types import Array, Values
from lnstats._numerics.batches import blocks

# Nodes of the rule of each order. They grow geometrically, so that a gain is about all that remains.
_COUNTS = np.array([1, 3, 5, 7, 11, 15, 21, 29, 41, 57, 79, 111, 155])
_FRACTION = 0.6  # of the error, that the cells opened in one round should hold

#: Takes points as columns, and returns a row of values for each integrand.
Integrands = Callable[[Array], Array]


@cache
def _rules() -> tuple[Array, Array, Array]:
    """Return, by order, the nodes other than 0 and their weights; and the weight of 0."""
    nodes = np.zeros((len(_COUNTS), _COUNTS[-1]))
    weights = np.ones((len(_COUNTS), _COUNTS[-1]))
    centres = np.ones(len(_COUNTS))
    for order, count in enumerate(_COUNTS[1:], 1):
        rule = np.array(special.roots_hermitenorm(count))
        rule[1] /= rule[1].sum()
        centres[order] = rule[1, count // 2]
        nodes[order, : count - 1], weights[order, : count - 1] = np.delete(rule, count // 2, axis=1)
    return nodes, weights, centres


class SparseGrid:
    """A grid that starts from the origin and three nodes on each axis."""

    def __init__(self, dimension: int) -> None:
        self.cells = np.vstack([np.zeros(dimension, int), np.eye(dimension, dtype=int)])
        self.frontier = np.arange(dimension + 1) > 0
        # A cell's key is its orders times these. Two keys are equal once in 2^63 pairs.
        self._strides = np.random.default_rng(0).integers(2**63, size=dimension)

    @property
    def size(self) -> int:
        """The number of points."""
        return int(_sizes(self.cells).prod(axis=1).sum())

    def sums(self, integrands: Integrands, at_once: int, first: int = 0) -> Array:
        """Return each integrand's weighted sum over the points that each cell adds, from the `first` cell on."""
        nodes, weights, _ = _rules()
        cells = self.cells[first:]
        sizes = _sizes(cells)
        ends = np.cumsum(sizes.prod(axis=1))
        total: Values = None

        def add(block: slice) -> None:
            nonlocal total
            place = np.arange(block.start, min(block.stop, ends[-1]))
            owner = np.searchsorted(ends, place, side="right")
            points, weight = np.empty((cells.shape[1], place.size)), np.ones(place.size)
            for axis, (orders, counts) in enumerate(zip(cells.T, sizes.T)):
                # Any run of as many numbers as a cell has points shows each set of digits once.
                place, digit = np.divmod(place, counts[owner])
                digit += orders[owner] * nodes.shape[1]
                points[axis] = nodes.take(digit)
                weight *= weights.take(digit)
            starts = np.flatnonzero(np.diff(owner, prepend=-1))
            found = np.add.reduceat(integrands(points) * weight, starts, axis=-1)
            total = np.zeros((*found.shape[:-1], len(cells))) if total is None else total
            total[..., owner[starts]] += found

        with_progress(add, list(blocks(ends[-1], at_once)), "batch")
        return total

    def gains(self, sums: Array) -> Array:
        """Turn the `sums` of all cells into their gains, by differencing along each axis in turn."""
        centres, keys, gains = _rules()[2], self.cells @ self._strides, sums.copy()
        find = _finder(keys)
        for orders, stride in zip(self.cells.T, self._strides):
            rows = np.flatnonzero(orders)
            own = orders[rows]
            lower, centre = find(keys[rows] - stride), find(keys[rows] - own * stride)
            added = (centres[own] - centres[own - 1]) * gains[..., centre]
            gains[..., rows] += added - (own > 1) * gains[..., lower]
        return gains

    def grow(self, errors: Array, most: float) -> bool:
        """Add the successors of the frontier's cells with the largest `errors` for their size.

        Return False, having changed nothing, if that cannot be done within `most` points in all.
        """
        frontier = np.flatnonzero(self.frontier & (self.cells.max(axis=1) < len(_COUNTS) - 1))
        frontier = frontier[
            np.argsort(-errors[frontier] / _sizes(self.cells[frontier]).prod(axis=1), kind="stable")
        ]
        count = 1 + np.searchsorted(np.cumsum(errors[frontier]), _FRACTION * errors[self.frontier].sum())
        if count > len(frontier):
            return False
        keys, left = self.cells @ self._strides, self.frontier.copy()
        left[frontier[:count]] = False
        inner = _finder(keys[~left])
        new, first = np.unique(keys[frontier[:count], None] + self._strides, return_index=True)
        parents, axes = np.divmod(first, len(self._strides))
        cells = self.cells[frontier[parents]]
        cells[np.arange(len(cells)), axes] += 1
        # A cell needs all of its predecessors.
        rows, axes = np.nonzero(cells)
        cells = np.delete(cells, rows[inner(new[rows] - self._strides[axes]) < 0], axis=0)
        if self.size + _sizes(cells).prod(axis=1).sum() > most:
            return False
        self.cells, self.frontier = np.vstack([self.cells, cells]), np.append(left, np.ones(len(cells), bool))
        return True


def _sizes(cells: Array) -> Array:
    return np.maximum(_COUNTS - 1, 1)[cells]


def _finder(keys: Array) -> Callable[[Array], Array]:
    """Return a function that gives the positions of keys, with -1 for those that are missing."""
    order = np.argsort(keys)

    def find(wanted: Array) -> Array:
        places = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
        return np.where(keys[places] == wanted, places, -1)

    return find
