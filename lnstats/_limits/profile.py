"""An objective around its maximum, as the limits that profile it see it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.peak import ModelPeak
from lnstats._limits.contour import Contour
from lnstats._limits.correction import Size
from lnstats._limits.region import Region
from lnstats._limits.target import Formula, Target


class Profile(ABC):
    """What a `Likelihood` supplies to have its objective profiled."""

    #: "profile", or "spacings" if those stand in for the values.
    name: str
    size: Size
    #: Whether it is another objective than the one that gave the estimate.
    detached: bool
    #: The parameters at the maximum.
    estimate: Any
    #: None if Newton's method cannot be trusted.
    contour: Contour | None
    region: Region
    #: The objective around its maximum. Only a regression's terms are tested, so only it supplies this.
    peak: ModelPeak

    @abstractmethod
    def formula(self, target: Target) -> Formula:
        """Describe that kind of target."""

    def effect(self, params: Any, place: int) -> Array:
        """Return a quantity that is 0 just where the model lacks this coefficient's column."""
        target = Target("parameter", place)
        return self.formula(target).value(params, target)

    def at_ends(self, formula: Formula, target: Target, points: Array) -> Array:
        """Return the values at ends that Newton's method found, or NaN for those that the region must judge."""
        assert self.contour
        return formula.value(self.contour.model.parameters(points), target)

    @property
    def limiting_law(self) -> tuple[Any, float] | None:
        """The parameters of a law that the model ends in, and its root. They may run off only very near it."""
        return None

    def parts(self, target: Target, sides: Array) -> list[tuple[Array, "Profile"]]:
        """Return which of the limits each profile serves. The rest are open."""
        return [(np.ones(len(sides), dtype=bool), self)]

    def covariance(self, target: Target) -> Array:
        """Return that of some quantities, by the delta method; or NaN if it is unknown."""
        if self.contour is None:
            return np.full((len(target.at),) * 2, np.nan)
        return self.contour.covariance(lambda params: self.formula(target).value(params, target.column))
