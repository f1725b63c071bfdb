"""Coordinates for a search: unconstrained but for a box, and of about unit scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lnstats._base.types import Array
from lnstats._laws.parameter import Link

Parameters = dict[str, float]


@dataclass(frozen=True)
class Chart:
    """Maps parameters to working values, which a family chooses to be nearly independent, then to axes."""

    names: tuple[str, ...]
    fixed: Parameters
    axes: dict[str, Link]
    to_working: Callable[[Parameters], Parameters] = dict
    from_working: Callable[[Parameters], Parameters] = dict

    @property
    def box(self) -> tuple[Array, Array]:
        return np.array([a.low for a in self.axes.values()]), np.array([a.high for a in self.axes.values()])

    def encode(self, params: Parameters) -> Array:
        """Return the nearest point of the box."""
        working = self.to_working(
            {name: np.float64(value) for name, value in {**params, **self.fixed}.items()}
        )
        return np.clip([axis.forward(working[name]) for name, axis in self.axes.items()], *self.box)

    def decode(self, point: Array) -> Parameters:
        """Return all the parameters, in their order."""
        working = {name: axis.inverse(t) for (name, axis), t in zip(self.axes.items(), point)}
        params = {**self.from_working({**self.fixed, **working}), **self.fixed}
        return {name: params[name] for name in self.names}

    def at_limits(self, point: Array) -> dict[str, float]:
        """Return the parameters that rest on a limit, each with the edge that it was heading for."""
        edges = {name: link.edge_at(t) for (name, link), t in zip(self.axes.items(), point)}
        return {name: edge for name, edge in edges.items() if edge is not None}
