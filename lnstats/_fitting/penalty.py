"""A weak penalty, as pseudo-observations.

The penalty is half the sum of the squares of some terms. For one term z, that is minus the log-likelihood of the values
-1 and 1 under a normal law with mean z, each at half weight. So it joins any likelihood as two more rows, and the outer
product of their scores gives a search the penalty's curvature, as it does the data's.
"""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.ascent import Derivatives, Objective
from lnstats._numerics.differences import HESSIAN_STEP, Stencil


def softened(z: Values, beyond: float) -> Values:
    """Return a term that grows only as log|z| once it is `beyond` this size, so that data can overrule it."""
    return beyond * np.arcsinh(z / beyond)


class Penalty:
    """`terms` takes points whose coordinates run along the last axis, such as this one, and puts its values there."""

    def __init__(self, terms: Callable[[Array], Array], point: Array) -> None:
        self.terms, self.count = terms, len(terms(point))

    def added_to(self, objective: Objective) -> Objective:
        """Return the objective less the penalty."""

        def rows(points: Array) -> Array:
            z = self.terms(points)
            return np.concatenate([objective.terms(points), z - z * z / 2, -z - z * z / 2], axis=-1)

        def derivatives(point: Array, exact: bool) -> Derivatives | None:
            if (of_data := objective.derivatives(point, exact)) is None:
                return None
            z, jacobian, hessians = self._expansion(point, objective.box)
            scores = np.vstack([of_data[0], (1 - z)[:, None] * jacobian, -(1 + z)[:, None] * jacobian])
            return scores, None if of_data[1] is None else of_data[1] + jacobian.T @ jacobian + hessians.T @ z

        weights = np.append(objective.weights, np.full(2 * self.count, 0.5))
        return Objective(rows, weights, objective.box, derivatives, objective.constraint, objective.barriers)

    def information(self, scores: Array) -> Array:
        """Return what the penalty adds to the expected information, from the scores of its rows."""
        jacobian = np.subtract(*np.split(scores[: 2 * self.count], 2)) / 2
        return jacobian.T @ jacobian

    def _expansion(self, point: Array, box: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        stencil = Stencil(point[None], np.full((1, len(point)), HESSIAN_STEP), box)
        z, jacobian, hessians = stencil.expand(self.terms(stencil.points[0]).T)
        return z, jacobian / HESSIAN_STEP, hessians / HESSIAN_STEP**2
