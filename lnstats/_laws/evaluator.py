"""The eight pointwise methods of any law, by whichever route is cheapest for the call.

Tables hold the log density and the log odds, logcdf - logsf, which give either tail for one exponential.
Quantiles come from Newton's method on the normal score, which is nearly linear where the cdf is not.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import Held, held_warnings, pass_on
from lnstats._laws.gradients import inverted, kernel_gradient, tail_gradient, tolerances
from lnstats._laws.law import KERNEL_BLOCK, Law, kernel_logs
from lnstats._numerics.batches import blocks, fill_missing
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.points import choose, larger, pick, smaller, some, taken
from lnstats._numerics.roots import newton
from lnstats._numerics.special import (
    EPS,
    HUGE,
    LARGEST_LOG,
    TINY,
    Logs,
    log_sigmoid,
    score_of_odds,
)
from lnstats._numerics.table import Source, Table

TABLE_PAYS = 200  # points; about what the narrow table costs the kernel
TABLE_PAYS_FOR_QUANTILES = 50  # each takes several evaluations
WIDE_TABLE_PAYS = 3000  # points; by then enough fall outside the narrow one

_NARROW_SCORES = np.array([-4.2, -2.4, -1.1, 0.0, 1.1, 2.4, 4.2])
_WIDE_SCORES = np.array([-9.0, -5.0, -2.5, 0.0, 2.5, 5.0, 9.0])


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
_DEEPER = 3.0
_NEAR = 0.1  # in normal score; doubt about a trial point further off does not touch the answer
_SOUND_SLOPE = 100.0  # normal scores within which the slope keeps its digits
_LEAST_FIRST_STEP = 1e-3  # of the start; a far smaller step would be lost to rounding

_EDGES = np.array([-40.0, -15.0, -6.0, -2.5, 0.0, 2.5, 6.0, 15.0, 40.0])
_POLE_RADIUS = 1e-8  # in the odds; a search takes the few points that fall within
_MAGNIFIED = 1e3  # the slack is magnified on its way into t, so that rounding does not swallow it


def _table(law: Law, coordinate: Coordinate, scores: Array, source: Source) -> tuple[Table, Array]:
    """Return a table whose first edges are at about these normal scores, and the values that it can never pass."""
    ends = np.array(law.support(), dtype=float)
    margin = _END_MARGIN * np.abs(ends) + TINY
    ends = np.where(np.isinf(ends), ends, ends + np.array([1, -1]) * margin)
    edges = coordinate.edges(np.clip(law.guess(scores), *ends))
    return Table(source, edges, coordinate.forward(ends), coordinate.hole), ends


class LogTable:
    """Covers roughly the given normal scores. The kernel takes the other points."""

    def __init__(self, law: Law, coordinate: Coordinate, scores: Array) -> None:
        self.law, self.coordinate = law, coordinate

        def source(t: Array) -> tuple[Array, Array]:
            x = coordinate.inverse(t)
            pdf, cdf, sf = kernel_logs(law, x)
            rounding = 2 * EPS * np.abs(x) * np.exp(pdf - cdf - sf)
            depth = np.abs(cdf - sf)
            sizes = np.maximum(1, [np.minimum(depth, _DEEPER * np.maximum(np.abs(pdf), 1)), depth])
            return np.array([pdf, cdf - sf]), law.precision * sizes + rounding

        self._table, self.ends = _table(law, coordinate, scores, source)

    def evaluate(self, method: str, x: Array) -> Array:
        """Return the density, a tail, or the log of one."""
        row, finish = _METHODS[method]
        out = self._table.evaluate(row, x, self.coordinate, finish)
        fill_missing(out, x, lambda rest: kernel_logs(self.law, rest).select(method))
        # A polynomial may round past 1.
        return np.minimum(out, 1.0, out=out) if method in ("cdf", "sf") else out

    def logs(self, x: Array) -> Logs:
        """Return all three logs."""
        pdf, odds = (self._table.evaluate(row, x, self.coordinate, np.asarray) for row in (_DENSITY, _ODDS))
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


class GradientTable:
    """The same for `kernel_gradient`."""

    def __init__(self, law: Law, coordinate: Coordinate, scores: Array, of_odds: bool) -> None:
        self.coordinate, self.exact = coordinate, partial(kernel_gradient, law, of_odds=of_odds)

        def source(t: Array) -> tuple[Array, Array]:
            found = self.exact(coordinate.inverse(t))
            return found, tolerances(law, found)

        self._table = _table(law, coordinate, scores, source)[0]

    def __call__(self, x: Array) -> Array:
        out = self._table.evaluate_all(self.coordinate.forward(x))
        fill_missing(out, x, self.exact, np.flatnonzero(np.isnan(out.sum(axis=0))))
        return out


def quantiles(law: Law, score: Array, table: LogTable | None = None) -> Array:
    """Return the points with these normal scores, searching on a table if there is one."""
    low, high = law.support()
    out = np.where(score < 0, low, np.where(score > 0, high, np.nan))
    finite = np.flatnonzero(np.isfinite(score))
    for block in blocks(finite.size, KERNEL_BLOCK):
        out[finite[block]] = _search(law.take(finite[block]), score[finite[block]], table)
    return out


def _search(law: Law, score: Array, table: LogTable | None) -> Values:
    low, high = law.support()
    first, last = np.nextafter(low, high), np.nextafter(high, low)
    start = smaller(larger((table or law).guess(score), first), last)
    single = score.size == 1 and not law.varies  # scalars take a tenth of the time
    start, score = (start[0], score[0]) if single else (start, score)
    # Beside a finite end the unknown is the log of the distance from it, in units of the guess's.
    from_low = np.isfinite(low) & ~(high - start < start - low)
    edge, side = choose(from_low, low, high), 2.0 * from_low - 1
    bounded = np.isfinite(edge)
    state = start, edge, side, bounded, smaller(larger(start - edge, -HUGE), HUGE)
    doubts: Held = []

    def position(v: Values, rows: Any) -> Values:
        start, edge, side, bounded, unit = taken(state, rows)
        log = side * v
        return choose(bounded, choose(log > -0.5, start + unit * np.expm1(log), edge + unit * np.exp(log)), v)

    def miss(v: Values, rows: Any) -> tuple[Values, Values]:
        wanted, (_, edge, side, bounded, _) = position(v, rows), taken(state, rows)
        x = smaller(larger(wanted, pick(first, rows)), pick(last, rows))
        with held_warnings() as held:
            found = table.logs(x.reshape(-1)) if table else kernel_logs(law.take(rows), x.reshape(-1))
        stretch = choose(bounded, abs(x - edge), 1.0)
        z, slope = (taken(found, 0) if single else found).score_and_slope(stretch)
        value = z - pick(score, rows)
        if held and some(abs(value) < _NEAR):
            doubts.extend(held)
        step = choose(bounded, stretch * np.expm1(-side * value / slope), value / slope)
        unresolvable = (abs(step) <= np.spacing(abs(x))) & (slope < np.inf) & (abs(z) < _SOUND_SLOPE)
        past_floats = (wanted - x) * value < 0
        return choose(unresolvable | past_floats, np.float64(0.0), value), slope

    first_step: Values = 4.0
    if some(~bounded):
        spread = 4 * law.spread()
        spread = larger(choose(np.isfinite(spread), spread, 1 + abs(start)), _LEAST_FIRST_STEP * abs(start))
        first_step = choose(bounded, first_step, spread)
    v = newton(miss, choose(bounded, np.float64(0.0), start), first_step, 2 * law.precision, smooth=True)
    pass_on(doubts)
    return smaller(larger(position(v, ...), low), high)


class QuantileTable:
    """Inverts a `LogTable`. A search takes the points that it does not cover."""

    def __init__(self, forward: LogTable) -> None:
        self.forward, law = forward, forward.law
        of_odds, of_x = Coordinate(), forward.coordinate
        if isinstance(of_x, Pole):  # a pole in the density is a singularity in the odds
            _, cdf, sf = kernel_logs(law, np.array([of_x.centre]))
            of_odds, of_x = Pole((cdf - sf)[0], _POLE_RADIUS), Coordinate()

        def source(argument: Array) -> tuple[Array, Array]:
            odds = of_odds.inverse(argument)
            x = quantiles(law, score_of_odds(odds), forward)
            pdf, cdf, sf = forward.logs(x)
            slack = 2 * law.precision * np.maximum(1, np.abs(odds)) * np.exp(cdf + sf - pdf)
            t = of_x.forward(x)
            shift = (1 / _MAGNIFIED) * (of_x.forward(x + _MAGNIFIED * (slack + 2 * EPS * np.abs(x))) - t)
            return t[None], (shift + 2 * EPS * np.abs(t))[None]

        # An end at 0 costs no resolution, so only other ends limit the odds.
        _, cdf, sf = kernel_logs(law, np.where(np.abs(forward.ends) <= TINY, [-np.inf, np.inf], forward.ends))
        edges = of_odds.edges(np.clip(_EDGES, *(cdf - sf)))
        self._table = Table(source, edges, of_odds.forward(cdf - sf), of_odds.hole)
        self._of_odds, self._of_x = of_odds, of_x

    def evaluate(self, p: Array, to_odds: Callable[[Array], Array]) -> Array:
        """Return the points at the log odds ``to_odds(p)``."""
        out = self._table.evaluate(0, p, lambda q: self._of_odds.forward(to_odds(q)), self._of_x.inverse)
        fill_missing(out, p, lambda q: quantiles(self.forward.law, score_of_odds(to_odds(q)), self.forward))
        return out


class Evaluator:
    """Evaluates a law at 1-D float arrays of any values, and keeps the tables that it builds.

    The route depends only on the call, so an answer never changes with earlier ones.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        self._gradient_tables: dict[tuple[bool, bool], tuple[GradientTable, Held]] = {}

    def serving(self, points: int) -> "Evaluator":
        """Return the evaluator for a call of this size."""
        return self if points <= self.law.few else self._bulk

    @lazy
    def _bulk(self) -> "Evaluator":
        return Evaluator(self.law.bulk)

    @lazy
    def integrating(self) -> "Evaluator":
        """The evaluator for integrals."""
        law = self.law.integrable
        return self if law is self.law else self._bulk if law is self.law.bulk else Evaluator(law)

    def evaluate(self, method: str, x: Array) -> Array:
        """Return a new array of pdf, logpdf, cdf, logcdf, sf, logsf, ppf or isf."""
        with np.errstate(all="ignore"):
            closed = self.law.closed_form(method, x)
            if closed is not None:
                return closed
            if method not in ("ppf", "isf"):
                table = self._table_for(x.size, TABLE_PAYS)
                return table.evaluate(method, x) if table else kernel_logs(self.law, x).select(method)
            side = 1 if method == "ppf" else -1
            if x.size >= max(WIDE_TABLE_PAYS, self.law.table_pays) and not self.law.varies:
                return self._inverse.evaluate(x, lambda p: side * np.log(p / (1 - p)))
            return quantiles(
                self.law, side * special.ndtri(x), self._table_for(x.size, TABLE_PAYS_FOR_QUANTILES)
            )

    def gradient(self, method: str, x: Array) -> Array:
        """Return rows of one of those methods or "logodds", and of its derivatives in its argument and shapes."""
        with np.errstate(all="ignore"):
            if method in ("ppf", "isf"):
                found = self.evaluate(method, x)
                return inverted(self.law, 1 if method == "ppf" else -1, x, found, self._gradient(found, True))
            if not method.endswith("pdf"):
                found = self._gradient(x, True)
                return found if method == "logodds" else tail_gradient(method, found)
            found = self._gradient(x, False)
            if method == "pdf":
                found[1:] *= np.exp(found[0], out=found[0])
            return found

    def _gradient(self, x: Array, of_odds: bool) -> Array:
        if not self._tabulates(x.size, TABLE_PAYS):
            return kernel_gradient(self.law, x, of_odds)
        if (key := (x.size < WIDE_TABLE_PAYS, of_odds)) not in self._gradient_tables:
            coordinate = self.law.coordinate()
            layout = (coordinate.coarse(), _NARROW_SCORES) if key[0] else (coordinate, _WIDE_SCORES)
            with held_warnings() as held:
                self._gradient_tables[key] = GradientTable(self.law, *layout, of_odds), held
        table, held = self._gradient_tables[key]
        pass_on(held)
        return table(x)

    def logs(self, x: Array) -> Logs:
        """Return all three logs at the cost of one."""
        with np.errstate(all="ignore"):
            table = self._table_for(x.size, TABLE_PAYS)
            return table.logs(x) if table else kernel_logs(self.law, x)

    def at_odds(self, odds: Array) -> Array:
        """Return the points at these log odds, always from the tables. Needs scalar parameters."""
        with np.errstate(all="ignore"):
            return self._inverse.evaluate(odds, np.asarray)

    def tabulated_logpdf(self, x: Array) -> Array:
        """Return the log density, always from the tables that `at_odds` builds."""
        with np.errstate(all="ignore"):
            return self._wide.evaluate("logpdf", x)

    def _tabulates(self, points: int, least: int) -> bool:
        return points >= max(least, self.law.table_pays) and self.law.tabulated and not self.law.varies

    def _table_for(self, points: int, least: int) -> LogTable | None:
        if not self._tabulates(points, least):
            return None
        return self._narrow if points < WIDE_TABLE_PAYS else self._wide

    @lazy
    def _narrow(self) -> LogTable:
        return LogTable(self.law, self.law.coordinate().coarse(), _NARROW_SCORES)

    @lazy
    def _wide(self) -> LogTable:
        return LogTable(self.law, self.law.coordinate(), _WIDE_SCORES)

    @lazy
    def _inverse(self) -> QuantileTable:
        return QuantileTable(self._wide)
