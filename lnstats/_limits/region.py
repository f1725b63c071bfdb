"""The extremes of a quantity over the region in which a model's likelihood ratio is below a given root."""

from abc import ABC, abstractmethod

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import held_warnings
from lnstats._fitting.model import Model
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.search import spread_out
from lnstats._laws.parameter import Link
from lnstats._limits.profile_search import GIVE, ProfileSearch, settle
from lnstats._limits.target import Formula, Target
from lnstats._numerics.ascent import Quantity

_LEVEL = 3.0  # a least curvature below which ridges are slow to follow
_STRAIGHT = 0.02  # a root up to which the profile is a parabola, and its fall too slight to follow
_RAY_LENGTHS = np.linspace(-2, 2, 81)  # times that at which a quadratic would reach the root


class Region(ABC):
    """Finds one limit at a time. It is slower than a `Contour`, and copes with several ridges and with open ends."""

    @abstractmethod
    def limit(self, formula: Formula, target: Target, signed_root: float) -> float:
        """Return one quantity's limit at this signed root: an upper one, unless that is negative."""


class ModelRegion(Region):
    """Searches along the profile of any model."""

    def __init__(self, peak: ModelPeak) -> None:
        self.peak, self.model = peak, peak.model

    def limit(self, formula: Formula, target: Target, signed_root: float) -> float:
        peak, side = self.peak, 1 if signed_root > 0 else -1

        def value(points: Array, centre: Array | None = None) -> Values:
            if centre is None:
                return formula.value(self.model.parameters(points), target)
            return formula.around(self.model, target, centre, points)

        start, estimate = peak.top.point, float(value(peak.top.point))
        if np.isinf(estimate):  # which it need not be in all the region
            inside = self._finite_point(value, abs(signed_root)) if side * estimate < 0 else None
            if inside is None:
                return estimate
            start, estimate = inside, float(value(inside))
        link = formula.link or Link.stretched(
            estimate, float(np.abs(peak.jacobian(value, start)).max()) or 1.0
        )
        edge = link.edges[side > 0]

        def quantity(*where: Array) -> Values:
            return link.forward(value(*where))

        error = float(np.linalg.norm(peak.jacobian(quantity, start) @ peak.axes))
        if not 0 < error < np.inf:
            return edge if error else estimate
        if abs(signed_root) < _STRAIGHT:
            return float(link.inverse(quantity(start) + signed_root * error))
        # Only a parameter depends on which of the law's forms is taken.
        model, peaks = (self._ordered, self._mirrored_peaks) if formula.name else (self._confined(False), [])
        level = peak.least_curvature < _LEVEL
        search = ProfileSearch(
            model, peak.top, start, formula.name, quantity, side, abs(signed_root), error, level
        )
        distance = search.distance(self._other_ridges, peaks)
        return edge if distance is None else float(link.inverse(search.origin + side * distance))

    def _finite_point(self, value: Quantity, root: float) -> Array | None:
        """Search the rays to each coordinate's extremes for the point within the root whose value is least in size."""
        peak, cov = self.peak, self.peak.axes @ self.peak.axes.T
        rays = np.vstack([cov / np.sqrt(cov.diagonal())[:, None], peak.axes.T])
        points = peak.top.point + root * np.multiply.outer(_RAY_LENGTHS, rays).reshape(-1, len(cov))
        points = np.clip(points, *self.model.space.box)
        with held_warnings():
            inside = (peak.top.value - self.model.total_loglik(points) < root**2 / 2) & self.model.allows(
                points
            )
            sizes = np.where(inside, np.abs(value(points)), np.inf)
        return points[np.nanargmin(sizes)] if np.isfinite(sizes).any() else None

    @lazy
    def _other_ridges(self) -> list[Array]:
        with held_warnings():
            return [] if self.peak.has_one_ridge else self.model.starts()

    def _confined(self, ordered: bool) -> Model:
        return self.model.with_barriers(
            lambda excesses: (
                GIVE
                * self.peak.jacobian(lambda points, _: np.array(list(map(excesses, points))))
                @ self.peak.axes
            ),
            ordered,
        )

    @lazy
    def _ordered(self) -> Model:
        return self._confined(True)

    @lazy
    def _mirrored_peaks(self) -> list[Array]:
        """The likeliest canonical points near the estimate's mirror images, where the profile comes back in."""
        space, objective = self.model.space, self._ordered.objective()
        mirrors = self.model.mirrors(space.decode(self.peak.top.point))
        with held_warnings():
            starts = spread_out([objective.at(space.encode(mirror)) for mirror in mirrors], len(mirrors))
            return [settle(objective, start).trial.point for start in starts]


class OneSidedRegion(Region):
    """It runs from a crossing to the edge of the one parameter's range."""

    def __init__(self, line: OneSided) -> None:
        self.line = line

    def limit(self, formula: Formula, target: Target, signed_root: float) -> float:
        line, side = self.line, np.copysign(1, signed_root)
        coordinates = np.linspace(line.crossing(-(signed_root**2) / 2), line.ends[1], 3)
        near, halfway, far = side * formula.value(np.broadcast_arrays(*line.params(coordinates)), target)
        if near >= halfway:
            return side * near
        return side * (far if np.isclose(halfway, far, atol=0) else np.inf)
