"""An objective around its maximum, and the standard errors that follow."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._base.warnings import held_warnings
from lnstats._fitting.model import Model
from lnstats._fitting.search import agree
from lnstats._numerics.ascent import Quadratic, Quantity
from lnstats._numerics.differences import JACOBIAN_STEP

FLAT = 1e-7  # curvature for each observation that is noise
_ALONG_FLAT = 1e-3  # a fraction of such a direction that voids an error
_ONE_RIDGE = 10.0  # with every curvature above it, no other ridge is sought


class Peak(ABC):
    """The objective of one sample around its maximum."""

    @abstractmethod
    def covariance(self) -> tuple[Array, Array]:
        """Return the standard errors and correlations of all parameters, by the observed information."""

    @abstractmethod
    def standard_errors(self, function: Callable[[Any], Array]) -> Array:
        """Return those of some quantities, by the delta method. For arrays of parameters, each has a row of values."""


class ModelPeak(Peak):
    """A model around a point of its space. `information` replaces its curvature, for another estimator."""

    def __init__(self, model: Model, point: Array, information: Array | None = None) -> None:
        self.model, self.space, self.information = model, model.space, information
        self.objective = model.objective()
        self.top = self.objective.at(point)

    @classmethod
    def cheapest(cls, model: Model, point: Array) -> "ModelPeak":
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
            count = len(self.information)
            return Quadratic(np.zeros(count), self.information, np.zeros((len(self.top.terms), count)))
        exact = self.objective.quadratic(self.top, self.objective.quadratic(self.top), exact=True)
        return self.model.for_errors(self.top, exact)

    def jacobian(self, function: Quantity, point: Array | None = None) -> Array:
        """Differentiate at the top, or at a point, a function that takes a stack of points and their centre."""
        steps = JACOBIAN_STEP * self.objective.scales(self.quadratic)
        point = self.top.point if point is None else point
        ahead, behind = np.split(function(point + np.vstack([np.diag(steps), -np.diag(steps)]), point), 2)
        return (ahead - behind).T / (2 * steps)

    def covariance(self) -> tuple[Array, Array]:
        if not self.quadratic.finite:
            unknown = np.array([0.0 if name in self.space.fixed else np.nan for name in self.space.names])
            return unknown, np.outer(unknown, unknown)
        errors, correlations = self._spread(
            self.jacobian(lambda points, _: np.transpose(self.space.decode_all(points)))
        )
        at_limit = np.isin(self.space.names, list(self.space.at_limits(self.top.point)))
        correlations[at_limit] = correlations[:, at_limit] = np.nan
        return np.where(at_limit, np.inf, errors), correlations

    def standard_errors(self, function: Callable[[Any], Array]) -> Array:
        return self.errors_of(self.jacobian(lambda points, _: function(self.model.parameters(points)).T))

    def errors_of(self, jacobian: Array) -> Array:
        """Return those of quantities with these rows of derivatives."""
        return self._spread(jacobian)[0] if self.quadratic.finite else np.full(len(jacobian), np.inf)

    def _spread(self, jacobian: Array) -> tuple[Array, Array]:
        free = self.space.clear_of_limits(self.top.point)
        return delta_method(jacobian, self.quadratic.information, free, FLAT * self.model.size)

    @property
    def has_one_ridge(self) -> bool:
        """A nearly flat likelihood often has several, and the profile may pass from one to another."""
        return self.least_curvature >= _ONE_RIDGE

    @property
    def least_curvature(self) -> float:
        return float(np.linalg.norm(self.axes, 2) ** -2)

    @lazy
    def axes(self) -> Array:
        """Independent moves of one standard error, as columns; a flat direction is cut to a length of 1."""
        curvatures, directions = np.linalg.eigh(np.nan_to_num(self.quadratic.information, posinf=0, neginf=0))
        return directions / np.sqrt(np.maximum(curvatures, 1))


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
