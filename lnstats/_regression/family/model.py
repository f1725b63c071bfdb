"""A regression with any family, as a model for the shared search and limits.

Its coordinates are those of the family's own model for the baseline, and then the slopes.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._fitting.model import Named
from lnstats._fitting.penalty import Penalty
from lnstats._fitting.row_model import RowModel
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Quadratic, Trial
from lnstats._numerics.differences import Expansion, Stencil
from lnstats._regression.basis import FARTHEST_COEFFICIENT
from lnstats._regression.family.derivatives import Differences
from lnstats._regression.family.problem import FamilyProblem

_ANCHOR = 30.0  # firm enough to keep the rows certain


class FamilyRegression(RowModel):
    """The coordinates are sized at `start`, and the slopes are measured from there."""

    def __init__(self, problem: FamilyProblem, start: Named) -> None:
        self.problem, self.dist, self.rows = problem, problem.dist, problem.data
        self.weights, self.start = problem.data.frequencies, start
        self.baseline = problem.model(self.dist, problem.sketch.residuals(start), problem.request)
        space, unit = self.baseline.space, problem.unit(start)
        working = space.to_working(start)
        links = {name: link.holding(working[name]) for name, link in space.links.items()}
        for name in [*["loc"] * ("loc" in links), *problem.slopes]:
            links[name] = replace(
                Link.linear(working[name], unit, FARTHEST_COEFFICIENT), judged=False, divergent=True
            )
        if problem.on in links:  # like a slope, it is as precise as the law is narrow
            links[problem.on] = replace(links[problem.on], judged=False)
        self.space = replace(space, names=(*space.names, *problem.slopes), links=links)
        self.own, self.differences = len(space.links), Differences(problem, self.space, start, unit)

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

    def prior_terms(self, params: dict[str, Values]) -> list[Values]:
        return self.baseline.prior_terms(params)

    def mirrors(self, params: Named) -> list[Named]:
        return [] if self.problem.covariates.fixed else self.baseline.mirrors(params)

    def canonical(self, params: Named) -> Named:
        return params if self.problem.covariates.fixed else self.baseline.canonical(params)

    def excesses(self, params: Named, ordered: bool) -> Array:
        return self.baseline.excesses(params, ordered and not self.problem.covariates.fixed)

    @property
    def irregular(self) -> Array:
        return np.append(self.baseline.irregular, np.zeros(len(self.problem.slopes), dtype=bool))

    def for_errors(self, top: Trial, quadratic: Quadratic) -> Quadratic:
        """A corner that the slopes meet also shows in the baseline's own loc or scale."""
        if self.differences.by_gradients or self.penalty:
            return quadratic
        probed = np.array(list(self.space.links)) == self.problem.on
        return self.allowing_for_corners(top, quadratic, probed | ~probed.any())

    def log_likelihoods(self, params: Named) -> Array:
        return self._at(self.space.encode(params))

    def row_params(self, points: Array) -> list[Array]:
        return self.differences.params(self.problem, points)

    def _at(self, point: Array) -> Array:
        return self._at_each(point)

    def _at_each(self, points: Array) -> Array:
        return np.concatenate(
            [self.differences.terms(block, points) for block in self.problem.blocks], axis=-1
        )

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives:
        return self.differences.at(point)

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
