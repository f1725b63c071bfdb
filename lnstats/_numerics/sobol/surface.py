"""What the method needs to know of the function, and the directions that it derives from that."""

from abc import ABC, abstractmethod

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.special import TINY


class Surface(ABC):
    """A function of the normal variables X = loadings @ z, where z is standard normal."""

    #: One row for each variable, one column for each dimension of z.
    loadings: Array

    @abstractmethod
    def mean(self) -> float:
        """Return the function's exact expectation."""

    @abstractmethod
    def along(self, start: Array, velocity: Array, times: Array) -> tuple[Array, Array]:
        """Return the values and slopes at X = start + velocity * time: rows of `start` by `times`."""

    @abstractmethod
    def gradient(self, points: Array) -> Array:
        """Return any positive multiple of the gradient in X, at each row of `points`."""

    @abstractmethod
    def at(self, points: Array, velocities: Array) -> tuple[Array, Array]:
        """Return the values and slopes at points of shape (paths, variables, times), which it may overwrite."""

    @abstractmethod
    def escapes(self, sign: int) -> Array:
        """Return, as rows, directions of z that may lead into the upper (1) or lower (-1) tail."""

    def ascent(self, z: Array) -> Array:
        """Return the unit vectors of steepest ascent at the rows of `z`."""
        return unit_rows(self.gradient(z @ self.loadings.T) @ self.loadings)


def unit_rows(rows: Array) -> Array:
    """Scale each row to length 1; zero rows stay zero."""
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), TINY)


def bases(surface: Surface, z: Array) -> tuple[Array, Array]:
    """Return two orthogonal bases whose first column is the direction in which the function rises fastest.

    The first orders the other axes by importance, which suits correlated variables. The second keeps
    them close to those of z, which suits a function that is nearly additive in them.
    """
    ascent = surface.ascent(z)
    importance = ascent.T @ ascent
    principal = np.linalg.eigh(importance)[1][:, ::-1]
    # LAPACK's choice of signs is arbitrary, and the answer must not depend on it.
    principal = principal * np.sign(np.cos(np.arange(len(principal))) @ principal + TINY)
    direction = principal[:, 0]
    order = np.argsort(-importance.diagonal(), kind="stable")
    mirror = direction.copy()
    mirror[order[0]] += np.copysign(1.0, direction[order[0]])
    mirror = unit_rows(mirror)
    native = (np.eye(len(direction)) - 2 * np.outer(mirror, mirror))[:, order]
    native[:, 0] = direction
    return principal, native
