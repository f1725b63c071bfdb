"""Walk along a profile likelihood to one end of an interval.

The quantity is tethered to a value by a quadratic penalty, and the likelihood maximised. Wherever the
quantity then settles, the maximum is an exact point of its profile, so the tether need not be tight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.numerical.ascent import Summit, climb
from lnstats._fitting.numerical.objective import Objective, Trial
from lnstats._fitting.numerical.search import spread_out
from lnstats._warnings import FitWarning, warn

_ENDLESS = 60.0  # on a scale that is logarithmic far out


class Station(NamedTuple):
    """A point of the profile: how far out it is, and the root of twice the likelihood's fall."""

    point: Array
    distance: float
    depth: float
    #: Whether a limit of the search, and not the data, is what holds it back.
    pinned: bool = False


@dataclass(frozen=True, eq=False)
class ProfileWalk:
    """One `side` of the profile of the quantity called `name`. `others` are starts towards other ridges."""

    objective: Objective
    top: Trial
    quantity: Callable[[tuple[float, ...]], float]
    side: int
    others: list[Array]
    name: str

    def end(self, error: float, drop: float) -> float | None:
        """Return the quantity where the profile has fallen by `drop`, or None if it never does."""
        wanted, origin = np.sqrt(2 * drop), self._value(self.top.point)
        inner, stride = Station(self.top.point, 0.0, 0.0), wanted * error / 2
        for _ in range(4):
            last = self._descend(inner, stride, wanted)
            if last is None or self._set_by_limits(last):
                return None
            rival = self._rival(last.distance, 0.97 * wanted)
            if rival is None:
                break
            inner, stride = rival, last.distance / 10
        assert last is not None
        return origin + self.side * last.distance

    def _descend(self, inner: Station, stride: float, wanted: float) -> Station | None:
        """Stride out until the depth wanted is bracketed, then close in on it."""
        outer = None
        for _ in range(40):
            aim = inner.distance + stride
            here = self._station(aim, max(stride, aim / 1000) / 20, inner.point)
            advance, rise = here.distance - inner.distance, here.depth - inner.depth
            if abs(here.depth - wanted) < 2e-3 * wanted:
                return here._replace(
                    distance=here.distance + (wanted - here.depth) * advance / max(rise, 0.1)
                )
            if here.depth > wanted:
                outer = here
            elif outer is None and (here.distance > _ENDLESS or (here.pinned and advance < 0.05 * stride)):
                return None
            else:
                # At a cliff the tether only stretches; a shorter stride makes it pull harder.
                stride *= 2.5 if advance > stride / 2 else 0.2
                if rise > 0 and advance > 0:
                    stride = min(stride, (wanted - here.depth) * advance / rise + max(aim - here.distance, 0))
                inner = here
            if outer is not None:
                span = outer.distance - inner.distance
                if span < 2e-3 * outer.distance:
                    return outer
                # The tether stretches, so aim beyond the point wanted by as much as it gave last time.
                share = np.clip((wanted - inner.depth) / (outer.depth - inner.depth), 0.05, 0.95)
                stride = share * span + np.clip(aim - here.distance, 0.0, span / 2)
        warn("The search for an end of the interval did not converge, so that end is left open.", FitWarning)
        return None

    def _rival(self, distance: float, depth: float) -> Station | None:
        """Return a point on another ridge that is as far out but less deep, if one is found."""
        loose = self._tethered(distance, distance / 50)
        for start in spread_out([loose.at(start) for start in self.others], 2):
            near = self._station(distance, distance / 50, start.point)
            if near.depth < depth:
                near = self._station(distance, distance / 5000, near.point)
                if near.depth < depth and near.distance > 0.999 * distance:
                    return near
        return None

    def _set_by_limits(self, end: Station) -> bool:
        """Whether an end exists only because the search is confined. A quantile outlasts its parameters."""
        chart = self.objective.chart
        far_out = end.distance > 5 and any(
            not chart.axes[name].binding for name in chart.at_limits(end.point)
        )
        return far_out or (end.pinned and self.name in chart.names)

    def _value(self, point: Array) -> float:
        return self.quantity(tuple(self.objective.chart.decode(point).values()))

    def _tethered(self, distance: float, slack: float) -> Objective:
        aim = self._value(self.top.point) + self.side * distance
        return replace(self.objective, tether=lambda params: (self.quantity(params) - aim) / slack)

    def _station(self, distance: float, slack: float, start: Array) -> Station:
        objective = self._tethered(distance, slack)
        summit = climb(objective, climb(objective, objective.at(start), 12, 1e-3).trial, 8, 1e-3, exact=True)
        point, value, terms = summit.trial
        fall = self.top.value - (value + terms[-1] ** 2 / 2)
        reached = self.side * (self._value(point) - self._value(self.top.point))
        return Station(point, reached, np.sqrt(2 * max(fall, 0.0)), self._pinned(summit))

    def _pinned(self, summit: Summit) -> bool:
        chart = self.objective.chart
        pressure = dict(zip(chart.axes, np.abs(summit.model.gradient)))
        limits = [
            name
            for name in chart.at_limits(summit.trial.point)
            if not chart.axes[name].binding or name == self.name
        ]
        return any(pressure[name] > 0.5 for name in limits)
