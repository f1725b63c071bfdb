"""A quadratic form in normal variables: its diagonal form, and the law of that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._gaussian.covariance import square_root
from lnstats._gaussian.squares_transform import POLE_FLOOR, POLE_RADIUS, QuadraticTransform, add_pole
from lnstats._laws.law import SPAN, GeneratedLaw
from lnstats._numerics.batches import BLOCK, LARGE_BLOCK, blocks
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.cumulants import stats_from_cumulants
from lnstats._numerics.inversion import Contours
from lnstats._numerics.saddle import saddle_quantiles
from lnstats._numerics.special import EPS, LARGE, Logs

_ROUGH_SQUARES = 24  # with fewer, the density has a kink that a table must avoid
# A square's mean over the sum's deviation, beyond which it would cost the transform its digits.
_OFF_CENTRE = 30.0
_ROUNDING = 8 * EPS  # times the root of the size: what products and eigenvalues may add to a 0


class Diagonal(NamedTuple):
    """centre + the sum of weight Z^2 + slope Z, over independent standard normals."""

    weight: Array
    slope: Array
    centre: float
    #: The constant that is left when every square is completed. It is given apart, since the difference would cancel.
    vertex: float

    @classmethod
    def of(cls, mu: Array, cov: Array, matrix: Array, linear: Array, constant: float) -> "Diagonal":
        """Diagonalise X' matrix X + linear' X + constant. A 1-D matrix is a diagonal, and a 2-D one is symmetric."""

        def times(first: Array, second: Array) -> Array:
            return first @ second if first.ndim == 2 else (first * second.T).T

        def value(x: Array) -> float:
            return float(x @ (times(matrix, x) + linear))

        rounding, sigma = _ROUNDING * np.sqrt(len(mu)), np.sqrt(cov if cov.ndim == 1 else cov.diagonal())
        if cov.ndim == matrix.ndim == 1:
            weight, axes = matrix * cov, sigma
        else:
            root = np.diag(sigma) if cov.ndim == 1 else square_root(cov)
            weight, axes = np.linalg.eigh(root.T @ times(matrix, root))
            parts = np.abs(matrix * cov) if matrix.ndim == cov.ndim else np.abs((sigma * matrix).T * sigma)
            weight = weight * (np.abs(weight) > rounding * np.max([*np.abs(weight), parts.max()]))
            axes = root @ axes
        slope = times(axes.T, 2 * times(matrix, mu) + linear)
        noise = rounding * (2 * times(np.abs(matrix), np.abs(mu)) + np.abs(linear)) * sigma
        slope[(weight == 0) & (np.abs(slope) <= (noise if axes.ndim == 1 else np.linalg.norm(noise)))] = 0.0
        # The form is stationary there, so an error in that point hardly touches its value.
        point = mu - times(axes, np.divide(slope, 2 * weight, out=np.zeros(len(slope)), where=weight != 0))
        sizes = np.abs(point) + np.sqrt(rounding) * np.abs(mu)
        doubt = rounding * sizes @ (times(np.abs(matrix), sizes) + np.abs(linear))
        least, random = value(point), (weight != 0) | (slope != 0)
        return cls(
            weight[random], slope[random], value(mu) + constant, least * bool(abs(least) > doubt) + constant
        )


class _Terms(NamedTuple):
    """Columns for a `QuadraticTransform` that measures from `origin`."""

    origin: float
    weight: Array
    noncentrality: Array
    counts: Array
    linear: Array

    def transform(self, side: Array) -> QuadraticTransform:
        return QuadraticTransform.of(*self[1:], side)


class QuadraticLaw(GeneratedLaw):
    """Its terms are held in units of their largest coefficient."""

    def __init__(self, form: Diagonal) -> None:
        self.unit = float(np.abs([form.weight, form.slope]).max())
        self.weight, self.slope = form.weight / self.unit, form.slope / self.unit
        self.centre, self.vertex, self.squares = form.centre, form.vertex, int(np.count_nonzero(form.weight))
        #: Whether a term is normal, so that the law has neither an end nor a pole.
        self.blurred = self.squares < len(self.weight)
        self.sign = 0.0 if self.blurred else float(np.trunc(np.sign(self.weight).mean()))
        self._std = np.hypot(np.sqrt(2) * np.linalg.norm(self.weight), np.linalg.norm(self.slope))
        #: The mean of each completed square, less its weight.
        self._noncentrality = np.where(
            self.weight != 0, self.slope / 2 * (self.slope / (2 * self.weight)), 0.0
        )

    def _merged(self, expanded: Array) -> _Terms:
        """Complete the other squares. Equal weights merge, so a sample covariance costs the same for any sample."""
        weight, group, count = np.unique(self.weight, return_inverse=True, return_counts=True)
        noncentrality = np.where(expanded, 0.0, self._noncentrality)
        linear = np.where(expanded, self.slope**2, 0.0)
        origin = (
            self.centre - self.unit * noncentrality.sum()
            if self._noncentrality[expanded].any()
            else self.vertex
        )
        columns = weight, np.bincount(group, noncentrality), count.astype(float), np.bincount(group, linear)
        return _Terms(origin, *(column[:, None] for column in columns))

    @lazy
    def _from_vertex(self) -> _Terms:
        return self._merged(self.weight == 0)

    @lazy
    def _from_body(self) -> _Terms:
        """A square far from 0 is a normal term in disguise, so it is left as it is."""
        far = np.abs(self._noncentrality) > _OFF_CENTRE * self._std
        return self._merged(far | (self.weight == 0)) if far.any() else self._from_vertex

    def support(self) -> tuple[Values, Values]:
        return self.vertex if self.sign > 0 else -np.inf, self.vertex if self.sign < 0 else np.inf

    def edge_logpdf(self, ends: Array) -> Values:
        return {1: np.inf, 2: self._log_strength() + np.log(np.pi / self.unit)}.get(self.squares, -np.inf)

    def kernel(self, x: Array) -> Logs:
        if self._from_body is self._from_vertex or not self.sign:
            return Logs(*self._inverted(self._from_body, x))
        near, logs = np.abs(x - self.vertex) < np.abs(x - self.centre), np.empty((3, x.size))
        logs[:, near] = self._inverted(self._from_vertex, x[near])
        logs[:, ~near] = self._inverted(self._from_body, x[~near])
        return Logs(*logs)

    def _inverted(self, terms: _Terms, x: Array) -> Array:
        z = np.clip((x - terms.origin) / self.unit, -LARGE, LARGE)
        size = np.abs(z)
        floor = (
            0.0
            if terms.linear.any()
            else POLE_FLOOR * np.min(np.abs(terms.weight) / np.maximum(terms.noncentrality / terms.weight, 1))
        )
        z = np.copysign(np.maximum(size, floor), z)
        logs, mean = np.empty((3, z.size)), (terms.counts * terms.weight + terms.noncentrality).sum()
        for block in blocks(z.size, max(1, 4 * LARGE_BLOCK // terms.weight.size)):
            logs[:, block] = Contours(terms.transform, mean, z[block]).logs()
        if self.sign and floor:  # beside the edge, a power law
            shrink = np.minimum(np.log(size) - np.log(floor), 0)
            logs[0] += (self.squares / 2 - 1) * shrink
            tail = logs[1 if self.sign > 0 else 2] + self.squares / 2 * shrink
            logs = np.where(shrink < 0, Logs.from_tail(logs[0], tail, self.sign < 0), logs)
        elif self.squares == 2 and floor:
            logs[0] = add_pole(logs[0], size, floor, self._log_strength())
        logs[0] -= np.log(self.unit)
        return logs

    def _log_strength(self) -> float:
        """Return the log of the density of two normals at the origin."""
        return -(self._noncentrality / self.weight + np.log(np.abs(self.weight))).sum() / 2 - np.log(
            2 * np.pi
        )

    def guess(self, normal_score: Array) -> Array:
        terms = self._from_body
        return terms.origin + self.unit * saddle_quantiles(terms.transform, normal_score, self._shape[0])

    def coordinate(self) -> Coordinate:
        low, high = self.guess(SPAN[::2])
        if (
            not (self.sign or self._from_body.linear.any())
            and self.squares < _ROUGH_SQUARES
            and low < self.vertex < high
        ):
            return Pole(self.vertex, POLE_RADIUS * self.unit * self._std)
        return super().coordinate()

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return [scale * self.mean_and_std()[0], *self._cumulants_in(scale * self.unit, order)]

    def _cumulants_in(self, unit: Values, order: int) -> list[Values]:
        """Return those from the second on, if the terms had this unit."""
        weight, slope = (np.multiply.outer(unit, part) for part in (self.weight, self.slope))
        of_squares, of_slopes, found = weight, slope * slope, []
        for k in range(2, order + 1):
            of_squares = of_squares * 2 * (k - 1) * weight
            found.append((of_squares + of_slopes).sum(axis=-1))
            of_slopes = of_slopes * 2 * (k + 1) * weight
        return found

    def mean_and_std(self) -> tuple[Values, Values]:
        return self.centre + self.unit * self.weight.sum(), self.unit * self._std

    @lazy
    def _shape(self) -> tuple[Values, Values]:
        return stats_from_cumulants([0.0, *self._cumulants_in(1.0, 4)])[2:]

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        return mean, std * std, *self._shape

    def log_mgf(self, t: Array) -> Array:
        out = self.centre * t
        for block in self._row_blocks(t.size):
            change, slope = (np.outer(t[block] * self.unit, part) for part in (-2 * self.weight, self.slope))
            out[block] += (
                np.where(change > -1, slope * slope / (1 + change) - np.log1p(change), np.inf).sum(axis=1) / 2
            )
        return out

    def sample(self, size: int, rng: Random) -> Array:
        out = np.empty(size)
        for block in self._row_blocks(size):
            z = rng.standard_normal((out[block].size, len(self.weight)))
            out[block] = self.centre + self.unit * (z * z @ self.weight + z @ self.slope)
        return np.clip(out, *self.support())

    def _row_blocks(self, rows: int) -> Iterator[slice]:
        return blocks(rows, max(1, 8 * BLOCK // len(self.weight)))
