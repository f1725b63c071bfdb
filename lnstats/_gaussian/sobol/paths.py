"""Paths through the space of many normals, and where a function crosses given levels on them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.special import ndtr

from lnstats._base.types import Array, Values
from lnstats._gaussian.covariance import fixed_signs
from lnstats._numerics.points import BLOCK, LARGE_BLOCK, blocks
from lnstats._numerics.roots import WithSlopes
from lnstats._numerics.special import TINY

# The normal probability of the parts of a path on which a function exceeds given levels.

_SLIGHT = 1e-18  # keeps a divisor positive


class Traces:
    """A function f on many paths, whose parameter is standard normal. Between samples f is taken to be cubic.

    Each row of `values` and `slopes` samples one path at `times`, an even grid centred on 0; both are
    overwritten. ``exact(paths, times)`` gives values and slopes elsewhere.
    """

    def __init__(self, times: Array, values: Array, slopes: Array, exact: WithSlopes) -> None:
        self.paths, self.count = values.shape
        self.times, self.values, self.slopes = np.tile(times, self.paths), values.ravel(), slopes.ravel()
        self._move_to_turning_points(exact)

    def total(self, levels: Array, weights: Array) -> Array:
        """Return the weighted sum over paths of P(f > level), for increasing `levels`."""
        found = self._cross(levels)
        middle = np.cumsum(np.bincount(found.middle, weights, len(levels) + 1)[::-1])[-2::-1]
        return middle + np.bincount(found.level, weights[found.path] * found.mass(), len(levels))

    def shifted_totals(self, levels: Array, weights: Array, shifts: Array) -> Array:
        """Return a `total` for each column of weights, with the paths' parameter moved by that one's shift."""
        found = self._cross(levels)
        totals = (found.middle > np.arange(len(levels))[:, None]) @ weights
        for block in blocks(len(shifts), 1 + LARGE_BLOCK // (1 + len(found.path))):
            masses = found.mass(shifts[block, None]) * weights[found.path, block].T
            totals[:, block] += (found.level == np.arange(len(levels))[:, None]) @ masses.T
        return totals.T

    def each(self, levels: Array) -> Array:
        """Return P(f > level) for each path and level."""
        found, size = self._cross(levels), len(levels)
        masses = np.bincount(found.path * size + found.level, found.mass(), self.paths * size)
        return np.maximum(masses.reshape(-1, size) + (found.middle[:, None] > np.arange(size)), 0)

    def crossings(self, levels: Array) -> float:
        """Return how often a path crosses any level, on average."""
        return float(
            np.abs(np.diff(np.searchsorted(levels, self.values).reshape(self.paths, -1))).sum() / self.paths
        )

    def _cross(self, levels: Array) -> "_Crossings":
        times, values, slopes, count = self.times, self.values, self.slopes, self.count
        passed = np.searchsorted(levels, values)
        change = passed[1:] - passed[:-1]
        change[count - 1 :: count] = 0
        left = np.flatnonzero(change)
        change = change[left]
        level = passed[left] + np.minimum(change, 0)
        crossings = np.abs(change)
        segment = np.repeat(np.arange(len(left)), crossings)
        level = np.arange(len(segment)) + (level - np.cumsum(crossings) + crossings)[segment]

        start, value, path = times[left], values[left], left // count
        width, rise = times[1:][left] - start, values[1:][left] - value
        ends = ((part[left] * (width / rise))[segment] for part in (slopes, slopes[1:]))
        fraction = _solve_cubic(((levels[level] - value[segment]) / rise[segment]), *ends)
        # Crossings count outwards from the middle, so that a small probability is no difference of large ones.
        inwards = np.copysign(1.0, count // 2 - 0.5 - (left - path * count))
        normal_scores = (inwards * start)[segment] + (inwards * width)[segment] * fraction
        signs = np.copysign(1.0, -inwards * rise)
        return _Crossings(
            passed[count // 2 :: count], path[segment], level, normal_scores, signs[segment], inwards, segment
        )

    def _move_to_turning_points(self, exact: WithSlopes) -> None:
        """Move the nearest sample onto each extremum, so that f is monotone between samples."""
        times, values, slopes = self.times, self.values, self.slopes
        falling = slopes < 0
        turns = falling[1:] != falling[:-1]
        turns[self.count - 1 :: self.count] = False
        left = np.flatnonzero(turns)
        if not left.size:
            return
        width, rise = times[1] - times[0], values[left + 1] - values[left]
        start, end = slopes[left] * width, slopes[left + 1] * width
        square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
        half_curvature = np.copysign(np.sqrt(np.maximum(square**2 - 3 * cube * start, 0)), end - start)
        s = np.fmin(np.fmax(-start / (square + half_curvature), 0), 1)
        # The far tail beside an extremum is narrower than the cubic's error, so polish with the function itself.
        value, slope = exact(left // self.count, times[left] + s * width)
        step = np.fmin(np.fmax(-slope * width / (2 * half_curvature), -s), 1 - s)
        nearest = left + (s + step > 0.5)
        times[nearest], values[nearest] = times[left] + (s + step) * width, value + slope * width * step / 2
        slopes[nearest] = 0


class _Crossings(NamedTuple):
    middle: Array  # for each path, the number of levels below f(0)
    path: Array
    level: Array
    normal_scores: Array  # the time, negated after the middle
    signs: Array
    inwards: Array  # for each segment, 1 before the middle and -1 after it
    segment: Array

    def mass(self, shift: Values = None) -> Array:
        """Return the signed probability beyond each crossing."""
        normal_scores = (
            self.normal_scores if shift is None else self.normal_scores - shift * self.inwards[self.segment]
        )
        return self.signs * ndtr(normal_scores)


def _solve_cubic(target: Array, start: Array, end: Array) -> Array:
    """Invert the cubic from (0, 0) to (1, 1) with these slopes: a parabola's root, then a Newton step."""
    half = np.clip(0.5 + 0.25 * (start - end), _SLIGHT, 1)
    s = target / (half + np.sqrt(np.abs(half * half + (1 - 2 * half) * target)))
    cube = start + end - 2
    square = 1 - start - cube
    cube *= s
    inner = square + cube
    mean_slope = start + s * inner
    miss = s * mean_slope - target
    s -= miss / np.maximum(mean_slope + s * (inner + cube), 2 * np.abs(miss) + _SLIGHT)
    return np.clip(s, 0, 1, out=s)


# A function of many normals, and families of paths that fill their space, each with a normal parameter.

LONGEST_STEP = 0.5  # along a path, in standard deviations; a cubic follows a smooth function that far

_CONTROLLED = 100  # dimensions, in fewer of which Sobol points do for the controls what they could
_COLLINEAR = 1e-6
_RADIAL_Z = np.linspace(-12.0, 12.0, 2**13 + 1)


class Surface(ABC):
    """A function of the normal variables X = loadings @ z, where z is standard normal."""

    #: One row for each variable, one column for each dimension of z.
    loadings: Array
    #: The rough cost of `along`, for each variable and time; the default is that of a matrix product.
    nanoseconds = 0.08
    #: Whether the density is infinite at 0.
    pole = False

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

    def rises_evenly(self, velocity: Array) -> bool:
        """Whether it is positive, and has a log that rises nearly straight on such lines."""
        return False

    def steady_moments(self, velocity: Array, across: Array) -> tuple[float, float, float] | None:
        """Return its mean, variance and mean slope at X = u @ across, if it is nearly normal there."""
        return None

    def ascent(self, z: Array) -> Array:
        """Return the unit vectors of steepest ascent at the rows of `z`."""
        return unit_rows(self.gradient(z @ self.loadings.T) @ self.loadings)


def unit_rows(rows: Array) -> Array:
    """Scale each row to length 1; zero rows stay zero."""
    return rows / np.maximum(np.sqrt(np.add.reduce(rows * rows, axis=-1, keepdims=True)), TINY)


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
    direction *= np.copysign(1.0, ascent.sum(axis=0) @ direction)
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

    longest_step, _per_level = LONGEST_STEP, 60

    def __init__(self, surface: Surface, basis: Array, sign: int, reach: float) -> None:
        self.surface, self.sign, self.reach = surface, sign, reach
        loadings = surface.loadings @ basis
        self.velocity, self.across = loadings[:, 0], np.ascontiguousarray(loadings[:, 1:].T)
        self.dimension = len(self.across)

    def trace(self, points: Array, step: float) -> Traces:
        """Sample the paths through `points`, at most `step` apart."""
        times, starts = self._times(min(step, LONGEST_STEP)), self._starts(points)

        def exact(paths: Array, when: Array) -> tuple[Array, Array]:
            values, slopes = self._at(starts[paths], when[:, None])
            return self.sign * values[:, 0], self.sign * slopes[:, 0]

        values, slopes = self._on_grid(starts, times)
        return Traces(times, *((values, slopes) if self.sign > 0 else (-values, -slopes)), exact)

    def totals(self, points: Array, weights: Array, step: float, levels: Array) -> Array:
        """Return the weighted sum of P(sign * surface > level) over the paths through `points`."""
        return self.trace(points, step).total(levels, weights)

    def nanoseconds(self, step: float, levels: float) -> float:
        """Return the rough cost of one path that meets so many levels."""
        terms, times = len(self.velocity), 2 * self.reach / step
        tracing = 30 * terms + 25 * times + terms * (0.04 * self.dimension + self.surface.nanoseconds * times)
        return tracing + self._per_level * levels

    def _times(self, step: float) -> Array:
        count = int(np.ceil(self.reach / step))
        return np.arange(-count, count + 1) * (self.reach / count)

    def _starts(self, points: Array) -> Array:
        """Return the paths in the form that the next two methods take."""
        return points @ self.across

    def _on_grid(self, starts: Array, times: Array) -> tuple[Array, Array]:
        return self.surface.along(starts, self.velocity, times)

    def _at(self, starts: Array, times: Array) -> tuple[Array, Array]:
        velocity = self.velocity[:, None]
        return self.surface.at(starts[..., None] + velocity * times[:, None], velocity)


class Ramps(Lines):
    """Lines on which the surface `rises_evenly`. Time is then nearly linear in its log, and is interpolated."""

    longest_step, _per_level = 4 * LONGEST_STEP, 20

    def totals(self, points: Array, weights: Array, step: float, levels: Array) -> Array:
        times = self._times(step)
        return self._tails(times, *self._on_grid(self._starts(points), times), levels) @ weights

    def _tails(self, times: Array, values: Array, slopes: Array, levels: Array) -> Array:
        """Return a row for each level, with a probability for each path."""
        spacing, wanted = times[1] - times[0], np.log(self.sign * levels)[:, None]
        logs, paces = np.log(values.T, order="C"), np.divide(values.T, slopes.T * spacing, order="C")
        passed = (logs[1:-1, None] < wanted).view(np.int8).sum(axis=0, dtype=np.int16)
        left = np.multiply(passed, logs.shape[1], dtype=np.intp)
        left += np.arange(logs.shape[1])
        rises = np.diff(logs, axis=0)
        early, late = paces[:-1] * rises - 1, paces[1:] * rises - 1
        # The fraction f of its step's rise at which each level is met. The rest is done in place, for speed.
        f = wanted - logs.take(left, mode="clip")
        f /= rises.take(left, mode="clip")
        np.clip(f, 0, 1, out=f)
        # Hermite's cubic for the time, in steps: f + f (1 - f) (early - f (early + late)).
        steps = (early + late).take(left, mode="clip")
        steps *= f
        steps -= (2 * early + late).take(left, mode="clip")
        steps *= f
        steps += (1 + early).take(left, mode="clip")
        steps *= f
        steps += passed - len(times) // 2
        steps *= -self.sign * spacing
        return special.ndtr(steps, out=steps)

    def nanoseconds(self, step: float, levels: float) -> float:
        return super().nanoseconds(step, levels) - 15 * len(self.velocity)


class ControlledRamps(Ramps):
    """Ramps with control variates: each path's value at time 0, its square, and its slope, whose means are known.

    In a sum of very many terms they explain nearly all of a path's probability. The coefficients come from a pilot
    sample, so the estimates stay unbiased.
    """

    def __init__(self, plain: Ramps, moments: tuple[float, float, float], pilot: Array) -> None:
        vars(self).update(vars(plain))
        self._moments, times = moments, self._times(LONGEST_STEP)
        self._pilot = times, *self._on_grid(self._starts(pilot), times)
        controls = self._controls(*self._pilot[1:])
        self._regression = np.linalg.pinv(controls - controls.mean(axis=1, keepdims=True), _COLLINEAR)

    def _controls(self, values: Array, slopes: Array) -> Array:
        (mean, variance, slope), middle = self._moments, values.shape[1] // 2
        z = (values[:, middle] - mean) / np.sqrt(variance)
        return np.array([z, z * z - 1, (slopes[:, middle] / slope - 1) * mean / np.sqrt(variance)])

    def totals(self, points: Array, weights: Array, step: float, levels: Array) -> Array:
        found = self._on_grid(self._starts(points), times := self._times(step))
        coefficients = self._tails(*self._pilot, levels) @ self._regression
        return self._tails(times, *found, levels) @ weights - coefficients @ (
            self._controls(*found) @ weights
        )


def lines_along(surface: Surface, basis: Array, sign: int, reach: float, pilot: Array | None = None) -> Lines:
    """Return the quickest kind of lines along the first axis. A `pilot` is a standard normal sample across them."""
    if not surface.rises_evenly(surface.loadings @ basis[:, 0]):
        return Lines(surface, basis, sign, reach)
    plain = Ramps(surface, basis, sign, reach)
    if pilot is None or plain.dimension < _CONTROLLED:
        return plain
    moments = surface.steady_moments(plain.velocity, plain.across)
    return ControlledRamps(plain, moments, pilot) if moments else plain


class Spirals(Lines):
    """Paths that move along the first axis and away from it at once, for a function with much curvature.

    The position on the axis and the normal score of the distance from it are independent standard normals.
    In their plane each path is a line, at `angle` to the axis.
    """

    def __init__(self, surface: Surface, basis: Array, reach: float, angle: float) -> None:
        super().__init__(surface, basis, 1, reach)
        self._cos, self._sin = np.cos(angle), np.sin(angle)
        tails, chi = special.ndtr(-np.abs(_RADIAL_Z)), stats.chi(self.dimension)
        self._radii = np.where(_RADIAL_Z < 0, chi.ppf(tails), chi.isf(tails))
        self._gains = np.diff(self._radii)

    def nanoseconds(self, step: float, levels: float) -> float:
        return super().nanoseconds(step, levels) + (4 * len(self.velocity) + 15) * 2 * self.reach / step

    def _starts(self, points: Array) -> Array:
        return points

    def _on_grid(self, points: Array, times: Array) -> tuple[Array, Array]:
        out = np.empty((2, len(points), len(times)))
        for block in blocks(len(points), 1 + 2 * BLOCK // (len(self.velocity) * len(times))):
            out[:, block] = self._at(points[block], times)
        return out[0], out[1]

    def _at(self, points: Array, times: Array) -> tuple[Array, Array]:
        length = np.linalg.norm(points, axis=1, keepdims=True)
        offset = np.interp(length, self._radii, _RADIAL_Z)
        spacing = _RADIAL_Z[1] - _RADIAL_Z[0]
        position = (times * self._sin + offset * self._cos - _RADIAL_Z[0]) / spacing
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
    normal_scores, radial = special.ndtri((ranks - 0.5) / len(z))
    return float(np.arctan2(normal_scores @ radial, normal_scores @ z[:, 0]))
