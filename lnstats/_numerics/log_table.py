"""A law's log density and log odds, tabulated.

The odds, logcdf - logsf, give either tail to full relative accuracy for one exponential, which is several
times cheaper than an error function.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._numerics.batches import fill_missing
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.law import Law, kernel_logs
from lnstats._numerics.logs import Logs
from lnstats._numerics.special import EPS, TINY, log_sigmoid, score_of_odds
from lnstats._numerics.table import Table

_DENSITY, _ODDS = 0, 1
_METHODS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "logpdf": (_DENSITY, lambda log: log),
    "pdf": (_DENSITY, np.exp),
    "cdf": (_ODDS, lambda odds: 1 / (1 + np.exp(-odds))),
    "sf": (_ODDS, lambda odds: 1 / (1 + np.exp(odds))),
    "logcdf": (_ODDS, log_sigmoid),
    "logsf": (_ODDS, lambda odds: log_sigmoid(-odds)),
}
# Relative; nearer to a finite end of the support, floats are too sparse to interpolate between.
_END_MARGIN = 1e-11


class LogTable:
    """Covers roughly the given normal scores, which are its first edges. The kernel takes the other points."""

    def __init__(self, law: Law, coordinate: Coordinate, scores: Array) -> None:
        self.law, self.coordinate = law, coordinate
        ends = np.array(law.support(), dtype=float)
        self.ends = np.where(
            np.isinf(ends), ends, ends + np.array([1, -1]) * (_END_MARGIN * np.abs(ends) + TINY)
        )

        def source(t: Array) -> tuple[Array, Array]:
            x = coordinate.inverse(t)
            pdf, cdf, sf = kernel_logs(law, x)
            rounding = 2 * EPS * np.abs(x) * np.exp(pdf - cdf - sf)
            tolerance = law.precision * np.maximum(1, np.abs(cdf - sf)) + rounding
            return np.array([pdf, cdf - sf]), np.array([tolerance, tolerance])

        edges = coordinate.edges(np.clip(law.guess(scores), *self.ends))
        self._table = Table(source, edges, coordinate.forward(self.ends), coordinate.hole)

    def evaluate(self, method: str, x: Array) -> Array:
        """Return the density, a tail, or the log of one."""
        row, finish = _METHODS[method]
        out = self._table.evaluate(row, x, self.coordinate.forward, finish)
        fill_missing(out, x, lambda rest: kernel_logs(self.law, rest).select(method))
        return out

    def logs(self, x: Array) -> Logs:
        """Return all three logs."""
        pdf, odds = (
            self._table.evaluate(row, x, self.coordinate.forward, np.asarray) for row in (_DENSITY, _ODDS)
        )
        logs = np.array([pdf, log_sigmoid(odds), log_sigmoid(-odds)])
        fill_missing(logs, x, partial(kernel_logs, self.law), np.flatnonzero(np.isnan(pdf + odds)))
        return Logs(*logs)

    def guess(self, score: Array) -> Array:
        """Return rough quantiles, between samples of the table where it reaches."""
        x = self.coordinate.inverse(np.interp(score, *self._samples, left=np.nan, right=np.nan))
        beyond = np.isnan(x)
        if beyond.any():
            x[beyond] = self.law.guess(score[beyond])
        return x

    @lazy
    def _samples(self) -> tuple[Array, Array]:
        panels = self._table.panels[_ODDS]
        t = np.linspace(panels.edges[:-1], panels.edges[1:], 64, endpoint=False, axis=1).ravel()
        score = score_of_odds(panels(t))
        known = np.isfinite(score)
        return (score[known], t[known]) if known.any() else (np.zeros(1), np.full(1, np.nan))
