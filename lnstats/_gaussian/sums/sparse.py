"""Sums that vary in more dimensions, by a sparse grid."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import special

from lnstats._base.progress import with_progress
from lnstats._base.types import Array, Values
from lnstats._gaussian.bands import DEFAULT_TOLERANCE, FAR_ERROR, Band, Joined, relative_aim, run_around
from lnstats._gaussian.sums.lines import Grid, RisingLines, rising_lines
from lnstats._gaussian.sums.terms import Terms
from lnstats._gaussian.sums.total import Total
from lnstats._laws.quantiles import pilot_quantiles
from lnstats._numerics.points import BLOCK, blocks
from lnstats._numerics.special import TINY, Logs

# Normal averages in several dimensions, by a sparse Gauss-Hermite grid that grows where it gains most.
#
# A cell has an order for each axis. Its gain is what the product rule of those orders adds to all the lower ones, so
# the average is the sum of the gains. Cells whose successors are still untried form the frontier, whose gains measure
# the error.

# Nodes of the rule of each order. They grow geometrically, so that a gain is about all that remains.
_COUNTS = np.array([1, 3, 5, 7, 11, 15, 21, 29, 41, 57, 79, 111, 155])
_OPENED_FRACTION = 0.6  # of the error, that the cells opened in one round should hold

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
        count = 1 + np.searchsorted(
            np.cumsum(errors[frontier]), _OPENED_FRACTION * errors[self.frontier].sum()
        )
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


# The body of a sum that varies in more dimensions, from one sparse grid that serves all its levels.

#: The absolute error that is documented, up to `PROMISED_TERMS` of moderate sigma.
TARGET, PROMISED_TERMS = 1e-7, 10

# The most work, in terms times lines times levels; ten million take about half a second.
_WORK_IF_ASKED, _WORK_IF_PROMISED, _WORK_OTHERWISE = 6e8, 3e7, 4e6
_OVERHEAD = 4  # of each line, in terms
_FIRST_WORK = 4e5  # before it, the errors say little about their own rate
_RATE = 2.0  # at best, errors fall like this power of the work
_FREE_FRACTION = 0.3  # of the work, which Sobol points would have cost anyway
_CAUTION = 0.3  # the best on random covariances
_RELATIVE_AIM = 0.25  # of the relative error that Sobol points would aim at
_FRACTION, _INTERPOLATION_FRACTION = 0.7, 0.25  # of the aim, for the grid; and of that, for interpolation
_DENSITY_WEIGHT = 0.3  # of the density's error, which shows where a tail's passes through 0
# The error, from the sum and the root sum of squares of the frontier's gains. True errors are up to 0.7 of it.
_OF_SUM, _OF_SQUARES = 0.2, 1.5
_LEAST_REACH = 2.6  # in score; a shorter body would leave too much to the samplers of the tails
_TAIL_FRACTION = 100  # Sobol points find a tail to one part in this, so the body must reach that many aims
_ROUNDS, _FEWEST_LEVELS = 400, 5
_REMEMBERED = 64


class SparseBody(Grid):
    """Grows a grid for each new set of levels. It gives up if it would not soon beat Sobol points."""

    most_levels = 40

    def __init__(self, lines: RisingLines, tol: float | None) -> None:
        self.lines, self.grid = lines, SparseGrid(lines.dimension)
        self.tolerance = tol or DEFAULT_TOLERANCE
        self.aim = min(self.tolerance, max(TARGET, self.tolerance * TARGET / DEFAULT_TOLERANCE))
        self.reach = -special.ndtri(_TAIL_FRACTION * min(self.aim, TARGET))
        self._least_error = min(self.aim, TARGET) / _TAIL_FRACTION
        self._budget = _WORK_IF_PROMISED if len(lines.rates) <= PROMISED_TERMS else _WORK_OTHERWISE
        self._most = _WORK_IF_ASKED if tol else self._budget
        self._work = 0.0
        self._line_work = len(lines.rates) + _OVERHEAD
        self._relative = relative_aim(self.tolerance)
        self._tilted = lru_cache(_REMEMBERED)(self._read_tilted)
        #: The levels so far, and below them what `_converge` found.
        self._found = np.empty((5, 0))

    def body(self) -> Band | None:
        """Space levels about one normal score apart, and refine them."""
        quantiles = pilot_quantiles(Total(self.lines.terms), self.coordinate().forward)
        self._median, self._gap = quantiles(0.0), np.ptp(quantiles([-2.5, 2.5])) / 5
        band = self.band(quantiles(np.linspace(-1, 1, 10) * (self.reach + 0.2)))
        if band and band.worst_error <= self.tolerance:
            return band if min(-band.normal_scores[0], band.normal_scores[-1]) > _LEAST_REACH else None
        return None

    def read(self, t: Array) -> Joined | None:
        added = np.setdiff1d(t, self._found[0])
        found = np.hstack([self._found, [added, *self._converge(added, check_means=not self._found.size)]])
        self._found = _, tails, densities, _, errors = found[:, np.argsort(found[0])]
        sound = (errors < np.clip(self._relative * tails, self._least_error, self.tolerance)) & (
            errors < tails / 4
        )
        kept = run_around(sound := sound & (densities > 0), np.abs(t - self._median).argmin())
        if not (np.isfinite(found).all() and sound[kept].all() and kept.size >= _FEWEST_LEVELS):
            return None
        t, tails, densities, slopes, errors = self._found[:, kept]
        stretch = self.coordinate().stretch(self.coordinate().inverse(t))
        logs = Logs.from_tail(np.log(densities / stretch), np.log(tails), t > self._median)
        smaller = np.minimum(tails, 1 - tails)
        aims = _INTERPOLATION_FRACTION * np.maximum(errors, self._allowed(tails)) / smaller
        errors = errors / smaller + self.reach * self.lines.rounding(1.0)
        return self.joined(t, logs, slopes / densities / stretch, errors, aims, 2 * FAR_ERROR)

    def further(self, band: Band) -> Array:
        """Return a level beyond each end that is short, unless one there has failed."""
        reached = np.abs(band.normal_scores[[0, -1]])
        short = (reached < self.reach) & (band.t[[0, -1]] == self._found[0, [0, -1]])
        return band.guess((np.minimum(reached + 1, self.reach + 0.4) * [-1, 1])[short])

    def tilted(self, x: Array) -> Logs:
        return Logs(*np.stack(with_progress(self._tilted, x.tolist(), "point"), axis=-1))

    def _converge(self, t: Array, check_means: bool) -> Array:
        """Grow the grid for these levels, dropping each once it is accurate. Return the averages and errors."""
        checked = t[len(t) // 2] if check_means else None
        found, active, sums = np.empty((4, len(t))), np.arange(len(t)), self._sums(t, 0, checked)
        for _ in range(_ROUNDS):
            gains = self.grid.gains(sums)
            sizes = np.hypot(gains[0], _DENSITY_WEIGHT * self._gap * gains[1]) + np.abs(gains[3])
            found[:3, active], found[3, active] = gains[:3].sum(axis=-1), self._error(sizes)
            allowed = self._allowed(found[0, active])
            short = found[3, active] > allowed
            if not short.any():
                break
            active, sums, size = active[short], sums[:, short], self.grid.size
            room = (self._worth(found[3, active].max()) - self._work) / (len(active) * self._line_work)
            if not self.grid.grow((sizes / allowed[:, None])[short].max(axis=0), size + room):
                break
            if self.grid.size > size:
                sums = np.concatenate([sums, self._sums(t[active], sums.shape[-1], checked)], axis=-1)
        return found

    def _allowed(self, tails: Array) -> Array:
        return np.clip(
            _RELATIVE_AIM * self._relative * np.abs(tails), self._least_error, _FRACTION * self.aim
        )

    def _worth(self, error: float) -> float:
        """Return the work that is worth reaching: for the aim if that is in sight, or else for the tolerance."""

        def in_sight(goal: float, work: float) -> bool:
            return self._work < _FIRST_WORK or error * (self._work / work) ** _RATE <= goal

        if error > self.tolerance / 2:
            return self._most if in_sight(self.tolerance / 2, self._most) else 0.0
        return self._budget if in_sight(self.aim, self._budget) else _FREE_FRACTION * self._budget

    def _error(self, sizes: Array) -> Array:
        frontier = sizes[..., self.grid.frontier]
        return _OF_SUM * frontier.sum(axis=-1) + _OF_SQUARES * np.linalg.norm(frontier, axis=-1)

    def _sums(self, t: Array, first: int, checked: float | None) -> Array:
        """Return the grid's sums, as (integrand, level, cell).

        The integrands are the tail away from the median, the density in `t`, its slope, and at one level the
        terms' own means, as a check that the grid also serves their contributions.
        """
        lines, x = self.lines, self.coordinate().inverse(t)
        stretch, signs = self.coordinate().stretch(x), np.where(t > self._median, -1.0, 1.0)
        log_means = lines.terms.levels + (lines.across**2).sum(axis=1) / 2

        def integrands(u: Array) -> Array:
            out, logs = np.zeros((4, len(t), u.shape[1])), lines.logs(u)
            start: Values = 0.0
            for k, level in enumerate(x):  # each starts from the last
                start = (roots := lines.roots(logs, level, start)).t
                out[0, k] = special.ndtr(signs[k] * roots.t)
                out[1, k] = np.exp(lines.log_density(roots) + np.log(stretch[k]))
                out[2, k] = out[1, k] * lines.density_slope(roots) * stretch[k]
            self._work += out[0].size * self._line_work
            if checked is not None:
                out[3, t == checked] = np.exp(logs - log_means[:, None]).mean(axis=0)
            return out

        return self.grid.sums(integrands, 1 + 2 * BLOCK // len(lines.rates), first)

    def _read_tilted(self, x: float) -> Logs:
        lines, upper = self.lines, self.coordinate().forward(x) > self._median
        centres, shifts = lines.centres(tilted=True)

        def integrands(u: Array) -> Array:
            roots = lines.roots(lines.logs(u), x)
            weights = np.exp(centres @ u - (centres**2).sum(axis=1)[:, None] / 2)
            normal_scores = (roots.t - shifts[:, None]) * (-1 if upper else 1)
            return weights * [np.exp(lines.log_density(roots, shifts[:, None])), special.ndtr(normal_scores)]

        found = self.grid.gains(self.grid.sums(integrands, 1 + 2 * BLOCK // len(shifts))).sum(axis=-1)
        densities, tails = np.log(np.maximum(found, TINY))
        return Logs.from_tail(densities, tails, upper)


def sparse_body(terms: Terms, tol: float | None) -> Band | None:
    """Return the body, if a sparse grid resolves it."""
    rank = terms.loadings.shape[1]
    # The work for every two axes, which few grids do without.
    pairs = 2 * rank**2 * 10 * (len(terms) + _OVERHEAD)
    if (
        pairs > (_WORK_IF_ASKED if tol else _WORK_OTHERWISE)
        or (lines := rising_lines(terms, _CAUTION)) is None
    ):
        return None
    return SparseBody(lines, tol).body()
