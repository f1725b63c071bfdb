"""A regression with any family, as a model for the shared search and limits.

Its coordinates are those of the family's own model for the baseline, and then the slopes. A row sees the slopes only
through its linear predictor, so derivatives are taken in that one direction, however many the covariates.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._fitting.gradients import has_gradients, row_scores
from lnstats._fitting.model import Named
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.penalty import Penalty
from lnstats._fitting.row_model import RowModel
from lnstats._laws.evaluator import TABLE_PAYS
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import CENTRAL_STEP, FORWARD_STEP, Derivatives, Quadratic, Trial
from lnstats._numerics.batches import blocks
from lnstats._numerics.differences import Expansion, Stencil, offsets, second_differences
from lnstats._regression.family.problem import FamilyProblem

_FARTHEST = 1e9  # limit of a slope or a loc, in the baseline's deviations
_SUMMARISED = 2000  # rows that are enough to size the baseline's coordinates
_ANCHOR = 30.0  # firm enough to keep the rows certain
_STACKED = 2000  # rows, up to which one call for a whole stencil is the quicker
_ROWS_AT_ONCE = 2**15  # each block builds the family's tables anew


class FamilyRegression(RowModel):
    """The coordinates are sized at `start`, and the slopes are measured from there."""

    def __init__(self, problem: FamilyProblem, start: Named) -> None:
        self.problem, self.dist, self.rows = problem, problem.dist, problem.data
        self.weights, self.start = problem.data.frequencies, start
        residuals = problem.residuals(start).take(np.s_[:: 1 + len(self.weights) // _SUMMARISED])
        self.baseline = problem.model(self.dist, residuals, problem.request)
        space, family = self.baseline.space, [start[name] for name in problem.request.names]
        self.unit = problem.unit(start)
        working = space.to_working(start)
        links = {name: link.holding(working[name]) for name, link in space.links.items()}
        for name in [*["loc"] * ("loc" in links), *problem.slopes]:
            links[name] = replace(
                Link.linear(working[name], self.unit, _FARTHEST), judged=False, divergent=True
            )
        if problem.on in links:  # like a slope, it is as precise as the law is narrow
            links[problem.on] = replace(links[problem.on], judged=False)
        self.space = replace(space, names=(*space.names, *problem.slopes), links=links)
        self.own, self.smooth = len(space.links), has_gradients(self.dist, family)
        self._centres, self._blocks = np.array([start[name] for name in problem.slopes]), [problem]
        if len(self.weights) > _ROWS_AT_ONCE:
            self._blocks = [problem.take(block) for block in blocks(len(self.weights), _ROWS_AT_ONCE)]
        self._scales = self._typical_steps()

    def anchored(self, point: Array) -> Self:
        """Return this model with a maximum: slopes that run off are held, which the others do not notice."""
        other, penalty, directions = copy.copy(self), self.penalty, self.problem.separation.directions

        def terms(points: Array) -> Array:
            held = _ANCHOR * (points - point)[..., self.own :] @ directions
            return np.concatenate([penalty.terms(points), held], axis=-1) if penalty else held

        other.penalty = Penalty(terms, len(terms(point)))
        return other

    def starts(self) -> list[Array]:
        """Rows with shapes of their own make the baseline's fit a poor guide, so its other starts are tried too."""
        first = self.space.encode(self.start)
        if not self.problem.covariates.fixed or not self.own:
            return [first]
        others = (self.start | self.baseline.space.decode(point) for point in self.baseline.starts())
        return [first, *map(self.space.encode, others)]

    def penalty_terms(self, params: dict[str, Values]) -> list[Values]:
        return self.baseline.penalty_terms(params)

    def mirrors(self, params: Named) -> list[Named]:
        return [] if self.problem.covariates.fixed else self.baseline.mirrors(params)

    def canonical(self, params: Named) -> Named:
        return params if self.problem.covariates.fixed else self.baseline.canonical(params)

    def excesses(self, params: Named, ordered: bool) -> Array:
        return self.baseline.excesses(params, ordered and not self.problem.covariates.fixed)

    @property
    def irregular(self) -> Array:
        return np.append(self.baseline.irregular, np.zeros(len(self._centres), dtype=bool))

    def for_errors(self, top: Trial, quadratic: Quadratic) -> Quadratic:
        return quadratic if self.smooth or self.penalty else self.allowing_for_corners(top, quadratic)

    def log_likelihoods(self, params: Named) -> Array:
        return self._at(self.space.encode(params))

    def row_params(self, points: Array) -> list[Array]:
        return self._placed(self.problem, points, 0.0)

    def _placed(self, problem: FamilyProblem, points: Array, shifts: Values) -> list[Array]:
        """Return the parameters of a block's rows, with each point's predictor shifted by so many units."""
        baseline = [
            values[..., None] for values in self.space.decode_all(points)[: len(problem.request.names)]
        ]
        predictor = problem.predictor(self._centres + self.unit * points[..., self.own :])
        return problem.placed(
            baseline, predictor + self.unit * np.expand_dims(shifts, -1), problem.covariates.fixed
        )

    def _at(self, point: Array) -> Array:
        return self._at_each(point)

    def _terms_of(self, problem: FamilyProblem, points: Array, shifts: Array) -> Array:
        return log_likelihoods(self.dist, problem.data, self._placed(problem, points, shifts))

    def _scores_of(self, problem: FamilyProblem, points: Array, shifts: Array) -> Array:
        """Return each row's derivatives in the baseline's coordinates, and then in its predictor."""
        names, params = problem.request.names, self._placed(problem, points, shifts)
        found, moved = row_scores(self.dist, problem.data, params, True), names.index(problem.on)
        by_predictor = self.unit * found[..., moved] * (params[moved] if problem.on == "scale" else 1.0)
        if problem.on == "scale":
            found[..., moved] = by_predictor / self.unit / self.space.decode_all(points)[moved][..., None]
        by_baseline = self.space.in_coordinates(
            np.pad(found, [(0, 0)] * (found.ndim - 1) + [(0, len(problem.slopes))]), points
        )
        return np.concatenate([by_baseline[..., : self.own], by_predictor[..., None]], axis=-1)

    def _around(
        self, function: Callable[..., Array], problem: FamilyProblem, point: Array, moves: Array
    ) -> Array:
        """Evaluate at moves of the baseline's coordinates and the predictor; one by one, where that allows tables."""
        points = point + np.pad(moves[:, :-1], ((0, 0), (0, len(point) - self.own)))
        if len(problem.data.low) < TABLE_PAYS or (not self.smooth and len(problem.data.low) < _STACKED):
            return function(problem, points, moves[:, -1])
        return np.array([function(problem, *one) for one in zip(points, moves[:, -1])])

    def _typical_steps(self) -> Array:
        """Return how far each of those can move before a typical row's term changes by 1, up to 1."""
        block, step = self._blocks[0], FORWARD_STEP / 100
        moves = step * np.eye(self.own + 2, self.own + 1, -1)
        terms = self._around(self._terms_of, block, self.space.encode(self.start), moves)
        squares = np.average(((terms[1:] - terms[0]) / step) ** 2, 1, block.data.frequencies)
        return 1 / np.clip(np.sqrt(np.nan_to_num(squares, posinf=0.0)), 1.0, 1 / step)

    def _of_block(self, problem: FamilyProblem, point: Array) -> tuple[Array, Array]:
        """Return each row's first and second derivatives, in the baseline's coordinates and its predictor."""
        count = self.own + 1
        if self.smooth:
            steps = FORWARD_STEP * self._scales
            first, *moved = self._around(
                self._scores_of, problem, point, steps * np.eye(count + 1, count, -1)
            )
            second = np.moveaxis((moved - first) / steps[:, None, None], 0, 1)
            return first, (second + second.swapaxes(1, 2)) / 2
        steps = CENTRAL_STEP * self._scales
        terms = self._around(self._terms_of, problem, point, steps * offsets(count))
        ahead, behind = np.split(terms[1:] - terms[0], 2)
        second = second_differences((ahead + behind).T, count) / np.outer(steps, steps)
        return (ahead - behind)[:count].T / (2 * steps), second

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives:
        scores, hessian, own = [], np.zeros((len(point), len(point))), self.own
        for block in self._blocks:
            (first, second), weights, design = (
                self._of_block(block, point),
                block.data.frequencies,
                block.design,
            )
            scores.append(np.hstack([first[:, :own], first[:, own:] * design.T]))
            hessian[:own, :own] += np.tensordot(weights, second[:, :own, :own], 1)
            hessian[own:, :own] += (design * weights) @ second[:, own, :own]
            hessian[own:, own:] += (design * (weights * second[:, own, own])) @ design.T
        hessian[:own, own:] = hessian[own:, :own].T
        return np.vstack(scores), -hessian

    def sample_space_gradient(self, peaks: Array, steps: Array) -> Callable[[Array], Array]:
        """The pseudo-observations of a penalty follow their means."""
        of_rows, penalty = super().sample_space_gradient(peaks, steps), self.penalty
        if not penalty:
            return of_rows
        moves = Stencil(peaks, steps, self.space.box).jacobian(penalty.terms)[1]
        return lambda points: of_rows(points) + penalty.terms(points) @ moves

    def total_loglik(self, points: Array) -> Array:
        """Limits for the slopes profile the penalty too."""
        objective = self.objective()
        return objective.terms(points) @ objective.weights

    def expansion(self, stencil: Stencil) -> Expansion:
        objective, steps = self.objective(), stencil.steps
        trials = [objective.at(point) for point in stencil.origins]
        gradient, information = map(
            np.array, zip(*(objective.quadratic(one, exact=True)[:2] for one in trials))
        )
        values = np.array([trial.value for trial in trials])
        return Expansion(values, gradient * steps, -information * steps[:, None] * steps[:, :, None])
