"""The directions in which a regression's data set no limit, and the covariance of all that they do limit."""

import numpy as np
from scipy import linalg, optimize

from lnstats._base.types import Array
from lnstats._fitting.regression.model import Regression
from lnstats._fitting.regression.problem import Problem

_UNSEEN = 1e-12  # of the largest square: a direction in which rows vary less leaves them all alone, but for rounding
_FLAT = 1e-7  # curvature for each observation
_GAIN, _ROUNDING = (
    1e-6,
    1e-13,
)  # that one more step may promise: for each of the first 100 observations, and of all


def separating(problem: Problem) -> Array:
    """Return, as columns, the mean's directions that no row holds back: they only make censored rows certain."""
    data, columns = problem.data, problem.mean.columns
    below, above = data.low <= data.truncation[0], data.high >= data.truncation[1]
    if problem.threshold is not None:
        below = below | (data.low <= problem.threshold)
    sides = np.where(data.exact, 0, 1 * above - below)
    held = (sides == 0) & (data.exact | ~below)
    loose = _null_space(columns, held)
    if not loose.size:
        return loose
    # The rows that some loose direction pushes outwards, while it pushes none inwards.
    pushes, kinds = np.unique((sides * (loose.T @ columns)).T.round(9), axis=0, return_inverse=True)
    freed = np.zeros(len(pushes), dtype=bool)
    for _ in range(loose.shape[1]):
        move = optimize.linprog(-pushes[~freed].sum(axis=0), -pushes, np.zeros(len(pushes)), bounds=(-1, 1)).x
        if move is None or not (more := ~freed & (pushes @ move > _UNSEEN**0.5)).any():
            break
        freed |= more
    return _null_space(columns, held | ((sides != 0) & ~freed[kinds.ravel()]))


def _null_space(columns: Array, rows: Array) -> Array:
    squares, directions = np.linalg.eigh((columns * rows) @ columns.T)
    return directions[:, squares <= _UNSEEN * squares[-1]]


class Curvature:
    """The information at a point, without the directions in which the likelihood is flat or still rising."""

    def __init__(self, model: Regression, point: Array, separated: Array) -> None:
        _, (gradient,), (hessian,) = model.around(point)
        #: The coordinates that rest on no limit.
        self.inside = ~np.isin(model.space.names, list(model.space.at_limits(point)))
        self.least = _FLAT * model.size
        information = -np.nan_to_num(hessian) * np.outer(self.inside, self.inside)
        if separated.size:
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
