"""An objective around its maximum, and its limits at given signed roots."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._laws.expectation import FARTHEST_SCORE
from lnstats._limits.contour import Contour
from lnstats._limits.corrected import Profiles, Size, corrected_limits
from lnstats._limits.region import Region
from lnstats._limits.target import Formula, Target


class Profile(ABC):
    """What a `Likelihood` supplies to have its objective profiled."""

    #: "profile", or "spacings" if those stand in for the values.
    name: str
    size: Size
    #: The parameters at the maximum.
    estimate: Any
    #: None if Newton's method cannot be trusted.
    contour: Contour | None
    region: Region

    @abstractmethod
    def formula(self, target: Target) -> Formula:
        """Describe that kind of target."""

    @abstractmethod
    def at_ends(self, formula: Formula, target: Target, points: Array) -> Array:
        """Return the values at ends that Newton's method found, or NaN for those that the region must judge."""

    def parts(self, target: Target, sides: Array) -> list[tuple[Array, "Profile"]]:
        """Return which of the limits each profile serves. The rest are open."""
        return [(np.ones(len(sides), dtype=bool), self)]

    def covariance(self, target: Target) -> Array:
        """Return that of some quantities, by the delta method; or NaN if it is unknown."""
        if self.contour is None:
            return np.full((len(target.at),) * 2, np.nan)
        return self.contour.covariance(lambda params: self.formula(target).value(params, target.column))

    def limits(self, target: Target, z: Array, corrected: bool) -> Array:
        formula, found = self.formula(target), np.copysign(np.inf, z)
        for chosen, part in self.parts(target, np.copysign(1, z)):
            found[chosen] = part._limits(formula, target.take(chosen), z[chosen], corrected)
        return formula.natural(found)

    def _limits(self, formula: Formula, target: Target, z: Array, corrected: bool) -> Array:
        contour, dual = self.contour, target.kind == "normal_score"
        guide = self.formula(target._replace(kind="quantile")) if dual else formula

        def quantity(points: Array, jobs: Array, at: Array) -> Array:
            assert contour
            found = guide.around(
                contour.model, target.take(jobs).column._replace(at=at), points[:, 0], points
            )
            return guide.link.forward(found) if guide.link else guide.stretch(found)

        profiles = Profiles(
            quantity,
            lambda points, jobs: self.at_ends(formula, target.take(jobs), points),
            lambda job, root: self.region.limit(formula, target.take(job), -root if dual else root),
            dual,
        )
        start = (
            np.clip(formula.value(self.estimate, target), -FARTHEST_SCORE, FARTHEST_SCORE)
            if dual
            else target.at
        )
        # Of equivalent parameters one form is reported, and only the region keeps to it.
        ordered = (
            formula.name and contour and contour.model.mirrors(contour.model.space.decode(contour.point))
        )
        if corrected and not self.size.informative:
            z = np.copysign(np.sqrt(-2 * special.log_ndtr(-np.abs(z))), z)
        return corrected_limits(
            None if ordered else contour, profiles, start, -z if dual else z, self.size if corrected else None
        )
