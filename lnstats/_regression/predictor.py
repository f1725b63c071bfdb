"""How covariates move one of a family's parameters: they add to loc, and to the log of any other."""

from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._fitting.request import Named
from lnstats._regression.basis import Basis


class Predictor(NamedTuple):
    """The parameter `on` has its own value at the basis's centres, and each other column has a slope."""

    on: str
    basis: Basis
    #: What the intercept has beyond that level and the slopes' part: an origin, less an offset.
    shift: float = 0.0

    @property
    def slopes(self) -> list[str]:
        """Their names, which no family's parameter can have."""
        return [f"{self.on}:{k}" for k in range(len(self.basis.columns) - 1)]

    def stacked(self, params: Named) -> Array:
        """Return the slopes along a last axis."""
        slopes = [params[name] for name in self.slopes]
        return np.stack(slopes, axis=-1) if slopes else np.empty(0)

    def at(self, params: Named, columns: Array) -> Values:
        """Return the change in rows that have the basis's columns along their last axis."""
        return np.einsum("...k,...k->...", self.stacked(params), columns[..., 1:])

    def moved(self, value: Values, change: Values) -> Values:
        return value + change if self.on == "loc" else value * np.exp(change)

    def to_intercept(self, slopes: Array) -> Values:
        """Return the change to where every covariate is 0."""
        return self.shift + slopes @ self.basis.zero

    def coefficients(self, value: Values, slopes: Array, change: Values) -> Array:
        """Return the named ones along a last axis. The intercept is the level of this value, after this change."""
        unit, intercept = self.basis.unit, (value if self.on == "loc" else np.log(value)) + change
        return np.where(unit != 0, np.multiply.outer(intercept, unit), slopes @ self.basis.to_named[:, 1:].T)

    def parts(self, coefficients: Array) -> tuple[Values, Array]:
        """Return the intercept and the slopes that those stand for."""
        unit = self.basis.unit
        intercept = coefficients[..., unit != 0][..., 0] / unit.sum()
        return intercept, coefficients[..., unit == 0] @ self.basis.factor.T

    def value(self, level: Values) -> Values:
        """Return the parameter whose level this is."""
        return level if self.on == "loc" else np.exp(level)
