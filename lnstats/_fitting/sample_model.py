"""One sample of one family, as a model."""

from typing import Self

import numpy as np

from lnstats._base.types import Array
from lnstats._data.surrogates import surrogates
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.observable_gradients import row_scores, scored_law
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Named
from lnstats._fitting.row_model import RowModel
from lnstats._laws.scores import Scores
from lnstats._numerics.ascent import Derivatives, Quadratic, Trial
from lnstats._numerics.differences import FORWARD_STEP, HESSIAN_STEP, Stencil

_MOST_SCORED = 1000  # rows, beyond which tables are cheaper than a kernel's nodes
_RECENT = 8  # points whose scores are kept
_NARROW_LAW = 1e-4  # a typical row's change over a step for differences, that calls for a shorter step


class SampleModel(RowModel):
    """A search sets out from the recipe's starts, unless it is given a `start`."""

    def __init__(self, recipe: Recipe, start: Named | None = None) -> None:
        self.recipe, self.start, self.dist = recipe, start, recipe.dist
        self.space, self.forms, self.rows = recipe.space, recipe.forms, recipe.bounded()
        self.weights = self.rows.frequencies
        self.raced_starts = recipe.raced_starts
        self.roaming = () if recipe.request.of_residuals else recipe.roaming(recipe.dist, recipe.request)
        self.one_ridge = recipe.one_ridge
        self.width = recipe.summary.std / np.hypot(recipe.summary.std, recipe.summary.mean)
        self._recent: dict[tuple[float, ...], Scores | None] = {}

    @classmethod
    def of(cls, recipe: Recipe) -> Self:
        """Return the model of the objective that the recipe was asked for."""
        return cls(recipe).penalized() if recipe.request.method == "penalized" else cls(recipe)

    def starts(self) -> list[Array]:
        if self.start:
            return [self.space.encode(self.start)]
        return self.recipe.starts(self.space, bool(self.barriers))

    def extra_starts(self) -> list[Array]:
        points = map(self.space.encode, self.recipe.extra_starts())
        return [point for point in points if np.isfinite(point).all()]

    def surrogates(self) -> list[Self]:
        shorter = surrogates(self.rows, self.recipe.singularity(), self.recipe.humps)
        return [self.changed(rows=rows, weights=rows.frequencies, _recent={}) for rows in shorter]

    def for_errors(self, top: Trial, quadratic: Quadratic) -> Quadratic:
        return quadratic if self.recipe.smooth else self.allowing_for_corners(top, quadratic)

    def terms(self, points: Array) -> Array:
        if points.ndim > 1:
            terms = log_likelihoods(self.dist, self.rows, self.row_params(points))
            return np.broadcast_to(terms, (*points.shape[:-1], len(self.weights)))
        params = self.space.decode(points)
        scores = self._scores(params)
        densities = scores.logpdf - np.log(params["scale"]) if scores else None
        return log_likelihoods(self.dist, self.rows, params.values(), None, densities)

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives | None:
        """The law's `Scores` give the second derivatives of exact rows. Differences of gradients give the rest."""
        params = self.space.decode(point)
        scores = self._scores(params)
        if scores and self.rows.complete:
            return self._of_densities(point, params, scores)
        if not scored_law(self.dist, tuple(params.values())):
            return None

        free = [name in self.recipe.free for name in params]  # that in a fixed loc may be infinite, on a pole

        def others(points: Array) -> Array:
            by_params = row_scores(self.dist, self.rows, self.row_params(points), scores is None)
            return by_params[..., free] @ self.space.jacobian(points)[..., free, :]

        if not (exact or scores):
            return (found, None) if np.isfinite(found := others(point)).all() else None
        steps = np.full(len(point), FORWARD_STEP)
        found, *moved = others(np.vstack([point, point + np.diag(steps)]))
        if (changes := steps * np.sqrt(np.average(found**2, 0, self.weights))).max() > _NARROW_LAW:
            steps *= np.minimum(FORWARD_STEP / changes, 1.0)
            moved = list(others(point + np.diag(steps)))
        hessian = self.weights @ (moved - found) / steps[:, None]
        information = -(hessian + hessian.T) / 2
        if scores:
            of_exact, more = self._of_densities(point, params, scores)
            found[self.rows.exact], information = found[self.rows.exact] + of_exact, information + more
        return (found, information) if np.isfinite(information).all() else None

    def _of_densities(self, point: Array, params: Named, scores: Scores) -> Derivatives:
        weights = self.weights[self.rows.exact]
        found, information = scores.derivatives(weights)
        # The chain rule, with differences only for the cheap map to the law's own coordinates. Its terms cancel,
        # so they must be taken at the point itself, even on a limit of the search.
        stencil = Stencil(point[None], np.full((1, len(point)), HESSIAN_STEP), (-np.inf, np.inf))
        *shapes, loc, scale = self.space.decode(stencil.points[0]).values()
        own = scores.coordinates(*shapes, (loc - params["loc"]) / params["scale"], scale / params["scale"])
        _, jacobian, hessians = stencil.expand(np.array(own))
        information = jacobian.T @ information @ jacobian - hessians.T @ (weights @ found)
        return found @ jacobian / HESSIAN_STEP, information / HESSIAN_STEP**2

    def _scores(self, params: Named) -> Scores | None:
        """Those of the exact rows. The last few are kept, since a step is differentiated soon after it is tried."""
        values = self.rows.low[self.rows.exact]
        if not 0 < len(values) <= _MOST_SCORED:
            return None
        key, recent = tuple(params.values()), self._recent
        if key not in recent:  # swapped whole, so that threads may share it
            law = scored_law(self.dist, key)
            scores = law and law.scores((values - params["loc"]) / params["scale"], self.recipe.placed)
            scores = scores if scores and np.isfinite(scores.logpdf).all() else None
            recent = self._recent = dict([*recent.items(), (key, scores)][-_RECENT:])
        return recent[key]
