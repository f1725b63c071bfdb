"""A parameter's one declaration: its name, its domain, and its link to the scale on which it is searched."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from lnstats._base.checks import FINITE, POSITIVE, Domain
from lnstats._base.types import Values
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic

_FARTHEST = 1e12  # a default box ends this many units out, or this near an edge: floats resolve little more
_LEVEL = 0.05  # a slope or a gain in log-likelihood that is too slight to follow past a limit
_MOST_EXTRA = 40.0  # added to each limit of a coordinate; in a log, it passes the digits of a float
_ON_LIMIT = 1e-6  # a coordinate this near a limit rests on it; steps that are cut to the box land closer


@dataclass(frozen=True)
class Link:
    """A map from a parameter to a coordinate of about unit scale, and that coordinate's limits in a search."""

    forward: Callable[[Values], Values]
    inverse: Callable[[Values], Values]
    low: float
    high: float
    #: Where the parameter is heading when the coordinate rests on `low` or on `high`.
    edges: tuple[float, float] = (-np.inf, np.inf)
    #: Whether a standard error near 1 in the coordinate leaves the parameter undetermined.
    judged: bool = True
    #: Whether a search may go past the limits for a maximum. Not if they keep it from a pole.
    extensible: bool = True
    #: Whether the law has no limiting form at an infinite edge, so that an interval which gets there is open.
    divergent: bool = False

    #: Whether the limits are part of the model, where an interval may truly end, and not just where a search gives up.
    binding: bool = False

    @classmethod
    def plain(cls, low: float, high: float, edges: tuple[float, float], **kind: bool) -> Self:
        """The parameter itself, between limits that no search may pass."""
        return cls(np.positive, np.positive, low, high, edges, judged=False, extensible=False, **kind)

    @staticmethod
    def linear(centre: float, unit: float, reach: float) -> "Link":
        """Out to `reach` units on either side."""
        return Link(lambda x: (x - centre) / unit, lambda t: centre + unit * t, -reach, reach)

    @staticmethod
    def stretched(centre: float, unit: float, reach: float = _FARTHEST) -> "Link":
        """Linear near the centre and logarithmic far from it, out to `reach` units."""
        end = np.arcsinh(reach)
        scale = Hyperbolic(centre, unit)
        return Link(scale.forward, scale.inverse, -end, end)

    @staticmethod
    def above(edge: float, least: float = 1 / _FARTHEST, most: float = _FARTHEST, unit: float = 1) -> "Link":
        """Logarithmic in the distance above an edge, between `least` and `most` units."""
        scale = Logarithmic(edge, unit)
        return Link(scale.forward, scale.inverse, np.log(least), np.log(most), (edge, np.inf))

    @staticmethod
    def below(top: float, least: float, most: float) -> "Link":
        """Logarithmic in the distance below a limit that the data set. A start above it is reflected."""

        def forward(x: Values) -> Values:
            return np.log(np.where(x < top, top - x, np.maximum(x - top, least)))

        box = np.log(least), np.log(most), (top, -np.inf)
        return Link(forward, lambda t: top - np.exp(t), *box, judged=False, extensible=False)

    @staticmethod
    def onto(domain: Domain) -> "Link":
        """The rising link that spreads a domain over the whole line."""
        low, high, _ = domain
        box = -np.log(_FARTHEST), np.log(_FARTHEST), (low, high)
        if high == np.inf:
            return Link.stretched(0.0, 1.0) if low == -np.inf else Link.above(low)
        if low == -np.inf:
            return Link(lambda x: -np.log(high - x), lambda t: high - np.exp(-t), *box)
        return Link(lambda x: np.log((x - low) / (high - x)), lambda t: low + (high - low) * expit(t), *box)

    def mirrored(self) -> "Link":
        """Return the link of the parameter's negative."""
        forward, inverse, edges = self.forward, self.inverse, (-self.edges[0], -self.edges[1])
        return replace(self, forward=lambda x: forward(-x), inverse=lambda t: -inverse(t), edges=edges)

    def edge_at(self, t: float) -> float | None:
        """Return the edge that the parameter is heading for, if its coordinate rests on a limit."""
        low, high = self.low + _ON_LIMIT, self.high - _ON_LIMIT
        return None if low < t < high else self.edges[bool(t > high)]

    def opens_at(self, edge: float) -> bool:
        """Whether an interval is open if its end rests on the limit that heads for this edge."""
        return bool(self.divergent and np.isinf(edge))

    def smooth_at(self, edge: float) -> bool:
        """Whether the law goes on smoothly past that limit, so that standard errors need not take it as fixed."""
        return False

    def widened(self, slope: float) -> "Link | None":
        """Return this link with wider limits, if a likelihood that meets one at this slope may earn them."""
        if not self.extensible or abs(slope) < _LEVEL:
            return None
        extra = min(self.high - self.low, _MOST_EXTRA)
        return replace(self, low=self.low - extra, high=self.high + extra)

    def earned(self, gain: float, on_limit: bool) -> bool:
        """Whether this gain in log-likelihood justifies the limits of a widened link."""
        return gain > _LEVEL and not on_limit

    def holding(self, value: float) -> "Link":
        """Return this link, widened as far as a search must have done to end at `value`."""
        inside = self.low - _ON_LIMIT <= self.forward(value) <= self.high + _ON_LIMIT
        return self if inside else self.widened(np.inf) or self

    def unguarded(self) -> "Link":
        """Return this link without any limits that only guard against what a penalty also prevents."""
        return self

    def limit_note(self, name: str) -> str:
        """Explain an estimate that rests on a limit, with blanks for its edge and its value."""
        return (
            f"The likelihood is flat or still rising as {name} runs towards {{:g}}, so the data do not "
            f"determine it, and it stops at a limit of the search. Fix `f{name}`, or use a simpler family."
        )


class CorrelationLink(Link):
    """At a correlation of 1 in size, a density can have a pole that the search would put on an observation.

    So the limit is passed, a decade at a time, only on evidence that one observation could not supply. The pole's
    height grows as the distance from 1 to the power -1/4, so each observation on it gains 0.58 a decade.
    """

    _LIMITS = (0.99, 0.999, 0.9999, 0.99999, 0.999999)
    _LEAST_SLOPE = 0.25  # half of what one observation on the pole supplies
    _GAIN_INSIDE, _GAIN_ON_LIMIT = 0.6, 2.0  # just over one observation's gain; over that of three

    def __init__(self, stage: int = 0) -> None:
        end = np.arctanh(self._LIMITS[stage])
        super().__init__(np.arctanh, np.tanh, -end, end, (-1.0, 1.0), binding=True)
        self.stage = stage

    def widened(self, slope: float) -> Link | None:
        pressed = abs(slope) >= self._LEAST_SLOPE and self.stage + 1 < len(self._LIMITS)
        return CorrelationLink(self.stage + 1) if pressed else None

    def earned(self, gain: float, on_limit: bool) -> bool:
        return gain >= (self._GAIN_ON_LIMIT if on_limit else self._GAIN_INSIDE)

    def holding(self, value: float) -> Link:
        return CorrelationLink(int(np.searchsorted(self._LIMITS[:-1], abs(value) - 1 / _FARTHEST)))

    def unguarded(self) -> Link:
        return CorrelationLink(len(self._LIMITS) - 1)

    def limit_note(self, name: str) -> str:
        return (
            f"The likelihood is flat or still rising towards {name} = {{:g}}, where its maxima can be "
            f"spurious, so {name} is held at {{:.6g}}. Fix `f{name}` if you know it."
        )


class Parameter:
    """Checks, SciPy's shape information, a search's box and an interval's edges all follow from this."""

    def __init__(self, name: str, domain: Domain = FINITE, link: Link | None = None) -> None:
        self.name, self.domain, self.link = name, domain, link or Link.onto(domain)

    def unit(self, value: Values) -> Values:
        """Return a long step from a value, away from the nearer end of the domain."""
        below, above = value - self.domain.low, self.domain.high - value
        near, far = np.minimum(below, above), np.maximum(below, above)
        length = np.where(np.isinf(near) | (near == 0), np.maximum(1, abs(value)), near)
        return np.where(np.isinf(far), length, far / 2) * np.where(below <= above, 1, -1)


LOC = Parameter("loc")
SCALE = Parameter("scale", POSITIVE, Link.above(0.0, 1e-300, 1e300))  # any size that floats hold
STANDARD = {"loc": 0.0, "scale": 1.0}
