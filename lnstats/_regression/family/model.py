"""A regression with any family, as a model. Its coordinates are the recipe's for the baseline, and then the slopes."""

from dataclasses import replace

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Named
from lnstats._fitting.row_model import RowModel
from lnstats._fitting.separation import Separation
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Quadratic, Trial
from lnstats._numerics.differences import Expansion, Stencil
from lnstats._regression.basis import FARTHEST_COEFFICIENT
from lnstats._regression.family.derivatives import Differences
from lnstats._regression.family.rows import FamilyRows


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
