"""Limits for a law whose parameters a penalty helps to settle: percentiles of the posterior under that penalty.

One set of draws serves every quantity, so the limits are nested in the level and ordered as the quantities are.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._fitting.importance import weighted_draws
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import Named
from lnstats._fitting.row_model import RowModel
from lnstats._numerics.batches import LARGE_BLOCK, blocks

# Of z, where the penalty alone settles some direction. Laws that it takes for unusual are then covered too.
_WIDENING = 0.17
_NEGLIGIBLE = 1e-10  # a weight that counts at no level which the draws resolve
_SAME_POINT = 1e-9


class Posterior(NamedTuple):
    """Draws of the parameters as `Model.parameters` gives them, their weights, and the factor for a normal score."""

    params: Named
    weights: Array
    widening: float

    @classmethod
    def around(cls, peak: Peak) -> "Posterior":
        """Take the peak of a model with a penalty. The prior is otherwise flat in its coordinates."""
        model, space, centre, axes = peak.model, peak.space, peak.point, peak.axes
        assert isinstance(model, RowModel) and model.penalty
        # Fix the axes' signs, which rounding would otherwise choose.
        axes = axes * np.copysign(1, np.exp(np.arange(len(axes)) / np.pi) @ axes)
        objective, inverse = model.with_penalty(model.recipe.prior_terms).objective(), np.linalg.inv(axes)

        def mirrors(points: Array) -> Array:
            return np.array([points, *map(space.encode, model.forms.mirrors(space.decode(points)))])

        # Two symmetries may differ only in what the coordinates leave out.
        generic = mirrors(centre + axes.sum(axis=1, keepdims=True).T / np.pi)[:, 0]
        distinct = np.unique(np.round(generic / _SAME_POINT), axis=0, return_index=True)[1]

        def images(moves: Array) -> Array:
            return (mirrors(centre + moves @ axes.T)[np.sort(distinct)] - centre) @ inverse.T

        def log_density(moves: Array) -> Array:
            points, found = centre + moves @ axes.T, np.full(len(moves), -np.inf)
            inside = ((points > space.box[0]) & (points < space.box[1])).all(axis=1)
            inside = np.flatnonzero(inside & model.allows(mirrors(points)).any(axis=0))
            for block in blocks(len(inside), max(1, LARGE_BLOCK // len(objective.weights))):
                found[inside[block]] = objective.terms(points[inside[block]]) @ objective.weights
            return found

        with held_warnings():  # doubt about a stray draw does not touch the limits
            moves, weights = weighted_draws(log_density, images, len(centre))
        information = model.penalty.information(peak.quadratic.scores[len(model.weights) :])
        # In standard errors, a penalty's bias grows as the root of its fraction of the precision.
        bias = np.sqrt(np.clip(np.linalg.eigvalsh(axes.T @ information @ axes)[-1], 0.0, 1.0))
        kept = weights > _NEGLIGIBLE
        return cls(model.parameters(centre + moves[kept] @ axes.T), weights[kept], 1 + _WIDENING * bias)

    def percentiles(self, values: Array, z: Array) -> Array:
        """Take a row of values for each z. A percentile beyond all the draws is infinite."""
        order = np.argsort(values, axis=1)
        values, weights = np.take_along_axis(values, order, axis=1), self.weights[order]
        below, wanted = np.cumsum(weights, axis=1) - weights / 2, special.ndtr(self.widening * z)[:, None]
        after = (below < wanted).sum(axis=1, keepdims=True)
        pair = np.clip(after, 1, len(self.weights) - 1) + np.array([-1, 0])
        (first, last), (low, high) = (np.take_along_axis(array, pair, axis=1).T for array in (below, values))
        between = low + (wanted[:, 0] - first) / (last - first) * (high - low)
        found = np.where(np.isfinite(between), between, np.where(z > 0, high, low))
        return np.where(after[:, 0] % len(self.weights), found, np.copysign(np.inf, z))
