"""Coordinates for a search: unconstrained but for a box, and of about unit scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lnstats._numerics.law import Array

Parameters = dict[str, float]

#: Limits on |rho|, tried in turn. At |rho| = 1 the density has a pole that can sit on an observation.
CORRELATION_LIMITS = (0.99, 0.999, 0.9999, 0.99999, 0.999999)


@dataclass(frozen=True)
class Axis:
    """One coordinate: maps to it and back, its limits, and the parameter's edges that lie beyond them."""

    forward: Callable[[float], float]
    inverse: Callable[[float], float]
    low: float
    high: float
    edges: tuple[float, float] = (-np.inf, np.inf)
    #: Whether a standard error near 1 on this axis leaves the parameter undetermined.
    judged: bool = True

    @classmethod
    def linear(cls, centre: float, unit: float, reach: float) -> "Axis":
        return cls(lambda x: (x - centre) / unit, lambda t: centre + unit * t, -reach, reach)

    @classmethod
    def stretched(cls, centre: float, unit: float, reach: float) -> "Axis":
        """Linear near the centre and logarithmic far from it, out to `reach` units."""
        end = np.arcsinh(reach)
        return cls(lambda x: np.arcsinh((x - centre) / unit), lambda t: centre + unit * np.sinh(t), -end, end)

    @classmethod
    def positive(cls, low: float, high: float, unit: float = 1.0) -> "Axis":
        """Logarithmic, between `low` and `high` units."""
        ends = np.log(low), np.log(high)
        return cls(lambda x: np.log(x / unit), lambda t: unit * np.exp(t), *ends, (0.0, np.inf))

    @classmethod
    def below(cls, top: float, least: float, most: float) -> "Axis":
        """Logarithmic in the distance below `top`. A start above it is reflected."""

        def forward(x: float) -> float:
            return np.log(top - x if x < top else max(x - top, least))

        return cls(
            forward, lambda t: top - np.exp(t), np.log(least), np.log(most), (top, -np.inf), judged=False
        )

    @classmethod
    def correlation(cls, limit: float = CORRELATION_LIMITS[0]) -> "Axis":
        return cls(np.arctanh, np.tanh, -np.arctanh(limit), np.arctanh(limit), (-1.0, 1.0))


@dataclass(frozen=True)
class Chart:
    """Maps parameters to working values, which a family chooses to be nearly independent, then to axes."""

    names: tuple[str, ...]
    fixed: Parameters
    axes: dict[str, Axis]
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
        return {
            name: axis.edges[bool(t > axis.high - 1e-6)]
            for (name, axis), t in zip(self.axes.items(), point)
            if not axis.low + 1e-6 < t < axis.high - 1e-6
        }

    def with_correlation(self, limit: float) -> "Chart":
        """Return this chart with another limit on |rho|."""
        return replace(self, axes={**self.axes, "rho": Axis.correlation(limit)})
