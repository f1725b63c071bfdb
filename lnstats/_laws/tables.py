"""Tables that replace a law's kernel in large calls.

They hold the log density and the log odds, logcdf - logsf, which give either tail for one exponential.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import held_warnings
from lnstats._laws.gradients import kernel_gradient, tolerances
from lnstats._laws.law import SPAN, Law, kernel_logs
from lnstats._numerics.batches import fill_missing
from lnstats._numerics.coordinates import Coordinate, Logarithmic, Pole
from lnstats._numerics.special import (
    EPS,
    LARGEST_LOG,
    TINY,
    Logs,
    log_sigmoid,
    normal_score_of_odds,
)
from lnstats._numerics.table import Source, Table


def _probability(odds: Array) -> Array:
    """Return the logistic function, in the form that reaches subnormal numbers."""
    ratio = np.minimum(odds, LARGEST_LOG)
    np.exp(ratio, out=ratio)
    ratio /= 1 + ratio
    return ratio


_DENSITY, _ODDS = 0, 1
_METHODS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "logpdf": (_DENSITY, lambda log: log),
    "pdf": (_DENSITY, np.exp),
    "cdf": (_ODDS, _probability),
    "sf": (_ODDS, lambda odds: _probability(-odds)),
    "logcdf": (_ODDS, log_sigmoid),
    "logsf": (_ODDS, lambda odds: log_sigmoid(-odds)),
}
# Relative; nearer to a finite end of the support, floats are too sparse to interpolate between.
_END_MARGIN = 1e-11

# A density's rounding grows with the odds, but its error may pass its own log's by only so much.
_ODDS_ALLOWED = 3.0
_NEAR_EDGE = 10.0  # times the body's size
_POLE_RADIUS = 1e-7  # of the body's size; a table leaves so few points to the kernel


def _table(law: Law, coordinate: Coordinate, normal_scores: Array, source: Source) -> tuple[Table, Array]:
    """Return a table whose first edges are at about these normal scores, and the values that it can never pass."""
    ends = np.array(law.support(), dtype=float)
    margin = _END_MARGIN * np.abs(ends) + TINY
    ends = np.where(np.isinf(ends), ends, ends + np.array([1, -1]) * margin)
    marks, breaks = np.clip(law.guess(normal_scores), *ends), law.breaks()
    edges = coordinate.edges(
        np.union1d(marks, breaks[(breaks > marks[0]) & (breaks < marks[-1])]) if breaks.size else marks
    )
    return Table(source, edges, coordinate.forward(ends), coordinate.hole), ends


class LogTable(Law):
    """The same law, from a table that covers roughly the given normal scores. Its own kernel takes other points."""

    def __init__(self, law: Law, coordinate: Coordinate, normal_scores: Array) -> None:
        self.law, self.scale, self.precision = law, coordinate, law.precision

        def source(t: Array) -> tuple[Array, Array]:
            x = coordinate.inverse(t)
            pdf, cdf, sf = kernel_logs(law, x)
            rounding = 2 * EPS * np.abs(x) * np.exp(pdf - cdf - sf)
            odds = np.abs(cdf - sf)
            sizes = np.maximum(1, [np.minimum(odds, _ODDS_ALLOWED * np.maximum(np.abs(pdf), 1)), odds])
            return np.array([pdf, cdf - sf]), law.precision * sizes + rounding

        self._table, self.ends = _table(law, coordinate, normal_scores, source)

    def evaluate(self, method: str, x: Array) -> Array:
        """Return the density, a tail, or the log of one."""
        row, finish = _METHODS[method]
        out = self._table.evaluate(row, x, self.scale, finish)
        fill_missing(out, x, lambda rest: kernel_logs(self.law, rest).select(method))
        # A polynomial may round past 1.
        return np.minimum(out, 1.0, out=out) if method in ("cdf", "sf") else out

    def support(self) -> tuple[Values, Values]:
        return self.law.support()

    def spread(self) -> Values:
        return self.law.spread()

    def kernel(self, x: Array) -> Logs:
        pdf, odds = (self._table.evaluate(row, x, self.scale, np.asarray) for row in (_DENSITY, _ODDS))
        logs = np.array([pdf, log_sigmoid(odds), log_sigmoid(-odds)])
        fill_missing(logs, x, partial(kernel_logs, self.law), np.flatnonzero(np.isnan(pdf + odds)))
        return Logs(*logs)

    def guess(self, normal_score: Array) -> Array:
        """Return rough quantiles, between samples of the table where it reaches."""
        x = self.scale.inverse(np.interp(normal_score, *self._samples, left=np.nan, right=np.nan))
        beyond = np.isnan(x)
        if beyond.any():
            x[beyond] = self.law.guess(normal_score[beyond])
        return x

    @lazy
    def _samples(self) -> tuple[Array, Array]:
        panels = self._table.panels[_ODDS]
        t = np.linspace(panels.edges[:-1], panels.edges[1:], 64, endpoint=False, axis=1).ravel()
        normal_score = normal_score_of_odds(panels(t))
        known = np.isfinite(normal_score)
        return (normal_score[known], t[known]) if known.any() else (np.zeros(1), np.full(1, np.nan))


class GradientTable:
    """The same for `kernel_gradient`."""

    def __init__(self, law: Law, coordinate: Coordinate, normal_scores: Array, of_odds: bool) -> None:
        self.coordinate, self.exact = coordinate, partial(kernel_gradient, law, of_odds=of_odds)

        def source(t: Array) -> tuple[Array, Array]:
            with held_warnings() as doubts:
                found = self.exact(coordinate.inverse(t))
            # Doubt about a node, as beside a pole, would spread to its panel. So these panels are left to the kernel.
            return found * (np.nan if doubts else 1.0), tolerances(law, found)

        self._table = _table(law, coordinate, normal_scores, source)[0]

    def __call__(self, x: Array) -> Array:
        out = self._table.evaluate_all(self.coordinate.forward(x))
        fill_missing(out, x, self.exact, np.flatnonzero(np.isnan(out.sum(axis=0))))
        return out


def rough_at_zero(law: Law) -> Coordinate:
    """Return the coordinate for a sum or product of many terms, which is seldom smooth at 0."""
    (low, high), (first, median, last) = law.support(), law.guess(SPAN)
    if np.isfinite(low) and np.isfinite(high):
        return Coordinate()
    edge = low if np.isfinite(low) else high
    # From an edge far beyond the body's own size, floats would not tell its points apart.
    if abs(edge) < _NEAR_EDGE * max(abs(first), abs(last)):
        return Logarithmic(edge, median - edge)
    if first < 0 < last:
        return Pole(0.0, _POLE_RADIUS * np.abs(law.guess(np.array([-0.3, 0.3]))).max())
    return Logarithmic(0.0, median)
