"""How a law is evaluated: by its kernel, or by the tables that large calls pay for."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings, lazy
from lnstats._laws.gradients import inverted, kernel_gradient, tail_gradient, tolerances
from lnstats._laws.law import KERNEL_BLOCK, Estimated, Law, kernel_logs
from lnstats._laws.quantiles import quantiles
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.points import blocks_of, fill_missing
from lnstats._numerics.special import (
    EPS,
    LARGEST_LOG,
    TINY,
    Logs,
    log_sigmoid,
    normal_score_of_odds,
)
from lnstats._numerics.table import Table, Tabulable

# Tables that replace a law's kernel in large calls.
#
# They hold the log density and the log odds, logcdf - logsf, which give either tail for one exponential.

_POLE_ODDS = 1e-8  # in the odds; a search takes the few points that fall within
_EDGES = np.array([-40.0, -15.0, -6.0, -2.5, 0.0, 2.5, 6.0, 15.0, 40.0])
_MAGNIFIED = 1e3  # the allowance is magnified on its way into t, so that rounding does not swallow it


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


def _table(law: Law, coordinate: Coordinate, normal_scores: Array, source: Tabulable) -> tuple[Table, Array]:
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


class QuantileTable:
    """Inverts a `LogTable`. A search takes the points that it does not cover."""

    def __init__(self, forward: LogTable) -> None:
        self.forward, law = forward, forward.law
        of_odds, of_x = Coordinate(), forward.scale
        if isinstance(of_x, Pole):  # a pole in the density is a singularity in the odds
            _, cdf, sf = kernel_logs(law, np.array([of_x.centre]))
            of_odds, of_x = Pole((cdf - sf)[0], _POLE_ODDS), Coordinate()

        def source(argument: Array) -> tuple[Array, Array]:
            odds = of_odds.inverse(argument)
            x = quantiles(forward, normal_score_of_odds(odds))
            pdf, cdf, sf = forward.kernel(x)
            allowance = 2 * law.precision * np.maximum(1, np.abs(odds)) * np.exp(cdf + sf - pdf)
            t = of_x.forward(x)
            shift = (1 / _MAGNIFIED) * (of_x.forward(x + _MAGNIFIED * (allowance + 2 * EPS * np.abs(x))) - t)
            return t[None], (shift + 2 * EPS * np.abs(t))[None]

        # An end at 0 costs no resolution, so only other ends limit the odds.
        _, cdf, sf = kernel_logs(law, np.where(np.abs(forward.ends) <= TINY, [-np.inf, np.inf], forward.ends))
        edges = of_odds.edges(np.clip(_EDGES, *(cdf - sf)))
        self._table = Table(source, edges, of_odds.forward(cdf - sf), of_odds.hole)
        self._of_odds, self._of_x = of_odds, of_x

    def evaluate(self, p: Array, to_odds: Callable[[Array], Array]) -> Array:
        """Return the points at the log odds ``to_odds(p)``."""
        out = self._table.evaluate(0, p, lambda q: self._of_odds.forward(to_odds(q)), self._of_x.inverse)
        fill_missing(out, p, lambda q: quantiles(self.forward, normal_score_of_odds(to_odds(q))))
        return out


# The eight pointwise methods of any law and their gradients, by whichever route is cheapest for the call.

TABLE_PAYS = 350  # points; the narrow table costs the kernels what 220 to 600 of them do
TABLE_PAYS_FOR_QUANTILES = 50  # each takes several evaluations
WIDE_TABLE_PAYS = 3000  # points; by then enough fall outside the narrow one

_NARROW_Z = np.array([-4.2, -2.4, -1.1, 0.0, 1.1, 2.4, 4.2])
_WIDE_Z = np.array([-9.0, -5.0, -2.5, 0.0, 2.5, 5.0, 9.0])


class Evaluator:
    """Evaluates a law at 1-D float arrays of any values, and keeps the tables that it builds.

    The route depends only on the call, so an answer never changes with earlier ones.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        self._forms: dict[Law, Evaluator] = {}
        self._gradient_tables: dict[tuple[bool, bool], Callable[[Array], Array]] = {}

    def serving(self, points: float) -> "Evaluator":
        """Return the evaluator for a call of this size, which is infinite for an integral."""
        law = self.law.serving(points)
        return self if law is self.law else self._forms.setdefault(law, Evaluator(law))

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
            if self._tabulates(x.size, WIDE_TABLE_PAYS):
                return self._inverse.evaluate(x, lambda p: side * np.log(p / (1 - p)))
            table = self._table_for(x.size, TABLE_PAYS_FOR_QUANTILES)
            return quantiles(table or self.law, side * special.ndtri(x))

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
            layout = (coordinate.coarse(), _NARROW_Z) if key[0] else (coordinate, _WIDE_Z)
            self._gradient_tables[key] = GradientTable(self.law, *layout, of_odds)
        return self._gradient_tables[key](x)

    def logs(self, x: Array) -> Logs:
        """Return all three logs at the cost of one."""
        with np.errstate(all="ignore"):
            table = self._table_for(x.size, TABLE_PAYS)
            return table.kernel(x) if table else kernel_logs(self.law, x)

    def errors(self, x: Array) -> tuple[Array, Array]:
        """Return the absolute error of cdf and sf, and marks on the points that are doubtful."""
        if self.law.exact:
            return Estimated.exact(self.logs(x), x)[1:]
        (low, high), error, doubtful = (
            self.law.support(),
            np.where(np.isnan(x), x, 0.0),
            np.zeros(x.size, bool),
        )
        for rows in blocks_of((x > low) & (x < high), KERNEL_BLOCK):
            _, error[rows], doubtful[rows] = self.law.estimate(x[rows])
        return error, doubtful

    def doubts(self, x: Array) -> bool:
        """Whether any of these points is too far out for the documented accuracy."""
        return not self.law.exact and bool(self.errors(x)[1].any())

    def at_odds(self, odds: Array) -> Array:
        """Return the points at these log odds, always from the tables. Needs scalar parameters."""
        with np.errstate(all="ignore"):
            return self._inverse.evaluate(odds, np.asarray)

    def tabulated_logpdf(self, x: Array) -> Array:
        """Return the log density, always from the tables that `at_odds` builds."""
        with np.errstate(all="ignore"):
            return self._wide.evaluate("logpdf", x)

    def _tabulates(self, points: int, least: int) -> bool:
        return points >= max(least, self.law.table_pays) and not self.law.varies

    def _table_for(self, points: int, least: int) -> LogTable | None:
        if not self._tabulates(points, least):
            return None
        return self._narrow if points < WIDE_TABLE_PAYS else self._wide

    @lazy
    def _narrow(self) -> LogTable:
        return LogTable(self.law, self.law.coordinate().coarse(), _NARROW_Z)

    @lazy
    def _wide(self) -> LogTable:
        return LogTable(self.law, self.law.coordinate(), _WIDE_Z)

    @lazy
    def _inverse(self) -> QuantileTable:
        return QuantileTable(self._wide)
