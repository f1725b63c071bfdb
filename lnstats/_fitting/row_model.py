"""Independent rows from one family, as a model: what one sample and a regression have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.model import Model
from lnstats._fitting.observable import Moves, Observable, log_likelihoods
from lnstats._numerics.ascent import Quadratic, Trial
from lnstats._numerics.special import log_odds

# Some times the step of a search's differences. One alone could agree with it by chance.
_WIDE_STEPS = np.array([1e-3, 7e-3])
_STEADY = 0.05  # a smooth curvature changes far less between them
_NO_CURVATURE = 1e-3  # of the scores' squares; no smooth maximum has so little


class RowModel(Model):
    """Each of the `rows` follows the family `dist`, with parameters that may be its own."""

    dist: Any
    rows: Observations

    def row_params(self, points: Array) -> list[Array]:
        """Return the family's parameters at these points, with a last axis that broadcasts against the rows."""
        return [values[..., None] for values in self.space.decode_all(points)]

    def row_terms(self, params: list[Array], moves: Moves | None) -> Array:
        """Return `log_likelihoods` at arrays of parameters, for rows that may be moved."""
        return log_likelihoods(self.dist, self.rows, params, moves)

    def _at_each(self, points: Array) -> Array:
        terms = self.row_terms(self.row_params(points), None)
        return np.broadcast_to(terms, (*points.shape[:-1], len(self.weights)))

    def sample_space_gradient(self, peaks: Array, steps: Array) -> Callable[[Array], Array]:
        count, rows = peaks.shape[1], self.rows
        offsets = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        params = self.row_params(peaks[:, None] + steps[:, None] * offsets)
        law = Observable(self.dist, tuple(params), rows.truncation)

        def moves(x: Array) -> Array:
            log_cdf, log_sf = law.log_tails(x)
            upper = log_sf[:, :1] < log_cdf[:, :1]
            tail = np.where(upper, log_sf, log_cdf)
            change = (tail[:, 1 : count + 1] - tail[:, count + 1 :]) * np.where(upper, 0.5, -0.5)
            return np.nan_to_num(change * np.exp(tail - law.logpdf(x))[:, :1], posinf=0.0, neginf=0.0)

        binary = np.logical_or(*rows.open_ends) & rows.mostly_binary
        low = moves(rows.low)
        # However many the steps, a row has only two ways to move: as a whole, and by its upper end alone.
        ways = [(low, 1.0), (moves(rows.high) - low, 0.0)] if rows.censored else [(low, 1.0)]
        if binary.any():
            ahead, behind = np.split(np.exp(self.row_terms(params, None)[:, 1:, binary]), 2, axis=1)
            changes = ((ahead - behind) / 2 * self.weights[binary]).swapaxes(1, 2)

        def jacobian(points: Array) -> Array:
            found, params = np.zeros(points.shape), self.row_params(points)
            for move, of_low in ways:
                step = np.abs(move).max(axis=1, keepdims=True)
                ahead, behind = (self.row_terms(params, (of_low * one, one)) for one in (step, -step))
                fractions = np.where(step > 0, move / step, 0.0) * self.weights * ~binary
                found += (ahead - behind) / 2 @ fractions.swapaxes(1, 2)
            if binary.any():
                found += log_odds(self.row_terms(params, None)[..., binary]) @ changes
            return found

        return jacobian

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
            ahead, behind = self.total_loglik(top.point + np.array([moves, -moves]))
        wide = np.tile(narrow, (len(steps), 1))
        wide[:, probed] = (2 * top.value - ahead - behind) / steps[:, probed] ** 2
        if not (np.isfinite(wide[:, regular]).all() and np.isfinite(block).all()):
            return quadratic  # an end of the support is near
        unsteady = (np.abs(wide - narrow) > _STEADY * narrow).any(axis=0)
        cornered = unsteady | (narrow < _NO_CURVATURE * outer.diagonal())
        saddle = (np.linalg.eigvalsh(block) < -1).any()  # at a maximum, only corners hold it up
        return quadratic._replace(information=outer) if saddle or cornered[regular].any() else quadratic
