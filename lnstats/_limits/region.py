"""The extremes of a quantity over the region in which the likelihood ratio is below a given root."""

from collections.abc import Sequence

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import held_warnings
from lnstats._fitting.model import Model, OfPoints
from lnstats._fitting.peak import Peak
from lnstats._fitting.search import spread_out
from lnstats._fitting.threshold.closeness import closeness_of
from lnstats._laws.parameter import Link
from lnstats._limits.target import Quantity, Target
from lnstats._limits.walk import GIVE, Walk, settle

_LEVEL = 3.0  # a least curvature below which ridges are slow to follow
_STRAIGHT = 0.02  # a root up to which the profile is a parabola, and its fall too slight to follow
_RAY_LENGTHS = np.linspace(-2, 2, 81)  # times that at which a quadratic would reach the root


class Region:
    """Walks to one limit at a time. It is slower than a `Contour`, and copes with several ridges and with open ends.

    `ridges` are points known to lie on others than the peak's.
    """

    def __init__(self, peak: Peak, ridges: Sequence[Array] = ()) -> None:
        self.peak, self.model, self.ridges = peak, peak.model, list(ridges)

    def limit(self, quantity: Quantity, target: Target, signed_root: float) -> float:
        """Return one quantity's limit at this signed root: an upper one, unless that is negative."""
        peak, side = self.peak, 1 if signed_root > 0 else -1

        def value(points: Array) -> Values:
            return quantity.value(self.model.parameters(points), target)

        start = peak.point
        if np.isinf(estimate := float(value(start))):  # which it need not be in all the region
            if side * estimate > 0 or (inside := self._finite_point(value, abs(signed_root))) is None:
                return estimate
            start, estimate = inside, float(value(inside))
        unit = np.abs(peak.jacobian(lambda params: quantity.value(params, target), start)).max()
        link = quantity.link or Link.stretched(estimate, float(unit) or 1.0)
        edge, origin = link.edges[side > 0], link.forward(estimate)
        slopes = peak.jacobian(lambda params: link.forward(quantity.value(params, target)), start)
        if not 0 < (error := float(np.linalg.norm(slopes @ peak.axes))) < np.inf:
            return edge if error else estimate
        if abs(signed_root) < _STRAIGHT:
            return float(link.inverse(origin + signed_root * error))

        def distance(points: Array) -> Values:
            return side * (link.forward(value(points)) - origin)

        # Only a parameter depends on which of the law's forms is taken.
        model, peaks = (self._ordered, self._mirrored_peaks) if quantity.name else (self._confined(False), [])
        walk = Walk(
            model, peak.top, quantity.name, distance, abs(signed_root), error, peak.least_curvature < _LEVEL
        )
        if (end := walk.end([start, *peaks], self._other_ridges)) is None:
            return edge
        found = float(link.inverse(origin + side * max(end.distance, 0.0)))
        if not walk.set_by_limits(end):
            return found
        # Past the trough the threshold runs up to the least value, and no quantile falls below that.
        closeness = closeness_of(peak)
        on_pole = closeness and model.space.open_ends(end.point) == ["loc"]
        return (
            min(found, closeness[0].edges[1])
            if closeness and on_pole and target.is_value and side < 0
            else edge
        )

    def _finite_point(self, value: OfPoints, root: float) -> Array | None:
        """Search the rays to each coordinate's extremes for the point within the root whose value is least in size."""
        peak, model, cov = self.peak, self.model, self.peak.axes @ self.peak.axes.T
        rays = np.vstack([cov / np.sqrt(cov.diagonal())[:, None], peak.axes.T])
        points = peak.point + root * np.multiply.outer(_RAY_LENGTHS, rays).reshape(-1, len(cov))
        points = np.clip(points, *model.space.box)
        with held_warnings():
            inside = peak.top.value - model.total(points) < root**2 / 2
            sizes = np.where(inside & model.allows(points), np.abs(value(points)), np.inf)
        return points[np.nanargmin(sizes)] if np.isfinite(sizes).any() else None

    @lazy
    def _other_ridges(self) -> list[Array]:
        with held_warnings():
            return self.ridges if self.peak.has_one_ridge else self.model.starts()

    def _confined(self, ordered: bool) -> Model:
        return self.model.with_barriers(self.peak.point, GIVE * self.peak.axes.T, ordered)

    @lazy
    def _ordered(self) -> Model:
        return self._confined(True)

    @lazy
    def _mirrored_peaks(self) -> list[Array]:
        """The likeliest canonical points near the estimate's mirror images, where the profile comes back in."""
        space, objective = self.model.space, self._ordered.objective()
        mirrors = self.model.forms.mirrors(space.decode(self.peak.point))
        with held_warnings():
            starts = spread_out([objective.at(space.encode(mirror)) for mirror in mirrors], len(mirrors))
            return [settle(objective, start).trial.point for start in starts]
