"""Whether a point is a regression's maximum, and the directions in which the data set no limit."""

import numpy as np
from scipy import linalg

from lnstats._base.types import Array
from lnstats._fitting.peak import FLAT, error_parts
from lnstats._numerics.special import NOISE
from lnstats._regression.lognormal.model import Regression

_GAIN = 1e-6  # that one more step may predict, for each of the first 100 observations


class Curvature:
    """The information at a point, without the directions in which the likelihood is flat or still rising."""

    def __init__(self, model: Regression, point: Array) -> None:
        self.model, self.point = model, point
        (_, (gradient,), (hessian,)), limits = model.around(point), model.space.at_limits(point)
        links = model.space.links
        stopped = [name for name, edge in limits.items() if links[name].divergent and np.isinf(edge)]
        #: The coordinates that rest on no limit of the model. One that stopped at a limit of the search counts as flat.
        self.inside = np.array([name not in limits or name in stopped for name in links])
        self.least, moving = FLAT * model.size, np.array([name not in limits for name in links])
        information = np.where(np.isfinite(hessian) & moving & moving[:, None], -hessian, 0.0)
        self.separation = model.problem.separation(model.parameters(point))
        if (separated := self.separation.directions).size:
            information = _without(information, np.pad(separated, ((0, len(point) - model.linear), (0, 0))))
        curvatures, directions = np.linalg.eigh(information)
        curved = np.abs(curvatures) > self.least
        step = directions[:, curved] @ (gradient @ directions[:, curved] / np.abs(curvatures[curved]))
        settled = bool(gradient @ step < _GAIN * model.size + NOISE * model.observations)
        #: Whether there is nothing more to gain.
        self.stationary = settled and not stopped
        self.information = information if settled else _without(information, step[:, None])
        flat = self.inside.sum() - np.count_nonzero(curvatures > self.least)
        #: Whether the point is a strict maximum; and whether it is one but for the directions of separation.
        self.regular, self.understood = (
            self.stationary and flat == count for count in (0, separated.shape[1])
        )

    def error_parts(self, jacobian: Array) -> Array:
        """Return the independent parts of the errors of quantities with these rows of derivatives."""
        return error_parts(jacobian, self.information, self.inside, self.least)


def _without(information: Array, directions: Array) -> Array:
    rest = linalg.null_space(directions.T)
    return rest @ (rest.T @ information @ rest) @ rest.T
