"""How much of a fitted law its data could have shown."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.observable import normal_score_at

MOSTLY = 0.5  # of a law
_MOST_DECIMALS = 10  # of a percentage


class Sight(NamedTuple):
    """Two ranges of normal scores, each the widest that any row had."""

    #: Beyond it nothing was recorded.
    window: Array
    #: Beyond it, what was recorded is censored. An end without censored rows is infinite.
    resolved: Array

    @classmethod
    def of(cls, dist: Any, law: tuple[Values, ...], data: Observations) -> Self:
        """Take parameters that may have a value for each row."""

        def outermost(x: Values, extreme: Callable[..., float]) -> float:
            by_row = any(map(np.ndim, law))
            found = extreme(x)
            return found if np.isinf(found) else extreme(normal_score_at(dist, law, x if by_row else found))

        (below, above), (first, last) = data.open_ends, data.truncation
        lowest = np.where(below, data.high, data.low) if below.any() else -np.inf
        highest = np.where(above, data.low, data.high) if above.any() else np.inf
        with np.errstate(all="ignore"), held_warnings():  # rough scores will do
            pairs = (first, last), (lowest, highest)
            return cls(*(np.array([outermost(low, np.min), outermost(high, np.max)]) for low, high in pairs))

    @property
    def unseen(self) -> float:
        """The fraction of the law that lies outside the window."""
        return float(tails_of(self.window).sum())

    @property
    def percentage(self) -> str:
        """That fraction, with the digits that tell it from the whole."""
        decimals = np.clip(-np.log10(max(1 - self.unseen, 10.0**-_MOST_DECIMALS)) - 1, 0, _MOST_DECIMALS)
        return f"{self.unseen:.{int(decimals)}%}"


def tails_of(ends: Array) -> Array:
    """Return the probabilities below and above a range of normal scores."""
    return special.ndtr(ends * [1, -1])
