"""Whether a point is a regression's maximum, and the directions in which the data set no limit."""

import numpy as np
from scipy import linalg

from lnstats._base.types import Array
from lnstats._fitting.regression.model import Regression

_FLAT = 1e-7  # curvature for each observation
_GAIN, _ROUNDING = (
    1e-6,
    1e-13,
)  # that one more step may promise: for each of the first 100 observations, and of all


class Curvature:
    """The information at a point, without the directions in which the likelihood is flat or still rising."""

    def __init__(self, model: Regression, point: Array) -> None:
        _, (gradient,), (hessian,) = model.around(point)
        #: The coordinates that rest on no limit.
        self.inside = ~np.isin(model.space.names, list(model.space.at_limits(point)))
        self.least = _FLAT * model.size
        information = -np.nan_to_num(hessian) * np.outer(self.inside, self.inside)
        if (separated := model.problem.separated).size:
            information = _without(information, np.pad(separated, ((0, len(point) - model.means), (0, 0))))
        curvatures, directions = np.linalg.eigh(information)
        curved = np.abs(curvatures) > self.least
        step = directions[:, curved] @ (gradient @ directions[:, curved] / np.abs(curvatures[curved]))
        #: Whether Newton's method has nothing more to gain.
        self.stationary = bool(gradient @ step < _GAIN * model.size + _ROUNDING * model.observations)
        self.information = information if self.stationary else _without(information, step[:, None])
        self.regular = self.stationary and np.count_nonzero(curvatures > self.least) == self.inside.sum()


def _without(information: Array, directions: Array) -> Array:
    rest = linalg.null_space(directions.T)
    return rest @ (rest.T @ information @ rest) @ rest.T
