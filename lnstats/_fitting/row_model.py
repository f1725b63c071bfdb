"""Independent rows from one family, as a model."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._data.surrogates import surrogates
from lnstats._fitting.model import Model, OfPoints, Penalty
from lnstats._fitting.observable import (
    by_differences,
    in_rows,
    log_likelihoods,
    normal_score_at,
    row_scores,
    scored_law,
)
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Named
from lnstats._laws.gradients import Scores
from lnstats._numerics.ascent import Derivatives, Quadratic, Trial
from lnstats._numerics.differences import FORWARD_STEP, HESSIAN_STEP, Stencil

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


# One sample.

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
