"""The choice of method for a product; and the tables for independent groups of up to three factors."""

from functools import partial, reduce

import numpy as np

from lnstats._base.types import Array
from lnstats._composites.convolution.arithmetic import Gaussian, Part, Variable, collect, join_knots, multiply
from lnstats._composites.convolution.density import SCORES
from lnstats._composites.convolution.tabulated import TabulatedLaw
from lnstats._composites.covariance import correlation, linked_groups
from lnstats._composites.curve import CurveLaw
from lnstats._composites.products.factors import Factors, FactorsLaw
from lnstats._composites.sobol.sampled import SampledLaw
from lnstats._laws.law import Law
from lnstats._numerics.quadrature import log_integral
from lnstats._numerics.squares import Squares

MAX_FACTORS = 100  # each takes a convolution
MAX_TRIPLES = 10  # groups of three correlated factors; each takes seconds
MAX_SAMPLED = 32  # in all, if any group needs Sobol points; every path has a root for each
MAX_CORRELATED = 16  # the exact variance has 3 to this power mixed moments

_TOWARDS_ZERO = np.array([1.0, 3.0, 8.0, 20.0, 60.0, 250.0, 900.0])
# Knots for the log size of the given factor: relative to its spread, and relative to the product.
_OWN_SIZES = np.append(np.arange(-6.0, 1.0, 0.5), [-8.0, -12.0, -20.0, -60.0])
_SHARED_SIZES = np.array([-12.0, -8.0, -5.0, -2.0, 1.0, 4.0, 10.0, 30.0])
_AROUND_RIDGE = np.array([-27.0, -9.0, -3.0, 3.0, 9.0, 27.0])
_DIRECTIONS = 500  # tried on each sphere; the probes need only be near the extremes
_LOST_ROOT = 1e-8  # of the factor's deviation; eigenvalues lose a root nearer to 0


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


def many_factor_law(factors: Factors, tol: float | None) -> Law:
    """Choose the method for one factor, or for three or more."""
    if factors.rank == 1:
        return LockedProduct(factors)
    if all(group.rank == len(group) <= 3 for group in factors.groups):
        return TabulatedProduct(factors)
    largest = max(map(len, factors.groups))
    if largest > MAX_CORRELATED:
        raise ValueError(
            f"cov links {largest} factors, but the size limit is {MAX_CORRELATED} correlated factors."
        )
    return SampledProduct(factors, tol)


class SampledProduct(FactorsLaw, SampledLaw):
    """Factors with any covariance."""

    def __init__(self, factors: Factors, tol: float | None) -> None:
        self.factors, self.surface, self.tol = factors, factors, tol


class LockedProduct(FactorsLaw, CurveLaw):
    """Factors that are all perfectly correlated."""

    def curve(self, z: Array) -> tuple[Array, Array]:
        values, slopes = self.factors.along(np.zeros((1, len(self.factors))), self.factors.loadings[:, 0], z)
        return values[0], slopes[0]

    def limits(self) -> tuple[float, float]:
        last = np.sign(self.factors.loadings[:, 0]).prod() * np.inf
        return (-1) ** len(self.factors) * last, last

    def landmarks(self) -> Array:
        return np.unique(-self.factors.mu / self.factors.loadings[:, 0])


class TabulatedProduct(FactorsLaw, TabulatedLaw):
    """Factors whose independent groups have full rank and at most three members."""

    pole = True

    def tabulate(self) -> Variable:
        return reduce(multiply, map(_group_tables, self.factors.groups))


def _group_tables(group: Factors) -> Variable:
    log_density = partial((_one, _two, _three)[len(group) - 1], group)
    return collect(Part(sign, partial(log_density, sign), _probes(group, sign)) for sign in (1, -1))


def _probes(group: Factors, sign: int) -> Array:
    """Return logs of the sizes that the product reaches with this sign, on spheres of growing radius."""
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, group.rank))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    values = sign * group.along(np.zeros((1, len(group))), np.zeros(len(group)), np.zeros(1))[0][0]
    for radius in (1.5, *SCORES[SCORES > 0]):
        sphere = sign * (group.mu + radius * directions @ group.loadings.T).prod(axis=1)
        values = np.append(values, [sphere.min(), sphere.max()])
    logs = np.log(values[values > 0])
    return np.append(logs, logs.min() - _TOWARDS_ZERO) if 0 < len(logs) < len(values) else logs


def pair_logpdf(mu: Array, cov: Array, sign: int, t: Array) -> Array:
    """Return the log density of two factors at sign * exp(t). `mu` has shape (2, 1), or a column for each point."""
    sigmas, log_unit = np.sqrt(cov.diagonal()), np.log(cov.diagonal()).sum() / 2
    first, second = np.broadcast_to(mu / sigmas[:, None], (2, t.size))
    squares = Squares.of(first, sign * second, sign * correlation(cov)[0, 1])
    return squares.lone_logpdf(t - log_unit) - log_unit


def _one(group: Factors, sign: int, t: Array) -> Array:
    return Gaussian(group.mu[0], np.sqrt(group.cov[0, 0]))(sign * np.exp(t)) + t


def _two(group: Factors, sign: int, t: Array) -> Array:
    return pair_logpdf(group.mu[:, None], group.cov, sign, t) + t


def _three(group: Factors, sign: int, t: Array) -> Array:
    """Integrate over the log size of one factor, given which the other two are a normal pair."""
    # The least partial correlation leaves the smoothest pair.
    partial_correlations = np.abs(correlation(np.linalg.inv(correlation(group.cov))))
    given = int(np.argmin([partial_correlations[k - 1, k - 2] for k in range(3)]))
    others = np.delete(np.arange(3), given)
    factor = Gaussian(group.mu[given], np.sqrt(group.cov[given, given]))
    slopes = group.cov[others, given] / group.cov[given, given]
    intercepts = group.mu[others] - slopes * factor.mean
    cov = group.cov[np.ix_(others, others)] - np.outer(slopes, group.cov[others, given])
    ridges = _ridges(intercepts, slopes, cov, sign * np.exp(t), factor.std)

    def on_side(side: int) -> Array:
        def integrand(rows: Array, u: Array) -> Array:
            known = np.isfinite(u)
            value, rest = side * np.exp(u[known]), (t[rows] - u)[known]
            pair = pair_logpdf(intercepts[:, None] + slopes[:, None] * value, cov, sign * side, rest)
            out = np.full(u.shape, -np.inf)
            out[known] = factor(value) + pair + (t[rows] + 0 * u)[known]
            return out

        marks = np.log(side * factor.knots)
        if np.isnan(marks).all():
            return np.full(len(t), -np.inf)
        knots = join_knots(len(t), marks, np.log(side * ridges))
        if not np.isfinite(marks).all():
            near_zero = np.log(factor.std) + _OWN_SIZES, t[:, None] + _SHARED_SIZES
            knots = join_knots(len(t), knots, *near_zero)
        return log_integral(integrand, np.where(knots <= np.nanmax(marks), knots, np.nan))

    return np.logaddexp(on_side(1), on_side(-1))


def _ridges(intercepts: Array, slopes: Array, cov: Array, x: Array, std: float) -> Array:
    """Return values of the given factor around those where the product of conditional means is nearest x."""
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
    return join_knots(len(x), roots, (roots[..., None] + offsets).reshape(len(x), -1), np.roots(slope).real)
