"""Independent rows from one family, as a model: what one sample and a regression have in common."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.model import Model, OfPoints
from lnstats._fitting.observable import in_rows, normal_score_at
from lnstats._fitting.penalty import Penalty
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Named
from lnstats._fitting.sample_space import by_differences
from lnstats._numerics.ascent import Quadratic, Trial

# Some times the step of a search's differences. One alone could agree with it by chance.
_WIDE_STEPS = np.array([1e-3, 7e-3])
_STEADY = 0.05  # a smooth curvature changes far less between them
_SPIKE = np.log(20)  # no limiting law has so much higher a peak than its family's other maxima
_NO_CURVATURE = 1e-3  # of the scores' squares; no smooth maximum has so little


class RowModel(Model):
    """Each of the `rows` follows the `recipe`'s family, with parameters that may be its own."""

    recipe: Recipe
    rows: Observations

    def row_params(self, points: Array) -> list[Array]:
        """Return the family's parameters at these points, with a last axis that broadcasts against the rows."""
        return [np.asarray(values)[..., None] for values in self.space.decode(points).values()]

    def penalized(self) -> Self:
        """Return this model with the family's penalty."""
        unguarded = {name: link.unguarded() for name, link in self.space.links.items()}
        return self.with_links(unguarded).with_penalty(self.recipe.penalty_terms)

    def with_penalty(self, named_terms: Callable[[Named], list[Values]]) -> Self:
        def terms(points: Array) -> Array:
            return np.moveaxis(np.array(named_terms(self.space.decode(points))), 0, -1)

        return self.changed(penalty=Penalty(terms, np.zeros(len(self.space.links))))

    @property
    def irregular(self) -> Array:
        return np.array([name in self.recipe.ends for name in self.space.links])

    def has_spike(self, trial: Trial, other: Trial) -> bool:
        own, others = (one.terms[: len(self.weights)][self.rows.exact] for one in (trial, other))
        return bool(own.size and own.max() > others.max() + _SPIKE and np.quantile(own - others, 0.25) < 0)

    def keeps_tails(self, point: Array) -> bool:
        exact = self.rows.exact
        params = in_rows(self.row_params(point), exact)
        return bool(np.isfinite(normal_score_at(self.recipe.dist, params, self.rows.low[exact])).all())

    def sample_space_gradient(self, peaks: Array, steps: Array) -> OfPoints:
        return by_differences(self.recipe.dist, self.rows, self.row_params, peaks, steps)

    def allowing_for_corners(self, top: Trial, quadratic: Quadratic, probed: Any = np.s_[:]) -> Quadratic:
        """Where the density has a corner, as Laplace's does, take the information from the scores.

        The curvature is then nil between the observations, and on one it depends on the step. Only the `probed`
        coordinates are tried.
        """
        scores = quadratic.scores[: len(self.weights)]
        outer, narrow = (scores.T * self.weights) @ scores, quadratic.information.diagonal()
        regular = ~self.irregular & self.space.clear_of_limits(top.point) & (outer.diagonal() > 1)
        block = quadratic.information[regular][:, regular]
        steps = _WIDE_STEPS[:, None] * self.objective().scales(quadratic)
        with held_warnings():
            moves = (steps[..., None] * np.eye(len(narrow)))[:, probed]
            ahead, behind = self.total(top.point + np.array([moves, -moves]))
        wide = np.tile(narrow, (len(steps), 1))
        wide[:, probed] = (2 * top.value - ahead - behind) / steps[:, probed] ** 2
        if not (np.isfinite(wide[:, regular]).all() and np.isfinite(block).all()):
            return quadratic  # an end of the support is near
        unsteady = (np.abs(wide - narrow) > _STEADY * narrow).any(axis=0)
        cornered = unsteady | (narrow < _NO_CURVATURE * outer.diagonal())
        saddle = (np.linalg.eigvalsh(block) < -1).any()  # at a maximum, only corners hold it up
        return (
            quadratic._replace(information=outer, exact=False)
            if saddle or cornered[regular].any()
            else quadratic
        )
