"""An objective around its maximum, and the standard errors that follow."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings, lazy
from lnstats._fitting.model import ALONG, Model, Penalty, Separation, Space
from lnstats._fitting.request import Named
from lnstats._fitting.search import agree
from lnstats._numerics.ascent import Quadratic, Trial
from lnstats._numerics.differences import JACOBIAN_STEP

FLAT = 1e-7  # curvature for each observation that is noise
ONE_RIDGE = 10.0  # with every curvature above it, no other ridge is sought
_ANCHOR = 30.0  # firm enough to keep the rows that run off certain


def principal_curvatures(
    space: Space, point: Array, information: Array, moving: Array, separation: Separation
) -> tuple[Array, Array]:
    """Return them and their directions, among the `moving` coordinates. What runs off counts as flat."""
    information = separation.removed_from(np.where(moving & moving[:, None], information, 0.0))
    free = np.eye(len(point))[:, moving | space.runaways(point)]
    curvatures, directions = np.linalg.eigh(free.T @ information @ free)
    return curvatures, free @ directions


class Peak:
    """A model around a point of its space. `information` replaces its curvature, for an estimator of another kind."""

    def __init__(self, model: Model, point: Array, information: Array | None = None) -> None:
        self.model, self.space, self.point, self.information = model, model.space, point, information
        self.objective = model.objective()
        self.top = self.objective.at(point)

    @classmethod
    def cheapest(cls, model: Model, point: Array) -> "Peak":
        """Use the first surrogate that agrees with the model at this point."""
        full = cls(model, point)
        cheaper = (cls(one, point) for one in model.surrogates())
        with held_warnings():  # any doubt about the estimate itself has been given
            return next(
                (one for one in cheaper if agree(one.top.value, full.top.value, model.size, True)), full
            )

    @lazy
    def quadratic(self) -> Quadratic:
        if self.information is not None:
            return Quadratic(0 * self.point, self.information, np.outer(self.top.terms, 0 * self.point))
        exact = self.objective.quadratic(self.top, self.objective.quadratic(self.top), exact=True)
        return self.model.for_errors(self.top, exact)

    @lazy
    def separation(self) -> Separation:
        return self.model.separation(self.point)

    @lazy
    def anchored(self) -> "Peak":
        """The same with a true maximum: what runs off is held where it is, which the rest does not notice."""
        penalty, directions = self.model.penalty, self.separation.directions

        def terms(points: Array) -> Array:
            held = _ANCHOR * (points - self.point) @ directions
            return np.concatenate([penalty.terms(points), held], axis=-1) if penalty else held

        return Peak(self.model.changed(penalty=Penalty(terms, self.point)), self.point)

    def root_at(self, trial: Trial) -> float:
        """Return the root of twice the objective's fall."""
        return float(np.sqrt(2 * max(self.top.value - trial.value, 0.0)))

    def jacobian(self, function: Callable[[Named], Array], point: Array | None = None) -> Array:
        """Differentiate at the top, or at a point. For flat arrays of parameters, each quantity has a row of values."""
        noise = np.where(self.model.irregular, 1.0, max(1 / self.model.width, 1.0))
        steps = JACOBIAN_STEP * np.cbrt(noise) * self.objective.scales(self.quadratic)
        points = (self.point if point is None else point) + np.vstack([np.diag(steps), -np.diag(steps)])
        values = function(self.model.parameters(points))
        return (values[..., : len(steps)] - values[..., len(steps) :]) / (2 * steps)

    def error_parts(self, jacobian: Array) -> Array:
        """Return the independent parts of the errors of quantities with these rows of derivatives.

        A direction that is flat, or runs off, makes infinite the errors that it touches.
        """
        if not self.quadratic.finite:
            return np.full(jacobian.shape, np.inf)
        curvatures, directions = self._curvatures
        along, flat = jacobian @ directions, curvatures < FLAT * self.model.size
        touched = np.abs(along) > ALONG * np.abs(jacobian).max(axis=1, keepdims=True)
        return np.where(flat, np.where(touched, np.inf, 0.0), along / np.sqrt(np.abs(curvatures)))

    def errors(self, jacobian: Array) -> tuple[Array, Array]:
        """Return the standard errors and correlations that those parts add up to."""
        parts = self.error_parts(jacobian)
        errors = np.hypot.reduce(np.abs(parts), axis=1, initial=0.0)  # whose squares may overflow
        parts /= errors[:, None]
        return errors, parts @ parts.T

    @lazy
    def _curvatures(self) -> tuple[Array, Array]:
        """With their directions. A coordinate on a limit is held there, unless it was running off."""
        space, limits = self.space, self.space.at_limits(self.point)
        moving = np.array(
            [name not in limits or link.smooth_at(limits[name]) for name, link in space.links.items()]
        )
        return principal_curvatures(space, self.point, self.quadratic.information, moving, self.separation)

    @property
    def has_one_ridge(self) -> bool:
        """A nearly flat likelihood often has several, and a profile may pass from one to another."""
        return self.model.one_ridge or self.least_curvature >= ONE_RIDGE

    @property
    def least_curvature(self) -> float:
        return float(np.linalg.norm(self.axes, 2) ** -2)

    @lazy
    def axes(self) -> Array:
        """Independent moves of one standard error, as columns; a flat direction is cut to a length of 1."""
        curvatures, directions = np.linalg.eigh(np.nan_to_num(self.quadratic.information, posinf=0, neginf=0))
        return directions / np.sqrt(np.maximum(curvatures, 1))
