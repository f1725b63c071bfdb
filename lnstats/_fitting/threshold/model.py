"""The three-parameter lognormal as a model, for Newton's method and for bounds on s or scale."""

from dataclasses import replace
from typing import Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.model import Named, Space
from lnstats._fitting.observable import Moves
from lnstats._fitting.request import UNBOUNDED
from lnstats._fitting.threshold.distances import NEAR_NORMAL
from lnstats._fitting.threshold.normal_intervals import normal_log_mass
from lnstats._laws.parameter import ClosedLink, Link
from lnstats._numerics.special import LOG_SQRT_2PI

_WIDEST = 4.0  # spread, in ranges of the logs; a truncated law that is wider still is left to the slices
_DIFFERENCED = 1e-3  # the least closeness for a search within barriers, whose differences must not pass 0
_NEAREST = 600.0  # a closeness at which exp(closeness) is still a float


class LognormalModel(FamilyModel):
    """With everything free, the way to the normal limit runs along one coordinate.

    That is the threshold's closeness, log1p(range / gap), which falls to 0 at the limit. Divided by it, the logs of
    the data run from 0 to 1 at every threshold, and the other two coordinates are their mean and log spread.
    """

    def singularity(self) -> float | None:
        return self.request.given["loc"] if "loc" in self.fixed | self.request.guesses else None

    def coordinates(self) -> Space:
        if self.fixed.keys() - {"loc"}:
            return super().coordinates()
        least, span = self.summary.ceiling, float(np.ptp(self.summary.points)) or self.summary.std
        # A truncated law can widen without end, and its mean then recedes as the square of its spread.
        power = 2 * self.data.truncated

        def to_working(params: Named) -> Named:
            gap = least - params["loc"]
            closeness = np.log1p(span / gap)
            spread, mean = params["s"] / closeness, np.log(params["scale"] / gap) / closeness
            return {"s": spread, "loc": closeness, "scale": (mean - 0.5) / spread**power}

        def from_working(working: Named) -> Named:
            closeness = np.log1p(span / (least - self.fixed["loc"])) if self.fixed else working["loc"]
            gap, mean = span / np.expm1(closeness), 0.5 + working["scale"] * working["s"] ** power
            return {
                "s": working["s"] * closeness,
                "loc": least - gap,
                "scale": gap * np.exp(mean * closeness),
            }

        farthest = NEAR_NORMAL * span / self.summary.std
        farthest = max(farthest, _DIFFERENCED) if self.request.bounds.keys() - {"loc"} else farthest
        links = {
            "s": Link.above(0.0),
            "loc": Link(np.positive, np.positive, farthest, _NEAREST, (-np.inf, least), extensible=False),
            "scale": Link.stretched(0.0, 1.0),
        }
        free = {name: links[name] for name in self.free}
        return Space(self.request.names, self.fixed, free, to_working, from_working, broadcasts=True)

    def row_terms(self, params: list[Array], moves: Moves | None) -> Array:
        """The same as the family gives, in a fifth of the time."""
        (s, loc, scale), rows = params, self.rows
        low, high = (rows.low, rows.high) if moves is None else (rows.low + moves[0], rows.high + moves[1])

        def standardised(x: Values) -> Array:
            return np.log(np.maximum(x - loc, 0.0) / scale) / s

        def log_masses(low: Values, high: Values) -> Array:
            return normal_log_mass(
                standardised(low),
                standardised(high),
                np.log1p((high - low) / np.maximum(low - loc, 0.0)) / s,
            )

        terms, exact = np.empty(np.broadcast(low, s).shape), rows.exact
        if exact.any():
            z = standardised(low[..., exact])
            terms[..., exact] = -z * (z / 2 + s) - np.log(s * scale) - LOG_SQRT_2PI
        if rows.censored:
            terms[..., ~exact] = log_masses(low[..., ~exact], high[..., ~exact])
        return terms - log_masses(*rows.truncation) if rows.truncated else terms

    def closed(self) -> Self:
        """Return this model in a box for Newton's method, with the normal limit and any bounds on the threshold."""
        if not self.space.broadcasts:
            return self
        links = {"s": replace(self.space.links["s"], high=np.log(_WIDEST))} if self.data.truncated else {}
        if not self.fixed:
            link, bounds = self.space.links["loc"], self.request.bounds.get("loc", UNBOUNDED)
            inside = np.minimum(bounds, np.nextafter(self.summary.ceiling, -np.inf))
            ends = [self.space.to_working({"s": 1.0, "loc": end, "scale": 1.0})["loc"] for end in inside]
            links["loc"] = ClosedLink(link.forward, link.inverse, *np.clip(ends, link.low, link.high))
        return self.with_links(links)
