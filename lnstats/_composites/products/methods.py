"""The choice of method for a product; and the tables for independent groups of up to three factors."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from lnstats._base.progress import tracking, with_progress
from lnstats._base.types import Array, lazy
from lnstats._composites.convolution.arithmetic import Gaussian, Part, Variable, collect, multiply
from lnstats._composites.convolution.density import NORMAL_SCORES
from lnstats._composites.convolution.tabulated import TabulatedLaw
from lnstats._composites.covariance import linked_groups
from lnstats._composites.curve import CurveLaw
from lnstats._composites.products.factors import Factors, FactorsLaw
from lnstats._composites.products.triple import BODY_ERROR, Triple, pair_logpdf
from lnstats._composites.sobol.sampled import SampledLaw
from lnstats._laws.law import ARGUMENT_ROUNDING, Law
from lnstats._numerics.batches import blocks, fill_missing
from lnstats._numerics.special import Logs

MAX_FACTORS = 100  # each takes a convolution
MAX_TRIPLES = 10  # groups of three correlated factors; each takes seconds
MAX_SAMPLED = 32  # in all, if any group needs Sobol points; every path has a root for each
MAX_CORRELATED = 16  # the exact variance has 3 to this power mixed moments

_TOWARDS_ZERO = np.array([1.0, 3.0, 8.0, 20.0, 60.0, 250.0, 900.0])
_PILOT, _PILOT_Z = 20_000, np.linspace(-3, 3, 25)
_BODY_Z = 6.3  # beyond which the tables answer
_POINTS_AT_ONCE = 32  # of three factors; each takes a hundredth of a second
_DIRECTIONS = 500  # tried on each sphere; the probes need only be near the extremes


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
        return (ThreeFactors if len(factors) == len(factors.groups[0]) == 3 else TabulatedProduct)(
            factors, tol
        )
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
        rates = self.factors.loadings[None, :, :1]
        values, slopes = self.factors.at(rates * z, rates)
        return values[0], slopes[0]

    def limits(self) -> tuple[float, float]:
        last = np.sign(self.factors.loadings[:, 0]).prod() * np.inf
        return (-1) ** len(self.factors) * last, last

    def landmarks(self) -> Array:
        return np.unique(-self.factors.mu / self.factors.loadings[:, 0])


class TabulatedProduct(FactorsLaw, TabulatedLaw):
    """Factors whose independent groups have full rank and at most three members."""

    def __init__(self, factors: Factors, tol: float | None) -> None:
        self.factors, self.tol, self.pole = factors, tol, factors.shows_pole

    def tabulate(self) -> Variable:
        groups = self.factors.groups
        if len(groups) == 1:
            return _group_tables(groups[0])
        with tracking(len(groups), "group") as advance:
            tables = _group_tables(groups[0])
            for group in groups[1:]:
                advance()
                tables = multiply(tables, _group_tables(group))
        return tables


class ThreeFactors(FactorsLaw):
    """Three correlated factors. A few points in the body are integrated directly, and others take the tables."""

    precision, few, limited = 1e-11, 40, True

    def __init__(self, factors: Factors, tol: float | None) -> None:
        self.factors, self._triple, self._tables = factors, Triple(factors), TabulatedProduct(factors, tol)

    @property
    def bulk(self) -> Law:
        return self._tables

    integrable = bulk

    def kernel(self, x: Array) -> Logs:
        logs = self._triple.body(x)
        fill_missing(
            logs,
            x,
            self._tables.kernel,
            np.flatnonzero(np.isnan(logs[1]) | (logs[0] == np.inf) & (not self._tables.pole)),
        )
        return Logs(*logs)

    def guess(self, normal_score: Array) -> Array:
        x = self._sample_quantiles(normal_score)
        fill_missing(x, normal_score, self._tables.guess, np.flatnonzero(np.abs(normal_score) > _BODY_Z))
        return x

    def error_inside(self, x: Array) -> Array:
        pdf, cdf, sf = np.exp(self._triple.body(x))
        rounding = ARGUMENT_ROUNDING * np.abs(x) * np.where(pdf == np.inf, 0, pdf)
        errors = BODY_ERROR * np.minimum(cdf, sf) + rounding
        fill_missing(errors, x, self._tables.error_inside)
        return errors

    def doubtful(self, x: Array) -> Array:
        low, high = self._sample_quantiles(np.array([-_BODY_Z, _BODY_Z]))
        marks = (x < low) | (x > high)
        rows = np.flatnonzero(marks)
        marks[rows] = np.isnan(self._triple.body(x[rows])[1]) if rows.size else False
        if marks.any():
            marks[marks] = self._tables.doubtful(x[marks])
        return marks

    @lazy
    def _sample_quantiles(self) -> Callable[[Array], Array]:
        """A function of the normal score, straight beyond what a sample shows."""
        sample = self.sample(_PILOT, np.random.default_rng(0))
        return make_interp_spline(_PILOT_Z, np.quantile(sample, special.ndtr(_PILOT_Z)), k=1)


def _group_tables(group: Factors) -> Variable:
    log_density = partial((_one, _two, _three)[len(group) - 1], group)
    return collect(Part(sign, partial(log_density, sign), _probes(group, sign)) for sign in (1, -1))


def _probes(group: Factors, sign: int) -> Array:
    """Return logs of the sizes that the product reaches with this sign, on spheres of growing radius."""
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, group.rank))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    values = sign * group.mu.prod(keepdims=True)
    for radius in (1.5, *NORMAL_SCORES[NORMAL_SCORES > 0]):
        sphere = sign * (group.mu + radius * directions @ group.loadings.T).prod(axis=1)
        values = np.append(values, [sphere.min(), sphere.max()])
    logs = np.log(values[values > 0])
    return np.append(logs, logs.min() - _TOWARDS_ZERO) if 0 < len(logs) < len(values) else logs


def _one(group: Factors, sign: int, t: Array) -> Array:
    return Gaussian(group.mu[0], np.sqrt(group.cov[0, 0]))(sign * np.exp(t)) + t


def _two(group: Factors, sign: int, t: Array) -> Array:
    return pair_logpdf(group.mu[:, None], group.cov, sign, t) + t


def _three(group: Factors, sign: int, t: Array) -> Array:
    batches = [t[block] for block in blocks(t.size, _POINTS_AT_ONCE)]
    return np.concatenate(with_progress(partial(Triple(group).log_density, sign), batches, "batch"))
