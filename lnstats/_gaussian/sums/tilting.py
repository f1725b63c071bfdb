"""Each term's mean given the range of a sum of lognormals.

E[exp(X_i); event] is the term's mean times the event's probability under the tilted law, in which the means of
the logs are moved by their covariances with X_i. So only a ratio of probabilities is needed.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._laws.law import Law
from lnstats._numerics.special import Logs, log_expm1

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)

#: Takes points inside the support, and their rows in the call. The logs have a row for the sum's own law, and then
#: one for each tilted law.
Tilted = Callable[[Array, Array], Logs]


def log_ratios(
    law: Law, tilted: Tilted, count: int, low: Array, high: Array, narrow: float | None = None
) -> Array:
    """Return the log of each range's probability under `count` tilted laws, over that under the law itself.

    A range that holds less than the `narrow` share of its tail is integrated, since a difference would lose too much.
    """
    first, last = law.support()
    ends = []
    for x in low, high:
        tails = np.repeat(np.where([x >= last, x <= first], 0.0, -np.inf)[:, None], count + 1, axis=1)
        if (rows := np.flatnonzero((x > first) & (x < last))).size:
            tails[..., rows] = tilted(x[rows], rows)[1:]
        ends.append(tails)
    (before, start), (stop, after) = ends
    whole, left_out = np.where(stop < start, [stop, before], [start, after])
    masses = whole + log_expm1(np.minimum(left_out - whole, 0.0))
    narrow = law.precision**0.3 if narrow is None else narrow
    if (rows := np.flatnonzero(masses[0] < whole[0] + np.log(narrow))).size:
        points = low[rows] + np.outer((1 + _NODES) / 2, (high - low)[rows])
        densities = np.array([tilted(x, rows).pdf for x in points])
        masses[:, rows] = special.logsumexp(densities, axis=0, b=_WEIGHTS[:, None, None])
    return masses[1:] - masses[0]


def stacked(logs: Iterable[Logs]) -> Logs:
    """Put the logs of several laws in rows."""
    return Logs(*np.stack(list(logs), axis=1))
