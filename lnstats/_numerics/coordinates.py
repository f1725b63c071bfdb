"""Increasing changes of variable in which a law is smooth enough to tabulate."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

_COARSER = 1e6  # few points seldom come near a pole, so their table may stay this much further off
_INWARDS = np.array([0, 0.9, 2, 3.5, 6, 10.5, 16])  # a pole's first edges, from each end
_LEAST_EDGE = 2.5  # a nearer one would leave a sliver beside the hole


@dataclass(frozen=True)
class Coordinate:
    """The identity; subclasses map x to t and back."""

    #: A range of t that holds a singularity, and is left to the kernel.
    hole: ClassVar[tuple[float, ...]] = ()

    @property
    def focus(self) -> tuple[float, float]:
        """The x near which a law varies fastest, and within what distance if that is known."""
        return 0.0, np.inf

    def forward(self, x: Any) -> Any:
        """Return t."""
        return x

    def inverse(self, t: Any) -> Any:
        """Return x."""
        return t

    def coarse(self) -> "Coordinate":
        """Return the coordinate for a table that serves few points."""
        return self

    def edges(self, marks: Any) -> Any:
        """Return the first edges of a table, in t, from some increasing values of x."""
        t = np.unique(self.forward(marks))
        t = t[np.isfinite(t)]
        return t if t.size > 1 else np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Logarithmic(Coordinate):
    """The log of the distance from an edge, in units of `reach`, which is negative below an upper edge."""

    edge: float
    reach: float

    @property
    def focus(self) -> tuple[float, float]:
        return self.edge, np.inf

    def forward(self, x: Any) -> Any:
        t = np.log((x - self.edge if self.edge else x) / self.reach)
        return t if self.reach > 0 else -t

    def inverse(self, t: Any) -> Any:
        x = self.reach * np.exp(t if self.reach > 0 else -t)
        return x + self.edge if self.edge else x

    def stretch(self, x: Any) -> Any:
        """Return dx / dt."""
        return np.abs(x - self.edge)


@dataclass(frozen=True)
class Hyperbolic(Coordinate):
    """t = asinh((x - centre) / width): logarithmic in both tails."""

    centre: float
    width: float

    @property
    def focus(self) -> tuple[float, float]:
        return self.centre, self.width

    def forward(self, x: Any) -> Any:
        return np.arcsinh((x - self.centre) / self.width)

    def inverse(self, t: Any) -> Any:
        return self.centre + self.width * np.sinh(t)

    def stretch(self, x: Any) -> Any:
        """Return dx / dt."""
        return np.hypot(x - self.centre, self.width)

    def edges(self, marks: Any) -> Any:
        return _within_strip(super().edges(marks))


@dataclass(frozen=True)
class LogHyperbolic(Coordinate):
    """t = asinh(log(x / centre) / width), for positive x."""

    centre: float
    width: float

    @property
    def focus(self) -> tuple[float, float]:
        return self.centre, self.centre * self.width

    def forward(self, x: Any) -> Any:
        return np.arcsinh(np.log(x / self.centre) / self.width)

    def inverse(self, t: Any) -> Any:
        return self.centre * np.exp(self.width * np.sinh(t))

    def edges(self, marks: Any) -> Any:
        return _within_strip(super().edges(marks))


def _within_strip(edges: Any) -> Any:
    """Cut panels in up to four, to a width of about 1. Wider ones fail, as sinh turns back at i pi / 2."""
    places = np.append(0, np.cumsum(np.minimum(np.ceil(np.diff(edges)), 4)))
    return np.interp(np.arange(places[-1] + 1), places, edges)


@dataclass(frozen=True)
class Pole(Coordinate):
    """The signed log of |x - centre| / radius, on both sides of a singularity at the centre."""

    centre: float
    radius: float
    hole: ClassVar[tuple[float, ...]] = (-1.0, 1.0)

    @property
    def focus(self) -> tuple[float, float]:
        return self.centre, np.inf

    def forward(self, x: Any) -> Any:
        x = x - self.centre if self.centre else x
        return np.copysign(np.log(np.maximum(np.abs(x) / self.radius, 1.0)), x)

    def inverse(self, t: Any) -> Any:
        return self.centre + np.copysign(self.radius * np.exp(np.abs(t)), t)

    def coarse(self) -> Coordinate:
        return Pole(self.centre, _COARSER * self.radius)

    def edges(self, marks: Any) -> Any:
        # Near the pole the logs are nearly linear in t, so a few wide panels do. Farther out they grow like exp|t|.
        t = super().edges(marks)
        reaches = np.abs(t[[0, -1]])[:, None] - _INWARDS
        reaches[:, 1:][reaches[:, 1:] < _LEAST_EDGE] = 1
        graded = (np.maximum(reaches, 1) * np.sign(t[[0, -1]])[:, None]).ravel()
        return t if t[0] * t[-1] > 0 else np.unique(graded)
