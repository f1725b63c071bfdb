"""A function of many normals, and families of paths that fill their space, each with a normal parameter."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special, stats

from lnstats._base.types import Array
from lnstats._composites.covariance import fixed_signs
from lnstats._composites.sobol.crossings import Traces
from lnstats._numerics.batches import blocks
from lnstats._numerics.special import TINY

_BLOCK = 2**15  # elements, over paths, variables and times
_RADIAL_SCORES = np.linspace(-12.0, 12.0, 2**13 + 1)


class Surface(ABC):
    """A function of the normal variables X = loadings @ z, where z is standard normal."""

    #: One row for each variable, one column for each dimension of z.
    loadings: Array
    #: The rough cost of `along`, for each variable and time; the default is that of a matrix product.
    nanoseconds = 0.08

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
    principal = principal * fixed_signs(principal)
    direction = principal[:, 0]
    order = np.argsort(-importance.diagonal(), kind="stable")
    mirror = direction.copy()
    mirror[order[0]] += np.copysign(1.0, direction[order[0]])
    mirror = unit_rows(mirror)
    native = (np.eye(len(direction)) - 2 * np.outer(mirror, mirror))[:, order]
    native[:, 0] = direction
    return principal, native


class Lines:
    """Lines along the first axis of `basis`, on which sign * surface is sampled from -reach to reach.

    A line is named by its coordinates on the other axes.
    """

    def __init__(self, surface: Surface, basis: Array, sign: int, reach: float) -> None:
        self.surface, self.sign, self.reach = surface, sign, reach
        loadings = surface.loadings @ basis
        self.velocity, self.across = loadings[:, 0], np.ascontiguousarray(loadings[:, 1:].T)
        self.dimension = len(self.across)

    def trace(self, points: Array, step: float) -> Traces:
        """Sample the paths through `points`, at most `step` apart."""
        times = np.linspace(-self.reach, self.reach, 2 * int(np.ceil(self.reach / step)) + 1)
        starts = self._starts(points)

        def exact(paths: Array, when: Array) -> tuple[Array, Array]:
            values, slopes = self._at(starts[paths], when[:, None])
            return self.sign * values[:, 0], self.sign * slopes[:, 0]

        values, slopes = self._on_grid(starts, times)
        return Traces(times, *((values, slopes) if self.sign > 0 else (-values, -slopes)), exact)

    def nanoseconds(self, step: float) -> float:
        """Return the rough cost of tracing one path."""
        terms, times = len(self.velocity), 2 * self.reach / step
        return 30 * terms + 25 * times + terms * (0.04 * self.dimension + self.surface.nanoseconds * times)

    def _starts(self, points: Array) -> Array:
        """Return the paths in the form that the next two methods take."""
        return points @ self.across

    def _on_grid(self, starts: Array, times: Array) -> tuple[Array, Array]:
        return self.surface.along(starts, self.velocity, times)

    def _at(self, starts: Array, times: Array) -> tuple[Array, Array]:
        velocity = self.velocity[:, None]
        return self.surface.at(starts[..., None] + velocity * times[:, None], velocity)


class Spirals(Lines):
    """Paths that move along the first axis and away from it at once, for a function with much curvature.

    The position on the axis and the normal score of the distance from it are independent standard normals.
    In their plane each path is a line, at `angle` to the axis.
    """

    def __init__(self, surface: Surface, basis: Array, reach: float, angle: float) -> None:
        super().__init__(surface, basis, 1, reach)
        self._cos, self._sin = np.cos(angle), np.sin(angle)
        tails, chi = special.ndtr(-np.abs(_RADIAL_SCORES)), stats.chi(self.dimension)
        self._radii = np.where(_RADIAL_SCORES < 0, chi.ppf(tails), chi.isf(tails))
        self._gains = np.diff(self._radii)

    def nanoseconds(self, step: float) -> float:
        return super().nanoseconds(step) + (4 * len(self.velocity) + 15) * 2 * self.reach / step

    def _starts(self, points: Array) -> Array:
        return points

    def _on_grid(self, points: Array, times: Array) -> tuple[Array, Array]:
        out = np.empty((2, len(points), len(times)))
        for block in blocks(len(points), 1 + _BLOCK // (len(self.velocity) * len(times))):
            out[:, block] = self._at(points[block], times)
        return out[0], out[1]

    def _at(self, points: Array, times: Array) -> tuple[Array, Array]:
        length = np.linalg.norm(points, axis=1, keepdims=True)
        offset = np.interp(length, self._radii, _RADIAL_SCORES)
        spacing = _RADIAL_SCORES[1] - _RADIAL_SCORES[0]
        position = (times * self._sin + offset * self._cos - _RADIAL_SCORES[0]) / spacing
        cell = np.clip(position.astype(np.intp), 0, len(self._gains) - 1)
        gain = self._gains[cell]
        place, speed = np.empty((2, len(points), 2, gain.shape[1]))
        place[:, 0], speed[:, 0] = times * self._cos - offset * self._sin, self._cos
        place[:, 1], speed[:, 1] = self._radii[cell] + gain * (position - cell), gain * (self._sin / spacing)
        axes = np.empty((len(points), len(self.velocity), 2))
        axes[..., 0], axes[..., 1] = self.velocity, (points / length) @ self.across
        return self.surface.at(axes @ place, axes @ speed)


def spiral_angle(surface: Surface, basis: Array, z: Array) -> float:
    """Return the angle at which the function's rank rises fastest, from a sample in the basis's coordinates."""
    values = surface.at((z @ (surface.loadings @ basis).T)[..., None], np.zeros(1))[0][:, 0]
    ranks = stats.rankdata([values, (z[:, 1:] ** 2).sum(axis=1)], axis=1)
    scores, radial = special.ndtri((ranks - 0.5) / len(z))
    return float(np.arctan2(scores @ radial, scores @ z[:, 0]))
