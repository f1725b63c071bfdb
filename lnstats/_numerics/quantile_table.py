"""A law's quantiles, tabulated against the log odds."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.batches import fill_missing
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.law import kernel_logs
from lnstats._numerics.log_table import LogTable
from lnstats._numerics.quantiles import quantiles
from lnstats._numerics.special import EPS, TINY, score_of_odds
from lnstats._numerics.table import Table

_EDGES = np.array([-40.0, -15.0, -6.0, -2.5, 0.0, 2.5, 6.0, 15.0, 40.0])
_POLE_RADIUS = 1e-8  # in the odds; a search takes the few points that fall within
_MAGNIFIED = 1e3  # the slack is magnified on its way into t, so that rounding does not swallow it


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
