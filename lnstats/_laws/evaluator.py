"""The eight pointwise methods of any law and their gradients, by whichever route is cheapest for the call."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lnstats._base.types import Array, lazy
from lnstats._laws.gradients import inverted, kernel_gradient, tail_gradient
from lnstats._laws.law import KERNEL_BLOCK, Estimated, Law, kernel_logs
from lnstats._laws.quantiles import QuantileTable, quantiles
from lnstats._laws.tables import GradientTable, LogTable
from lnstats._numerics.batches import blocks_of
from lnstats._numerics.special import (
    Logs,
)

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
