"""A regression with any family as a model: its rows, and the derivatives of their likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._data.observations import Observations
from lnstats._data.summary import NORMAL_IQR, Ties
from lnstats._fitting.model import Separation, Space
from lnstats._fitting.observable import log_likelihoods, row_scores, scored_law
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Named
from lnstats._fitting.row_model import RowModel
from lnstats._laws.evaluator import TABLE_PAYS
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Quadratic, Trial
from lnstats._numerics.differences import (
    CENTRAL_STEP,
    FORWARD_STEP,
    Expansion,
    Stencil,
    offsets,
    second_differences,
)
from lnstats._regression.basis import FARTHEST_COEFFICIENT
from lnstats._regression.inputs import Inputs
from lnstats._regression.problem import Regression

# The rows, arranged for a search.

_UNMOVED = 1e-7  # by a direction of separation, but for rounding
_LONG, _ROWS_AT_ONCE = 5000, 2**15  # rows; each block builds the family's tables anew


@dataclass(frozen=True, eq=False)
class FamilyRows(Regression):
    """The rows of its `data` are in the order of their kinds."""

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        dist, on, fixed = inputs.response
        given = inputs.data
        request = inputs.response.request(inputs.method)
        data = given.opened(fixed.get("loc", 0.0)) if on == "scale" and dist.a == 0 else given
        problem = cls(dist, given, data, request, 0.0, inputs, inputs.bases(), np.s_[:], 0.0)
        basis, of_sigma = problem.bases
        if problem.has_level:
            # The centre is that of the rows which do not run off, so that the baseline does not run off with them.
            stay = (np.abs(problem.rows.mean @ problem.separated.directions) < _UNMOVED).all(axis=1)
            weights = data.frequencies * (stay if stay.any() else 1)
            centres = basis.centres + np.average(basis.columns[1:], 1, weights) @ basis.factor
            origin = data.ceiling - request.fixed.get("loc", 0.0) if on == "loc" else 0.0
            offset = float(np.average(problem.rows.offset, 0, weights))
        else:  # the intercept is then the caller's own
            centres, origin, offset = 0 * basis.centres, 0.0, 0.0
        source, data = problem.recipe.evaluable(data.shifted(origin), request)
        if problem.spreads_heaps:
            rows, data = Ties(data, problem.floor).spread()
            source = source[rows]
        order = np.argsort(_kinds(data).astype(np.int8), kind="stable")
        bases = (basis.centred_at(centres), of_sigma)
        return cls(dist, given, data.take(order), request, origin, inputs, bases, source[order], offset)

    @property
    def spreads_heaps(self) -> bool:
        return self.request.method != "mle" and self.recipe.penalizes(self.request)

    @lazy
    def columns(self) -> Array:
        """A row for each slope."""
        return np.ascontiguousarray(self.rows.mean[:, 1:].T)

    @lazy
    def separation(self) -> Separation:
        """That of the slopes."""
        directions, pushes = (part[1 * self.has_level :] for part in self.separated)
        return Separation(np.linalg.qr(directions)[0], pushes)

    def unit(self, params: Named) -> float:
        """Return the change in the predictor that moves a row by about its deviation."""
        lower, middle, upper = self.dist.ppf(
            [0.25, 0.5, 0.75], *(params[name] for name in self.request.names[:-2])
        )
        spread = (upper - lower) / NORMAL_IQR
        unit = spread * params["scale"] if self.on == "loc" else spread / max(abs(middle), spread)
        # A family's quantiles may fail where a shape runs off.
        return unit if 0 < unit < np.inf else self.summary.spread if self.on == "loc" else 1.0

    @lazy
    def sketch(self) -> Self:
        """Enough of the rows for a start."""
        count = len(self.data.low)
        if count <= _LONG:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(count, _LONG // 3, replace=False)))

    @lazy
    def blocks(self) -> list[Self]:
        """The rows in order. A long sample's are cut up, and need no masks where a block has only one kind."""
        if (count := len(self.data.low)) <= _LONG:
            return [self]
        firsts = np.searchsorted(np.maximum.accumulate(_kinds(self.data)), range(4))
        cuts = np.unique([*firsts, *range(0, count, _ROWS_AT_ONCE), count])
        return [self.take(slice(*ends)) for ends in pairwise(cuts)]


def _kinds(data: Observations) -> Array:
    """Number the rows that are exact, bounded, open below, and open above."""
    return ~data.exact * (1 + np.isinf(data.low) + 2 * np.isinf(data.high))


# The scores and the information.
#
# A row sees the slopes only through its linear predictor. So differences are taken in that one direction and in the
# baseline's coordinates, and the chain rule does the rest, however many the covariates.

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


# The model. Its coordinates are the recipe's for the baseline, and then the slopes.


class FamilyModel(RowModel):
    """The coordinates are sized at `start`, and the slopes are measured from there.

    Unless it is searched `afresh`, only the maximum near that start is sought.
    """

    one_ridge = True

    def __init__(self, problem: FamilyRows, start: Named, afresh: bool = False) -> None:
        self.problem = problem
        self.rows = problem.data
        self.weights = problem.data.frequencies
        self.start = start
        sample = problem.dist, problem.sketch.residuals(start), problem.request
        self.recipe = (Recipe if problem.recipe.from_extremes else problem.recipe)(*sample)
        self.roaming = problem.recipe.roaming(problem.dist, problem.request)
        #: Gives the baseline's other starts. They serve roaming shapes, and rows with shapes of their own.
        self.guide = self.recipe if problem.rows.fixed else None
        if afresh and self.roaming:
            self.guide = problem.recipe(*sample)
        if not problem.rows.fixed:
            self.raced_starts = 1  # the baseline's own search has had its race
            self.forms = self.recipe.forms  # a symmetry would have to change the rows' fixed values too
        space, unit = self.recipe.space, problem.unit(start)
        self.width = unit if problem.on == "scale" else unit / problem.summary.std
        working = space.to_working(start)
        links = {name: link.holding(working[name]) for name, link in space.links.items()}
        for name in [*["loc"] * ("loc" in links), *problem.slopes]:
            links[name] = replace(
                Link.linear(working[name], unit, FARTHEST_COEFFICIENT), judged=False, divergent=True
            )
        if problem.on in links:  # like a slope, it is as precise as the law is narrow
            links[problem.on] = replace(links[problem.on], judged=False)
        self.space = replace(space, names=(*space.names, *problem.slopes), links=links)
        self.differences = Differences(problem, self.space, start, unit)

    def starts(self) -> list[Array]:
        guide = self.guide
        others = map(guide.space.decode, guide.starts(guide.space)) if guide and guide.space.links else []
        return [self.space.encode(self.start | other) for other in ({}, *others)]

    def separation(self, point: Array) -> Separation:
        return self.problem.separation.padded(self.differences.own, 0)

    def for_errors(self, top: Trial, quadratic: Quadratic) -> Quadratic:
        """A corner that the slopes meet also shows in the baseline's own loc or scale."""
        if self.differences.by_gradients or self.penalty:
            return quadratic
        probed = np.array(list(self.space.links)) == self.problem.on
        return self.allowing_for_corners(top, quadratic, probed | ~probed.any())

    def row_params(self, points: Array) -> list[Array]:
        return self.differences.params(self.problem, points)

    def terms(self, points: Array) -> Array:
        return np.concatenate(
            [self.differences.terms(block, points) for block in self.problem.blocks], axis=-1
        )

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives:
        return self.differences.at(point)

    def expansion(self, stencil: Stencil) -> Expansion:
        scores, information = map(np.array, zip(*map(self.differences.at, stencil.origins)))
        values, steps = self.terms(stencil.origins) @ self.weights, stencil.steps
        return Expansion(
            values, self.weights @ scores * steps, -information * steps[:, None] * steps[:, :, None]
        )
