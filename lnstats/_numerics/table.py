"""Piecewise polynomials that replace a costly function: short cells, and the panels that they are fitted to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from lnstats._base.types import Array
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.points import BLOCK, blocks, blockwise, fill_missing
from lnstats._numerics.quadrature import Subdivision
from lnstats._numerics.special import EPS, LARGE

# Short polynomials on cells that are found without a search or a logarithm, for very many points.
#
# The leading bits of a float name its segment: its sign, its octave, and a part of that. Each segment is cut into a
# number of equal cells that is a power of two, so that the position within a cell is exact.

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


# Panels and tables. They give NaN wherever they would be wrong.

# Of a panel; more nodes cost more than they spare in panels.
_PANEL_NODES = 24
_HALVINGS = 40  # halvings; a feature narrower than that is left to the function itself
_INSIDE = 1e-7  # of a closed panel; its outer nodes stay on their own side of a jump at the edge
_BUDGET = 10_000  # evaluations of the source for one set of panels; more are chasing noise
_NOISE = 1000.0  # tolerances; a smooth function that misses by less is well within them on each half
# Halves seldom mend a miss of so many tolerances; and so few quarters cost less than another call of the source.
_FAR_OFF, _FEW_PANELS = 1e4, 8
_CELLS_PAY = 30_000  # points, at which building cells costs what they save
_EXTENSION_PAYS = 400  # points beyond an end, which cost the source as much as some panels would
_MOST_DOUBLINGS = 48  # of an extension's panels; they then span any float's log

Function = Callable[[Array], Array]
#: Returns values and tolerances, each of shape (functions, points).
Tabulable = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Panels:
    """Chebyshev series on panels of any width."""

    edges: Array
    coefficients: Array  # (term, panel), with a NaN panel beyond each end
    tolerance: Array

    def __call__(self, t: Array) -> Array:
        index = np.searchsorted(self.edges, t, side="right")
        left, right = self.edges.take(index - 1, mode="clip"), self.edges.take(index, mode="clip")
        twice = 2 * ((t - left) - (right - t)) / (right - left)
        ahead, beyond = self.coefficients[-1].take(index), np.zeros(t.shape)
        for term in self.coefficients[-2:0:-1]:
            ahead, beyond = term.take(index) + twice * ahead - beyond, ahead
        return self.coefficients[0].take(index) + (0.5 * twice * ahead - beyond)


@cache
def _nodes(count: int, closed: bool = False) -> tuple[Array, Array]:
    """Return Chebyshev's points, and the matrix that turns values there into a series."""
    points = chebyshev.chebpts2(count) * (1 - _INSIDE) if closed else chebyshev.chebpts1(count)
    return points, np.linalg.inv(chebyshev.chebvander(points, count - 1)).T


def chebyshev_series(values: Array, closed: bool = False) -> Array:
    """Return the series through rows of values at Chebyshev's points. Taking out a level saves digits."""
    level = values[..., values.shape[-1] // 2]
    series = (values - level[..., None]) @ _nodes(values.shape[-1], closed)[1]
    series[..., 0] += level
    return series


def fit_panels(
    function: Tabulable,
    edges: Array,
    budget: int = _BUDGET,
    hole: tuple[float, ...] = (),
    nodes: int = _PANEL_NODES,
    strict: bool = True,
    closed: bool = False,
    noise: float = _NOISE,
) -> list[Panels]:
    """Halve panels until each series matches its function, or `budget` evaluations are spent.

    The last sixth of a series measures how far the rest falls from the values. `hole` is left out. If a miss of under
    `noise` tolerances survives in both halves it is the function's own noise, which then serves as the tolerance. Any
    panel that still misses is NaN, if `strict`. The nodes of `closed` panels reach their edges, so no kink hides there.
    """
    cuts = [end for end in hole if edges[0] < end < edges[-1]]
    edges = np.unique(np.concatenate([edges, cuts]))
    panels, kept = Subdivision(edges[:-1], edges[1:], halvings=_HALVINGS), []
    nearly = np.zeros(len(panels), dtype=bool)  # whether the panel that was halved missed by little
    while panels:
        left, middle = panels.left, panels.middle
        live = (middle <= hole[0]) | (middle >= hole[1]) if hole else np.ones(left.size, dtype=bool)
        t = panels.nodes(_nodes(nodes, closed)[0])[live]
        found = function(t.ravel())
        values, tolerance = np.full((2, len(found[0]), left.size, nodes), np.nan)
        values[:, live], tolerance[:, live] = (part.reshape(len(part), -1, nodes) for part in found)
        series, tolerance = chebyshev_series(values, closed), tolerance.min(axis=2)
        misses = 2 * np.abs(series[..., -(nodes // 6) :]).max(axis=2) / tolerance
        worst = misses.max(axis=0)
        good = misses <= 1
        if nearly.any():
            noisy = nearly & (np.minimum(worst, np.roll(worst, left.size // 2)) > 1) & (worst < noise)
            good, tolerance = good | noisy, np.where(noisy, tolerance * np.maximum(misses, 1), tolerance)
        series[~good & strict] = np.nan
        rough = ~good.all(axis=0) & np.isfinite(values).all(axis=0).any(axis=1)
        budget -= t.size
        done = panels.halve(rough & (2 * nodes * rough.sum() <= budget))
        nearly = np.concatenate([worst[~done] < noise] * 2)
        kept.append((left[done], series[:, done], tolerance[:, done]))
        affordable = panels.halvings and 2 * len(panels) <= min(_FEW_PANELS, budget // nodes)
        if affordable and (worst[~done] > _FAR_OFF).any():
            panels.halve(np.ones(len(panels), dtype=bool))
            nearly = np.zeros(len(panels), dtype=bool)
    starts, series, tolerance = (np.concatenate(part, axis=min(k, 1)) for k, part in enumerate(zip(*kept)))
    order = np.argsort(starts)
    edges = np.append(starts[order], edges[-1])
    return [Panels(edges, _padded(s[order].T), _padded(tol[order])) for s, tol in zip(series, tolerance)]


def _cells_of(panels: Panels, coordinate: Coordinate, finish: Function) -> Cells:
    def function(x: Array) -> Array:
        return finish(panels(coordinate.forward(x)))

    def allowed(x: Array, values: Array) -> Array:
        t = coordinate.forward(x)
        tolerance = panels.tolerance[np.searchsorted(panels.edges, t)]
        return np.abs(finish(panels(t) + tolerance / 2) - values)

    start, stop = np.clip(coordinate.inverse(panels.edges[[0, -1]]), -LARGE, LARGE)
    origin, width = coordinate.focus
    # Measured from a distant origin, a positive x would lose the digits that it has near 0.
    return Cells(
        function, allowed, start, stop, *((0.0, np.inf) if 0 <= start < origin / 4 else (origin, width))
    )


def _padded(columns: Array) -> Array:
    padded = np.full((*columns.shape[:-1], columns.shape[-1] + 2), np.nan)
    padded[..., 1:-1] = columns
    return padded


class Table:
    """Functions of t, tabulated once between `edges` by `fit_panels`, and never outside `limits`."""

    def __init__(self, source: Tabulable, edges: Array, limits: Array, hole: tuple[float, ...]) -> None:
        self.source, self.limits, self.hole = source, limits, hole
        self.panels = fit_panels(source, edges, _BUDGET, hole)
        self._cells: dict[tuple[int, Function], Cells] = {}

    def evaluate(self, row: int, x: Array, to_t: Function | Coordinate, finish: Function) -> Array:
        """Return ``finish(f(to_t(x)))`` for the function numbered `row`, with NaN where it is not tabulated.

        With a coordinate, which is the same in every call, very many points are spared that map too.
        """
        coordinate, first = (to_t, np.asarray) if isinstance(to_t, Coordinate) else (Coordinate(), to_t)

        def t_of(points: Array) -> Array:
            return coordinate.forward(first(points))

        def through(pieces: Function) -> Function:
            return lambda points: finish(pieces(t_of(points)))

        def by_cells(points: Array) -> Array:
            return self._cells[row, finish](first(points))

        panels, large = self.panels[row], x.size >= _CELLS_PAY
        if large and (row, finish) not in self._cells:
            self._cells[row, finish] = _cells_of(panels, coordinate, finish)
        out = blockwise(by_cells if large else through(panels), x)
        missed = np.flatnonzero(np.isnan(out))
        if large:
            fill_missing(out, x, through(panels), missed)
            missed = missed[np.isnan(out[missed])]
        if missed.size >= _EXTENSION_PAYS:
            for extension in self._extensions(row, blockwise(t_of, x[missed])):
                fill_missing(out, x, through(extension))
        return out

    def evaluate_all(self, t: Array) -> Array:
        """Return every function as a row, with NaN where it is not tabulated. Points on a panel share one product."""
        edges = self.panels[0].edges
        series = np.array([one.coefficients.T for one in self.panels]).swapaxes(0, 1)
        out = np.empty((len(self.panels), t.size))
        for block in blocks(t.size, BLOCK // 4):
            index = np.searchsorted(edges, t[block], side="right").astype(np.int16)  # which sorts by radix
            order, ends = np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))
            left, right = (edges.take(index[order] + k, mode="clip") for k in (-1, 0))
            points = t[block][order]
            basis = chebyshev.chebvander(
                ((points - left) - (right - points)) / (right - left), _PANEL_NODES - 1
            ).T
            parts = [series[k] @ basis[:, a:b] for k, (a, b) in enumerate(pairwise([0, *ends])) if a < b]
            places = np.empty_like(order)
            places[order] = np.arange(order.size)
            np.concatenate(parts, axis=1).take(places, axis=1, out=out[:, block])
        return out

    def _extensions(self, row: int, t: Array) -> list[Panels]:
        """Tabulate beyond each end, for this call alone, if enough points lie there."""
        start, stop = self.panels[row].edges[[0, -1]]
        extensions = []
        for end, limit, side in zip((start, stop), self.limits, (-1, 1)):
            beyond = side * (t - end)
            beyond = beyond[(beyond > 0) & (beyond < side * (limit - end))]
            if beyond.size >= _EXTENSION_PAYS:
                count = min(_MOST_DOUBLINGS, beyond.size // (2 * _PANEL_NODES))
                widths = (stop - start) / 8 * (2.0 ** np.arange(count) - 1)
                widths = widths[: np.searchsorted(widths, beyond.max(), side="right") + 1]
                edges = np.sort(end + side * np.minimum(widths, side * (limit - end)))
                extensions.append(fit_panels(self.source, edges, min(_BUDGET, beyond.size), self.hole)[row])
        return extensions
