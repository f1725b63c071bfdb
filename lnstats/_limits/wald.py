"""The estimate, and a multiple of its standard error."""

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._limits.base import Limits
from lnstats._limits.likelihood import Likelihood
from lnstats._limits.target import Target
from lnstats._numerics.special import normal_density


class WaldLimits(Limits):
    """Symmetric on the scale of the target's formula. If they were `named`, a probability's are so on its own."""

    method = "wald"

    def __init__(self, likelihood: Likelihood, named: bool) -> None:
        super().__init__(likelihood)
        self.named = named

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        likelihood, z = self.likelihood, sides * z
        if target.kind == "parameter":
            centre, error = (array[target.at] for array in likelihood.parameter_errors)
            return _moved(centre, error, z)
        formula, error = likelihood.formula(target), likelihood.standard_errors(target)
        centre = formula.value(likelihood.estimate, target) + np.zeros(len(z))
        if not (target.kind == "normal_score" and self.named):
            return formula.natural(_moved(centre, error, z))
        change = np.where(np.isfinite(centre), _moved(0.0, error * normal_density(centre), z), 0.0)
        side = np.copysign(1, -centre)
        return side * special.ndtri(np.clip(special.ndtr(side * centre) + side * change, 0, 1))


def _moved(centre: Array | float, error: Array, z: Array) -> Array:
    return np.where(np.isfinite(centre + error), centre + z * error, np.copysign(np.inf, z))
