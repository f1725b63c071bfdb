"""The engines for a product of many factors: the choice of one, and the limits on its size."""

from collections.abc import Callable
from functools import lru_cache, partial, reduce

import numpy as np

from lnstats._algebra.arithmetic import Product
from lnstats._algebra.density import NORMAL_SCORES
from lnstats._algebra.tabulated import Tables
from lnstats._base.progress import with_progress
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._families.normal_product.products import NormalProductLaw, Squares
from lnstats._gaussian.covariance import correlation, linked_groups
from lnstats._gaussian.curve import CurveLaw
from lnstats._gaussian.factors import Factors
from lnstats._gaussian.sobol.sampled import SampledLaw
from lnstats._laws.closed_forms import NormalMixtureLaw
from lnstats._laws.law import Estimated, EstimatedLaw, Law, Routed
from lnstats._laws.quantiles import pilot_quantiles
from lnstats._numerics.points import blocks, taken
from lnstats._numerics.quadrature import Subdivision, integrate, join_knots, log_integral
from lnstats._numerics.special import LARGE, LARGEST_LOG, LOG_SQRT_2PI, Logs

MAX_FACTORS = 100  # each takes a convolution
MAX_TRIPLES = 10  # groups of three correlated factors; each takes seconds
MAX_SAMPLED = 32  # in all, if any group needs Sobol points; every path has a root for each
MAX_CORRELATED = 16  # the exact variance has 3 to this power mixed moments

_FEW, _REACH = 40, 6.3  # points of three factors, and a normal score, beyond which the tables answer


def check_factors(cov: Array) -> None:
    """Refuse a new product that would take minutes to tabulate. A stored one still opens."""
    sizes = [len(rows) for rows in linked_groups(cov != 0)]
    if MAX_CORRELATED >= max(sizes) > 3 and len(cov) > MAX_SAMPLED:
        raise ValueError(
            f"There are {len(cov)} factors, but the size limit is {MAX_SAMPLED} if more than three are correlated."
        )
    if max(sizes) == 3 and sizes.count(3) > MAX_TRIPLES:
        raise ValueError(
            f"cov has {sizes.count(3)} groups of three correlated factors, but the size limit is {MAX_TRIPLES}."
        )


def engine_for_factors(factors: Factors, tol: float | None) -> Law:
    """Return that for one factor, or for three or more."""
    groups = factors.groups
    if factors.rank == 1:
        return LockedProduct(factors)
    if len(groups) == 1 and factors.rank == len(factors) == 3:
        triple = Triple(factors)
        return Routed(lambda: triple, partial(Tables, triple), _FEW, _REACH)
    if all(group.rank == len(group) <= 3 for group in groups):
        return reduce(Product, map(_group_law, groups))
    largest = max(map(len, groups))
    if largest > MAX_CORRELATED:
        raise ValueError(
            f"cov links {largest} factors, but the size limit is {MAX_CORRELATED} correlated factors."
        )
    return SampledLaw(factors, tol)


def pair_law(factors: Factors) -> NormalProductLaw:
    """Return that of two factors."""
    rho = correlation(factors.cov)[0, 1]
    return NormalProductLaw(
        *factors.mu, *np.sqrt(factors.cov.diagonal()), rho if factors.rank == 2 else np.sign(rho)
    )


def _group_law(group: Factors) -> Law:
    if len(group) == 1:
        return NormalMixtureLaw(1.0, group.mu, np.sqrt(group.cov[0]))
    return pair_law(group) if len(group) == 2 else Triple(group)


class LockedProduct(CurveLaw):
    """Factors that are all perfectly correlated."""

    def __init__(self, factors: Factors) -> None:
        self.factors = factors

    def curve(self, z: Array) -> tuple[Array, Array]:
        rates = self.factors.loadings[None, :, :1]
        values, slopes = self.factors.at(rates * z, rates)
        return values[0], slopes[0]

    def limits(self) -> tuple[float, float]:
        last = np.sign(self.factors.loadings[:, 0]).prod() * np.inf
        return (-1) ** len(self.factors) * last, last

    def landmarks(self) -> Array:
        return np.unique(-self.factors.mu / self.factors.loadings[:, 0])


# Three correlated factors, by an integral over the log size of one, given which the other two are a normal pair.

# Knots: normal scores of that factor; and where it can vanish, its log size beside its spread and beside the product.
# The mass beyond the body's is 1e-21.
_BODY_KNOTS = np.linspace(-9.5, 9.5, 5), *[np.array([-1.0, -4.0, -12.0, -50.0])] * 2
_ALL_KNOTS = (
    NORMAL_SCORES,
    np.append(np.arange(-6.0, 1.0, 0.5), [-8.0, -12.0, -20.0, -60.0]),
    np.array([-12.0, -8.0, -5.0, -2.0, 1.0, 4.0, 10.0, 30.0]),
)
_AROUND_RIDGE = np.array([-27.0, -9.0, -3.0, 3.0, 9.0, 27.0])
_LOST_ROOT = 1e-8  # of the factor's deviation; eigenvalues lose a root nearer to 0

_BODY_ERROR = 1e-9  # relative; the most that the last terms of a panel may be
_LEAST_TAIL = 1e-10  # of the body
_MOST_PANELS = 400
_POINTS_AT_ONCE = 32  # each takes a hundredth of a second
_REMEMBERED = 4  # calls; their values and their errors then share one integral


class Triple(EstimatedLaw):
    """Its kernel serves the body. Its log density alone, which is all that tables need, holds however far out."""

    def __init__(self, group: Factors) -> None:
        # The least partial correlation leaves the smoothest pair.
        partial_correlations = np.abs(correlation(np.linalg.inv(correlation(group.cov))))
        given = int(np.argmin([partial_correlations[k - 1, k - 2] for k in range(3)]))
        others = np.delete(np.arange(3), given)
        self.group, self.mean, self.std = group, group.mu[given], np.sqrt(group.cov[given, given])
        self.slopes = group.cov[others, given] / group.cov[given, given]
        self.intercepts = group.mu[others] - self.slopes * self.mean
        self.cov = group.cov[np.ix_(others, others)] - np.outer(self.slopes, group.cov[others, given])
        self.unit = np.sqrt(self.cov.diagonal().prod())
        self._remembered = lru_cache(_REMEMBERED)(self._body)

    @lazy
    def guess(self) -> Callable[[Array], Array]:  # type: ignore[override]
        return pilot_quantiles(self.group)

    def estimate(self, x: Array) -> Estimated:
        return self._remembered(*x.tolist())

    def closed_form(self, method: str, x: Array) -> Array | None:
        if method != "logpdf":
            return None
        batches = [x[block] for block in blocks(x.size, _POINTS_AT_ONCE)]
        return np.concatenate(with_progress(self._logpdf, batches, "batch"))

    def _logpdf(self, x: Array) -> Array:
        sides, levels, knots = self._knots(x, *_ALL_KNOTS)

        def integrand(rows: Array, u: Array) -> Array:
            known, out = np.isfinite(u), np.full(u.shape, -np.inf)
            side, level = (np.broadcast_to(part[rows], u.shape)[known] for part in (sides, levels))
            squares, log_weight = self._given(side, u[known], np.sign(level))
            log_z = np.log(np.abs(level) / self.unit) - u[known]
            out[known] = log_weight + squares.logpdf(np.exp(np.clip(log_z, -LARGEST_LOG, LARGEST_LOG / 2)))
            return out

        return np.logaddexp(*log_integral(integrand, knots).reshape(2, -1)) - np.log(self.unit)

    def _body(self, *points: float) -> Estimated:
        sides, levels, knots = self._knots(x := np.array(points), *_BODY_KNOTS)
        owner, place = np.nonzero(np.diff(knots, axis=1) > 0)

        def integrands(u: Array, owners: Array) -> Array:
            side, level = (np.repeat(part[owners], u.shape[1]) for part in (sides, levels))
            (squares, log_weight), size = self._given(side, u.ravel(), 1.0), np.exp(u.ravel())
            z, (least, most) = level / size / self.unit, squares.extremes(_BODY_KNOTS[0][-1])
            values = np.array([np.zeros(z.size), z >= most, z <= least])
            rows = np.flatnonzero((z > least) & (z < most))
            values[:, rows] = np.exp(taken(squares, rows).logs(z[rows]))
            values[0] = np.where(level == 0, 0.0, values[0] / self.unit / size)
            return (values * (size * np.exp(log_weight))).reshape(3, *u.shape)

        panels = Subdivision(knots[owner, place], knots[owner, place + 1], owner)
        areas, doubt = integrate(integrands, panels, _BODY_ERROR, np.tile(np.arange(x.size), 2), _MOST_PANELS)
        logs = Logs.from_tails(np.where(x == 0, np.inf, np.log(areas[0])), *np.log(areas[1:]))
        sound = (areas[1:].min(axis=0) > _LEAST_TAIL) & (doubt <= _BODY_ERROR).all(axis=0)
        return Estimated.within(logs, x, _BODY_ERROR, ~(sound & ((x != 0) | self.group.shows_pole)))

    def _given(self, side: Array, u: Array, sign: Values) -> tuple[Squares, Array]:
        """Where the factor is side * exp(u), return side * sign times the other two, and the factor's log density."""
        value = side * np.exp(u)
        means = self.intercepts[:, None] + self.slopes[:, None] * value
        first, second = means / np.sqrt(self.cov.diagonal())[:, None]
        squares = Squares.of(first, side * sign * second, side * sign * correlation(self.cov)[0, 1])
        return squares, -0.5 * ((value - self.mean) / self.std) ** 2 - np.log(self.std) - LOG_SQRT_2PI

    def _knots(self, x: Array, normal_scores: Array, own: Array, shared: Array) -> tuple[Array, Array, Array]:
        """Return a row for each sign of the factor and each point: that sign, the point, and increasing knots."""
        sides, levels = np.repeat([[1.0], [-1.0]], x.size, axis=0), np.tile(x, 2)
        marks, ridges = (
            np.log(sides * (self.mean + self.std * normal_scores)),
            np.tile(self._ridges(x), (2, 1)),
        )
        near_zero = np.log(self.std) + own, np.log(np.abs(levels))[:, None] + shared
        knots = join_knots(sides.size, marks, np.log(sides * ridges), *near_zero)
        # Where the factor can vanish, the integral runs on until it is negligible beside the product too.
        low = (
            -LARGE
            if abs(self.mean) <= normal_scores[-1] * self.std
            else np.fmin.reduce(marks, axis=1, keepdims=True)
        )
        high = np.fmax.reduce(marks, axis=1, keepdims=True)
        return sides[:, 0], levels, np.sort(np.where((knots >= low) & (knots <= high), knots, np.nan), axis=1)

    def _ridges(self, x: Array) -> Array:
        """Return values of the given factor around those where the product of conditional means is nearest x."""
        intercepts, slopes, cov, std = self.intercepts, self.slopes, self.cov, self.std
        quadratic = np.trim_zeros(np.convolve([slopes[0], intercepts[0]], [slopes[1], intercepts[1]]), "f")
        if not quadratic.size:
            return np.empty((len(x), 0))
        companions = np.tile(np.eye(len(quadratic), k=-1), (len(x), 1, 1))
        companions[:, 0, :-1], companions[:, 0, -1] = -quadratic[1:] / quadratic[0], x / quadratic[0]
        roots = np.linalg.eigvals(np.nan_to_num(companions)).real
        nearest = x[:, None] / quadratic[-1]
        roots = np.where(np.abs(roots) < _LOST_ROOT * std, nearest, roots)
        first, second = intercepts[:, None, None] + slopes[:, None, None] * roots
        variance = second**2 * cov[0, 0] + first**2 * cov[1, 1] + 2 * first * second * cov[0, 1]
        slope = np.polyder(np.append(quadratic, 0))
        widths = np.abs(roots / np.polyval(slope, roots)) * np.sqrt(variance + cov[0, 0] * cov[1, 1])
        offsets = widths[..., None] * _AROUND_RIDGE
        offsets[np.abs(offsets) > np.minimum(np.abs(roots), 2 * std)[..., None]] = np.nan
        return join_knots(
            len(x), roots, (roots[..., None] + offsets).reshape(len(x), -1), np.roots(slope).real
        )
