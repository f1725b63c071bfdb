"""A quadratic form in normal variables: the transform of its squares, its diagonal form, and the law of that."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import lazy
from lnstats._gaussian.covariance import square_root
from lnstats._laws.law import SPAN, GeneratedLaw
from lnstats._numerics.coordinates import Coordinate, Pole
from lnstats._numerics.cumulants import stats_from_cumulants
from lnstats._numerics.inversion import Contours
from lnstats._numerics.points import BLOCK, LARGE_BLOCK, blocks, choose, some, taken
from lnstats._numerics.special import (
    EPS,
    LARGE,
    LOG_SERIES_RADIUS,
    Logs,
    complex_log1p,
    log_expm1,
    small_log1p_minus_x,
)
from lnstats._numerics.transform import Transform, saddle_quantiles

# The moment generating function of a weighted sum of squared independent normals.

POLE_FLOOR = 1e-30  # of the least variance; nearer to 0, a density has its limiting form to 15 digits
POLE_RADIUS = 1e-10  # of the law's size; a table leaves so few points to the kernel
#: Standard deviations from the origin. A product that lies further off shows no pole among floats, even at 0.
POLE_UNSEEN = 8.0


@dataclass(frozen=True)
class QuadraticTransform(Transform):
    """K(t) = sum of noncentrality t / r - count log(r) / 2, with r = 1 - 2 weight t. The first axis has the terms.

    A term is a weight times a chi-square with `count` degrees of freedom. Its noncentrality is held times the weight.
    A `centred` term has its mean taken off, and is weight (chi-square - count) + b Z for one of its normals Z. In
    place of a noncentrality it adds linear t^2 / (2 r) - count weight t, for linear = b^2.
    """

    weight: Array
    noncentrality: Array
    count: Array
    linear: Array
    centred: Array

    @classmethod
    def of(
        cls, weight: Array, noncentrality: Array, count: Array, linear: Array, centred: Array, side: Array
    ) -> "QuadraticTransform":
        """Return the transform of side * X."""
        weight, noncentrality = weight * side, noncentrality * side
        mean = (count * ~centred * weight + noncentrality).sum(axis=0)
        variance = (2 * weight * (count * weight + 2 * noncentrality) + linear).sum(axis=0)
        top = weight.max(axis=0)
        limit = np.where(top > 0, 0.5 / top, np.inf)
        return cls(mean, variance, limit, weight, noncentrality, count, linear, centred)

    def remainders(self, t: Array, rest: Array) -> Array:
        """Return r for each term."""
        fraction = self.weight / self.weight.max(axis=0)
        return np.where(self.weight > 0, (1 - fraction) + rest * fraction, 1 - 2 * self.weight * t)

    def _tilted(self, t: Array, rest: Array) -> tuple[Array, Array, Array]:
        """Return the terms' weights, noncentralities and linear parts, once tilted by t."""
        r = self.remainders(t, rest)
        return self.weight / r, (self.noncentrality + self.linear * t * (1 + r) / 2) / r / r, self.linear / r

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        weight, noncentrality, linear = self._tilted(t, rest)
        weighted = self.count * weight
        means = np.where(self.centred, 2 * self.weight * t * weighted, weighted) + noncentrality
        return means.sum(axis=0), (2 * weight * (weighted + 2 * noncentrality) + linear).sum(axis=0)

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        weight, noncentrality, linear = self._tilted(t, rest)
        return (weight * (weight * (self.count * weight + 3 * noncentrality) + 0.75 * linear)).sum(axis=0)

    def level(self, t: Array, rest: Array, x: Array) -> Array:
        r, change = self.remainders(t, rest), -2 * self.weight * t
        log = _less_tangent(np.where(r < 0.5, np.log(r), np.log1p(change)), change, self.centred)
        terms = (self.noncentrality + self.linear * t / 2) * (t / r) - self.count * log / 2
        return terms.sum(axis=0) - t * x

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        weight, noncentrality, linear, count, centred = (
            part[:, None] for part in (*self._tilted(t, rest), self.count, self.centred)
        )
        gained = 2 * t * np.where(centred, self.weight[:, None] * weight * count, 0.0).sum(axis=0)
        total, shifted = step * (gained - x), some(noncentrality) or some(linear)
        for terms in blocks(len(weight), max(1, BLOCK // step.size)):
            change = -2 * weight[terms] * step
            parts = count[terms] / -2 * _less_tangent(complex_log1p(change), change, centred[terms])
            if shifted:
                parts += (noncentrality[terms] + linear[terms] / 2 * step) * step / (1 + change)
            total += parts.sum(axis=0)
        return total


def _less_tangent(log: Array, change: Array, centred: Array) -> Array:
    """Take `change` from the log of 1 + change, in the centred terms."""
    if not some(centred):
        return log
    less = np.where(abs(change) < LOG_SERIES_RADIUS, small_log1p_minus_x(change), log - change)
    return np.where(centred, less, log)


def add_pole(
    log_pdf: Array, z: Array, floor: Values, log_strength: Values, power: Values = 0.0, factor: Values = 1.0
) -> Array:
    """Continue the density of a difference of squares from `floor` down to z.

    It gains the integral of factor * strength * u^(power - 1) between them. For two squares that is a logarithm.
    """
    close = z < floor
    if not some(close):
        return log_pdf
    span = np.log(floor) - np.log(z)
    integral = np.where(power == 0, np.log(span), log_expm1(-power * span) - np.log(abs(power)))
    gain = factor * np.exp(log_strength + power * np.log(floor) + integral - log_pdf)
    return choose(close, np.where(integral == np.inf, np.inf, log_pdf + np.log1p(gain)), log_pdf)


# The diagonal form, and its law.

MOST_SQUARES = 100_000  # a probability then takes about a second
TERMS_AT_ONCE = LARGE_BLOCK  # over all points
_ROUGH_DF = 24  # with fewer in all, the density has a kink that a table must avoid
# A term's mean over its deviation, beyond which it would cost the transform its digits.
_OFF_CENTRE = 30.0
_ROUNDING = 8 * EPS  # times the root of the size: what products and eigenvalues may add to a 0


class Diagonal(NamedTuple):
    """centre + the sum of weight Z^2 + slope Z, over independent standard normals along the last axis.

    A first axis, if there is one, has a form for each point.
    """

    weight: Array
    slope: Array
    centre: Values
    #: The constant that is left when every square is completed. It is given apart, since the difference would cancel.
    vertex: Values
    #: The degrees of freedom of a chi-square that stands in place of each Z^2.
    df: Values = 1.0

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


class _Squares(NamedTuple):
    """What a `QuadraticTransform` takes that measures from `origin`: a column for all points, or one for each."""

    origin: Values
    weight: Array
    noncentrality: Array
    df: Array
    linear: Array
    centred: Array

    def transform(self, side: Array) -> QuadraticTransform:
        return QuadraticTransform.of(*self[1:], side)

    def mean(self) -> Array:
        return (self.df * ~self.centred * self.weight + self.noncentrality).sum(axis=0)

    def floor(self) -> Array:
        """Return the distance from the origin within which the law has its limiting form; 0 if it is smooth there."""
        sizes = np.abs(self.weight) / np.maximum(self.noncentrality / self.weight, 1)
        smooth = (self.centred | (self.linear > 0)).any(axis=0)
        return np.where(smooth, 0.0, POLE_FLOOR * np.fmin.reduce(sizes, axis=0))

    def log_strength(self) -> Array:
        """Return the log of the factor by which the transform falls short of |t|^(-df / 2), far out."""
        parts = self.noncentrality / self.weight + self.df * np.log(2 * np.abs(self.weight))
        return np.where(self.weight != 0, parts, 0.0).sum(axis=0) / -2


class QuadraticLaw(GeneratedLaw):
    """Its terms are held in a power of 2 near their largest coefficient, which costs no digits."""

    def __init__(self, form: Diagonal) -> None:
        self.form, self.varies, square = form, form.weight.ndim > 1, form.weight != 0
        self.unit = np.ldexp(0.5, np.frexp(np.abs([form.weight, form.slope]).max(axis=(0, -1)))[1])
        self.weight, self.slope = (part / self.unit[..., None] for part in (form.weight, form.slope))
        self.df, self.centre, self.vertex = form.df * square, form.centre, form.vertex
        self.total_df = self.df.sum(axis=-1)
        normal = (~square & (form.slope != 0)).any(axis=-1)
        rises, falls = (form.weight > 0).any(axis=-1), (form.weight < 0).any(axis=-1)
        #: 1 or -1 if the law lies on that side of its vertex, or else 0.
        self.sign = ~normal * (1.0 * rises - falls)
        self._std = np.sqrt((2 * self.df * self.weight**2 + self.slope**2).sum(axis=-1))

    def take(self, rows: Any) -> Self:
        return type(self)(taken(self.form, rows)) if self.varies else self

    @lazy
    def _columns(self) -> list[Array]:
        """The weights, noncentralities, degrees of freedom and squared slopes, with the terms on the first axis."""
        noncentrality = np.where(self.weight != 0, self.slope / 2 * (self.slope / (2 * self.weight)), 0.0)
        parts = noncentrality, self.df, self.slope**2
        if self.varies:
            return [np.ascontiguousarray(part.T) for part in (self.weight, *parts)]
        # Equal weights merge, so a sample covariance costs the same for any sample.
        weight, group = np.unique(self.weight, return_inverse=True)
        return [column[:, None] for column in (weight, *(np.bincount(group, part) for part in parts))]

    def _terms(self, centred: Array) -> _Squares:
        """Complete the squares that are not centred."""
        weight, noncentrality, df, linear = self._columns
        completed = np.where(centred, 0.0, noncentrality)
        origin = np.where(
            (completed != noncentrality).any(axis=0),
            self.centre - self.unit * completed.sum(axis=0),
            self.vertex,
        )
        origin = origin + self.unit * (df * weight * centred).sum(axis=0)
        return _Squares(origin, weight, completed, df, linear * (centred | (weight == 0)), centred)

    @lazy
    def _from_vertex(self) -> _Squares:
        return self._terms(np.zeros(self._columns[0].shape, bool))

    @lazy
    def _from_body(self) -> _Squares:
        """A term far from 0 is a normal one in disguise, so it is measured from its mean."""
        weight, noncentrality, df, linear = self._columns
        own_std = np.sqrt(2 * df * weight**2 + linear)
        far = np.abs(df * weight + noncentrality) > np.maximum(_OFF_CENTRE * own_std, self._std)
        return self._terms(far) if some(far) else self._from_vertex

    def support(self) -> tuple[Values, Values]:
        return choose(self.sign > 0, self.vertex, -np.inf), choose(self.sign < 0, self.vertex, np.inf)

    def edge_logpdf(self, ends: Array) -> Values:
        level = self._from_vertex.log_strength() - np.log(self.unit)
        return np.where(self.total_df == 2, level, (2 - self.total_df) * np.inf)

    def kernel(self, x: Array) -> Logs:
        terms = self._from_body
        if terms is self._from_vertex:
            return Logs(*self._inverted(terms, x))
        near = (self.sign != 0) & (np.abs(x - self.vertex) < np.abs(x - terms.origin))
        logs = np.empty((3, x.size))
        if some(near):
            law = self.take(near)
            logs[:, near] = law._inverted(law._from_vertex, x[near])
        if some(~near):
            law = self.take(~near)
            logs[:, ~near] = law._inverted(law._from_body, x[~near])
        return Logs(*logs)

    def _inverted(self, terms: _Squares, x: Array) -> Array:
        z = np.clip((x - terms.origin) / self.unit, -LARGE, LARGE)
        floor, mean, logs = terms.floor(), terms.mean(), np.empty((3, z.size))
        outside = np.copysign(np.maximum(np.abs(z), floor), z)
        for block in blocks(z.size, z.size if self.varies else max(1, TERMS_AT_ONCE // len(terms.weight))):
            logs[:, block] = Contours(terms.transform, mean, outside[block]).logs()
        if some(close := np.abs(z) < floor):
            logs = np.where(close, self._beside_vertex(terms, Logs(*logs), z, floor), logs)
        logs[0] -= np.log(self.unit)
        return logs

    def _beside_vertex(self, terms: _Squares, logs: Logs, z: Array, floor: Array) -> Array:
        """Continue the logs from the floor to z. The density goes as |z|^power, plus a constant if it has two sides."""
        size, side, power = np.abs(z), np.copysign(1.0, z), self.total_df / 2 - 1
        shrink = np.log(size) - np.log(floor)
        tail = np.where(side > 0, logs.cdf, logs.sf) + (power + 1) * shrink
        one_sided = Logs.from_tail(logs.pdf + power * shrink, tail, side < 0)

        ahead = (terms.df * (side * terms.weight > 0)).sum(axis=0) / 2
        factor = np.where(power < 1, special.gamma(1 - power) * np.sin(np.pi * ahead) / np.pi, 0.0)
        pdf = add_pole(
            logs.pdf, size, floor, np.where(power < 1, terms.log_strength(), -np.inf), power, factor
        )
        passed = np.exp(logs.pdf) * floor - np.where(size > 0, np.exp(pdf + np.log(size)), 0.0)
        passed *= side / (power + 1)
        cdf, sf = np.log(np.exp(logs.cdf) - passed), np.log(np.exp(logs.sf) + passed)
        two_sided = np.where(power < 0, Logs.from_tails(pdf, cdf, sf), logs._replace(pdf=pdf))
        return np.where(self.sign != 0, one_sided, two_sided)

    def guess(self, normal_score: Array) -> Array:
        terms = self._from_body
        found = terms.origin + self.unit * saddle_quantiles(terms.transform, normal_score, self._shape[0])
        return np.where(np.isnan(found), self.vertex, found)  # so near an edge that the saddle overflows

    def coordinate(self) -> Coordinate:
        low, high = self.guess(SPAN[::2])
        rough = not self.sign and self._from_body.floor() > 0 and self.total_df < _ROUGH_DF
        if rough and low < self.vertex < high:
            return Pole(self.vertex, POLE_RADIUS * self.unit * self._std)
        return super().coordinate()

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return [scale * self.mean_and_std()[0], *self._cumulants_in(scale * self.unit, order)]

    def _cumulants_in(self, unit: Values, order: int) -> list[Values]:
        """Return those from the second on, if the terms had this unit."""
        weight, slope = (np.expand_dims(unit, -1) * part for part in (self.weight, self.slope))
        of_squares, of_slopes, found = self.df * weight, slope * slope, []
        for k in range(2, order + 1):
            of_squares = of_squares * 2 * (k - 1) * weight
            found.append((of_squares + of_slopes).sum(axis=-1))
            of_slopes = of_slopes * 2 * (k + 1) * weight
        return found

    def mean_and_std(self) -> tuple[Values, Values]:
        return self.centre + self.unit * (self.df * self.weight).sum(axis=-1), self.unit * self._std

    @lazy
    def _shape(self) -> tuple[Values, Values]:
        return stats_from_cumulants([0.0, *self._cumulants_in(1.0, 4)])[2:]

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        return mean, std * std, *self._shape

    def log_mgf(self, t: Array) -> Array:
        out = self.centre * t
        for block in self._point_blocks(t.size):
            law = self.take(block)
            scaled = (t[block] * law.unit)[:, None]
            change, slope = -2 * scaled * law.weight, scaled * law.slope
            parts = np.where(change > -1, slope * slope / (1 + change) - law.df * np.log1p(change), np.inf)
            out[block] += parts.sum(axis=1) / 2
        return out

    def sample(self, size: int, rng: Random) -> Array:
        out = np.empty(size)
        for block in self._point_blocks(size):
            z = rng.standard_normal((out[block].size, len(self.weight)))
            out[block] = self.centre + self.unit * (z * z @ self.weight + z @ self.slope)
        return np.clip(out, *self.support())

    def _point_blocks(self, points: int) -> Iterator[slice]:
        return blocks(points, max(1, TERMS_AT_ONCE // self.weight.shape[-1]))
