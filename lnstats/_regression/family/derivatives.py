"""The scores and information of a regression with any family.

A row sees the slopes only through its linear predictor. So differences are taken in that one direction and in the
baseline's coordinates, and the chain rule does the rest, however many the covariates.
"""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._fitting.model import Space
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.observable_gradients import row_scores, scored_law
from lnstats._fitting.request import Named
from lnstats._laws.evaluator import TABLE_PAYS
from lnstats._numerics.ascent import Derivatives
from lnstats._numerics.differences import CENTRAL_STEP, FORWARD_STEP, offsets, second_differences
from lnstats._regression.family.rows import FamilyRows

_STACKED = 2000  # rows, up to which one call of a closed form is the quicker for a whole stencil
_PROBE = FORWARD_STEP / 100  # a step that shows how narrow the law is
_SAME_SCALE = 3.0  # in the log; a law that has narrowed or widened more since the start needs other steps


class Differences:
    """Points are those of the `space`, whose slopes are measured from `start` in this `unit`."""

    def __init__(self, problem: FamilyRows, space: Space, start: Named, unit: float) -> None:
        self.dist, self.space, self.unit, self.blocks = problem.dist, space, unit, problem.blocks
        self.slopes = np.array([start[name] for name in problem.slopes])
        self.own = len(space.links) - len(problem.slopes)
        self.by_gradients = bool(scored_law(self.dist, [start[name] for name in problem.request.names]))
        # Each direction is a move of the baseline's coordinates and the predictor. One may serve for two.
        self.directions = self.spanning = np.eye(self.own + 1)
        if problem.on in space.links and space.from_working is dict:
            self.directions, self.spanning = np.eye(self.own, self.own + 1), np.eye(self.own, self.own + 1)
            self.spanning[list(space.links).index(problem.on), -1] = unit if problem.on == "scale" else 1.0
        self.scales = self._typical_steps(problem.sketch, space.encode(start))
        self._last: tuple[bytes, Derivatives] | None = None

    def params(self, block: FamilyRows, points: Array, shifts: Values = 0.0) -> list[Array]:
        """Return those of a block's rows, with each point's predictor shifted by so many units."""
        baseline, (predictor,) = self.space.decode(points), block.predictors
        law = {name: np.asarray(baseline[name])[..., None] for name in block.request.names} | block.rows.fixed
        change = (self.slopes + self.unit * points[..., self.own :]) @ block.columns
        change += block.rows.offset - block.offset + self.unit * np.expand_dims(shifts, -1)
        return list((law | {block.on: predictor.moved(law[block.on], change)}).values())

    def terms(self, block: FamilyRows, points: Array, shifts: Values = 0.0) -> Array:
        return log_likelihoods(self.dist, block.data, self.params(block, points, shifts))

    def at(self, point: Array) -> Derivatives:
        """A search asks for the same point several times running."""
        last = self._last
        if last is None or last[0] != point.tobytes():
            self._last = last = point.tobytes(), self._summed(point)
        return last[1]

    def _summed(self, point: Array) -> Derivatives:
        scores, hessian, own = [], np.zeros((len(point), len(point))), self.own
        for block in self.blocks:
            first, second = self._of_rows(block, point)
            weights = block.data.frequencies
            design = block.columns
            first, with_predictor = self.spanning.T @ first, self.spanning.T @ (self.spanning[:, -1] @ second)
            scores.append(np.vstack([first[:own], first[own] * design]))
            hessian[:own, :own] += (second @ weights)[:own, :own]
            hessian[own:] += (
                design @ (np.vstack([with_predictor[:own], with_predictor[own] * design]) * weights).T
            )
        hessian[:own, own:] = hessian[own:, :own].T
        return np.hstack(scores).T, -hessian

    def _of_rows(self, block: FamilyRows, point: Array) -> tuple[Array, Array]:
        """Return the first and second derivatives in the directions, with the rows along the last axis."""
        first, second = self._with_steps(block, point, self.scales)
        if (np.abs(np.log(_scales_of(first, block) / self.scales)) < _SAME_SCALE).all():
            return first, second
        return self._with_steps(block, point, self._typical_steps(block, point))

    def _with_steps(self, block: FamilyRows, point: Array, scales: Array) -> tuple[Array, Array]:
        count = len(self.directions)
        if self.by_gradients:
            steps = FORWARD_STEP * scales
            scores = self._around(self._scores, block, point, steps * np.eye(count + 1, count, -1))
            first, *moved = self.directions @ scores.swapaxes(1, 2)
            second = (moved - first) / steps[:, None, None]
            return first, (second + second.swapaxes(0, 1)) / 2
        steps = CENTRAL_STEP * scales
        terms = self._around(self.terms, block, point, steps * offsets(count))
        ahead, behind = np.split(terms[1:] - terms[0], 2)
        of_sums = second_differences(np.eye(len(ahead)), count) / np.outer(steps, steps)
        return (ahead - behind)[:count] / (2 * steps[:, None]), of_sums.T @ (ahead + behind)

    def _scores(self, block: FamilyRows, points: Array, shifts: Values) -> Array:
        """Return each row's derivatives in the baseline's coordinates, and then in its predictor."""
        params, moved = self.params(block, points, shifts), block.request.names.index(block.on)
        found = row_scores(self.dist, block.data, params, True)
        by_predictor = found[..., moved] * (params[moved] if block.on == "scale" else 1.0)
        if block.on == "scale":
            found[..., moved] = by_predictor / np.expand_dims(self.space.decode(points)["scale"], -1)
        jacobian = self.space.jacobian(points)[..., : len(params), : self.own]
        free = [name in block.request.free for name in block.request.names]
        return np.concatenate(
            [found[..., free] @ jacobian[..., free, :], self.unit * by_predictor[..., None]], axis=-1
        )

    def _around(self, function: Callable[..., Array], block: FamilyRows, point: Array, steps: Array) -> Array:
        """Evaluate after these steps in the directions: one at a time, where that allows tables or saves memory."""
        moves = steps @ self.directions
        points = point + np.pad(moves[:, :-1], ((0, 0), (0, len(self.slopes))))
        if len(block.data.low) < (TABLE_PAYS if self.by_gradients else _STACKED):
            return function(block, points, moves[:, -1])
        return np.array([function(block, *one) for one in zip(points, moves[:, -1])])

    def _typical_steps(self, block: FamilyRows, point: Array) -> Array:
        count = len(self.directions)
        terms = self._around(self.terms, block, point, _PROBE * np.eye(count + 1, count, -1))
        return _scales_of((terms[1:] - terms[0]) / _PROBE, block)


def _scales_of(first: Array, block: FamilyRows) -> Array:
    """Return how far one can go in each direction before a typical row's term changes by 1, up to 1."""
    squares = np.average(first**2, 1, block.data.frequencies)
    return 1 / np.clip(np.sqrt(np.nan_to_num(squares, posinf=0.0)), 1.0, 1 / _PROBE)
