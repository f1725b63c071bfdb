"""What an interval is, and how its level and side become normal scores."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from lnstats._base.checks import PROBABILITY, Domain, choice, number
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array

_SIGNS = {"both": [-1.0, 1.0], "upper": [1.0], "lower": [-1.0]}


class Interval(tuple[Any, Any]):
    """A pair ``(low, high)`` that also says how it was found.

    Attributes
    ----------
    low, high : float or ndarray
        The ends. One that does not exist, or was not asked for, is infinite or the edge of the domain.
    method : str
        "exact", "posterior", "fiducial", "wald", "bootstrap", "profile", "penalized profile" or "spacings". The last
        three may be "corrected" for a small sample, or "widened" by a rule of thumb where that could not be done.

    Examples
    --------
    >>> import lnstats
    >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
    >>> low, high = interval = result.mean_interval(side="upper")
    >>> print(f"{low} {high:.1f} {interval.method}")
    0.0 33.7 exact
    """

    __module__ = "lnstats"
    method: str

    def __new__(cls, low: Any, high: Any, method: str) -> Self:
        interval = super().__new__(cls, (end if np.ndim(end) else float(end) for end in (low, high)))
        interval.method = method
        return interval

    @property
    def low(self) -> Any:
        return self[0]

    @property
    def high(self) -> Any:
        return self[1]

    def __repr__(self) -> str:
        return f"Interval(low={self.low!r}, high={self.high!r}, method={self.method!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("interval", *self, self.method)


restores("interval")(Interval)


class Confidence(NamedTuple):
    """A checked level, and the signs of the ends that are asked for."""

    level: float
    signs: Array

    @classmethod
    def of(cls, level: Any, side: Any) -> "Confidence":
        signs = _SIGNS[choice(side, "side", _SIGNS)]
        return cls(number(level, "level", PROBABILITY), np.array(signs))

    @property
    def both(self) -> bool:
        return len(self.signs) == 2

    @property
    def z(self) -> float:
        """The normal score of each end's own confidence."""
        return float(-special.ndtri((1 - self.level) / 2) if self.both else special.ndtri(self.level))

    def interval(self, limits: Array, domain: Domain, method: str) -> Interval:
        """Complete the limits, which lie along the first axis, with the edges of the domain."""
        ends = dict(zip(self.signs, np.clip(limits, domain.low, domain.high)))
        low, high = (np.where(np.isnan(limits[0]), np.nan, edge) for edge in (domain.low, domain.high))
        return Interval(ends.get(-1, low), ends.get(1, high), method)
