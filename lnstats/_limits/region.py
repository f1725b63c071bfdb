"""The extremes of a quantity over the region in which a model's likelihood ratio is below a given root."""

from abc import ABC, abstractmethod

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import held_warnings
from lnstats._fitting.model import Model
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.search import spread_out
from lnstats._laws.parameter import Link
from lnstats._limits.target import Formula, Target
from lnstats._limits.walk import GIVE, Walk, settle

_LEVEL = 3.0  # a least curvature below which ridges are slow to follow


class Region(ABC):
    """Finds one limit at a time. It is slower than a `Contour`, and copes with several ridges and with open ends."""

    @abstractmethod
    def limit(self, formula: Formula, target: Target, signed_root: float) -> float:
        """Return one quantity's limit at this signed root: an upper one, unless that is negative."""


class ModelRegion(Region):
    """Walks down the profile of any model."""

    def __init__(self, peak: ModelPeak) -> None:
        self.peak, self.model = peak, peak.model

    def limit(self, formula: Formula, target: Target, signed_root: float) -> float:
        peak, side = self.peak, 1 if signed_root > 0 else -1

        def value(points: Array, centre: Array | None = None) -> Values:
            if centre is None:
                return formula.value(self.model.parameters(points), target)
            return formula.around(self.model, target, centre, points)

        estimate = float(value(peak.top.point))
        link = formula.link or Link.stretched(estimate, float(np.abs(peak.jacobian(value)).max()) or 1.0)
        edge = link.edges[side > 0]

        def quantity(*where: Array) -> Values:
            return link.forward(value(*where))

        error = float(np.linalg.norm(peak.jacobian(quantity) @ peak.axes))
        if not 0 < error < np.inf:
            return edge if error else estimate
        # Only a parameter depends on which of the law's forms is taken.
        model, peaks = (self._ordered, self._mirrored_peaks) if formula.name else (self._confined(False), [])
        level = peak.least_curvature < _LEVEL
        walk = Walk(model, peak.top, formula.name, quantity, side, abs(signed_root), error, level)
        distance = walk.distance(self._other_ridges, peaks)
        return edge if distance is None else float(link.inverse(walk.origin + side * distance))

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
