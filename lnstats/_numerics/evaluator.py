"""The eight pointwise methods of any law, by whichever route is cheapest for the call."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, lazy
from lnstats._numerics.law import Law, kernel_logs
from lnstats._numerics.log_table import LogTable
from lnstats._numerics.logs import Logs
from lnstats._numerics.quantile_table import QuantileTable
from lnstats._numerics.quantiles import quantiles

TABLE_PAYS = 200  # points; about what the narrow table costs the kernel
TABLE_PAYS_FOR_QUANTILES = 50  # each takes several evaluations
WIDE_TABLE_PAYS = 3000  # points; by then enough fall outside the narrow one

_NARROW_SCORES = np.array([-4.5, -2.0, 0.0, 2.0, 4.5])
_WIDE_SCORES = np.array([-9.0, -5.0, -2.5, 0.0, 2.5, 5.0, 9.0])


class Evaluator:
    """Evaluates a law at 1-D float arrays of any values, and keeps the tables that it builds.

    The route depends only on the call, so an answer never changes with earlier ones.
    """

    def __init__(self, law: Law) -> None:
        self.law = law

    def evaluate(self, method: str, x: Array) -> Array:
        """Return a new array of pdf, logpdf, cdf, logcdf, sf, logsf, ppf or isf."""
        with np.errstate(all="ignore"):
            closed = self.law.closed_form(method, x)
            if closed is not None:
                return closed
            if method not in ("ppf", "isf"):
                table = self._table_for(x.size, TABLE_PAYS)
                return table.evaluate(method, x) if table else kernel_logs(self.law, x).select(method)
            lower = method == "ppf"
            if x.size >= WIDE_TABLE_PAYS and not self.law.varies:
                return self._inverse.evaluate(x, lambda p: np.log(p / (1 - p) if lower else (1 - p) / p))
            score = special.ndtri(x) if lower else -special.ndtri(x)
            return quantiles(self.law, score, self._table_for(x.size, TABLE_PAYS_FOR_QUANTILES))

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

    def _table_for(self, points: int, least: int) -> LogTable | None:
        if points < least or self.law.varies:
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
