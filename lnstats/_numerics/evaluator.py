"""The eight pointwise methods of any law, by whichever route is cheapest for the call."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lnstats._numerics.batches import blocks
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.law import Array, Law, Logs
from lnstats._numerics.lazy import lazy
from lnstats._numerics.quantiles import solve_quantiles
from lnstats._numerics.special import EPS, log_sigmoid
from lnstats._numerics.table import Table
from lnstats._warnings import AccuracyWarning, warn

TABLE_PAYS = 300  # points
TABLE_PAYS_FOR_QUANTILES = 80  # each takes several evaluations
INVERSE_TABLE_PAYS = 3000
KERNEL_BLOCK = 8192

_SCORE_EDGES = np.array([-9.0, -5.0, -2.5, 0.0, 2.5, 5.0, 9.0])
_ODDS_EDGES = np.array([-40.0, -15.0, -6.0, -2.5, 0.0, 2.5, 6.0, 15.0, 40.0])

# One table holds the log density (row 0) and the log odds, logcdf - logsf (row 1). The odds give either
# tail to full relative accuracy for one exponential, which is several times cheaper than an erfc.
_FROM_TABLE: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "logpdf": (0, lambda log: log),
    "pdf": (0, np.exp),
    "cdf": (1, lambda odds: 1 / (1 + np.exp(-odds))),
    "sf": (1, lambda odds: 1 / (1 + np.exp(odds))),
    "logcdf": (1, log_sigmoid),
    "logsf": (1, lambda odds: log_sigmoid(-odds)),
}


class Evaluator:
    """Evaluates a law at 1-D float arrays of any values. It keeps the tables that it builds."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def evaluate(self, method: str, x: Array) -> Array:
        """Return a new array of pdf, logpdf, cdf, logcdf, sf, logsf, ppf or isf."""
        with np.errstate(all="ignore"):
            closed = self.law.closed_form(method, x)
            if closed is not None:
                return closed
            if method in ("ppf", "isf"):
                return self._quantiles(x, 1 if method == "ppf" else -1)
            if self.law.varies or x.size < TABLE_PAYS:
                return _choose(method, kernel_logs(self.law, x))
            row, finish = _FROM_TABLE[method]
            out = self._table.evaluate(row, x, self._coordinate.forward, finish)
            missed = np.flatnonzero(np.isnan(out))
            for block in blocks(missed.size):
                out[missed[block]] = _choose(method, kernel_logs(self.law, x[missed[block]]))
            return out

    def logs(self, x: Array) -> Logs:
        """Return all three logs at the cost of one."""
        with np.errstate(all="ignore"):
            if self.law.varies or x.size < TABLE_PAYS:
                return kernel_logs(self.law, x)
            return self._tabulated_logs(x)

    def quantiles_at_odds(self, odds: Array) -> Array:
        """Return the points at these finite log odds, from the inverse table. Needs scalar parameters."""
        with np.errstate(all="ignore"):
            return self._tabulated_quantiles(odds, lambda same: same)

    def _tabulated_logs(self, x: Array) -> Logs:
        pdf, odds = (
            self._table.evaluate(row, x, self._coordinate.forward, lambda same: same) for row in (0, 1)
        )
        logs = np.array([pdf, log_sigmoid(odds), log_sigmoid(-odds)])
        missed = np.flatnonzero(np.isnan(pdf + odds))
        if missed.size:
            logs[:, missed] = kernel_logs(self.law, x[missed])
        return Logs(*logs)

    def _quantiles(self, p: Array, side: int) -> Array:
        if not self.law.varies and p.size >= INVERSE_TABLE_PAYS:
            return self._tabulated_quantiles(p, lambda q: np.log(q / (1 - q) if side > 0 else (1 - q) / q))
        return self._solve(
            side * special.ndtri(p), not self.law.varies and p.size >= TABLE_PAYS_FOR_QUANTILES
        )

    def _tabulated_quantiles(self, p: Array, to_odds: Callable[[Array], Array]) -> Array:
        of_odds, of_x = self._inverse_coordinates
        out = self._inverse_table.evaluate(0, p, lambda q: of_odds.forward(to_odds(q)), of_x.inverse)
        missed = np.flatnonzero(np.isnan(out))
        for block in blocks(missed.size):
            out[missed[block]] = self._solve(_score(to_odds(p[missed[block]])), tabulated=True)
        return out

    def _solve(self, score: Array, tabulated: bool) -> Array:
        low, high = self.law.support()
        out = np.where(score < 0, low, np.where(score > 0, high, np.nan))
        finite = np.flatnonzero(np.isfinite(score))
        for block in blocks(finite.size, KERNEL_BLOCK):
            law = self.law.take(finite[block])

            def logs(x: Array, rows: Array, law: Law = law) -> Logs:
                return self._tabulated_logs(x) if tabulated else kernel_logs(law.take(rows), x)

            wanted = score[finite[block]]
            start = self._read_off_table(wanted) if tabulated else law.guess(wanted)
            out[finite[block]] = solve_quantiles(law, logs, wanted, start)
        return out

    def _read_off_table(self, score: Array) -> Array:
        """Return rough quantiles, between samples of the table where it reaches."""
        x = self._coordinate.inverse(np.interp(score, *self._samples, left=np.nan, right=np.nan))
        beyond = np.isnan(x)
        if beyond.any():
            x[beyond] = self.law.guess(score[beyond])
        return x

    @lazy
    def _samples(self) -> tuple[Array, Array]:
        panels = self._table.panels[1]
        t = np.linspace(panels.edges[:-1], panels.edges[1:], 64, endpoint=False, axis=1).ravel()
        score = _score(panels(t))
        known = np.isfinite(score)
        return (score[known], t[known]) if known.any() else (np.zeros(1), np.full(1, np.nan))

    @lazy
    def _coordinate(self) -> Coordinate:
        return self.law.coordinate()

    @lazy
    def _inverse_coordinates(self) -> tuple[Coordinate, Coordinate]:
        """Coordinates for the log odds and for x. A pole in the density is a singularity in the odds."""
        if not isinstance(self._coordinate, Pole):
            return Coordinate(), self._coordinate
        _, cdf, sf = kernel_logs(self.law, np.array([self._coordinate.centre]))
        return Pole((cdf - sf)[0], 1e-8), Coordinate()

    @lazy
    def _interpolable(self) -> Array:
        """The support, less a margin at each finite end where floats are too sparse to interpolate between."""
        ends = np.array(self.law.support(), dtype=float)
        return np.where(np.isinf(ends), ends, ends + np.array([1, -1]) * (1e-11 * np.abs(ends) + 1e-300))

    @lazy
    def _table(self) -> Table:
        law, coordinate = self.law, self._coordinate

        def source(t: Array) -> tuple[Array, Array]:
            x = coordinate.inverse(t)
            pdf, cdf, sf = kernel_logs(law, x)
            values = np.array([pdf, cdf - sf])
            rounding = 2 * EPS * np.abs(x) * np.exp(pdf - cdf - sf)
            return values, law.precision * np.maximum(1, np.abs(values[1])) + np.array([rounding, rounding])

        marks = np.clip(law.guess(_SCORE_EDGES), *self._interpolable)
        return Table(source, coordinate.edges(marks), coordinate.forward(self._interpolable), coordinate.hole)

    @lazy
    def _inverse_table(self) -> Table:
        of_odds, coordinate = self._inverse_coordinates

        def source(argument: Array) -> tuple[Array, Array]:
            odds = of_odds.inverse(argument)
            x = self._solve(_score(odds), tabulated=True)
            pdf, cdf, sf = self._tabulated_logs(x)
            slack = 2 * self.law.precision * np.maximum(1, np.abs(odds)) * np.exp(cdf + sf - pdf)
            t = coordinate.forward(x)
            shift = coordinate.forward(x + 1e3 * (slack + 2 * EPS * np.abs(x))) - t
            return t[None], 1e-3 * shift[None] + 2 * EPS * np.abs(t)

        # An end at 0 costs no resolution, so only other ends limit the odds.
        ends = np.where(np.abs(self._interpolable) < 1e-299, [-np.inf, np.inf], self._interpolable)
        _, cdf, sf = kernel_logs(self.law, ends)
        edges = of_odds.edges(np.clip(_ODDS_EDGES, *(cdf - sf)))
        return Table(source, edges, of_odds.forward(cdf - sf), of_odds.hole)


def kernel_logs(law: Law, x: Array) -> Logs:
    """Evaluate the kernel at 1-D points of any value, inside the support or not."""
    low, high = law.support()
    inside = (x > low) & (x < high)
    if 0 < x.size <= KERNEL_BLOCK and inside.all():
        return _checked(law.kernel(x))
    logs = np.where([np.zeros(x.size, dtype=bool), x >= high, x <= low], 0.0, -np.inf)
    logs[:, np.isnan(x)] = np.nan
    at_edge = np.flatnonzero(((x == low) | (x == high)) & np.isfinite(x))
    if at_edge.size:
        logs[0, at_edge] = law.take(at_edge).edge_logpdf()
    rows = np.flatnonzero(inside)
    for block in blocks(rows.size, KERNEL_BLOCK):
        logs[:, rows[block]] = _checked(law.take(rows[block]).kernel(x[rows[block]]))
    return Logs(*logs)


def _checked(logs: Logs) -> Logs:
    if np.isnan(logs.pdf).any() or np.isnan(logs.cdf).any():
        warn("Some values are NaN: the parameters are too extreme for floats.", AccuracyWarning)
    return logs


def _choose(method: str, logs: Logs) -> Array:
    if method.startswith("log"):
        return getattr(logs, method[3:])
    return np.exp(getattr(logs, method))


def _score(odds: Array) -> Array:
    return np.copysign(special.ndtri_exp(log_sigmoid(-np.abs(odds))), odds)
