"""Standard errors and profile intervals for any model."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import held_warnings
from lnstats._fitting.contour import Contour
from lnstats._fitting.fitter import Likelihood
from lnstats._fitting.model import Model, Target
from lnstats._fitting.search import agree, spread_out
from lnstats._fitting.walk import GIVE, Walk, settle
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Quadratic, Quantity

_DIFFERENCE_STEP = 1e-5  # for central differences of a quantity: about the cube root of its error
FLAT = 1e-7  # curvature for each observation that is noise
_ALONG_FLAT = 1e-3  # a share of such a direction that voids an error
_ONE_RIDGE, _LEVEL = 10.0, 3.0  # with every curvature above the first, no other ridge is sought


class ModelLikelihood(Likelihood):
    """A model around a point of its space. `information` replaces its curvature, for another estimator."""

    def __init__(self, model: Model, point: Array, information: Array | None = None) -> None:
        self.model, self.space, self.information = model, model.space, information
        self.objective = model.objective()
        self.top = self.objective.at(point)

    @classmethod
    def cheapest(cls, model: Model, point: Array) -> "ModelLikelihood":
        """Use the first surrogate that agrees with the model at this point."""
        full = cls(model, point)
        cheaper = (cls(one, point) for one in model.surrogates())
        with held_warnings():  # any doubt about the estimate itself has been given
            return next(
                (one for one in cheaper if agree(one.top.value, full.top.value, model.size, True)), full
            )

    @lazy
    def _quadratic(self) -> Quadratic:
        if self.information is not None:
            count = len(self.information)
            return Quadratic(np.zeros(count), self.information, np.zeros((len(self.top.terms), count)))
        exact = self.objective.quadratic(self.top, self.objective.quadratic(self.top), exact=True)
        return self.model.for_errors(self.top, exact)

    def _params(self, point: Array) -> tuple[float, ...]:
        return tuple(self.space.decode(point).values())

    def _jacobian(self, function: Callable[[Array], object]) -> Array:
        """Differentiate a function along each coordinate."""
        return self._stacked_jacobian(lambda points, _: np.array([function(point) for point in points]))

    def _stacked_jacobian(self, function: Quantity) -> Array:
        """The same, for a function that takes a stack of points."""
        steps = _DIFFERENCE_STEP * self.objective.scales(self._quadratic)
        ahead, behind = np.split(
            function(self.top.point + np.vstack([np.diag(steps), -np.diag(steps)]), self.top.point), 2
        )
        return (ahead - behind).T / (2 * steps)

    def covariance(self) -> tuple[Array, Array]:
        if not self._quadratic.finite:
            unknown = np.array([0.0 if name in self.space.fixed else np.nan for name in self.space.names])
            return unknown, np.outer(unknown, unknown)
        errors, correlations = self._spread(self._jacobian(self._params))
        at_limit = np.isin(self.space.names, list(self.space.at_limits(self.top.point)))
        correlations[at_limit] = correlations[:, at_limit] = np.nan
        return np.where(at_limit, np.inf, errors), correlations

    def standard_error(self, target: Target) -> float:
        if not self._quadratic.finite:
            return np.inf
        return float(self._spread(self._jacobian(lambda point: [target.value(self._params(point))]))[0][0])

    def _spread(self, jacobian: Array) -> tuple[Array, Array]:
        free = self.space.clear_of_limits(self.top.point)
        return delta_method(jacobian, self._quadratic.information, free, FLAT * self.model.size)

    def limit(self, target: Target, signed_root: float) -> float:
        value = self.model.quantity(target)
        estimate, side = float(value(self.top.point)), 1 if signed_root > 0 else -1
        link = target.link or Link.stretched(
            estimate, float(np.abs(self._stacked_jacobian(value)).max()) or 1.0
        )
        edge = link.edges[side > 0]

        def quantity(*where: Array) -> Values:
            return link.forward(value(*where))

        error = float(np.linalg.norm(self._stacked_jacobian(quantity) @ self._axes))
        if not 0 < error < np.inf:
            return edge if error else estimate
        # Only a parameter depends on which of the law's forms is taken.
        ordered = target.name in self.space.names
        model, peaks = (self._ordered, self._mirrored_peaks) if ordered else (self._confined(False), [])
        walk = Walk(
            model,
            self.top,
            target.name,
            quantity,
            side,
            abs(signed_root),
            error,
            self._least_curvature < _LEVEL,
        )
        distance = walk.distance(self._other_ridges, peaks)
        return edge if distance is None else float(link.inverse(walk.origin + side * distance))

    def contour(self) -> Contour:
        """Return the same likelihood, for Newton's method."""
        curvatures = np.nan_to_num(np.diag(self._quadratic.information), posinf=0, neginf=0)
        return Contour(self.model, self.top.point, 1 / np.sqrt(np.maximum(curvatures, 1)))

    @property
    def has_one_ridge(self) -> bool:
        """A nearly flat likelihood often has several, and the profile may pass from one to another."""
        return self._least_curvature >= _ONE_RIDGE

    @property
    def _least_curvature(self) -> float:
        return float(np.linalg.norm(self._axes, 2) ** -2)

    @lazy
    def _other_ridges(self) -> list[Array]:
        with held_warnings():
            return [] if self.has_one_ridge else self.model.starts()

    @lazy
    def _axes(self) -> Array:
        """Independent moves of one standard error, as columns; a flat direction is cut to a length of 1."""
        curvatures, directions = np.linalg.eigh(
            np.nan_to_num(self._quadratic.information, posinf=0, neginf=0)
        )
        return directions / np.sqrt(np.maximum(curvatures, 1))

    def _confined(self, ordered: bool) -> Model:
        return self.model.with_barriers(
            lambda excesses: GIVE * self._jacobian(excesses) @ self._axes, ordered
        )

    @lazy
    def _ordered(self) -> Model:
        return self._confined(True)

    @lazy
    def _mirrored_peaks(self) -> list[Array]:
        """The likeliest canonical points near the estimate's mirror images, where the profile comes back in."""
        objective, mirrors = self._ordered.objective(), self.model.mirrors(self.space.decode(self.top.point))
        with held_warnings():
            starts = spread_out([objective.at(self.space.encode(mirror)) for mirror in mirrors], len(mirrors))
            return [settle(objective, start).trial.point for start in starts]


def error_parts(jacobian: Array, information: Array, free: Array, least: float) -> Array:
    """Return the independent parts of the errors of quantities with these rows of derivatives.

    Only the `free` coordinates vary. A direction with under the `least` curvature makes infinite the errors it touches.
    """
    curvatures, directions = np.linalg.eigh(information[np.ix_(free, free)])
    along, flat = jacobian[:, free] @ directions, curvatures < least
    touched = np.abs(along) > _ALONG_FLAT * np.abs(jacobian).max(axis=1, keepdims=True)
    return np.where(flat, np.where(touched, np.inf, 0.0), along / np.sqrt(np.abs(curvatures)))


def delta_method(jacobian: Array, information: Array, free: Array, least: float) -> tuple[Array, Array]:
    """Return the standard errors and correlations that those parts add up to."""
    units = np.abs(jacobian).max(axis=1)
    parts = error_parts(jacobian / np.where(units > 0, units, 1.0)[:, None], information, free, least)
    errors = np.linalg.norm(parts, axis=1)
    parts /= errors[:, None]
    return errors * units, parts @ parts.T


def covariance_of(errors: Array, correlations: Array) -> Array:
    """Return the covariance matrix, with zeros for what is fixed."""
    with np.errstate(all="ignore"):
        cov = correlations * np.outer(errors, errors)
        cov[errors == 0] = cov[:, errors == 0] = 0.0
        np.fill_diagonal(cov, errors**2)
    return cov
