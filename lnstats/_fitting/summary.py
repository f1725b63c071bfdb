"""Rough statistics of one sample, whatever its censoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._data.observations import Observations
from lnstats._data.sorted import midpoints

NORMAL_IQR = 1.349  # standard deviations between a normal law's quartiles


@dataclass(frozen=True, eq=False)
class Summary:
    """Rough statistics to start from. A censored observation counts as its limit, or the middle of its interval."""

    points: Array
    weights: Array
    #: The highest point at which a support could begin.
    ceiling: float = np.nan

    @classmethod
    def of(cls, data: Observations) -> "Summary":
        return cls(midpoints(data.low, data.high), data.frequencies, data.ceiling)

    def mapped(self, function: Callable[[Array], Array]) -> "Summary":
        """Transform the points, leaving out those for which the result is not finite."""
        points = function(self.points)
        kept = np.isfinite(points)
        return Summary(points[kept], self.weights[kept]) if kept.any() else Summary(np.zeros(1), np.ones(1))

    def quantile(self, p: Any) -> Any:
        order = np.argsort(self.points, kind="stable")
        cumulative = np.cumsum(self.weights[order])
        return np.interp(p, (cumulative - self.weights[order] / 2) / cumulative[-1], self.points[order])

    @lazy
    def mean(self) -> float:
        return float(self.points @ (self.weights / self.weights.sum()))

    @lazy
    def std(self) -> float:
        """The standard deviation, or some positive number if all points are equal."""
        unit = np.abs(self.points - self.mean).max()
        if np.ptp(self.points) == 0:
            return abs(self.mean) or 1.0
        return unit * np.sqrt(np.average(((self.points - self.mean) / unit) ** 2, weights=self.weights))

    @lazy
    def spread(self) -> float:
        """A standard deviation judged from the quartiles, which heavy tails do not inflate."""
        return float(np.diff(self.quantile([0.25, 0.75]))[0]) / NORMAL_IQR or self.std

    @property
    def negligible_width(self) -> float:
        """That of intervals whose rounding changes a variance by under a hundred-thousandth."""
        return self.spread / 100

    def spacing_at(self, extreme: float, otherwise: float) -> float:
        """Return the distance from an extreme to the nearest other point, unless `otherwise` is less."""
        distances = np.abs(self.points - extreme)
        return float(distances[distances > 0].min(initial=otherwise))

    def standard_moment(self, order: int) -> float:
        return float(np.average(((self.points - self.mean) / self.std) ** order, weights=self.weights))
