"""A function served from piecewise polynomials, and from its source wherever those do not reach."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.batches import blockwise, fill_missing
from lnstats._numerics.piecewise import NODES, Cells, Panels, fit_panels
from lnstats._warnings import held_warnings, warn

_BUDGET = 10_000  # evaluations of the source for one set of panels; more are chasing noise
CELLS_PAY = 30_000  # points, at which building cells costs what they save
_EXTENSION_PAYS = 400  # points beyond an end, which cost the source as much as some panels would
_MOST_DOUBLINGS = 48  # of an extension's panels; they then span any float's log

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
            self.panels = fit_panels(source, edges, _BUDGET, hole)
        self.doubts = set(doubts)
        self._cells: dict[int, Cells] = {}

    def evaluate(self, row: int, x: Array, to_t: Map, finish: Map) -> Array:
        """Return ``finish(f(to_t(x)))`` for the function numbered `row`, with NaN where it is not tabulated."""
        for doubt in self.doubts:
            warn(*doubt)

        def through(pieces: Map) -> Map:
            return lambda points: finish(pieces(to_t(points)))

        panels, large = self.panels[row], x.size >= CELLS_PAY
        if large and row not in self._cells:
            self._cells[row] = Cells(panels)
        out = blockwise(through(self._cells[row] if large else panels), x)
        missed = np.flatnonzero(np.isnan(out))
        if large:
            fill_missing(out, x, through(panels), missed)
            missed = missed[np.isnan(out[missed])]
        if missed.size >= _EXTENSION_PAYS:
            for extension in self._extensions(row, blockwise(to_t, x[missed])):
                fill_missing(out, x, through(extension))
        return out

    def _extensions(self, row: int, t: Array) -> list[Panels]:
        """Tabulate beyond each end, for this call alone, if enough points lie there."""
        start, stop = self.panels[row].edges[[0, -1]]
        extensions = []
        for end, limit, side in zip((start, stop), self.limits, (-1, 1)):
            beyond = side * (t - end)
            beyond = beyond[(beyond > 0) & (beyond < side * (limit - end))]
            if beyond.size >= _EXTENSION_PAYS:
                widths = (
                    (stop - start)
                    / 8
                    * (2.0 ** np.arange(min(_MOST_DOUBLINGS, beyond.size // (2 * NODES))) - 1)
                )
                widths = widths[: np.searchsorted(widths, beyond.max(), side="right") + 1]
                edges = np.sort(end + side * np.minimum(widths, side * (limit - end)))
                extensions.append(fit_panels(self.source, edges, min(_BUDGET, beyond.size), self.hole)[row])
        return extensions
