"""A function served from piecewise polynomials, and from its source wherever those do not reach."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.batches import blocks, blockwise
from lnstats._numerics.piecewise import NODES, Cells, Panels, fit_panels
from lnstats._warnings import held_warnings, warn

BUDGET = 10_000  # evaluations of the source for one set of panels
CELLS_PAY = 30_000  # points
WING_PAYS = 400  # points

Map = Callable[[Array], Array]


class Table:
    """Functions of t, tabulated once between `edges` by `fit_panels`, and never outside `limits`."""

    def __init__(
        self,
        source: Callable[[Array], tuple[Array, Array]],
        edges: Array,
        limits: Array,
        hole: tuple[float, ...],
    ) -> None:
        self.source, self.limits, self.hole = source, limits, hole
        with held_warnings() as doubts:
            self.panels = fit_panels(source, edges, BUDGET, hole)
        self.doubts = set(doubts)
        self._cells: dict[int, Cells] = {}

    def evaluate(self, row: int, x: Array, to_t: Map, finish: Map) -> Array:
        """Return ``finish(f(to_t(x)))`` for the function numbered `row`, with NaN where it is not tabulated."""
        for doubt in self.doubts:
            warn(*doubt)

        def through(pieces: Map, points: Array) -> Array:
            return finish(pieces(to_t(points)))

        panels = self.panels[row]
        if x.size < CELLS_PAY:
            out = blockwise(partial(through, panels), x)
        else:
            if row not in self._cells:
                self._cells[row] = Cells(panels)
            out = blockwise(partial(through, self._cells[row]), x)
        missed = np.flatnonzero(np.isnan(out))
        if x.size >= CELLS_PAY and missed.size:
            missed = _fill(out, x, missed, partial(through, panels))
        if missed.size >= WING_PAYS:
            for wing in self._wings(row, blockwise(to_t, x[missed])):
                missed = _fill(out, x, missed, partial(through, wing))
        return out

    def _wings(self, row: int, t: Array) -> list[Panels]:
        """Tabulate beyond each end, for this call alone, if enough points lie there."""
        start, stop = self.panels[row].edges[[0, -1]]
        wings = []
        for end, limit, side in zip((start, stop), self.limits, (-1, 1)):
            beyond = side * (t - end)
            beyond = beyond[(beyond > 0) & (beyond < side * (limit - end))]
            if beyond.size >= WING_PAYS:
                widths = (stop - start) / 8 * (2.0 ** np.arange(min(48, beyond.size // (2 * NODES))) - 1)
                widths = widths[: np.searchsorted(widths, beyond.max(), side="right") + 1]
                edges = np.sort(end + side * np.minimum(widths, side * (limit - end)))
                wings.append(fit_panels(self.source, edges, min(BUDGET, beyond.size), self.hole)[row])
        return wings


def _fill(out: Array, x: Array, missed: Array, function: Map) -> Array:
    """Try `function` on the missed points, and return those that it misses too."""
    for block in blocks(missed.size):
        out[missed[block]] = function(x[missed[block]])
    return missed[np.isnan(out[missed])]
